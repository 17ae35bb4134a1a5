"""Search under the teacher with habits. Candidates are screened under teachers that were fitted to others."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.progress import Progress
from gym_mcespec.inference.teacher.costs import costs_of
from gym_mcespec.inference.teacher.fitting import Teacher
from gym_mcespec.inference.teacher.scorer import Scorer, is_trivial
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search.space import Space

_STEP_WORK = 30  # what screening an action of a step costs, in edges of the graph


class HabitSpace(Space):
    n_fitted = 5
    is_frugal = True
    screens_recurrence = False

    def __init__(self, scorer: Scorer, atoms: Sequence[str] | None, progress: Progress | None) -> None:
        super().__init__(scorer.engine.problem, scorer.engine, atoms, progress)
        self._scorer, self._guides = scorer, scorer.fitter.guesses()
        self._best: tuple[float, Teacher] | None = None
        self._firsts, self._surprise = scorer.engine.steps.firsts[:-1], np.append(0.0, scorer.surprise.cumsum())

    def guide(self, monitor: Automaton, is_for_any: bool = False) -> None:
        fit, guesses = self._scorer.fit((monitor,)), self._scorer.fitter.guesses()
        self._guides = guesses if fit.score <= 0 else [fit.teacher, guesses[0]] if is_for_any else [fit.teacher]

    def screen(self, monitors: Sequence[Automaton]) -> np.ndarray:
        scorer, tasks, guides = self._scorer, [(monitor,) for monitor in monitors], self._guides
        if self._best and all(self._best[1] is not guide for guide in guides):
            guides = [self._best[1], *guides]
        reading, firsts = scorer.read(tasks), scorer.engine.steps.firsts
        costs = (costs_of(values, firsts, won) for values, won in zip(scorer.engine.values(monitors), reading.won))
        gains = [scorer.screen(task, own, guides) for task, own in zip(tasks, costs)]
        return gains - scorer.stop_costs(reading) * [len(monitor) > 1 for monitor in monitors]

    def fit(self, monitors: Sequence[Automaton]) -> np.ndarray:
        fits = [self._scorer.fit((monitor,)) for monitor in monitors]
        tasks = [(fit.steps_score, fit.teacher) for fit in fits if not is_trivial(fit.task)]
        self._best = max(filter(None, [self._best, *tasks]), key=lambda pair: pair[0], default=None)
        return np.array([fit.score for fit in fits])

    def is_plausible(self, verdicts: np.ndarray, before: np.ndarray | None) -> bool:
        """The model reads whatever a player approaches as an aim, so one that nobody achieves is no candidate."""
        return bool(
            verdicts.any() and (before is None or verdicts.sum() >= self._scorer.config.kept_share * before.sum())
        )

    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        return self._ceilings(monitors) >= targets

    def _ceilings(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """At most, a spec makes each step certain until it is decided, and spares the teacher its habit."""
        scorer, firsts = self._scorer, self._firsts
        reading = scorer.read([(monitor,) for monitor in monitors])
        certainty = (self._surprise[firsts + reading.decided] - self._surprise[firsts]).sum(1)
        return certainty + scorer.fitter.aimless.teacher.penalty - scorer.config.task_cost - scorer.stop_costs(reading)

    def batch_size(self, is_fit: bool = False) -> int:
        numbers = self._scorer.engine.steps.successors.size + 1  # the engine heeds the clock between layouts
        return self._batch_for(_STEP_WORK * numbers, numbers)
