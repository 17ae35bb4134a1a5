"""What remains of a task once one of its rules is broken.

A player who steps in the water by mistake still walks on to the goal. If such an episode counted as aimless from there
on, then a group that ignores the water would explain every imperfect player better.
"""

from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.spec import Spec, clauses_of, from_formula


def without_rules(spec: Spec) -> Spec:
    """Return a spec without the clauses that only forbid something, or the spec itself if none or all are such."""
    clauses = clauses_of(spec)
    aims = [clause for clause in clauses if not _is_rule(clause)]
    if 0 < len(aims) < len(clauses):
        return from_formula(join("&", aims))
    return spec


def _is_rule(clause: Formula) -> bool:
    temporal = [part for part in clause.walk() if part.op in ("F", "F[]", "U")]
    return clause.op in ("G", "W") and not temporal
