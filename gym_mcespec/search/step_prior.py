"""The prior over partial orders, which draws the number of steps, their orderings, and their atoms."""

import math
from collections.abc import Mapping

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.logic.partial_order import PartialOrder
from gym_mcespec.search.config import DEFAULT_CONFIG, StepPriorConfig


class StepPrior:
    """The prior over partial orders of two or more steps, whose atoms are drawn by the given weights."""

    def __init__(self, atom_weights: Mapping[str, float], config: StepPriorConfig = DEFAULT_CONFIG.prior.steps) -> None:
        self._atom_weights = atom_weights
        self._config = config
        # These are the elementary symmetric polynomials: item k sums the product of the weights of any k atoms.
        self._normalisers = np.ones(1)
        for weight in atom_weights.values():
            self._normalisers = np.convolve(self._normalisers, [1.0, weight])[: limits.SPEC_ATOMS + 1]

    def log_probability(self, order: PartialOrder) -> float:
        """Return the log probability of drawing this order."""
        shape_probability = self._probability_of_length(len(order.steps)) * self._probability_of_orderings(order)
        return math.log(shape_probability) + self._log_probability_of_atoms(order)

    def _probability_of_length(self, n_steps: int) -> float:
        """Return the probability of this many steps, which is geometric from three on."""
        config = self._config
        if n_steps == 2:
            return config.two_steps
        return (1 - config.two_steps) * (1 - config.further_step) * config.further_step ** (n_steps - 3)

    def _probability_of_orderings(self, order: PartialOrder) -> float:
        """Mix two cases: all orderings are random, or the last step is a goal that follows all the others."""
        one_goal = self._config.one_goal
        probability = (1 - one_goal) * _probability_of_random_orderings(order)
        last = len(order.steps) - 1
        if len(order.before[last]) == last:
            probability += one_goal * _probability_of_random_orderings(order.without(last))
        return probability

    def _log_probability_of_atoms(self, order: PartialOrder) -> float:
        """Each alternative of each step repeats an earlier atom or takes a new one. New ones go by their weights."""
        further = self._config.further_alternative
        repeat = self._config.repeat
        sizes = [len(step) for step in order.steps]
        n_distinct = len(order.atoms)
        n_repeats = sum(sizes) - n_distinct

        # A step's number of alternatives is geometric, and they may be drawn in any order.
        sizes_probability = math.prod((1 - further) * further ** (size - 1) * math.factorial(size) for size in sizes)
        repeats_probability = (1 - repeat) ** (n_distinct - 1) * (repeat / n_distinct) ** n_repeats
        log_weights = sum(math.log(self._atom_weights[name]) for name in order.atoms)
        log_set_probability = log_weights - math.log(self._normalisers[n_distinct])
        return math.log(sizes_probability * repeats_probability / math.factorial(n_distinct)) + log_set_probability


def _probability_of_random_orderings(order: PartialOrder) -> float:
    """Return the probability of the orderings, if each is drawn at one rate that is uniform between 0 and 1.

    Each step is asked whether it must follow each earlier one, from the latest back, unless that is implied already.
    The steps may have been drawn in any sequence that the order allows. Each such sequence takes the same draws: a yes
    for each direct ordering, and a no for each unordered pair. Integrating over the rate gives B(yes + 1, no + 1).
    """
    n_yes = len(order.direct)
    n_draws = n_yes + len(order.unordered)
    n_sequences = order.stages[frozenset(range(len(order.steps)))]
    return n_sequences / ((n_draws + 1) * math.comb(n_draws, n_yes))
