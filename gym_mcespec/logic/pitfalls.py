"""Warnings for formulas that are well formed, but say less than they seem to."""

from collections.abc import Iterator

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.formula import BOOLEAN_OPERATORS, PAST_OPERATORS, Bounds, Formula, eventually
from gym_mcespec.logic.translate import translate

_FUTURE_MIRRORS = {"H": "G", "O": "F"}
_AFTER_THE_START = Formula("Y", (Formula("true"),))  # Whoever writes this is thinking of the first state on purpose.
_EXAMPLE_BOUNDS = Bounds(0, 20)


def find_pitfall(formula: Formula, monitor: Automaton) -> str | None:
    """Return what to tell whoever wrote a formula, or None if it looks as if it says what they meant."""
    clauses = list(_top_level_clauses(formula))
    for clause in clauses:
        if clause.op in PAST_OPERATORS and clause.atoms():
            return (
                f"`{clause}` is judged at the episode's first state, which has no past. "
                f"To judge the whole episode, write `{_judged_at_the_end(formula)}`"
            )
    if formula.atoms() and monitor.is_constant:
        return _describe_constant(formula, monitor)
    message = _find_unbounded_recurrence(formula)
    if message:
        return message

    for clause in clauses:
        message = _find_pitfall_of_clause(clause)
        if message:
            return message if clause is formula else f"in `{formula}`, {message}"
    return None


def _top_level_clauses(formula: Formula) -> Iterator[Formula]:
    """Yield the parts outside every temporal operator, which are judged at the first state."""
    if formula.op in BOOLEAN_OPERATORS and not formula.is_propositional():
        for arg in formula.args:
            yield from _top_level_clauses(arg)
    else:
        yield formula


def _judged_at_the_end(formula: Formula) -> Formula:
    """Rewrite a formula so that each outermost past operator looks back from the last state."""
    if formula.op in BOOLEAN_OPERATORS:
        return formula._replace(args=tuple(_judged_at_the_end(arg) for arg in formula.args))
    if formula.op in _FUTURE_MIRRORS:
        return formula._replace(op=_FUTURE_MIRRORS[formula.op])
    if formula.op in PAST_OPERATORS:
        return eventually(Formula("last"), formula)
    return formula


def _describe_constant(formula: Formula, monitor: Automaton) -> str:
    """Return the warning for a formula whose monitor has only one state."""
    if monitor.accepting[0]:
        return f"every episode satisfies `{formula}`, so it asks for nothing"
    message = f"no episode can satisfy `{formula}`"
    if any(node.op == "X" for node in formula.walk()):
        message += ". X is false at the last state, where WX is true"
    return message


def _find_unbounded_recurrence(formula: Formula) -> str | None:
    """Return the warning for a `G F p`, which on a finite trace only speaks of the last state."""
    for node in formula.walk():
        if node.op != "G" or node.args[0].op != "F":
            continue
        aim = node.args[0].args[0]
        if aim.is_propositional():
            bounded = Formula("G", (Formula("F[]", (aim,), bounds=_EXAMPLE_BOUNDS),))
            return (
                f"an episode ends, so `{node}` only says that `{aim}` holds in its last state. "
                f"To keep coming back, say how often, as in `{bounded}`"
            )
    return None


def _find_pitfall_of_clause(clause: Formula) -> str | None:
    """Return the warning for a top-level clause that is constant, or that the first state decides."""
    if not clause.atoms() or _AFTER_THE_START in clause.walk():
        return None
    try:
        monitor = translate(clause)
    except TooLargeError:  # A part may have a larger monitor than the whole.
        return None
    if monitor.is_constant:
        return _describe_constant(clause, monitor)
    if not _is_decided_by_first_letter(monitor):
        return None

    if clause.is_propositional():
        advice = f"Write `{Formula('G', (clause,))}` for always, or `{Formula('F', (clause,))}` for at some point"
    else:
        advice = "Write G for always, and F for at some point"
    return f"`{clause}` depends on the episode's first state only. {advice}"


def _is_decided_by_first_letter(monitor: Automaton) -> bool:
    successors = np.unique(monitor.table[0])
    return bool((monitor.table[successors] == successors[:, None]).all())
