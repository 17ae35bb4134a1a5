"""Fitting theta, for many specs at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.problem import CHANCE, CHANCE_SLOPE, CURVATURE, SCORE, SLOPE, Problem

# From the indices of some specs and thetas[spec, i] to results by [spec, i, episode].
Curves = Callable[[np.ndarray, np.ndarray], np.ndarray]
_FLAT = 1e-9  # scores this close are equal
_ROUNDING = 1e-13
_ITERATIONS = 80


class Fit(NamedTuple):
    theta: np.ndarray
    scores: np.ndarray  # [spec, episode]
    chance: np.ndarray


def theta_grid(cap: float) -> np.ndarray:
    """0, 1, 2, 3, 4, 6, 8, 12, 16 ... and the cap."""
    points = [base * 2.0**power for power in range(20) for base in (2, 3)]
    return np.array([0.0, 1.0, *(point for point in points if point < cap), cap])


def fit(curves: Curves, shares: np.ndarray, problem: Problem) -> Fit:
    """`shares` holds the share of the episodes that satisfy each spec."""
    settings, everyone = problem.settings, np.arange(len(shares))
    if settings.theta is not None:
        theta = np.full(len(shares), float(settings.theta))
    elif settings.competency is not None:
        theta = _match(curves, np.full(len(shares), settings.competency), problem.theta_cap)
    elif settings.fit == "match":
        theta = _match(curves, shares, problem.theta_cap)
    else:
        theta = _maximise(curves, len(shares), problem.theta_cap)
    results = curves(everyone, theta[:, None].copy())[:, 0]
    scores = np.where(theta[:, None] == 0, 0.0, results[..., SCORE])
    return Fit(theta, scores, results[..., CHANCE].mean(1).clip(0, 1))


def _match(curves: Curves, targets: np.ndarray, cap: float) -> np.ndarray:
    count = len(targets)
    lowest, highest = curves(np.arange(count), np.tile([0.0, cap], (count, 1)))[..., CHANCE].mean(2).T
    theta = np.where(lowest >= targets - _ROUNDING * targets, 0.0, cap)
    which = np.flatnonzero((theta > 0) & (highest > targets) & (targets < 1))

    def shortfall(rows: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # In log odds the curve is nearly a line, so Newton's method lands in a few steps.
        results = curves(which[rows], at[:, None].copy())[:, 0].mean(1)
        chance, target = results[:, CHANCE].clip(1e-300, 1 - 1e-16), targets[which[rows]]
        gap = np.log(target / (1 - target)) - np.log(chance / (1 - chance))
        return gap, -results[:, CHANCE_SLOPE] / (chance * (1 - chance))

    theta[which] = _root(shortfall, np.zeros(len(which)), np.full(len(which), cap), np.full(len(which), 5.0))
    return theta


def _maximise(curves: Curves, count: int, cap: float) -> np.ndarray:
    """With chance the score need not be concave, so every peak between points of a grid is climbed."""
    grid = theta_grid(cap)
    results = curves(np.arange(count), np.tile(grid, (count, 1))).sum(2)
    scores, slopes = results[..., SCORE], results[..., SLOPE]
    best, theta = scores.max(1), grid[scores.argmax(1)]
    which, cell = np.nonzero((slopes[:, :-1] > _FLAT) & (slopes[:, 1:] <= 0))

    def slope(rows: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        summed = curves(which[rows], at[:, None].copy())[:, 0].sum(1)
        return summed[:, SLOPE], summed[:, CURVATURE]

    if len(which):
        peaks = _root(slope, grid[cell], grid[cell + 1], (grid[cell] + grid[cell + 1]) / 2)
        heights = curves(which, peaks[:, None].copy())[:, 0, :, SCORE].sum(1)
        for spec, peak, height in zip(which, peaks, heights):
            if height >= best[spec]:
                best[spec], theta[spec] = height, peak
    # A score that only levels off has its supremum at the cap, wherever rounding puts the top.
    return np.where(best <= _FLAT, 0.0, np.where(scores[:, -1] >= best - _FLAT, cap, theta))


def _root(
    function: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    low: np.ndarray,
    high: np.ndarray,
    at: np.ndarray,
) -> np.ndarray:
    """Where functions that are positive at `low` and not at `high` cross zero: Newton, kept in the bracket."""
    rows = np.arange(len(at))
    for _ in range(_ITERATIONS):
        if not len(rows):
            break
        value, derivative = function(rows, at[rows])
        low[rows], high[rows] = (np.where(value > 0, at[rows], low[rows]), np.where(value > 0, high[rows], at[rows]))
        with np.errstate(all="ignore"):
            newton = at[rows] - value / derivative
        inside = (derivative < 0) & (low[rows] <= newton) & (newton <= high[rows])
        following = np.where(inside, newton, (low[rows] + high[rows]) / 2)
        # A Newton step this short leaves an error of about its square.
        settled = np.abs(following - at[rows]) < np.where(inside, 1e-6, 1e-11)
        at[rows], rows = following, rows[~settled]
    return at
