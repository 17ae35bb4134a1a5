"""Search under the teacher with habits. It holds one habit fixed, and fits the rest for each candidate."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.progress import Progress
from gym_mcespec.inference.teacher.closed_form import Fits, fit_curves
from gym_mcespec.inference.teacher.habits import step_log_probabilities
from gym_mcespec.inference.teacher.model import TASK_COST, Teacher, WholeEngine
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search.products import product
from gym_mcespec.search.space import Space

_PRECISION = 0.05  # of theta and haste, relative: enough to rank by
_FORGOTTEN = 12.0  # nats of haste, past which a later success counts for nothing
# From this much work a candidate, its screening is guided by the best spec so far if it implies that, or its parent.
_COSTLY, _GUIDED_SAVING = 50_000, 10
_GUIDING_LEAD, _STRICTER_LEAD = 5.0, 0.25  # over the guide before: nats, and a share of its score
# Clauses of several atoms must then also explain the stops, and cover the steps, to within so many nats of the guide.
_BEHIND = 12.0


class _Guide(NamedTuple):
    monitor: Automaton
    teacher: Teacher
    score: float
    stop_cost: float


def _implies(monitors: Sequence[Automaton], guide: _Guide | None) -> np.ndarray:
    if guide is None:
        return np.zeros(len(monitors), bool)
    opposite = ~guide.monitor
    return np.array([not product(monitor, opposite).accepting.any() for monitor in monitors])


def _scores(monitors: Sequence[Automaton], fits: Fits, stop_costs: np.ndarray) -> np.ndarray:
    return np.where([len(monitor) > 1 for monitor in monitors], fits.gain - TASK_COST - stop_costs, 0.0)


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
        self._parent: _Guide | None = None
        self._fitted: dict[bytes, _Guide] = {}
        self._may_guide = engine.has_closed_form and engine.work > _COSTLY
        self._surprise = np.append(
            0.0, -(step_log_probabilities(habit, engine.steps) + engine.steps.log_chances).cumsum()
        )
        self._firsts = np.cumsum([0, *(len(demo.actions) for demo in engine.problem.demos)])
        self._certainty = np.diff(self._surprise[self._firsts])

    def extend(self, parent: Automaton) -> None:
        known = self._fitted.get(parent.key())
        self._parent = known if known and known.score > _GUIDING_LEAD and self._is_hasty(parent) else None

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
        stricter, fitted = _implies(monitors, self._guide), np.empty((len(Fits._fields), len(monitors)))
        children = ~stricter & _implies(monitors, self._parent)
        for chosen, guide in ((stricter, self._guide), (children, self._parent), (~stricter & ~children, None)):
            if chosen.any():
                fitted[:, chosen] = self._fit(list(itertools.compress(monitors, chosen)), guide)
        fits, costs = Fits(*fitted), self._engine.stops.read(monitors)[0]
        scores = _scores(monitors, fits, costs)
        if self._may_guide:
            for monitor, theta, haste, score, cost, is_stricter in zip(monitors, *fits[1:3], scores, costs, stricter):
                self._note(_Guide(monitor, Teacher(self._habit, theta, haste), score, cost), is_stricter)
        return scores, fits.theta

    def careful_merits(self, monitors: Sequence[Automaton]) -> np.ndarray | None:
        """A guide whose teacher is in no hurry makes a stricter spec's successes look too early."""
        if not self._may_guide:
            return None
        return _scores(monitors, self._fit(monitors, None), self._engine.stops.read(monitors)[0])

    def _note(self, guide: _Guide, is_stricter: bool) -> None:
        self._fitted[guide.monitor.key()] = guide
        # A stricter guide would serve fewer candidates, so it must be far better.
        to_beat = self._guide.score * (1 + _STRICTER_LEAD * is_stricter) if self._guide else 0.0
        if guide.score > to_beat + _GUIDING_LEAD and self._is_hasty(guide.monitor):
            self._guide = guide

    def _is_hasty(self, monitor: Automaton) -> bool:
        return not monitor.accepting[monitor.table[0, [word[0] for word in self.traces.words]]].any()

    def ceiling(self, verdicts: np.ndarray) -> np.ndarray:
        # A success gains at most what making its very path certain would, and a failure gains nothing.
        return verdicts @ self._certainty - TASK_COST

    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        costs, ceilings = self._engine.stops.read(monitors)[0], self._ceilings(monitors)
        hopeful = ceilings - costs >= targets
        if guide := self._guide:
            explains = ceilings - costs > self._ceilings([guide.monitor])[0] - guide.stop_cost - _BEHIND
            return hopeful & (costs < guide.stop_cost + _BEHIND) & (explains | _implies(monitors, guide))
        return hopeful

    def _ceilings(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """As `ceiling`, but what follows a success gains nothing."""
        stops, firsts = self._engine.stops, self._firsts[:-1]
        by_episode = self._surprise[firsts + stops.success_times(monitors)] - self._surprise[firsts]
        return (stops.count(monitors)[1] * by_episode).sum(1) - TASK_COST

    def batch_size(self, thetas: Sequence[float] | None = None) -> int:
        engine = self._engine
        return self._batch_for(
            engine.work // (_GUIDED_SAVING if self._guide else 1),
            len(engine.problem.groups) * (max(engine.horizons) + 1) + len(engine.horizons),
        )
