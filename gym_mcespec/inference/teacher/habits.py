"""How a teacher acts where no task says otherwise.

A habit gives each action's odds from the previous action, and from whether the action would be idle: change
nothing, like a step into a wall. It never sees an atom, or "never steps on lava" could pass for a habit.
Only actions that the logs show have a column. One that they seldom show may be a last resort, which the
teacher only considers in some layouts: those in which the logs show it.
"""

import math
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
_SHARED_IDLE_SPREAD, _OWN_IDLE_SPREAD = 2.0, 1.0
# The factor on a last resort's odds where it is not considered. It is not 0, since a state may offer nothing else.
_UNCONSIDERED = math.exp(-40)
# The largest share of layouts that may show one. With more, walking left where the goal lies left would be a habit.
_FEW_LAYOUTS = 0.1
# The most actions for which a level is tried, since its tables grow with their cube or more.
_MOST_ACTIONS = {Level.ODDS: 256, Level.REPEATS: 32, Level.PAIRS: 10}
_NEWTON_STEPS, _SETTLED = 100, 1e-9


class Steps(NamedTuple):
    """The steps of some episodes, with actions numbered by their column."""

    rows: np.ndarray  # 0 at an episode's first step, else 1 + the previous action
    actions: np.ndarray
    offered: np.ndarray  # [step, action]
    idle: np.ndarray  # [step, action]
    log_chances: np.ndarray  # of the outcome that chance gave
    layouts: np.ndarray  # a number that tells the step's layout from the others


class Form(NamedTuple):
    """Which parameters a habit has."""

    level: Level
    minds_idling: bool = False
    last_resort: int | None = None  # an action's column


@dataclass(frozen=True, eq=False)
class Habit:
    form: Form
    parameters: np.ndarray  # standard normal under the prior
    weights: np.ndarray  # [row, action]; a single row if the previous action does not matter
    idling: np.ndarray  # by action: the factor on its weight where it would be idle
    # The log probability of the logs' actions, with the log prior of the parameters and the cost of having them.
    merit: float


def used_actions(demos: Sequence[Demo]) -> list[int]:
    """The habits' columns."""
    return sorted({action for demo in demos for action in demo.actions}) or [0]


def consideration(form: Form, count: int, is_taken: np.ndarray | bool) -> np.ndarray:
    """Factors on the odds by [..., action], given by [...] whether the layout's episodes take the last resort."""
    is_spared = np.multiply.outer(np.logical_not(is_taken), np.arange(count) == form.last_resort)
    return np.where(is_spared, _UNCONSIDERED, 1.0)


def _takes_last_resort(form: Form, steps: Steps) -> np.ndarray:
    """By step: whether any episode in its layout does."""
    return np.isin(steps.layouts, steps.layouts[steps.actions == form.last_resort])


def _cost_of_last_resort(form: Form, steps: Steps) -> float:
    """Of naming the action, and the k layouts that consider it, which has the prior 1 / (k (k + 1)).

    The teacher need only decide in the layouts where it comes to a chance to use the action.
    """
    if (action := form.last_resort) is None:
        return 0.0
    is_taken = steps.actions == action
    has_chance = is_taken | (steps.offered & ~steps.idle)[:, action]
    total, taken = (len(np.unique(steps.layouts[own])) for own in (has_chance, is_taken))
    return math.log(steps.offered.shape[1] * max(1, taken * (taken + 1)) * math.comb(total, taken))


