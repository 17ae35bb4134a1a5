"""The soft Bellman backup on states x monitor, compiled.

Values here leave out ln|A| for each decision still to come. So a decided node is worth theta or 0
whatever the time, and Q - V is the log probability of an action relative to the uniform policy.
A node is state * monitor states + monitor state; one that is not listed at its time is decided.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.problem import CHANCE, CHANCE_SLOPE, CURVATURE, N_RESULTS, SCORE, SLOPE
from gym_mcespec.inference.tabular.pruning import Labels, Monitor, is_hopeless, localise
from gym_mcespec.logic.alphabet import Batch


class Paths(NamedTuple):
    """Episode e has the states from `firsts[e]` to `firsts[e + 1]`, and an action beside each but the last."""

    horizons: np.ndarray
    firsts: np.ndarray
    states: np.ndarray
    actions: np.ndarray


class Explored(NamedTuple):
    """One layout and its episodes, as the kernels see them."""

    graph: Graph
    labels: Labels
    paths: Paths
    end_prob: float


class Unrolled(NamedTuple):
    """A monitor's undecided nodes. Those with k steps left lie from `ends[k + 1]` to `ends[k]`."""

    monitor: Monitor
    nodes: np.ndarray
    ends: np.ndarray  # `ends[0]` is -1 if the nodes are more than the budget
    place: np.ndarray  # scratch: where each node lies in the layer at hand


@njit(nogil=True)
def follow(labels: Labels, monitor: Monitor, paths: Paths) -> np.ndarray:
    """The monitor's state beside each state of the episodes."""
    seen = np.empty(len(paths.states), np.int32)
    for episode in range(len(paths.horizons)):
        q = 0
        for i in range(paths.firsts[episode], paths.firsts[episode + 1]):
            q = seen[i] = monitor.table[q, labels.of_state[paths.states[i]]]
    return seen


@njit(nogil=True)
def unroll(layout: Explored, monitor: Monitor, place: np.ndarray, budget: int) -> Unrolled:
    graph, labels, horizons = layout.graph, layout.labels, layout.paths.horizons
    n_actions, starts, targets, done = graph.n_actions, graph.starts, graph.targets, graph.done
    table, undecided, needs, label, distances = (
        monitor.table,
        monitor.undecided,
        monitor.needs,
        labels.of_state,
        labels.distances,
    )
    width, longest = len(table), horizons.max()
    begins = np.zeros(longest + 1, np.bool_)
    for horizon in horizons:
        begins[horizon] = True
    nodes, ends, count = np.empty(1024, np.int32), np.zeros(longest + 2, np.int64), 0
    for left in range(longest, 0, -1):
        first = count
        if count + len(done) * width > len(nodes):
            larger = np.empty(2 * count + len(done) * width, np.int32)
            for i in range(count):
                larger[i] = nodes[i]
            nodes = larger
        q = table[0, label[0]]
        if begins[left] and undecided[q] and not is_hopeless(needs[q], distances, 0, left):
            nodes[count], place[q] = q, count
            count += 1
        for i in range(ends[left + 2] if left < longest else 0, first):
            state, before = divmod(nodes[i], width)
            for edge in range(starts[state * n_actions], starts[(state + 1) * n_actions]):
                target = targets[edge]
                q = table[before, label[target]]
                node = target * width + q
                if done[target] or not undecided[q] or (first <= place[node] < count and nodes[place[node]] == node):
                    continue
                if not is_hopeless(needs[q], distances, target, left):
                    nodes[count], place[node] = node, count
                    count += 1
        ends[left] = count
        if count > budget:
            ends[0] = -1
            return Unrolled(monitor, nodes, ends, place)
    ends[0] = count
    return Unrolled(monitor, nodes[:count], ends, place)


