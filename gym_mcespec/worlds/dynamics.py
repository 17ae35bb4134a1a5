"""`Dynamics`, the interface through which the package reads one kind of env."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium as gym

from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.worlds.action_tables import count_actions
from gym_mcespec.worlds.layouts import Cell, Layout, State
from gym_mcespec.worlds.log_support import LogSupport, Slips
from gym_mcespec.worlds.missions import Missions
from gym_mcespec.worlds.observing import Observations
from gym_mcespec.worlds.outlines import Outline
from gym_mcespec.worlds.pictures import Pictures
from gym_mcespec.worlds.wrapper_specs import WrapperSpec, action_table_spec, wrapper_specs_of


class Dynamics(ABC):
    """Reads the layout, state and atoms of one live, unwrapped env, and builds the circuit that models its steps.

    A new kind of world implements the six abstract methods and is listed in `world.KINDS`. Everything else has a
    default. Whatever is not dynamics belongs to one of five optional parts, which a subclass may replace in its
    `__init__`.

    Attributes:
        name: The name of this kind of world. Logs store it as the layout's "kind", so it never changes.
        has_model: False where the rules are unknown. Such a world has atoms, but no states and no circuit.
        trusted: False where users' code decides what a step does. The circuit is then tried against the env.
        models_endings: False where the env ends episodes for reasons that the model must not know.
        has_game: Whether the env has a goal of its own, which the planner can reach without a spec.
        has_places: Whether a state begins with the agent's x and y on a grid, so that formulas may name places.
        task_formula: The task that the env pays for, where the circuit leaves it out. Only demonstrators may read it.
        spare_action: The action that the env carries out when given a number past its last, if it accepts those.
        exported_atoms: The atoms that an exported circuit lists even if they never hold. None means the vocabulary.
        missions: Reads the text that tells the agent its task.
        pictures: Says what to draw of a layout and a state.
        observations: Describes what the agent observes.
        logs: Helps to record episodes and to replay them.
        slips: Controls the env's own random changes of action.
    """

    name: ClassVar[str]
    has_model = True
    trusted = True
    models_endings = True
    has_game = True
    has_places = False
    task_formula: str | None = None
    spare_action: int | None = None
    exported_atoms: frozenset[str] | None = None

    def __init__(self, env: Any) -> None:
        self.env = env
        self.missions = Missions(env)
        self.pictures = Pictures()
        self.observations = Observations()
        self.log_support = LogSupport()
        self.slips = Slips()

    @classmethod
    @abstractmethod
    def accepts(cls, env: Any) -> bool:
        """Return whether an unwrapped env is of this kind."""

    @abstractmethod
    def read_layout(self) -> Layout:
        """Read the env's layout. This is called after each reset, before `state` and `atoms`."""

    @abstractmethod
    def state(self) -> State:
        """Return the env's current state."""

    @abstractmethod
    def atoms(self) -> frozenset[str]:
        """Return the built-in atoms that are true now."""

    @abstractmethod
    def vocabulary(self) -> frozenset[str]:
        """Return the built-in atoms that a formula about this env may use."""

    @abstractmethod
    def build_circuit(
        self, layout: Layout, wrapper_specs: Sequence[WrapperSpec], env_id: str | None, epsilon: float
    ) -> Circuit:
        """Build the circuit of a layout under these wrappers. Its fields are those of `state`, in the same order."""

    # Setting up.

    @classmethod
    def stand_in(cls, layout: Layout) -> tuple[str, dict[str, Any]] | None:
        """Return the id and arguments of some env that can read a stored layout, or None if only its own env can."""
        return None

    def attach(self, env: gym.Env) -> tuple[gym.Env, list[WrapperSpec]]:
        """Inspect the wrapped env. Return the env to step from now on, and the wrappers that change its dynamics."""
        wrapper_specs = wrapper_specs_of(env)
        n_offered = count_actions(self.env)
        if n_offered < self.n_actions():
            wrapper_specs.insert(0, action_table_spec(range(n_offered)))
        return env, wrapper_specs

    # Actions and states.

    def n_actions(self) -> int:
        """Return the number of actions in the model. The env's action space may have been narrowed to fewer."""
        return int(self.env.action_space.n)

    def action_names(self) -> tuple[str, ...] | None:
        """Return a name for each action, or None if they have no names."""
        return None

    def available_actions(self) -> list[int] | None:
        """Return the actions that are allowed now, or None if the env itself does not say."""
        return None

    def position(self) -> Cell | None:
        """Return the agent's current cell, or None if there is no grid."""
        return None

    def knows_wins(self) -> bool:
        """Return whether `has_won` can tell a win from a loss."""
        return self.has_game

    def has_won(self, ended: bool, reward: float) -> bool:
        """Return whether the last step won the episode, given the bare env's `terminated` and reward."""
        return ended and reward > 0

    def outline(self, layout: Layout) -> Outline | None:
        """Return the outline by which a layout's states are sampled, or None if they can only be listed in full."""
        return None

    # Noticing that users' code has altered the env.

    def snapshot(self) -> object:
        """Return a value that changes when the state or the layout does. It is taken at each step, so must be quick."""
        return self.state()

    def differs_from(self, snapshot: Any) -> bool:
        """Return whether the env has been touched since a snapshot was taken."""
        return self.snapshot() != snapshot

    def layout_changed(self) -> bool:
        """Return whether the layout has been altered since `read_layout`."""
        return False

    def looks_stale(self, has_custom_step: bool) -> bool:
        """Return whether the layout was altered in a way that snapshots miss, as by a step. It is asked once a step."""
        return has_custom_step and self.layout_changed()


def declared_kind(env: Any) -> str | None:
    """Return the `world_kind` of the class that defines the env's `step`.

    It is not inherited past a new `step`, since that could do anything.
    """
    step_owner = next(cls for cls in type(env).__mro__ if "step" in vars(cls))
    return vars(step_owner).get("world_kind")
