"""Theta, haste and the unrelated share from success times alone, compiled.

Without chance, an episode that succeeds at T gains u(T) - log Z over the habit, where
Z = 1 + sum over t of P(first success at t) (e^u(t) - 1). With chance the same formula treats luck as
the teacher's doing. That is not the causal likelihood, but it ranks candidates well and quickly.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.teacher.model import (
    LEAST_HASTE,
    LEAST_UNRELATED,
    MOST_HASTE,
    MOST_UNRELATED,
    RELATED_PRIOR,
    Curves,
)

# The fit climbs from the best of these hastes, each with a few worths of a typical success.
_HASTES = (LEAST_HASTE, 0.03, 0.15, 0.6, 2.0, 6.0)
_WORTHS = (0.5, 3.0, 15.0, 60.0)
_MOVES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1))
_FIRST_STEP, _MOST_TRIES, _GAIN = 0.5, 600, 1e-6
_CERTAIN = 50.0  # nats, beyond which an episode is surely about the task, or surely not
_NEWTON_STEPS = 30
# Chances below this may have lost mass to underflow.
TRUSTED = 1e-260


class Fits(NamedTuple):
    """By monitor. The gain includes the prior of the unrelated share."""

    gain: np.ndarray
    theta: np.ndarray
    haste: np.ndarray
    unrelated: np.ndarray


@njit(nogil=True)
def _log_normaliser(chances: np.ndarray, first: int, theta: float, haste: float) -> float:
    """log Z, given the first time with any chance of success."""
    last = min(len(chances) - 1.0, theta / haste)
    if first > last:
        return 0.0
    discounted, total, discount, ratio = 0.0, 0.0, 1.0, np.exp(-haste)
    for time in range(first, int(last) + 1):
        total += chances[time]
        if discount > TRUSTED:
            discounted += chances[time] * discount
            discount *= ratio
    paid = theta - haste * first + np.log(discounted)
    return paid if total >= 1.0 or paid > _CERTAIN else np.log(1.0 - total + np.exp(paid))


@njit(nogil=True)
def _mixture(gains: np.ndarray, ratios: np.ndarray) -> tuple[float, float]:
    """The best total over the unrelated share, and that share. The total is concave in it."""
    for episode in range(len(gains)):
        ratios[episode] = np.exp(min(max(gains[episode], -_CERTAIN), _CERTAIN))
    share, low, high = LEAST_UNRELATED, LEAST_UNRELATED, MOST_UNRELATED
    for attempt in range(_NEWTON_STEPS):
        slope, curvature = -RELATED_PRIOR / (1 - share), RELATED_PRIOR / (1 - share) ** 2
        for ratio in ratios:
            term = (1 - ratio) / (share + (1 - share) * ratio)
            slope, curvature = slope + term, curvature + term * term
        if slope * slope < _GAIN * curvature or (attempt == 0 and slope <= 0):
            break
        low, high = (share, high) if slope > 0 else (low, share)
        newton = share + slope / curvature
        share = newton if attempt > 0 and low < newton < high else (low + high) / 2
    total = RELATED_PRIOR * np.log1p(-share)
    for episode in range(len(gains)):
        total += np.log(share + (1 - share) * ratios[episode]) + max(0.0, gains[episode] - _CERTAIN)
    return total, share


@njit(nogil=True)
def _fit_one(curves: Curves, index: int, cap: float, precision: float) -> tuple[float, float, float, float]:
    """A compass search over log haste and the worth of a typical success, which are nearly independent."""
    chances, layouts = curves.first_success[index], curves.layouts
    times, prospects = curves.times[index], curves.prospects[index]
    firsts = np.full(len(chances), chances.shape[1])
    for layout in range(len(chances)):
        for time in range(chances.shape[1] - 1, -1, -1):
            if chances[layout, time] > 0:
                firsts[layout] = time
    typical, successes = 0.0, 0
    for episode in range(len(times)):
        if prospects[episode] > 0:
            typical, successes = typical + times[episode], successes + 1
    if successes == 0:
        return 0.0, 0.0, 0.0, 0.0
    typical /= successes
    normalisers, gains, ratios = np.empty(len(chances)), np.empty(len(times)), np.empty(len(times))
    best, best_x, best_y = (-np.inf, 0.0, 0.0, 0.0), 0.0, 0.0
    n_grid, step, move, failures = len(_HASTES) * len(_WORTHS), _FIRST_STEP, 0, 0
    for attempt in range(_MOST_TRIES):
        if attempt < n_grid:
            x, y = np.log(_HASTES[attempt // len(_WORTHS)]), np.arcsinh(_WORTHS[attempt % len(_WORTHS)])
        else:
            x, y = best_x + step * _MOVES[move][0], best_y + step * _MOVES[move][1]
        x = min(max(x, np.log(LEAST_HASTE)), np.log(MOST_HASTE))
        haste = np.exp(x)
        theta = min(max(np.sinh(y) + haste * typical, 0.0), cap)
        for layout in range(len(chances)):
            normalisers[layout] = _log_normaliser(chances[layout], firsts[layout], theta, haste)
        for episode in range(len(times)):
            worth, prospect = max(0.0, theta - haste * times[episode]), prospects[episode]
            if prospect < 1:
                worth = np.logaddexp(np.log1p(-prospect), np.log(prospect) + worth) if prospect > 0 else 0.0
            gains[episode] = worth - normalisers[layouts[episode]]
        total, share = _mixture(gains, ratios)
        if total > best[0] + _GAIN:
            best, best_x, best_y, failures = (total, theta, haste, share), x, y, 0
        elif attempt >= n_grid:
            move, failures = (move + 1) % len(_MOVES), failures + 1
            if failures == len(_MOVES):
                step, failures = step / 3, 0
                if step < precision:
                    break
    return best


@njit(nogil=True)
def fit_curves(curves: Curves, cap: float, precision: float) -> Fits:
    """The best teacher for each monitor. `precision` is relative, for theta and haste."""
    fits = np.empty((4, len(curves.times)))
    for index in range(len(curves.times)):
        fits[0, index], fits[1, index], fits[2, index], fits[3, index] = _fit_one(curves, index, cap, precision)
    return Fits(fits[0], fits[1], fits[2], fits[3])


def outcome(curves: Curves, index: int, theta: float, haste: float, unrelated: float) -> tuple[float, np.ndarray]:
    """The fitted policy's chance of success, averaged over the episodes; and each episode's gain."""
    chances, prospects = curves.first_success[index], curves.prospects[index]
    worths = np.maximum(0.0, theta - haste * np.arange(chances.shape[1]))
    with np.errstate(divide="ignore"):
        hit = np.logaddexp.reduce(np.log(chances) + worths, axis=1)[curves.layouts]
        normalisers = np.logaddexp(hit, np.log(np.maximum(0.0, 1 - chances.sum(1)))[curves.layouts])
        earned = np.logaddexp(np.log(prospects) + worths[curves.times[index]], np.log1p(-prospects))
        gains = np.logaddexp(np.log(unrelated), np.log1p(-unrelated) + earned - normalisers)
    return float(np.exp(hit - normalisers).mean()), gains


def is_trusted(curves: Curves, index: int) -> bool:
    """False if an episode succeeded where the chance of doing so is too small for floating point."""
    by_then = curves.first_success[index].cumsum(1)[curves.layouts, curves.times[index]]
    return bool((by_then[curves.prospects[index] > 0] > TRUSTED).all())
