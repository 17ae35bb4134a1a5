"""The fitted teacher on a layout's graph while it attends, compiled."""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.tabular.pruning import Monitor
from gym_mcespec.inference.tabular.values import Links, action_values, keeping, reaching
from gym_mcespec.inference.tabular.ways import count_ways
from gym_mcespec.inference.teacher.costs import narrowing_of, time_and_risk
from gym_mcespec.inference.teacher.engine import UNAVAILABLE, UNCERTAIN, Steering
from gym_mcespec.inference.teacher.habits import situations
from gym_mcespec.inference.teacher.likelihood import action_odds


class Solved(NamedTuple):
    """One monitor in one layout. Its values are those of reaching acceptance, or of keeping it if the start has it."""

    graph: Graph
    label: np.ndarray
    links: Links
    monitor: Monitor
    values: np.ndarray
    is_kept: bool
    counts: np.ndarray  # for `count_ways`; empty where ways are not counted


def solve(graph: Graph, label: np.ndarray, links: Links, monitor: Monitor, is_kept: bool) -> Solved:
    arguments, all_nodes = (graph, label, links, monitor), np.zeros(0, np.int32)
    values = keeping(*arguments) if is_kept else reaching(*arguments, all_nodes)
    return Solved(*arguments, values, is_kept, np.zeros(values.size if links.counts_ways and not is_kept else 0))


@njit(nogil=True)
def successors(graph: Graph, states: np.ndarray) -> np.ndarray:
    """As in `Steps`."""
    result = np.empty((len(states), graph.n_actions), np.int64)
    for i, state in enumerate(states):
        for action in range(graph.n_actions):
            first, end = (
                graph.starts[state * graph.n_actions + action],
                graph.starts[state * graph.n_actions + action + 1],
            )
            result[i, action] = UNCERTAIN if first < end else UNAVAILABLE
            for edge in range(first, end):
                if graph.chances[edge] > 0.5:
                    result[i, action] = graph.targets[edge]
    return result


@njit(nogil=True)
def policy(
    solved: Solved, steering: Steering, q: int, state: int, before: int, previous: int, last_done: np.ndarray
) -> np.ndarray:
    """Each action's probability, or zeros if there is none. The last three arguments are those of `situations`."""
    graph, (odds, haste, care, further_care, noise, breadth) = solved.graph, steering
    values, chances, best = np.zeros(graph.n_actions), np.zeros((2, graph.n_actions)), 0.0
    if solved.monitor.undecided[q]:
        action_values(graph, solved.label, solved.links, solved.monitor, solved.values, q, state, values)
    for value in values:
        best = max(best, value)
    ways, node = np.zeros(graph.n_actions), q * len(solved.label) + state
    if len(solved.counts) and not solved.monitor.accepting[q]:
        ease, table = solved.links.ease, solved.monitor.table
        count_ways(graph, solved.label, ease, table, solved.values, node, best, solved.counts, ways)
    most = ways.max()
    following, unsteered, steered = successors(graph, np.full(1, state, np.int32))[0], 0.0, 0.0
    for action, situation in enumerate(situations(state, following, before, previous, last_done)):
        if situation >= 0:
            time, risk = time_and_risk(values[action] / best if best > 0 else 1.0, solved.is_kept)
            chances[0, action], chances[1, action] = action_odds(
                odds[situation], time, risk, narrowing_of(ways[action], most), haste, care, further_care, breadth
            )
            unsteered, steered = unsteered + chances[0, action], steered + chances[1, action]
    for action in range(len(values) if steered > 0 else 0):
        chances[0, action] = noise * chances[0, action] / unsteered + (1 - noise) * chances[1, action] / steered
    return chances[0]


@njit(nogil=True)
def count_successes(solved: Solved, steering: Steering, draws: np.ndarray) -> int:
    """Of a walk for each row of uniform `draws`, which has a number for each step."""
    graph, label, (table, accepting, undecided, _) = solved.graph, solved.label, solved.monitor
    last_done, path, successes = np.full(len(label), -1, np.int64), np.empty(draws.shape[1], np.int64), 0
    for walk in range(len(draws)):
        # With a literal or a narrower number, Numba would compile `policy` once more for each.
        state, q, steps, previous = np.int64(0), np.int64(table[0, label[0]]), 0, np.int64(-1)
        while steps < draws.shape[1] and undecided[q] and (solved.is_kept or not accepting[q]):
            odds = policy(solved, steering, q, state, path[steps - 1] if steps else np.int64(-1), previous, last_done)
            left, following = draws[walk, steps], np.int64(-1)
            for action in range(graph.n_actions):
                pair = state * graph.n_actions + action
                for edge in range(graph.starts[pair], graph.starts[pair + 1]):
                    if left >= 0 and odds[action] > 0:
                        previous, following = np.int64(action), graph.targets[edge]
                    left -= odds[action] * graph.chances[edge]
            if following < 0:
                break
            path[steps], last_done[state], steps = state, previous, steps + 1
            state, q = following, table[q, label[following]]
        for step in range(steps):
            last_done[path[step]] = -1
        successes += accepting[q]
    return successes