@njit(nogil=True)
def back_up(layout: Explored, unrolled: Unrolled, theta: float, out: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Each node's value and its two derivatives by theta. Fills `out` by episode and `steps` by step."""
    (graph, labels, paths, end_prob), (monitor, nodes, ends, place) = layout, unrolled
    seen = follow(labels, monitor, paths)
    n_actions, starts, targets, chances = graph.n_actions, graph.starts, graph.targets, graph.chances
    table, accepting, label, width = monitor.table, monitor.accepting, labels.of_state, len(monitor.table)
    values, q_values = np.empty((len(nodes), 3)), np.empty((n_actions, 3))

    def weigh(state: int, before: int, action: int, low: int, high: int) -> tuple[float, float, float]:
        value = slope = curvature = verdict = 0.0
        for edge in range(starts[state * n_actions + action], starts[state * n_actions + action + 1]):
            q, chance = table[before, label[targets[edge]]], chances[edge]
            node = targets[edge] * width + q
            i = place[node]
            if low <= i < high and nodes[i] == node:
                stays = chance * (1.0 - end_prob)
                value, slope, curvature = (
                    value + stays * values[i, 0],
                    slope + stays * values[i, 1],
                    curvature + stays * values[i, 2],
                )
                chance *= end_prob
            if accepting[q]:
                verdict += chance
        return value + theta * verdict, slope + verdict, curvature

    for episode in range(len(out)):
        out[episode, CHANCE] = accepting[seen[paths.firsts[episode]]]
    for left in range(1, len(ends) - 1):
        first, low, high = ends[left + 1], ends[left], ends[left - 1]
        for i in range(first, low):
            state, before = divmod(nodes[i], width)
            best = -np.inf
            for a in range(n_actions):
                offered = starts[state * n_actions + a] < starts[state * n_actions + a + 1]
                value, q_values[a, 1], q_values[a, 2] = weigh(state, before, a, low, high)
                q_values[a, 0] = value if offered else -np.inf
                best = max(best, q_values[a, 0])
            total = slope = moment = 0.0
            for a in range(n_actions):
                weight = 1.0 if q_values[a, 0] == best else np.exp(q_values[a, 0] - best)
                total += weight
                slope += weight * q_values[a, 1]
                moment += weight * (q_values[a, 2] + q_values[a, 1] ** 2)
            slope /= total
            values[i, 0], values[i, 1], values[i, 2] = (
                best + np.log(total / n_actions),
                slope,
                moment / total - slope**2,
            )
        # Q is read before this layer takes over `place`, and V after.
        for turn in range(2):
            for episode in range(len(out)):
                step = paths.horizons[episode] - left
                at = paths.firsts[episode] + step
                if step < 0 or at >= paths.firsts[episode + 1] or graph.done[paths.states[at]]:
                    continue
                acts = at + 1 < paths.firsts[episode + 1]
                if turn == 0:
                    value, slope, curvature = weigh(paths.states[at], seen[at], paths.actions[at], low, high)
                    steps[at, 0], steps[at, 1], steps[at, 2] = value, slope, curvature
                    continue
                node = paths.states[at] * width + seen[at]
                i = place[node]
                listed = first <= i < low and nodes[i] == node
                for order, column in enumerate((SCORE, SLOPE, CURVATURE)):
                    steps[at, order] = steps[at, order] - values[i, order] if listed and acts else 0.0
                    out[episode, column] += steps[at, order]
                if listed and step == 0:
                    out[episode, CHANCE], out[episode, CHANCE_SLOPE] = values[i, 1], values[i, 2]
            if turn == 0:
                for i in range(first, low):
                    place[nodes[i]] = i
    return values


@njit(nogil=True)
def sweep(
    layout: Explored, batch: Batch, thetas: np.ndarray, width: int, budget: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Results by [monitor, theta, episode], the last backup's steps, and whether the budget held."""
    out = np.zeros((thetas.shape[0], thetas.shape[1], len(layout.paths.horizons), N_RESULTS))
    steps, place = np.zeros((len(layout.paths.states), 3)), np.zeros(len(layout.graph.done) * width, np.int32)
    for c in range(len(thetas)):
        unrolled = unroll(layout, localise(batch, c, layout.labels), place, budget)
        if unrolled.ends[0] < 0:
            return out, steps, False
        for t in range(thetas.shape[1]):
            back_up(layout, unrolled, thetas[c, t], out[c, t], steps)
    return out, steps, True
