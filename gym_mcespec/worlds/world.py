"""`World`, through which the rest of the package sees a live env as layouts, states, atoms and circuits."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Literal

import gymnasium as gym
import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.places import place_named
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.coins import valid_actions
from gym_mcespec.logic.signal_parser import parse_threshold
from gym_mcespec.logic.vocabulary import label_without_labels
from gym_mcespec.worlds.action_tables import count_actions
from gym_mcespec.worlds.atoms import definitions_for, evaluate_user_atoms
from gym_mcespec.worlds.dynamics import Dynamics
from gym_mcespec.worlds.labelled.kind import LabelledKind, needs_model
from gym_mcespec.worlds.labelling import labelling_of, takes_info
from gym_mcespec.worlds.layouts import Layout, State
from gym_mcespec.worlds.making import check_env
from gym_mcespec.worlds.minigrid.dynamics import MiniGridDynamics
from gym_mcespec.worlds.missions import Relations
from gym_mcespec.worlds.tables import TableDynamics
from gym_mcespec.worlds.tiles import TileDynamics
from gym_mcespec.worlds.user_circuits import CircuitDynamics
from gym_mcespec.worlds.wrapper_specs import WrapperSpec, action_wrappers, time_limit, wrapper_settings
from gym_mcespec.worlds.wrapper_stack import check_wrappers_fit, has_custom_step

# The kinds of world. An env is of the first that accepts it.
KINDS: list[type[Dynamics]] = [TileDynamics, CircuitDynamics, MiniGridDynamics, TableDynamics]

# What users' code altered between two steps. Before the first step, any change counts as one of the start.
Change = Literal["start", "state", "layout", "mission"]

_MAX_CACHED_CIRCUITS = 512
# The usual types of an action, which need no further look.
_INTEGERS = (int, np.int64)


def kind_of(env: Any) -> type[Dynamics]:
    """Return the class that reads an unwrapped env."""
    kind = next((kind for kind in KINDS if kind.accepts(env)), LabelledKind)
    # Only a transition table can take a user's labelling function and keep its model, and only one of its states.
    labels = labelling_of(env).labels
    if labels and (kind is not TableDynamics or takes_info(labels)):
        return LabelledKind
    return kind


def has_model(env: Any) -> bool:
    """Return whether the rules of an unwrapped env are modelled."""
    return kind_of(env).has_model


def stand_in_for(layout: Layout) -> tuple[str, dict[str, Any]] | None:
    """Return the id and arguments of an env that can read a stored layout, or None if the layout is not enough."""
    for kind in KINDS:
        if kind.name == layout.get("kind"):
            return kind.stand_in(layout)
    return None


class World:
    """A live env with its wrappers, read as layouts, states, atoms and circuits.

    A wrapper that the model does not cover is refused.

    Attributes:
        env: The wrapped env, which callers reset and step.
        env_id: The id under which the env was made, if any.
        epsilon: How far a circuit may be from a probability that is no simple fraction.
        dynamics: The reader for this kind of env. Its optional parts are also attributes here: `missions`,
            `pictures`, `observations`, `logs` and `slips`.
        has_model: Whether the env's rules are modelled.
        labelled: The same object as `dynamics` if the env has no model, and otherwise None.
        wrapper_specs: The wrappers that change the dynamics, innermost first.
        state: Returns the current state.
        atoms: Returns the atoms that are true now, users' own included.
        layout: The layout of the current episode. It is empty until `start` is called.
        has_custom_step: Whether a step runs users' code. It is set by `start`.
        steps: The number of calls to `note_step` since `start`.
    """

    def __init__(self, env: gym.Env, epsilon: float = limits.EPSILON) -> None:
        check_env(env)
        check_wrappers_fit(env)
        bare_env = env.unwrapped
        self.epsilon = epsilon
        self.env_id = bare_env.spec.id if bare_env.spec else None

        self.dynamics = kind_of(bare_env)(bare_env)
        self.env, self.wrapper_specs = self.dynamics.attach(env)
        self.has_model = self.dynamics.has_model
        self.labelled = self.dynamics if isinstance(self.dynamics, LabelledKind) else None
        self.missions = self.dynamics.missions
        self.pictures = self.dynamics.pictures
        self.observations = self.dynamics.observations
        self.log_support = self.dynamics.log_support
        self.slips = self.dynamics.slips

        # These two run at every step, so they are bound once.
        self.state: Callable[[], State] = self.dynamics.state
        self.atoms: Callable[[], frozenset[str]] = self.dynamics.atoms
        if self.has_model and definitions_for(self.env_id):
            self.atoms = self._atoms_with_definitions

        self.layout: Layout = {}
        self.steps = 0
        self._built_in_atoms = self.dynamics.vocabulary()
        self._wrapper_settings = wrapper_settings(self.env)
        self._circuits: dict[str, Circuit] = {}
        self._relations: Relations | None = None
        self._snapshot: object = None
        self._n_actions = count_actions(self.env)
        # Where one of our wrappers is directly around another, the outer one's world looks for changes for both.
        self._inner_world: World | None = None
        self._is_checked = False

    # Following an episode.

    def start(self) -> None:
        """Read the layout of a new episode. Call this after each reset."""
        settings = wrapper_settings(self.env)
        if settings != self._wrapper_settings:
            _, self.wrapper_specs = self.dynamics.attach(self.env)
            self._wrapper_settings = settings
            self._circuits = {}
        self.has_custom_step = has_custom_step(self.env)
        self._n_actions = count_actions(self.env)
        self._inner_world = None if self.has_custom_step else vars(self.env).get("env_world")
        self._is_checked = False
        self.steps = 0
        self._read_layout()

    def _read_layout(self) -> None:
        self.layout = self.dynamics.read_layout()
        self._relations = None
        self._mission = self.missions.text()
        self._start_state = self.state()

    def detect_change(self) -> Change | None:
        """Report what users' code has altered since the last step. Call this before a step, and `note_step` after.

        After any change but one of the state alone, the layout and the mission have been read anew.
        """
        if self._is_checked or not self.has_model or not self.layout:
            return None
        if self.steps == 0:
            return self._detect_new_start()

        dynamics = self.dynamics
        is_touched = self._snapshot is None or dynamics.differs_from(self._snapshot)
        change: Change
        if self.missions.text() != self._mission:
            change = "mission"
        elif (is_touched and dynamics.layout_changed()) or dynamics.looks_stale(self.has_custom_step):
            change = "layout"
        elif is_touched:
            change = "state"
        else:
            if self._inner_world is not None:
                self._inner_world._is_checked = True
            return None

        if self._inner_world is not None:
            # The inner world must see this change too, so it looks for itself until the next episode.
            self._inner_world._is_checked = False
            self._inner_world = None
        if change != "state":
            self._read_layout()
        self._snapshot = dynamics.snapshot()
        return change

    def _detect_new_start(self) -> Change | None:
        before = (self.layout, self._start_state, self._mission, self.wrapper_specs)
        relations = self._relations
        self.start()
        if before != (self.layout, self._start_state, self._mission, self.wrapper_specs):
            return "start"
        self._relations = relations
        return None

    def note_step(self) -> None:
        """Count a step, and remember how it left the env, for `detect_change`."""
        self.steps += 1
        if self._is_checked or not self.layout:
            # Without a snapshot, the env counts as touched when this world next looks for itself.
            self._is_checked = False
            self._snapshot = None
        else:
            self._snapshot = self.dynamics.snapshot()

    def step_limit(self) -> int | None:
        """Return the step at which this episode is truncated, if any. BabyAI's limit depends on the mission."""
        step_limits = []
        for limit in (getattr(self.env.unwrapped, "max_steps", None), time_limit(self.wrapper_specs)):
            if isinstance(limit, int | float | np.integer) and 0 < limit < math.inf:
                step_limits.append(int(limit))
        return min(step_limits, default=None)

    # Atoms.

    def relations(self) -> Relations:
        """Return the mission's roles and their atoms. The first call of an episode must come before its first step."""
        if self._relations is None:
            mission = self.missions.text() or ""
            self._relations = self.missions.relations(mission, self.layout, self.state(), self.env_id)
        return self._relations

    @cached_property
    def action_atoms(self) -> dict[str, int]:
        """The atoms that say which action was just chosen, each with its action."""
        if not self.has_model:
            return {}
        return {f"did_{name}": action for action, name in enumerate(action_names(self))}

    @cached_property
    def on_request(self) -> frozenset[str]:
        """The atoms that a circuit has only if asked for, but for the places, which are too many to list.

        Where a user's atom has such a name, the user's counts.
        """
        return self.missions.relation_names().union(self.action_atoms) - self._standard_atoms()

    def requested(self, names: Iterable[str]) -> frozenset[str]:
        """Return those of these atoms that a circuit has only if asked for, the places included."""
        asked = frozenset(names)
        requested = asked & self.on_request
        places = {name for name in asked if self.dynamics.has_places and place_named(name)}
        if places:
            requested |= places - self._standard_atoms()
        return requested

    def vocabulary(self, asked: Iterable[str] = ()) -> frozenset[str]:
        """Return the atoms that a formula may use, with any `asked` place.

        Without a model, any `asked` name may be one, but a label is refused if the env has none.
        """
        atoms = self._standard_atoms() | self.on_request
        if self.labelled is None:
            return atoms.union(self.requested(asked))
        asked = list(asked)
        labels = [name for name in asked if parse_threshold(name) is None]
        if labels and not self.labelled.may_have_labels():
            raise McespecError(label_without_labels(labels[0], self.labelled.title))
        return atoms.union(asked)

    def user_atoms(self, names: Iterable[str]) -> set[str]:
        """Return those of these atoms that are registered, come from a labels function, or name a place."""
        if labelling_of(self.env.unwrapped).labels:
            return set(names) - self.on_request
        registered = self._standard_atoms() - self._built_in_atoms
        return {name for name in names if name in registered or place_named(name)}

    def absent_atoms(self, circuit: Circuit, asked: Iterable[str] = ()) -> list[str]:
        """Return the atoms that an exported circuit should list although they never hold in it."""
        exported = self.dynamics.exported_atoms
        if exported is None:
            exported = self.dynamics.vocabulary()
        user_atoms = self._standard_atoms() - self._built_in_atoms
        return sorted(exported.union(user_atoms, asked) - set(circuit.atoms))

    def _standard_atoms(self) -> frozenset[str]:
        """Return the atoms that need no request: the built-in ones, and those that users have defined."""
        if not self.has_model:
            return self.dynamics.vocabulary()  # it grows as the labels mention new names
        return self._built_in_atoms | {name for name, _ in definitions_for(self.env_id)}

    def _atoms_with_definitions(self) -> frozenset[str]:
        return evaluate_user_atoms(self.dynamics.atoms(), self.dynamics.position(), self._built_in_atoms, self.env_id)

    # Circuits.

    def require_model(self, what: str) -> None:
        """Refuse an env without a model, and say `what` needs one."""
        if not self.has_model:
            raise needs_model(self.env_id or type(self.env.unwrapped).__name__, what)

    def circuit_of(self, layout: Layout) -> Circuit:
        """Return the circuit of any layout of this env. Equal layouts give the same object."""
        key = json.dumps(layout, sort_keys=True)
        if key not in self._circuits:
            if len(self._circuits) >= _MAX_CACHED_CIRCUITS:
                oldest = next(iter(self._circuits))
                del self._circuits[oldest]
            self._circuits[key] = self.dynamics.build_circuit(layout, self.wrapper_specs, self.env_id, self.epsilon)
        return self._circuits[key]

    def circuit(self) -> Circuit:
        """Return the circuit of the current layout, starting from the current state."""
        circuit = self.circuit_of(self.layout)
        return circuit.starting_at(circuit.pack(self.state()))

    # Actions.

    def action_number(self, action: Any) -> int:
        """Return the model's number for an action that is passed to the env. Refuse what is no action."""
        if type(action) in _INTEGERS and 0 <= action < self._n_actions:
            return int(action)
        n_actions = count_actions(self.env)
        number = action
        if np.size(action) == 1 and hasattr(action, "item"):
            number = action.item()
        if isinstance(number, int | float) and number in range(n_actions):
            return int(number)
        spare_action = None if action_wrappers(self.wrapper_specs) else self.dynamics.spare_action
        if spare_action is not None and isinstance(number, int) and number >= n_actions:
            return spare_action
        raise McespecError(f"{brief(action)} is no action of this env, which has 0 to {n_actions - 1}")

    def offered_actions(self) -> list[int] | None:
        """Return the actions that the env itself says it takes now, or None if it does not say."""
        offered = self.dynamics.available_actions()
        if offered is None:
            return None
        for spec in self.wrapper_specs:
            if spec["name"] == "ActionTable":
                offered = [action for action, inner in enumerate(spec["kwargs"]["table"]) if inner in offered]
        return offered

    def available_actions(self) -> list[int]:
        """Return the actions that are allowed in the current state."""
        offered = self.offered_actions()
        if offered is not None:
            return offered
        if self.dynamics.trusted:  # only users' rules can forbid an action that the env offers
            return list(range(count_actions(self.env)))
        circuit = self.circuit_of(self.layout)
        return valid_actions(circuit, circuit.pack(self.state()))


