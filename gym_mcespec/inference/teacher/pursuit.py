"""How the player with habits pursues a task that goes on.

It hurries whenever its spec does not hold but still can. That explains `F G a` as it stands. A recurrence holds all
along, though, so its player is taken to head for whichever of its atoms it has not seen for longest.
"""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.spec import Spec, clauses_of, from_formula

MOST_RECURRENCES = 4


@njit(nogil=True)
def can_lapse(table: np.ndarray, accepting: np.ndarray) -> bool:
    """Whether a minimal monitor can stop accepting without being lost."""
    for state in range(len(table)):
        for target in table[state]:
            if accepting[state] and not accepting[target]:
                for following in table[target]:
                    if following != target:
                        return True
    return False


def _recurring(clause: Formula) -> Formula | None:
    """Return p for a clause `G F[0:k] p` in which p has no temporal operator."""
    if clause.op != "G" or clause.args[0].op != "F[]" or not clause.args[0].args[0].is_propositional():
        return None
    return clause.args[0].args[0]


def goes_on(spec: Spec) -> bool:
    return any(_recurring(clause) or clause.is_about_the_end() for clause in clauses_of(spec))


def _rounds(aims: Sequence[Formula], alphabet: Alphabet) -> Automaton:
    """Build the monitor that accepts at each step which meets an aim that was due.

    A state lists the aims met so far, the longest ago first, and says whether the last step met one that was due.
    """
    monitors = [monitor_of(from_formula(aim), alphabet) for aim in aims]
    met_by_letter = np.array([monitor.accepting[monitor.table[0]] for monitor in monitors]).T
    states: list[tuple[tuple[int, ...], bool]] = [((), False)]
    rows = []
    for order, _ in states:
        due = set(range(len(aims))).difference(order) or set(order[:1])
        row = []
        for flags in met_by_letter:
            met = np.flatnonzero(flags).tolist()
            target = (*(aim for aim in order if aim not in met), *met), not due.isdisjoint(met)
            if target not in states:
                states.append(target)
            row.append(states.index(target))
        rows.append(row)
    return Automaton(np.array(rows, np.int32), np.array([is_met for _, is_met in states]))


def pursued_monitor(spec: Spec, alphabet: Alphabet) -> Automaton:
    """Return the minimal monitor whose acceptance the player works towards. For most specs that is their own."""
    aims = [aim for clause in clauses_of(spec) if (aim := _recurring(clause))]
    if not 0 < len(aims) <= MOST_RECURRENCES:
        return monitor_of(spec, alphabet).minimal()
    rest = from_formula(join("&", [clause for clause in clauses_of(spec) if not _recurring(clause)]))
    return _rounds(aims, alphabet).product(monitor_of(rest, alphabet), np.logical_and)