def _features(form: Form, count: int) -> dict[str, np.ndarray]:
    """What each parameter adds to the log odds, by [parameter, row, action]. A last row holds those of idling."""
    rows, identity, blocks = count + 1 if form.level >= Level.REPEATS else 1, np.eye(count), {}

    def with_shared(own: np.ndarray, spread: float, shared_spread: float) -> np.ndarray:
        return np.concatenate([shared_spread * own.sum(0, keepdims=True), spread * own])

    if form.level >= Level.ODDS:
        blocks["odds"] = np.zeros((count, rows + 1, count))
        blocks["odds"][:, :-1] = _ODDS_SPREAD * identity[:, None]
    if form.level >= Level.REPEATS:
        repeats = np.zeros((count, rows + 1, count))
        repeats[np.arange(count), np.arange(count) + 1, np.arange(count)] = 1.0
        blocks["repeats"] = with_shared(repeats, _OWN_REPEAT_SPREAD, _SHARED_REPEAT_SPREAD)
    if form.level >= Level.PAIRS:
        blocks["pairs"] = _PAIR_SPREAD * np.eye(rows * count, (rows + 1) * count).reshape(-1, rows + 1, count)
    if form.minds_idling:
        idling = np.zeros((count, rows + 1, count))
        idling[:, -1] = identity
        blocks["idling"] = with_shared(idling, _OWN_IDLE_SPREAD, _SHARED_IDLE_SPREAD)
    return {"none": np.zeros((0, rows + 1, count)), **blocks}


def _block_names(form: Form, count: int) -> np.ndarray:
    return np.array([name for name, block in _features(form, count).items() for _ in block], str)


class HabitFamily:
    """The habits of one form, for one set of logs.

    Attributes:
        alone: The habit that best explains the logs without any task.
        cost: What having the parameters costs, in nats: the Occam factor of Laplace's approximation.
        scale: Takes steps of unit length to changes of the parameters that each matter about one nat.
    """

    def __init__(self, form: Form, steps: Steps) -> None:
        count = steps.offered.shape[1]
        self.form, self._features = form, np.concatenate(list(_features(form, count).values()))
        rows = steps.rows if form.level >= Level.REPEATS else np.zeros_like(steps.rows)
        idle = steps.idle if form.minds_idling else np.zeros_like(steps.idle)
        is_taken = _takes_last_resort(form, steps)
        # Steps are counted by situation, which is all that the odds depend on.
        keys = np.ascontiguousarray(np.column_stack([rows, steps.offered, idle, is_taken]), np.int16)
        _, firsts, situation = np.unique(
            keys.view(f"V{2 * keys.shape[1]}")[:, 0], return_index=True, return_inverse=True
        )
        self._rows, self._offered, self._idle = rows[firsts], steps.offered[firsts], idle[firsts]
        self._considered = consideration(form, count, is_taken[firsts])
        self._counts = np.zeros(self._offered.shape)
        np.add.at(self._counts, (situation, steps.actions), 1)
        self.cost = 0.0
        parameters = self._fit_alone()
        root = np.linalg.cholesky(self._information(self.habit(parameters)))
        self.cost, self.scale = float(np.log(root.diagonal()).sum()), np.linalg.inv(root).T
        self.cost += _cost_of_last_resort(form, steps)
        self.alone = self.habit(parameters)

    def _probabilities(self, weights: np.ndarray, idling: np.ndarray) -> np.ndarray:
        odds = weights[self._rows] * np.where(self._idle, idling, self._offered) * self._considered
        return odds / odds.sum(1, keepdims=True)

    def habit(self, parameters: np.ndarray) -> Habit:
        logits, seen = np.tensordot(parameters, self._features, 1), self._counts > 0
        weights, idling = np.exp(logits[:-1] - logits[:-1].max(1, keepdims=True)), np.exp(logits[-1])
        weights /= weights.sum(1, keepdims=True)
        log_likelihood = self._counts[seen] @ np.log(self._probabilities(weights, idling)[seen])
        merit = float(log_likelihood - parameters @ parameters / 2 - self.cost)
        return Habit(self.form, parameters, weights, idling, merit)

    def nearest(self, habit: Habit) -> Habit:
        """The same habit in this form, less any parameters that this form lacks."""
        ours, theirs = (_block_names(form, len(habit.idling)) for form in (self.form, habit.form))
        parameters = np.zeros(len(ours))
        parameters[np.isin(ours, theirs)] = habit.parameters[np.isin(theirs, ours)]
        if self.form.last_resort != habit.form.last_resort and self.form.last_resort is not None:
            # The action's own parameters now describe only the layouts that consider it.
            is_own = ~np.delete(self._features, self.form.last_resort, 2).any((1, 2))
            parameters[is_own] = self.alone.parameters[is_own]
        return self.habit(parameters)

    def gradient(self, habit: Habit, by_log_odds: np.ndarray | float) -> np.ndarray:
        """The gradient of the habit's merit, plus that of a term with these derivatives by the features' cells."""
        total = np.zeros(self._features.shape[1:]) + by_log_odds
        excess = self._counts - self._counts.sum(1, keepdims=True) * self._probabilities(habit.weights, habit.idling)
        np.add.at(total, self._rows, excess)
        total[-1] += excess.sum(0, where=self._idle)
        return np.tensordot(self._features, total, 2) - habit.parameters

    def _information(self, habit: Habit) -> np.ndarray:
        """The negative Hessian of the merit."""
        probabilities = self._probabilities(habit.weights, habit.idling)
        features = self._features[:, self._rows] + np.where(self._idle, self._features[:, -1:], 0.0)
        centred = features - (features * probabilities).sum(2, keepdims=True)
        weighted = centred * probabilities * self._counts.sum(1, keepdims=True)
        return np.tensordot(weighted, centred, ((1, 2), (1, 2))) + np.eye(len(habit.parameters))

    def _fit_alone(self) -> np.ndarray:
        """Newton's method, with steps halved until they gain. The merit is concave."""
        habit = self.habit(np.zeros(len(self._features)))
        for _ in range(_NEWTON_STEPS):
            gradient = self.gradient(habit, 0.0)
            step = np.linalg.solve(self._information(habit), gradient)
            step /= max(1.0, np.abs(step).max(initial=0.0))
            while gradient @ step > _SETTLED and (better := self.habit(habit.parameters + step)).merit < habit.merit:
                step /= 2
            if gradient @ step <= _SETTLED:
                break
            habit = better
        return habit.parameters


