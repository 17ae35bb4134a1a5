"""What a learner sees of a map: the ways from its cell to each kind of thing. All kinds are treated alike."""

import numpy as np

from gym_mcespec.worlds.tile_maps import MOVES


def _distances(ahead: np.ndarray, targets: np.ndarray, shut: np.ndarray) -> np.ndarray:
    """The steps from each cell to a target, never standing on a shut cell. Each column is a walk of its own."""
    distances = np.full(targets.shape, np.inf, np.float32)
    frontier, unseen, steps = targets, ~targets & ~shut, 0
    while frontier.any():
        distances[frontier] = steps
        frontier = frontier[ahead].any(0) & unseen
        unseen, steps = unseen & ~frontier, steps + 1
    return distances


class Signposts:
    """`ahead[move, cell]` is where a move leads, and `things[kind, cell]` whether a thing of that kind lies there.

    With `detours` there is also a way to each kind round each other kind. Distances are shown as shares of `far`.
    """

    def __init__(self, ahead: np.ndarray, things: np.ndarray, detours: bool, far: int) -> None:
        self._ahead, self._things, self._far = ahead, things.T, far
        kinds = range(len(things))
        targets, shut = things, np.zeros_like(things)
        if detours:
            pairs = np.array([(kind, other) for kind in kinds for other in kinds if other != kind])
            targets, shut = np.vstack([targets, things[pairs[:, 0]]]), np.vstack([shut, things[pairs[:, 1]]])
        self._distances = _distances(ahead, targets.T.copy(), shut.T.copy())

    @staticmethod
    def size(kinds: int, detours: bool) -> int:
        ways = kinds * kinds if detours else kinds
        return len(MOVES) * (1 + kinds + ways) + kinds

    def at(self, cell: int) -> np.ndarray:
        """Which moves are blocked, which step onto each kind, and which begin each way; then each kind's distance."""
        ahead, here = self._ahead[:, cell], self._distances[cell]
        nearer = self._distances[ahead] < here
        distances = np.minimum(here[: self._things.shape[1]] / self._far, 1)
        return np.concatenate([ahead == cell, self._things[ahead].T.ravel(), nearer.T.ravel(), distances], dtype="f4")
