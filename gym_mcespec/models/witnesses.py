"""Witnesses: rivals that do the rest of a task and break one part of it. A part without one has not been tested."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.rivals.judging import NEVER
from gym_mcespec.inference.rivals.rival import Role
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.logic.counts import read_count
from gym_mcespec.logic.english import describe_formula
from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.partial_order import PartialOrder, read_steps
from gym_mcespec.logic.spec import Spec, from_formula
from gym_mcespec.search.products import minimal_given_endings

# The rivals that show most clearly what a clause rules out come first.
_CLEAREST = (Role.SHORTCUT, Role.BRANCH, Role.RESTART, Role.PREFIX)


class Part(NamedTuple):
    """A part of a task, and the task without it."""

    clause: Formula
    rest: Formula

    @property
    def english(self) -> str:
        return describe_formula(self.clause)


def _weaker(clause: Formula) -> Formula:
    """Return what is left of a clause without its last demand. For most clauses that is nothing."""
    if count := read_count(clause):
        return count._replace(times=count.times - 1).formula()
    if clause.op == "F" and clause.args[0].op == "G":
        return Formula("F", clause.args[0].args)
    if clause.op == "F[]":
        return Formula("F", clause.args)
    return Formula("true")


def parts_of(formula: Formula) -> Iterator[Part]:
    """Split a task into its steps, their orderings, and its other clauses."""
    order, rules = read_steps(formula)

    def together(steps: PartialOrder, others: list[Formula]) -> Formula:
        return join("&", [part for part in (steps.formula(), *others) if part.op != "true"])

    for number, step in enumerate(order.steps):
        yield Part(PartialOrder.chain([step]).formula(), together(order.without(number), rules))
    for first, second in order.direct:
        looser = PartialOrder.of(order.steps, order.orderings - {(first, second)})
        yield Part(PartialOrder.chain([order.steps[first], order.steps[second]]).formula(), together(looser, rules))
    for rule in rules:
        yield Part(rule, together(order, [_weaker(other) if other is rule else other for other in rules]))


def is_forced(scorer: RivalScorer, spec: Spec, part: Part) -> bool:
    """Whether the env's endings leave no way to do the rest without this part, as in an order that ends there."""
    if not frozenset().union(*scorer.alphabet).issuperset(part.clause.atoms()):  # nothing is known of some atom
        return False
    monitors = scorer.monitors([spec, from_formula(part.rest)])
    whole, rest = (minimal_given_endings(monitor, scorer.ends_episode) for monitor in monitors)
    return whole.key() == rest.key()


def find_witness(scorer: RivalScorer, spec: Spec, part: Part) -> int | None:
    """Return the place among the rollouts of the clearest witness, if there is one.

    A rival that does the part only later than the rest is a witness too, since it could have stopped before.
    """
    whole, rest = scorer.judge_specs([spec, from_formula(part.rest)]).success
    breaks = (rest != NEVER) & ((whole == NEVER) | (whole > rest)) & (scorer.roles != Role.DEMONSTRATION)

    def clarity(rollout: int) -> tuple[bool, bool, int, int]:
        episode_fails = whole[scorer.episodes[rollout]] == NEVER
        return episode_fails, whole[rollout] != NEVER, _CLEAREST.index(Role(scorer.roles[rollout])), rest[rollout]

    return min(np.flatnonzero(breaks).tolist(), key=clarity, default=None)
