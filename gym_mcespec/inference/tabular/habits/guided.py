"""How much of a spec's success a stricter spec keeps, from walks of the first one's teacher, compiled.

Most candidates add a clause to the best spec so far. The habit seldom satisfies them, but that spec's teacher often
does, so one sample of its walks serves them all. Only screening uses it.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.tabular.backup import Explored
from gym_mcespec.inference.tabular.habits.backup import Drive, Solution, is_live
from gym_mcespec.inference.tabular.habits.product import LOST, WON, Product
from gym_mcespec.inference.tabular.habits.walks import draw_edge
from gym_mcespec.inference.tabular.pruning import localise
from gym_mcespec.logic.alphabet import Batch


class Successes(NamedTuple):
    """Walks that succeed, and then go on by habit."""

    labels: np.ndarray  # [walk, time]; -1 past the walk's end
    times: np.ndarray  # of success


@njit(nogil=True)
def sample_successes(
    layout: Explored, product: Product, drive: Drive, solution: Solution, draws: np.ndarray, beyond: int
) -> Successes:
    """At most one for each row of uniform `draws`. Each goes on for `beyond` steps."""
    graph, label, odds = layout.graph, layout.labels.of_state, np.empty(layout.graph.n_actions)
    labels, times = np.full((len(draws), draws.shape[1] + 1), -1, np.int32), np.zeros(len(draws), np.int64)
    for walk in range(len(draws)):
        state, node, row, labels[walk, 0] = 0, product.path[0], 0, label[0]
        for time in range(draws.shape[1]):
            live = is_live(product.to_go, node, time, solution.end)
            if not live and (node != WON or time >= times[walk] + beyond):
                break
            for action in range(graph.n_actions):
                tilt = solution.tilts[solution.offsets[time] + node, action] if live else drive.offers[state, action]
                odds[action] = drive.weights[row if len(drive.weights) > 1 else 0, action] * tilt
            action, edge = draw_edge(graph, state, odds, draws[walk, time])
            if edge < 0:
                break
            if node > LOST:
                node = product.targets[product.bases[node] + edge]
                times[walk] = time + 1 if node == WON else 0
            state, row = graph.targets[edge], action + 1
            labels[walk, time + 1] = label[state]
    return Successes(labels[times > 0], times[times > 0])


@njit(nogil=True)
def count_kept(layout: Explored, batch: Batch, successes: Successes, haste: float) -> np.ndarray:
    """For each monitor, the walks that also satisfy it, each discounted by how much later they do."""
    kept = np.zeros(len(batch.firsts) - 1)
    for c in range(len(kept)):
        table, accepting, undecided, _ = localise(batch, c, layout.labels)
        for walk in range(len(successes.times)):
            q = 0
            for time, label in enumerate(successes.labels[walk]):
                if label < 0 or not undecided[q]:
                    break
                q = table[q, label]
                if accepting[q]:
                    kept[c] += np.exp(-haste * max(0, time - successes.times[walk]))
                    break
    return kept
