"""Fitting the teacher with habits to each of some monitors."""

import math
from collections.abc import Sequence
from typing import Generic, NamedTuple

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.inference.teacher import closed_form
from gym_mcespec.inference.teacher.habits import Habit, HabitFamily, Level
from gym_mcespec.inference.teacher.model import (
    LEAST_HASTE,
    LEAST_UNRELATED,
    MOST_HASTE,
    MOST_UNRELATED,
    RELATED_PRIOR,
    TASK_COST,
    Monitor,
    Teacher,
    TeacherEngine,
    log_prior,
)

_PRECISION = 1e-3  # of theta and haste, relative
# A climb stops when a step gains less than this many nats, or when a step of one would by the slope.
_LEAST_GAIN, _LEAST_SLOPE = 0.002, 0.03
_MOST_EVALUATIONS = 60
# Past so many nodes an evaluation is slow. A climb then shares out a budget of nodes, and timeouts are not explained.
_SLOW_EFFORT, _CLIMB_EFFORT = 2_000_000, 30_000_000
_FEW_EVALUATIONS = 4  # if the budget allows fewer, no habit is fitted
_MOST_PARAMETER = 6.0  # standard deviations of a habit's prior
# Where no episode succeeds the closed form sees nothing, yet under chance failed attempts are evidence.
_BLIND_START = (3.0, 0.03, 0.1)  # theta, haste and the unrelated share
_LOWER_WORTHS = (12.0, 25.0)  # of a typical success; a climb may start from these instead
# A habit of its own is fitted for the leader, and for simpler specs within this many nats of it, up to so many.
_RIVAL_MARGIN, _MOST_RIVALS = 15.0, 3
_FAIR_SHARE = 0.8  # of the leader's score, with which the simplest spec gets one too
_AS_SIMPLE = 1.6  # nats of prior: less than any further clause costs
# A task takes over some of the choices, so a habit's gain may be this many times what its gradient suggests.
_FLATTER = 4.0
# Timeouts take slow backups to explain, so that is tried for only so many specs, and only from this score.
_MOST_EXPLAINED, _WORTH_EXPLAINING = 2, 2.0
_LEAST_CAUTION, _MOST_CAUTION = 0.1, 30.0
# A cautious teacher must still want its typical success by this much, or any goal could stand for a constraint.
_LEAST_WORTH = 1.0
_SLIGHT_HASTE = 0.3  # nats over a whole episode
_WORTH_FITTING = 0.5  # nats


class TeacherFit(NamedTuple):
    teacher: Teacher
    score: float  # against `true` with its own habit, the cost of all parameters included
    typical_time: float = 0.0  # of the episodes' successes
    chance: float | None = None  # of success, if it came for free
    gains: np.ndarray | None = None  # by episode, likewise


