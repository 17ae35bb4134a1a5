"""The tabular engine for the paper's teacher: the backup on explored states."""

import functools
from collections.abc import Sequence

import numpy as np

from gym_mcespec.inference.engine import PaperEngine, Prepared
from gym_mcespec.inference.fitting import Curves
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.sampling import Sampling
from gym_mcespec.inference.tabular import closed_form
from gym_mcespec.inference.tabular.layout_model import paper_layout
from gym_mcespec.inference.tabular.pooled import PooledEngine
from gym_mcespec.logic.alphabet import Batch, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec


class Tabular(PooledEngine, PaperEngine):
    def __init__(
        self,
        problem: Problem,
        workers: int | None = None,
        scheduler: str | None = None,
        sampling: Sampling | None = None,
    ) -> None:
        super().__init__(problem, functools.partial(paper_layout, problem.settings, sampling), workers, scheduler)

    def prepare(self, specs: Sequence[Spec]) -> Prepared:
        monitors = [monitor_of(spec, self.alphabet) for spec in specs]
        return Prepared(self.curves(monitors), lambda i, theta: self._step_scores(monitors[i], theta))

    def curves(self, monitors: Sequence[Automaton]) -> Curves:
        if not self.has_chance:
            chances = self.problem.gather(self._pool.call("log_chances", Batch.of(monitors), False), 1)
            return lambda which, thetas: closed_form.evaluate(chances[which], thetas)
        return lambda which, thetas: self.problem.gather(
            self._pool.call("sweep", Batch.of([monitors[i] for i in which]), thetas), 2
        )

    def least_log_chances(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """With the closed form: quick lower bounds on log p at each episode's start, by [monitor, episode]."""
        return self.problem.gather(self._pool.call("log_chances", Batch.of(monitors), True), 1)[..., 0]

    def _step_scores(self, monitor: Automaton, theta: float) -> list[np.ndarray]:
        return self.problem.in_log_order(self._pool.call("step_scores", Batch.of([monitor]), theta))
