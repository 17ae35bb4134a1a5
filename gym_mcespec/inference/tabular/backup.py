"""Kernels for the soft Bellman backup of the paper's section 3.5, on the product of a layout and a monitor.

    V_0(s, q)    = theta * accepts(q)
    Q_k(s, q, a) = E[V_{k-1}(s', q')]
    V_k(s, q)    = log mean_a exp Q_k(s, q, a)

Here k is the number of steps left. The paper sums over the actions where this takes their mean, so these values leave
out log|A| for each decision still to come. A node whose verdict is decided is then worth theta or 0 at any time, and
Q - V is the log probability of an action relative to the uniform policy.

Each value is computed with two derivatives with respect to theta. The first is the satisfaction probability.

A *node* is numbered `state * monitor states + q`. The undecided nodes are listed in a layer for each k, and a node's
*slot* is its index in that list. A node that is not in its layer is decided.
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
from gym_mcespec.inference.tabular.arrays import LayoutArrays, LocalMonitor, RecordedPaths, localise, run_monitor
from gym_mcespec.inference.tabular.pruning import is_hopeless
from gym_mcespec.logic.alphabet import MonitorBatch

# The columns that hold a value, a Q-value or their difference, and its derivatives with respect to theta.
VALUE = 0
VALUE_SLOPE = 1
VALUE_CURVATURE = 2


class Unrolled(NamedTuple):
    """The undecided nodes that can be reached at each time.

    Attributes:
        monitor: The monitor.
        nodes: The node in each slot, the earliest layer first.
        layer_ends: The layer with k steps left has the slots from `layer_ends[k + 1]` to `layer_ends[k]`.
        slots: Scratch space for the slot of each node in the layer at hand. It is never cleared, so an entry counts
            only if it lies in that layer and `nodes` points back to it.
        is_complete: False if the listing was given up because it passed its budget.
    """

    monitor: LocalMonitor
    nodes: np.ndarray
    layer_ends: np.ndarray
    slots: np.ndarray
    is_complete: bool


@njit(nogil=True)
def unroll(layout: LayoutArrays, monitor: LocalMonitor, slots: np.ndarray, max_nodes: int) -> Unrolled:
    """List the undecided nodes forwards in time. An episode with horizon k starts in the layer with k steps left."""
    n_actions = layout.graph.n_actions
    starts = layout.graph.starts
    targets = layout.graph.targets
    done = layout.graph.done
    state_letters = layout.letters.of_state
    distances = layout.letters.atom_distances
    table, _, undecided, needed_atoms = monitor
    width = len(table)

    longest = layout.paths.horizons.max()
    is_horizon = np.zeros(longest + 1, np.bool_)
    for horizon in layout.paths.horizons:
        is_horizon[horizon] = True

    nodes = np.empty(1024, np.int32)
    layer_ends = np.zeros(longest + 2, np.int64)
    count = 0
    previous_start = 0
    for steps_left in range(longest, 0, -1):
        layer_start = count
        if count + len(done) * width > len(nodes):
            larger = np.empty(2 * count + len(done) * width, np.int32)
            for slot in range(count):
                larger[slot] = nodes[slot]
            nodes = larger

        q = table[0, state_letters[0]]
        if is_horizon[steps_left] and undecided[q] and not is_hopeless(needed_atoms[q], distances, 0, steps_left):
            nodes[count] = q  # The start is state 0.
            slots[q] = count
            count += 1

        for slot in range(previous_start, layer_start):
            state, previous_q = divmod(nodes[slot], width)
            for edge in range(starts[state * n_actions], starts[(state + 1) * n_actions]):
                target = targets[edge]
                q = table[previous_q, state_letters[target]]
                if done[target] or not undecided[q]:
                    continue
                node = target * width + q
                if layer_start <= slots[node] < count and nodes[slots[node]] == node:
                    continue
                if not is_hopeless(needed_atoms[q], distances, target, steps_left):
                    nodes[count] = node
                    slots[node] = count
                    count += 1

        layer_ends[steps_left] = count
        previous_start = layer_start
        if count > max_nodes:
            return Unrolled(monitor, nodes, layer_ends, slots, False)
    layer_ends[0] = count
    return Unrolled(monitor, nodes[:count], layer_ends, slots, True)


@njit(nogil=True)
def back_up(
    layout: LayoutArrays, unrolled: Unrolled, theta: float, results: np.ndarray, advantages: np.ndarray
) -> np.ndarray:
    """Run the soft Bellman backup, and return V with its derivatives for each slot, shape (slots, 3).

    Args:
        layout: The layout and its episodes.
        unrolled: The undecided nodes.
        theta: What satisfying the spec is worth.
        results: Zeros, to be filled with the curves of each episode, shape (episodes, N_CURVES).
        advantages: To be filled with Q - V and its derivatives for each recorded action, shape (positions, 3).
    """
    graph, letters, paths, end_prob = layout
    monitor, nodes, layer_ends, slots, _ = unrolled
    n_actions = graph.n_actions
    starts = graph.starts
    targets = graph.targets
    probabilities = graph.probabilities
    state_letters = letters.of_state
    table, accepting, _, _ = monitor
    width = len(table)

    run = run_monitor(letters, monitor, paths)
    recorded_slots = np.full(len(run), -1, np.int64)
    values = np.empty((len(nodes), 3))
    q_values = np.empty((n_actions, 3))

    # This is a closure because Numba would count references to each array that a separate kernel took.
    def q_value(state: int, q: int, action: int, next_start: int, next_end: int) -> tuple[float, float, float]:
        """Return Q and its derivatives, given the range of slots of the next layer."""
        value = 0.0
        slope = 0.0
        curvature = 0.0
        p_accept_now = 0.0
        for edge in range(starts[state * n_actions + action], starts[state * n_actions + action + 1]):
            next_q = table[q, state_letters[targets[edge]]]
            next_node = targets[edge] * width + next_q
            next_slot = slots[next_node]
            p_final = probabilities[edge]
            if next_start <= next_slot < next_end and nodes[next_slot] == next_node:
                p_continue = p_final * (1.0 - end_prob)
                value += p_continue * values[next_slot, VALUE]
                slope += p_continue * values[next_slot, VALUE_SLOPE]
                curvature += p_continue * values[next_slot, VALUE_CURVATURE]
                p_final *= end_prob
            if accepting[next_q]:
                p_accept_now += p_final
        return value + theta * p_accept_now, slope + p_accept_now, curvature

    for steps_left in range(1, len(layer_ends) - 1):
        start = layer_ends[steps_left + 1]
        end = layer_ends[steps_left]
        next_end = layer_ends[steps_left - 1]

        for slot in range(start, end):
            state, q = divmod(nodes[slot], width)
            max_q = -np.inf
            for a in range(n_actions):
                is_offered = starts[state * n_actions + a] < starts[state * n_actions + a + 1]
                value, slope, curvature = q_value(state, q, a, end, next_end)
                q_values[a, VALUE] = value if is_offered else -np.inf
                q_values[a, VALUE_SLOPE] = slope
                q_values[a, VALUE_CURVATURE] = curvature
                max_q = max(max_q, q_values[a, VALUE])
            # Under the policy, V' = E[Q'] and V'' = E[Q''] + Var[Q'].
            total = 0.0
            slope_sum = 0.0
            moment_sum = 0.0
            for a in range(n_actions):
                weight = 1.0 if q_values[a, VALUE] == max_q else np.exp(q_values[a, VALUE] - max_q)
                total += weight
                slope_sum += weight * q_values[a, VALUE_SLOPE]
                moment_sum += weight * (q_values[a, VALUE_CURVATURE] + q_values[a, VALUE_SLOPE] ** 2)
            mean_slope = slope_sum / total
            values[slot, VALUE] = max_q + np.log(total / n_actions)
            values[slot, VALUE_SLOPE] = mean_slope
            values[slot, VALUE_CURVATURE] = moment_sum / total - mean_slope**2

        # The recorded actions' Q-values must be read while `slots` still describes the next layer.
        for episode in range(len(results)):
            position = paths.offsets[episode] + paths.horizons[episode] - steps_left
            if paths.offsets[episode] <= position < paths.offsets[episode + 1] - 1:
                action = paths.actions[position]
                value, slope, curvature = q_value(paths.states[position], run[position], action, end, next_end)
                advantages[position, VALUE] = value
                advantages[position, VALUE_SLOPE] = slope
                advantages[position, VALUE_CURVATURE] = curvature

        for slot in range(start, end):
            slots[nodes[slot]] = slot
        for episode in range(len(results)):
            position = paths.offsets[episode] + paths.horizons[episode] - steps_left
            if paths.offsets[episode] <= position < paths.offsets[episode + 1]:
                state = paths.states[position]
                node = state * width + run[position]
                if not graph.done[state] and start <= slots[node] < end and nodes[slots[node]] == node:
                    recorded_slots[position] = slots[node]

    _sum_advantages(paths, accepting, run, recorded_slots, values, advantages, results)
    return values


@njit(nogil=True)
def _sum_advantages(
    paths: RecordedPaths,
    accepting: np.ndarray,
    run: np.ndarray,
    recorded_slots: np.ndarray,
    values: np.ndarray,
    advantages: np.ndarray,
    results: np.ndarray,
) -> None:
    """Turn the recorded Q-values in `advantages` into Q - V, and add those up in each episode's `results`.

    `recorded_slots` has the slot of the node at each position, or -1 where it is decided.
    """
    for episode in range(len(results)):
        first = paths.offsets[episode]
        last = paths.offsets[episode + 1] - 1
        for position in range(last - 1, first - 1, -1):
            slot = recorded_slots[position]
            for column in range(3):
                if slot < 0:
                    advantages[position, column] = 0.0
                else:
                    advantages[position, column] -= values[slot, column]
            results[episode, SCORE] += advantages[position, VALUE]
            results[episode, SCORE_SLOPE] += advantages[position, VALUE_SLOPE]
            results[episode, SCORE_CURVATURE] += advantages[position, VALUE_CURVATURE]

        first_slot = recorded_slots[first]
        if first_slot < 0:
            results[episode, SATISFACTION] = 1.0 if accepting[run[first]] else 0.0
        else:
            results[episode, SATISFACTION] = values[first_slot, VALUE_SLOPE]
            results[episode, SATISFACTION_SLOPE] = values[first_slot, VALUE_CURVATURE]


@njit(nogil=True)
def back_up_batch(
    layout: LayoutArrays, batch: MonitorBatch, thetas: np.ndarray, max_width: int, max_nodes: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Back up each monitor of a batch at each of its `thetas`, which have shape (monitors, thetas).

    Returns:
        The curves, shape (monitors, thetas, episodes, N_CURVES); the advantages of the last backup; and whether every
        monitor kept within `max_nodes`. If not, the arrays are unfinished.
    """
    n_monitors, n_thetas = thetas.shape
    results = np.zeros((n_monitors, n_thetas, len(layout.paths.horizons), N_CURVES))
    advantages = np.zeros((len(layout.paths.states), 3))
    slots = np.zeros(len(layout.graph.done) * max_width, np.int32)
    for m in range(n_monitors):
        unrolled = unroll(layout, localise(batch, m, layout.letters), slots, max_nodes)
        if not unrolled.is_complete:
            return results, advantages, False
        for i in range(n_thetas):
            back_up(layout, unrolled, thetas[m, i], results[m, i], advantages)
    return results, advantages, True
