"""Scoring a search's candidates against rival rollouts, in an env without a model."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.progress import Progress
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.rivals.rival import RivalKind
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.literals import atom_of, is_negative, searchable_literals
from gym_mcespec.search.config import DEFAULT_CONFIG, ScorerConfig
from gym_mcespec.search.scorer import CandidateScorer

_NUMBERS_PER_ROLLOUT = 10  # Scoring one candidate holds about this many numbers for each rollout.


class RivalCandidateScorer(CandidateScorer):
    """Scores every candidate in full, since that costs only one run of its monitor over the rollouts."""

    fits_at_once = True
    is_frugal = True
    screens_closely = False  # A clause may gain nothing until the rest of the task is there.

    def __init__(
        self,
        problem: Problem,
        scorer: RivalScorer,
        atoms: Sequence[str] | None,
        progress: Progress | None,
        config: ScorerConfig = DEFAULT_CONFIG.scorer,
    ) -> None:
        self._scorer = scorer  # The base class needs it to choose the literals.
        super().__init__(problem, scorer, atoms, progress, config)
        self.n_fitted = config.rival_fits
        self.is_slow = True  # Building a candidate's monitor costs far more than scoring it.
        self._has_restarts = bool((scorer.kinds == RivalKind.RESTART).any())

    def _choose_literals(self) -> list[str]:
        """Choose by behaviour alone, so that it does not matter which way round a label is written.

        Of literals that always agree only one is kept, and a positive one if possible.
        """
        literals = searchable_literals([rollout.runs for rollout in self._scorer.rollouts])
        by_column: dict[tuple[bool, ...], str] = {}
        for literal in sorted(literals, key=is_negative):
            name = atom_of(literal)
            if name not in self.atoms:
                continue
            column = self._scorer.alphabet.column(name)
            if is_negative(literal):
                column = ~column
            by_column.setdefault(tuple(column), literal)
        return sorted(by_column.values(), key=atom_of)

    def _measure_presence(self, problem: Problem) -> dict[str, float]:
        """Count every literal as always present, since the logs need not show an atom that the env has."""
        return dict.fromkeys(self.literals, 1.0)

    def fit(self, monitors: Sequence[Automaton]) -> np.ndarray:
        return self._scorer.score(monitors).totals

    def guide(self, monitor: Automaton, is_for_any: bool = False) -> None:
        """Do nothing, since there are no fitted parameters to take over."""

    def screen(self, monitors: Sequence[Automaton]) -> np.ndarray:
        return self.fit(monitors)

    def is_plausible(self, verdicts: np.ndarray, parent_verdicts: np.ndarray | None) -> bool:
        if self.proposal.arrival and verdicts[self._scorer.terminated[: len(verdicts)]].mean() <= 0.5:
            return False  # those endings are successes
        if parent_verdicts is None:
            # A demonstrator that always fails can show its task only by outlasting the restarts.
            return self._has_restarts or bool(verdicts.mean() > 0.5)
        min_satisfied = max(1, self._config.rival_kept_share * parent_verdicts.sum())
        return bool(verdicts.sum() >= min_satisfied)

    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        return np.ones(len(monitors), bool)

    def batch_size(self, is_fit: bool = False) -> int:
        return self._batch_size_for(self._scorer.work, _NUMBERS_PER_ROLLOUT * len(self._scorer.rollouts))
