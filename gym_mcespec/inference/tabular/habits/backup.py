"""The soft Bellman backup with a habit and haste, and its gradient, compiled.

V(node, previous action) = log sum over a of habit(a | previous action) exp Q(node, a), and Q is the
expectation of V over chance. So Q - V is an action's log probability relative to the habit.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.tabular.backup import Explored
from gym_mcespec.inference.tabular.habits.product import FIRST_OPEN, WON, Product

_NEGLIGIBLE = 1e-12  # of a node's part in the gradient
_VANISHING = -60.0  # an action this far below the best has no probability worth an exponential
_MOST_LINEAR = 600.0  # theta, below where its exponential overflows
_LEAST_ODDS = float(np.exp(_VANISHING))
_FAST = {"contract", "reassoc"}


class Drive(NamedTuple):
    """The teacher, as the kernels see it."""

    weights: np.ndarray
    offers: np.ndarray  # [state, action]: the factor on its weight there, which is 0 if it is not available
    idle: np.ndarray  # [state, action]
    theta: float
    haste: float
    caution: float
    cut: int  # episodes of this length were interrupted; -1 if none was


class Solution(NamedTuple):
    """The policy is the habit times `tilts[offsets[t] + node]`, wherever `is_live`; elsewhere the habit alone."""

    tilts: np.ndarray
    offsets: np.ndarray
    end: int  # success after this time is worth nothing
    steps: np.ndarray  # beside each state of the episodes: Q - V, or at the last what stopping there forgoes


@njit(nogil=True, inline="always")
def is_live(to_go: np.ndarray, node: int, time: int, end: int) -> bool:
    return node >= FIRST_OPEN and time < end and time + to_go[node] <= end


@njit(nogil=True, inline="always")
def _worth(hasty: bool, drive: Drive, time: int) -> float:
    return drive.caution + max(0.0, drive.theta - drive.haste * time) if hasty else drive.theta


@njit(nogil=True)
def last_paid(product: Product, theta: float, haste: float, caution: float) -> int:
    """The time after which nothing is worth anything."""
    horizon = len(product.within) - 1
    return int(theta / haste) if product.hasty and not caution and haste * horizon > theta else horizon


@njit(nogil=True, fastmath=_FAST)
def solve(layout: Explored, product: Product, drive: Drive, deterministic: bool, keeps_policy: bool) -> Solution:
    """The policy takes nearly all the memory. Without `keeps_policy` only the solution's `steps` mean anything."""
    n_actions, starts, chances, paths = layout.graph.n_actions, layout.graph.starts, layout.graph.chances, layout.paths
    states, bases, targets, to_go, path = product.states, product.bases, product.targets, product.to_go, product.path
    weights, offers, rows = drive.weights, drive.offers, len(drive.weights)
    end = last_paid(product, drive.theta, drive.haste, drive.caution)
    # Without chance the backup is linear in exp V. Holding that spares most of the work, where it cannot overflow.
    linear = deterministic and drive.theta + drive.caution < _MOST_LINEAR

    def held(value: float) -> float:
        return np.exp(value) if linear else value

    def meant(value: float) -> float:
        return np.log(value) if linear else value

    offsets = np.zeros(end + 1, np.int64)
    for time in range(end):
        offsets[time + 1] = offsets[time] + product.within[time]
    tilts, steps = np.empty((offsets[end] if keeps_policy else 1, n_actions), np.float32), np.zeros(len(path))
    now, later = np.full((len(states), rows), held(0.0)), np.full((len(states), rows), held(0.0))
    q_values, odds, offered = np.empty(n_actions), np.empty(n_actions), np.empty(n_actions)
    for node in range(FIRST_OPEN, len(states)):
        for row in range(rows if to_go[node] == 0 else 0):
            later[node, row] = held(drive.caution if product.hasty else drive.theta)

    def q_value(values: np.ndarray, node: int, action: int) -> float:
        value, pair, row = 0.0, states[node] * n_actions + action, action + 1 if rows > 1 else 0
        for edge in range(starts[pair], starts[pair + 1]):
            value += chances[np.uint64(edge)] * values[targets[np.uint64(bases[node] + edge)], row]
        return value

    for time in range(end - 1, -1, -1):
        for row in range(rows):
            later[WON, row] = held(_worth(product.hasty, drive, time + 1))
        for node in range(FIRST_OPEN, product.within[time]):
            if not is_live(to_go, node, time, end):
                continue
            best = 0.0
            for action in range(n_actions):
                offered[action] = offers[states[node], action]
                q_values[action] = q_value(later, node, action)
                best = max(best, q_values[action])
            inverse = 1 / best if linear else 0.0
            for action in range(n_actions):
                gap = q_values[action] - best
                if linear:
                    ratio = q_values[action] * inverse
                    odds[action] = offered[action] * ratio if ratio > _LEAST_ODDS else 0.0
                else:
                    odds[action] = offered[action] * (1.0 if gap == 0 else np.exp(gap) if gap > _VANISHING else 0.0)
                tilts[offsets[time] + node if keeps_policy else 0, action] = odds[action]
            for row in range(rows):
                tilted = total = 0.0
                for action in range(n_actions):
                    tilted += weights[row, action] * odds[action]
                    total += weights[row, action] * offered[action]
                now[node, row] = best * tilted / total if linear else best + np.log(tilted / total)
        for episode in range(len(paths.horizons)):
            at, last = paths.firsts[episode] + time, paths.firsts[episode + 1] - 1
            if at > last or not is_live(to_go, path[at], time, end):
                continue
            value = meant(now[path[at], paths.actions[at - 1] + 1 if rows > 1 and time > 0 else 0])
            if at < last:
                steps[at] = meant(q_value(later, path[at], paths.actions[at])) - value
                if path[at + 1] == WON and not product.verdicts[episode]:
                    steps[last] = -meant(later[WON, 0])  # it succeeded, and then broke the spec
            elif not product.verdicts[episode] and time != drive.cut:
                steps[last] = -value
        now, later = later, now
    return Solution(tilts, offsets, end, steps)


