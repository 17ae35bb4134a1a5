"""Kernels for the optimal values of the model with habits, on the product of a layout and a monitor.

There is no time index. With discount gamma, and a further discount d(a) for an action's effort:

    Q(s, q, a) = d(a) * E[V(s', q')]
    to reach the spec:  V(s, q) = gamma * max_a Q(s, q, a),  and V = 1 where the monitor accepts
    to keep the spec:   V(s, q) = (1 - gamma) + gamma * max_a Q(s, q, a),  and V = 0 where it is lost

Values have shape (monitor states, states). A *node* is an index into their flat form, `q * states + s`.

The inner loops use unsigned indices, for which Numba does not test each index for being negative.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.config import ValueConfig
from gym_mcespec.inference.habits.costs import CostScale
from gym_mcespec.inference.tabular.arrays import LocalMonitor


class IncomingEdges(NamedTuple):
    """A layout's graph, reversed.

    Attributes:
        offsets: The edges into state s from other states are those from `offsets[s]` to `offsets[s + 1]`.
        sources: The state that each edge comes from, shape (edges,).
        actions: The action of each edge, shape (edges,).
        idle_actions: The action of least effort that may leave each state as it is, or -1, shape (states,).
    """

    offsets: np.ndarray
    sources: np.ndarray
    actions: np.ndarray
    idle_actions: np.ndarray


class Solver(NamedTuple):
    """What the kernels need besides a layout's graph.

    Attributes:
        incoming: The reversed graph.
        action_discounts: d(a), shape (actions,).
        discount: gamma.
        tolerance: Value iteration stops when no value changes by more than this share.
        unknown_value: The value assumed for a node from which an incomplete graph has no path to success.
        cost_scale: The numbers that turn Q-values into costs.
        is_stochastic: Whether some action has several outcomes.
        is_complete: False if some states were not expanded, so that a path may be missing.
        counts_paths: Whether optimal paths are counted. They never are in a stochastic layout.
    """

    incoming: IncomingEdges
    action_discounts: np.ndarray
    discount: float
    tolerance: float
    unknown_value: float
    cost_scale: CostScale
    is_stochastic: bool
    is_complete: bool
    counts_paths: bool


def make_solver(
    graph: Graph, efforts: np.ndarray, is_complete: bool, counts_paths: bool, config: ValueConfig
) -> Solver:
    """Prepare to solve monitors on a graph, given the extra steps that each action counts for."""
    action_discounts = config.discount**efforts
    is_stochastic = bool((graph.probabilities < 1).any())
    return Solver(
        incoming=_reverse(graph, action_discounts),
        action_discounts=action_discounts,
        discount=config.discount,
        tolerance=config.tolerance,
        unknown_value=config.discount**config.unknown_path_steps,
        cost_scale=CostScale.of(config),
        is_stochastic=is_stochastic,
        is_complete=is_complete,
        counts_paths=counts_paths and not is_stochastic,
    )


@njit(nogil=True)
def _reverse(graph: Graph, action_discounts: np.ndarray) -> IncomingEdges:
    """Sort the edges by their target, with a counting sort."""
    n_states = len(graph.done)
    n_actions = graph.n_actions
    starts = graph.starts
    targets = graph.targets

    # The counts are shifted by two, so that `offsets[s + 1]` is at first the start of s, and its end once s is filled.
    offsets = np.zeros(n_states + 2, np.uint32)
    for state in range(n_states):
        for edge in range(starts[state * n_actions], starts[(state + 1) * n_actions]):
            offsets[targets[edge] + 2] += int(targets[edge] != state)
    for state in range(n_states):
        offsets[state + 2] += offsets[state + 1]

    sources = np.empty(offsets[-1], np.uint32)
    actions = np.empty(offsets[-1], np.uint16)
    idle_actions = np.full(n_states, -1, np.int16)
    for state in range(n_states):
        for action in range(n_actions):
            for edge in range(starts[state * n_actions + action], starts[state * n_actions + action + 1]):
                target = targets[edge]
                if target != state:
                    index = offsets[target + 1]
                    sources[index] = state
                    actions[index] = action
                    offsets[target + 1] = index + 1
                elif idle_actions[state] < 0 or action_discounts[action] > action_discounts[idle_actions[state]]:
                    idle_actions[state] = action
    return IncomingEdges(offsets[:-1], sources, actions, idle_actions)


@njit(nogil=True)
def _monitor_predecessors(monitor: LocalMonitor) -> tuple[np.ndarray, np.ndarray]:
    """List the monitor states that have yet to accept, and that each letter takes to each state.

    They are linked lists. For a state q, `heads[q, letter]` is the first predecessor p, `links[p, letter]` is the next,
    and -1 ends the list.
    """
    table, accepting, undecided, _ = monitor
    heads = np.full(table.shape, -1, np.int32)
    links = np.empty(table.shape, np.int32)
    for q in range(len(table)):
        if undecided[q] and not accepting[q]:
            for letter in range(table.shape[1]):
                target = table[q, letter]
                links[q, letter] = heads[target, letter]
                heads[target, letter] = q
    return heads, links


@njit(nogil=True)
def _search_backwards(
    state_letters: np.ndarray, solver: Solver, monitor: LocalMonitor, wanted: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Fill in the flat `values` of reaching the spec, as if the demonstrator could choose each action's outcome.

    This is a breadth-first search from the accepting nodes. A node is queued again if a longer path with less effort
    improves it. If any nodes are `wanted`, the search stops once their values are final.

    Returns:
        The nodes that were given a value, in the order in which they were found.
    """
    offsets, sources, actions, idle_actions = solver.incoming
    action_discounts = solver.action_discounts
    discount = solver.discount
    heads, links = _monitor_predecessors(monitor)
    n_states = np.uint32(len(state_letters))
    n_nodes = len(values)

    found = np.empty(n_nodes, np.uint32)
    n_found = 0
    queue = np.empty(n_nodes + 1, np.uint32)  # a ring buffer
    is_queued = np.zeros(n_nodes, np.bool_)
    front = 0
    back = 0
    for accepting_q in range(len(monitor.table)):
        if monitor.accepting[accepting_q]:
            for accepted_state in range(len(state_letters)):
                values[accepting_q * len(state_letters) + accepted_state] = 1.0
                if heads[accepting_q, state_letters[accepted_state]] >= 0:
                    queue[back] = accepting_q * len(state_letters) + accepted_state
                    back += 1

    bound = 1.0  # No value that is still to be found reaches this.
    n_final = 0  # The first so many of the wanted nodes have their final values.
    while front != back:
        level_end = back
        while front != level_end:
            node = queue[front]
            front = front + 1 if front < n_nodes else 0
            is_queued[node] = False
            q = np.uint32(node // n_states)
            state = np.uint32(node - q * n_states)
            letter = np.uint32(state_letters[state])
            value = discount * values[node]
            edges_end = offsets[state + np.uint32(1)]

            previous_q = heads[q, letter]
            while previous_q >= 0:
                # Idling helps only where the monitor moves on. It is then taken as one more edge, after the real ones.
                can_idle = previous_q != q and idle_actions[state] >= 0
                for edge in range(offsets[state], np.uint32(edges_end + np.uint32(can_idle))):
                    source_state = sources[edge] if edge < edges_end else state
                    source = np.uint32(previous_q) * n_states + source_state
                    if values[source] >= value:
                        continue
                    if values[source] == 0:
                        found[n_found] = source
                        n_found += 1
                    action = actions[edge] if edge < edges_end else idle_actions[state]
                    new_value = value * action_discounts[action]
                    if values[source] < new_value:
                        values[source] = new_value
                        if not is_queued[source]:
                            is_queued[source] = True
                            queue[back] = source
                            back = back + 1 if back < n_nodes else 0
                previous_q = links[np.uint32(previous_q), letter]

        bound *= discount
        while n_final < len(wanted) and values[wanted[n_final]] >= bound:
            n_final += 1
        if len(wanted) > 0 and n_final == len(wanted):
            break
    return found[:n_found]


@njit(nogil=True)
def _iterate(
    graph: Graph,
    state_letters: np.ndarray,
    solver: Solver,
    table: np.ndarray,
    nodes: np.ndarray,
    values: np.ndarray,
    reward: float,
) -> None:
    """Run Gauss-Seidel value iteration on some nodes of the flat `values`, with a reward for each step among them."""
    n_actions = graph.n_actions
    starts = graph.starts
    targets = graph.targets
    probabilities = graph.probabilities
    action_discounts = solver.action_discounts
    n_states = np.uint32(len(state_letters))

    has_converged = False
    while not has_converged:
        has_converged = True
        for node in nodes:
            q = np.uint32(node // n_states)
            state = node - q * n_states
            state_action = state * np.uint32(n_actions)
            max_q = 0.0
            for action in range(n_actions):
                next_state_action = state_action + np.uint64(1)
                expected = 0.0
                for edge in range(np.uint32(starts[state_action]), np.uint32(starts[next_state_action])):
                    target = np.uint32(targets[edge])
                    next_q = np.uint32(table[q, np.uint32(state_letters[target])])
                    expected += probabilities[edge] * values[next_q * n_states + target]
                max_q = max(max_q, action_discounts[action] * expected)
                if max_q >= 1.0:
                    break
                state_action = next_state_action
            value = reward + solver.discount * max_q
            if abs(value - values[node]) > solver.tolerance * value:
                values[node] = value
                has_converged = False


@njit(nogil=True)
def reach_values(
    graph: Graph, state_letters: np.ndarray, solver: Solver, monitor: LocalMonitor, wanted: np.ndarray
) -> np.ndarray:
    """Return the expected discount until the monitor accepts. If any nodes are `wanted`, the others may be left out."""
    values = np.zeros(len(monitor.table) * len(state_letters))
    if solver.is_stochastic:
        # The search only finds the nodes that can succeed, in a good order for sweeping.
        nodes = _search_backwards(state_letters, solver, monitor, wanted[:0], values)
        for node in nodes:
            values[node] = 0.0  # From below, the values converge as fast as the best policy arrives.
        _iterate(graph, state_letters, solver, monitor.table, nodes, values, 0.0)
    else:
        _search_backwards(state_letters, solver, monitor, wanted, values)
    return values.reshape(len(monitor.table), len(state_letters))


@njit(nogil=True)
def keep_values(graph: Graph, state_letters: np.ndarray, solver: Solver, monitor: LocalMonitor) -> np.ndarray:
    """Return the discounted share of the time for which the spec is not lost. Where the world ends, it must hold."""
    n_states = len(state_letters)
    n_actions = graph.n_actions
    values = np.empty(len(monitor.table) * n_states)
    nodes = np.empty(len(values), np.uint32)
    n_nodes = 0
    for q in range(len(monitor.table)):
        for state in range(n_states - 1, -1, -1):
            is_alive = monitor.accepting[q] or (monitor.undecided[q] and not graph.done[state])
            values[q * n_states + state] = 1.0 if is_alive else 0.0
            has_edges = graph.starts[state * n_actions] < graph.starts[(state + 1) * n_actions]
            if monitor.undecided[q] and has_edges:
                nodes[n_nodes] = q * n_states + state
                n_nodes += 1
    _iterate(graph, state_letters, solver, monitor.table, nodes[:n_nodes], values, 1 - solver.discount)
    return values.reshape(len(monitor.table), n_states)