def _seldom_needed(steps: Steps) -> int | None:
    """Of the actions that few layouts show, the one most often passed up where it would do something."""
    taken, useful = steps.actions[:, None] == np.arange(steps.offered.shape[1]), steps.offered & ~steps.idle
    layouts = np.array([len(np.unique(steps.layouts[own])) for own in taken.T])
    is_seldom = layouts <= _FEW_LAYOUTS * len(np.unique(steps.layouts))
    is_seldom &= ~(taken & steps.idle).any(0)  # nobody is forced to do what changes nothing
    rates = taken.sum(0) / np.maximum(useful.sum(0), 1)
    return int(np.where(is_seldom, rates, np.inf).argmin()) if is_seldom.any() else None


class Habits:
    """The families of habits for one set of logs.

    Attributes:
        without_task: The habit of `true`, against which specs are scored.
        seldom_needed: The action that may be a last resort, if any.
    """

    def __init__(self, steps: Steps) -> None:
        self._steps, self._families = steps, dict[Form, HabitFamily]()
        count = steps.offered.shape[1]
        levels = [level for level in Level if count <= _MOST_ACTIONS.get(level, count)]
        idlings = (False, True) if steps.idle.any() and Level.REPEATS in levels else (False,)
        self.plain = self.family(Form(Level.PLAIN)).alone
        alone = (self.family(Form(level, idling)).alone for idling in idlings for level in levels)
        best = max(alone, key=lambda habit: round(habit.merit, 9))
        self.seldom_needed = _seldom_needed(steps)
        sparing = self.family(best.form._replace(last_resort=self.seldom_needed)).alone
        self.without_task = max(best, sparing, key=lambda habit: habit.merit)

    def family(self, form: Form) -> HabitFamily:
        if form not in self._families:
            self._families[form] = HabitFamily(form, self._steps)
        return self._families[form]


def step_log_probabilities(habit: Habit, steps: Steps) -> np.ndarray:
    rows = steps.rows if len(habit.weights) > 1 else np.zeros_like(steps.rows)
    odds = habit.weights[rows] * np.where(steps.idle, habit.idling, steps.offered)
    odds *= consideration(habit.form, len(habit.idling), _takes_last_resort(habit.form, steps))
    return np.log(odds[np.arange(len(odds)), steps.actions] / odds.sum(1))
