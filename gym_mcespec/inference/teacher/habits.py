"""How a teacher acts where no task says otherwise.

A habit is logistic in features of an action's *situation*. It never sees an atom, or "never steps on lava" could
pass for a habit.
"""

import functools
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.teacher.engine import UNAVAILABLE, Steps

# The bits of a situation: the action would change nothing, return to an earlier state, undo the last step, repeat
# the last action, or do what was done the last time in this state.
IDLE, REVISITS, UNDOES, REPEATS, AS_BEFORE = (1 << bit for bit in range(5))
MARKS = 32
_MOST_PAIRED, _MOST_WEIGHTED = 10, 256  # actions; beyond, pairs and single actions are too many to have own weights
_SPREAD, _OWN_SPREAD = 2.0, 1.0  # of the prior on log odds: for the main features, and for their refinements


@njit(nogil=True)
def situations(state: int, successors: np.ndarray, before: int, previous: int, last_done: np.ndarray) -> np.ndarray:
    """Each action's, as a number; -1 if it is not on offer.

    `before` and `previous` are the last state and action, and `last_done` has each state's last action in this
    episode. All are -1 where there is none.
    """
    count, numbers = len(successors), np.empty(len(successors), np.int32)
    for action, after in enumerate(successors):
        marks = REPEATS * (action == previous) + AS_BEFORE * (action == last_done[state])
        if after == state:
            marks += IDLE
        elif after >= 0:
            marks += REVISITS * (last_done[after] >= 0) + UNDOES * (after == before)
        row = previous + 1 if count <= _MOST_PAIRED else 0
        numbers[action] = -1 if after == UNAVAILABLE else marks + MARKS * (action + count * row)
    return numbers


@njit(nogil=True)
def recorded_situations(steps: Steps, n_states: int) -> np.ndarray:
    """By [step, action]."""
    numbers, last_done = np.empty(steps.successors.shape, np.int32), np.full(n_states, -1, np.int64)
    for episode in range(len(steps.firsts) - 1):
        before = previous = np.int64(-1)  # a literal would have `situations` compiled once more
        for step in range(steps.firsts[episode], steps.firsts[episode + 1]):
            state = steps.states[step]
            for action, number in enumerate(situations(state, steps.successors[step], before, previous, last_done)):
                numbers[step, action] = number
            before, previous, last_done[state] = state, steps.actions[step], steps.actions[step]
        for step in range(steps.firsts[episode], steps.firsts[episode + 1]):
            last_done[steps.states[step]] = -1
    return numbers


class Features(NamedTuple):
    """A habit's log odds are `table @ weights`, and its weights are standard normal under the prior."""

    table: np.ndarray  # [situation, weight]
    forms: tuple[int, ...]  # a habit has only the first so many weights. These compete by their Occam factors


@functools.cache
def features(count: int) -> Features:
    """For so many actions."""
    rows = count + 1 if count <= _MOST_PAIRED else 1
    pair, marks = np.divmod(np.arange(MARKS * count * rows), MARKS)
    marked = (marks[:, None] & [IDLE, REVISITS, UNDOES, REPEATS, AS_BEFORE]) > 0
    own = pair[:, None] % count == np.arange(count if count <= _MOST_WEIGHTED else 0)
    groups = [
        _SPREAD * marked[:, :3],
        np.hstack([_SPREAD * marked[:, 3:], _SPREAD * own, _OWN_SPREAD * own * marked[:, :1]]),
        _OWN_SPREAD * (pair[:, None] == np.arange(count, count * rows)),
    ]
    return Features(np.hstack(groups), tuple(dict.fromkeys(np.cumsum([group.shape[1] for group in groups]).tolist())))


def without_past(numbers: np.ndarray) -> np.ndarray:
    """The same situations, by [step, action], to a teacher who does not remember where it was or what it did."""
    return MARKS * np.arange(numbers.shape[1]) + (numbers & IDLE)
