"""Fitting the teacher to the costs of a spec. It touches the episodes alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.inference.config import HabitsConfig
from gym_mcespec.inference.teacher import likelihood
from gym_mcespec.inference.teacher.climbing import climb
from gym_mcespec.inference.teacher.costs import Costs, costs_of
from gym_mcespec.inference.teacher.engine import Steering, Steps
from gym_mcespec.inference.teacher.habits import features, recorded_situations
from gym_mcespec.inference.teacher.likelihood import (
    BREADTH,
    CARE,
    ENTER_FAR,
    FURTHER_CARE,
    HASTE,
    N_PARAMETERS,
    NOISE,
    START,
    VARIETY,
    Choices,
)

_SHARP = 1.5 * np.isin(np.arange(N_PARAMETERS), [HASTE, NOISE])  # a second start
_SELDOM = -1.3 * np.isin(np.arange(N_PARAMETERS), [START, ENTER_FAR])  # one who steers only when success is near
_MOST_WEIGHT = 7.0  # standard deviations
_FLATTER = 2.0  # a habit's further weights may gain this many times what their gradient suggests


class ParameterPrior(NamedTuple):
    """The config's priors as arrays, in the order of `likelihood`'s parameters."""

    mean: np.ndarray
    spread: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, config: HabitsConfig) -> "ParameterPrior":
        return cls(*np.array(config.priors).T)

    def parameters(self, point: np.ndarray) -> np.ndarray:
        return self.mean + self.spread * point[:N_PARAMETERS]


class Teacher(NamedTuple):
    point: np.ndarray  # the parameters and then the habit's weights, each standard normal under the prior
    occam: float  # what having those weights costs, in nats
    n_actions: int
    prior: ParameterPrior

    @property
    def parameters(self) -> np.ndarray:
        return self.prior.parameters(self.point)

    @property
    def weights(self) -> np.ndarray:
        return self.point[N_PARAMETERS:]

    @property
    def haste(self) -> float:
        return float(np.exp(self.parameters[HASTE]))

    @property
    def theta(self) -> float:
        return float(self.parameters[CARE] + self.parameters[FURTHER_CARE])

    @property
    def noise(self) -> float:
        return float(1 / (1 + np.exp(-self.parameters[NOISE])))

    @property
    def steering(self) -> Steering:
        odds = np.exp(features(self.n_actions).table[:, : len(self.weights)] @ self.weights)
        care, further_care, breadth = self.parameters[[CARE, FURTHER_CARE, BREADTH]]
        return Steering(odds, self.haste, care, further_care, self.noise, breadth)

    @property
    def penalty(self) -> float:
        return float(self.point @ self.point / 2 + self.occam)


class Fit(NamedTuple):
    teacher: Teacher
    evidence: float  # the log likelihood, less the teacher's penalty


def _earlier(keys: np.ndarray) -> np.ndarray:
    """For each key, how many before it are equal."""
    order, counts = np.argsort(keys, kind="stable"), np.empty(len(keys))
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts


def _occam(information: np.ndarray) -> float:
    """Of the habit's weights, by Laplace's approximation."""
    return float(np.linalg.slogdet(information[N_PARAMETERS:, N_PARAMETERS:])[1] / 2)


class Fitter:
    """A fit depends on nothing but the costs, so a spec scores the same whether it was given or found.

    Attributes:
        aimless: The fit of `true`, for which no action costs anything.
    """

    def __init__(self, steps: Steps, deadline: Deadline, config: HabitsConfig) -> None:
        self._prior = ParameterPrior.of(config)
        self._deadline, n_actions = deadline, steps.successors.shape[1]
        self.situations = recorded_situations(
            steps, max(steps.states.max(initial=0), steps.successors.max(initial=0)) + 1
        )
        self._features, seen = features(n_actions), np.unique(self.situations[self.situations >= 0])
        self._tables = {size: np.ascontiguousarray(self._features.table[seen, :size]) for size in self._features.forms}
        self._choices = Choices(
            steps.firsts,
            steps.actions,
            np.where(self.situations >= 0, np.searchsorted(seen, self.situations), -1),
            _earlier(steps.places),
            _earlier(steps.places * n_actions + steps.actions),
        )
        self._bins = self._choices.situations.clip(0).ravel()  # an action that is not on offer has no gradient
        self.no_costs = costs_of(np.zeros((len(steps.actions), 2, n_actions)), steps.firsts, steps.firsts[1:])
        self._alone: list[Fit] = []  # for each form of habit
        point = np.zeros(0)
        for size in self._features.forms:
            point = np.pad(point, (0, N_PARAMETERS + size - len(point)))
            self._alone.append(self._climb(self.no_costs, point, self._curvature(self.no_costs, point)))
            point = self._alone[-1].teacher.point
        self.aimless = max(self._alone, key=lambda fit: fit.evidence)

    def forward(self, costs: Costs, point: np.ndarray) -> likelihood.Forward:
        odds = np.exp(self._tables[len(point) - N_PARAMETERS] @ point[N_PARAMETERS:])
        return likelihood.forward(self._choices, costs, self._prior.parameters(point), odds)

    def backward(self, costs: Costs, point: np.ndarray, run: likelihood.Forward) -> likelihood.Backward:
        return likelihood.backward(self._choices, costs, self._prior.parameters(point), run)

    def evidence(self, costs: Costs, teacher: Teacher) -> float:
        return float(np.log(self.forward(costs, teacher.point).chances).sum()) - teacher.penalty

    def surface(self, costs: Costs, point: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
        """The log likelihood and log prior, and a function for their gradient."""
        run, table = self.forward(costs, point), self._tables[len(point) - N_PARAMETERS]

        def gradient() -> np.ndarray:
            _, by_parameters, by_log_odds = self.backward(costs, point, run)
            by_weights = np.bincount(self._bins, by_log_odds.ravel(), len(table))[: len(table)] @ table
            return np.concatenate([self._prior.spread * np.einsum("tp->p", by_parameters), by_weights]) - point

        return float(np.log(run.chances).sum() - point @ point / 2), gradient

    def _curvature(self, costs: Costs, point: np.ndarray) -> np.ndarray:
        """For the parameters, the scatter of the steps' gradients. For the habit, Fisher's information."""
        run, table = self.forward(costs, point), self._tables[len(point) - N_PARAMETERS]
        attention, by_parameters, _ = self.backward(costs, point, run)
        parameters = self._prior.parameters(point)
        policy = run.policies[:, 0] + (attention / (1 + np.exp(parameters[NOISE])))[:, None] * (
            run.policies[:, 1] - run.policies[:, 0]
        )
        afresh = 1 / (1 + self._choices.visits / np.exp(parameters[VARIETY]))[:, None]
        counts = np.bincount(self._bins, (afresh * policy).ravel(), len(table))[: len(table), None]
        means, curvature = likelihood.mean_features(self._choices.situations, policy, table), np.eye(len(point))
        spread = self._prior.spread
        curvature[:N_PARAMETERS, :N_PARAMETERS] += np.outer(spread, spread) * (by_parameters.T @ by_parameters)
        curvature[N_PARAMETERS:, N_PARAMETERS:] += table.T @ (counts * table) - means.T @ (afresh * means)
        return curvature

    def _climb(self, costs: Costs, point: np.ndarray, curvature: np.ndarray) -> Fit:
        most = np.full(len(point) - N_PARAMETERS, _MOST_WEIGHT)
        prior = self._prior
        low = np.append((prior.low - prior.mean) / prior.spread, -most)
        high = np.append((prior.high - prior.mean) / prior.spread, most)
        point = climb(lambda at: self.surface(costs, at), point, curvature, low, high)
        teacher = Teacher(point, _occam(self._curvature(costs, point)), self.situations.shape[1], prior)
        return Fit(teacher, self.evidence(costs, teacher))

    def guesses(self) -> list[Teacher]:
        """To screen with before any task is fitted: a teacher without habits, and two with those of `true`."""
        plain, alone = self._alone[0].teacher, self.aimless.teacher
        seldom = alone._replace(point=alone.point + np.append(_SELDOM, 0 * alone.weights))
        return [plain._replace(point=np.zeros(len(plain.point))), alone, seldom]

    def fit(self, costs: Costs) -> Fit:
        """With the best form of habit. The plainest comes first, so that the task may claim what it can explain."""
        fits: list[Fit] = []
        for alone in self._alone:
            self._deadline.check()
            point = np.zeros(len(alone.teacher.point))
            if fits:
                last = fits[-1].teacher
                point[: len(last.point)] = last.point
            point = max(point, alone.teacher.point, key=lambda start: self.surface(costs, start)[0])
            curvature = self._curvature(costs, point)
            if fits:
                height, gradient_at = self.surface(costs, point)
                gain = (gradient := gradient_at()) @ np.linalg.solve(curvature, gradient) / 2
                if height + _FLATTER * gain - _occam(curvature) < max(fit.evidence for fit in fits):
                    continue
            fits.append(self._climb(costs, point, curvature))
        # A player who minds the slightest difference but often slips is another peak than one who minds little.
        best = max(fits, key=lambda fit: fit.evidence)
        point = np.append(_SHARP if best.teacher.point[HASTE] < _SHARP[HASTE] / 2 else 0 * _SHARP, best.teacher.weights)
        point[VARIETY] = best.teacher.point[VARIETY]
        return max(best, self._climb(costs, point, self._curvature(costs, point)), key=lambda fit: fit.evidence)
