"""Search against rival rollouts. A score costs one run of the monitor, so nothing is screened."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.progress import Progress
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.rivals.rival import Role
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.literals import atom_of, searchable_literals
from gym_mcespec.search.space import Space

_KEPT_SHARE = 0.5  # of the episodes that satisfy a spec, that must still do with a further clause


class RivalSpace(Space):
    n_fitted = 8
    fits_at_once = True
    is_frugal = True
    screens_closely = False  # a clause may gain nothing until the rest of the task is there

    def __init__(
        self, problem: Problem, scorer: RivalScorer, atoms: Sequence[str] | None, progress: Progress | None
    ) -> None:
        self._scorer = scorer
        super().__init__(problem, scorer, atoms, progress)
        self.is_slow = True  # building a candidate's monitor costs far more than scoring it
        self._has_restarts = bool((scorer.roles == Role.RESTART).any())

    def _literals(self) -> list[str]:
        """Choose by behaviour alone, so that a label and its negation get the same ones. Of twins, one is kept."""
        distinct: dict[tuple[bool, ...], str] = {}
        literals = searchable_literals([rollout.runs for rollout in self._scorer.rollouts])
        for literal in sorted(literals, key=lambda name: name.startswith("!")):
            if atom_of(literal) in self.atoms:
                column = self._scorer.alphabet.column(atom_of(literal)) != literal.startswith("!")
                distinct.setdefault(tuple(column), literal)
        return sorted(distinct.values(), key=atom_of)

    def _presence(self, problem: Problem) -> dict[str, float]:
        return dict.fromkeys(self.literals, 1.0)  # the logs need not show an atom that the env has

    def fit(self, monitors: Sequence[Automaton]) -> np.ndarray:
        return self._scorer.score(monitors).totals

    def guide(self, monitor: Automaton, is_for_any: bool = False) -> None:
        """There is no fit to take over."""

    def screen(self, monitors: Sequence[Automaton]) -> np.ndarray:
        return self.fit(monitors)

    def is_plausible(self, verdicts: np.ndarray, before: np.ndarray | None) -> bool:
        """A player who always fails can show its task only by outlasting the restarts."""
        if before is None:
            return self._has_restarts or bool(verdicts.mean() > 0.5)
        return bool(verdicts.sum() >= max(1, _KEPT_SHARE * before.sum()))

    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        return np.ones(len(monitors), bool)

    def batch_size(self, is_fit: bool = False) -> int:
        return self._batch_for(self._scorer.work, 10 * len(self._scorer.rollouts))
