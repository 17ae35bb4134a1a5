"""What the tabular engine does under either teacher: it explores each layout, in threads or on a cluster."""

import numpy as np

from gym_mcespec.circuits.explore import too_large
from gym_mcespec.inference.engine import SearchEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular.layouts import Recipe, Summary
from gym_mcespec.inference.tabular.pools import Pool, ThreadPool
from gym_mcespec.logic.alphabet import IndexedAlphabet


class PooledEngine(SearchEngine):
    name = "tabular"

    def __init__(self, problem: Problem, recipe: Recipe, workers: int | None, scheduler: str | None) -> None:
        super().__init__(problem)
        if scheduler:
            from gym_mcespec.inference.tabular.cluster import ClusterPool

            self._pool: Pool = ClusterPool(problem, recipe, scheduler)
        else:
            self._pool = ThreadPool(problem, recipe, workers)
        try:
            self._gather_layouts()
        except BaseException:
            self.close()
            raise

    def _gather_layouts(self) -> None:
        summaries: list[Summary] = self._pool.call("summary")
        self.weight, limit = sum(summary.weight for summary in summaries), self.problem.settings.max_states
        if self.weight > limit:  # threads and workers each know only some of the layouts
            raise too_large("the states of all layouts together are", limit)
        letters = {atoms for summary in summaries for atoms in summary.labels}
        known = frozenset().union(*letters)
        further = {atoms for demo in self.problem.labelled for atoms in demo.trace() if not atoms <= known}
        letters |= further
        self.alphabet = IndexedAlphabet(sorted(letters, key=lambda atoms: (len(atoms), sorted(atoms))))
        self._pool.use_letters({atoms: i for i, atoms in enumerate(self.alphabet)})
        open_letters = further | {atoms for summary in summaries for atoms in summary.going_on}
        self.ends_episode = np.array([atoms not in open_letters for atoms in self.alphabet])
        self.has_chance = any(summary.has_chance for summary in summaries)
        self.is_exact = all(summary.is_exact for summary in summaries)
        self.work = sum(summary.work for summary in summaries)

    def close(self) -> None:
        self._pool.close()
