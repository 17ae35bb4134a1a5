"""The one interface to a kind of world. docs/development.md defines world, layout and state."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, NamedTuple

import gymnasium as gym

from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.names import escape_form
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import Bit
from gym_mcespec.worlds.action_tables import count_actions
from gym_mcespec.worlds.modifiers import Modifier, action_table, modifiers_of
from gym_mcespec.worlds.sentences import Cell as Cell
from gym_mcespec.worlds.sentences import Relations, Sentence
from gym_mcespec.worlds.sentences import State as State

Layout = dict[str, Any]  # plain data: what stays fixed during an episode
Fields = Mapping[str, int]  # a state by the names of those fields
Wall = tuple[int, int, str]  # a thin one, on the side "right" or "down" of a cell
UNKNOWN = -1  # in a start: a part of the pose that the log does not show


class Item(NamedTuple):
    """A door, key, ball or box on the grid."""

    kind: str
    x: int
    y: int
    color: str


class Floorplan(NamedTuple):
    """What a picture of a layout shows."""

    width: int
    height: int
    regions: dict[str, list[Cell]]  # "wall", or the atom that holds there
    doors: Sequence[Item] = ()
    walls: Sequence[Wall] = ()


class View:
    """The cells that an agent is shown, numbered from 0. By default there are none."""

    size = 0

    def places(self, groups: Sequence[Sequence[Cell]], observation: Any) -> list[list[int]]:
        """For each group of cells, the numbers of those that the agent sees now."""
        return [[] for _ in groups]


class Outline(ABC):
    """What matters most about a layout's states, where there are too many to list. It must pickle."""

    pose: ClassVar[tuple[str, ...]]  # the fields that are the agent's own; the others are the arrangement

    @abstractmethod
    def signals(self, builder: Builder, visited: Sequence[Fields], fine: bool) -> list[Bit]:
        """Declare the circuit's fields, and return the signals on which states must agree to be merged.

        They include the pose. Unless `fine`, they need only serve episodes like those that `visited` these states.
        """


def regions_of(rows: Sequence[str], legend: Mapping[str, str]) -> dict[str, list[Cell]]:
    """The cells of each of the legend's names."""
    regions: dict[str, list[Cell]] = {name: [] for name in legend.values()}
    for y, row in enumerate(rows):
        for x, symbol in enumerate(row):
            if symbol in legend:
                regions[legend[symbol]].append((x, y))
    return regions


def declared_kind(env: Any) -> str | None:
    """The `world_kind` of the class that defines the env's `step`. A subclass's own `step` could do anything."""
    stepper = next(cls for cls in type(env).__mro__ if "step" in vars(cls))
    return vars(stepper).get("world_kind")


