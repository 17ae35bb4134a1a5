"""The interface between worlds and the model with habits: the Q-value of each action at each recorded step."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from gym_mcespec.inference.config import HabitsConfig
from gym_mcespec.inference.engine import SearchEngine
from gym_mcespec.logic.automaton import Automaton

# What `RecordedSteps.successors` holds in place of a state.
UNCERTAIN = -1  # No outcome of the action has a probability above a half.
UNAVAILABLE = -2  # The action is not on offer.

# The two rows that `ValueEngine.q_values` gives for each step.
Q_VALUES = 0
PATH_COUNTS = 1


class RecordedSteps(NamedTuple):
    """The steps of all episodes, end to end.

    Attributes:
        offsets: Episode e has the steps from `offsets[e]` to `offsets[e + 1]`, shape (episodes + 1,).
        actions: The action taken, as an index into the actions that the logs show, shape (steps,).
        state_ids: The state before the action, shape (steps,). Ids can be compared only within an episode.
        successors: The id of the state to which each action most likely leads, or `UNCERTAIN` or `UNAVAILABLE`, shape
            (steps, actions).
        global_state_ids: Ids that are equal, across all episodes, where layout, mission and state are, shape (steps,).
    """

    offsets: np.ndarray
    actions: np.ndarray
    state_ids: np.ndarray
    successors: np.ndarray
    global_state_ids: np.ndarray

    def indices_of(self, episodes: Iterable[int]) -> np.ndarray:
        """Return the indices of the steps of some episodes, in the order given."""
        return np.concatenate([np.arange(self.offsets[i], self.offsets[i + 1]) for i in episodes])


class AttentivePolicy(NamedTuple):
    """What an engine needs to simulate a fitted demonstrator who attends throughout.

    Attributes:
        habit_odds: The habit's odds in each situation that `features.situations` numbers, shape (situations,).
        has_pairs: Whether those situations include the previous action.
        beta_time: The inverse temperature on lost steps.
        beta_risk: The inverse temperature on risk that applies at all times.
        beta_risk_attending: What attending adds to it.
        beta_paths: The weight of the path-count term.
        noise: The probability that a single action is taken as if the demonstrator wandered.
    """

    habit_odds: np.ndarray
    has_pairs: bool
    beta_time: float
    beta_risk: float
    beta_risk_attending: float
    beta_paths: float
    noise: float


class ValueEngine(SearchEngine, ABC):
    """An engine for the model with habits. Fitting and search use only `steps` and `q_values`.

    Attributes:
        config: The model's tunable numbers.
        steps: The recorded steps of the problem's episodes.
    """

    config: HabitsConfig
    steps: RecordedSteps

    @abstractmethod
    def q_values(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """Compute the optimal Q-values and path counts at the recorded steps, shape (monitors, steps, 2, actions).

        Row `Q_VALUES` is the value of taking an action and acting optimally from then on. Until a monitor first
        accepts, that is the expectation of `discount ** steps` to acceptance. From then on it is the discounted share
        of the time for which the spec is not lost. A monitor that `can_lapse`, and did not accept at the start, always
        has values of the first kind. A step at which nothing is at stake has only zeros.

        Row `PATH_COUNTS` is the number of optimal paths to success that begin with each action, or zeros where paths
        are not counted.
        """

    @abstractmethod
    def subset(self, episodes: Sequence[int]) -> Self:
        """Return an engine for all the episodes of some layouts. It has the same actions, and its own alphabet."""

    @abstractmethod
    def satisfaction_probability(
        self, monitor: Automaton, policy: AttentivePolicy, episode: int, n_simulations: int
    ) -> float:
        """Simulate a policy in the layout of an episode, and return the share of the simulations that succeed."""

    @abstractmethod
    def best_path(self, monitor: Automaton, episode: int, step: int) -> list[int] | None:
        """Return the circuit's states along the likeliest optimal path to success from a step of an episode.

        The result is None if the engine cannot vouch for a path.
        """
