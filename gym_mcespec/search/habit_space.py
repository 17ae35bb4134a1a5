"""Search under the teacher with habits. It holds one habit fixed, and fits the rest for each candidate."""

import math
from collections.abc import Sequence

import numpy as np

from gym_mcespec.inference.teacher.closed_form import fit_curves
from gym_mcespec.inference.teacher.habits import step_log_probabilities
from gym_mcespec.inference.teacher.model import TASK_COST, Teacher, WholeEngine
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search.space import Progress, Space

_PRECISION = 0.05  # of theta and haste, relative: enough to rank by
_FORGOTTEN = 12.0  # nats of haste, past which a later success counts for nothing


def slack_for(teacher: Teacher, horizons: Sequence[int]) -> int:
    """The scores of specs that explain less haste than this teacher's come out a little high, but are far behind."""
    return math.ceil(_FORGOTTEN / teacher.haste) + 1 if teacher.haste else max(horizons)


class HabitSpace(Space):
    """`teacher` is the best so far. Its habit is used, and its haste says how far ahead to look."""

    def __init__(
        self, engine: WholeEngine, teacher: Teacher, atoms: Sequence[str] | None, progress: Progress | None
    ) -> None:
        super().__init__(engine, atoms, progress)
        habit = teacher.habit
        self._engine, self._habit = engine, habit
        self._slack = slack_for(teacher, engine.horizons)
        surprise = np.append(0.0, -(step_log_probabilities(habit, engine.steps) + engine.steps.log_chances).cumsum())
        self._certainty = np.diff(surprise[np.cumsum([0, *(len(demo.actions) for demo in engine.problem.demos)])])

    def merits(
        self, monitors: Sequence[Automaton], thetas: Sequence[float] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        fits = fit_curves(self._engine.curves(monitors, self._habit, self._slack), self._engine.theta_cap, _PRECISION)
        scores = fits.gain - TASK_COST - self._engine.stops.read(monitors)[0]
        return np.where([len(monitor) > 1 for monitor in monitors], scores, 0.0), fits.theta

    def ceiling(self, verdicts: np.ndarray) -> np.ndarray:
        # A success gains at most what making its very path certain would, and a failure gains nothing.
        return verdicts @ self._certainty - TASK_COST

    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        costs, verdicts = self._engine.stops.read(monitors)
        return self.ceiling(verdicts) - costs >= targets

    def batch_size(self, thetas: Sequence[float] | None = None) -> int:
        engine = self._engine
        return self._batch_for(
            engine.work, len(engine.problem.groups) * (max(engine.horizons) + 1) + len(engine.horizons)
        )
