"""Finding the clauses of a spec that the env's reward does not need."""

from collections.abc import Iterator

from gym_mcespec import Spec
from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.spec import formula_of
from tests.support.census.judge import Judge


def needless_clauses(spec: Spec, judge: Judge) -> list[str]:
    """Name each clause or step without which the spec agrees with the env as often, on won and on lost episodes."""
    full = judge.compare(spec)
    needless = []
    for name, shorter_spec in _shorter_specs(spec):
        shorter = judge.compare(shorter_spec)
        if shorter.won.agreed >= full.won.agreed and shorter.lost.agreed >= full.lost.agreed:
            needless.append(name)
    return needless


def _shorter_specs(spec: Spec) -> Iterator[tuple[str, Spec]]:
    """Yield the name of each clause or step, with the spec that lacks it."""
    for form, form_spec in spec.forms.items():
        for name, shorter in _shorter_specs(form_spec):
            yield f'{name} in "{form}"', Spec.by_form(spec.forms | {form: shorter}, spec.joins)

    formula = None if spec.forms else formula_of(spec)
    if formula is None:
        return
    for node in dict.fromkeys(formula.walk()):
        for removed, remainder in _removals(node):
            yield str(removed), Spec(str(_replace(formula, node, remainder)))


def _removals(node: Formula) -> Iterator[tuple[Formula, Formula]]:
    """Yield each operand that a node can do without, and what is then left of the node."""
    if node.op in ("&", "|"):
        for index, operand in enumerate(node.args):
            others = [*node.args[:index], *node.args[index + 1 :]]
            yield operand, join(node.op, others)
    elif node.op == "U":
        constraint, aim = node.args
        yield constraint, Formula("F", (aim,))


def _replace(formula: Formula, old: Formula, new: Formula) -> Formula:
    """Replace every occurrence, since a step that follows several others is written under each of them."""
    if formula == old:
        return new
    return formula._replace(args=tuple(_replace(operand, old, new) for operand in formula.args))
