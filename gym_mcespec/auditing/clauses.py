"""The clauses of a spec, which are its steps, their orderings and its rules."""

from typing import NamedTuple

from gym_mcespec.base.errors import McespecError
from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.partial_order import PartialOrder, read_steps
from gym_mcespec.logic.spec import Spec, formula_of, from_formula, has_one_formula


class Clause(NamedTuple):
    """A step, an ordering or a rule of a spec, with what remains of the spec without it."""

    spec: Spec
    rest: Spec


def split_clauses(spec: Spec) -> list[Clause]:
    """Split a spec into its steps, their orderings and its other conjuncts. One without a formula stays whole."""
    formula = formula_of(spec)
    if formula is None or spec.forms:
        return [Clause(spec, Spec("true"))]
    order, rules = read_steps(formula)

    def remainder(steps: PartialOrder, kept_rules: list[Formula]) -> Spec:
        return from_formula(join("&", [steps.formula(), *kept_rules] if steps.steps else kept_rules))

    parts = []
    for index in range(len(order.steps)):
        parts.append((order.only([index]).formula(), remainder(order.without(index), rules)))
    for pair in order.direct:
        unordered = PartialOrder.of(order.steps, order.orderings - {pair})
        parts.append((order.only(pair).formula(), remainder(unordered, rules)))
    for index, rule in enumerate(rules):
        parts.append((rule, remainder(order, rules[:index] + rules[index + 1 :])))
    clauses = [Clause(from_formula(part), rest) for part, rest in parts if rest != spec]
    return clauses or [Clause(spec, Spec("true"))]


def both(first: Spec, second: Spec) -> Spec:
    """Return the conjunction of two specs, in which a conjunct that they share is written once."""
    conjuncts: list[Formula] = []
    for spec in (first, second):
        formula = formula_of(spec)
        if formula is None:
            return first & second
        conjuncts += formula.args if formula.op == "&" else [formula]
    return from_formula(join("&", list(dict.fromkeys(conjuncts))))


def implies(premise: Spec, conclusion: Spec) -> bool:
    """Return whether every trace that satisfies one spec satisfies another. It is False where that cannot be told."""
    if not (has_one_formula(premise) and has_one_formula(conclusion)):
        return premise == conclusion
    try:
        return (premise & conclusion) == premise
    except McespecError:  # together they are past a limit
        return False
