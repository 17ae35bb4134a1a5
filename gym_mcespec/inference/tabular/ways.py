"""Counting the best ways to success in a world without chance, compiled. A node is q * states + s."""

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.teacher.engine import DISCOUNT

_TIE = 1 - 1e-9
_MOST = 1e300  # ways; more would overflow


@njit(nogil=True)
def count_ways(
    graph: Graph,
    label: np.ndarray,
    ease: np.ndarray,
    table: np.ndarray,
    values: np.ndarray,
    node: int,
    best: float,
    counts: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write how many best ways from a node begin with each action. `counts` keeps each node's; 0 until it is known.

    `best` is the best action's value there, since `values` may lack the node itself.
    """
    if best <= 0:
        return
    n_states, value = len(label), DISCOUNT * best
    path, depth = np.empty(int(np.log(value) / np.log(DISCOUNT)) + 2, np.int64), 0  # no best way is longer
    path[0] = node
    while depth >= 0:
        (q, state), total, uncounted = divmod(path[depth], n_states), 0.0, -1
        for action in range(graph.n_actions):
            edge = graph.starts[state * graph.n_actions + action]
            if edge == graph.starts[state * graph.n_actions + action + 1]:
                continue
            target = graph.targets[edge]
            after = table[q, label[target]]
            if DISCOUNT * ease[action] * values[after, target] >= _TIE * (values[q, state] if depth else value):
                ways = 1.0 if values[after, target] >= 1 else counts[after * n_states + target]
                total += ways
                if ways == 0:
                    uncounted = after * n_states + target
                if depth == 0:
                    out[action] = ways
        if uncounted >= 0 and depth + 1 < len(path):
            depth += 1
            path[depth] = uncounted
        else:
            counts[path[depth]] = min(max(total, 1.0), _MOST)
            depth -= 1
