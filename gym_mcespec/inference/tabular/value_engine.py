"""The tabular engine for the model with habits."""

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

import numpy as np

from gym_mcespec.inference.config import HabitsConfig
from gym_mcespec.inference.habits.engine import AttentivePolicy, RecordedSteps, ValueEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular.pooled import PooledEngine
from gym_mcespec.inference.tabular.pools import Answer
from gym_mcespec.inference.tabular.value_layout import ValueLayout, ValueLayoutBuilder
from gym_mcespec.logic.alphabet import MonitorBatch
from gym_mcespec.logic.automaton import Automaton


class TabularValueEngine(PooledEngine, ValueEngine):
    """Computes optimal Q-values on the explored states of each layout."""

    def __init__(
        self,
        problem: Problem,
        builder: ValueLayoutBuilder,
        config: HabitsConfig,
        workers: int | None,
        scheduler: str | None,
    ) -> None:
        self.config = config
        self._longest_episode = builder.longest_episode
        super().__init__(problem, builder, workers, scheduler)

    def _read_layouts(self) -> None:
        super()._read_layouts()
        problem = self.problem
        by_episode = problem.in_log_order(self._pool.call(ValueLayout.episode_steps))
        self.steps = RecordedSteps(
            offsets=np.cumsum([0, *(demo.n_steps for demo in problem.demos)]),
            actions=np.concatenate([steps.actions for steps in by_episode]),
            state_ids=np.concatenate([steps.state_ids for steps in by_episode], dtype=np.int64),
            successors=np.concatenate([steps.successors for steps in by_episode]),
            global_state_ids=_global_state_ids(problem),
        )

        episodes_by_layout = [episode for group in problem.groups for episode in group.episodes]
        # This takes steps from the order of the layouts to the order of the log.
        self._step_order = np.argsort(self.steps.indices_of(episodes_by_layout))
        self._layout_of = {episode: index for index, group in enumerate(problem.groups) for episode in group.episodes}

    def q_values(self, monitors: Sequence[Automaton]) -> np.ndarray:
        by_layout = self._pool.call(ValueLayout.q_values, MonitorBatch.of(monitors))
        return np.concatenate(by_layout, axis=1).take(self._step_order, axis=1)

    def subset(self, episodes: Sequence[int]) -> Self:
        problem = self.problem
        subset = copy.copy(self)
        subset.problem = Problem([problem.demos[episode] for episode in episodes], problem.settings, problem.deadline)
        subset._pool = self._pool.subset(sorted({self._layout_of[episode] for episode in episodes}))
        subset._read_layouts()
        return subset

    def satisfaction_probability(
        self, monitor: Automaton, policy: AttentivePolicy, episode: int, n_simulations: int
    ) -> float:
        args = (MonitorBatch.of([monitor]), policy, n_simulations, self._longest_episode)
        return self._call_layout(episode, ValueLayout.satisfaction_probability, *args)

    def best_path(self, monitor: Automaton, episode: int, step: int) -> list[int]:
        group = self.problem.groups[self._layout_of[episode]]
        args = (MonitorBatch.of([monitor]), group.episodes.index(episode), step)
        return self._call_layout(episode, ValueLayout.best_path, *args)

    def _call_layout(self, episode: int, method: Callable[..., Answer], *args: Any) -> Answer:
        """Call a method on the model of one episode's layout."""
        (answer,) = self._pool.subset([self._layout_of[episode]]).call(method, *args)
        return answer


def _global_state_ids(problem: Problem) -> np.ndarray:
    """Number the states in which the recorded actions were taken, across all episodes."""
    ids: dict[Hashable, int] = {}
    by_step = []
    for demo in problem.demos:
        for state_key in demo.state_keys()[:-1]:
            by_step.append(ids.setdefault((demo.mission, state_key), len(ids)))
    return np.array(by_step, np.int64)
