"""When a habit satisfies a monitor, compiled. Search spends most of its time here."""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.tabular.backup import Explored, follow
from gym_mcespec.inference.tabular.habits.backup import Drive
from gym_mcespec.inference.tabular.habits.product import FIRST_OPEN, WON, Product, build_product, make_scratch
from gym_mcespec.inference.tabular.habits.sample import Sample, count_successes
from gym_mcespec.inference.tabular.pruning import Monitor, localise
from gym_mcespec.logic.alphabet import Batch

_NEGLIGIBLE = 1e-290  # dropped, since arithmetic on subnormal numbers is slow
_FAST = {"contract", "reassoc"}
_index = np.uint64  # an unsigned index spares the check for negative ones
_ENOUGH_WALKS = 8  # sampled successes, for a chance to be trusted
_EXACT_BEYOND = 12  # steps past a rare success


class Reach(NamedTuple):
    horizon: int
    slack: int  # successes this many steps after those of the episodes are left out
    width: int  # the most states of a monitor


class Flow(NamedTuple):
    """A habit on one layout's graph. Working it out costs more than most monitors do, so it is kept."""

    weights: np.ndarray
    scales: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, graph: Graph, drive: Drive) -> "Flow":
        scales = _normalisers(drive.weights, drive.offers)
        return cls(drive.weights, scales, _edge_shares(graph, drive.weights, drive.offers, scales))


@njit(nogil=True)
def _normalisers(weights: np.ndarray, offers: np.ndarray) -> np.ndarray:
    """One over the habit's total odds, by [state, row]."""
    scales = np.zeros((len(offers), len(weights)))
    for state in range(len(offers)):
        for row in range(len(weights)):
            total = 0.0
            for action in range(offers.shape[1]):
                total += weights[row, action] * offers[state, action]
            scales[state, row] = 1 / total if total else 0.0
    return scales


