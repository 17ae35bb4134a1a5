"""A decision diagram in flat arrays, and the soft Bellman backup over its nodes (the paper's sections 3.6 and 4.3).

Each time step has its action bits and then its coins. A node that tests an action bit takes a soft maximum of its two
children, and a node that tests a coin takes their mean. A third leaf marks the bit patterns that stand for no action or
no outcome, and both kinds of node condition on avoiding it (section 5.1).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.curves import (
    N_CURVES,
    SATISFACTION,
    SATISFACTION_SLOPE,
    SCORE,
    SCORE_CURVATURE,
    SCORE_SLOPE,
)

# The leaves are the first three nodes.
_VIOLATED = 0
_SATISFIED = 1
_INVALID = 2
_N_LEAVES = 3
_LEAF_LEVEL = 1 << 30  # below every variable

# The columns that the backup gives for each node.
_VALUE = 0
_SLOPE = 1  # the first derivative with respect to theta, which is the satisfaction probability
_CURVATURE = 2  # the second derivative
_VALID_SHARE = 3  # the share of the assignments to the remaining coins of its step that are valid


@njit(nogil=True)
def _back_up(levels: np.ndarray, children: np.ndarray, step_bits: int, action_bits: int, theta: float) -> np.ndarray:
    """Return the value of each node with its derivatives and valid share, shape (nodes, 4).

    A decision takes the log of the mean of its two exponentials, and not of their sum. That takes log 2 off for every
    action bit, whether the diagram tests or skips it, so the paper's correction for skipped bits is not needed.
    """
    values = np.zeros((len(levels), 4))
    values[_SATISFIED, _VALUE] = theta
    values[_SATISFIED, _SLOPE] = 1.0

    def valid_share(child: int, step: int) -> float:
        # The share is counted within a step only, because the next step's coins are drawn afresh.
        if levels[child] // step_bits == step:
            return values[child, _VALID_SHARE]
        return 0.0 if child == _INVALID else 1.0

    for node in range(_N_LEAVES, len(levels)):
        low = children[node, 0]
        high = children[node, 1]
        step = levels[node] // step_bits
        is_coin = levels[node] % step_bits >= action_bits
        slope_variance = 0.0
        if is_coin:
            low_share = valid_share(low, step)
            high_share = valid_share(high, step)
            values[node, _VALID_SHARE] = (low_share + high_share) / 2
            p_high = high_share / (low_share + high_share)
            values[node, _VALUE] = values[low, _VALUE] + p_high * (values[high, _VALUE] - values[low, _VALUE])
        elif low == _INVALID:
            p_high = 1.0
            values[node, _VALUE] = values[high, _VALUE] - np.log(2.0)
        elif high == _INVALID:
            p_high = 0.0
            values[node, _VALUE] = values[low, _VALUE] - np.log(2.0)
        else:
            gap = values[high, _VALUE] - values[low, _VALUE]
            odds = np.exp(-abs(gap))
            values[node, _VALUE] = max(values[low, _VALUE], values[high, _VALUE]) + np.log((1 + odds) / 2)
            p_high = (1.0 if gap > 0 else odds) / (1 + odds)
            slope_variance = odds / (1 + odds) ** 2 * (values[high, _SLOPE] - values[low, _SLOPE]) ** 2
        values[node, _SLOPE] = (1 - p_high) * values[low, _SLOPE] + p_high * values[high, _SLOPE]
        mean_curvature = (1 - p_high) * values[low, _CURVATURE] + p_high * values[high, _CURVATURE]
        values[node, _CURVATURE] = mean_curvature + slope_variance
    return values


class Diagram:
    """The nodes of a BDD under some roots, and the paths of some episodes through them.

    Args:
        roots: The roots, as functions of the `dd` package.
        leaves: The functions that stand for a violated spec, a satisfied spec and an invalid bit pattern.
        first_level: The level of the first step's first bit.
        step_bits: The number of levels for each time step.
        action_bits: How many of those, from the top, are action bits. The others are coins.

    Attributes:
        roots: The index of each root among the nodes.
    """

    def __init__(
        self, roots: Sequence[Any], leaves: Sequence[Any], first_level: int, step_bits: int, action_bits: int
    ) -> None:
        self._step_bits = max(step_bits, 1)
        self._action_bits = action_bits
        self.roots, self._levels, self._children = _flatten(roots, leaves, first_level)
        # At theta 0 every spec has the policy of `true`, against which scores are measured.
        self._true_values = self._values(0.0)[:, _VALUE].copy()
        self._paths: list[np.ndarray] = []

    def add_episode(self, root: int, first_step: int, actions: Sequence[int], coins: Sequence[int]) -> None:
        """Follow an episode's bits from a root, and keep the node before and the node after each of its actions."""
        node = root
        path = [root]
        for step, (action, step_coins) in enumerate(zip(actions, coins), first_step):
            bits = action | (step_coins << self._action_bits)
            first_level = step * self._step_bits
            for end_level in (first_level + self._action_bits, first_level + self._step_bits):
                while (level := self._levels.item(node)) < end_level:
                    bit = (bits >> (level - first_level)) & 1
                    node = self._children.item(node, bit)
                path.append(node)
        self._paths.append(np.array(path))

    def evaluate(self, theta: float) -> np.ndarray:
        """Return the curves of each episode at a theta, shape (episodes, N_CURVES)."""
        values = self._values(theta)
        results = np.empty((len(self._paths), N_CURVES))
        for row, path in zip(results, self._paths):
            row[[SCORE, SCORE_SLOPE, SCORE_CURVATURE]] = self._advantages(values, path).sum(axis=0)
            row[SATISFACTION] = values[path[0], _SLOPE]
            row[SATISFACTION_SLOPE] = values[path[0], _CURVATURE]
        return results

    def step_scores(self, theta: float) -> list[np.ndarray]:
        """Return what each action of each episode adds to the score."""
        values = self._values(theta)
        return [self._advantages(values, path)[:, _VALUE] for path in self._paths]

    def _values(self, theta: float) -> np.ndarray:
        return _back_up(self._levels, self._children, self._step_bits, self._action_bits, theta)

    def _advantages(self, values: np.ndarray, path: np.ndarray) -> np.ndarray:
        """Return Q - V for each action of a path, less that under `true`, with its derivatives, shape (steps, 3)."""
        before = path[:-1:2]
        after = path[1::2]
        advantages = values[after, :_VALID_SHARE] - values[before, :_VALID_SHARE]
        advantages[:, _VALUE] -= self._true_values[after] - self._true_values[before]
        return advantages


