"""Sorting recorded actions into a few clusters, so that continuous actions can be counted and named."""

from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.labelled.config import ActionClusterConfig

_CONFIG = ActionClusterConfig()


class ActionClusters(NamedTuple):
    """A clustering of actions.

    Attributes:
        examples: A recorded action from the middle of each cluster, of shape `(n_clusters, action_size)`.
        assignments: The cluster of each action, of shape `(n_actions,)`.
        is_exact: Whether each cluster holds only its example.
    """

    examples: np.ndarray
    assignments: np.ndarray
    is_exact: bool

    def names(self) -> tuple[str, ...]:
        """Name each cluster after its example, as in "action 2" or "actions near (0.5, -1)"."""
        prefix = "action" if self.is_exact else "actions near"
        digits = 9 if self.is_exact else 2
        names = []
        for example in self.examples:
            text = ", ".join(f"{number:.{digits}g}" for number in example)
            if len(example) > 1:
                text = f"({text})"
            names.append(f"{prefix} {text}")
        return tuple(names)


def cluster_actions(actions: np.ndarray, config: ActionClusterConfig = _CONFIG) -> ActionClusters:
    """Cluster actions of shape `(n_actions, action_size)`. If few are distinct, each is a cluster of its own."""
    n_clusters = config.scalar_clusters if actions.shape[1] == 1 else config.vector_clusters
    distinct, assignments = np.unique(actions, axis=0, return_inverse=True)
    is_continuous = (distinct % 1).any()
    max_exact = n_clusters if is_continuous else config.max_discrete_actions
    if len(distinct) <= max_exact:
        return ActionClusters(distinct, assignments.ravel(), is_exact=True)

    deviations = actions.std(axis=0)
    points = actions / np.where(deviations > 0, deviations, 1.0)
    centres = _k_means(points, n_clusters, config.iterations)
    # Each centre is replaced by the recorded action that is nearest to it, and these are sorted.
    examples = np.unique(_distances(points, centres).argmin(axis=0))
    examples = examples[np.lexsort(actions[examples].T[::-1])]
    assignments = _distances(points, points[examples]).argmin(axis=1)
    return ActionClusters(actions[examples], assignments, is_exact=False)


def _k_means(points: np.ndarray, n_clusters: int, iterations: int) -> np.ndarray:
    """Return the centres that k-means finds, without those of empty clusters.

    It starts from the mean and from points that lie far apart, since a shortest path uses the rare extreme actions.
    """
    centres = points.mean(axis=0, keepdims=True)
    while len(centres) < n_clusters:
        farthest = _distances(points, centres).min(axis=1).argmax()
        centres = np.vstack([centres, points[farthest]])
    for _ in range(iterations):
        nearest = _distances(points, centres).argmin(axis=1)
        centres = np.array([points[nearest == cluster].mean(axis=0) for cluster in np.unique(nearest)])
    return centres


def _distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the Euclidean distances, of shape `(n_points, n_centres)`."""
    return np.stack([np.linalg.norm(points - centre, axis=1) for centre in centres], axis=1)
