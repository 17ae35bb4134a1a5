"""Simulating the fitted teacher, and measuring walks, compiled."""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.tabular.backup import Explored
from gym_mcespec.inference.tabular.habits.backup import Drive, Solution, is_live
from gym_mcespec.inference.tabular.habits.product import FIRST_OPEN, LOST, WON, Product


class Start(NamedTuple):
    state: int
    node: int
    row: int
    time: int


class Walk(NamedTuple):
    """What one walk did."""

    doubles_back: bool
    atoms: np.uint64  # as in `Labels.masks`
    won: bool


@njit(nogil=True)
def follow_edges(layout: Explored, product: Product, start: Start, edges: np.ndarray) -> Walk:
    """A walk doubles back if it chooses to return to a state, with the monitor as it was.

    After a slip, going back may be the best thing to do, so what came before is forgotten.
    """
    graph, masks, label = layout.graph, layout.labels.masks, layout.labels.of_state
    state, node, atoms, doubles_back = start.state, start.node, np.uint64(0), False
    visited, count = np.empty(len(edges) + 1, np.int64), 0
    for edge in edges:
        visited[count] = node if node >= FIRST_OPEN else -1 - state
        count += 1
        pair = state * graph.n_actions
        while graph.starts[pair + 1] <= edge:
            pair += 1
        for other in range(graph.starts[pair], graph.starts[pair + 1]):
            if graph.chances[other] > graph.chances[edge]:
                count = 0
        if node >= FIRST_OPEN:
            node = product.targets[product.bases[node] + edge]
        state = graph.targets[edge]
        atoms |= masks[label[state]]
        for i in range(0 if doubles_back else count):
            doubles_back |= visited[i] == (node if node >= FIRST_OPEN else -1 - state)
    return Walk(doubles_back, atoms, node == WON)


@njit(nogil=True, inline="always")
def draw_edge(graph: Graph, state: int, odds: np.ndarray, draw: float) -> tuple[int, int]:
    """An action by its odds and an outcome by its chance, from one uniform number. The edge is -1 if there is none."""
    total, chosen = 0.0, (0, -1)
    for weight in odds:
        total += weight
    left = draw * total
    for action in range(graph.n_actions):
        pair = state * graph.n_actions + action
        for edge in range(graph.starts[pair], graph.starts[pair + 1]):
            if left >= 0 and odds[action] > 0:
                chosen = (action, edge)
            left -= odds[action] * graph.chances[edge]
    return chosen


@njit(nogil=True)
def simulate(
    layout: Explored,
    product: Product,
    drive: Drive,
    solution: Solution,
    start: Start,
    related: float,
    draws: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `Walk` for each row of uniform `draws`, which holds one number, and then one a step.

    A walk follows the policy with probability `related`, and else the habit. It stops at a hasty success.
    """
    graph, count = layout.graph, len(draws)
    doubled, atoms, won = np.zeros(count, np.bool_), np.zeros(count, np.uint64), np.zeros(count, np.bool_)
    edges, odds = np.empty(draws.shape[1] - 1, np.int64), np.empty(graph.n_actions)
    for walk in range(count):
        (state, node, row, time), steps = start, 0
        while steps < len(edges) and not (node == WON and product.hasty):
            live = draws[walk, 0] < related and is_live(product.to_go, node, time + steps, solution.end)
            for action in range(graph.n_actions):
                offered = drive.offers[state, action]
                tilt = solution.tilts[solution.offsets[time + steps] + node, action] if live else offered
                odds[action] = drive.weights[row if len(drive.weights) > 1 else 0, action] * tilt
            action, edge = draw_edge(graph, state, odds, draws[walk, steps + 1])
            if edge < 0:
                break
            node = product.targets[product.bases[node] + edge] if node > LOST else node
            edges[steps], state, row, steps = edge, graph.targets[edge], action + 1, steps + 1
        doubled[walk], atoms[walk], won[walk] = follow_edges(layout, product, start, edges[:steps])
    return doubled, atoms, won
