"""Standard errors for sampled scores, by scoring again on ever finer samples of the world."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.inference.engine import SearchEngine
from gym_mcespec.inference.sampling import LEVELS
from gym_mcespec.inference.scoring import Score
from gym_mcespec.results.ranking import Entry

_SETTLED = 3.0  # standard errors between the leader and each other spec
_PRECISE = 0.5  # nats of standard error, below which the leader's score needs no finer sample
# Work is counted in nodes of one forward pass, about ten nanoseconds each.
_CHEAP = 150_000_000  # past this a finer sample is only drawn to settle the order
_MOST_WORK = 2_000_000_000
_GROWTH = 4  # of the work, about, from one level to the next
_PER_STATE, _PER_CLIMB = 500, 40  # what exploring a state costs, and a node in a fit under chance


class Rescored(NamedTuple):
    scores: list[Score]
    work: int


class Refined(NamedTuple):
    entries: list[Entry]
    is_settled: bool


def cost_of(engine: SearchEngine, n_specs: int) -> int:
    return _PER_STATE * engine.weight + n_specs * engine.work * (1 if engine.has_closed_form else _PER_CLIMB)


def standard_error(changes: np.ndarray) -> float:
    """From each episode's change since the coarser sample: their scatter, and their drift, which may go on."""
    return math.hypot(changes.sum(), np.linalg.norm(changes))


def _in_doubt(entries: Sequence[Entry], changes: np.ndarray) -> list[int]:
    """The leader, and the specs that it is not surely ahead of.

    The specs share their samples, so a difference is often far surer than either score.
    """
    best = max(range(len(entries)), key=lambda i: entries[i].joint)
    gaps = [entries[best].joint - entry.joint + 1e-9 for entry in entries]
    return [best, *(i for i, gap in enumerate(gaps) if gap < _SETTLED * standard_error(changes[best] - changes[i]))]


def _moved(entry: Entry, by: np.ndarray) -> Entry:
    score = entry.score
    return entry._replace(score=score._replace(total=score.total + by.sum(), gains=score.by_episode() + by))


def refine(entries: Sequence[Entry], rescore: Callable[[list[Entry], int], Rescored]) -> Refined:
    """A spec that is surely behind moves with the leader from then on, and keeps its error.

    If not even one finer sample can be had, the errors are infinite.
    """
    entries = [entry._replace(score=entry.score._replace(standard_error=math.inf)) for entry in entries]
    due = sorted(range(len(entries)), key=lambda i: -entries[i].joint)
    earlier = np.zeros(len(entries))  # the errors by the change before the last
    for level in range(1, len(LEVELS)):
        try:
            before = np.array([entries[i].score.by_episode() for i in due])
            scores, work = rescore([entries[i] for i in due], level)
            changes = np.array([score.by_episode() for score in scores]) - before
        except (OutOfTime, TooLargeError):
            break
        for i in set(range(len(entries))) - set(due):
            entries[i] = _moved(entries[i], changes[0]) if entries[i].score.theta else entries[i]
        for i, score, own in zip(due, scores, changes):
            # Two samples may agree by luck, so an error falls only after two small changes.
            latest = standard_error(own)
            error, earlier[i] = max(latest, earlier[i]), latest
            entries[i] = entries[i]._replace(score=score._replace(standard_error=float(error)))
        due = [due[i] for i in _in_doubt([entries[i] for i in due], changes)]
        wants_second = level == 1 and _GROWTH * work <= _CHEAP
        is_precise = entries[due[0]].score.standard_error < _PRECISE and not wants_second
        if (len(due) == 1 and (is_precise or work > _CHEAP)) or _GROWTH * work > _MOST_WORK:
            break
    return Refined(entries, len(due) == 1 and math.isfinite(entries[due[0]].score.standard_error))
