"""One episode in memory, after it has been read and checked."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.demos.outcomes import Outcomes
from gym_mcespec.demos.start import Start
from gym_mcespec.logic.readings import ObservationLayout, Readings
from gym_mcespec.worlds.labelled.kind import needs_model
from gym_mcespec.worlds.layouts import Layout, State
from gym_mcespec.worlds.missions import Relations, Sentence
from gym_mcespec.worlds.world import World, action_names


@dataclass(frozen=True, eq=False)
class Replay:
    """An episode's path through the model of its env. The circuit allows each of its steps.

    Attributes:
        world: The env and its model.
        layout: What stays fixed during the episode.
        circuit: The dynamics of the layout. Episodes with equal layouts share one, whatever their start.
        states: The circuit's packed state at the start and after each step, of length `n_steps + 1`.
        executed: The action that each step carried out, if the env can slip and these are known.
        slips: The steps, counted from 1, at which the env replaced the chosen action at random.
        time_limit: The limit of a `TimeLimit` wrapper that the log lists.
        outcomes: The rewards and endings that the log states. An export needs them where the env cannot give them.
    """

    world: World
    layout: Layout
    circuit: Circuit
    states: list[int]
    executed: list[int] | None
    slips: list[int]
    time_limit: int | None
    outcomes: Outcomes

    def state_at(self, step: int) -> State:
        """Return the values of the circuit's fields after so many steps."""
        return tuple(self.circuit.unpack(self.states[step]).values())


