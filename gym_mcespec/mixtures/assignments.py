"""The likelihood of a mixture, summed over the ways to assign the episodes to its tasks.

The episodes either come in any order, or in runs of one task, as they do where logs were joined. Every function takes
the episodes' log likelihoods under several mixtures of one size, in an array of shape (mixtures, groups, episodes).
"""

import math
from typing import NamedTuple

import numpy as np

from gym_mcespec.mixtures.config import MixtureConfig

_log_gamma = np.vectorize(math.lgamma, otypes=[float])


class Assignments(NamedTuple):
    """The evidence for some mixtures, and the posterior over their assignments.

    Attributes:
        log_likelihoods: The marginal log likelihood of each mixture, of shape (mixtures,).
        log_responsibilities: The log probability of each group for each episode, shaped like the scores.
    """

    log_likelihoods: np.ndarray
    log_responsibilities: np.ndarray


def sum_over_assignments(scores: np.ndarray, config: MixtureConfig) -> Assignments:
    """Average over both orders of the episodes, by their prior."""
    orders = (_in_any_order(scores, config.share_iterations), _in_runs(scores))
    log_priors = np.log([1 - config.runs_probability, config.runs_probability])
    log_joints = np.array([order.log_likelihoods for order in orders]) + log_priors[:, None]
    log_likelihoods = np.logaddexp.reduce(log_joints)
    log_weights = (log_joints - log_likelihoods)[..., None, None]
    by_order = np.array([order.log_responsibilities for order in orders])
    return Assignments(log_likelihoods, np.logaddexp.reduce(log_weights + by_order))


def _in_any_order(scores: np.ndarray, n_iterations: int) -> Assignments:
    """Fit the groups' shares by EM, which gives a lower bound on the likelihood under a uniform prior on them."""
    _, n_groups, n_episodes = scores.shape
    counts = np.ones(scores.shape[:2])
    for _ in range(n_iterations):
        log_responsibilities = _normalised(scores + np.log1p(counts)[..., None])
        responsibilities = np.exp(log_responsibilities)
        counts = responsibilities.sum(axis=2)

    expected_scores = (responsibilities * (scores - log_responsibilities)).sum(axis=(1, 2))
    log_assignment = _log_gamma(1 + counts).sum(axis=1) + math.lgamma(n_groups) - math.lgamma(n_groups + n_episodes)
    return Assignments(expected_scores + log_assignment, log_responsibilities)


def _in_runs(scores: np.ndarray) -> Assignments:
    """Run the forward-backward algorithm on a Markov chain of tasks that expects one run of each."""
    n_mixtures, n_groups, n_episodes = scores.shape
    switch = 1 / n_episodes  # to any one other task
    transitions = np.full((n_groups, n_groups), switch)
    np.fill_diagonal(transitions, 1 - (n_groups - 1) * switch)
    peaks = scores.max(axis=1)
    likelihoods = np.exp(scores - peaks[:, None])

    log_likelihoods = peaks.sum(axis=1)
    from_earlier = np.full(scores.shape, 1 / n_groups)
    from_later = np.ones(scores.shape)
    predicted = np.full((n_mixtures, n_groups), 1 / n_groups)
    for episode in range(n_episodes):
        from_earlier[..., episode] = predicted
        joint = predicted * likelihoods[..., episode]
        total = joint.sum(axis=1, keepdims=True)
        log_likelihoods += np.log(total[:, 0])
        predicted = (joint / total) @ transitions
    for episode in range(n_episodes - 1, 0, -1):
        message = (from_later[..., episode] * likelihoods[..., episode]) @ transitions
        from_later[..., episode - 1] = message / message.sum(axis=1, keepdims=True)
    return Assignments(log_likelihoods, _normalised(scores + np.log(from_earlier * from_later)))


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    return log_weights - np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
