"""The sums over assignments, against enumerating them all."""

import itertools
import math

import numpy as np
import pytest

from gym_mcespec.mixtures.assignments import sum_over_assignments
from gym_mcespec.mixtures.config import MixtureConfig

N_GROUPS, N_EPISODES = 3, 6
ASSIGNMENTS = np.array(list(itertools.product(range(N_GROUPS), repeat=N_EPISODES)))


def prior_in_runs(assignment):
    n_switches = np.count_nonzero(np.diff(assignment))
    stay = 1 - (N_GROUPS - 1) / N_EPISODES
    return (1 / N_EPISODES) ** n_switches * stay ** (N_EPISODES - 1 - n_switches) / N_GROUPS


def prior_in_any_order(assignment):
    """Pólya's urn."""
    return math.prod(
        (1 + list(assignment[:index]).count(group)) / (N_GROUPS + index) for index, group in enumerate(assignment)
    )


def joints(scores, prior):
    priors = np.array([prior(assignment.tolist()) for assignment in ASSIGNMENTS])
    assert priors.sum() == pytest.approx(1)
    return priors * np.exp(scores[ASSIGNMENTS, np.arange(N_EPISODES)].sum(axis=1))


def test_runs_are_summed_exactly():
    scores = np.random.default_rng(0).normal(0, 2, (N_GROUPS, N_EPISODES))
    found = sum_over_assignments(scores[None], MixtureConfig(runs_probability=1 - 1e-12))
    expected = joints(scores, prior_in_runs)
    assert found.log_likelihoods[0] == pytest.approx(math.log(expected.sum()))
    marginals = [expected @ (group == ASSIGNMENTS) / expected.sum() for group in range(N_GROUPS)]
    np.testing.assert_allclose(np.exp(found.log_responsibilities[0]), marginals, atol=1e-6)


@pytest.mark.parametrize(("spread", "max_gap"), [(1, 2.0), (30, 0.3)])
def test_any_order_is_bounded_from_below_and_tightly_if_the_groups_are_clear(spread, max_gap):
    scores = np.random.default_rng(1).normal(0, spread, (N_GROUPS, N_EPISODES))
    found = sum_over_assignments(scores[None], MixtureConfig(runs_probability=1e-12))
    gap = math.log(joints(scores, prior_in_any_order).sum()) - found.log_likelihoods[0]
    assert -1e-6 < gap < max_gap
