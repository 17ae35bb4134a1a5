"""Standard errors for sampled scores, by scoring again on ever finer samples of the world."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.inference.sampling import LEVELS
from gym_mcespec.inference.scoring import Score
from gym_mcespec.results.ranking import Entry

_SETTLED = 3.0  # standard errors between the leader and each other spec
_PRECISE = 0.5  # nats of standard error, below which the leader's score needs no finer sample
_CHEAP = 20_000_000  # work; past this a finer sample is only drawn to settle the order
_GROWTH = 4  # of the work, about, from one level to the next
_MOST_WORK = 400_000_000


class Rescored(NamedTuple):
    scores: list[Score]
    work: int


class Refined(NamedTuple):
    entries: list[Entry]
    is_settled: bool


def standard_error(changes: np.ndarray) -> float:
    """From each episode's change since the coarser sample: their scatter, and their drift, which may go on."""
    return math.hypot(changes.sum(), np.linalg.norm(changes))


def _is_settled(entries: Sequence[Entry], changes: np.ndarray) -> bool:
    """The specs share their samples, so a difference is often far surer than either score."""
    best = max(range(len(entries)), key=lambda i: entries[i].joint)
    return all(
        entries[best].joint - entry.joint >= _SETTLED * standard_error(changes[best] - own) - 1e-9
        for entry, own in zip(entries, changes)
    )


def refine(entries: Sequence[Entry], rescore: Callable[[int], Rescored]) -> Refined:
    """If not even one finer sample can be had, the errors are infinite."""
    refined = Refined([entry._replace(score=entry.score._replace(standard_error=math.inf)) for entry in entries], False)
    for level in range(1, len(LEVELS)):
        try:
            before = np.array([entry.score.by_episode() for entry in refined.entries])
            scores, work = rescore(level)
            changes = np.array([score.by_episode() for score in scores]) - before
        except (OutOfTime, TooLargeError):
            break
        entries = [
            entry._replace(score=score._replace(standard_error=standard_error(own)))
            for entry, score, own in zip(entries, scores, changes)
        ]
        refined = Refined(entries, _is_settled(entries, changes))
        is_precise = max(entries, key=lambda entry: entry.joint).score.standard_error < _PRECISE
        if (refined.is_settled and (is_precise or work > _CHEAP)) or _GROWTH * work > _MOST_WORK:
            break
    return refined