@dataclass(frozen=True, eq=False)
class Observed:
    """What was seen of an episode in an env that has no model.

    Attributes:
        origin: The env, which can be made again where it is installed. Episodes of one env share it.
        observations: The observation at the start and after each step, of length `n_steps + 1`.
        features: The same observations as numbers, of shape `(n_steps + 1, n_features)`.
        layout: The parts of those numbers, with their names.
        info: Each flag and number that the info of this env's episodes has, of shape `(n_steps + 1,)`, with NaN where
            it is missing. None if the log does not say what the info was.
        has_labels: False if neither the log nor the user gave labels. All atoms are then thresholds.
        labels: The atoms that hold at the start and after each step, of length `n_steps + 1`.
        actions: The actions as the env takes them, of shape `(n_steps, action_size)`.
        atoms: Every atom that the episodes of this env mention, sorted.
        action_names: A name for each cluster of actions in the episodes of this env.
        feature_names: A name for each feature, if a table gave them any.
        uses_feature_function: Whether the observations are the results of a user's feature function.
        has_actions: False if the log has no actions. Each is then a placeholder of 0.
        lost_ending: Whether the step that terminated the episode is left out, for lack of its observation.
    """

    origin: Origin
    observations: Sequence[Any]
    features: np.ndarray
    layout: ObservationLayout
    info: Mapping[str, np.ndarray] | None
    has_labels: bool
    labels: Sequence[frozenset[str]]
    actions: np.ndarray
    atoms: tuple[str, ...]
    action_names: tuple[str, ...]
    feature_names: Sequence[str]
    uses_feature_function: bool
    has_actions: bool
    lost_ending: bool


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One episode. It has a `replay` if its env has a model, and is `observed` if not.

    Attributes:
        source: Where it was read, such as a file and a line.
        env_id: The id of its env, if the log names one.
        start: How the env was reset.
        actions: The number of the action chosen at each step, of length `n_steps`. Without a model, this is the
            number of the action's cluster, and `observed.actions` holds the action itself.
        terminated: Whether the env ended the episode.
        truncated: Whether it is known to have met a time limit instead. Each episode may have had its own limit.
        mission: The text of its mission.
        does_task: Its annotation: whether someone has said that it does the task, or that it does not.
        is_question: Whether it was made up to ask for an annotation.
        replay: Its path through the model of its env.
        observed: Its observations and labels, where the env has no model.
    """

    source: str
    env_id: str | None
    start: Start
    actions: list[int]
    terminated: bool
    truncated: bool
    mission: str | None = None
    does_task: bool | None = None
    is_question: bool = False
    replay: Replay | None = None
    observed: Observed | None = None

    def require_replay(self) -> Replay:
        """Return the replay, for work that needs a model."""
        if self.replay is None:
            raise needs_model(f"{self.source}: its env", "this")
        return self.replay

    def require_observed(self) -> Observed:
        """Return the observations and labels, for work that is only done without a model."""
        if self.observed is None:
            raise McespecError(f"{self.source}: its env has a model, so its observations were not kept")
        return self.observed

    @property
    def n_steps(self) -> int:
        """The number of actions."""
        return len(self.actions)

    @property
    def is_demonstration(self) -> bool:
        """Whether it shows how the demonstrator acts. A question does not, nor does an example of what not to do."""
        return self.does_task is not False and not self.is_question

    @property
    def action_names(self) -> tuple[str, ...]:
        """A name for each number that `actions` can hold."""
        if self.replay is not None:
            return action_names(self.replay.world)
        return self.require_observed().action_names

    @property
    def n_actions(self) -> int:
        """The number of actions to choose from."""
        if self.replay is not None:
            return self.replay.circuit.n_actions
        return len(self.require_observed().action_names)

    @property
    def atoms(self) -> tuple[str, ...]:
        """The atoms that its trace speaks of, whether or not they ever hold."""
        if self.replay is not None:
            return self.replay.circuit.atoms
        return self.require_observed().atoms

    def requested(self, names: Iterable[str]) -> frozenset[str]:
        """Return those of these atoms that its env's model gives only if asked, by `requests.with_atoms`."""
        if self.replay is None:
            return frozenset()
        return self.replay.world.requested(names)

    def trace(self) -> list[frozenset[str]]:
        """Return the atoms that hold at the start and after each step."""
        if self.replay is not None:
            return self.replay.circuit.true_atoms(self.replay.states)
        return list(self.require_observed().labels)

    @cached_property
    def readings(self) -> Readings:
        """What signals can read in its states. If the terminal state was not logged, the one before stands for it."""
        observed = self.require_observed()
        terminated = self.terminated or observed.lost_ending
        return Readings.of_episode(observed.features, observed.layout, terminated, observed.info or {})

    def state_keys(self) -> list[Hashable]:
        """Return a key for each state. Keys are equal, also across trajectories, where the states are the same."""
        if self.replay is not None:
            return [(self.replay.circuit, state) for state in self.replay.states]
        observed = self.require_observed()
        keys: list[Hashable] = []
        for step, (features, label) in enumerate(zip(observed.features, observed.labels)):
            is_terminal = self.terminated and step == self.n_steps
            keys.append((observed.origin, features.tobytes(), label, is_terminal))
        return keys

    def with_circuit(self, circuit: Circuit, states: list[int] | None = None) -> "Trajectory":
        """Return the same episode in a circuit with other atoms. Give `states` if that circuit has other fields."""
        replay = self.require_replay()
        if states is None:
            states = replay.states
        return replace(self, replay=replace(replay, circuit=circuit, states=states))

    @property
    def plain_mission(self) -> str:
        """The mission without the wording that Fetch and BabyAI vary at random."""
        text = re.sub(r"^(go |you must )?(get|fetch) a ", "fetch a ", self.mission or "")
        return re.sub(r"\bthe\b", "a", text)

    @cached_property
    def relations(self) -> Relations:
        """The roles of its mission, and the atoms that speak of them. There are none without a model."""
        replay = self.replay
        if replay is None:
            return Relations(Sentence(""))
        world = replay.world
        try:
            return world.missions.relations(self.mission or "", replay.layout, replay.state_at(0), world.env_id)
        except McespecError as error:
            raise McespecError(f"{self.source}: {error}") from None

    @property
    def sentence(self) -> Sentence:
        """Its mission as a sentence form with roles."""
        return self.relations.sentence
