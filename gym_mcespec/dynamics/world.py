"""A live env, seen as layouts, states, atoms and circuits."""

import json
from collections.abc import Callable
from typing import Any

import gymnasium as gym
from minigrid.minigrid_env import MiniGridEnv

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.words import constant
from gym_mcespec.dynamics.atoms import definitions_for, evaluate_user_atoms
from gym_mcespec.dynamics.circuit import Circuit
from gym_mcespec.dynamics.circuit_reader import CircuitReader
from gym_mcespec.dynamics.grid_reader import GridReader
from gym_mcespec.dynamics.modifiers import modifiers_of, time_limit
from gym_mcespec.dynamics.reader import Layout, Reader, State
from gym_mcespec.dynamics.tables import TableReader
from gym_mcespec.dynamics.tiles import TileReader

_KEPT_CIRCUITS = 512


def _reader_for(env: Any) -> Reader:
    stepper = next(cls for cls in type(env).__mro__ if "step" in vars(cls))
    # The class that defines step must be ours: a subclass's own step could do anything.
    kind = vars(stepper).get("world_kind")
    if kind in ("tiles", "circuit"):
        return TileReader(env) if kind == "tiles" else CircuitReader(env)
    if isinstance(env, MiniGridEnv) and not hasattr(env, "world_kind"):
        return GridReader(env)
    if hasattr(env, "P"):
        return TableReader(env)
    raise McespecError(
        f"the rules of {env.spec.id if env.spec else type(env).__name__} are not modelled. Modelled: MiniGrid "
        "and BabyAI envs, tile worlds, envs with a transition table P, and .aag circuits"
    )


class World:
    """Refuses, by name, an env or a wrapper that is not modelled."""

    def __init__(self, env: gym.Env, epsilon: float = limits.EPSILON) -> None:
        if not isinstance(env, gym.Env):
            raise McespecError(
                f"expected a single Gymnasium env, not {type(env).__name__}. For a vector env, wrap each of its "
                "envs: gym.make_vec(id, wrappers=[...]), or SB3's make_vec_env(id, wrapper_class=...)"
            )
        self.env, self.epsilon = env, epsilon
        self.reader = _reader_for(env.unwrapped)
        self.modifiers = modifiers_of(env)
        self.env_id = env.unwrapped.spec.id if env.unwrapped.spec else None
        self.state: Callable[[], State] = self.reader.state
        self._built_in = self.reader.vocabulary()
        # The atoms that are true now. This and `state` are bound once, since they run at every step.
        self.atoms = self._with_user_atoms if definitions_for(self.env_id) else self.reader.atoms
        self._circuits: dict[str, Circuit] = {}
        self.layout: Layout = {}

    def start(self) -> None:
        """Read the layout. Call this after each reset."""
        self.layout = self.reader.start()

    def vocabulary(self) -> frozenset[str]:
        return self._built_in | {name for name, _ in definitions_for(self.env_id)}

    def _with_user_atoms(self) -> frozenset[str]:
        atoms, cell = self.reader.atoms(), self.reader.position()
        position = None if cell is None else (constant(cell[0], 16), constant(cell[1], 16))
        return evaluate_user_atoms(atoms, position, self._built_in, self.env_id)

    def step_limit(self) -> int | None:
        bounds = [getattr(self.env.unwrapped, "max_steps", None), time_limit(self.modifiers)]
        return min((bound for bound in bounds if bound), default=None)

    def circuit_of(self, layout: Layout) -> Circuit:
        """The circuit of any layout of this env. Equal layouts give the same object."""
        key = json.dumps(layout, sort_keys=True)
        if key not in self._circuits:
            if len(self._circuits) >= _KEPT_CIRCUITS:
                del self._circuits[next(iter(self._circuits))]
            self._circuits[key] = self.reader.build(layout, self.modifiers, self.env_id, self.epsilon)
        return self._circuits[key]

    def circuit(self) -> Circuit:
        """The circuit of the current layout, starting from the current state."""
        circuit = self.circuit_of(self.layout)
        return circuit.starting_at(circuit.pack(self.state()))

    def absent_atoms(self, circuit: Circuit) -> list[str]:
        """Atoms that a circuit's file should list though they never hold. MiniGrid has too many for that."""
        usual = {"goal", "lava"} if self.reader.kind == "minigrid" else self._built_in
        return sorted((usual | self.vocabulary() - self._built_in) - set(circuit.atoms))
