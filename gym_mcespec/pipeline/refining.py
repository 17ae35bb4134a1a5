"""Standard errors for sampled scores, by scoring again on ever finer samples of the world."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.demos.verdicts import spec_for
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.engine import SearchEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.sampling import LEVELS
from gym_mcespec.inference.scoring import Score, rescore_habits, score_paper
from gym_mcespec.inference.teacher.scorer import Scorer
from gym_mcespec.results.ranking import Entry

_SETTLED = 3.0  # standard errors between the leader and each other spec
_PRECISE = 0.5  # nats of standard error, below which the leader's score needs no finer sample
# Work is counted in nodes of one forward pass, about ten nanoseconds each.
_CHEAP = 150_000_000  # past this a finer sample is only drawn to settle the order
_MOST_WORK, _MOST_WITH_HABITS = 2_000_000_000, 600_000_000  # in proportion to what the rest takes
_GROWTH = 4  # of the work, about, from one level to the next
_PER_STATE, _PER_CLIMB = 500, 40  # what exploring a state costs, and a node in a fit under chance
_MOST_RESAMPLED = 150_000  # states of the coarse sample; with habits, layouts with so many stand for the rest


class Rescored(NamedTuple):
    scores: list[Score]
    work: int
    share: float  # of the episodes, whose layouts were sampled again


def _rescore(entries: Sequence[Entry], problem: Problem, engines: EngineChoice, scorer: Scorer | None) -> Rescored:
    """Findings still use the coarse sample, so that the finer one can be let go."""
    engine: SearchEngine
    if scorer is None:
        with engines.for_search(problem) as engine:
            pairs, share = zip(score_paper(engine, [entry.found.spec for entry in entries]), entries), 1.0
            scores = [new._replace(step_scores=old.step_scores) for new, (_, old) in pairs]
    else:
        groups = problem.groups[:: -(-scorer.engine.weight // _MOST_RESAMPLED)]
        episodes = sorted(number for group in groups for number in group.numbers)
        some = Problem([problem.demos[i] for i in episodes], problem.settings, problem.deadline, problem.progress)
        with engines.for_habits(some, problem) as engine:
            fine, share = Scorer(engine, scorer.by_form), len(episodes) / len(problem.demos)
            scores = [rescore_habits(scorer, fine, episodes, found.spec, score) for found, score in entries]
    passes = _PER_CLIMB if engine.has_chance and not scorer else 1
    return Rescored(scores, _PER_STATE * engine.weight + len(entries) * engine.work * passes, share)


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
    return entry._replace(score=score._replace(total=score.total + by.sum(), gains=score.gains + by))


def refine(
    entries: Sequence[Entry], problem: Problem, engines: EngineChoice, scorer: Scorer | None
) -> tuple[list[Entry], bool]:
    """Also whether the leader is surely ahead. If not even one finer sample can be had, the errors are infinite.

    The paper's teacher has no scorer. Its specs cost more, so one that is surely behind moves with the leader from
    then on, and keeps its error.
    """
    entries = [entry._replace(score=entry.score._replace(standard_error=math.inf)) for entry in entries]
    due = doubted = sorted(range(len(entries)), key=lambda i: -entries[i].joint)
    earlier = np.zeros(len(entries))  # the errors by the change before the last
    first = 2 if scorer else 1  # with habits, the coarsest sample is already much like the next
    for level in range(first, len(LEVELS)):
        atoms = {name for i in due for demo in problem.demos for name in spec_for(entries[i].found.spec, demo).atoms}
        try:
            scores, work, share = _rescore([entries[i] for i in due], problem, engines.finer(level, atoms), scorer)
        except (OutOfTime, TooLargeError):
            break
        changes = np.array([score.gains - entries[i].score.gains for i, score in zip(due, scores)])
        for i in set(range(len(entries))) - set(due):
            entries[i] = _moved(entries[i], changes[0]) if entries[i].score.theta else entries[i]
        for i, score, own in zip(due, scores, changes):
            # Two samples may agree by luck, so an error falls only after two small changes.
            latest = standard_error(own / share)
            error, earlier[i] = max(latest, earlier[i]), latest
            entries[i] = entries[i]._replace(score=score._replace(standard_error=float(error)))
        doubted = [due[i] for i in _in_doubt([entries[i] for i in due], changes / share)]
        due = due if scorer else doubted
        wants_second = level == first and _GROWTH * work <= _CHEAP
        is_precise = entries[doubted[0]].score.standard_error < _PRECISE and not wants_second
        is_done = len(doubted) == 1 and (is_precise or work > _CHEAP)
        if is_done or _GROWTH * work > (_MOST_WITH_HABITS if scorer else _MOST_WORK):
            break
    return entries, len(doubted) == 1 and math.isfinite(entries[doubted[0]].score.standard_error)