class WorldKind(ABC):
    """All that the package knows of one kind of env. An instance reads one live, unwrapped env.

    Callers never ask which kind they hold. A new kind implements the abstract methods, overrides the
    defaults that do not suit it, and is listed in `world.KINDS`.
    """

    name: ClassVar[str]  # layouts hold this as "kind", so it never changes
    # False where the rules are unknown. There is then no state or circuit, and any name may turn out to be an atom.
    has_model = True
    # Without a model: whether the labels name their false atoms too, so that `vocabulary` is whole.
    lists_all = False
    # False where the env draws random numbers that a log's `executed` does not pin down.
    follows_actions = True
    # False where users' code decides what a step does, so that the circuit needs a trial.
    trusted = True
    # False where the env ends episodes for reasons that the model must not know.
    models_endings = True
    # Whether the env has a game of its own, which the planner can win without a spec.
    has_game = True
    # What the env pays for, where that is no part of its circuit. Only the planner may read it.
    task_formula: str | None = None
    # Whether observations hold MiniGrid's image of cell codes, so that its observation wrappers apply.
    has_cell_image = False
    # Whether an observation is the whole state, as one number.
    observes_state = False
    # True where every seed is known to give the same layout and start.
    has_fixed_start = False

    def __init__(self, env: Any) -> None:
        self.env = env

    # The model.

    @classmethod
    @abstractmethod
    def accepts(cls, env: Any) -> bool:
        """Whether an unwrapped env is of this kind."""

    def attach(self, env: gym.Env) -> tuple[gym.Env, list[Modifier]]:
        """From the wrapped env to the one to step from now on, and the wrappers that matter to its dynamics."""
        modifiers = modifiers_of(env)
        if (offered := count_actions(self.env)) < self.n_actions():
            modifiers.insert(0, action_table(range(offered)))
        return env, modifiers

    @abstractmethod
    def start(self) -> Layout:
        """Read the layout. Call this after each reset, before `state` and `atoms`."""

    @abstractmethod
    def state(self) -> State:
        """The env's state now."""

    @abstractmethod
    def atoms(self) -> frozenset[str]:
        """The built-in atoms that are true now."""

    @abstractmethod
    def vocabulary(self) -> frozenset[str]:
        """The built-in atoms that are well formed for this env."""

    @abstractmethod
    def build(self, layout: Layout, modifiers: Sequence[Modifier], env_id: str | None, epsilon: float) -> Circuit:
        """The circuit of a layout under these wrappers."""

    def outline(self, layout: Layout) -> Outline | None:
        """None if this kind of world can only be explored exactly."""
        return None

    def exported_atoms(self) -> frozenset[str]:
        """The atoms that a circuit's file lists even where they never hold."""
        return self.vocabulary()

    def knows_atoms(self) -> bool:
        """False at the start of an env that only reports them after steps. Those of the first step then stand in."""
        return True

    def observation(self) -> Any:
        """The env's own observation now, or its features. With a model, only its features, if it has any."""
        return None

    def feature_space(self) -> gym.Space | None:
        """That of the features which stand for the env's observations, if there are any."""
        return None

    def position(self) -> Cell | None:
        """The agent's cell now, if there is a grid."""
        return None

    def is_win(self, reward: float) -> bool:
        """Whether the ending just reached, with this reward from the bare env, is a win."""
        return reward > 0

    def has_won(self, ended: bool, reward: float) -> bool:
        """Whether the episode is won, after a step at which the env itself `ended` it or not."""
        return ended and self.is_win(reward)

    def layout_changed(self) -> bool:
        """Whether what the model takes to be fixed has been altered since `start`."""
        return False

    def looks_stale(self, has_own_step: bool) -> bool:
        """Asked once a step: whether the layout has been altered in a way that snapshots miss, as by a step."""
        return has_own_step and self.layout_changed()

    def snapshot(self) -> object:
        """Taken twice a step, so it must be quick. Two differ if the state or the layout has been altered between."""
        return self.state()

    def why_endings_differ(self) -> str:
        """A sentence on what, outside a log, may have made an episode end otherwise than it does here."""
        return ""

    def has_seen(self, layout: Layout, so_far: Sequence[Fields], way: Sequence[Fields]) -> bool:
        """Whether an agent that has been in the states `so_far` knows the ground of a way on from the last."""
        return True

    # Missions.

    def mission(self) -> str | None:
        """The text that the env shows the agent."""
        mission = getattr(self.env, "mission", None)
        return mission if isinstance(mission, str) else None

    def relation_names(self) -> frozenset[str]:
        """The atoms that `relations` can give."""
        return frozenset()

    def relations(self, mission: str, layout: Layout, start: State, env_id: str | None) -> Relations:
        """Read a mission, from nothing but its text and the episode's start."""
        return Relations(Sentence(escape_form(mission)))

    def drawn_at_random(self, layouts: Sequence[Layout], share: float) -> set[str]:
        """The atoms of things that are not alike in this share of the layouts."""
        return set()

    def draws_missions(self) -> bool:
        """Whether the env declares that what its missions name changes with the seed."""
        return False

    def expects_roles(self, env_id: str | None) -> bool:
        """Whether it does, or users have registered phrases for it."""
        return self.draws_missions()

    def view(self, wrapped: Any) -> View:
        """What the agent of this env sees through its wrappers."""
        return View()

    # Actions.

    def n_actions(self) -> int:
        """How many `build` takes the env to have. Its action space may have been narrowed to fewer."""
        return int(self.env.action_space.n)

    def action_names(self) -> tuple[str, ...] | None:
        """A name for each action, if they have names."""
        return None

    def spare_action(self) -> int | None:
        """The action that the env carries out when it is given a number past its last, if it takes those."""
        return None

    def available_actions(self) -> list[int] | None:
        """The actions allowed now, if the env itself can say."""
        return None

    def slip_actions(self) -> frozenset[int]:
        """The actions that the env's own chance may carry out in place of the chosen one."""
        return frozenset()

    def draw_slip(self, action: int) -> int:
        """Draw what the env would carry out, from its own generator."""
        return action

    def forced_slips(self, executed: Sequence[int]) -> AbstractContextManager[None]:
        """A block whose steps carry out `executed`. Needed only with `slip_actions`."""
        raise NotImplementedError

    # Logs.

    @classmethod
    def stand_in(cls, layout: Layout) -> tuple[str, dict[str, Any]] | None:
        """The id and arguments of an env that can read this stored layout; None if it needs its own env."""
        return None

    def models_endings_of(self, layout: Layout) -> bool:
        """`models_endings` for a stored layout, which may be another env's than this one."""
        return self.models_endings

    def replay_kwargs(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        """The arguments that make this very env again, given those that it was made with."""
        return kwargs

    def read_grid(self, grid: Any) -> tuple[Layout, State]:
        """The layout and start that a log gives as a grid. What it does not show of the pose is `UNKNOWN`."""
        raise McespecError('only a MiniGrid episode can start from a "grid"')

    def poses_in(self, observations: Sequence[Any]) -> list[list[int]] | None:
        """The agent's x, y and direction in each, if they show the whole grid as `read_grid` takes it."""
        return None

    def is_shown_by(self, layout: Layout, state: Fields, observation: Any) -> bool:
        """Whether such an observation agrees with a state. Needed only with `poses_in`."""
        raise NotImplementedError

    def without_observations(self) -> AbstractContextManager[None]:
        """A block in which steps may skip the work of observations."""
        return nullcontext()

    # Pictures.

    def legend(self) -> str:
        """What a person needs to know to read the env's own picture."""
        return ""

    def floorplan(self, layout: Layout) -> Floorplan | None:
        """None for a world that has no grid."""
        return None

    def cell(self, state: Fields) -> Cell:
        """The agent's cell in a state. Needed only with a floorplan."""
        return state["x"], state["y"]

    def items(self, layout: Layout, state: Fields) -> list[Item]:
        """The objects that lie on the grid in a state."""
        return []

    def visible_slips(self, layout: Layout, cells: Sequence[Cell], actions: Sequence[int]) -> list[int]:
        """The steps, from 1, whose moves show a slip that the log does not record."""
        return []
