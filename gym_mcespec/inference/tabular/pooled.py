"""The base of both tabular engines, which explores each layout in threads or on a cluster."""

import numpy as np

from gym_mcespec.circuits.explore import too_large
from gym_mcespec.inference.engine import SearchEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular.layouts import LayoutBuilder, LayoutModel
from gym_mcespec.inference.tabular.pools import Pool, ThreadPool
from gym_mcespec.logic.alphabet import IndexedAlphabet


class PooledEngine(SearchEngine):
    """An engine that keeps a model of each layout in a pool, and gives them all one alphabet."""

    name = "tabular"

    def __init__(self, problem: Problem, builder: LayoutBuilder, workers: int | None, scheduler: str | None) -> None:
        super().__init__(problem)
        self._pool: Pool
        if scheduler:
            from gym_mcespec.inference.tabular.cluster import ClusterPool

            self._pool = ClusterPool(problem, builder, scheduler)
        else:
            self._pool = ThreadPool(problem, builder, workers)
        try:
            self._read_layouts()
        except BaseException:
            self.close()
            raise

    def _read_layouts(self) -> None:
        """Set the engine's attributes from the layouts in its pool."""
        summaries = self._pool.call(LayoutModel.summary)
        self.is_stochastic = any(summary.is_stochastic for summary in summaries)
        self.is_exact = all(summary.is_exact for summary in summaries)
        self.work = sum(summary.work for summary in summaries)
        self.weight = sum(summary.weight for summary in summaries)
        max_states = self.problem.settings.max_states
        if self.weight > max_states:  # Each thread or worker knew only some of the layouts.
            raise too_large("the states of all layouts together are", max_states)

        layout_letters = {letter for summary in summaries for letter in summary.alphabet}
        annotated_letters = self._letters_with_new_atoms(frozenset().union(*layout_letters))
        letters = layout_letters | annotated_letters
        self.alphabet = IndexedAlphabet(sorted(letters, key=lambda letter: (len(letter), sorted(letter))))
        self._pool.use_columns({letter: column for column, letter in enumerate(self.alphabet)})

        continuing = annotated_letters | {letter for summary in summaries for letter in summary.continuing_letters}
        self.ends_episode = np.array([letter not in continuing for letter in self.alphabet])

    def _letters_with_new_atoms(self, known_atoms: frozenset[str]) -> set[frozenset[str]]:
        """Return the letters of the annotated episodes that have an atom which no layout has."""
        letters = {letter for trajectory in self.problem.annotated for letter in trajectory.trace()}
        return {letter for letter in letters if not letter <= known_atoms}

    def close(self) -> None:
        self._pool.close()
