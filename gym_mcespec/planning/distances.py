"""How far each state of a world is from satisfying a spec. Planners and reward shaping read this.

Distances are kept as values in the product of the world's graph and the spec's monitor. The value of a pair of a
monitor state q and a world state s is the best expected `DISCOUNT ** steps` until the monitor accepts.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import Explorer, Graph
from gym_mcespec.circuits.strata import Strata, StrataExplorer
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec, automaton_of
from gym_mcespec.worlds.layouts import State

# In a stochastic world, this makes a risk of 1% as bad as one more step.
DISCOUNT = 0.99
# A world with up to this many states is explored whole, which takes about a tenth of a second for each new layout.
SMALL_WORLD = 100_000

# Value iteration stops once no value grows by more than this factor.
_CONVERGED_RATIO = 1 + 1e-12
# So many random outcomes are drawn for each action in a sampled table.
_SAMPLED_OUTCOMES = 32
# The cache of tables holds about so many states. Each table also has a fixed cost, which is counted in states.
_MAX_CACHED_STATES = 4_000_000
_TABLE_OVERHEAD_STATES = 1000

_KEPT: dict[object, list["DistanceTable"]] = {}


class Successor(NamedTuple):
    """One result of an action in the product of a graph and a monitor."""

    probability: float
    state_id: int
    monitor_state: int


@njit(nogil=True)
def discounted_values(graph: Graph, letters: np.ndarray, table: np.ndarray, accepting: np.ndarray) -> np.ndarray:
    """Solve V(q, s) = DISCOUNT * max_a E[V(q', s')] by value iteration, with V = 1 where q accepts.

    Args:
        graph: The world's transitions.
        letters: The letter of each state, shape (n_states,).
        table: The monitor's transitions, shape (n_monitor_states, n_letters).
        accepting: Whether each monitor state accepts.

    Returns:
        The values, shape (n_monitor_states, n_states).
    """
    n_actions = graph.n_actions
    starts = graph.starts
    targets = graph.targets
    probabilities = graph.probabilities
    values = np.zeros((len(table), len(letters)))
    for q in range(len(table)):
        values[q, :] = accepting[q]
    has_changed = True
    while has_changed:
        has_changed = False
        # States are numbered from the start outwards, so sweeping backwards carries values far in one pass.
        for q in range(len(table) - 1, -1, -1):
            if accepting[q]:
                continue
            for state in range(len(letters) - 1, -1, -1):
                best = 0.0
                for pair in range(state * n_actions, (state + 1) * n_actions):
                    expected = 0.0
                    for edge in range(starts[pair], starts[pair + 1]):
                        target = targets[edge]
                        expected += probabilities[edge] * values[table[q, letters[target]], target]
                    best = max(best, DISCOUNT * expected)
                has_changed |= best > values[q, state] * _CONVERGED_RATIO
                values[q, state] = best
    return values


@njit(nogil=True)
def shortest_witness(graph: Graph, letters: np.ndarray, table: np.ndarray, accepting: np.ndarray) -> int:
    """Return the fewest steps of any path that the monitor accepts, or -1 if it accepts none.

    The arguments are those of `discounted_values`. The search is breadth first, over the nodes
    `state * n_monitor_states + q`.
    """
    n_monitor_states = len(table)
    n_nodes = len(letters) * n_monitor_states
    queue = np.empty(n_nodes, np.int64)
    is_seen = np.zeros(n_nodes, np.bool_)
    queue[0] = table[0, letters[0]]
    is_seen[queue[0]] = True
    queue_end = 1
    level_start = 0
    n_steps = 0
    while level_start < queue_end:
        level_end = queue_end
        for i in range(level_start, level_end):
            state, q = divmod(queue[i], n_monitor_states)
            if accepting[q]:
                return n_steps
            for edge in range(graph.starts[state * graph.n_actions], graph.starts[(state + 1) * graph.n_actions]):
                target = graph.targets[edge]
                node = target * n_monitor_states + table[q, letters[target]]
                if not is_seen[node]:
                    is_seen[node] = True
                    queue[queue_end] = node
                    queue_end += 1
        level_start = level_end
        n_steps += 1
    return -1


def outcomes_of(graph: Graph, letters: np.ndarray, row: np.ndarray, state_id: int, action: int) -> list[Successor]:
    """Return the results of an action, or none if it is not available.

    Args:
        graph: The world's transitions.
        letters: The letter of each state, shape (n_states,).
        row: The monitor's next state for each letter, from the state that it is in.
        state_id: The world's state.
        action: The action.
    """
    pair = state_id * graph.n_actions + action
    successors = []
    for edge in range(graph.starts.item(pair), graph.starts.item(pair + 1)):
        target = graph.targets.item(edge)
        successors.append(Successor(graph.probabilities.item(edge), target, row.item(letters.item(target))))
    return successors


def expected_value(successors: list[Successor], values: np.ndarray) -> float:
    """Return the mean of `values[monitor_state, state_id]` over the results of an action."""
    return sum(probability * values[monitor_state, state_id] for probability, state_id, monitor_state in successors)


def steps_for(value: float) -> float:
    """Convert a value to the number of steps that would give it."""
    return float(np.log(value) / np.log(DISCOUNT))


class DistanceTable:
    """The values of a spec in the states that an explorer has found.

    Attributes:
        explorer: The explorer.
        graph: Its transitions.
        letters: The letter of each state, shape (n_states,).
        monitor: The spec's monitor over those letters.
        values: The result of `discounted_values`, shape (n_monitor_states, n_states).
    """

    def __init__(self, explorer: Explorer, spec: Spec) -> None:
        self.explorer = explorer
        self.graph = explorer.graph()
        self.letters, alphabet = explorer.letters()
        self.monitor = monitor_of(spec, alphabet)
        self.values = discounted_values(self.graph, self.letters, self.monitor.table, self.monitor.accepting)
        lowest_value = self.values[self.values > 0].min(initial=1.0)
        self._max_steps = steps_for(lowest_value)

    def state_id(self, state: int) -> int:
        """Return the id of a circuit's state, or -1 if it has not been explored."""
        return int(self.explorer.find([state])[0])

    def nearness(self, state: State, monitor_state: int) -> float:
        """Return 1 where the spec holds, a number that falls evenly with the distance, or 0 if it is out of reach."""
        state_id = self.state_id(self.explorer.circuit.pack(state))
        if state_id < 0:
            return 0.0
        value = self.values[monitor_state, state_id]
        if value == 0:
            return 0.0
        return 1 - steps_for(value) / (self._max_steps + 1)

    def outcomes(self, state_id: int, monitor_state: int, action: int) -> list[Successor]:
        """Return the results of an action, or none if it is not available."""
        return outcomes_of(self.graph, self.letters, self.monitor.table[monitor_state], state_id, action)


