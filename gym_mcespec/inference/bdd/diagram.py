"""A decision diagram in flat arrays, and the soft backup over its nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.problem import CHANCE, CHANCE_SLOPE, CURVATURE, N_RESULTS, SCORE, SLOPE

# The three leaves.
VIOLATED, SATISFIED, INVALID = range(3)
_LEAF_LEVEL = 1 << 30


@njit(nogil=True)
def _back_up(levels: np.ndarray, children: np.ndarray, bits: int, action_bits: int, theta: float) -> np.ndarray:
    """For each node: its value, two derivatives by theta, and the share of its step's coin codes that are valid.

    A decision takes the log of the mean of its two exponentials, not of their sum. That charges ln 2 for
    every decision bit, tested or skipped alike, on whatever edge.
    """
    values = np.zeros((len(levels), 4))
    values[SATISFIED, 0], values[SATISFIED, 1] = theta, 1.0
    for node in range(INVALID + 1, len(levels)):
        low, high = children[node, 0], children[node, 1]
        step, decides = levels[node] // bits, levels[node] % bits < action_bits
        spread = 0.0
        if not decides:
            # The share is counted within a step only: the next step's coins are drawn afresh.
            weight_low = values[low, 3] if levels[low] // bits == step else (0.0 if low == INVALID else 1.0)
            weight_high = values[high, 3] if levels[high] // bits == step else (0.0 if high == INVALID else 1.0)
            values[node, 3] = (weight_low + weight_high) / 2
            share = weight_high / (weight_low + weight_high)
            values[node, 0] = values[low, 0] + share * (values[high, 0] - values[low, 0])
        elif low == INVALID or high == INVALID:
            share = 1.0 if low == INVALID else 0.0
            values[node, 0] = values[high if low == INVALID else low, 0] - np.log(2.0)
        else:
            gap = values[high, 0] - values[low, 0]
            odds = np.exp(-abs(gap))
            values[node, 0] = max(values[low, 0], values[high, 0]) + np.log((1 + odds) / 2)
            share = (1.0 if gap > 0 else odds) / (1 + odds)
            spread = odds / (1 + odds) ** 2 * (values[high, 1] - values[low, 1]) ** 2
        values[node, 1] = (1 - share) * values[low, 1] + share * values[high, 1]
        values[node, 2] = (1 - share) * values[low, 2] + share * values[high, 2] + spread
    return values


class Diagram:
    """The nodes under some roots, children first, with complemented edges resolved.

    Level l is bit l % `bits` of its step, whose first `action_bits` are decisions and the rest coins.
    """

    def __init__(
        self, roots: Sequence[Any], leaves: Sequence[Any], first_level: int, bits: int, action_bits: int
    ) -> None:
        self._bits, self._action_bits = max(bits, 1), action_bits
        index = {int(leaf): i for i, leaf in enumerate(leaves)}
        levels, children = [_LEAF_LEVEL] * len(leaves), [(0, 0)] * len(leaves)
        stack: list[tuple[Any, Any]] = [(root, None) for root in roots]
        while stack:
            node, pair = stack.pop()
            if pair is not None:
                index[int(node)] = len(levels)
                levels.append(node.level - first_level)
                children.append((index[pair[0]], index[pair[1]]))
            elif int(node) not in index:
                low, high = (~node.low, ~node.high) if node.negated else (node.low, node.high)
                stack += ((node, (int(low), int(high))), (low, None), (high, None))
        self.roots = [index[int(root)] for root in roots]
        self._levels, self._children = np.array(levels, np.int32), np.array(children, np.int32)
        self._neutral = self._values(0.0)[:, 0].copy()
        self._walks: list[np.ndarray] = []

    def _values(self, theta: float) -> np.ndarray:
        return _back_up(self._levels, self._children, self._bits, self._action_bits, theta)

    def add_episode(self, root: int, first_step: int, actions: Sequence[int], coins: Sequence[int]) -> None:
        """Follow an episode's bits, and keep the nodes before and after each of its actions."""
        node, visited = root, [root]
        for step, (action, tossed) in enumerate(zip(actions, coins), first_step):
            word, first = action | tossed << self._action_bits, step * self._bits
            for end in (first + self._action_bits, first + self._bits):
                while (level := self._levels.item(node)) < end:
                    node = self._children.item(node, word >> level - first & 1)
                visited.append(node)
        self._walks.append(np.array(visited))

    def _steps(self, values: np.ndarray, walk: np.ndarray) -> np.ndarray:
        # At theta 0 every spec has the policy of `true`, which is the score's baseline.
        steps = values[walk[1::2], :3] - values[walk[:-1:2], :3]
        steps[:, 0] -= self._neutral[walk[1::2]] - self._neutral[walk[:-1:2]]
        return steps

    def evaluate(self, theta: float) -> np.ndarray:
        """Results by episode."""
        values, out = self._values(theta), np.empty((len(self._walks), N_RESULTS))
        for row, walk in zip(out, self._walks):
            row[[SCORE, SLOPE, CURVATURE]] = self._steps(values, walk).sum(0)
            row[[CHANCE, CHANCE_SLOPE]] = values[walk[0], 1:3]
        return out

    def step_scores(self, theta: float) -> list[np.ndarray]:
        values = self._values(theta)
        return [self._steps(values, walk)[:, 0] for walk in self._walks]
