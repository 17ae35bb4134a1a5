"""Signposts: features that tell a learner which moves lead towards each kind of thing on a map.

A small network cannot learn to find its way from the whole of a map that changes with every episode. All kinds are
treated alike, so the features give nothing of the task away.
"""

import itertools

import numpy as np

from gym_mcespec.worlds.tile_maps import MOVES


class Signposts:
    """The features of every cell of one map. Cells are numbered row by row.

    A route is the shortest path to the nearest thing of a kind. There is one for each kind.

    Args:
        successors: The cell to which each move leads, of shape `(n_moves, n_cells)`.
        things: Whether a thing of each kind lies in each cell, of shape `(n_kinds, n_cells)`.
        detours: Whether there is also a route to each kind that avoids each other kind.
        max_distance: The distance that is shown as 1. Longer ones are clipped.
    """

    def __init__(self, successors: np.ndarray, things: np.ndarray, detours: bool, max_distance: int) -> None:
        self._successors = successors
        self._things_by_cell = things.T
        self._n_kinds = len(things)
        self._max_distance = max_distance

        targets = things
        avoided = np.zeros_like(things)
        if detours:
            target_kinds, avoided_kinds = np.array(list(itertools.permutations(range(self._n_kinds), 2))).T
            targets = np.vstack([targets, things[target_kinds]])
            avoided = np.vstack([avoided, things[avoided_kinds]])
        self._distances = _route_lengths(successors, targets.T.copy(), avoided.T.copy())

    @staticmethod
    def size(n_kinds: int, detours: bool) -> int:
        """Return the number of features of a cell."""
        n_routes = n_kinds * n_kinds if detours else n_kinds
        return len(MOVES) * (1 + n_kinds + n_routes) + n_kinds

    def at(self, cell: int) -> np.ndarray:
        """Return which moves are blocked, which step onto each kind and which follow each route; then the distances."""
        next_cells = self._successors[:, cell]
        distances = self._distances[cell]
        is_blocked = next_cells == cell
        steps_onto = self._things_by_cell[next_cells].T
        follows_route = (self._distances[next_cells] < distances).T
        scaled_distances = np.minimum(distances[: self._n_kinds] / self._max_distance, 1)
        features = [is_blocked, steps_onto.ravel(), follows_route.ravel(), scaled_distances]
        return np.concatenate(features, dtype=np.float32)


def _route_lengths(successors: np.ndarray, targets: np.ndarray, avoided: np.ndarray) -> np.ndarray:
    """Count the steps from each cell to a target, never standing on an avoided cell, by breadth-first search.

    Returns:
        The distances. Like `targets` and `avoided`, they have the shape `(n_cells, n_routes)`.
    """
    distances = np.full(targets.shape, np.inf, np.float32)
    frontier = targets
    unvisited = ~targets & ~avoided
    n_steps = 0
    while frontier.any():
        distances[frontier] = n_steps
        frontier = frontier[successors].any(axis=0) & unvisited
        unvisited &= ~frontier
        n_steps += 1
    return distances
