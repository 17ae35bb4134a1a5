"""Candidate formulas as sequences of clauses, which are joined from left to right."""

from typing import NamedTuple

from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.literals import expand_negations
from gym_mcespec.logic.partial_order import PartialOrder
from gym_mcespec.search.patterns import FilledPattern

ClauseBody = FilledPattern | PartialOrder


class Clause(NamedTuple):
    """One clause of a candidate formula.

    Attributes:
        op: The operator, "&" or "|", that joins it to all the clauses before it.
        body: What it asks for.
    """

    op: str
    body: ClauseBody


Clauses = tuple[Clause, ...]


def conjunction_of(*bodies: ClauseBody) -> Clauses:
    """Return the clauses that ask for all of the bodies."""
    return tuple(Clause("&", body) for body in bodies)


def without_each_clause(clauses: Clauses) -> list[Clauses]:
    """Return the sequences that lack one clause."""
    return [clauses[:index] + clauses[index + 1 :] for index in range(len(clauses))]


def formula_of_clauses(clauses: Clauses) -> Formula:
    """Join the clauses into one formula. No clauses at all make `true`."""
    if not clauses:
        return Formula("true")
    if all(clause.op == "&" for clause in clauses):
        # What is to be done reads best before what is to be avoided.
        clauses = tuple(sorted(clauses, key=lambda clause: clause.body.is_passive))
    formula = clauses[0].body.formula()
    for op, body in clauses[1:]:
        formula = join(op, [formula, body.formula()])
    return expand_negations(formula)


def is_passive(clauses: Clauses) -> bool:
    """Return whether doing nothing satisfies the clauses."""
    passive = True
    for op, body in clauses:
        passive = (passive and body.is_passive) if op == "&" else (passive or body.is_passive)
    return passive


def atoms_in(clauses: Clauses) -> set[str]:
    """Return the literals that fill the clauses."""
    return {name for clause in clauses for name in clause.body.atoms}


def count_steps(body: ClauseBody) -> int:
    """Return the number of steps that a clause asks for, or 0 if it asks for anything but steps."""
    if isinstance(body, FilledPattern):
        return body.pattern.n_steps
    return len(body.steps)
