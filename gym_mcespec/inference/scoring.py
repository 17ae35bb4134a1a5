"""Scoring given specs, under the paper's model or the model with habits."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.engine import PaperEngine
from gym_mcespec.inference.habits.demonstrator import HabitDemonstrator
from gym_mcespec.inference.habits.pursuit import is_ongoing
from gym_mcespec.inference.habits.scorer import HabitsScorer, TaskMonitors, is_trivial
from gym_mcespec.inference.theta_fitting import fit_theta
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec


class Score(NamedTuple):
    """How well one spec explains the episodes, under any demonstrator model.

    Attributes:
        total: The score, which results report as `relative_log_likelihood`.
        theta: What satisfying the spec is worth to the fitted demonstrator.
        satisfaction_probability: A function that computes how often the fitted policy satisfies the spec.
        verdicts: Whether each episode satisfies the spec, shape (episodes,).
        step_scores: A function that computes what each action of each episode adds to the score.
        episode_scores: Each episode's part of the total, shape (episodes,).
        nodes: The size of the spec's decision diagrams, if the engine built any.
        demonstrator: The fitted demonstrator, under the model with habits.
        attention: The probability of attending to the task, at each step of each episode.
        standard_error: The standard error of the total, if it rests on a sample.
        haste: The inverse temperature on lost steps. It is None under the paper's model.
        is_rough: Whether the samples were too coarse to measure the error, which is then partly an allowance.
        evidence: Under the rivals model, the spec's own log likelihood ratio against no task, from the restarts alone.
            Under the others it is None, since the total is that ratio.
    """

    total: float
    theta: float
    satisfaction_probability: Callable[[], float]
    verdicts: np.ndarray
    step_scores: Callable[[], list[np.ndarray]]
    episode_scores: np.ndarray
    nodes: int | None = None
    demonstrator: HabitDemonstrator | None = None
    attention: Sequence[np.ndarray] = ()
    standard_error: float = 0.0
    haste: float | None = None
    is_rough: bool = False
    evidence: float | None = None


def score_paper(engine: PaperEngine, specs: Sequence[Spec]) -> list[Score]:
    """Fit theta for each spec under the paper's model, and score it."""
    prepared = engine.prepare(specs)
    traces = Traces(engine.problem.demos)
    verdicts = np.array([traces.verdicts(monitor_of(spec, traces.alphabet)) for spec in specs])
    fit = fit_theta(prepared.curves, verdicts.mean(axis=1), engine.problem)
    return [
        Score(
            total=float(fit.scores[i].sum()),
            theta=float(theta),
            satisfaction_probability=_constant(fit.satisfaction_probability[i]),
            verdicts=verdicts[i],
            step_scores=functools.partial(prepared.step_scores, i, theta),
            episode_scores=fit.scores[i],
            nodes=prepared.nodes[i] if prepared.nodes else None,
        )
        for i, theta in enumerate(fit.theta)
    ]


def score_habits(scorer: HabitsScorer, specs: Sequence[Spec]) -> list[Score]:
    """Fit a demonstrator with habits to each spec, and score it."""
    tasks = [scorer.task(spec) for spec in specs]
    if scorer.by_form:  # Each form of mission, such as "go to {target}", has a monitor of its own.
        scorer.refit_null_stops(tasks)
    scores = []
    for spec, task in zip(specs, tasks):
        score = _score_task(scorer, task)
        scores.append(_charge_violations(scorer, spec, score))
    return scores


def rescore_habits(
    coarse: HabitsScorer, fine: HabitsScorer, episodes: Sequence[int], spec: Spec, score: Score
) -> Score:
    """Score a spec again, with the Q-values of some episodes taken from a finer sample.

    Only the score is replaced. Findings read the coarse sample, so they keep the demonstrator that suits it.
    """
    task = coarse.task(spec)
    q_values = coarse.q_values(task)
    resampled_steps = coarse.engine.steps.indices_of(episodes)
    q_values[resampled_steps] = fine.q_values(fine.task(spec))
    refitted = _score_task(coarse, task, q_values)
    refitted = _charge_violations(coarse, spec, refitted)
    return score._replace(
        total=refitted.total, episode_scores=refitted.episode_scores, step_scores=refitted.step_scores
    )


def _score_task(scorer: HabitsScorer, task: TaskMonitors, q_values: np.ndarray | None = None) -> Score:
    fit = scorer.fit(task, q_values)
    verdicts = fit.stops.verdicts[0]
    explanation = scorer.explain_steps(fit.costs, fit.demonstrator)
    step_scores = scorer.by_episode(explanation.scores)
    # The episodes share what the parameters and the stops cost.
    shared_score = (fit.score - explanation.scores.sum()) / len(step_scores)
    episode_scores = np.array([scores.sum() for scores in step_scores]) + shared_score

    if is_trivial(task):
        theta = 0.0
        satisfaction_probability = _constant(verdicts.mean())
    else:
        theta = fit.demonstrator.theta
        satisfaction_probability = functools.partial(scorer.satisfaction_probability, task, fit.demonstrator)
    return Score(
        total=fit.score,
        theta=theta,
        satisfaction_probability=satisfaction_probability,
        verdicts=verdicts,
        step_scores=step_scores.copy,
        episode_scores=episode_scores,
        demonstrator=fit.demonstrator,
        attention=scorer.by_episode(explanation.attention),
        haste=fit.demonstrator.beta_time if theta else 0.0,
    )


def _charge_violations(scorer: HabitsScorer, spec: Spec, score: Score) -> Score:
    """Charge an ongoing task for the episodes that violate it.

    The steps show only what the demonstrator pursues, and not whether it keeps the task up.
    """
    if not is_ongoing(spec):
        return score
    traces = Traces(scorer.engine.problem.demos)
    verdicts = traces.verdicts(monitor_of(spec, traces.alphabet))
    n_episodes = len(verdicts)
    cost = scorer.exception_cost(n_episodes - verdicts.sum(), n_episodes)
    return score._replace(
        total=score.total - cost,
        episode_scores=score.episode_scores - cost / n_episodes,
        verdicts=verdicts,
        satisfaction_probability=_constant(verdicts.mean()),
    )


def _constant(value: float) -> Callable[[], float]:
    """Return a function, which can be pickled, that gives a value that is already known."""
    return functools.partial(float, value)
