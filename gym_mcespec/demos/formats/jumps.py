"""Finding resets among the steps of an env without a model: they change the observation as no step does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_JUMP = 1.5  # times the largest change within episodes
_STEPS_PER_WEIGHT = 10  # that a linear rule is fitted to, at least
_MOST_WEIGHTS = 200
_ROUNDING = 1e-6


class Steps(NamedTuple):
    """Each by [step, number]."""

    before: np.ndarray
    actions: np.ndarray
    after: np.ndarray


def count_jumps(usual: Steps, doubted: Sequence[Steps], beyond_rule: bool) -> list[int]:
    """How many of each lot of doubted steps are jumps. A reset in a slow env shows only `beyond_rule`: in what is
    left of each change after a linear rule, fitted to the usual steps, has explained what it can.
    """

    def causes(steps: Steps) -> np.ndarray:
        return np.column_stack([steps.before, steps.actions, np.ones(len(steps.before))])

    count, weights = causes(usual).shape
    is_fitted = beyond_rule and weights <= min(_MOST_WEIGHTS, count / _STEPS_PER_WEIGHT)
    is_fitted = is_fitted and all(np.isfinite(part).all() for part in usual)
    rule = np.linalg.lstsq(causes(usual), usual.after - usual.before)[0] if is_fitted else None

    def changes(steps: Steps) -> np.ndarray:
        return np.abs(steps.after - steps.before - (0 if rule is None else causes(steps) @ rule))

    most = _JUMP * changes(usual).max(axis=0) + _ROUNDING * np.abs(usual.before).max(axis=0) + _ROUNDING
    return [int((changes(steps) > most).any(axis=1).sum()) for steps in doubted]
