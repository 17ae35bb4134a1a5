"""Scores that survive fitting a learned model again and resampling the episodes.

Posteriors are averaged over such tries, as in Huggins and Miller's BayesBag. So a clause that owes its lead to one
fit of the model, or to a few episodes, has that much less support.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.inference.learned.scorer import LearnedScorer
from gym_mcespec.inference.teacher.scorer import is_trivial
from gym_mcespec.results.ranking import Entry

_REFITS, _RESAMPLES = 3, 12  # the latter for each model
_SETTLED = 0.95  # of the tries, in which the same spec leads


def _totals(entry: Entry, first: LearnedScorer, refit: LearnedScorer, weights: np.ndarray) -> np.ndarray:
    """For each row of weights. The teacher is at a peak, so it need not be fitted again."""
    task, score = first.task(entry.found.spec), entry.score
    if is_trivial(task) or score.teacher is None:
        return np.zeros(len(weights))
    totals = np.full(len(weights), score.total - first.by_outcomes(task))
    if first.weight:
        gains = [own.sum() for own in first.by_episode(first.account(refit.costs(task), score.teacher).gains)]
        totals += first.weight * (weights @ gains - sum(own.sum() for own in score.step_scores()))
    return totals + [refit.by_outcomes(task, own) for own in weights]


def bag(entries: Sequence[Entry], scorer: LearnedScorer, log_prior_of_true: float) -> tuple[list[Entry], bool]:
    """Also whether the leader is settled. Each score becomes the one that gives its averaged posterior."""
    count, tries = len(scorer.engine.problem.demos), []
    try:
        for number in range(_REFITS + 1):
            refit = LearnedScorer(scorer.engine.refitted(number)) if number else scorer
            weights = count * scorer.engine.generator(number).dirichlet(np.ones(count), _RESAMPLES)
            tries.append(np.array([_totals(entry, scorer, refit, weights) for entry in entries]))
    except OutOfTime:
        pass
    except KeyboardInterrupt:
        scorer.engine.problem.deadline.interrupt()
    if not tries:
        return [entry._replace(score=entry.score._replace(standard_error=math.inf)) for entry in entries], False
    totals, priors = np.hstack(tries), np.array([entry.found.log_prior for entry in entries])
    joints = priors[:, None] + totals
    rivals = (
        [joints]
        if any(entry.found.spec.n_states == 1 for entry in entries)
        else [joints, 0 * joints[:1] + log_prior_of_true]
    )
    evidence = logsumexp(np.vstack(rivals), 0)
    averaged = logsumexp(totals - evidence, 1) - logsumexp(-evidence)
    scores = [
        entry.score._replace(total=float(total), standard_error=float(own.std()))
        for entry, total, own in zip(entries, averaged, totals)
    ]
    is_settled = len(tries) > 1 and np.bincount(joints.argmax(0)).max() >= _SETTLED * joints.shape[1]
    return [entry._replace(score=score) for entry, score in zip(entries, scores)], bool(is_settled)
