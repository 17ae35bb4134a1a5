"""How a teacher acts where no task says otherwise.

A habit gives each action's probability from the previous action alone. It never sees the state or an
atom, or "never steps on lava" could pass for a habit. Only actions that the logs show have a column.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.demo import Demo


class Level(IntEnum):
    """Each level adds parameters to the one before."""

    PLAIN = 0  # the used actions are equally likely
    ODDS = 1  # each has its own odds
    REPEATS = 2  # and its own tendency to be repeated
    PAIRS = 3  # each pair of consecutive actions has its own odds


# The prior's standard deviations, in log odds.
_ODDS_SPREAD, _SHARED_REPEAT_SPREAD, _OWN_REPEAT_SPREAD, _PAIR_SPREAD = 1.5, 1.5, 0.75, 1.0
# The most actions for which a level is tried, since its tables grow with their cube or more.
_MOST_ACTIONS = {Level.ODDS: 256, Level.REPEATS: 32, Level.PAIRS: 10}
_NEWTON_STEPS, _SETTLED = 100, 1e-9


class Steps(NamedTuple):
    """The steps of some episodes, with actions numbered by their column."""

    rows: np.ndarray  # 0 at an episode's first step, else 1 + the previous action
    actions: np.ndarray
    offered: np.ndarray  # [step, action]
    log_chances: np.ndarray  # of the outcome that chance gave


@dataclass(frozen=True, eq=False)
class Habit:
    level: Level
    parameters: np.ndarray  # standard normal under the prior
    weights: np.ndarray  # [row, action]; a single row if the previous action does not matter
    # The log probability of the logs' actions, with the log prior of the parameters and the cost of having them.
    merit: float


def used_actions(demos: Sequence[Demo]) -> list[int]:
    """The habits' columns."""
    return sorted({action for demo in demos for action in demo.actions}) or [0]


def _features(level: Level, count: int) -> np.ndarray:
    """What each parameter adds to the log odds, by [parameter, row, action]."""
    rows, identity = count + 1 if level >= Level.REPEATS else 1, np.eye(count)
    parts = [np.zeros((0, rows, count))]
    if level >= Level.ODDS:
        parts.append(_ODDS_SPREAD * np.repeat(identity[:, None], rows, 1))
    if level >= Level.REPEATS:
        repeats = np.zeros((count, rows, count))
        repeats[np.arange(count), np.arange(count) + 1, np.arange(count)] = 1.0
        parts += [_SHARED_REPEAT_SPREAD * repeats.sum(0, keepdims=True), _OWN_REPEAT_SPREAD * repeats]
    if level >= Level.PAIRS:
        parts.append(_PAIR_SPREAD * np.eye(rows * count).reshape(-1, rows, count))
    return np.concatenate(parts)


class HabitFamily:
    """The habits of one level, for one set of logs.

    Attributes:
        alone: The habit that best explains the logs without any task.
        cost: What having the parameters costs, in nats: the Occam factor of Laplace's approximation.
        scale: Takes steps of unit length to changes of the parameters that each matter about one nat.
    """

    def __init__(self, level: Level, steps: Steps) -> None:
        self.level, self._features = level, _features(level, steps.offered.shape[1])
        rows = steps.rows if level >= Level.REPEATS else np.zeros_like(steps.rows)
        # Steps are counted by situation: a row, and the actions on offer.
        keys = np.ascontiguousarray(np.column_stack([rows, steps.offered]), np.int16)
        _, firsts, situation = np.unique(
            keys.view(f"V{2 * keys.shape[1]}")[:, 0], return_index=True, return_inverse=True
        )
        self._rows, self._offered = rows[firsts], steps.offered[firsts]
        self._counts = np.zeros(self._offered.shape)
        np.add.at(self._counts, (situation, steps.actions), 1)
        self.cost = 0.0
        parameters = self._fit_alone()
        root = np.linalg.cholesky(self._information(parameters))
        self.cost, self.scale = float(np.log(root.diagonal()).sum()), np.linalg.inv(root).T
        self.alone = self.habit(parameters)

    def _weights(self, parameters: np.ndarray) -> np.ndarray:
        logits = np.tensordot(parameters, self._features, 1)
        weights = np.exp(logits - logits.max(1, keepdims=True))
        return weights / weights.sum(1, keepdims=True)

    def _probabilities(self, weights: np.ndarray) -> np.ndarray:
        offered = np.where(self._offered, weights[self._rows], 0.0)
        return offered / offered.sum(1, keepdims=True)

    def habit(self, parameters: np.ndarray) -> Habit:
        weights, seen = self._weights(parameters), self._counts > 0
        log_likelihood = self._counts[seen] @ np.log(self._probabilities(weights)[seen])
        return Habit(self.level, parameters, weights, float(log_likelihood - parameters @ parameters / 2 - self.cost))

    def nearest(self, habit: Habit) -> Habit:
        """The same habit at this level, less any parameters that this level lacks."""
        parameters = np.zeros(len(self._features))
        shared = min(len(parameters), len(habit.parameters))
        parameters[:shared] = habit.parameters[:shared]
        return self.habit(parameters)

    def gradient(self, habit: Habit, by_log_weight: np.ndarray) -> np.ndarray:
        """The gradient of the habit's merit, plus that of a term with these derivatives by the log weights."""
        total = by_log_weight.copy()
        expected = self._counts.sum(1, keepdims=True) * self._probabilities(habit.weights)
        np.add.at(total, self._rows, self._counts - expected)
        return np.tensordot(self._features, total, 2) - habit.parameters

    def _information(self, parameters: np.ndarray) -> np.ndarray:
        """The negative Hessian of the merit."""
        probabilities, features = self._probabilities(self._weights(parameters)), self._features[:, self._rows]
        centred = features - (features * probabilities).sum(2, keepdims=True)
        weighted = centred * probabilities * self._counts.sum(1, keepdims=True)
        return np.tensordot(weighted, centred, ((1, 2), (1, 2))) + np.eye(len(parameters))

    def _fit_alone(self) -> np.ndarray:
        """Newton's method, with steps halved until they gain. The merit is concave."""
        habit = self.habit(np.zeros(len(self._features)))
        for _ in range(_NEWTON_STEPS):
            gradient = self.gradient(habit, np.zeros_like(habit.weights))
            step = np.linalg.solve(self._information(habit.parameters), gradient)
            step /= max(1.0, np.abs(step).max(initial=0.0))
            while gradient @ step > _SETTLED and (better := self.habit(habit.parameters + step)).merit < habit.merit:
                step /= 2
            if gradient @ step <= _SETTLED:
                break
            habit = better
        return habit.parameters


class Habits:
    """Every level's family, and the habit of `true`, against which specs are scored."""

    def __init__(self, steps: Steps) -> None:
        count = steps.offered.shape[1]
        levels = [level for level in Level if count <= _MOST_ACTIONS.get(level, count)]
        self.families = [HabitFamily(level, steps) for level in levels]
        self.plain = self.families[Level.PLAIN].alone
        self.without_task = max((family.alone for family in self.families), key=lambda habit: round(habit.merit, 9))


def step_log_probabilities(habit: Habit, steps: Steps) -> np.ndarray:
    weights = habit.weights[steps.rows if len(habit.weights) > 1 else np.zeros_like(steps.rows)]
    return np.log(weights[np.arange(len(weights)), steps.actions] / np.where(steps.offered, weights, 0.0).sum(1))
