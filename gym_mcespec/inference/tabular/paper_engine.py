"""The tabular engine for the paper's model."""

import functools
from collections.abc import Sequence

import numpy as np

from gym_mcespec.inference.curves import Curves
from gym_mcespec.inference.engine import PaperEngine, PreparedSpecs
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.sampling import Sampling
from gym_mcespec.inference.tabular import closed_form
from gym_mcespec.inference.tabular.paper_layout import PaperLayout, build_paper_layout
from gym_mcespec.inference.tabular.pooled import PooledEngine
from gym_mcespec.logic.alphabet import MonitorBatch, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec


class TabularPaperEngine(PooledEngine, PaperEngine):
    """Runs the soft Bellman backup on the explored states, or its closed form if every layout is deterministic."""

    def __init__(
        self,
        problem: Problem,
        workers: int | None = None,
        scheduler: str | None = None,
        sampling: Sampling | None = None,
    ) -> None:
        builder = functools.partial(build_paper_layout, problem.settings, sampling)
        super().__init__(problem, builder, workers, scheduler)

    def prepare(self, specs: Sequence[Spec]) -> PreparedSpecs:
        monitors = [monitor_of(spec, self.alphabet) for spec in specs]
        return PreparedSpecs(self.curves(monitors), functools.partial(self._step_scores, monitors))

    def curves(self, monitors: Sequence[Automaton]) -> Curves:
        """Return the scores and satisfaction probabilities of some monitors, as functions of theta."""
        if self.is_stochastic:
            return functools.partial(self._back_up, monitors)
        log_p = self._log_probabilities(monitors, lower_bounds=False)
        return lambda indices, thetas: closed_form.evaluate(log_p[indices], thetas)

    def log_probability_bounds(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """Return quick lower bounds on the log probability that uniformly random actions satisfy each monitor.

        The world must be deterministic. The result has shape (monitors, episodes).
        """
        return self._log_probabilities(monitors, lower_bounds=True)[..., closed_form.AT_START]

    def _log_probabilities(self, monitors: Sequence[Automaton], lower_bounds: bool) -> np.ndarray:
        by_layout = self._pool.call(PaperLayout.log_probabilities, MonitorBatch.of(monitors), lower_bounds)
        return self.problem.gather(by_layout, axis=1)

    def _back_up(self, monitors: Sequence[Automaton], indices: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        batch = MonitorBatch.of([monitors[index] for index in indices])
        return self.problem.gather(self._pool.call(PaperLayout.curves, batch, thetas), axis=2)

    def _step_scores(self, monitors: Sequence[Automaton], index: int, theta: float) -> list[np.ndarray]:
        by_layout = self._pool.call(PaperLayout.step_scores, MonitorBatch.of([monitors[index]]), theta)
        return self.problem.in_log_order(by_layout)