@njit(nogil=True)
def _edge_shares(graph: Graph, weights: np.ndarray, offers: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Each edge's probability, less the factors that depend on the previous action."""
    shares = np.empty(len(graph.targets))
    for state in range(len(scales)):
        for action in range(graph.n_actions):
            pair = state * graph.n_actions + action
            share = offers[state, action] * (weights[0, action] * scales[state, 0] if len(weights) == 1 else 1.0)
            for edge in range(graph.starts[pair], graph.starts[pair + 1]):
                shares[edge] = graph.chances[edge] * share
    return shares


@njit(nogil=True, fastmath=_FAST)
def _first_successes(
    graph: Graph, product: Product, weights: np.ndarray, scales: np.ndarray, shares: np.ndarray, out: np.ndarray
) -> None:
    """Push the habit's probability forward in time, and note what reaches WON at each step."""
    n_actions, starts, rows = _index(graph.n_actions), graph.starts, _index(len(weights))
    states, bases, targets, to_go = product.states, product.bases, product.targets, product.to_go
    horizon, one = len(product.within) - 1, _index(1)
    now, later = np.zeros(len(states) * len(weights)), np.zeros(len(states) * len(weights))
    masses, by_action = np.empty(len(weights)), weights.T.copy()
    now[product.path[0] * len(weights)] = 1.0
    earliest = FIRST_OPEN  # the nodes before this can no longer win in time
    for time in range(horizon):
        while earliest < product.within[time] and to_go[earliest] > horizon - time:
            earliest += 1
        for node in range(_index(earliest), _index(product.within[time])):
            state, base, live = _index(states[node]), bases[node], to_go[node] <= horizon - time
            pair = state * n_actions
            if rows == one:
                mass, now[node] = now[node], 0.0
                if live and mass > _NEGLIGIBLE:
                    for edge in range(_index(starts[pair]), _index(starts[pair + n_actions])):
                        later[targets[_index(base + np.int64(edge))]] += mass * shares[edge]
                continue
            reached = False
            for row in range(rows):
                masses[row], now[node * rows + row] = now[node * rows + row] * scales[state, row], 0.0
                reached |= masses[row] > _NEGLIGIBLE
            if reached and live:
                for action in range(n_actions):
                    flow = 0.0
                    for row in range(rows):
                        flow += masses[row] * by_action[action, row]
                    for edge in range(_index(starts[pair + action]), _index(starts[pair + action + one])):
                        target = _index(targets[_index(base + np.int64(edge))])
                        later[target * rows + action + one] += flow * shares[edge]
        for row in range(len(weights)):
            out[time + 1] += later[WON * len(weights) + row]
            later[WON * len(weights) + row] = 0.0
        now, later = later, now


@njit(nogil=True, fastmath=_FAST)
def _chances_of_keeping(
    layout: Explored, product: Product, weights: np.ndarray, scales: np.ndarray, shares: np.ndarray, out: np.ndarray
) -> float:
    """The habit's chance of ending in acceptance from the start. `out` gets it from each episode's end."""
    n_actions, starts, paths, rows = layout.graph.n_actions, layout.graph.starts, layout.paths, len(weights)
    states, bases, targets, horizon = product.states, product.bases, product.targets, len(product.within) - 1
    now, later, by_action = np.zeros((len(states), rows)), np.zeros((len(states), rows)), np.empty(n_actions)
    for node in range(len(states)):
        for row in range(rows):
            now[node, row] = later[node, row] = 1.0 if product.to_go[node] == 0 else 0.0
    for time in range(horizon, -1, -1):
        for node in range(_index(FIRST_OPEN), _index(product.within[time] if time < horizon else 0)):
            state, base = states[node], bases[node]
            if rows == 1:
                chance = 0.0
                for edge in range(_index(starts[state * n_actions]), _index(starts[(state + 1) * n_actions])):
                    chance += shares[edge] * later[targets[_index(base + np.int64(edge))], 0]
                now[node, 0] = chance if chance > _NEGLIGIBLE else 0.0
                continue
            for action in range(n_actions):
                chance = 0.0
                for edge in range(starts[state * n_actions + action], starts[state * n_actions + action + 1]):
                    chance += shares[_index(edge)] * later[targets[_index(base + edge)], action + 1]
                by_action[action] = chance if chance > _NEGLIGIBLE else 0.0
            for row in range(rows):
                chance = 0.0
                for action in range(n_actions):
                    chance += weights[row, action] * by_action[action]
                now[node, row] = chance * scales[_index(state), row]
        for episode in range(len(out)):
            last = paths.firsts[episode + 1] - 1
            if last - paths.firsts[episode] == time and product.verdicts[episode]:
                row = paths.actions[last - 1] + 1 if rows > 1 and time > 0 else 0
                out[episode] = min(1.0, now[product.path[last], row])
        now, later = later, now
    return min(1.0, later[product.path[0], 0])


@njit(nogil=True)
def _read_episodes(layout: Explored, monitor: Monitor, times: np.ndarray, prospects: np.ndarray) -> None:
    """Fill in the successes."""
    paths, seen = layout.paths, follow(layout.labels, monitor, layout.paths)
    hasty = not monitor.accepting[seen[0]]
    for episode in range(len(times)):
        first, last = paths.firsts[episode], paths.firsts[episode + 1] - 1
        if monitor.accepting[seen[last]]:
            prospects[episode] = 1.0
            while hasty and not monitor.accepting[seen[first + times[episode]]]:
                times[episode] += 1


@njit(nogil=True)
def _spread_risk(layout: Explored, chance: float, horizon: int, prospects: np.ndarray) -> None:
    """Estimate the chance of keeping a spec from each episode's end on, as if every step were as risky."""
    paths = layout.paths
    for episode in range(len(prospects)):
        first, last = paths.firsts[episode], paths.firsts[episode + 1] - 1
        if not layout.graph.done[paths.states[last]]:
            prospects[episode] *= chance ** (1 - (last - first) / horizon)


@njit(nogil=True)
def success_curves(
    layout: Explored, batch: Batch, flow: Flow, reach: Reach, sample: Sample, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """This layout's part of `Curves`: the chances by [monitor, time], and the times and prospects by episode.

    Given a sample, times are exact only as far as needed to cover the successes that it makes look rare.
    The chances of the monitors that are `known` are left to the caller.
    """
    graph, count, n_episodes, n_walks = (
        layout.graph,
        len(batch.firsts) - 1,
        len(layout.paths.horizons),
        len(sample.firsts) - 1,
    )
    chances = np.zeros((count, reach.horizon + 1))
    times, prospects = np.zeros((count, n_episodes), np.int64), np.zeros((count, n_episodes))
    scratch, (weights, scales, shares) = make_scratch(layout, reach.width), flow
    longest = (layout.paths.firsts[1:] - layout.paths.firsts[:-1]).max() - 1
    for c in range(count):
        monitor = localise(batch, c, layout.labels)
        hasty = not monitor.accepting[monitor.table[0, layout.labels.of_state[0]]]
        _read_episodes(layout, monitor, times[c], prospects[c])
        if known[c]:
            continue
        counts = count_successes(sample, monitor, hasty, reach.horizon)
        exact = latest = min(reach.horizon, (times[c].max() if prospects[c].all() else longest) + reach.slack)
        if not hasty:
            if counts[0] >= _ENOUGH_WALKS:
                chances[c, 0] = counts[0] / n_walks
                _spread_risk(layout, chances[c, 0], reach.horizon, prospects[c])
            else:
                product = build_product(layout, monitor, reach.horizon, scratch, False)
                chances[c, 0] = _chances_of_keeping(layout, product, weights, scales, shares, prospects[c])
            continue
        if n_walks:
            rare, so_far = 0, counts.cumsum()
            for time in times[c]:
                rare = max(rare, time) if so_far[time] < _ENOUGH_WALKS else rare
            exact = min(exact, rare + _EXACT_BEYOND)
            for time in range(exact + 1, latest + 1):
                chances[c, time] = counts[time] / n_walks
        _first_successes(
            graph, build_product(layout, monitor, exact, scratch, False), weights, scales, shares, chances[c]
        )
        for time in times[c]:
            if time:  # underflow must not make a success look impossible, and so infinitely telling
                chances[c, time] = max(chances[c, time], _NEGLIGIBLE)
    return chances, times, prospects
