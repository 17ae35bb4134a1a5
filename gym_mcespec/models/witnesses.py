"""Witnesses: rivals that do the rest of a task and break one part of it. A part without one has not been tested."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.rivals.judging import NEVER
from gym_mcespec.inference.rivals.rival import RivalKind
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.logic.counts import read_count
from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.partial_order import PartialOrder, read_steps
from gym_mcespec.logic.spec import Spec, from_formula
from gym_mcespec.search.products import minimal_given_endings

# The kinds of rival that show most clearly what a clause rules out come first.
_KINDS_BY_CLARITY = (RivalKind.SHORTCUT, RivalKind.BRANCH, RivalKind.RESTART, RivalKind.PREFIX)


class TaskPart(NamedTuple):
    """One demand of a task.

    Attributes:
        clause: The demand itself.
        rest: The task without it.
    """

    clause: Formula
    rest: Formula


def split_task(formula: Formula) -> Iterator[TaskPart]:
    """Split a task into its steps, their orderings, and its other clauses."""
    order, rules = read_steps(formula)
    for index, step in enumerate(order.steps):
        yield TaskPart(PartialOrder.chain([step]).formula(), _conjunction(order.without(index), rules))
    for earlier, later in order.direct:
        ordering = PartialOrder.chain([order.steps[earlier], order.steps[later]])
        looser = PartialOrder.of(order.steps, order.orderings - {(earlier, later)})
        yield TaskPart(ordering.formula(), _conjunction(looser, rules))
    for rule in rules:
        weaker_rules = [_weaken(other) if other is rule else other for other in rules]
        yield TaskPart(rule, _conjunction(order, weaker_rules))


def _conjunction(order: PartialOrder, rules: Sequence[Formula]) -> Formula:
    clauses = [order.formula(), *rules]
    return join("&", [clause for clause in clauses if clause.op != "true"])


def _weaken(clause: Formula) -> Formula:
    """Return what is left of a clause without its last demand. For most clauses that is nothing."""
    count = read_count(clause)
    if count:
        return count._replace(times=count.times - 1).formula()
    if clause.op == "F" and clause.args[0].op == "G":  # reaching without staying
        return Formula("F", clause.args[0].args)
    if clause.op == "F[]":  # reaching without the deadline
        return Formula("F", clause.args)
    return Formula("true")


def is_forced(scorer: RivalScorer, spec: Spec, part: TaskPart) -> bool:
    """Return whether the env's endings leave no way to do the rest of a task without this part.

    For example, a step that ends the episode can only come last, so no rival could break that ordering.
    """
    reached_atoms = frozenset().union(*scorer.alphabet)
    if not reached_atoms.issuperset(part.clause.atoms()):  # nothing is known of some atom
        return False
    whole, rest = scorer.monitors([spec, from_formula(part.rest)])
    whole = minimal_given_endings(whole, scorer.ends_episode)
    rest = minimal_given_endings(rest, scorer.ends_episode)
    return whole.key() == rest.key()


def find_witness(scorer: RivalScorer, spec: Spec, part: TaskPart) -> int | None:
    """Return the index among the rollouts of the clearest witness for a part, if there is one.

    A rival that does the part only later than the rest is a witness too, since it could have stopped before.
    """
    whole_times, rest_times = scorer.judge_specs([spec, from_formula(part.rest)]).success
    is_rival = scorer.kinds != RivalKind.DEMONSTRATION
    does_rest = rest_times != NEVER
    misses_part = (whole_times == NEVER) | (whole_times > rest_times)
    witnesses = np.flatnonzero(is_rival & does_rest & misses_part).tolist()

    def sort_key(rollout: int) -> tuple[bool, bool, int, int]:
        episode_fails = whole_times[scorer.episodes[rollout]] == NEVER
        does_part_later = whole_times[rollout] != NEVER
        kind_rank = _KINDS_BY_CLARITY.index(RivalKind(scorer.kinds[rollout]))
        return episode_fails, does_part_later, kind_rank, rest_times[rollout]

    return min(witnesses, key=sort_key, default=None)
