"""Scoring a search's candidates under the demonstrator model with habits."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.progress import Progress
from gym_mcespec.inference.habits.demonstrator import HabitDemonstrator
from gym_mcespec.inference.habits.scorer import HabitsScorer, TaskFit, is_trivial
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search.config import DEFAULT_CONFIG, ScorerConfig
from gym_mcespec.search.scorer import CandidateScorer

_WORK_PER_ACTION = 30  # Screening one action of one recorded step takes as long as visiting this many edges.


class HabitCandidateScorer(CandidateScorer):
    """Screens candidates under demonstrators that were fitted to other candidates, which are called its guides."""

    is_frugal = True
    screens_recurrence = False

    def __init__(
        self,
        scorer: HabitsScorer,
        atoms: Sequence[str] | None,
        progress: Progress | None,
        config: ScorerConfig = DEFAULT_CONFIG.scorer,
    ) -> None:
        super().__init__(scorer.engine.problem, scorer.engine, atoms, progress, config)
        self.n_fitted = config.habit_fits
        self._scorer = scorer
        self._guides = scorer.fitter.initial_guesses()
        self._best_fit: tuple[float, HabitDemonstrator] | None = None  # It has the best score of the steps so far.
        self._cumulative_surprisal = np.append(0.0, scorer.null_surprisal.cumsum())

    def fit(self, monitors: Sequence[Automaton]) -> np.ndarray:
        fits = [self._scorer.fit((monitor,)) for monitor in monitors]
        for fit in fits:
            self._keep_if_best(fit)
        return np.array([fit.score for fit in fits])

    def _keep_if_best(self, fit: TaskFit) -> None:
        if is_trivial(fit.task):
            return
        if self._best_fit is None or fit.steps_score > self._best_fit[0]:
            self._best_fit = (fit.steps_score, fit.demonstrator)

    def guide(self, monitor: Automaton, is_for_any: bool = False) -> None:
        fit = self._scorer.fit((monitor,))
        guesses = self._scorer.fitter.initial_guesses()
        if fit.score <= 0:
            self._guides = guesses
        elif is_for_any:
            self._guides = [fit.demonstrator, guesses[0]]
        else:
            self._guides = [fit.demonstrator]

    def _guides_with_best(self) -> list[HabitDemonstrator]:
        """Return the guides, and with them the demonstrator of the best fit so far."""
        if self._best_fit is None:
            return self._guides
        _, best = self._best_fit
        if any(guide is best for guide in self._guides):
            return self._guides
        return [best, *self._guides]

    def screen(self, monitors: Sequence[Automaton]) -> np.ndarray:
        scorer = self._scorer
        guides = self._guides_with_best()
        tasks = [(monitor,) for monitor in monitors]
        stops = scorer.stop_statistics(tasks)

        scores = np.empty(len(monitors))
        for index, q_values in enumerate(scorer.engine.q_values(monitors)):
            costs = scorer.costs_from(q_values, stops.success_times[index])
            scores[index] = scorer.screen(tasks[index], costs, guides)

        # A monitor of one state is the baseline, which pays nothing for where the episodes stop.
        is_task = [not monitor.is_constant for monitor in monitors]
        return scores - np.where(is_task, scorer.stop_costs(stops), 0.0)

    def is_plausible(self, verdicts: np.ndarray, parent_verdicts: np.ndarray | None) -> bool:
        # The model reads whatever a demonstrator approaches as an aim, so one that nobody achieves is no candidate.
        if not verdicts.any():
            return False
        if parent_verdicts is None:
            return True
        return bool(verdicts.sum() >= self._scorer.config.kept_share * parent_verdicts.sum())

    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        # At best, a spec makes each step certain until it is decided, and spares the demonstrator its habit.
        scorer = self._scorer
        stops = scorer.stop_statistics([(monitor,) for monitor in monitors])
        starts = scorer.engine.steps.offsets[:-1]
        surprisal = self._cumulative_surprisal[starts + stops.decision_times] - self._cumulative_surprisal[starts]
        best_gains = surprisal.sum(axis=1) + scorer.fitter.null_fit.demonstrator.penalty
        ceilings = best_gains - scorer.config.task_cost - scorer.stop_costs(stops)
        return ceilings >= targets

    def batch_size(self, is_fit: bool = False) -> int:
        # The engine's own work does not count, since it heeds the clock between layouts.
        numbers = self._scorer.engine.steps.successors.size + 1
        return self._batch_size_for(_WORK_PER_ACTION * numbers, numbers)
