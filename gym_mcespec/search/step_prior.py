"""The chance of drawing a partial order: how many steps, their atoms, and their orderings."""

import math
from collections.abc import Mapping

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.logic.partial_order import PartialOrder

MAX_STEPS = 10  # a task of eight may be reached by way of steps that are dropped again
_TWO_STEPS = 0.1  # patterns say most of what two steps can
_FURTHER_STEP, _FURTHER_ALTERNATIVE, _REPEAT = 0.7, 0.05, 0.1
_ONE_GOAL = 0.75  # the chance that the last step is made to follow all the others


def _chance_of_orderings(order: PartialOrder) -> float:
    """At a rate drawn from 0 to 1, a step must follow each earlier one, from the latest back, unless implied.

    The steps may have been drawn in any sequence that the order allows. Each such sequence takes the same draws:
    a yes for each direct ordering, and a no for each unordered pair.
    """
    yes, no, sequences = len(order.direct), len(order.unordered), order.stages[frozenset(range(len(order.steps)))]
    return sequences / ((yes + no + 1) * math.comb(yes + no, yes))


class StepPrior:
    def __init__(self, weights: Mapping[str, float]) -> None:
        # Item k sums the product of the weights over all sets of k atoms.
        self._weights, self._totals = weights, np.ones(1)
        for weight in weights.values():
            self._totals = np.convolve(self._totals, [1.0, weight])[: limits.SPEC_ATOMS + 1]

    def _log_chance_of_atoms(self, order: PartialOrder) -> float:
        """Each place repeats an atom that came before, or else has a new one. The new ones go by their weights."""
        sizes, distinct = list(map(len, order.steps)), len(order.atoms)
        places = math.prod(
            (1 - _FURTHER_ALTERNATIVE) * _FURTHER_ALTERNATIVE ** (size - 1) * math.factorial(size) for size in sizes
        )
        repeats = (1 - _REPEAT) ** (distinct - 1) * (_REPEAT / distinct) ** (sum(sizes) - distinct)
        new = sum(math.log(self._weights[name]) for name in order.atoms) - math.log(self._totals[distinct])
        return math.log(places * repeats / math.factorial(distinct)) + new

    def log_chance(self, order: PartialOrder) -> float:
        count = len(order.steps)
        length = _TWO_STEPS if count == 2 else (1 - _TWO_STEPS) * (1 - _FURTHER_STEP) * _FURTHER_STEP ** (count - 3)
        orderings = (1 - _ONE_GOAL) * _chance_of_orderings(order)
        if len(order.before[-1]) == count - 1:
            orderings += _ONE_GOAL * _chance_of_orderings(order.without(count - 1))
        return math.log(length * orderings) + self._log_chance_of_atoms(order)
