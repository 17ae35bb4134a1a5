"""Kernels that read Q-values and path counts off the optimal values of `value_iteration`."""

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.habits.engine import PATH_COUNTS, Q_VALUES
from gym_mcespec.inference.habits.pursuit import can_lapse
from gym_mcespec.inference.tabular.arrays import LayoutArrays, LocalMonitor, RecordedPaths, localise, run_monitor
from gym_mcespec.inference.tabular.path_counts import count_paths
from gym_mcespec.inference.tabular.value_iteration import Solver, keep_values, reach_values
from gym_mcespec.logic.alphabet import MonitorBatch

_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 divided by the golden ratio


@njit(nogil=True)
def node_q_values(
    graph: Graph,
    state_letters: np.ndarray,
    solver: Solver,
    monitor: LocalMonitor,
    values: np.ndarray,
    q: int,
    state: int,
    out: np.ndarray,
) -> float:
    """Write the Q-value of each action at one node to `out`, and return the largest."""
    n_actions = graph.n_actions
    table = monitor.table
    max_q = 0.0
    for action in range(n_actions):
        expected = 0.0
        for edge in range(graph.starts[state * n_actions + action], graph.starts[state * n_actions + action + 1]):
            target = graph.targets[edge]
            expected += graph.probabilities[edge] * values[table[q, state_letters[target]], target]
        out[action] = solver.action_discounts[action] * expected
        max_q = max(max_q, out[action])
    if solver.is_complete:
        return max_q

    # An incomplete graph may lack the path from an outcome. That counts as a long path, and not as a loss.
    reference = max_q if max_q > 0 else solver.unknown_value
    for action in range(n_actions):
        for edge in range(graph.starts[state * n_actions + action], graph.starts[state * n_actions + action + 1]):
            target = graph.targets[edge]
            next_q = table[q, state_letters[target]]
            if values[next_q, target] == 0 and monitor.undecided[next_q] and not graph.done[target]:
                out[action] += graph.probabilities[edge] * solver.cost_scale.far_share * reference
        max_q = max(max_q, out[action])
    return max_q


@njit(nogil=True)
def recorded_q_values(layout: LayoutArrays, solver: Solver, batch: MonitorBatch) -> np.ndarray:
    """Return `ValueEngine.q_values` for one layout's episodes, shape (monitors, steps, 2, actions)."""
    n_monitors = len(batch.offsets) - 1
    n_steps = len(layout.paths.states) - len(layout.paths.horizons)
    n_actions = layout.graph.n_actions
    result = np.zeros((n_monitors, n_steps, 2, n_actions))
    hashes = np.zeros(n_monitors, np.uint64)
    for m in range(n_monitors):
        rows = slice(batch.offsets[m], batch.offsets[m + 1])
        lapses = can_lapse(batch.tables[rows], batch.accepting[rows])
        monitor, monitor_hash = _canonical_form(localise(batch, m, layout.letters))
        hashes[m] = monitor_hash + np.uint64(lapses)

        # Many specs differ only in atoms that this layout lacks, and those are solved once.
        first_equal = 0
        while hashes[first_equal] != hashes[m]:
            first_equal += 1
        if first_equal == m:
            _solve_recorded_steps(layout, solver, monitor, lapses, result[m])
            continue
        for step in range(n_steps):  # Numba compiles this loop much faster than an assignment of arrays.
            for action in range(n_actions):
                result[m, step, Q_VALUES, action] = result[first_equal, step, Q_VALUES, action]
                result[m, step, PATH_COUNTS, action] = result[first_equal, step, PATH_COUNTS, action]
    return result


