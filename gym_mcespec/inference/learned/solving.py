"""A monitor's values in a learned model, by the tabular engine's solver."""

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.learned.transitions import LearnedModel
from gym_mcespec.inference.tabular.pruning import Monitor
from gym_mcespec.inference.tabular.values import action_value, links_of
from gym_mcespec.inference.tabular.walks import Solved, solve
from gym_mcespec.inference.teacher.costs import FAR
from gym_mcespec.logic.automaton import Automaton

_KEPT = 64  # solutions


def undecided(monitor: Automaton) -> np.ndarray:
    return monitor.can_accept() & (~monitor).can_accept()


class Solver:
    def __init__(self, model: LearnedModel, efforts: np.ndarray) -> None:
        self.model, self._links = model, links_of(model.graph, efforts, True)
        self._latest: dict[tuple[bytes, bool], Solved] = {}

    def solve(self, automaton: Automaton, is_kept: bool) -> Solved:
        """The values of keeping the spec, or else of reaching it."""
        if (key := (automaton.key(), is_kept)) not in self._latest:
            if len(self._latest) >= _KEPT:
                del self._latest[next(iter(self._latest))]
            table = np.ascontiguousarray(automaton.table, np.int32)
            monitor = Monitor(table, automaton.accepting, undecided(automaton), np.zeros(len(table), np.uint64))
            self._latest[key] = solve(self.model.graph, self.model.letters, self._links, monitor, is_kept)
        return self._latest[key]


@njit(nogil=True)
def monitor_states(table: np.ndarray, accepting: np.ndarray, letters: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """By [0, step] the monitor's state, and by [1, step] whether it has accepted yet. `letters` has each step's own."""
    result = np.empty((2, len(letters)), np.int32)
    for episode in range(len(firsts) - 1):
        q, has_held = 0, False
        for step in range(firsts[episode], firsts[episode + 1]):
            q = table[q, letters[step]]
            has_held = has_held or accepting[q]
            result[0, step], result[1, step] = q, has_held
    return result


@njit(nogil=True)
def fill_values(solved: Solved, edges: Graph, states: np.ndarray, steps: np.ndarray, out: np.ndarray) -> None:
    """At some states. A gap forbids nothing: an unknown action is as good as the best, and a missing way only long."""
    for step in steps:
        best, row = 0.0, solved.monitor.table[states[step]]
        for action in range(edges.n_actions):
            worth = action_value(edges, solved.label, row, solved.values, step * edges.n_actions + action)
            out[step, action] = solved.links.ease[action] * worth
            best = max(best, out[step, action])
        for action in range(edges.n_actions):
            first, end = (
                edges.starts[step * edges.n_actions + action],
                edges.starts[step * edges.n_actions + action + 1],
            )
            out[step, action] = out[step, action] if first < end else best
            for edge in range(first, end):
                node = edges.targets[edge]
                q = row[solved.label[node]]
                if solved.values[q, node] == 0 and solved.monitor.undecided[q] and not solved.graph.done[node]:
                    out[step, action] += edges.chances[edge] * FAR * best
