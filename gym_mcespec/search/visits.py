"""Where a new step could go in a partial order, judging by when the episodes meet its atoms. Nothing is scored here."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.partial_order import PartialOrder, Step


class Placement(NamedTuple):
    """A position for a new step in a partial order.

    Attributes:
        after: The steps that it follows.
        before: The steps that it precedes.
        n_episodes: The number of episodes that do the task with the new step there.
    """

    after: frozenset[int]
    before: frozenset[int]
    n_episodes: int


class Visits:
    """An index of the times at which the episodes meet each step, which they do when any of its atoms holds.

    One clock runs through all the episodes in turn, and ticks whenever the letter changes or an episode starts.

    Attributes:
        start_times: The first time of each episode, of shape (episodes,).
        end_times: The last time of each episode, of shape (episodes,).
    """

    def __init__(self, traces: Traces) -> None:
        without_repeats = [_drop_repeats(letters) for letters in traces.letters]
        offsets = np.cumsum([0, *map(len, without_repeats)])
        self.start_times = offsets[:-1]
        self.end_times = offsets[1:] - 1
        self._alphabet = traces.alphabet
        self._letters = np.concatenate(without_repeats)
        self._times = functools.cache(self._find_times)

    def _find_times(self, step: Step) -> np.ndarray:
        """Return the times of the step, between two sentinels that ensure a next and a previous time."""
        holds_in_letter = np.array([not letter.isdisjoint(step) for letter in self._alphabet])
        times = np.flatnonzero(holds_in_letter[self._letters])
        return np.concatenate([[-1], times, [len(self._letters)]])

    def count(self, step: Step) -> int:
        """Count the times at which any episode meets the step."""
        return len(self._times(step)) - 2

    def next(self, step: Step, since: np.ndarray) -> np.ndarray:
        """Return the first time of the step at or after each given time. It may lie in a later episode."""
        times = self._times(step)
        return times[np.searchsorted(times, since)]

    def previous(self, step: Step, until: np.ndarray) -> np.ndarray:
        """Return the last time of the step at or before each given time. It may lie in an earlier episode."""
        times = self._times(step)
        return times[np.searchsorted(times, until, side="right") - 1]

    def meets(self, step: Step) -> np.ndarray:
        """Mark the episodes that meet the step."""
        return self.next(step, self.start_times) <= self.end_times


def _drop_repeats(letters: tuple[int, ...]) -> list[int]:
    return [letter for letter, _ in itertools.groupby(letters)]


class Gaps:
    """The spans of time in which some episodes, which all do a partial order, could also do one more step.

    A gap is a pair of the order's stages, of which the second includes the first. It lies after the steps of the first
    stage, and before the steps that the second leaves to do. A new step fits there if it comes between the earliest
    time by which the former can be done and the latest time at which the latter can begin.

    Args:
        visits: The times of the steps.
        order: The partial order.
        episodes: A mask of the episodes that do it.
    """

    def __init__(self, visits: Visits, order: PartialOrder, episodes: np.ndarray) -> None:
        self._visits = visits
        self._order = order
        all_steps = frozenset(range(len(order.steps)))
        self._done = list(order.stages)
        self._to_do = [all_steps - done for done in self._done]
        # Both have the shape (stages, episodes).
        self._opening_times = self._earliest_finishes(visits.start_times[episodes])
        self._closing_times = self._latest_beginnings(visits.end_times[episodes])

        gaps = []
        for first, first_done in enumerate(self._done):
            for second, second_done in enumerate(self._done):
                if first_done <= second_done:
                    gaps.append((first, second))
        self._first_stages, self._second_stages = np.array(gaps).T
        n_done = np.array([len(done) for done in self._done])
        self._n_unordered = n_done[self._second_stages] - n_done[self._first_stages]

    def _earliest_finishes(self, start_times: np.ndarray) -> np.ndarray:
        """Return the earliest time by which each stage can be reached in each episode."""
        earliest: dict[int, np.ndarray] = {}

        def finish_of(steps: frozenset[int]) -> np.ndarray:
            return np.max([start_times, *(earliest[index] for index in steps)], axis=0)

        for index, step in enumerate(self._order.steps):
            earliest[index] = self._visits.next(step, finish_of(self._order.before[index]))
        return np.array([finish_of(done) for done in self._done])

    def _latest_beginnings(self, end_times: np.ndarray) -> np.ndarray:
        """Return the latest time at which each episode can begin the steps that each stage leaves to do."""
        latest: dict[int, np.ndarray] = {}

        def beginning_of(steps: frozenset[int]) -> np.ndarray:
            return np.min([end_times, *(latest[index] for index in steps)], axis=0)

        for index in reversed(range(len(self._order.steps))):
            following = frozenset(later for later in latest if index in self._order.before[later])
            latest[index] = self._visits.previous(self._order.steps[index], beginning_of(following))
        return np.array([beginning_of(to_do) for to_do in self._to_do])

    def _count_fitting_episodes(self, step: Step) -> np.ndarray:
        """Count, for each gap, the episodes that meet the step within it."""
        next_times = self._visits.next(step, self._opening_times)
        fits = next_times[self._first_stages] <= self._closing_times[self._second_stages]
        return fits.sum(axis=1)

    def _separates_repeats(self, step: Step) -> np.ndarray:
        """Mark the gaps in which another step would lie between this one and each that shares an atom with it."""
        before = self._order.before
        separates = np.ones(len(self._first_stages), bool)
        for index, other in enumerate(self._order.steps):
            if set(step).isdisjoint(other):
                continue
            successors = {later for later in range(len(before)) if index in before[later]}
            successor_is_done = np.array([bool(successors & done) for done in self._done])
            predecessor_is_to_do = np.array([bool(before[index] & to_do) for to_do in self._to_do])
            separates &= successor_is_done[self._first_stages] | predecessor_is_to_do[self._second_stages]
        return separates

    def placements(self, step: Step, min_episodes: float, max_placements: int) -> list[Placement]:
        """Return the positions that keep enough episodes and could not be tighter without losing one.

        Those that keep the most episodes come first. A tighter position costs a good demonstrator nothing that the
        episodes show, so it scores as well as the true one. Each of a step's alternatives must be needed there.
        """
        n_episodes = self._count_fitting_episodes(step)
        is_allowed = (n_episodes >= max(min_episodes, 1)) & self._separates_repeats(step)
        if len(step) > 1:
            for dropped in step:
                narrower = tuple(name for name in step if name != dropped)
                is_allowed &= self._count_fitting_episodes(narrower) < n_episodes

        placements: list[Placement] = []
        for gap in sorted(np.flatnonzero(is_allowed), key=lambda gap: (-n_episodes[gap], self._n_unordered[gap])):
            after = self._done[self._first_stages[gap]]
            before = self._to_do[self._second_stages[gap]]
            has_tighter = any(after <= other.after and before <= other.before for other in placements)
            if not has_tighter:
                placements.append(Placement(after, before, int(n_episodes[gap])))
            if len(placements) == max_placements:
                break
        return placements
