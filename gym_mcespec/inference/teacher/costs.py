"""From the actions' values to what each costs the task, compiled."""

import math
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.teacher.engine import DISCOUNT, VALUES, WAYS

# Players do not weigh a bad move against a worse one, so a loss of more steps than this counts as risk instead.
MOST_TIME = 3.0
_STEP = math.log(DISCOUNT)
FAR = DISCOUNT**MOST_TIME  # the share of the best value at which time ends and risk begins
_TYPICAL_DISTANCE = 1.5  # about the log of the steps left, in most logs


class Costs(NamedTuple):
    time: np.ndarray  # [step, action]: the steps lost against the best action
    risk: np.ndarray  # [step, action]: the share of the value that is given up beyond that; 1 if the spec is lost
    narrowing: np.ndarray  # [step, action]: the log of how many times fewer best ways it leaves than it could
    distance: np.ndarray  # [step]: the log of the steps left, less a typical one
    at_stake: np.ndarray  # [step]: False once the spec is decided or out of reach
    hopeless: int  # the episodes in which it is out of reach from the start


@njit(nogil=True, inline="always")
def time_and_risk(share: float, has_held: bool) -> tuple[float, float]:
    """Of an action that has this share of the best one's value. Once the spec has held, there is no hurry."""
    if has_held or share >= 1.0:
        return 0.0, 1.0 - share
    return (np.log(share) / _STEP, 0.0) if share > FAR else (MOST_TIME, 1.0 - share / FAR)


@njit(nogil=True, inline="always")
def narrowing_of(ways: float, most: float) -> float:
    """An action that begins no best way pays in time instead."""
    return np.log(most / ways) if 0 < ways < most else 0.0


@njit(nogil=True)
def costs_of(values: np.ndarray, firsts: np.ndarray, won: np.ndarray) -> Costs:
    """`won` has each episode's steps before the spec first holds, or -1."""
    shape = (len(values), values.shape[2])
    time, risk, narrowing, distance = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(len(values))
    at_stake, hopeless = np.zeros(len(values), np.bool_), 0
    for episode in range(len(won)):
        for step in range(firsts[episode], firsts[episode + 1]):
            best, most, has_held = 0.0, 0.0, 0 <= won[episode] <= step - firsts[episode]
            for action in range(shape[1]):
                best, most = max(best, values[step, VALUES, action]), max(most, values[step, WAYS, action])
            if best > 0:
                at_stake[step] = True
                distance[step] = 0.0 if has_held else np.log1p(np.log(best) / _STEP) - _TYPICAL_DISTANCE
                for action in range(shape[1]):
                    time[step, action], risk[step, action] = time_and_risk(
                        values[step, VALUES, action] / best, has_held
                    )
                    narrowing[step, action] = narrowing_of(values[step, WAYS, action], most)
        hopeless += won[episode] < 0 and firsts[episode] < firsts[episode + 1] and not at_stake[firsts[episode]]
    return Costs(time, risk, narrowing, distance, at_stake, hopeless)