@njit(nogil=True)
def _solve_recorded_steps(
    layout: LayoutArrays, solver: Solver, monitor: LocalMonitor, lapses: bool, out: np.ndarray
) -> None:
    """Write one monitor's Q-values and path counts to `out`, which holds zeros of shape (steps, 2, actions)."""
    graph, letters, paths, _ = layout
    state_letters = letters.of_state
    run = run_monitor(letters, monitor, paths)
    is_keeping, must_reach, must_keep = _plan_steps(paths, monitor, run, lapses)

    to_reach = np.zeros((0, 0))
    if must_reach:
        wanted = _recorded_successors(layout, monitor, run)
        to_reach = reach_values(graph, state_letters, solver, monitor, wanted)
    to_keep = keep_values(graph, state_letters, solver, monitor) if must_keep else to_reach
    known_counts = np.zeros(to_reach.size if solver.counts_paths else 0)

    for episode in range(len(paths.horizons)):
        for position in range(paths.offsets[episode], paths.offsets[episode + 1] - 1):
            q = run[position]
            if not monitor.undecided[q]:
                continue
            state = paths.states[position]
            step = position - episode  # Each earlier episode has one more position than steps.
            values = to_keep if is_keeping[position] else to_reach
            max_q = node_q_values(graph, state_letters, solver, monitor, values, q, state, out[step, Q_VALUES])
            if solver.counts_paths and not is_keeping[position] and not monitor.accepting[q]:
                node = q * len(state_letters) + state
                counts = out[step, PATH_COUNTS]
                count_paths(graph, state_letters, solver, monitor.table, values, node, max_q, known_counts, counts)


@njit(nogil=True)
def _plan_steps(
    paths: RecordedPaths, monitor: LocalMonitor, run: np.ndarray, lapses: bool
) -> tuple[np.ndarray, bool, bool]:
    """Work out which kind of value each recorded step needs.

    Returns:
        Whether the demonstrator is keeping the spec, and not reaching it, at each position; whether some undecided step
        needs the values of reaching; and whether some needs those of keeping.
    """
    is_keeping = np.empty(len(paths.states), np.bool_)
    must_reach = False
    must_keep = False
    for episode in range(len(paths.horizons)):
        first = paths.offsets[episode]
        has_held = False
        for position in range(first, paths.offsets[episode + 1] - 1):
            q = run[position]
            if monitor.accepting[q] and (position == first or not lapses):
                has_held = True
            is_keeping[position] = has_held
            if monitor.undecided[q] and has_held:
                must_keep = True
            elif monitor.undecided[q]:
                must_reach = True
    return is_keeping, must_reach, must_keep


@njit(nogil=True)
def _recorded_successors(layout: LayoutArrays, monitor: LocalMonitor, run: np.ndarray) -> np.ndarray:
    """List the undecided nodes to which any action could lead from a recorded step."""
    graph, letters, paths, _ = layout
    n_states = len(letters.of_state)
    is_listed = np.zeros(len(monitor.table) * n_states, np.bool_)
    nodes = np.empty(len(is_listed), np.int32)
    count = 0
    for episode in range(len(paths.horizons)):
        for position in range(paths.offsets[episode], paths.offsets[episode + 1] - 1):
            state = paths.states[position]
            for edge in range(graph.starts[state * graph.n_actions], graph.starts[(state + 1) * graph.n_actions]):
                target = graph.targets[edge]
                next_q = monitor.table[run[position], letters.of_state[target]]
                node = next_q * n_states + target
                if monitor.undecided[next_q] and not graph.done[target] and not is_listed[node]:
                    is_listed[node] = True
                    nodes[count] = node
                    count += 1
    return nodes[:count]


@njit(nogil=True)
def _canonical_form(monitor: LocalMonitor) -> tuple[LocalMonitor, np.uint64]:
    """Return the reachable part of a monitor with its states numbered breadth first, and a 64-bit hash of that.

    Its `needed_atoms` are not renumbered, since only the paper's model reads them.
    """
    size, n_letters = monitor.table.shape
    table = np.empty_like(monitor.table)
    accepting = np.empty(size, np.bool_)
    undecided = np.empty(size, np.bool_)
    old_states = np.zeros(size, np.int32)  # by new number
    new_states = np.full(size, -1, np.int32)  # by old number
    new_states[0] = 0
    count = 1
    code = np.uint64(0)
    for q in range(size):
        if q == count:
            break
        old_q = old_states[q]
        accepting[q] = monitor.accepting[old_q]
        undecided[q] = monitor.undecided[old_q]
        for letter in range(n_letters):
            old_target = monitor.table[old_q, letter]
            if new_states[old_target] < 0:
                new_states[old_target] = count
                old_states[count] = old_target
                count += 1
            table[q, letter] = new_states[old_target]
            entry = np.uint64(2 * table[q, letter] + int(accepting[q]) + 1)
            code = (code ^ (code >> np.uint64(32))) * _HASH_MULTIPLIER + entry
    return LocalMonitor(table[:count], accepting[:count], undecided[:count], monitor.needed_atoms), code
