"""The tabular engine for the teacher with habits."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.sampling import Sampling
from gym_mcespec.inference.tabular.habits.layout import HabitRecipe
from gym_mcespec.inference.tabular.pooled import PooledEngine
from gym_mcespec.inference.teacher.habits import Habit, Habits, Steps
from gym_mcespec.inference.teacher.model import Comparison, Curves, Likelihood, Teacher, WholeEngine, cut_off
from gym_mcespec.inference.teacher.stops import Stops
from gym_mcespec.logic.alphabet import Batch
from gym_mcespec.logic.automaton import Automaton

# Simulated walks for a whole log, and the fewest and most for one episode.
_WALKS, _WALKS_RANGE = 4000, (20, 200)


class HabitTabular(PooledEngine, WholeEngine):
    def __init__(
        self,
        problem: Problem,
        workers: int | None = None,
        scheduler: str | None = None,
        sampling: Sampling | None = None,
    ) -> None:
        recipe = HabitRecipe.of(problem, sampling)
        self.actions, self.cut_off = list(recipe.actions), cut_off(problem.demos)
        self._longest, self._walks = recipe.horizon, int(np.clip(_WALKS // len(problem.demos), *_WALKS_RANGE))
        self._latest: tuple[Automaton, Batch] | None = None
        super().__init__(problem, recipe, workers, scheduler)

    def _gather_layouts(self) -> None:
        super()._gather_layouts()
        problem = self.problem
        horizons, steps = zip(*self._pool.call("episodes"))
        self._layouts = problem.gather([np.full(len(own), i) for i, own in enumerate(steps)], 0)
        self.horizons = [horizons[layout] for layout in self._layouts]
        self.steps = Steps(*map(np.concatenate, zip(*problem.in_log_order(steps))))
        self.stops = Stops(problem.demos, self.alphabet, self._longest)

    @cached_property
    def habits(self) -> Habits:  # type: ignore[override]
        return Habits(self.steps)

    def part(self, episodes: Sequence[int], deadline: Deadline) -> Self:
        part, chosen = copy.copy(self), list(episodes)
        vars(part).pop("habits", None)
        part.problem = Problem([self.problem.demos[i] for i in chosen], self.problem.settings, deadline)
        part._pool = self._pool.part(list(dict.fromkeys(self._layouts[chosen].tolist())), deadline)
        part.cut_off, part._latest = self.cut_off[chosen], None
        part._gather_layouts()
        return part

    def curves(self, monitors: Sequence[Automaton], habit: Habit, slack: int | None = None) -> Curves:
        return self._joined(self._pool.call("curves", self.stops.as_judged(monitors), habit, slack))

    def stricter_curves(self, monitors: Sequence[Automaton], guide: Automaton, teacher: Teacher, slack: int) -> Curves:
        batch = self.stops.as_judged(monitors)
        return self._joined(self._pool.call("stricter_curves", batch, self._judged(guide), teacher, slack))

    def _joined(self, parts: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Curves:
        chances, times, prospects = zip(*parts)
        padded = np.zeros((len(chances[0]), len(chances), max(self.horizons) + 1))
        for layout, own in enumerate(chances):
            padded[:, layout, : own.shape[1]] = own
        return Curves(padded, self._layouts, self.problem.gather(times, 1), self.problem.gather(prospects, 1))

    def _judged(self, monitor: Automaton) -> Batch:
        """A fit asks about one monitor many times in a row."""
        if self._latest is None or self._latest[0] is not monitor:
            self._latest = monitor, self.stops.as_judged([monitor])
        return self._latest[1]

    def likelihood(self, monitor: Automaton, teacher: Teacher) -> Likelihood:
        parts = self._pool.call("likelihood", self._judged(monitor), teacher)
        return Likelihood._make(map(sum, zip(*parts)))

    def effort(self, monitor: Automaton, teacher: Teacher) -> int:
        return sum(self._pool.call("effort", self._judged(monitor), teacher))

    def success_chance(self, monitor: Automaton, teacher: Teacher) -> float:
        return float(np.concatenate(self._pool.call("success_chances", self._judged(monitor), teacher)).mean())

    def step_scores(self, monitor: Automaton, teacher: Teacher) -> list[np.ndarray]:
        parts = self._pool.call("step_scores", self._judged(monitor), teacher)
        return self.problem.in_log_order(parts)

    def compare(self, monitor: Automaton, teacher: Teacher) -> list[Comparison]:
        parts = self._pool.call("compare", self._judged(monitor), teacher, self._walks)
        return self.problem.in_log_order(parts)
