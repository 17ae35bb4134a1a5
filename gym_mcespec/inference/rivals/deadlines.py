"""Finding deadlines. A demonstrator who has time to spare, and yet always arrives at about the same step, has one."""

import numpy as np

from gym_mcespec.inference.rivals.judging import NEVER
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.logic.formula import Bounds, Formula, join
from gym_mcespec.logic.spec import Spec, clauses_of, from_formula

_NORMAL_IQR = 1.349  # the interquartile range of a normal distribution, in standard deviations


def with_deadline(scorer: RivalScorer, spec: Spec) -> Spec | None:
    """Bound the spec's goal by the episodes' arrivals. Return None unless it has just one goal and they bunch."""
    clauses = clauses_of(spec)
    goals = [clause for clause in clauses if clause.op != "G"]
    if len(goals) != 1:
        return None
    (goal,) = goals
    if goal.op != "F" or not goal.args[0].is_propositional():
        return None
    evidence, times = _evidence_of_bunching(scorer, spec)
    if evidence <= 0:
        return None

    arrivals = times[times != NEVER]
    # The next episode may well arrive later than any so far.
    deadline = int(2 * arrivals.max() - np.median(arrivals))
    bounded_goal = Formula("F[]", goal.args, bounds=Bounds(0, deadline, True))
    return from_formula(join("&", [bounded_goal if clause is goal else clause for clause in clauses]))


def deadline_evidence(scorer: RivalScorer, spec: Spec) -> float:
    """Return what the arrival times add to the score of a spec, if they bunch just before its deadline."""
    config = scorer.config.deadline
    deadlines = [clause.bounds.high for clause in clauses_of(spec) if clause.op == "F[]" and clause.bounds]
    if not deadlines:
        return 0.0
    evidence, times = _evidence_of_bunching(scorer, spec)
    if np.median(times) < (1 - 3 * config.max_spread) * max(deadlines):
        return 0.0
    return float(np.clip(evidence, 0.0, config.max_evidence))


def _evidence_of_bunching(scorer: RivalScorer, spec: Spec) -> tuple[float, np.ndarray]:
    """Return the log likelihood ratio of two models of the episodes' arrival times, and those times.

    Both are log-normal: about one step for all episodes, or about a multiple of each episode's quickest shortcut.
    """
    config = scorer.config.deadline
    judgement = scorer.judge_specs([spec])
    times = judgement.success[0, : scorer.n_episodes]
    slack = scorer.temptations.slack(judgement)
    has_time_to_spare = slack >= scorer.config.slack_ratio
    if has_time_to_spare.mean() < config.compared_share:
        return 0.0, times
    time_spread = _log_spread(times[has_time_to_spare])
    if time_spread > config.max_spread:
        return 0.0, times
    slack_spread = _log_spread(slack[has_time_to_spare])
    ratio = max(slack_spread, config.min_spread) / max(time_spread, config.min_spread)
    return float((has_time_to_spare.sum() - 1) * np.log(ratio)), times


def _log_spread(values: np.ndarray) -> float:
    """Estimate the standard deviation of the logarithms by their quartiles, since some episodes are early by luck."""
    lower, upper = np.quantile(np.log(values), [0.25, 0.75])
    return float(upper - lower) / _NORMAL_IQR
