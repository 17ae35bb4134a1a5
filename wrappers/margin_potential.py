"""A threshold atom's margin says how near it is to changing its truth value, which gives a dense potential."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from gym_mcespec.logic.automaton import Automaton, letter_of
from gym_mcespec.logic.readings import Readings
from gym_mcespec.logic.signal_parser import thresholds_among
from gym_mcespec.logic.signals import Threshold
from gym_mcespec.logic.spec import Spec, automaton_of


def thresholds_with_margins(spec: Spec) -> dict[str, Threshold]:
    """Return the spec's atoms that compare a number, by name. A flag is only true or false, and has no margin."""
    return {name: threshold for name, threshold in thresholds_among(spec.atoms).items() if not threshold.is_flag}


class MarginPotential:
    """The expected value of the monitor's next state, if each threshold held with a probability set by its margin.

    Other atoms keep their current truth values.

    Args:
        spec: The spec.
        progress: The potential of each state of its monitor, as in shaping by the monitor.
    """

    def __init__(self, spec: Spec, progress: Sequence[float]) -> None:
        automaton = automaton_of(spec)
        self._thresholds = thresholds_with_margins(spec)
        self._atoms = spec.atoms
        self._table = automaton.table
        self._state_values = np.array(progress) * _slack(automaton)
        # Every way to set the thresholds, as letters. Their order is that of the probabilities in `value`.
        self._threshold_letters = np.zeros(1, int)
        for name in self._thresholds:
            with_this_one = self._threshold_letters | letter_of(spec.atoms, [name])
            self._threshold_letters = np.concatenate([self._threshold_letters, with_this_one])

    def value(self, monitor_state: int, true_atoms: Iterable[str], readings: Readings) -> float:
        """Return the potential of one state, given its true atoms and its readings."""
        probabilities = np.ones(1)
        for threshold in self._thresholds.values():
            probability = _soft_truth(threshold, readings)
            probabilities = np.concatenate([probabilities * (1 - probability), probabilities * probability])
        other_letter = letter_of(self._atoms, [name for name in true_atoms if name not in self._thresholds])
        next_states = self._table[monitor_state, self._threshold_letters | other_letter]
        return float(probabilities @ self._state_values[next_states])


def _soft_truth(threshold: Threshold, readings: Readings) -> float:
    """Map a margin to [0, 1], with 1/2 at the threshold. It is 0 if the signal is missing.

    The threshold's own size is all that is known of the signal's scale. The logarithm keeps a slope where that is
    wrong by orders of magnitude.
    """
    margin = float(threshold.margin(readings)[0])
    if math.isnan(margin):
        return 0.0
    distance = math.log1p(abs(margin) / (abs(threshold.number) or 1.0))
    other_side = 0.5 / (1 + distance)
    return 1 - other_side if margin > 0 else other_side


def _slack(automaton: Automaton) -> np.ndarray:
    """Give each state its fewest steps to certain failure, as a share of the most that any state has.

    All live states of a recurrence accept, so only this tells that one has just paid its debt. It is 1 without risk.
    """
    steps_to_failure = Automaton(automaton.table, ~automaton.can_accept()).distances()
    can_fail = steps_to_failure < len(automaton)
    most_steps = steps_to_failure[can_fail].max(initial=1)
    return np.where(can_fail, steps_to_failure / most_steps, 1.0)
