"""How much the next episode in a layout would tell, compiled.

Each spec's teacher is taken to be uniform, but for wanting to succeed soon. One way of each is drawn, and weighed
under all the specs. That is far quicker than the fitted teacher, and only has to rank layouts.
"""

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.logic.alphabet import Batch
from gym_mcespec.teaching.hypotheses import Layout, Weighted

_DISCOUNT = 0.15  # for each step
_MOST_STEPS = 100
_WAYS = 48
_UNRELATED = 0.02  # the chance of an episode that the spec does not explain
_CONVERGED = 1.01


@njit(nogil=True)
def _sweep(graph: Graph, label: np.ndarray, row: np.ndarray, worths: np.ndarray, q: int, backwards: bool) -> bool:
    """Update one monitor state's worths, and say whether any changed much."""
    share, changed = _DISCOUNT / graph.n_actions, False
    for i in range(len(label)):
        state, worth = len(label) - 1 - i if backwards else i, 0.0
        for edge in range(graph.starts[state * graph.n_actions], graph.starts[(state + 1) * graph.n_actions]):
            worth += share * graph.chances[edge] * worths[row[label[graph.targets[edge]]], graph.targets[edge]]
        changed |= worth > _CONVERGED * worths[q, state]
        worths[q, state] = worth
    return changed


@njit(nogil=True)
def _worths(graph: Graph, label: np.ndarray, table: np.ndarray, accepting: np.ndarray) -> np.ndarray:
    """By [monitor state, state]: the discounted chance that uniform actions succeed."""
    worths = np.zeros((len(table), len(label)))
    for q in range(len(table)):
        worths[q, :] = accepting[q]
    # Monitors seldom lead back, so each state is settled in turn, from the last, and one more round confirms that.
    for _ in range(_MOST_STEPS):
        changed = False
        for q in range(len(table) - 1, -1, -1):
            for sweep in range(0 if accepting[q] else _MOST_STEPS):
                if not _sweep(graph, label, table[q], worths, q, sweep % 2 == 0):
                    break
                changed = True
        if not changed:
            break
    return worths


@njit(nogil=True)
def _way(
    graph: Graph, label: np.ndarray, table: np.ndarray, worths: np.ndarray, draws: np.ndarray, way: np.ndarray
) -> None:
    """Write its labels to the start of `way`."""
    state, q = 0, table[0, label[0]]
    way[0] = label[0]
    for step in range(len(draws)):
        if not 0 < worths[q, state] < 1:
            break
        edges = np.arange(graph.starts[state * graph.n_actions], graph.starts[(state + 1) * graph.n_actions])
        odds = np.empty(len(edges))
        for i, edge in enumerate(edges):
            odds[i] = graph.chances[edge] * worths[table[q, label[graph.targets[edge]]], graph.targets[edge]]
        state = graph.targets[edges[np.searchsorted(odds.cumsum(), draws[step] * odds.sum())]]
        q, way[step + 1] = table[q, label[state]], label[state]


@njit(nogil=True)
def _likelihoods(graph: Graph, label: np.ndarray, batch: Batch, sources: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """By [way, monitor], each way being drawn for the monitor in `sources`. Against uniform actions, as logs."""
    count = len(batch.firsts) - 1
    ways, totals = np.full((len(sources), draws.shape[1] + 1), -1), np.empty(count)
    for c in range(count):
        table = batch.tables[batch.firsts[c] : batch.firsts[c + 1]]
        worths = _worths(graph, label, table, batch.accepting[batch.firsts[c] :])
        totals[c] = worths[table[0, label[0]], 0]
        for own in np.flatnonzero(sources == c):
            _way(graph, label, table, worths, draws[own], ways[own])
    result = np.full((len(sources), count), -np.inf)
    for c in range(count):
        table, accepting = batch.tables[batch.firsts[c] : batch.firsts[c + 1]], batch.accepting[batch.firsts[c] :]
        for i in range(len(sources)):
            q, time, steps = 0, -1, (ways[i] >= 0).sum() - 1
            for step in range(steps + 1):
                q = table[q, ways[i, step]]
                time = step if time < 0 and accepting[q] else time
            if steps and totals[c] > 0 and accepting[q] and time in (0, steps):
                result[i, c] = time * np.log(_DISCOUNT) - np.log(totals[c])
    return result


def expected_information(layout: Layout, weighted: Weighted) -> float:
    """In nats. A spec that the layout does not allow gives no episode, and so no information."""
    weights, rng = weighted.weights, np.random.default_rng(layout.seed)
    sources = np.searchsorted(weights.cumsum(), (np.arange(_WAYS) + 0.5) / _WAYS)
    draws = 1 - rng.random((_WAYS, _MOST_STEPS))
    logs = _likelihoods(layout.graph, layout.label, Batch.of(weighted.monitors), sources, draws)
    own = logs[np.arange(_WAYS), sources]
    relative = np.exp((logs[own > -np.inf] - own[own > -np.inf, None]).clip(max=50))
    return float(-np.log(np.maximum(relative, _UNRELATED) @ weights).sum() / _WAYS)
