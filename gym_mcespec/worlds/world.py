"""A live env, seen as layouts, states, atoms and circuits."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Literal

import gymnasium as gym
import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.coins import valid_actions
from gym_mcespec.circuits.words import constant
from gym_mcespec.worlds.action_tables import count_actions
from gym_mcespec.worlds.atoms import definitions_for, evaluate_user_atoms
from gym_mcespec.worlds.kind import Layout, State, WorldKind
from gym_mcespec.worlds.labelled.kind import LabelledKind, needs_model
from gym_mcespec.worlds.labelled.logged import LoggedKind
from gym_mcespec.worlds.labelling import labelling_of
from gym_mcespec.worlds.making import check_env
from gym_mcespec.worlds.minigrid.kind import MiniGridKind
from gym_mcespec.worlds.modifiers import Modifier, action_wrappers, check_fit, has_own_step, settings_of, time_limit
from gym_mcespec.worlds.sentences import Relations
from gym_mcespec.worlds.tables import TableKind
from gym_mcespec.worlds.tiles import TileKind
from gym_mcespec.worlds.user_circuits import CircuitKind

# The first that accepts an env is its kind.
KINDS: list[type[WorldKind]] = [LoggedKind, TileKind, CircuitKind, MiniGridKind, TableKind]
_KEPT_CIRCUITS = 512
# What was altered other than by a step. Before the first step, anything counts as the start.
Change = Literal["start", "state", "layout", "mission"]


def kind_of(env: Any) -> type[WorldKind]:
    """Of an unwrapped env. Only a table can take labels from users and keep its model."""
    kind = next((kind for kind in KINDS if kind.accepts(env)), LabelledKind)
    return LabelledKind if kind not in (LoggedKind, TableKind) and labelling_of(env).labels else kind


def stand_in_for(layout: Layout) -> tuple[str, dict[str, Any]] | None:
    """The id and arguments of an env that can read a stored layout, if the layout alone is enough."""
    return next((kind.stand_in(layout) for kind in KINDS if kind.name == layout.get("kind")), None)


class World:
    """Refuses, by name, an env that has neither a model nor labels, and a wrapper that a model does not cover."""

    def __init__(self, env: gym.Env, epsilon: float = limits.EPSILON) -> None:
        check_env(env)
        check_fit(env)
        self.kind, self.epsilon = kind_of(env.unwrapped)(env.unwrapped), epsilon
        self.env, self.modifiers = self.kind.attach(env)
        self._settings = settings_of(self.env)
        self.env_id = env.unwrapped.spec.id if env.unwrapped.spec else None
        self.state: Callable[[], State] = self.kind.state
        self._built_in = self.kind.vocabulary()
        # The atoms that are true now. This and `state` are bound once, since they run at every step.
        has_definitions = self.kind.has_model and definitions_for(self.env_id)
        self.atoms = self._with_user_atoms if has_definitions else self.kind.atoms
        self._circuits: dict[str, Circuit] = {}
        self.layout: Layout = {}
        self._relations: Relations | None = None
        self._snapshot: object = None
        self.steps = 0  # since the reset, for those who call `stepped`

    def start(self) -> None:
        """Read the layout. Call this after each reset."""
        if (settings := settings_of(self.env)) != self._settings:
            self._settings, self.modifiers, self._circuits = settings, self.kind.attach(self.env)[1], {}
        self.has_own_step, self.steps = has_own_step(self.env), 0
        self._read_layout()

    def _read_layout(self) -> None:
        self.layout, self._relations = self.kind.start(), None
        self._mission, self._start = self.kind.mission(), self.state()

    def catch_up(self) -> Change | None:
        """Call this before each step, and `stepped` after it. Users' code may have altered the env in between.

        After any change but one of the state alone, the layout and the mission have been read anew.
        """
        if not self.kind.has_model or not self.layout:
            return None
        if not self.steps:
            before, relations = (self.layout, self._start, self._mission, self.modifiers), self._relations
            self.start()
            if before != (self.layout, self._start, self._mission, self.modifiers):
                return "start"
            self._relations = relations
            return None
        is_touched = self.kind.snapshot() != self._snapshot
        change: Change | None = "state" if is_touched else None
        if self.kind.mission() != self._mission:
            change = "mission"
        elif (is_touched and self.kind.layout_changed()) or self.kind.looks_stale(self.has_own_step):
            change = "layout"
        if change in ("mission", "layout"):
            self._read_layout()
        if change:
            self._snapshot = self.kind.snapshot()
        return change

    def stepped(self) -> None:
        self.steps += 1
        self._snapshot = self.kind.snapshot() if self.layout else None

    def relations(self) -> Relations:
        """The mission's roles. The first call of an episode must come before its first step."""
        if self._relations is None:
            self._relations = self.kind.relations(self.kind.mission() or "", self.layout, self.state(), self.env_id)
        return self._relations

    def _plain_atoms(self) -> frozenset[str]:
        if not self.kind.has_model:
            return self.kind.vocabulary()
        return self._built_in | {name for name, _ in definitions_for(self.env_id)}

    @cached_property
    def action_atoms(self) -> dict[str, int]:
        """The atoms that say which action was just chosen."""
        return {f"did_{name}": action for action, name in enumerate(action_names(self)) if self.kind.has_model}

    @cached_property
    def on_request(self) -> frozenset[str]:
        """The atoms that circuits have only if asked. Where users have taken such a name, theirs counts."""
        return self.kind.relation_names().union(self.action_atoms) - self._plain_atoms()

    def vocabulary(self, asked: Iterable[str] = ()) -> frozenset[str]:
        """The atoms that are well formed. Without a model, that is any that are `asked` about."""
        return self._plain_atoms().union(self.on_request, () if self.kind.has_model else asked)

    def require_model(self, what: str) -> None:
        if not self.kind.has_model:
            raise needs_model(self.env_id or type(self.env.unwrapped).__name__, what)

    def _with_user_atoms(self) -> frozenset[str]:
        atoms, cell = self.kind.atoms(), self.kind.position()
        position = None if cell is None else (constant(cell[0], 16), constant(cell[1], 16))
        return evaluate_user_atoms(atoms, position, self._built_in, self.env_id)

    def step_limit(self) -> int | None:
        """That of this episode. BabyAI's depends on the mission."""
        bounds = [getattr(self.env.unwrapped, "max_steps", None), time_limit(self.modifiers)]
        numbers = [bound for bound in bounds if isinstance(bound, int | float | np.integer)]
        return min((int(bound) for bound in numbers if 0 < bound < math.inf), default=None)

    def action_number(self, action: Any) -> int:
        """The action of the model that the env takes this one for. Any other is refused."""
        count = count_actions(self.env)
        if type(action) is int and 0 <= action < count:
            return action
        number = action.item() if np.size(action) == 1 and hasattr(action, "item") else action
        if isinstance(number, int | float) and number in range(count):
            return int(number)
        spare = None if action_wrappers(self.modifiers) else self.kind.spare_action()
        if spare is not None and isinstance(number, int) and number >= count:
            return spare
        raise McespecError(f"{brief(action)} is no action of this env, which has 0 to {count - 1}")

    def circuit_of(self, layout: Layout) -> Circuit:
        """The circuit of any layout of this env. Equal layouts give the same object."""
        key = json.dumps(layout, sort_keys=True)
        if key not in self._circuits:
            if len(self._circuits) >= _KEPT_CIRCUITS:
                del self._circuits[next(iter(self._circuits))]
            self._circuits[key] = self.kind.build(layout, self.modifiers, self.env_id, self.epsilon)
        return self._circuits[key]

    def circuit(self) -> Circuit:
        """The circuit of the current layout, starting from the current state."""
        circuit = self.circuit_of(self.layout)
        return circuit.starting_at(circuit.pack(self.state()))

    def offered_actions(self) -> list[int] | None:
        """The actions that the env itself says it takes now; None if it takes them all."""
        own = self.kind.available_actions()
        for modifier in self.modifiers:
            if own is not None and modifier["name"] == "ActionTable":
                own = [action for action, inner in enumerate(modifier["kwargs"]["table"]) if inner in own]
        return own

    def available_actions(self) -> list[int]:
        """The actions allowed in the current state."""
        if (own := self.offered_actions()) is not None:
            return own
        if self.kind.trusted:  # only users' rules take other actions away
            return list(range(count_actions(self.env)))
        circuit = self.circuit_of(self.layout)
        return valid_actions(circuit, circuit.pack(self.state()))

    def absent_atoms(self, circuit: Circuit, asked: Iterable[str] = ()) -> list[str]:
        """Atoms that a circuit's file should list though they never hold."""
        users = self._plain_atoms() - self._built_in
        return sorted(self.kind.exported_atoms().union(users, asked) - set(circuit.atoms))


def action_names(world: World, modifiers: Sequence[Modifier] | None = None) -> tuple[str, ...]:
    """A name for each action under the world's wrappers, or under only these; numbers where there are no names."""
    count, own = world.kind.n_actions(), world.kind.action_names()
    names = (own or tuple(map(str, range(count))))[:count]
    for modifier in world.modifiers if modifiers is None else modifiers:
        if modifier["name"] == "MoveActionWrapper":
            names = ("right", "down", "left", "up", *names[3:])
        elif modifier["name"] == "ActionTable":
            table = modifier["kwargs"]["table"]
            names = tuple(
                str(a) if not own else names[inner] if table.index(inner) == a else f"{names[inner]}_{a}"
                for a, inner in enumerate(table)
            )
    return names
