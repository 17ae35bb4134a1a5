"""How far each state of a world is from satisfying a spec. Planners and reward shaping read this."""

from dataclasses import replace

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import Explorer, Graph
from gym_mcespec.circuits.strata import Strata, StrataExplorer
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec, automaton_of
from gym_mcespec.worlds.kind import State

# With chance, "shortest" is the best expected DISCOUNT ** steps, so a risk of 1% is worth one step.
DISCOUNT = 0.99
# A world up to this size is mapped whole: about a tenth of a second for each new layout.
SMALL_WORLD = 100_000
_KEPT_STATES = 4_000_000
_DRAWN_ROLLS = 32


@njit(nogil=True)
def discounted_values(graph: Graph, label: np.ndarray, table: np.ndarray, accepting: np.ndarray) -> np.ndarray:
    n_actions, starts, targets, chances = graph.n_actions, graph.starts, graph.targets, graph.chances
    values = np.zeros((len(table), len(label)))
    for q in range(len(table)):
        values[q, :] = accepting[q]
    changed = True
    while changed:
        changed = False
        for q in range(len(table) - 1, -1, -1):
            if accepting[q]:
                continue
            for state in range(len(label) - 1, -1, -1):
                best = 0.0
                for pair in range(state * n_actions, (state + 1) * n_actions):
                    value = 0.0
                    for edge in range(starts[pair], starts[pair + 1]):
                        value += chances[edge] * values[table[q, label[targets[edge]]], targets[edge]]
                    best = max(best, DISCOUNT * value)
                changed |= best > values[q, state] * (1 + 1e-12)
                values[q, state] = best
    return values


@njit(nogil=True)
def shortest_witness(graph: Graph, label: np.ndarray, table: np.ndarray, accepting: np.ndarray) -> int:
    """The fewest steps of any trace that the monitor accepts; -1 if it accepts none."""
    width = len(table)
    queue, seen = np.empty(len(label) * width, np.int64), np.zeros(len(label) * width, np.bool_)
    queue[0] = table[0, label[0]]
    seen[queue[0]], first, count, steps = True, 0, 1, 0
    while first < count:
        level_end = count
        for i in range(first, level_end):
            state, q = divmod(queue[i], width)
            if accepting[q]:
                return steps
            for edge in range(graph.starts[state * graph.n_actions], graph.starts[(state + 1) * graph.n_actions]):
                node = graph.targets[edge] * width + table[q, label[graph.targets[edge]]]
                if not seen[node]:
                    seen[node], queue[count] = True, node
                    count += 1
        first, steps = level_end, steps + 1
    return -1


class DistanceTable:
    """`values[q, s]` is the best expected discount at which the spec turns satisfied, among explored states."""

    def __init__(self, explorer: Explorer, spec: Spec) -> None:
        self.explorer, self.graph = explorer, explorer.graph()
        self.label, alphabet = explorer.labels()
        self.monitor = monitor_of(spec, alphabet)
        self.values = discounted_values(self.graph, self.label, self.monitor.table, self.monitor.accepting)
        self._span = steps_for(self.values[self.values > 0].min(initial=1.0)) + 1

    def number(self, state: int) -> int:
        return int(self.explorer.find([state])[0])

    def nearness(self, state: State, q: int) -> float:
        """1 where the spec holds, falling evenly with the distance, and 0 where it is out of reach."""
        number = self.number(self.explorer.circuit.pack(state))
        value = self.values[q, number] if number >= 0 else 0.0
        return 1 - steps_for(value) / self._span if value > 0 else 0.0

    def outcomes(self, number: int, q: int, action: int) -> list[tuple[float, int, int]]:
        """The chance, state and monitor state of each outcome; none if the action is not available."""
        return outcomes_of(self.graph, self.label, self.monitor.table[q], number, action)


def outcomes_of(
    graph: Graph, label: np.ndarray, row: np.ndarray, state: int, action: int
) -> list[tuple[float, int, int]]:
    """The chance, state and monitor state of each outcome. `row` is the monitor's, by label."""
    pair = state * graph.n_actions + action
    edges = range(graph.starts[pair], graph.starts[pair + 1])
    return [(graph.chances.item(e), target := graph.targets.item(e), row.item(label[target])) for e in edges]


def steps_for(value: float) -> float:
    return float(np.log(value) / np.log(DISCOUNT))


_KEPT: dict[object, list[DistanceTable]] = {}


def complete_distances(circuit: Circuit, spec: Spec, max_states: int) -> DistanceTable:
    """A table of all that the circuit's start can reach. Starts in one layout mostly share one, so they are kept."""
    automaton = automaton_of(spec)
    nets = tuple(array.tobytes() for net in (circuit.step, circuit.labels) for array in (net.ands, net.outputs))
    key = (nets, circuit.atoms, circuit.fields, circuit.n_actions, spec.atoms, automaton.key())
    for distances in _KEPT.get(key, []):
        if distances.number(circuit.initial) >= 0:
            return distances
    explorer = Explorer(circuit, max_states)
    explorer.deepen()
    distances = DistanceTable(explorer, spec)
    # Each table also has a fixed cost, which is counted as a thousand states.
    if sum(kept.explorer.weight + 1000 for own in _KEPT.values() for kept in own) > _KEPT_STATES:
        for old in list(_KEPT)[: len(_KEPT) // 4 + 1]:
            del _KEPT[old]
    _KEPT.setdefault(key, []).append(distances)
    return distances


def sampled_distances(circuit: Circuit, spec: Spec, strata: Strata, max_states: int) -> DistanceTable:
    """A table in which one state stands for each stratum. Its distances can be too long or too short."""
    explorer = StrataExplorer(circuit, replace(strata, rolls=_DRAWN_ROLLS), max_states)
    explorer.deepen()
    return DistanceTable(explorer, spec)
