"""The world of a log whose env has no model: the log's own atoms and kinds of action."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym

from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import FALSE
from gym_mcespec.worlds.kind import Layout, State, WorldKind
from gym_mcespec.worlds.modifiers import Modifier

_PLACE_BITS = 32


class LoggedEnv(gym.Env):
    """Stands in for the real env, which need not be installed. It cannot be stepped."""

    def __init__(self, atoms: Sequence[str], action_names: Sequence[str]) -> None:
        self.atoms, self.action_names = tuple(atoms), tuple(action_names)
        self.action_space, self.observation_space = gym.spaces.Discrete(len(action_names)), gym.spaces.Discrete(1)


class LoggedKind(WorldKind):
    """A state is a number for the observation, and then a bit for each atom."""

    name = "logged"
    has_model = has_game = False

    @classmethod
    def accepts(cls, env: Any) -> bool:
        return isinstance(env, LoggedEnv)

    def start(self) -> Layout:
        return {"kind": self.name}

    def state(self) -> State:
        return ()

    def atoms(self) -> frozenset[str]:
        return frozenset()

    def vocabulary(self) -> frozenset[str]:
        return frozenset(self.env.atoms)

    def build(self, layout: Layout, modifiers: Sequence[Modifier], env_id: str | None, epsilon: float) -> Circuit:
        """It reads the atoms off a state, and knows of no step."""
        builder = Builder(self.n_actions(), epsilon)
        builder.field("place", _PLACE_BITS)
        atoms = {name: builder.field(f"is_{name}", 1)[0] for name in self.env.atoms}
        builder.allowed = FALSE
        return builder.finish(builder.latches, FALSE, FALSE, atoms)

    def action_names(self) -> tuple[str, ...]:
        return self.env.action_names
