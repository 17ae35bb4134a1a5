"""Playing in a learned model, compiled."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.tabular.values import action_value
from gym_mcespec.inference.tabular.walks import Solved
from gym_mcespec.inference.teacher.engine import DISCOUNT

SHARPNESS = 4.0  # an action that loses one edge against the best is taken e to this power less often
_SAFE = 0.998  # of the best action's value


class _Draws(NamedTuple):
    numbers: np.ndarray  # uniform
    used: np.ndarray  # [0]: how many of them


@contextlib.contextmanager
def _drawing(rng: np.random.Generator, most: int) -> Iterator[_Draws]:
    """A kernel cannot call a generator. This one ends as if only the numbers that were used had been drawn."""
    before = rng.bit_generator.state
    yield (draws := _Draws(rng.random(most), np.zeros(1, np.int64)))
    rng.bit_generator.state = before
    rng.random(draws.used[0])


@njit(nogil=True)
def _drawn(weights: np.ndarray, first: int, end: int, draws: _Draws) -> int:
    left = draws.numbers[draws.used[0]] * weights[first:end].sum()
    draws.used[0] += 1
    for i in range(first, end - 1):
        left -= weights[i]
        if left < 0:
            return i
    return end - 1


@njit(nogil=True)
def _following(graph: Graph, node: int, action: int, draws: _Draws) -> int:
    """The node itself, where nothing is known of the action."""
    first, end = graph.starts[node * graph.n_actions + action], graph.starts[node * graph.n_actions + action + 1]
    return graph.targets[_drawn(graph.chances, first, end, draws)] if first < end else node


@njit(nogil=True)
def _values(solved: Solved, q: int, node: int, out: np.ndarray) -> float:
    """Write each action's, and return the best."""
    for action in range(len(out)):
        worth = action_value(
            solved.graph, solved.label, solved.monitor.table[q], solved.values, node * len(out) + action
        )
        out[action] = solved.links.ease[action] * worth
    return out.max()


@njit(nogil=True)
def _walk_to_success(solved: Solved, paths: np.ndarray, lengths: np.ndarray, states: np.ndarray, draws: _Draws) -> None:
    odds, (table, accepting, _, _) = np.empty(solved.graph.n_actions), solved.monitor
    for walk in range(len(paths)):
        node, q = paths[walk, lengths[walk] - 1], states[walk]
        while lengths[walk] < paths.shape[1] and not accepting[q]:
            best = _values(solved, q, node, odds)
            if best == 0:
                break
            for action in range(len(odds)):
                odds[action] = (odds[action] / best) ** (-SHARPNESS / np.log(DISCOUNT))
            node = _following(solved.graph, node, _drawn(odds, 0, len(odds), draws), draws)
            q, paths[walk, lengths[walk]] = table[q, solved.label[node]], node
            lengths[walk] += 1
        states[walk] = q


@njit(nogil=True)
def _wander(
    solved: Solved,
    paths: np.ndarray,
    lengths: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    draws: _Draws,
) -> None:
    graph, values = solved.graph, np.empty(solved.graph.n_actions)
    for walk in range(len(paths)):
        node, q = paths[walk, lengths[walk] - 1], states[walk]
        for action in actions[walk]:
            if action < 0 or graph.done[node]:
                break
            if solved.monitor.undecided[q] and _values(solved, q, node, values) * _SAFE > values[action]:
                action = values.argmax()
            node = _following(graph, node, action, draws)
            q, paths[walk, lengths[walk]] = solved.monitor.table[q, solved.label[node]], node
            lengths[walk] += 1
        states[walk] = q


def walk_to_success(
    solved: Solved, paths: np.ndarray, lengths: np.ndarray, states: np.ndarray, rng: np.random.Generator
) -> None:
    """Extend each path of nodes by a way that is about the best, until the monitor accepts or there is none.

    A path has `lengths` nodes so far, and its monitor is in `states`.
    """
    with _drawing(rng, 2 * paths.size) as draws:  # for each step's action and its outcome
        _walk_to_success(solved, paths, lengths, states, draws)


def wander(
    solved: Solved,
    paths: np.ndarray,
    lengths: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Likewise by `actions[walk]`, up to the first that is negative. One that would risk the spec is replaced."""
    with _drawing(rng, actions.size) as draws:
        _wander(solved, paths, lengths, states, actions, draws)