class Fitter(Generic[Monitor]):
    """`fits` holds each monitor's best exact fit so far, so the work can be stopped at any time."""

    def __init__(
        self, engine: TeacherEngine[Monitor], monitors: Sequence[Monitor], log_priors: Sequence[float]
    ) -> None:
        self.engine, self.monitors, self._log_priors, self._habits = engine, monitors, log_priors, engine.habits
        stop_costs, self.verdicts, is_task = engine.read(monitors)
        self._baselines = engine.habits.without_task.merit + stop_costs  # what each monitor must beat
        self._tasks = np.flatnonzero(is_task).tolist()
        self.fits = {
            i: TeacherFit(
                Teacher(self._habits.without_task),
                0.0,
                0.0,
                float(self.verdicts[i].mean()),
                np.zeros(self.verdicts.shape[1]),
            )
            for i in np.flatnonzero(~is_task).tolist()
        }

    def run(self, habits: Sequence[Habit] = ()) -> None:
        """Try these habits, the plain one and that of `true`; then fit the leaders' own, and try the best for all."""
        if not self._tasks:
            return
        tried = list(dict.fromkeys([*habits, self._habits.plain, self._habits.without_task]))
        self._try_habits(tried, self._tasks)
        led, refitted = set[int](), set[int]()
        while (leader := max(self._tasks, key=self.joint)) not in led | refitted:
            led.add(leader)
            due = [leader, *self._rivals(leader)]
            if self._is_slow(leader, self.fits[leader].teacher):
                # One fit must do, and a habit that suits the simplest spec rests on no doubtful clause.
                due = [max(due, key=lambda i: self._log_priors[i])]
            for i in due:
                if i not in refitted:
                    refitted.add(i)
                    self._fit_habit(i)
            habit = self.fits[max(self._tasks, key=self.joint)].teacher.habit
            if habit not in tried:
                tried.append(habit)
                self._try_habits([habit], self._tasks)

    def refit(self, teachers: Sequence[Teacher]) -> None:
        """Start from another engine's fits, and keep their habits."""
        for i in self._tasks:
            teacher = teachers[i]
            fit = self._closed_form(teacher.habit, [i], None if self.engine.has_closed_form else 0)[i]
            if fit.chance is not None and not teacher.interrupted and not teacher.caution:
                self._offer(i, fit)
            else:
                self._climb(i, TeacherFit(teacher, 0.0, fit.typical_time), None)

    def leader(self) -> int:
        return max(self.fits, key=self.joint)

    def joint(self, i: int) -> float:
        return self._log_priors[i] + self.fits[i].score

    def _rivals(self, leader: int) -> list[int]:
        """A clause may only make up for a wrong habit, and then the spec without it wins with the right one."""
        simpler = [i for i in self._tasks if self._is_as_simple(i, leader) and i != leader]
        close = [
            i for i in simpler if self.joint(i) > self.joint(self.leader()) - _RIVAL_MARGIN and self.fits[i].score > 0
        ]
        # What a constraint gains over a wrong habit grows with the episodes, so no margin holds for the simplest.
        fair = [i for i in simpler if self.fits[i].score > _FAIR_SHARE * self.fits[leader].score > 0]
        simplest = [i for i in fair if not self._is_as_simple(leader, i)]
        simplest = sorted(simplest, key=lambda i: -self._log_priors[i])[:1]
        return [*sorted(close, key=self.joint, reverse=True)[:_MOST_RIVALS], *simplest]

    def _is_as_simple(self, i: int, other: int) -> bool:
        return self._log_priors[i] >= self._log_priors[other] - _AS_SIMPLE

    def _offer(self, i: int, fit: TeacherFit) -> None:
        if i not in self.fits or fit.score > self.fits[i].score:
            self.fits[i] = fit

    def _closed_form(self, habit: Habit, which: Sequence[int], slack: int | None) -> dict[int, TeacherFit]:
        """Only a fit that is exact has a `chance`."""
        engine, fits = self.engine, {}
        curves = engine.curves([self.monitors[i] for i in which], habit, slack)
        for c, (i, *fitted) in enumerate(zip(which, *closed_form.fit_curves(curves, engine.theta_cap, _PRECISION))):
            gain, theta, haste, unrelated = map(float, fitted)
            times = curves.times[c][curves.prospects[c] > 0]
            exact = slack is None and closed_form.is_trusted(curves, c)
            fits[i] = TeacherFit(
                Teacher(habit, theta, haste if times.any() else 0.0, unrelated),
                float(gain - TASK_COST + habit.merit - self._baselines[i]),
                float(times.mean()) if len(times) else 0.0,
                *(closed_form.outcome(curves, c, theta, haste, unrelated) if exact else (None, None)),
            )
        return fits

    def _try_habits(self, habits: Sequence[Habit], which: Sequence[int]) -> None:
        """Fit theta, haste and the unrelated share under each monitor's best of these habits."""
        screened = [self._closed_form(habit, which, max(self.engine.horizons)) for habit in habits]
        best = {i: max((fits[i] for fits in screened), key=lambda fit: fit.score) for i in which}
        due = [i for i in which if i not in self.fits or self.fits[i].teacher.habit is not best[i].teacher.habit]
        for i in sorted(due, key=lambda i: -self._log_priors[i] - best[i].score):
            fit = self._closed_form(best[i].teacher.habit, [i], None)[i] if self.engine.has_closed_form else best[i]
            if fit.chance is not None:
                self._offer(i, fit)
            else:
                teacher = fit.teacher if fit.teacher.theta else Teacher(fit.teacher.habit, *_BLIND_START)
                self._climb(i, self._best_start(i, fit._replace(teacher=teacher)), None)

    def _best_start(self, i: int, fit: TeacherFit) -> TeacherFit:
        """The closed form knows no risk, so its theta can lie past the peak, where risky episodes look unrelated."""
        teacher, delay = fit.teacher, fit.teacher.haste * fit.typical_time
        lower = [worth for worth in _LOWER_WORTHS if delay + worth < teacher.theta]
        if not lower or self._is_slow(i, teacher):
            return fit
        starts = [teacher, *(teacher._replace(theta=delay + worth) for worth in lower)]
        return fit._replace(teacher=max(starts, key=lambda start: self.engine.likelihood(self.monitors[i], start).gain))

    def explain_timeouts(self) -> None:
        """A timeout is no mere failure if the teacher was keeping safe, or would have gone on."""
        if self._tasks:
            self._try_interruption()
            self._try_caution()

    def _with_timeouts(self) -> list[int]:
        """The specs that some episodes satisfy and others leave to the time limit, the best first."""
        ranked = sorted(self._tasks, key=self.joint, reverse=True)
        return [i for i in ranked if self.fits[i].typical_time and (self.engine.cut_off & ~self.verdicts[i]).any()]

    def _try_caution(self) -> None:
        """Whoever is after a goal also keeps off what would end the chase. Without this, timeouts favour `G !lava`."""
        leader = max(self._tasks, key=self.joint)
        keeper = self.fits[leader].teacher
        if self.fits[leader].typical_time or self.fits[leader].score < _WORTH_EXPLAINING:
            return
        within = [i for i in self._with_timeouts() if (self.verdicts[i] <= self.verdicts[leader]).all()]
        for i in sorted(within, key=lambda i: -self._log_priors[i])[:_MOST_EXPLAINED]:
            fit, caution = self.fits[i], min(max(keeper.theta, _LEAST_CAUTION), _MOST_CAUTION)
            haste = 1 / fit.typical_time
            start = keeper._replace(theta=_LEAST_WORTH + 2, haste=haste, caution=caution)
            if not self._is_slow(i, start):
                self._climb(i, fit._replace(teacher=start), self._habits.family(keeper.habit.form))

    def _try_interruption(self) -> None:
        leader, limit = max(self._tasks, key=self.joint), max(self.engine.horizons)
        teachers = {i: self.fits[i].teacher for i in self._with_timeouts()}
        # Else haste has given up by the time limit.
        hopeful = [i for i, own in teachers.items() if own.theta > own.haste * limit]
        simple = [i for i in hopeful if self._is_as_simple(i, leader)]
        tried = [i for i in simple if self.fits[i].score > _WORTH_EXPLAINING][:_MOST_EXPLAINED]
        for i in tried:
            # The haste so far was fitted to the same timeouts as failures, so the climb starts with next to none.
            start = self.fits[i].teacher._replace(haste=_SLIGHT_HASTE / limit, interrupted=True)
            if not self._is_slow(i, start):
                self._climb(i, self.fits[i]._replace(teacher=start), None)
        if (best := self.fits[self.leader()]).teacher.interrupted:
            self._fit_habit(self.leader())
            best = self.fits[self.leader()]
            for i in (i for i in hopeful if i not in tried):
                score = self._score(i, best.teacher, self.engine.likelihood(self.monitors[i], best.teacher).gain)
                self._offer(i, best._replace(score=score, chance=None, gains=None))

    def _try_last_resort(self, i: int) -> None:
        """Else an action that is never taken to save steps looks forbidden, wherever it was not seen."""
        habit, action = self.fits[i].teacher.habit, self._habits.seldom_needed
        if action is not None and habit.form.last_resort is None and self.fits[i].score > 0:
            self._try_habits([self._habits.family(habit.form._replace(last_resort=action)).nearest(habit)], [i])

    def _fit_habit(self, i: int) -> None:
        self._try_last_resort(i)
        last_resort = self.fits[i].teacher.habit.form.last_resort
        richest = self._habits.without_task.form._replace(last_resort=last_resort)
        simpler = richest._replace(level=min(richest.level, Level.REPEATS))
        forms = {richest} if self._is_slow(i, self.fits[i].teacher) else {simpler, richest}
        for form in sorted(forms - {self._habits.plain.form}):
            family, fit = self._habits.family(form), self.fits[i]
            start = fit.teacher._replace(habit=family.nearest(fit.teacher.habit))
            if not start.theta or self._effort(i, start) * _FEW_EVALUATIONS > _CLIMB_EFFORT:
                continue
            likelihood = self.engine.likelihood(self.monitors[i], start)
            slope = family.scale.T @ family.gradient(start.habit, likelihood.by_log_odds)
            shortfall = fit.score - self._score(i, start, likelihood.gain)
            if _FLATTER * (slope @ slope) / 2 > shortfall + _WORTH_FITTING:
                self._climb(i, fit._replace(teacher=start), family)

    def _effort(self, i: int, teacher: Teacher) -> float:
        try:
            return self.engine.effort(self.monitors[i], teacher)
        except TooLargeError:
            return math.inf

    def _is_slow(self, i: int, teacher: Teacher) -> bool:
        return self._effort(i, teacher) > _SLOW_EFFORT

    def _score(self, i: int, teacher: Teacher, gain: float) -> float:
        return float(gain + log_prior(teacher) + teacher.habit.merit - self._baselines[i])

    def _climb(self, i: int, start: TeacherFit, family: HabitFamily | None) -> None:
        """L-BFGS on the exact likelihood; with a family, over its habits too.

        It moves log haste, the arcsinh of a typical success's worth, and the arcsine of the root of the unrelated
        share. Each then has about the same curvature everywhere, and is scaled to a nat for a step of one.
        A teacher that has caution has its log moved too.
        """
        from scipy.optimize import minimize  # slow to import, and without chance seldom needed

        engine, origin, time = self.engine, start.teacher, start.typical_time
        unit = 1 / math.sqrt(len(engine.horizons))

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            log_haste, worth, angle, log_caution = unit * point[:4]
            caution = math.exp(log_caution) if origin.caution else 0.0
            haste, habit = math.exp(log_haste) if time else 0.0, origin.habit
            if family:
                parameters = habit.parameters + family.scale @ point[4:]
                habit = family.habit(parameters.clip(-_MOST_PARAMETER, _MOST_PARAMETER))
            theta = math.sinh(worth) + haste * time
            bounded = min(max(theta, 0.0), engine.theta_cap)
            teacher = Teacher(habit, bounded, haste, math.sin(angle / 2) ** 2, origin.interrupted, caution)
            likelihood = engine.likelihood(self.monitors[i], teacher)
            score = self._score(i, teacher, likelihood.gain)
            self._offer(i, TeacherFit(teacher, score, time))
            by_theta = likelihood.by_theta if theta == teacher.theta else 0.0
            by_unrelated = likelihood.by_unrelated - RELATED_PRIOR / (1 - teacher.unrelated)
            slopes = [
                haste * (likelihood.by_haste + time * by_theta),
                by_theta * math.cosh(worth),
                by_unrelated * math.sin(angle) / 2,
                likelihood.by_caution * caution,
            ]
            by_habit = family.scale.T @ family.gradient(habit, likelihood.by_log_odds) if family else []
            return -score, -np.concatenate([unit * np.array(slopes), by_habit])

        def coordinates(haste: float, worth: float, unrelated: float, caution: float) -> np.ndarray:
            log_haste, log_caution = math.log(max(haste, LEAST_HASTE)), math.log(max(caution, _LEAST_CAUTION))
            return np.array([log_haste, math.asinh(worth), 2 * math.asin(unrelated**0.5), log_caution]) / unit

        low = coordinates(LEAST_HASTE, _LEAST_WORTH if origin.caution else -engine.theta_cap, LEAST_UNRELATED, 0.0)
        high = coordinates(MOST_HASTE, engine.theta_cap, MOST_UNRELATED, engine.theta_cap)
        first = coordinates(origin.haste, origin.theta - origin.haste * time, origin.unrelated, origin.caution)
        first = first.clip(low, high)
        extra = len(origin.habit.parameters) if family else 0
        effort = self._effort(i, origin)
        affordable = _CLIMB_EFFORT / (effort + 1) if family else 0 if effort > _SLOW_EFFORT else math.inf
        evaluations = int(min(max(affordable, _FEW_EVALUATIONS), _MOST_EVALUATIONS))
        options = {"maxfun": evaluations, "ftol": _LEAST_GAIN / max(10.0, abs(start.score)), "gtol": _LEAST_SLOPE}
        bounds = [*zip(low, high), *[(None, None)] * extra]
        minimize(loss, np.append(first, np.zeros(extra)), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
