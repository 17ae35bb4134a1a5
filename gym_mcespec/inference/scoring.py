"""Scoring given specs, under either teacher."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.engine import PaperEngine
from gym_mcespec.inference.fitting import fit
from gym_mcespec.inference.teacher.fitting import Teacher
from gym_mcespec.inference.teacher.pursuit import goes_on
from gym_mcespec.inference.teacher.scorer import Scorer, Task, is_trivial, rarity
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec


class Score(NamedTuple):
    """One spec, fitted to the episodes."""

    total: float
    theta: float
    chance: Callable[[], float]  # that the fitted policy satisfies the spec
    verdicts: np.ndarray
    step_scores: Callable[[], list[np.ndarray]]  # what each action of each episode adds
    gains: np.ndarray  # the total, by episode
    nodes: int | None = None
    teacher: Teacher | None = None  # the fitted model with habits
    attention: Sequence[np.ndarray] = ()  # the chance of attending to the task, at each step of each episode
    standard_error: float = 0.0  # of a sampled total
    haste: float | None = None  # what a wasted step costs; None under the paper's model
    is_rough: bool = False  # the samples were too coarse to measure that error, so it is partly an allowance


def score_paper(engine: PaperEngine, specs: Sequence[Spec]) -> list[Score]:
    prepared, traces = engine.prepare(specs), Traces(engine.problem.demos)
    verdicts = np.array([traces.verdicts(monitor_of(spec, traces.alphabet)) for spec in specs])
    fitted = fit(prepared.curves, verdicts.mean(1), engine.problem)
    return [
        Score(
            float(fitted.scores[i].sum()),
            float(theta),
            functools.partial(float, fitted.chance[i]),
            verdicts[i],
            functools.partial(prepared.step_scores, i, theta),
            fitted.scores[i],
            prepared.nodes[i] if prepared.nodes else None,
        )
        for i, theta in enumerate(fitted.theta)
    ]


def score_habits(scorer: Scorer, specs: Sequence[Spec]) -> list[Score]:
    tasks = list(map(scorer.task, specs))
    if scorer.by_form:
        scorer.credit_stops(tasks)
    return [_with_lapses(scorer, spec, _score_task(scorer, task)) for spec, task in zip(specs, tasks)]


def _with_lapses(scorer: Scorer, spec: Spec, score: Score) -> Score:
    """The steps show what a task that goes on pursues. Whether the episodes keep it up must be judged apart."""
    if not goes_on(spec):
        return score
    traces = Traces(scorer.engine.problem.demos)
    verdicts = traces.verdicts(monitor_of(spec, traces.alphabet))
    cost = rarity(len(verdicts) - verdicts.sum(), len(verdicts)) - rarity(0, len(verdicts))
    chance = functools.partial(float, verdicts.mean())
    return score._replace(
        total=score.total - cost, gains=score.gains - cost / len(verdicts), verdicts=verdicts, chance=chance
    )


def _score_task(scorer: Scorer, task: Task, values: np.ndarray | None = None) -> Score:
    _, total, _, teacher, costs, reading = scorer.fit(task, values)
    account, verdicts = scorer.account(costs, teacher), reading.verdicts[0]
    steps = scorer.by_episode(account.gains)
    # The episodes share what the parameters and the stops cost.
    gains = np.array([own.sum() for own in steps]) + (total - account.gains.sum()) / len(steps)
    theta, chance = teacher.theta, functools.partial(scorer.success_chance, task, teacher)
    if is_trivial(task):
        theta, chance = 0.0, functools.partial(float, verdicts.mean())
    attention = scorer.by_episode(account.attention)
    haste = teacher.haste if theta else 0.0
    return Score(total, theta, chance, verdicts, steps.copy, gains, teacher=teacher, attention=attention, haste=haste)


def rescore_habits(coarse: Scorer, fine: Scorer, episodes: Sequence[int], spec: Spec, score: Score) -> Score:
    """With some episodes' values from a finer sample, and a teacher fitted to those.

    Only the score is taken over. Findings read the coarse sample, so they keep the teacher that suits it.
    """
    values = coarse.values(task := coarse.task(spec))
    values[coarse.engine.steps.of(episodes)] = fine.values(fine.task(spec))
    refitted = _with_lapses(coarse, spec, _score_task(coarse, task, values))
    return score._replace(total=refitted.total, gains=refitted.gains, step_scores=refitted.step_scores)
