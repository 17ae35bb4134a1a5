"""Deadlines. A player who has time to spare, and yet always arrives at about the same step, seems to have one."""

import numpy as np

from gym_mcespec.inference.rivals.judging import NEVER
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.logic.formula import Bounds, Formula, join
from gym_mcespec.logic.spec import Spec, clauses_of, from_formula

_COMPARED_SHARE = 0.75  # of the episodes, that must succeed and have a much quicker shortcut
_LEAST_SPREAD = 0.02  # of a log time
_QUARTILES_APART = 1.349  # standard deviations of a normal distribution
_MOST_SPREAD = 0.1  # likewise: arrivals that scatter more do not bunch


def _spread(values: np.ndarray) -> float:
    """Estimate the standard deviation of the logs by their quartiles, since some episodes arrive early by luck."""
    low, high = np.quantile(np.log(values), [0.25, 0.75])
    return float(high - low) / _QUARTILES_APART


def _bunching(scorer: RivalScorer, spec: Spec) -> tuple[float, np.ndarray]:
    """Return the log likelihood ratio of two accounts of the arrival times, and those times.

    Both are log-normal: about one step for all episodes, or about a multiple of each episode's quickest shortcut.
    """
    judgement = scorer.judge_specs([spec])
    slack = scorer.temptations.slack(judgement)
    times = judgement.success[0, : scorer.n_episodes]
    compared = slack >= scorer.config.slack_ratio
    if compared.mean() < _COMPARED_SHARE or (spread := _spread(times[compared])) > _MOST_SPREAD:
        return 0.0, times
    ratio = max(_spread(slack[compared]), _LEAST_SPREAD) / max(spread, _LEAST_SPREAD)
    return float((compared.sum() - 1) * np.log(ratio)), times


def with_deadline(scorer: RivalScorer, spec: Spec) -> Spec | None:
    """Bound the spec's one goal by the episodes' arrivals, if it has just one and they bunch."""
    goals = [clause for clause in clauses_of(spec) if clause.op != "G"]
    if len(goals) != 1 or goals[0].op != "F" or not goals[0].args[0].is_propositional():
        return None
    evidence, times = _bunching(scorer, spec)
    if evidence <= 0:
        return None
    times = times[times != NEVER]
    # The next episode may well arrive later than any so far.
    bounded = Formula("F[]", goals[0].args, bounds=Bounds(0, int(2 * times.max() - np.median(times)), True))
    return from_formula(join("&", [bounded if clause is goals[0] else clause for clause in clauses_of(spec)]))


def deadline_evidence(scorer: RivalScorer, spec: Spec) -> float:
    """Return what the arrival times add to the score of a spec with a deadline that they bunch before."""
    bounds = [clause.bounds for clause in clauses_of(spec) if clause.op == "F[]" and clause.bounds]
    if not bounds:
        return 0.0
    evidence, times = _bunching(scorer, spec)
    is_near = np.median(times) >= (1 - 3 * _MOST_SPREAD) * max(own.high for own in bounds)
    return float(np.clip(evidence, 0.0, scorer.config.most_deadline_evidence)) if is_near else 0.0
