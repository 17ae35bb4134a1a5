"""Search in a learned model. Where the steps have no weight, no teacher need be fitted."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.progress import Progress
from gym_mcespec.inference.learned.scorer import LearnedScorer
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search.habit_space import HabitSpace

_BATCH = 32


class LearnedSpace(HabitSpace):
    _scorer: LearnedScorer

    def __init__(self, scorer: LearnedScorer, atoms: Sequence[str] | None, progress: Progress | None) -> None:
        super().__init__(scorer, atoms, progress)
        self.fits_at_once = not scorer.weight
        self.presence = dict.fromkeys(self.atoms, 1.0)  # the logs need not show an atom that the env has

    def guide(self, monitor: Automaton, is_for_any: bool = False) -> None:
        if self._scorer.weight:
            super().guide(monitor, is_for_any)

    def _stop_costs(self, monitors: Sequence[Automaton]) -> np.ndarray:
        costs = self._scorer.stop_costs(self._scorer.read([(monitor,) for monitor in monitors]))
        return costs * [len(monitor) > 1 for monitor in monitors]

    def screen(self, monitors: Sequence[Automaton]) -> np.ndarray:
        if self._scorer.weight:
            return super().screen(monitors)
        return [self._scorer.by_outcomes((monitor,)) for monitor in monitors] - self._stop_costs(monitors)

    def fit(self, monitors: Sequence[Automaton]) -> np.ndarray:
        return super().fit(monitors) if self._scorer.weight else self.screen(monitors)

    def _ceilings(self, monitors: Sequence[Automaton]) -> np.ndarray:
        weight = self._scorer.weight
        by_outcomes = np.array([self._scorer.outcomes.ceiling(monitor) for monitor in monitors])
        return weight * super()._ceilings(monitors) + (1 - weight) * (by_outcomes - self._stop_costs(monitors))

    def batch_size(self, is_fit: bool = False) -> int:
        return min(_BATCH, super().batch_size(is_fit))
