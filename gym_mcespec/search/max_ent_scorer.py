"""Scoring a search's candidates under the demonstrator of maximum causal entropy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.progress import Progress
from gym_mcespec.inference.config import MaxEntConfig
from gym_mcespec.inference.curves import N_CURVES, SCORE
from gym_mcespec.inference.tabular.paper_engine import TabularPaperEngine
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search.config import DEFAULT_CONFIG, ScorerConfig
from gym_mcespec.search.scorer import CandidateScorer

_BACKUP_WORK = 5  # One node of a soft Bellman backup takes as long as this many nodes of the closed form.
_BOUNDS_PER_SCORE = 8  # This many bounds take as long as one score.


class _ThetaFit(NamedTuple):
    """The best score that a monitor has had, and the theta that gave it."""

    score: float
    theta: float


class MaxEntCandidateScorer(CandidateScorer):
    """Fits the rationality theta on a geometric grid, and screens at one or two thetas near the guide's.

    In a deterministic world all thetas come from one closed form, so every candidate is fitted at once.
    """

    def __init__(
        self,
        engine: TabularPaperEngine,
        model_config: MaxEntConfig,
        atoms: Sequence[str] | None,
        progress: Progress | None,
        config: ScorerConfig = DEFAULT_CONFIG.scorer,
    ) -> None:
        problem = engine.problem
        super().__init__(problem, engine, atoms, progress, config)
        self._engine = engine
        self._model_config = model_config
        self._fixed_theta = problem.settings.theta
        self._fitting_thetas = self._theta_grid()
        self._screening_thetas = self._fitting_thetas
        self._best_fits: dict[bytes, _ThetaFit] = {}
        self.n_fitted = config.max_ent_fits
        self.fits_at_once = not engine.is_stochastic or self._fixed_theta is not None

        max_scores = []
        is_complete = []
        for trajectory, horizon in zip(problem.demos, problem.horizons):
            n_steps = trajectory.n_steps
            max_scores.append(n_steps * np.log(trajectory.n_actions))
            is_complete.append(trajectory.terminated or n_steps == horizon)
        self._max_scores = np.array(max_scores)  # What each episode would score if all its actions were certain.
        self._is_complete = np.array(is_complete)

    def _theta_grid(self) -> list[float]:
        if self._fixed_theta is not None:
            return [float(self._fixed_theta)]
        config = self._model_config
        cap = self._engine.problem.theta_cap
        thetas: list[float] = []
        while (theta := config.min_theta * config.theta_factor ** len(thetas)) < min(cap, config.high_theta):
            thetas.append(theta)
        return [*thetas, cap]

    def fit(self, monitors: Sequence[Automaton]) -> np.ndarray:
        return self._best_scores(monitors, self._fitting_thetas)

    def screen(self, monitors: Sequence[Automaton]) -> np.ndarray:
        return self._best_scores(monitors, self._screening_thetas)

    def guide(self, monitor: Automaton, is_for_any: bool = False) -> None:
        if self.fits_at_once:
            return
        config = self._model_config
        best = self._best_fits.get(monitor.key(), _ThetaFit(0.0, 0.0))
        if is_for_any or best.score > config.little_score:
            increase, max_theta = config.automaton_theta_step if is_for_any else config.child_theta_step
            self._screening_thetas = [min(best.theta + increase, max_theta)]
        else:
            self._screening_thetas = list(config.usual_thetas)

    def _best_scores(self, monitors: Sequence[Automaton], thetas: Sequence[float]) -> np.ndarray:
        """Return each monitor's best score over the thetas, and remember which theta gave it."""
        evaluate = self._engine.curves(monitors)
        results = evaluate(np.arange(len(monitors)), np.tile(thetas, (len(monitors), 1)))
        totals = results[..., SCORE].sum(axis=2)  # (monitors, thetas)
        scores = totals.max(axis=1)
        if self._fixed_theta is None:
            scores = scores.clip(0)  # A theta of 0 is always available, and scores 0.

        for monitor, score, best_index in zip(monitors, scores, totals.argmax(axis=1)):
            key = monitor.key()
            if key not in self._best_fits or score > self._best_fits[key].score:
                self._best_fits[key] = _ThetaFit(score, thetas[best_index])
        return scores

    def _may_gain(self, verdicts: np.ndarray) -> np.ndarray:
        """Mark the episodes that can score. In a deterministic world, one that ends in failure cannot."""
        return verdicts | ~self._is_complete | self._engine.is_stochastic

    def ceiling(self, verdicts: np.ndarray) -> float:
        return float(self._may_gain(verdicts) @ self._max_scores)

    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        engine = self._engine
        verdicts = np.array([self.traces.verdicts(monitor) for monitor in monitors])
        ceilings = np.where(self._may_gain(verdicts), self._max_scores, 0.0)  # (monitors, episodes)

        is_worth_bounding = engine.work > self._config.min_work_to_bound * len(engine.problem.groups)
        if is_worth_bounding and not engine.is_stochastic:
            # An episode then scores at most -log p, where p is the probability that random actions satisfy the spec.
            undecided = np.flatnonzero(ceilings.sum(axis=1) >= targets)
            batch_size = _BOUNDS_PER_SCORE * self.batch_size(is_fit=True)
            for start in range(0, len(undecided), batch_size):
                batch = undecided[start : start + batch_size]
                bounds = -engine.log_probability_bounds([monitors[index] for index in batch])
                ceilings[batch] = np.minimum(ceilings[batch], bounds)
        return ceilings.sum(axis=1) >= targets

    def batch_size(self, is_fit: bool = False) -> int:
        n_thetas = len(self._fitting_thetas if is_fit else self._screening_thetas)
        work = self._engine.work
        if self._engine.is_stochastic:
            work *= _BACKUP_WORK * n_thetas
        return self._batch_size_for(work, N_CURVES * n_thetas * len(self.trajectories))
