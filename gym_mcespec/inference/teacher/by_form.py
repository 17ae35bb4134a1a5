"""One teacher for episodes whose monitor depends on the form of their mission."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.inference.problem import Item
from gym_mcespec.inference.teacher.habits import Habit
from gym_mcespec.inference.teacher.model import (
    Comparison,
    Curves,
    Likelihood,
    Reading,
    Teacher,
    TeacherEngine,
    WholeEngine,
)
from gym_mcespec.inference.teacher.stops import log_likelihoods
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec

Monitors = tuple[Automaton, ...]  # one for each form, over that form's own alphabet


class FormsEngine(TeacherEngine[Monitors]):
    """Splits an engine by form. Its layouts then read other letters, so it must not be used whole again."""

    def __init__(self, whole: WholeEngine) -> None:
        super().__init__(whole.problem)
        self.actions, self.steps, self.habits, self.stops = whole.actions, whole.steps, whole.habits, whole.stops
        self.horizons, self.cut_off, self.has_closed_form = whole.horizons, whole.cut_off, whole.has_closed_form
        self.alphabet, self.ends_episode, self.work = whole.alphabet, whole.ends_episode, whole.work
        self.is_exact, self.weight = whole.is_exact, whole.weight
        self.episodes: dict[str, list[int]] = {}
        for number, demo in enumerate(self.problem.demos):
            self.episodes.setdefault(demo.sentence.form, []).append(number)
        self.parts = {form: whole.part(numbers, self.problem.deadline) for form, numbers in self.episodes.items()}
        self._order = np.argsort(np.concatenate(list(self.episodes.values())))
        # Candidates differ in a few forms, so what is known of the others is kept.
        self._curves: dict[tuple[Automaton, Habit, int | None], Curves] = {}
        self._stops: dict[Automaton, tuple[np.ndarray, np.ndarray]] = {}

    @contextlib.contextmanager
    def shortest(self, form: str, work: int, least: int, deadline: Deadline) -> Iterator[WholeEngine]:
        """An engine for a form's shortest episodes: as many as that work allows, and at least so many."""
        whole = self.parts[form]
        demos = whole.problem.demos
        order = sorted(range(len(demos)), key=lambda i: len(demos[i].actions))
        try:
            yield whole.part(sorted(order[: max(least, len(demos) * work // (whole.work + 1))]), deadline)
        finally:  # that engine gave the layouts other letters
            self.parts[form] = whole.part(range(len(demos)), self.problem.deadline)

    def monitor(self, form: str, spec: Spec) -> Automaton:
        return monitor_of(spec, self.parts[form].alphabet).minimal()

    def _each(self, monitors: Monitors) -> list[tuple[WholeEngine, Automaton]]:
        return list(zip(self.parts.values(), monitors))

    def _in_log_order(self, parts: Sequence[Sequence[Item]]) -> list[Item]:
        flat = [item for part in parts for item in part]
        return [flat[i] for i in self._order]

    def stop_log_likelihood(self, monitors: Monitors) -> tuple[float, np.ndarray]:
        """Also each episode's verdict."""
        for part, monitor in self._each(monitors):
            if monitor not in self._stops:
                self._stops[monitor] = part.stops.count([monitor])
        counts, verdicts = zip(*(self._stops[monitor] for monitor in monitors))
        return float(log_likelihoods(np.sum(counts, 0))[0]), np.concatenate(verdicts, 1)[0, self._order]

    def read(self, monitors: Sequence[Monitors]) -> Reading:
        """No single atom marks the end of a joined sentence, so aimless play may also stop as any candidate would."""
        totals, verdicts = map(np.array, zip(*map(self.stop_log_likelihood, monitors)))
        is_task = np.array([any(len(monitor) > 1 for monitor in own) for own in monitors])
        return Reading(max(self.stops.best, totals.max()) - totals, verdicts, is_task)

    def _joined_curves(self, monitors: Monitors, habit: Habit, slack: int | None) -> Curves:
        for part, monitor in self._each(monitors):
            if (monitor, habit, slack) not in self._curves:
                self._curves[monitor, habit, slack] = part.curves([monitor], habit, slack)
        parts = [self._curves[monitor, habit, slack] for monitor in monitors]
        firsts = np.cumsum([0, *(part.first_success.shape[1] for part in parts)])
        chances = np.zeros((1, firsts[-1], max(self.horizons) + 1))
        for first, end, own in zip(firsts, firsts[1:], parts):
            chances[:, first:end, : own.first_success.shape[2]] = own.first_success
        return Curves(
            chances,
            np.concatenate([first + part.layouts for first, part in zip(firsts, parts)])[self._order],
            np.concatenate([part.times for part in parts], 1).take(self._order, 1),
            np.concatenate([part.prospects for part in parts], 1).take(self._order, 1),
        )

    def curves(self, monitors: Sequence[Monitors], habit: Habit, slack: int | None = None) -> Curves:
        chances, layouts, times, prospects = zip(*(self._joined_curves(own, habit, slack) for own in monitors))
        return Curves(np.concatenate(chances), layouts[0], np.concatenate(times), np.concatenate(prospects))

    def likelihood(self, monitor: Monitors, teacher: Teacher) -> Likelihood:
        return Likelihood._make(map(sum, zip(*(part.likelihood(own, teacher) for part, own in self._each(monitor)))))

    def effort(self, monitor: Monitors, teacher: Teacher) -> int:
        return sum(part.effort(own, teacher) for part, own in self._each(monitor))

    def success_chance(self, monitor: Monitors, teacher: Teacher) -> float:
        total = sum(part.success_chance(own, teacher) * len(part.horizons) for part, own in self._each(monitor))
        return total / len(self.horizons)

    def step_scores(self, monitor: Monitors, teacher: Teacher) -> list[np.ndarray]:
        return self._in_log_order([part.step_scores(own, teacher) for part, own in self._each(monitor)])

    def compare(self, monitor: Monitors, teacher: Teacher) -> list[Comparison]:
        return self._in_log_order([part.compare(own, teacher) for part, own in self._each(monitor)])
