"""How the demonstrator with habits pursues an ongoing task.

It hurries whenever its spec does not hold but still can, which covers `F G a`. A recurrence such as `G F[0:k] a` holds
all along, though. So its demonstrator is taken to head for whichever recurring goal it has not met for longest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.spec import Spec, clauses_of, from_formula

# The monitor of a patrol has a state for each order of its goals, so it grows factorially.
MAX_RECURRENCES = 4


@njit(nogil=True)
def can_lapse(table: np.ndarray, accepting: np.ndarray) -> bool:
    """Return whether a minimal monitor can stop accepting without being lost for good."""
    # A minimal monitor is lost only in a state that it cannot leave.
    can_leave = np.zeros(len(table), np.bool_)
    for state in range(len(table)):
        for target in table[state]:
            if target != state:
                can_leave[state] = True
                break

    for state in range(len(table)):
        if accepting[state]:
            for target in table[state]:
                if can_leave[target] and not accepting[target]:
                    return True
    return False


def is_ongoing(spec: Spec) -> bool:
    """Return whether a spec has a clause that must be kept up until the episode ends."""
    return any(_recurring_goal(clause) or clause.is_about_the_end() for clause in clauses_of(spec))


def pursued_monitor(spec: Spec, alphabet: Alphabet) -> Automaton:
    """Return the minimal monitor whose acceptance the demonstrator works towards. For most specs that is their own."""
    goals = []
    other_clauses = []
    for clause in clauses_of(spec):
        goal = _recurring_goal(clause)
        if goal is None:
            other_clauses.append(clause)
        else:
            goals.append(goal)
    if not 0 < len(goals) <= MAX_RECURRENCES:
        return monitor_of(spec, alphabet).minimal()
    rest = monitor_of(from_formula(join("&", other_clauses)), alphabet)
    return _patrol_monitor(goals, alphabet).product(rest, np.logical_and)


def _recurring_goal(clause: Formula) -> Formula | None:
    """Return p for a clause `G F[0:k] p` in which p has no temporal operator, and None for any other clause."""
    if clause.op != "G" or clause.args[0].op != "F[]":
        return None
    goal = clause.args[0].args[0]
    return goal if goal.is_propositional() else None


class _PatrolState(NamedTuple):
    """A state of the monitor of a patrol.

    Attributes:
        order: The goals that have been met, the longest ago first.
        met_due_goal: Whether the last step met a goal that was due.
    """

    order: tuple[int, ...]
    met_due_goal: bool

    def after(self, met: list[int], n_goals: int) -> "_PatrolState":
        """Return the state after a step that meets some goals. Those never met are due, or else the least recent."""
        due = set(range(n_goals)).difference(self.order)
        if not due:
            due = {self.order[0]}
        not_met = [goal for goal in self.order if goal not in met]
        return _PatrolState((*not_met, *met), not due.isdisjoint(met))


def _patrol_monitor(goals: Sequence[Formula], alphabet: Alphabet) -> Automaton:
    """Build the monitor that accepts at each step which meets a goal that was due."""
    monitors = [monitor_of(from_formula(goal), alphabet) for goal in goals]
    is_met = np.array([monitor.accepting[monitor.table[0]] for monitor in monitors])  # (goals, letters)
    met_by_letter = [np.flatnonzero(column).tolist() for column in is_met.T]

    states = [_PatrolState(order=(), met_due_goal=False)]
    rows = []
    for state in states:  # The list grows as new states are found.
        row = []
        for met in met_by_letter:
            target = state.after(met, len(goals))
            if target not in states:
                states.append(target)
            row.append(states.index(target))
        rows.append(row)
    return Automaton(np.array(rows, np.int32), np.array([state.met_due_goal for state in states]))
