"""Search under the teacher with habits. It holds one habit fixed, and fits the rest for each candidate."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.teacher.closed_form import Fits, fit_curves
from gym_mcespec.inference.teacher.habits import step_log_probabilities
from gym_mcespec.inference.teacher.model import TASK_COST, Teacher, WholeEngine
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search.products import product
from gym_mcespec.search.space import Progress, Space

_PRECISION = 0.05  # of theta and haste, relative: enough to rank by
_FORGOTTEN = 12.0  # nats of haste, past which a later success counts for nothing
# From this much work a candidate, the best spec so far guides the screening of those that imply it.
_COSTLY = 50_000
_GUIDING_LEAD, _STRICTER_LEAD = 5.0, 0.25  # over the guide before: nats, and a share of its score
# Clauses of several atoms must then also explain the stops, and cover the steps, to within so many nats of the guide.
_BEHIND = 12.0


class _Guide(NamedTuple):
    monitor: Automaton
    teacher: Teacher
    score: float
    stop_cost: float
    ceiling: float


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
        self._guide: _Guide | None = None
        self._may_guide = engine.has_closed_form and engine.work > _COSTLY
        self._surprise = np.append(
            0.0, -(step_log_probabilities(habit, engine.steps) + engine.steps.log_chances).cumsum()
        )
        self._firsts = np.cumsum([0, *(len(demo.actions) for demo in engine.problem.demos)])
        self._certainty = np.diff(self._surprise[self._firsts])

    def _is_stricter(self, monitors: Sequence[Automaton]) -> np.ndarray:
        if self._guide is None:
            return np.zeros(len(monitors), bool)
        unguided = ~self._guide.monitor
        return np.array([not product(monitor, unguided).accepting.any() for monitor in monitors])

    def _fit(self, monitors: Sequence[Automaton], guide: _Guide | None) -> Fits:
        engine, slack = self._engine, self._slack
        if guide:
            curves = engine.stricter_curves(monitors, guide.monitor, guide.teacher, slack_for(guide.teacher, [slack]))
        else:
            curves = engine.curves(monitors, self._habit, slack)
        return fit_curves(curves, engine.theta_cap, _PRECISION)

    def merits(
        self, monitors: Sequence[Automaton], thetas: Sequence[float] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        stricter, fitted = self._is_stricter(monitors), np.empty((len(Fits._fields), len(monitors)))
        for chosen, guide in ((stricter, self._guide), (~stricter, None)):
            if chosen.any():
                fitted[:, chosen] = self._fit(list(itertools.compress(monitors, chosen)), guide)
        fits, costs = Fits(*fitted), self._engine.stops.read(monitors)[0]
        scores = np.where([len(monitor) > 1 for monitor in monitors], fits.gain - TASK_COST - costs, 0.0)
        # A stricter guide would serve fewer candidates, so it must be far better.
        leads = scores - (self._guide.score if self._guide else 0.0) - _GUIDING_LEAD
        leads[stricter] -= _STRICTER_LEAD * (self._guide.score if self._guide else 0.0)
        if self._may_guide and leads[best := int(leads.argmax())] > 0 and self._is_hasty(monitors[best]):
            teacher = Teacher(self._habit, fits.theta[best], fits.haste[best])
            self._guide = _Guide(
                monitors[best], teacher, scores[best], costs[best], self._ceilings([monitors[best]])[0]
            )
        return scores, fits.theta

    def _is_hasty(self, monitor: Automaton) -> bool:
        return not monitor.accepting[monitor.table[0, [word[0] for word in self.traces.words]]].any()

    def ceiling(self, verdicts: np.ndarray) -> np.ndarray:
        # A success gains at most what making its very path certain would, and a failure gains nothing.
        return verdicts @ self._certainty - TASK_COST

    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        costs, ceilings = self._engine.stops.read(monitors)[0], self._ceilings(monitors)
        hopeful = ceilings - costs >= targets
        if guide := self._guide:
            explains = ceilings - costs > guide.ceiling - guide.stop_cost - _BEHIND
            return hopeful & (costs < guide.stop_cost + _BEHIND) & (explains | self._is_stricter(monitors))
        return hopeful

    def _ceilings(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """As `ceiling`, but what follows a success gains nothing."""
        stops, firsts = self._engine.stops, self._firsts[:-1]
        by_episode = self._surprise[firsts + stops.success_times(monitors)] - self._surprise[firsts]
        return (stops.count(monitors)[1] * by_episode).sum(1) - TASK_COST

    def batch_size(self, thetas: Sequence[float] | None = None) -> int:
        engine = self._engine
        return self._batch_for(
            engine.work, len(engine.problem.groups) * (max(engine.horizons) + 1) + len(engine.horizons)
        )