@njit(nogil=True, fastmath=_FAST)
def gradient(
    layout: Explored, product: Product, drive: Drive, solution: Solution, importance: np.ndarray
) -> tuple[float, float, float, np.ndarray]:
    """The derivatives by theta, haste, caution and the log odds of the episodes' gains, each times its importance."""
    n_actions, starts, chances, paths = layout.graph.n_actions, layout.graph.starts, layout.graph.chances, layout.paths
    states, bases, targets, to_go, path = product.states, product.bases, product.targets, product.to_go, product.path
    offers = drive.offers
    weights, rows, (tilts, offsets, end, _) = drive.weights, len(drive.weights), solution
    now, later = np.zeros((len(states), rows)), np.zeros((len(states), rows))
    by_theta, by_haste, by_caution, by_log_odds = 0.0, 0.0, 0.0, np.zeros((rows + 1, n_actions))
    idle = drive.idle
    by_q, offered = np.zeros(n_actions), np.empty(n_actions)

    def pass_on(values: np.ndarray, node: int, action: int, amount: float) -> None:
        pair, row = states[node] * n_actions + action, action + 1 if rows > 1 else 0
        for edge in range(starts[pair], starts[pair + 1]):
            values[targets[np.uint64(bases[node] + edge)], row] += amount * chances[np.uint64(edge)]

    for time in range(end):
        for episode in range(len(importance)):
            at, last = paths.firsts[episode] + time, paths.firsts[episode + 1] - 1
            if at > last or not is_live(to_go, path[at], time, end):
                continue
            if at < last or not (product.verdicts[episode] or time == drive.cut):
                now[path[at], paths.actions[at - 1] + 1 if rows > 1 and time > 0 else 0] -= importance[episode]
            if at < last:
                pass_on(later, path[at], paths.actions[at], importance[episode])
                if path[at + 1] == WON and not product.verdicts[episode]:
                    later[WON, 0] -= importance[episode]
        for node in range(FIRST_OPEN, product.within[time]):
            live, reached, place = is_live(to_go, node, time, end), False, offsets[time] + node
            for row in range(rows):
                amount, now[node, row] = now[node, row], 0.0
                if not live or abs(amount) < _NEGLIGIBLE:
                    continue
                tilted = total = 0.0
                for action in range(n_actions):
                    offered[action] = offers[states[node], action]
                    tilted += weights[row, action] * tilts[place, action]
                    total += weights[row, action] * offered[action]
                tilted, total, reached = amount / tilted, amount / total, True
                for action in range(n_actions):
                    flow = tilted * weights[row, action] * tilts[place, action]
                    by_q[action] += flow
                    excess = flow - total * weights[row, action] * offered[action]
                    by_log_odds[row, action] += excess
                    by_log_odds[rows, action] += excess if idle[states[node], action] else 0.0
            if reached:
                for action in range(n_actions):
                    pass_on(later, node, action, by_q[action])
                    by_q[action] = 0.0
        for row in range(rows):
            if not product.hasty:
                by_theta += later[WON, row]
            elif drive.haste * (time + 1) <= drive.theta:
                by_theta += later[WON, row]
                by_haste -= later[WON, row] * (time + 1)
            by_caution += later[WON, row]
            later[WON, row] = 0.0
        now, later = later, now
    for node in range(FIRST_OPEN, len(states)):
        for row in range(rows if to_go[node] == 0 else 0):
            by_theta += 0.0 if product.hasty else now[node, row]
            by_caution += now[node, row]
    return by_theta, by_haste, by_caution, by_log_odds


@njit(nogil=True)
def success_chance(layout: Explored, product: Product, drive: Drive, solution: Solution) -> float:
    """The policy's chance of satisfying the monitor within the horizon."""
    n_actions, starts, chances = layout.graph.n_actions, layout.graph.starts, layout.graph.chances
    states, bases, targets, to_go = product.states, product.bases, product.targets, product.to_go
    offers = drive.offers
    weights, rows, (tilts, offsets, end, _) = drive.weights, len(drive.weights), solution
    now, later, odds = np.zeros((len(states), rows)), np.zeros((len(states), rows)), np.empty(n_actions)
    now[product.path[0], 0] = 1.0
    won, now[WON, 0] = now[WON, 0], 0.0
    for time in range(len(product.within) - 1):
        for node in range(FIRST_OPEN, product.within[time]):
            live, pair = is_live(to_go, node, time, end), states[node] * n_actions
            for row in range(rows):
                mass, now[node, row], total = now[node, row], 0.0, 0.0
                if mass < _NEGLIGIBLE**2:
                    continue
                for action in range(n_actions):
                    offered = offers[states[node], action]
                    odds[action] = weights[row, action] * (tilts[offsets[time] + node, action] if live else offered)
                    total += odds[action]
                for action in range(n_actions):
                    for edge in range(starts[pair + action], starts[pair + action + 1]):
                        flow = mass * odds[action] / total * chances[edge]
                        later[targets[bases[node] + edge], action + 1 if rows > 1 else 0] += flow
        for row in range(rows):
            won, later[WON, row] = won + later[WON, row], 0.0
        now, later = later, now
    for node in range(FIRST_OPEN, len(states)):
        for row in range(rows):
            won += now[node, row] if to_go[node] == 0 and not product.hasty else 0.0
    return min(won, 1.0)
