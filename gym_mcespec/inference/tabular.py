"""The tabular engine: the backup on explored states."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.inference import closed_form
from gym_mcespec.inference.fitting import Curves
from gym_mcespec.inference.monitors import Batch
from gym_mcespec.inference.pools import Pool, ThreadPool
from gym_mcespec.inference.problem import Problem
from gym_mcespec.logic.automaton import Automaton


class Tabular:
    """Scores monitors over `alphabet`, the sets of true atoms that occur in the problem's layouts."""

    def __init__(self, problem: Problem, workers: int | None = None, scheduler: str | None = None) -> None:
        self.problem = problem
        if scheduler:
            from gym_mcespec.inference.cluster import ClusterPool

            self._pool: Pool = ClusterPool(problem, scheduler)
        else:
            self._pool = ThreadPool(problem, workers)
        try:
            labels, going_on, closed, work = zip(*self._pool.call("summary"), strict=False)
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

    def step_scores(self, monitor: Automaton, theta: float) -> list[np.ndarray]:
        """For each episode, what each of its actions adds to the score."""
        parts = self._pool.call("step_scores", Batch.of([monitor]), theta)
        return self.problem.in_log_order(parts)
