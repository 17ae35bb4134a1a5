"""Success times from a sample of the habit's walks, compiled.

Over hundreds of steps, exact success times cost a candidate seconds. Late successes are not rare under
the habit, though, so one sample serves all candidates. Only screening uses it.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.tabular.backup import Explored
from gym_mcespec.inference.tabular.habits.backup import Drive
from gym_mcespec.inference.tabular.habits.walks import draw_edge
from gym_mcespec.inference.tabular.pruning import Monitor


class Sample(NamedTuple):
    """Walk w has the runs from `firsts[w]` to `firsts[w + 1]`. A run is so many states in a row with one label."""

    firsts: np.ndarray
    labels: np.ndarray
    lengths: np.ndarray


NO_SAMPLE = Sample(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0, np.int32))


@njit(nogil=True)
def sample_walks(layout: Explored, drive: Drive, draws: np.ndarray) -> Sample:
    """A walk for each row of uniform `draws`, of at most one step for each."""
    graph, label, weights, offers = layout.graph, layout.labels.of_state, drive.weights, drive.offers
    firsts, count, odds = np.zeros(len(draws) + 1, np.int64), 0, np.empty(graph.n_actions)
    labels, lengths = np.empty(draws.size + len(draws), np.int32), np.empty(draws.size + len(draws), np.int32)
    for walk in range(len(draws)):
        state = row = 0
        labels[count], lengths[count] = label[0], 1
        for draw in draws[walk]:
            for action in range(len(odds)):
                odds[action] = weights[row, action] * offers[state, action]
            action, edge = draw_edge(graph, state, odds, draw)
            if edge < 0:
                break
            state, row = graph.targets[edge], action + 1 if len(weights) > 1 else 0
            if label[state] != labels[count]:
                count += 1
                labels[count], lengths[count] = label[state], 0
            lengths[count] += 1
        count += 1
        firsts[walk + 1] = count
    return Sample(firsts, labels[:count].copy(), lengths[:count].copy())


@njit(nogil=True)
def count_successes(sample: Sample, monitor: Monitor, hasty: bool, horizon: int) -> np.ndarray:
    """How many walks first succeed at each time. Without haste, time 0 counts those that end in acceptance."""
    (firsts, labels, lengths), (table, accepting, undecided, _) = sample, monitor
    counts = np.zeros(horizon + 1)
    for walk in range(len(firsts) - 1):
        q, time, won = 0, 0, False
        for run in range(firsts[walk], firsts[walk + 1]):
            for step in range(lengths[run]):
                before, q = q, table[q, labels[run]]
                if hasty and accepting[q]:
                    counts[time + step] += 1
                    won = True
                if won or q == before:
                    break
            if won or not undecided[q]:
                break
            time += lengths[run]
        if not hasty and accepting[q]:
            counts[0] += 1
    return counts
