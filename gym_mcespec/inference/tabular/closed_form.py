"""Kernels for the paper's model in deterministic worlds, where one pass serves every theta.

There the soft Bellman backup has the solution V = log(p * e^theta + 1 - p), where p is the probability that uniformly
random actions satisfy the spec from that node. Since Q is the next node's V, an episode's score telescopes to V at its
end less V at its start. So only two values of p are needed for each episode.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.curves import (
    N_CURVES,
    SATISFACTION,
    SATISFACTION_SLOPE,
    SCORE,
    SCORE_CURVATURE,
    SCORE_SLOPE,
)
from gym_mcespec.inference.tabular.arrays import LayoutArrays, LocalMonitor, localise, run_monitor
from gym_mcespec.inference.tabular.pruning import is_hopeless
from gym_mcespec.logic.alphabet import MonitorBatch

# The two points of an episode at which p is computed.
AT_START = 0
AT_END = 1

_MIN_MASS = 1e-290  # Less would soon underflow, so it is dropped.
_MIN_TRUSTED = 1e-260  # Dropping such masses cannot have changed a probability above this.
_MIN_MASS_FOR_BOUNDS = 2e-5  # Quick lower bounds follow only the nodes that are likelier than this.


class _Masses(NamedTuple):
    """Scratch space for the distribution over nodes at two consecutive times, indexed by the time's parity.

    Attributes:
        mass: The probability of each node, shape (2, nodes). It is all zero between uses.
        occupied: The state and the monitor state of each node that has mass, shape (2, nodes + 1, 2).
        in_logs: Whether `mass` holds 1 - log(probability), which is slower but cannot underflow. The offset keeps
            zero free to mean that a node has no mass.
        min_mass: Without logs, less mass than this is dropped.
    """

    mass: np.ndarray
    occupied: np.ndarray
    in_logs: bool
    min_mass: float


@njit(nogil=True, forceinline=True)
def _add(first: float, second: float, in_logs: bool) -> float:
    """Add two probabilities, which may be given as logs."""
    if in_logs:
        return np.logaddexp(first, second)
    return first + second


@njit(nogil=True)
def _propagate(
    layout: LayoutArrays, monitor: LocalMonitor, masses: _Masses, start_state: int, start_q: int, horizon: int
) -> tuple[np.ndarray, bool]:
    """Push the distribution of a uniformly random walk forwards in time from one node.

    Returns:
        log p for each horizon up to the given one, shape (horizon + 1,), and whether any mass was dropped.
    """
    n_actions = layout.graph.n_actions
    starts = layout.graph.starts
    targets = layout.graph.targets
    done = layout.graph.done
    state_letters = layout.letters.of_state
    distances = layout.letters.atom_distances
    table, accepting, undecided, needed_atoms = monitor
    mass, occupied, in_logs, min_mass = masses
    width = len(table)
    zero = -np.inf if in_logs else 0.0

    log_p = np.empty(horizon + 1)
    has_dropped = False
    accepted_for_good = zero
    mass[0, start_state * width + start_q] = 1.0  # This is a probability of 1 in either encoding.
    occupied[0, 0, 0] = start_state
    occupied[0, 0, 1] = start_q
    n_occupied = 1
    for time in range(horizon + 1):
        now = time & 1
        later = 1 - now
        steps_left = horizon - time
        accepted_for_now = zero
        n_later = 0
        for i in range(n_occupied):
            state = occupied[now, i, 0]
            q = occupied[now, i, 1]
            probability = mass[now, state * width + q]
            mass[now, state * width + q] = 0.0
            if in_logs:
                probability = 1.0 - probability

            is_final = steps_left == 0 or done[state] or not undecided[q]
            if accepting[q] and is_final:
                accepted_for_good = _add(accepted_for_good, probability, in_logs)
            elif accepting[q]:
                accepted_for_now = _add(accepted_for_now, probability, in_logs)
            if is_final or is_hopeless(needed_atoms[q], distances, state, steps_left):
                continue

            share = probability - np.log(n_actions) if in_logs else probability / n_actions
            if not in_logs and share < min_mass:
                has_dropped = True
                continue
            first_edge = starts[state * n_actions]
            for edge in range(first_edge, first_edge + n_actions):
                target = targets[edge]
                next_q = table[q, state_letters[target]]
                node = target * width + next_q
                old = mass[later, node]
                # The node is always written, and counted only if new. A branch here could not be predicted.
                occupied[later, n_later, 0] = target
                occupied[later, n_later, 1] = next_q
                n_later += int(old == 0.0)
                if not in_logs:
                    mass[later, node] = old + share
                elif old == 0.0:
                    mass[later, node] = 1.0 - share
                else:
                    mass[later, node] = 1.0 - min(0.0, np.logaddexp(1.0 - old, share))

        accepted = _add(accepted_for_good, accepted_for_now, in_logs)
        log_p[time] = accepted if in_logs else np.log(accepted)
        n_occupied = n_later
    return log_p, has_dropped


@njit(nogil=True)
def uniform_log_probabilities(
    layout: LayoutArrays, batch: MonitorBatch, max_width: int, lower_bounds: bool
) -> np.ndarray:
    """Return log p at the start and at the end of each episode, shape (monitors, episodes, 2).

    With `lower_bounds`, only likely nodes are followed, which takes a fraction of the time.
    """
    graph, letters, paths, _ = layout
    min_mass = _MIN_MASS_FOR_BOUNDS if lower_bounds else _MIN_MASS
    n_nodes = len(graph.done) * max_width
    mass = np.zeros((2, n_nodes))
    occupied = np.empty((2, n_nodes + 1, 2), np.int32)
    log_p = np.empty((len(batch.offsets) - 1, len(paths.horizons), 2))
    for m in range(len(log_p)):
        monitor = localise(batch, m, letters)
        run = run_monitor(letters, monitor, paths)
        for in_logs in (False, True):  # Logs are used only where plain probabilities may have underflowed.
            masses = _Masses(mass, occupied, in_logs, min_mass)
            # The casts keep Numba from compiling `_propagate` for several types of integer.
            from_start, start_dropped = _propagate(
                layout, monitor, masses, np.int64(0), np.int64(run[0]), paths.horizons.max()
            )
            is_doubtful = False
            for episode, horizon in enumerate(paths.horizons):
                last = paths.offsets[episode + 1] - 1
                steps_left = horizon - (last - paths.offsets[episode])
                from_end, end_dropped = _propagate(
                    layout, monitor, masses, np.int64(paths.states[last]), np.int64(run[last]), steps_left
                )
                log_p[m, episode, AT_START] = min(from_start[horizon], 0.0)
                log_p[m, episode, AT_END] = min(from_end[steps_left], 0.0)
                if start_dropped and from_start[horizon] < np.log(_MIN_TRUSTED):
                    is_doubtful = True
                if end_dropped and from_end[steps_left] < np.log(_MIN_TRUSTED):
                    is_doubtful = True
            if lower_bounds or not is_doubtful:
                break
    return log_p


@njit(nogil=True, forceinline=True)
def _soft_value(log_p: float, log_not_p: float, theta: float) -> tuple[float, float, float]:
    """Return V, and the probabilities that the policy succeeds and that it fails. Each is accurate even if tiny."""
    if log_p == -np.inf:
        return 0.0, 0.0, 1.0
    if log_not_p == -np.inf:
        return theta, 1.0, 0.0
    success_logit = log_p + theta - log_not_p
    odds = np.exp(-abs(success_logit))
    value = 0.0 if theta == 0 else max(log_p + theta, log_not_p) + np.log1p(odds)
    larger = 1 / (1 + odds)
    smaller = odds / (1 + odds)
    if success_logit > 0:
        return value, larger, smaller
    return value, smaller, larger


@njit(nogil=True)
def evaluate(log_p: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """Turn `uniform_log_probabilities` into curves at thetas of shape (monitors, thetas).

    The result has shape (monitors, thetas, episodes, N_CURVES).
    """
    n_monitors, n_thetas = thetas.shape
    n_episodes = log_p.shape[1]
    results = np.empty((n_monitors, n_thetas, n_episodes, N_CURVES))
    for m in range(n_monitors):
        for episode in range(n_episodes):
            start_log_p = log_p[m, episode, AT_START]
            end_log_p = log_p[m, episode, AT_END]
            start_log_not_p = np.log(-np.expm1(start_log_p))
            end_log_not_p = np.log(-np.expm1(end_log_p))
            for i in range(n_thetas):
                start_value, start_success, start_failure = _soft_value(start_log_p, start_log_not_p, thetas[m, i])
                end_value, end_success, end_failure = _soft_value(end_log_p, end_log_not_p, thetas[m, i])
                # V' is the probability of success, and V'' is its variance.
                row = results[m, i, episode]
                row[SCORE] = end_value - start_value
                row[SCORE_SLOPE] = end_success - start_success
                row[SCORE_CURVATURE] = end_success * end_failure - start_success * start_failure
                row[SATISFACTION] = start_success
                row[SATISFACTION_SLOPE] = start_success * start_failure
    return results
