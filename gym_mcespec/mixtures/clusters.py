"""Grouping episodes by where they end. Without labels, that suggests groups before any atom tells them apart."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.mixtures.config import MixtureConfig


def cluster_endings(demos: Sequence[Trajectory], config: MixtureConfig) -> list[tuple[int, ...]]:
    """Cluster the last observations by Ward's method, and return the indices of each cluster's episodes.

    The merging stops where its cost rises the most, unless that leaves a cluster too small. There may be no clusters.
    """
    from scipy.cluster import hierarchy  # imported late, since it is slow to load

    paths = [demo.require_observed().features for demo in demos]
    deviations = np.concatenate(paths).std(axis=0)
    endings = np.array([path[-1] for path in paths]) / np.where(deviations > 0, deviations, 1.0)
    if endings.size == 0 or not np.isfinite(endings).all():
        return []
    mergers = hierarchy.linkage(endings, "ward")
    last_costs = mergers[::-1, 2][: config.max_groups]
    for n_clusters in (np.argsort(np.diff(last_costs)) + 2).tolist():
        labels = hierarchy.fcluster(mergers, n_clusters, "maxclust")
        clusters = [tuple(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels)]
        if len(clusters) > 1 and min(map(len, clusters)) >= config.min_episodes:
            return clusters
    return []
