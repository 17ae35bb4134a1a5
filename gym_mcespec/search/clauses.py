"""Candidate formulas as lists of clauses, and their prior.

The prior is a story: there may be no task; otherwise draw a clause, then keep adding clauses with `&` or `|` until
the story stops.
"""

import itertools
import math
from typing import NamedTuple

from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.literals import resolved
from gym_mcespec.logic.partial_order import PartialOrder
from gym_mcespec.search.patterns import ClausePrior, Filled

NO_TASK = 0.5
_STOP = 0.5  # the chance that no further clause follows
JOIN = {"&": 0.45, "|": 0.05}
_PASSIVE = 0.25  # the weight of a task that doing nothing satisfies; few people set one
# The weight of so many steps, some of them in order, that are spread over clauses. People's steps serve one goal.
_SCATTERED, _MANY_STEPS = 0.1, 4
MAX_CLAUSES = 6
Part = Filled | PartialOrder


class Clause(NamedTuple):
    op: str  # how it joins all the clauses before it
    part: Part


Clauses = tuple[Clause, ...]


def formula_of_clauses(clauses: Clauses) -> Formula:
    result = Formula("true")
    if all(clause.op == "&" for clause in clauses):  # what is to be done reads best before what is not
        clauses = tuple(sorted(clauses, key=lambda clause: clause.part.is_passive))
    for i, (op, part) in enumerate(clauses):
        result = join(op, [result, part.formula()]) if i else part.formula()
    return resolved(result)


def is_passive(clauses: Clauses) -> bool:
    passive = True
    for op, part in clauses:
        passive = (passive and part.is_passive) if op == "&" else (passive or part.is_passive)
    return passive


def count_steps(part: Part) -> int:
    return part.pattern.n_steps if isinstance(part, Filled) else len(part.steps)


def _is_scattered(clauses: Clauses) -> bool:
    counts = [count for _, part in clauses if (count := count_steps(part))]
    return len(counts) > 1 and max(counts) > 1 and sum(counts) >= _MANY_STEPS


def _repeats_a_recurrence(clauses: Clauses) -> bool:
    """Whether some steps ask only for atoms that must keep coming back anyhow."""
    recurring = {part.atoms[0] for _, part in clauses if isinstance(part, Filled) and part.pattern.is_bounded}
    return any(recurring.issuperset(part.atoms) for _, part in clauses if recurring and count_steps(part))


def log_prior_of_one(log_chance: float) -> float:
    """Of a task of one clause, which is drawn with this chance."""
    return math.log((1 - NO_TASK) * _STOP) + log_chance


def log_prior_of(clauses: Clauses, drawing: ClausePrior) -> float:
    if not clauses:
        return math.log(NO_TASK)
    if _repeats_a_recurrence(clauses):
        return -math.inf
    ops = [clause.op for clause in clauses[1:]]
    # Clauses joined by one operator could have been drawn in any order.
    runs = [len(list(run)) for _, run in itertools.groupby(ops[:1] + ops)]
    story = log_prior_of_one(0.0) + sum(math.log(JOIN[op]) for op in ops)
    story += math.log(_PASSIVE) if is_passive(clauses) else 0.0
    story += math.log(_SCATTERED) if _is_scattered(clauses) else 0.0
    drawn = (
        drawing.log_chance(*part) if isinstance(part, Filled) else drawing.log_chance_of_steps(part)
        for _, part in clauses
    )
    return story + sum(drawn) + sum(math.lgamma(run + 1) for run in runs)
