"""Formulas that are well formed, and say less than they seem to."""

import contextlib
from collections.abc import Iterator

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.formula import BOOLEAN, Bounds, Formula, join
from gym_mcespec.logic.translate import translate

_PAST = ("Y", "O", "H", "S")
_MIRRORS = {"H": "G", "O": "F"}
_AFTER_THE_START = Formula("Y", (Formula("true"),))  # whoever writes this is thinking of the first state


def _clauses(formula: Formula) -> Iterator[Formula]:
    """The parts outside every temporal operator, which are judged at the first state."""
    if formula.op in BOOLEAN and not formula.is_propositional():
        for arg in formula.args:
            yield from _clauses(arg)
    else:
        yield formula


def _over_the_episode(formula: Formula) -> Formula:
    """With each outermost past operator judged at the last state."""
    if formula.op in BOOLEAN:
        return formula._replace(args=tuple(map(_over_the_episode, formula.args)))
    if formula.op in _MIRRORS:
        return formula._replace(op=_MIRRORS[formula.op])
    return Formula("F", (join("&", [Formula("last"), formula]),)) if formula.op in _PAST else formula


def _is_decided_at_once(monitor: Automaton) -> bool:
    after = np.unique(monitor.table[0])
    return bool((monitor.table[after] == after[:, None]).all())


def _constant(formula: Formula, monitor: Automaton) -> str | None:
    if len(monitor) > 1:
        return None
    if monitor.accepting[0]:
        return f"every episode satisfies `{formula}`, so it asks for nothing"
    has_next = any(node.op == "X" for node in formula.walk())
    return f"no episode can satisfy `{formula}`" + ". X is false at the last state, where WX is true" * has_next


def _unbounded_recurrence(formula: Formula) -> str | None:
    for node in formula.walk():
        if node.op == "G" and node.args[0].op == "F" and (aim := node.args[0].args[0]).is_propositional():
            bounded = Formula("G", (Formula("F[]", (aim,), bounds=Bounds(0, 20)),))
            return (
                f"an episode ends, so `{node}` only says that `{aim}` holds in its last state. "
                f"To keep coming back, say how often, as in `{bounded}`"
            )
    return None


def _pitfall_of_clause(clause: Formula) -> str | None:
    if not clause.atoms() or _AFTER_THE_START in clause.walk():
        return None
    monitor = translate(clause)
    if constant := _constant(clause, monitor):
        return constant
    if not _is_decided_at_once(monitor):
        return None
    advice = "Write G for always, and F for at some point"
    if clause.is_propositional():
        advice = f"Write `{Formula('G', (clause,))}` for always, or `{Formula('F', (clause,))}` for at some point"
    return f"`{clause}` depends on the episode's first state only. {advice}"


def pitfall(formula: Formula, monitor: Automaton) -> str | None:
    """What to tell whoever wrote the formula, if anything."""
    clauses = list(_clauses(formula))
    if past := next((clause for clause in clauses if clause.op in _PAST and clause.atoms()), None):
        return (
            f"`{past}` is judged at the episode's first state, which has no past. "
            f"To judge the whole episode, write `{_over_the_episode(formula)}`"
        )
    if formula.atoms() and (constant := _constant(formula, monitor)):
        return constant
    if recurrence := _unbounded_recurrence(formula):
        return recurrence
    for clause in clauses:
        with contextlib.suppress(TooLargeError):  # a part may have a larger monitor than the whole
            if found := _pitfall_of_clause(clause):
                return found if clause is formula else f"in `{formula}`, {found}"
    return None
