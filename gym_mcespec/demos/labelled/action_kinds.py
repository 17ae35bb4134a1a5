"""Sorting the recorded actions into the few kinds among which the teacher chooses."""

from typing import NamedTuple

import numpy as np

_MOST_WHOLE = 32  # distinct actions of whole numbers, which are then each a kind
_KINDS_IN_ONE_DIMENSION, _KINDS = 5, 9
_ROUNDS = 20


class ActionKinds(NamedTuple):
    examples: np.ndarray  # [kind, number]: a recorded action from the middle of each
    of_step: np.ndarray
    is_exact: bool  # whether each kind has only that action

    def names(self) -> list[str]:
        texts = [", ".join(f"{number:.{9 if self.is_exact else 2}g}" for number in row) for row in self.examples]
        texts = [f"({text})" if self.examples.shape[1] > 1 else text for text in texts]
        return [f"action {text}" if self.is_exact else f"actions near {text}" for text in texts]


def _distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.stack([np.linalg.norm(points - centre, axis=1) for centre in centres], 1)


def action_kinds(actions: np.ndarray) -> ActionKinds:
    """By k-means, begun from actions that lie far apart, since the rare extremes are what a shortest way uses."""
    distinct, which = np.unique(actions, axis=0, return_inverse=True)
    count = _KINDS_IN_ONE_DIMENSION if actions.shape[1] == 1 else _KINDS
    if len(distinct) <= (count if (distinct % 1).any() else _MOST_WHOLE):
        return ActionKinds(distinct, which.ravel(), True)
    points = actions / np.where((spread := actions.std(0)) > 0, spread, 1.0)
    centres = points.mean(0, keepdims=True)
    while len(centres) < count:
        centres = np.vstack([centres, points[_distances(points, centres).min(1).argmax()]])
    for _ in range(_ROUNDS):
        nearest = _distances(points, centres).argmin(1)
        centres = np.array([points[nearest == kind].mean(0) for kind in np.unique(nearest)])
    middles = np.unique(_distances(points, centres).argmin(0))
    middles = middles[np.lexsort(actions[middles].T[::-1])]
    return ActionKinds(actions[middles], _distances(points, points[middles]).argmin(1), False)
