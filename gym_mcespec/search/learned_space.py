"""Search in a learned model. Where the steps have no weight, no teacher need be fitted."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.progress import Progress
from gym_mcespec.inference.learned.scorer import LearnedScorer
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search.habit_space import HabitSpace

_BATCH = 32
_NARROWER = 7.0  # nats


class LearnedSpace(HabitSpace):
    _scorer: LearnedScorer
    screens_closely = False

    def __init__(self, scorer: LearnedScorer, atoms: Sequence[str] | None, progress: Progress | None) -> None:
        super().__init__(scorer, atoms, progress)
        self.is_slow = self.is_slow or not scorer.engine.is_finite
        self.presence = dict.fromkeys(self.atoms, 1.0)  # the logs need not show an atom that the env has

    def guide(self, monitor: Automaton, is_for_any: bool = False) -> None:
        if self._scorer.weight:
            super().guide(monitor, is_for_any)

    def _stop_costs(self, monitors: Sequence[Automaton]) -> np.ndarray:
        costs = self._scorer.stop_costs(self._scorer.read([(monitor,) for monitor in monitors]))
        return costs * [len(monitor) > 1 for monitor in monitors]

    def _by_outcomes(self, monitors: Sequence[Automaton], is_rough: bool) -> np.ndarray:
        scores = [self._scorer.outcomes.score(own, None, is_rough) if len(own) > 1 else 0.0 for own in monitors]
        return scores - self._stop_costs(monitors)

    def screen(self, monitors: Sequence[Automaton]) -> np.ndarray:
        return super().screen(monitors) if self._scorer.weight else self._by_outcomes(monitors, True)

    def fit(self, monitors: Sequence[Automaton]) -> np.ndarray:
        return super().fit(monitors) if self._scorer.weight else self._by_outcomes(monitors, False)

    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        """Outcomes tell rivals apart by a few nats, so search's usual margin would let nearly all through."""
        return super().can_reach(monitors, targets + _NARROWER * (1 - self._scorer.weight))

    def _ceilings(self, monitors: Sequence[Automaton]) -> np.ndarray:
        weight = self._scorer.weight
        by_outcomes = np.array([self._scorer.outcomes.ceiling(monitor) for monitor in monitors])
        return weight * super()._ceilings(monitors) + (1 - weight) * (by_outcomes - self._stop_costs(monitors))

    def batch_size(self, is_fit: bool = False) -> int:
        return min(_BATCH, super().batch_size(is_fit))
