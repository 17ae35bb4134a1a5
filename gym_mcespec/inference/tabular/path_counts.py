"""The kernel that counts optimal paths to success in a deterministic layout."""

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.tabular.value_iteration import Solver

_TIE_SHARE = 1 - 1e-9  # An action with this share of the best value is optimal too, up to rounding.
_MAX_COUNT = 1e300  # More would overflow.


@njit(nogil=True)
def count_paths(
    graph: Graph,
    state_letters: np.ndarray,
    solver: Solver,
    table: np.ndarray,
    values: np.ndarray,
    root: int,
    max_q: float,
    known_counts: np.ndarray,
    out: np.ndarray,
) -> None:
    """Count the optimal paths from a node that begin with each action, by a depth-first search with memory.

    Args:
        graph: The layout's graph.
        state_letters: The letter of each state.
        solver: The discounts.
        table: The monitor's transitions.
        values: The values of reaching the spec, shape (monitor states, states).
        root: The node, numbered `q * states + s`.
        max_q: Its largest Q-value. This is given because `values` may lack the node itself.
        known_counts: The number of optimal paths from each node, or 0 until it is known. It is kept between calls.
        out: Zeros, to be filled with the count for each action.
    """
    if max_q <= 0:
        return
    n_states = len(state_letters)
    n_actions = graph.n_actions
    discount = solver.discount
    action_discounts = solver.action_discounts
    root_value = discount * max_q
    max_length = int(np.log(root_value) / solver.cost_scale.log_discount)  # No optimal path is longer.

    stack = np.empty(max_length + 2, np.int64)
    stack[0] = root
    depth = 0
    while depth >= 0:
        q, state = divmod(stack[depth], n_states)
        value = root_value if depth == 0 else values[q, state]
        total = 0.0
        uncounted = -1
        for action in range(n_actions):
            edge = graph.starts[state * n_actions + action]
            if edge == graph.starts[state * n_actions + action + 1]:
                continue  # The action is not on offer.
            target = graph.targets[edge]
            next_q = table[q, state_letters[target]]
            if discount * action_discounts[action] * values[next_q, target] < _TIE_SHARE * value:
                continue  # The action is not optimal.
            next_node = next_q * n_states + target
            n_paths = 1.0 if values[next_q, target] >= 1 else known_counts[next_node]
            total += n_paths
            if n_paths == 0:
                uncounted = next_node
            if depth == 0:
                out[action] = n_paths

        if uncounted >= 0 and depth + 1 < len(stack):
            depth += 1  # Count that successor first, and then come back to this node.
            stack[depth] = uncounted
        else:
            known_counts[stack[depth]] = min(max(total, 1.0), _MAX_COUNT)
            depth -= 1
