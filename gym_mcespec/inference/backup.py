"""The soft Bellman backup on states x monitor, compiled.

Values here leave out ln|A| for each decision still to come. So a decided node is worth theta or 0
whatever the time, and Q - V is the log probability of an action relative to the uniform policy.
A node is state * monitor states + monitor state; one that is not listed at its time is decided.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from gym_mcespec.dynamics.explore import Graph
from gym_mcespec.inference.monitors import Batch
from gym_mcespec.inference.problem import BEND, CHANCE, CHANCE_SLOPE, SCORE, SLOPE
from gym_mcespec.inference.pruning import Labels, Monitor, is_hopeless, localise


class Paths(NamedTuple):
    """Episode e has the states from `firsts[e]` to `firsts[e + 1]`, and an action beside each but the last."""

    horizons: np.ndarray
    firsts: np.ndarray
    states: np.ndarray
    actions: np.ndarray


@njit(cache=True, nogil=True)
def follow(labels: Labels, monitor: Monitor, paths: Paths) -> np.ndarray:
    """The monitor's state beside each state of the episodes."""
    seen = np.empty(len(paths.states), np.int32)
    for episode in range(len(paths.horizons)):
        q = 0
        for i in range(paths.firsts[episode], paths.firsts[episode + 1]):
            q = seen[i] = monitor.table[q, labels.of_state[paths.states[i]]]
    return seen


@njit(cache=True, nogil=True)
def unroll(
    graph: Graph, labels: Labels, monitor: Monitor, horizons: np.ndarray, place: np.ndarray, budget: int
) -> tuple[np.ndarray, np.ndarray]:
    """The undecided nodes. Those with k steps left lie from `ends[k + 1]` to `ends[k]`.

    `ends[0]` is -1 if they are more than the budget.
    """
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
            return nodes, ends
    ends[0] = count
    return nodes[:count], ends


@njit(cache=True, nogil=True)
def back_up(
    graph: Graph,
    labels: Labels,
    monitor: Monitor,
    nodes: np.ndarray,
    ends: np.ndarray,
    place: np.ndarray,
    theta: float,
    end_prob: float,
    paths: Paths,
    seen: np.ndarray,
    out: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """Each node's value and its two derivatives by theta. Fills `out` by episode and `steps` by step."""
    n_actions, starts, targets, chances = graph.n_actions, graph.starts, graph.targets, graph.chances
    table, accepting, label, width = monitor.table, monitor.accepting, labels.of_state, len(monitor.table)
    values, q_values = np.empty((len(nodes), 3)), np.empty((n_actions, 3))

    def weigh(state: int, before: int, action: int, low: int, high: int) -> tuple[float, float, float]:
        value = slope = bend = verdict = 0.0
        for edge in range(starts[state * n_actions + action], starts[state * n_actions + action + 1]):
            q, chance = table[before, label[targets[edge]]], chances[edge]
            node = targets[edge] * width + q
            i = place[node]
            if low <= i < high and nodes[i] == node:
                stays = chance * (1.0 - end_prob)
                value, slope, bend = (
                    value + stays * values[i, 0],
                    slope + stays * values[i, 1],
                    bend + stays * values[i, 2],
                )
                chance *= end_prob
            verdict += chance * accepting[q]
        return value + theta * verdict, slope + verdict, bend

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
                    value, slope, bend = weigh(paths.states[at], seen[at], paths.actions[at], low, high)
                    steps[at, 0], steps[at, 1], steps[at, 2] = value, slope, bend
                    continue
                node = paths.states[at] * width + seen[at]
                i = place[node]
                listed = first <= i < low and nodes[i] == node
                for order, column in enumerate((SCORE, SLOPE, BEND)):
                    steps[at, order] = steps[at, order] - values[i, order] if listed and acts else 0.0
                    out[episode, column] += steps[at, order]
                if listed and step == 0:
                    out[episode, CHANCE], out[episode, CHANCE_SLOPE] = values[i, 1], values[i, 2]
            if turn == 0:
                for i in range(first, low):
                    place[nodes[i]] = i
    return values


@njit(cache=True, nogil=True)
def sweep(
    graph: Graph,
    labels: Labels,
    batch: Batch,
    thetas: np.ndarray,
    end_prob: float,
    paths: Paths,
    width: int,
    budget: int,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Results by [monitor, theta, episode], the last backup's steps, and whether the budget held."""
    out = np.zeros((thetas.shape[0], thetas.shape[1], len(paths.horizons), 5))
    steps, place = np.zeros((len(paths.states), 3)), np.zeros(len(graph.done) * width, np.int32)
    for c in range(len(thetas)):
        monitor = localise(batch, c, labels)
        nodes, ends = unroll(graph, labels, monitor, paths.horizons, place, budget)
        if ends[0] < 0:
            return out, steps, False
        seen = follow(labels, monitor, paths)
        for t in range(thetas.shape[1]):
            back_up(graph, labels, monitor, nodes, ends, place, thetas[c, t], end_prob, paths, seen, out[c, t], steps)
    return out, steps, True
