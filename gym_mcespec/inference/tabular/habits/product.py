"""A layout's states times a monitor's, as one graph, compiled.

A monitor that rejects the start is won when it first accepts. One that accepts the start is judged at the end.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.tabular.backup import Explored, follow
from gym_mcespec.inference.tabular.pruning import Monitor

WON, LOST, FIRST_OPEN = 0, 1, 2  # the two decided nodes come before the rest
NEVER = 1 << 30


class Scratch(NamedTuple):
    """Room for the largest product of a batch."""

    place: np.ndarray  # from state * monitor states + monitor state to a node; valid only where `keys` agrees
    keys: np.ndarray
    states: np.ndarray
    bases: np.ndarray
    targets: np.ndarray
    to_go: np.ndarray


class Product(NamedTuple):
    """Open nodes are numbered breadth first. Edge e of the graph leads from node n to `targets[bases[n] + e]`."""

    states: np.ndarray
    bases: np.ndarray
    targets: np.ndarray
    to_go: np.ndarray  # at least this many steps until the monitor can accept; 0 if it does
    within: np.ndarray  # the nodes below `within[t]` can be reached in t steps, up to the horizon
    hasty: bool  # False if the monitor accepts the start
    path: np.ndarray  # the node beside each state of the episodes
    verdicts: np.ndarray  # at each episode's end


@njit(nogil=True)
def make_scratch(layout: Explored, width: int) -> Scratch:
    nodes = len(layout.graph.done) * width + FIRST_OPEN
    return Scratch(
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int64),
        np.empty(len(layout.graph.targets) * width, np.uint32),
        np.empty(nodes, np.int32),
    )


@njit(nogil=True)
def build_product(layout: Explored, monitor: Monitor, horizon: int, scratch: Scratch, cautious: bool) -> Product:
    """To a `cautious` teacher a node is worth something even if it is too late to win, so `to_go` is then 0 for all."""
    graph, paths, (place, keys, states, bases, targets, to_go) = layout.graph, layout.paths, scratch
    n_actions, starts, successors, done = graph.n_actions, graph.starts, graph.targets, graph.done
    (table, accepting, undecided, needs), label, distances = monitor, layout.labels.of_state, layout.labels.distances
    width, hasty = len(table), not accepting[table[0, label[0]]]
    within, count, n_edges = np.empty(horizon + 1, np.int64), FIRST_OPEN, 0
    to_go[WON], to_go[LOST] = 0, NEVER

    def node_of(state: int, q: int, left: int, count: int) -> int:
        """The node's number, which is `count` if it is new."""
        key = state * width + q
        if FIRST_OPEN <= place[key] < count and keys[place[key]] == key:
            return place[key]
        if done[state] or not undecided[q] or (left == 0 and not cautious) or (hasty and accepting[q]):
            return WON if accepting[q] else LOST
        steps, need, atom = (0 if accepting[q] or cautious else 1), needs[q], 0
        while need and not cautious:
            if need & np.uint64(1):
                steps = max(steps, distances[state, atom])
            need, atom = need >> np.uint64(1), atom + 1
        if steps > left:
            return LOST
        place[key], keys[count], states[count], to_go[count] = count, key, state, steps
        return count

    start = node_of(0, table[0, label[0]], horizon, count)
    if start == count:
        count += 1
    within[0], expanded = count, FIRST_OPEN
    for time in range(1, horizon + 1):
        for node in range(expanded, within[time - 1]):
            state = states[node]
            before, first = keys[node] - state * width, starts[state * n_actions]
            bases[node] = n_edges - first
            for edge in range(first, starts[(state + 1) * n_actions]):
                target = node_of(successors[edge], table[before, label[successors[edge]]], horizon - time, count)
                if target == count:
                    count += 1
                targets[n_edges] = target
                n_edges += 1
        expanded, within[time] = within[time - 1], count

    seen = follow(layout.labels, monitor, paths)
    path, verdicts = np.empty(len(seen), np.int32), np.empty(len(paths.horizons), np.bool_)
    for episode in range(len(verdicts)):
        first, end, node = paths.firsts[episode], paths.firsts[episode + 1], start
        path[first], verdicts[episode] = start, accepting[seen[end - 1]]
        for at in range(first + 1, end):
            if node >= FIRST_OPEN and at - first <= horizon:
                edge = starts[paths.states[at - 1] * n_actions + paths.actions[at - 1]]
                while successors[edge] != paths.states[at]:
                    edge += 1
                node = targets[bases[node] + edge]
            path[at] = node
    return Product(states[:count], bases[:count], targets[:n_edges], to_go[:count], within, hasty, path, verdicts)


@njit(nogil=True)
def tighten(layout: Explored, product: Product) -> None:
    """Make `to_go` exact."""
    n_actions, starts = layout.graph.n_actions, layout.graph.starts
    states, bases, targets, to_go = product.states, product.bases, product.targets, product.to_go
    for node in range(FIRST_OPEN, len(to_go)):
        to_go[node] = NEVER if to_go[node] else 0
    changed = True
    while changed:
        changed = False
        for node in range(len(to_go) - 1, FIRST_OPEN - 1, -1):
            for edge in range(starts[states[node] * n_actions], starts[(states[node] + 1) * n_actions]):
                if to_go[targets[bases[node] + edge]] + 1 < to_go[node]:
                    to_go[node], changed = to_go[targets[bases[node] + edge]] + 1, True
