"""Standard errors for sampled scores, by scoring again on ever finer samples of the world."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.demos.verdicts import spec_for
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.config import RefinementConfig
from gym_mcespec.inference.engine import SearchEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.sampling import LEVELS
from gym_mcespec.inference.scoring import Score
from gym_mcespec.results.ranking import Entry

_SETTLED = 3.0  # standard errors between the leader and each other spec
_PRECISE = 0.5  # nats of standard error, below which a score needs no finer sample
# Work is counted in nodes of one forward pass, about ten nanoseconds each.
_CHEAP = 150_000_000  # past this a finer sample is only drawn to settle the order
_GROWTH = 4  # of the work, about, from one level to the next
_PER_STATE = 500  # what exploring a state costs
# Before this level, two samples often hide the same short cut, so that no change shows the bias. The error then
# includes a share of the score.
_TELLING_LEVEL = 3
_LEAST = 0.01  # nats


class Rescored(NamedTuple):
    scores: list[Score]
    work: int
    share: float  # of the episodes, whose layouts were sampled again


def work_of(engine: SearchEngine, passes: int) -> int:
    """Count the work of exploring a sample and of so many passes over it."""
    return _PER_STATE * engine.weight + passes * engine.work


def _spread(changes: np.ndarray) -> float:
    """Of the episodes' changes between two samples: their scatter, and their drift, which may go on."""
    return math.hypot(changes.sum(), np.linalg.norm(changes))


def standard_error(history: np.ndarray, share: float, hidden: float) -> float:
    """Of a score or a difference of scores, from its parts by sample and episode.

    Only a `share` of the episodes were sampled again, and the samples may all hide a `hidden` share of the score.
    """
    # Two samples may agree by luck, so an error falls only after two small changes.
    latest = max(map(_spread, np.diff(history[-3:], axis=0))) / share
    unrefined = _spread(history[-1] - history[0]) * (1 - share) / share
    return math.hypot(max(latest, unrefined), hidden * np.abs(history[-1]).sum())


def _is_ahead(entries: Sequence[Entry], history: np.ndarray, share: float, hidden: float) -> bool:
    """Whether the leader surely leads. The specs share their samples, so a difference is often surer than a score."""
    best = max(range(len(entries)), key=lambda i: entries[i].joint)
    return all(
        entries[best].joint - entry.joint + 1e-9 >= _SETTLED * standard_error(history[best] - own, share, hidden)
        for entry, own in zip(entries, history)
    )


def _with_error(entry: Entry, error: float, is_rough: bool) -> Entry:
    is_constant = entry.found.spec.n_states == 1 and not entry.score.total and error < math.inf
    error = 0.0 if is_constant else max(error, _LEAST)
    return entry._replace(score=entry.score._replace(standard_error=error, is_rough=is_rough))


def refine(
    entries: Sequence[Entry],
    problem: Problem,
    engines: EngineChoice,
    rescore: Callable[[Sequence[Entry], EngineChoice], Rescored],
    config: RefinementConfig,
) -> tuple[list[Entry], bool]:
    """Also whether the leader is surely ahead. If not even one finer sample can be had, the errors are infinite."""
    entries, is_settled = [_with_error(entry, math.inf, True) for entry in entries], False
    atoms = {name for entry in entries for demo in problem.demos for name in spec_for(entry.found.spec, demo).atoms}
    gains = [[entry.score.gains for entry in entries]]
    for level in range(config.first_level, len(LEVELS)):
        try:
            scores, work, share = rescore(entries, engines.finer(level, atoms))
        except (OutOfTime, TooLargeError):
            break
        except KeyboardInterrupt:
            problem.deadline.interrupt()
            break
        gains.append([score.gains for score in scores])
        history = np.swapaxes(gains, 0, 1)  # by spec, sample and episode
        if is_rough := level < _TELLING_LEVEL:
            hidden = config.coarse_bias
        else:  # episodes that were not sampled again keep all that the coarsest sample hides
            hidden = config.fine_bias + (1 - share) * config.coarse_bias
        errors = [standard_error(own, share, hidden) for own in history]
        entries = [
            _with_error(Entry(old.found, new), error, is_rough) for old, new, error in zip(entries, scores, errors)
        ]
        is_settled = _is_ahead(entries, history, share, hidden)
        is_precise = not is_rough and max(errors) < _PRECISE
        is_done = is_settled and (is_precise or work > _CHEAP)
        if is_done or _GROWTH * work > config.most_work:
            break
    return entries, is_settled
