"""Finding resets among the steps of an env without a model: they change the observation as no step does."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.demos.formats.chains import EpisodePair, as_rows, list_under
from gym_mcespec.demos.formats.records import Record

_JUMP_FACTOR = 1.5  # a jump is this many times the largest change within episodes
_ROUNDING = 1e-6  # logs often hold single-precision numbers
# A linear model is fitted only if it is small and has plenty of data.
_MIN_STEPS_PER_WEIGHT = 10
_MAX_WEIGHTS = 200


class JumpCounts(NamedTuple):
    """How many of the steps at the boundaries between episodes are jumps.

    Attributes:
        into_start: Among the steps that lead to an episode's first observation. Same-step autoreset resets there.
        out_of_start: Among the steps that leave it. Next-step autoreset resets there.
    """

    into_start: int
    out_of_start: int


class _Transitions(NamedTuple):
    """Some steps, as arrays of shape (steps, numbers)."""

    observations: np.ndarray
    actions: np.ndarray
    next_observations: np.ndarray


def count_jumps(pairs: Sequence[EpisodePair]) -> JumpCounts:
    """Count the jumps around the start of each pair's later episode.

    A reset in a slow env is no larger than a step. So if few boundaries show a jump, they are also tried on the
    residuals of a linear model of the steps within episodes.
    """
    counts = _count_jumps(pairs, use_residuals=False)
    if 4 * max(counts) <= len(pairs):
        residual_counts = _count_jumps(pairs, use_residuals=True)
        if max(residual_counts) > max(counts):
            return residual_counts
    return counts


def _count_jumps(pairs: Sequence[EpisodePair], use_residuals: bool) -> JumpCounts:
    try:
        earlier = [_transitions(pair.earlier, list_under(pair.later, "observations")[:1]) for pair in pairs]
        later = [_transitions(pair.later, ()) for pair in pairs]
        into_start = _join(earlier, slice(-1, None))
        out_of_start = _join(later, slice(1))
        # No reset comes before the log's very first step, so that shows what a first step can do.
        opening = _join(earlier[:1], slice(min(1, len(earlier[0].observations) - 1)))
        inner = _join([opening, _join(earlier, slice(1, -1))], slice(None))

        weights = _fit_linear_model(inner) if use_residuals else None
        largest_change = _changes(inner, weights).max(axis=0)
        threshold = _JUMP_FACTOR * largest_change + _ROUNDING * np.abs(inner.observations).max(axis=0) + _ROUNDING
        jumps_into = (_changes(into_start, weights) > threshold).any(axis=1)
        jumps_out = (_changes(out_of_start, weights) > threshold).any(axis=1)
    except (ValueError, TypeError, KeyError, RecursionError):
        # The episodes are too short to tell, or they are malformed and will be refused later.
        return JumpCounts(0, 0)
    return JumpCounts(int(jumps_into.sum()), int(jumps_out.sum()))


def _transitions(record: Record, following: Sequence[Any]) -> _Transitions:
    """Return an episode's steps. If it lacks its last observation, the one in `following` stands in."""
    observations = as_rows([*record["observations"], *following][: len(record["actions"]) + 1])
    actions = as_rows(record["actions"][: len(observations) - 1])
    return _Transitions(observations[:-1], actions, observations[1:])


def _join(episodes: Sequence[_Transitions], steps: slice) -> _Transitions:
    """Join the chosen steps of each episode."""
    fields = []
    for arrays in zip(*episodes):
        fields.append(np.concatenate([array[steps] for array in arrays if len(array)]))
    return _Transitions(*fields)


def _regressors(steps: _Transitions) -> np.ndarray:
    return np.column_stack([steps.observations, steps.actions, np.ones(len(steps.observations))])


def _fit_linear_model(steps: _Transitions) -> np.ndarray | None:
    """Regress the change of the observation on the observation and the action, if the data allow it."""
    regressors = _regressors(steps)
    n_steps, n_weights = regressors.shape
    if n_weights > min(_MAX_WEIGHTS, n_steps / _MIN_STEPS_PER_WEIGHT):
        return None
    if not all(np.isfinite(array).all() for array in steps):
        return None
    return np.linalg.lstsq(regressors, steps.next_observations - steps.observations)[0]


def _changes(steps: _Transitions, weights: np.ndarray | None) -> np.ndarray:
    """Return the size of each change, less what the linear model with these weights predicts."""
    changes = steps.next_observations - steps.observations
    if weights is not None:
        changes = changes - _regressors(steps) @ weights
    return np.abs(changes)
