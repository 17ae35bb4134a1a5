"""The tabular engine for the teacher with habits."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular.pooled import PooledEngine
from gym_mcespec.inference.tabular.value_layout import ValueRecipe
from gym_mcespec.inference.teacher.engine import Steering, Steps, ValueEngine
from gym_mcespec.logic.alphabet import Batch
from gym_mcespec.logic.automaton import Automaton


class TabularValues(PooledEngine, ValueEngine):
    def __init__(self, problem: Problem, recipe: ValueRecipe, workers: int | None, scheduler: str | None) -> None:
        self._longest = recipe.longest
        super().__init__(problem, recipe, workers, scheduler)

    def _gather_layouts(self) -> None:
        super()._gather_layouts()
        problem, numbers = self.problem, dict[object, int]()
        actions, states, successors = map(np.concatenate, zip(*problem.in_log_order(self._pool.call("steps"))))
        keys = ((demo.circuit, demo.mission, state) for demo in problem.demos for state in demo.states[:-1])
        places = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
        firsts = np.cumsum([0, *(len(demo.actions) for demo in problem.demos)])
        self.steps = Steps(firsts, actions, states.astype(np.int64), successors, places)
        self._step_order = np.argsort(self.steps.of(i for group in problem.groups for i in group.numbers))
        self._layouts = problem.gather([np.full(len(group.numbers), i) for i, group in enumerate(problem.groups)], 0)

    def part(self, episodes: Sequence[int]) -> Self:
        part, problem, layouts = copy.copy(self), self.problem, np.unique(self._layouts[list(episodes)]).tolist()
        part.problem = Problem([problem.demos[i] for i in episodes], problem.settings, problem.deadline)
        part._pool = self._pool.part(layouts)
        part._gather_layouts()
        return part

    def values(self, monitors: Sequence[Automaton]) -> np.ndarray:
        return np.concatenate(self._pool.call("values", Batch.of(monitors)), 1).take(self._step_order, 1)

    def success_chance(self, monitor: Automaton, steering: Steering, episode: int, walks: int) -> float:
        return self._ask(episode, "success_chance", Batch.of([monitor]), steering, walks, self._longest)

    def best_way(self, monitor: Automaton, episode: int, step: int) -> list[int]:
        place = self.problem.groups[self._layouts[episode]].numbers.index(episode)
        return self._ask(episode, "best_way", Batch.of([monitor]), place, step)

    def _ask(self, episode: int, method: str, *args: Any) -> Any:
        return self._pool.part([int(self._layouts[episode])]).call(method, *args)[0]
