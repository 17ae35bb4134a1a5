"""The teacher's parameters, their prior, and the interface of an engine that can score it."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.demos.demo import Demo
from gym_mcespec.inference.engine import SearchEngine
from gym_mcespec.inference.teacher.habits import Habit, Habits, Steps
from gym_mcespec.inference.teacher.stops import Stops
from gym_mcespec.logic.automaton import Automaton

# What having a theta and a haste costs a spec against `true`, in nats: about what fitting them gains on aimless play.
TASK_COST = 1.0
# The prior on the share of unrelated episodes is worth this many related ones.
RELATED_PRIOR = 3.0
LEAST_UNRELATED, MOST_UNRELATED = 1e-4, 0.99
# At the most haste, one wasted step is e^12 times less likely, which no log can tell from never.
LEAST_HASTE, MOST_HASTE = 1e-4, 12.0


class Teacher(NamedTuple):
    """Success at step t is worth max(0, theta - haste * t). A share of episodes follows the habit alone.

    A teacher that was `interrupted` by a time limit would have gone on. Its horizon is twice as long, and an
    episode that the limit cut off is not a failure, but the beginning of one that may succeed.

    With `caution`, not having lost by the horizon is worth that much, and success that much more.
    """

    habit: Habit
    theta: float = 0.0
    haste: float = 0.0
    unrelated: float = 0.0
    interrupted: bool = False
    caution: float = 0.0


class Curves(NamedTuple):
    """When a habit satisfies some monitors, and when the episodes did. Without chance this settles every score.

    A monitor that accepts the start is judged at the end, which counts as time 0 since haste plays no part.
    """

    first_success: np.ndarray  # [monitor, layout, time]: the chance of first satisfying it then
    layouts: np.ndarray  # [episode]
    times: np.ndarray  # [monitor, episode]
    prospects: np.ndarray  # [monitor, episode]: 1 after success, 0 after failure, else the chance of keeping it


class Likelihood(NamedTuple):
    """The gain of the task over the habit alone, summed over episodes, and its derivatives."""

    gain: float
    by_theta: float
    by_haste: float
    by_unrelated: float
    by_caution: float
    by_log_odds: np.ndarray  # by the logs of the habit's weights and, in a last row, of its idling


class Stretch(NamedTuple):
    """A part of an episode, beside what the fitted teacher would do there."""

    part: str  # "way" to success, "after" it, "unfinished", or the "whole" of an episode judged at its end
    steps: int
    doubles_back: bool  # it chose to return to a state that it had been in
    expected: float  # the fitted teacher's chance of doubling back


class Comparison(NamedTuple):
    """An episode beside simulations of the fitted teacher."""

    stretches: list[Stretch]
    atoms: frozenset[str]  # those that held before success
    atom_chances: dict[str, float]  # the fitted teacher's chance of each
    shortcut: tuple[int, list[int]] | None  # the last step at which a clearly shorter way began, and its states
    is_too_large: bool = False  # its layout was, to be simulated


NOT_COMPARED = Comparison([], frozenset(), {}, None)
TOO_LARGE = NOT_COMPARED._replace(is_too_large=True)


class Reading(NamedTuple):
    """What the episodes alone say of some monitors."""

    stop_costs: np.ndarray
    verdicts: np.ndarray  # [monitor, episode]
    is_task: np.ndarray  # False for a monitor whose verdict nothing can change


Monitor = TypeVar("Monitor")


class TeacherEngine(SearchEngine, ABC, Generic[Monitor]):
    """An engine for the teacher with habits.

    Attributes:
        actions: The actions that the logs show, which are the habits' columns.
        steps: All steps, in the logs' order.
        horizons: Each episode's. They are all the longest episode's length, except in worlds too large for that.
        cut_off: Whether each episode seems to have met a time limit.
    """

    actions: list[int]
    steps: Steps
    habits: Habits
    stops: Stops
    horizons: list[int]
    cut_off: np.ndarray

    @property
    def theta_cap(self) -> float:
        """Enough to make success certain at the horizon, and for a 1% risk to weigh as much as a step."""
        return max(100 * MOST_HASTE, (MOST_HASTE + 2 * math.log(len(self.actions) + 1)) * max(self.horizons))

    @abstractmethod
    def read(self, monitors: Sequence[Monitor]) -> Reading: ...

    @abstractmethod
    def curves(self, monitors: Sequence[Monitor], habit: Habit, slack: int | None = None) -> Curves:
        """Exact without `slack`. With it they are for screening: they may be sampled, and leave out the successes
        that come more steps than that after a layout's episodes succeed or end.
        """

    @abstractmethod
    def likelihood(self, monitor: Monitor, teacher: Teacher) -> Likelihood:
        """Exact, with or without chance."""

    @abstractmethod
    def effort(self, monitor: Monitor, teacher: Teacher) -> int:
        """The nodes that `likelihood` would back up."""

    @abstractmethod
    def success_chance(self, monitor: Monitor, teacher: Teacher) -> float:
        """The chance that an episode about the task satisfies it, averaged over the episodes."""

    @abstractmethod
    def step_scores(self, monitor: Monitor, teacher: Teacher) -> list[np.ndarray]:
        """What each action adds to its episode's gain."""

    @abstractmethod
    def compare(self, monitor: Monitor, teacher: Teacher) -> list[Comparison]: ...


class WholeEngine(TeacherEngine[Automaton], ABC):
    """One monitor serves all its episodes."""

    def read(self, monitors: Sequence[Automaton]) -> Reading:
        minimals = [monitor.minimal() for monitor in monitors]
        return Reading(*self.stops.read(minimals), np.array([len(minimal) > 1 for minimal in minimals]))

    @abstractmethod
    def stricter_curves(self, monitors: Sequence[Automaton], guide: Automaton, teacher: Teacher, slack: int) -> Curves:
        """Screening `curves`, far more quickly, for monitors that imply a guide to which `teacher` was fitted."""

    @abstractmethod
    def part(self, episodes: Sequence[int], deadline: Deadline) -> Self:
        """An engine for some episodes, with an alphabet of its own. It takes over their layouts, whole."""


def log_prior(teacher: Teacher) -> float:
    """Of a teacher with a task, apart from its habit."""
    extras = teacher.interrupted + (teacher.caution > 0)
    return RELATED_PRIOR * math.log1p(-teacher.unrelated) - TASK_COST - extras * math.log(2)


def cut_off(demos: Sequence[Demo]) -> np.ndarray:
    """The episodes that a time limit seems to have ended: the longest, if the world would go on."""
    longest = max(len(demo.actions) for demo in demos)
    cut = np.array([len(demo.actions) == longest and not demo.ended for demo in demos])
    is_limit = cut.sum() > 1 or any(demo.world.step_limit() == longest for demo in itertools.compress(demos, cut))
    return cut if is_limit else np.zeros_like(cut)
