"""Where a step could go in a partial order, by when the episodes meet its atoms. Nothing here is scored."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.partial_order import PartialOrder, Step


class Placement(NamedTuple):
    after: frozenset[int]
    before: frozenset[int]
    kept: int  # the episodes that do the task with the new step there


class Visits:
    """Times count through all the episodes, each of which has one for every change of letter."""

    def __init__(self, traces: Traces) -> None:
        words = [[letter for letter, _ in itertools.groupby(word)] for word in traces.words]
        bounds = np.cumsum([0, *map(len, words)])
        self._alphabet, self._letters = traces.alphabet, np.concatenate(words)
        self.firsts, self.lasts = bounds[:-1], bounds[1:] - 1
        self._times = functools.cache(self._times_of)

    def _times_of(self, step: Step) -> np.ndarray:
        """With one before all episodes and one after them, so that there is always a next and a previous."""
        holds = np.array([not letter.isdisjoint(step) for letter in self._alphabet])
        return np.concatenate([[-1], np.flatnonzero(holds[self._letters]), [len(self._letters)]])

    def count(self, step: Step) -> int:
        return len(self._times(step)) - 2

    def next(self, step: Step, since: np.ndarray) -> np.ndarray:
        times = self._times(step)
        return times[np.searchsorted(times, since)]

    def previous(self, step: Step, until: np.ndarray) -> np.ndarray:
        times = self._times(step)
        return times[np.searchsorted(times, until, side="right") - 1]

    def meets(self, step: Step) -> np.ndarray:
        """By episode."""
        return self.next(step, self.firsts) <= self.lasts


class Gaps:
    """The spans in which some episodes, which do a partial order, could also do one more step.

    A step fits after some steps and before others if it comes between the earliest time by which the former can be
    done, and the latest at which the latter can begin.
    """

    def __init__(self, visits: Visits, order: PartialOrder, episodes: np.ndarray) -> None:
        self._visits, self._order = visits, order
        firsts, lasts, steps = visits.firsts[episodes], visits.lasts[episodes], range(len(order.steps))
        earliest, latest = dict[int, np.ndarray](), dict[int, np.ndarray]()
        for step in steps:
            since = np.max([firsts, *(earliest[other] for other in order.before[step])], 0)
            earliest[step] = visits.next(order.steps[step], since)
        for step in reversed(steps):
            until = np.min([lasts, *(latest[other] for other in latest if step in order.before[other])], 0)
            latest[step] = visits.previous(order.steps[step], until)
        self._afters = list(order.stages)
        self._befores = [frozenset(steps) - done for done in self._afters]
        self._opens = np.array([np.max([firsts, *(earliest[step] for step in own)], 0) for own in self._afters])
        self._closes = np.array([np.min([lasts, *(latest[step] for step in own)], 0) for own in self._befores])
        # Each gap lies after one stage, and before all that another stage, which includes it, leaves to do.
        self._gaps = np.array(
            [(i, j) for i, a in enumerate(self._afters) for j, b in enumerate(self._afters) if a <= b]
        )
        sizes = np.array(list(map(len, self._afters)))
        self._slack = sizes[self._gaps[:, 1]] - sizes[self._gaps[:, 0]]  # the steps that it leaves unordered

    def _kept(self, step: Step) -> np.ndarray:
        """By gap."""
        return (self._visits.next(step, self._opens)[self._gaps[:, 0]] <= self._closes[self._gaps[:, 1]]).sum(1)

    def _is_apart(self, step: Step) -> np.ndarray:
        """By gap: whether another step would lie between this and each that shares an atom with it."""
        before, is_apart = self._order.before, np.ones(len(self._gaps), bool)
        for twin in (i for i, other in enumerate(self._order.steps) if not set(step).isdisjoint(other)):
            is_earlier = np.array([any(twin in before[other] for other in own) for own in self._afters])
            is_later = np.array([bool(before[twin] & own) for own in self._befores])
            is_apart &= is_earlier[self._gaps[:, 0]] | is_later[self._gaps[:, 1]]
        return is_apart

    def placements(self, step: Step, least: float, most: int) -> Sequence[Placement]:
        """Those that keep the `least` episodes and could not be tighter without losing one; the safest first.

        A tighter place costs a good teacher nothing that the episodes show, so it scores as well as the true one.
        Each of a step's alternatives must be needed there.
        """
        kept = self._kept(step)
        is_open = (kept >= max(least, 1)) & self._is_apart(step)
        for name in step if len(step) > 1 else ():
            is_open &= self._kept(tuple(other for other in step if other != name)) < kept
        found: list[Placement] = []
        for gap in sorted(np.flatnonzero(is_open), key=lambda gap: (-kept[gap], self._slack[gap])):
            after, before = self._afters[self._gaps[gap, 0]], self._befores[self._gaps[gap, 1]]
            if not any(after <= other.after and before <= other.before for other in found):
                found.append(Placement(after, before, int(kept[gap])))
            if len(found) == most:
                break
        return found
