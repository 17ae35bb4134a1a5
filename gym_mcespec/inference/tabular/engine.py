"""The tabular engine: the backup on explored states."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.inference.engine import Engine, Prepared
from gym_mcespec.inference.fitting import Curves
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular import closed_form
from gym_mcespec.inference.tabular.pools import Pool, ThreadPool
from gym_mcespec.logic.alphabet import Batch, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec


class Tabular(Engine):
    """Scores monitors over `alphabet`, the sets of true atoms that occur in the problem's layouts."""

    name = "tabular"

    def __init__(self, problem: Problem, workers: int | None = None, scheduler: str | None = None) -> None:
        super().__init__(problem)
        if scheduler:
            from gym_mcespec.inference.tabular.cluster import ClusterPool

            self._pool: Pool = ClusterPool(problem, scheduler)
        else:
            self._pool = ThreadPool(problem, workers)
        try:
            labels, going_on, closed, work = zip(*self._pool.call("summary"))
        except BaseException:
            self.close()
            raise
        self.alphabet = sorted(
            {atoms for own in labels for atoms in own}, key=lambda atoms: (len(atoms), sorted(atoms))
        )
        self._pool.use_letters({atoms: i for i, atoms in enumerate(self.alphabet)})
        open_letters = {atoms for own in going_on for atoms in own}
        self.ends_episode = np.array([atoms not in open_letters for atoms in self.alphabet])
        self.has_closed_form, self.work = all(closed), sum(work)

    def close(self) -> None:
        self._pool.close()

    def prepare(self, specs: Sequence[Spec]) -> Prepared:
        monitors = [monitor_of(spec, self.alphabet) for spec in specs]
        return Prepared(self.curves(monitors), lambda i, theta: self._step_scores(monitors[i], theta))

    def curves(self, monitors: Sequence[Automaton]) -> Curves:
        if self.has_closed_form:
            chances = self.problem.gather(self._pool.call("log_chances", Batch.of(monitors), False), 1)
            return lambda which, thetas: closed_form.evaluate(chances[which], thetas)
        return lambda which, thetas: self.problem.gather(
            self._pool.call("sweep", Batch.of([monitors[i] for i in which]), thetas), 2
        )

    def least_log_chances(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """With the closed form: quick lower bounds on log p at each episode's start, by [monitor, episode]."""
        return self.problem.gather(self._pool.call("log_chances", Batch.of(monitors), True), 1)[..., 0]

    def _step_scores(self, monitor: Automaton, theta: float) -> list[np.ndarray]:
        parts = self._pool.call("step_scores", Batch.of([monitor]), theta)
        return self.problem.in_log_order(parts)
