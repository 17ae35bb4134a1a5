"""The tabular engine for the teacher with habits."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular.habits.layout import HabitRecipe
from gym_mcespec.inference.tabular.pooled import PooledEngine
from gym_mcespec.inference.teacher.habits import Habit, Habits, Steps
from gym_mcespec.inference.teacher.model import Comparison, Curves, Likelihood, Teacher, TeacherEngine, cut_off
from gym_mcespec.inference.teacher.stops import Stops
from gym_mcespec.logic.alphabet import Batch
from gym_mcespec.logic.automaton import Automaton

# Simulated walks for a whole log, and the fewest and most for one episode.
_WALKS, _WALKS_RANGE = 4000, (20, 200)


class HabitTabular(PooledEngine, TeacherEngine):
    def __init__(self, problem: Problem, workers: int | None = None, scheduler: str | None = None) -> None:
        recipe = HabitRecipe.of(problem)
        self.actions, self.cut_off = list(recipe.actions), cut_off(problem.demos)
        self._latest: tuple[Automaton, Batch] | None = None
        super().__init__(problem, recipe, workers, scheduler)

    def _gather_layouts(self) -> None:
        super()._gather_layouts()
        problem = self.problem
        horizons, steps = zip(*self._pool.call("episodes"))
        self._layouts = problem.gather([np.full(len(own), i) for i, own in enumerate(steps)], 0)
        self.horizons = [horizons[layout] for layout in self._layouts]
        self.steps = Steps(*map(np.concatenate, zip(*problem.in_log_order(steps))))
        self.habits = Habits(self.steps)
        self.stops = Stops(problem.demos, self.alphabet)

    def curves(self, monitors: Sequence[Automaton], habit: Habit, slack: int | None = None) -> Curves:
        chances, times, prospects = zip(*self._pool.call("curves", self.stops.as_judged(monitors), habit, slack))
        padded = np.zeros((len(monitors), len(chances), max(self.horizons) + 1))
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
        walks = int(np.clip(_WALKS // len(self.horizons), *_WALKS_RANGE))
        parts = self._pool.call("compare", self._judged(monitor), teacher, walks)
        return self.problem.in_log_order(parts)
