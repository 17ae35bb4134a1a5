"""Fitting theta, the one parameter of the paper's model, for many specs at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.curves import (
    SATISFACTION,
    SATISFACTION_SLOPE,
    SCORE,
    SCORE_CURVATURE,
    SCORE_SLOPE,
    Curves,
)
from gym_mcespec.inference.problem import Problem

# These set only the precision of the root finding.
_SCORE_TOLERANCE = 1e-9  # Scores that differ by less are equal, and smaller slopes are flat.
_PROBABILITY_TOLERANCE = 1e-13  # relative
_NEWTON_TOLERANCE = 1e-6  # A Newton step this short leaves an error of about its square.
_BISECTION_TOLERANCE = 1e-11
_MAX_ITERATIONS = 80
_FIRST_GUESS = 5.0  # of the theta that matches a satisfaction probability

# Takes the indices of some functions and a point for each. Returns their values and derivatives there.
_Functions = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class ThetaFit(NamedTuple):
    """The fit of several specs.

    Attributes:
        theta: The fitted theta, shape (specs,).
        scores: Each episode's score at that theta, shape (specs, episodes).
        satisfaction_probability: The mean over the episodes at that theta, shape (specs,).
    """

    theta: np.ndarray
    scores: np.ndarray
    satisfaction_probability: np.ndarray


def fit_theta(curves: Curves, satisfied_shares: np.ndarray, problem: Problem) -> ThetaFit:
    """Choose each spec's theta as the problem's settings say, given the share of the episodes that satisfy each."""
    settings = problem.settings
    n_specs = len(satisfied_shares)
    if settings.theta is not None:
        theta = np.full(n_specs, float(settings.theta))
    elif settings.competency is not None:
        theta = _match_satisfaction(curves, np.full(n_specs, settings.competency), problem.theta_cap)
    elif settings.fit == "match":
        theta = _match_satisfaction(curves, satisfied_shares, problem.theta_cap)
    else:
        theta = _maximise_likelihood(curves, n_specs, problem.theta_cap)

    results = _evaluate(curves, np.arange(n_specs), theta)
    scores = np.where(theta[:, None] == 0, 0.0, results[..., SCORE])  # At theta 0, any other score is rounding error.
    return ThetaFit(theta, scores, results[..., SATISFACTION].mean(axis=1).clip(0, 1))


def _evaluate(curves: Curves, specs: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """Evaluate each spec at one theta. The result has shape (specs, episodes, N_CURVES)."""
    return curves(specs, thetas[:, None].copy())[:, 0]  # The copy is contiguous, as the kernels expect.


def _match_satisfaction(curves: Curves, targets: np.ndarray, cap: float) -> np.ndarray:
    """Find the thetas at which the satisfaction probabilities equal their targets, which is the paper's own fit."""
    n_specs = len(targets)
    at_bounds = curves(np.arange(n_specs), np.tile([0.0, cap], (n_specs, 1)))
    lowest, highest = at_bounds[..., SATISFACTION].mean(axis=2).T
    theta = np.where(lowest >= targets - _PROBABILITY_TOLERANCE * targets, 0.0, cap)
    specs = np.flatnonzero((theta > 0) & (highest > targets) & (targets < 1))

    def log_odds_gap(rows: np.ndarray, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # In log odds the curve is nearly a line, so Newton's method needs only a few steps.
        means = _evaluate(curves, specs[rows], thetas).mean(axis=1)
        probability = means[:, SATISFACTION].clip(1e-300, 1 - 1e-16)
        target = targets[specs[rows]]
        gap = np.log(target / (1 - target)) - np.log(probability / (1 - probability))
        return gap, -means[:, SATISFACTION_SLOPE] / (probability * (1 - probability))

    theta[specs] = _find_roots(
        log_odds_gap, low=np.zeros(len(specs)), high=np.full(len(specs), cap), x=np.full(len(specs), _FIRST_GUESS)
    )
    return theta


def _theta_grid(cap: float) -> np.ndarray:
    """Return 0, 1, 2, 3, 4, 6, 8, 12, 16 and so on, and finally the cap."""
    points = [base * 2.0**power for power in range(20) for base in (2, 3)]
    below_cap = [point for point in points if point < cap]
    return np.array([0.0, 1.0, *below_cap, cap])


def _maximise_likelihood(curves: Curves, n_specs: int, cap: float) -> np.ndarray:
    """Find the thetas that maximise the scores.

    In a stochastic world a score need not be concave in theta, so every maximum between two points of a grid is tried.
    """
    grid = _theta_grid(cap)
    totals = curves(np.arange(n_specs), np.tile(grid, (n_specs, 1))).sum(axis=2)
    scores = totals[..., SCORE]  # (specs, grid)
    slopes = totals[..., SCORE_SLOPE]
    best_scores = scores.max(axis=1)
    theta = grid[scores.argmax(axis=1)]
    specs, intervals = np.nonzero((slopes[:, :-1] > _SCORE_TOLERANCE) & (slopes[:, 1:] <= 0))

    def slope(rows: np.ndarray, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        summed = _evaluate(curves, specs[rows], thetas).sum(axis=1)
        return summed[:, SCORE_SLOPE], summed[:, SCORE_CURVATURE]

    if len(specs):
        low = grid[intervals]
        high = grid[intervals + 1]
        local_thetas = _find_roots(slope, low, high, x=(low + high) / 2)
        local_scores = _evaluate(curves, specs, local_thetas)[..., SCORE].sum(axis=1)
        for spec, local_theta, local_score in zip(specs, local_thetas, local_scores):
            if local_score >= best_scores[spec]:
                best_scores[spec] = local_score
                theta[spec] = local_theta

    # A score that only levels off has its supremum at the cap, wherever rounding puts the maximum.
    theta[scores[:, -1] >= best_scores - _SCORE_TOLERANCE] = cap
    theta[best_scores <= _SCORE_TOLERANCE] = 0.0
    return theta


def _find_roots(functions: _Functions, low: np.ndarray, high: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Find a root of each of several functions that are positive at `low` and not at `high`, starting from `x`.

    This is Newton's method, with bisection wherever a step would leave the bracket. All three arrays are overwritten.
    """
    rows = np.arange(len(x))  # the functions that have not converged
    for _ in range(_MAX_ITERATIONS):
        if not len(rows):
            break
        value, derivative = functions(rows, x[rows])
        low[rows] = np.where(value > 0, x[rows], low[rows])
        high[rows] = np.where(value > 0, high[rows], x[rows])
        with np.errstate(all="ignore"):
            newton_x = x[rows] - value / derivative
        use_newton = (derivative < 0) & (low[rows] <= newton_x) & (newton_x <= high[rows])
        new_x = np.where(use_newton, newton_x, (low[rows] + high[rows]) / 2)
        tolerance = np.where(use_newton, _NEWTON_TOLERANCE, _BISECTION_TOLERANCE)
        has_converged = np.abs(new_x - x[rows]) < tolerance
        x[rows] = new_x
        rows = rows[~has_converged]
    return x
