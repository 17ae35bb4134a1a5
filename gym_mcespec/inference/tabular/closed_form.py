"""Deterministic worlds, where one pass serves every theta.

There V is log(1 + p * (e^theta - 1)), p being the chance that uniform play satisfies the spec from
that node, and an episode's score telescopes to V at its end less V at its start.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.problem import N_RESULTS
from gym_mcespec.inference.tabular.backup import Explored, follow
from gym_mcespec.inference.tabular.pruning import Monitor, is_hopeless, localise
from gym_mcespec.logic.alphabet import Batch

_UNLIKELY = 2e-5
_NEGLIGIBLE = 1e-290
_TRUSTED = 1e-260  # a result above this cannot have been changed by dropping negligible mass


class _Masses(NamedTuple):
    """Scratch for two consecutive times, and how it is used."""

    mass: np.ndarray  # [time & 1, node], all zero between calls
    lists: np.ndarray  # [time & 1, i]: the state and monitor state of each node with mass
    logs: bool  # hold 1 - log(mass), which is slower but cannot underflow
    negligible: float


@njit(nogil=True)
def _spread(
    layout: Explored, monitor: Monitor, masses: _Masses, state: int, q: int, horizon: int
) -> tuple[np.ndarray, bool]:
    """log p from a node for each horizon up to this one, and whether mass was dropped."""
    graph, labels, (mass, lists, logs, negligible) = layout.graph, layout.labels, masses
    n_actions, starts, targets, done = graph.n_actions, graph.starts, graph.targets, graph.done
    table, accepting, undecided, needs = monitor.table, monitor.accepting, monitor.undecided, monitor.needs
    label, distances, width = labels.of_state, labels.distances, len(table)
    result, dropped = np.empty(horizon + 1), False
    won = -np.inf if logs else 0.0
    count, lists[0, 0, 0], lists[0, 0, 1], mass[0, state * width + q] = 1, state, q, 1.0
    for time in range(horizon + 1):
        now, later = time & 1, 1 - (time & 1)
        pending, following, left = (-np.inf if logs else 0.0), 0, horizon - time
        for i in range(count):
            state, before = lists[now, i, 0], lists[now, i, 1]
            held, mass[now, state * width + before] = mass[now, state * width + before], 0.0
            held = 1.0 - held if logs else held
            final = left == 0 or done[state] or not undecided[before]
            if accepting[before] and final:
                won = np.logaddexp(won, held) if logs else won + held
            elif accepting[before]:
                pending = np.logaddexp(pending, held) if logs else pending + held
            if final or is_hopeless(needs[before], distances, state, left):
                continue
            share = held - np.log(n_actions) if logs else held / n_actions
            if not logs and share < negligible:
                dropped = True
                continue
            first = starts[state * n_actions]
            for edge in range(first, first + n_actions):
                target = targets[edge]
                q = table[before, label[target]]
                old = mass[later, target * width + q]
                # Always written and counted only if new, which spares a branch that cannot be predicted.
                lists[later, following, 0], lists[later, following, 1] = target, q
                following += old == 0.0
                if logs:
                    mass[later, target * width + q] = 1.0 - (
                        share if old == 0.0 else min(0.0, np.logaddexp(1.0 - old, share))
                    )
                else:
                    mass[later, target * width + q] = old + share
        result[time] = np.logaddexp(won, pending) if logs else np.log(won + pending)
        count = following
    return result, dropped


@njit(nogil=True)
def uniform_log_chances(layout: Explored, batch: Batch, width: int, rough: bool) -> np.ndarray:
    """log p at the start and at the end of each episode, by [monitor, episode].

    If `rough`, only likely nodes are followed, which gives lower bounds at a fraction of the cost.
    """
    graph, labels, paths, _ = layout
    negligible = _UNLIKELY if rough else _NEGLIGIBLE
    out = np.empty((len(batch.firsts) - 1, len(paths.horizons), 2))
    mass, lists = (np.zeros((2, len(graph.done) * width)), np.empty((2, len(graph.done) * width + 1, 2), np.int32))
    for c in range(len(out)):
        monitor = localise(batch, c, labels)
        seen = follow(labels, monitor, paths)
        for logs in (False, True):
            masses = _Masses(mass, lists, logs, negligible)
            curve, dropped = _spread(layout, monitor, masses, np.int64(0), np.int64(seen[0]), paths.horizons.max())
            doubtful = False
            for episode, horizon in enumerate(paths.horizons):
                last = paths.firsts[episode + 1] - 1
                left = horizon - (last - paths.firsts[episode])
                rest, lost = _spread(layout, monitor, masses, np.int64(paths.states[last]), np.int64(seen[last]), left)
                out[c, episode, 0], out[c, episode, 1] = min(curve[horizon], 0.0), min(rest[left], 0.0)
                doubtful |= (dropped and curve[horizon] < np.log(_TRUSTED)) or (lost and rest[left] < np.log(_TRUSTED))
            if rough or not doubtful:
                break
    return out


@njit(nogil=True)
def evaluate(log_chances: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """Results by [monitor, theta, episode], as `backup.sweep` gives them."""
    out = np.empty((thetas.shape[0], thetas.shape[1], log_chances.shape[1], N_RESULTS))

    def solve(log_p: float, log_miss: float, theta: float) -> tuple[float, float, float]:
        if log_p == -np.inf or log_miss == -np.inf:
            return (0.0, 0.0, 1.0) if log_p == -np.inf else (theta, 1.0, 0.0)
        gap = log_p + theta - log_miss
        odds = np.exp(-abs(gap))
        value, large, small = max(log_p + theta, log_miss) + np.log1p(odds), 1 / (1 + odds), odds / (1 + odds)
        value = value if theta else 0.0
        return (value, large, small) if gap > 0 else (value, small, large)

    for c in range(len(thetas)):
        for episode in range(log_chances.shape[1]):
            start, end = log_chances[c, episode, 0], log_chances[c, episode, 1]
            start_miss, end_miss = np.log(-np.expm1(start)), np.log(-np.expm1(end))
            for t in range(thetas.shape[1]):
                v0, hit0, miss0 = solve(start, start_miss, thetas[c, t])
                v1, hit1, miss1 = solve(end, end_miss, thetas[c, t])
                row = out[c, t, episode]
                row[0], row[1], row[2], row[3], row[4] = (
                    v1 - v0,
                    hit1 - hit0,
                    hit1 * miss1 - hit0 * miss0,
                    hit0,
                    hit0 * miss0,
                )
    return out
