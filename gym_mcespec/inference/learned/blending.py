"""Writing a point as a blend of nearby nodes, compiled.

Weights by distance alone would move the point a little, and a best way would ride on those errors.
"""

import numpy as np

from gym_mcespec.base.compiling import njit

_ROUNDS = 12
_TIGHT = 0.1  # what the nodes' scatter counts for, against missing the point
_LEAST = 0.02


@njit(nogil=True)
def blend(points: np.ndarray, nodes: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Weights for each point's `near` nodes, the nearest first, by the pairwise Frank-Wolfe method. Most are 0."""
    (count, size), weights = near.shape, np.zeros(near.shape)
    offsets, miss, slopes = np.empty((size, points.shape[1])), np.empty(points.shape[1]), np.empty(size)
    scatter = np.empty(size)
    for i in range(count):
        scatter[:] = 0.0
        for j in range(size):
            for d in range(len(miss)):
                offsets[j, d] = nodes[near[i, j], d] - points[i, d]
                scatter[j] += _TIGHT / 2 * offsets[j, d] ** 2
        own = weights[i]
        own[0] = 1.0
        for d in range(len(miss)):
            miss[d] = offsets[0, d]
        for _ in range(_ROUNDS):
            best, worst = 0, -1
            for j in range(size):
                slopes[j] = scatter[j]
                for d in range(len(miss)):
                    slopes[j] += miss[d] * offsets[j, d]
                best = j if slopes[j] < slopes[best] else best
                worst = j if own[j] > 0 and (worst < 0 or slopes[j] > slopes[worst]) else worst
            length = 1e-12
            for d in range(len(miss)):
                length += (offsets[best, d] - offsets[worst, d]) ** 2
            moved = min(own[worst], (slopes[worst] - slopes[best]) / length)
            own[best] += moved
            own[worst] -= moved
            for d in range(len(miss)):
                miss[d] += moved * (offsets[best, d] - offsets[worst, d])
        total = 0.0
        for j in range(size):
            own[j] *= own[j] >= _LEAST
            total += own[j]
        for j in range(size):
            own[j] /= total
    return weights