def _flatten(roots: Sequence[Any], leaves: Sequence[Any], first_level: int) -> tuple[list[int], np.ndarray, np.ndarray]:
    """List the nodes under some roots with children before parents, and resolve complemented edges.

    Returns:
        The index of each root; the level of each node, counted from `first_level`, shape (nodes,); and the indices of
        its low and its high child, shape (nodes, 2).
    """
    index_by_id = {int(leaf): index for index, leaf in enumerate(leaves)}
    levels = [_LEAF_LEVEL] * len(leaves)
    children = [(0, 0)] * len(leaves)
    # A node comes off the stack twice: first to push its children, and then, with their ids, to be listed.
    stack: list[tuple[Any, tuple[int, int] | None]] = [(root, None) for root in roots]
    while stack:
        node, child_ids = stack.pop()
        if child_ids is not None:
            low_id, high_id = child_ids
            index_by_id[int(node)] = len(levels)
            levels.append(node.level - first_level)
            children.append((index_by_id[low_id], index_by_id[high_id]))
        elif int(node) not in index_by_id:
            low = node.low
            high = node.high
            if node.negated:
                low = ~low
                high = ~high
            stack += [(node, (int(low), int(high))), (low, None), (high, None)]
    root_indices = [index_by_id[int(root)] for root in roots]
    return root_indices, np.array(levels, np.int32), np.array(children, np.int32)