def action_names(world: World, wrapper_specs: Sequence[WrapperSpec] | None = None) -> tuple[str, ...]:
    """Name each action under the world's wrappers, or under only the given ones. Numbers stand in for missing names."""
    if wrapper_specs is None:
        wrapper_specs = world.wrapper_specs
    n_actions = world.dynamics.n_actions()
    env_names = world.dynamics.action_names()
    names = env_names[:n_actions] if env_names else _numbered_names(n_actions)
    for spec in wrapper_specs:
        if spec["name"] == "MoveActionWrapper":
            names = ("right", "down", "left", "up", *names[3:])
        elif spec["name"] == "ActionTable":
            table = spec["kwargs"]["table"]
            names = _names_under_table(names, table) if env_names else _numbered_names(len(table))
    return names


def _numbered_names(n_actions: int) -> tuple[str, ...]:
    return tuple(str(action) for action in range(n_actions))


def _names_under_table(inner_names: Sequence[str], table: Sequence[int]) -> tuple[str, ...]:
    """Name the actions of an `ActionTable`. One that repeats an earlier action has its number appended."""
    names = []
    for action, inner in enumerate(table):
        is_repeat = table.index(inner) != action
        names.append(f"{inner_names[inner]}_{action}" if is_repeat else inner_names[inner])
    return tuple(names)