def complete_distances(circuit: Circuit, spec: Spec, max_states: int) -> DistanceTable:
    """Return a table of all the states that the circuit's start can reach.

    Tables are cached, since the starts of one layout can mostly reach each other.
    """
    key = _cache_key(circuit, spec)
    for distances in _KEPT.get(key, []):
        if distances.state_id(circuit.initial) >= 0:
            return distances
    explorer = Explorer(circuit, max_states)
    explorer.deepen()
    distances = DistanceTable(explorer, spec)
    _trim_cache()
    _KEPT.setdefault(key, []).append(distances)
    return distances


def sampled_distances(circuit: Circuit, spec: Spec, strata: Strata, max_states: int) -> DistanceTable:
    """Return a table in which one state stands for each stratum. Its distances can be too long or too short."""
    explorer = StrataExplorer(circuit, replace(strata, max_outcomes=_SAMPLED_OUTCOMES), max_states)
    explorer.deepen()
    return DistanceTable(explorer, spec)


def _cache_key(circuit: Circuit, spec: Spec) -> object:
    """Return a key that is equal for the same spec in the same circuit, whatever its initial state."""
    arrays = (circuit.step.ands, circuit.step.outputs, circuit.labels.ands, circuit.labels.outputs)
    gates = tuple(array.tobytes() for array in arrays)
    return gates, circuit.atoms, circuit.fields, circuit.n_actions, spec.atoms, automaton_of(spec).key()


def _trim_cache() -> None:
    """Drop the oldest quarter of the cache if it is full."""
    n_states = 0
    for tables in _KEPT.values():
        n_states += sum(table.explorer.weight + _TABLE_OVERHEAD_STATES for table in tables)
    if n_states > _MAX_CACHED_STATES:
        for key in list(_KEPT)[: len(_KEPT) // 4 + 1]:
            del _KEPT[key]
