"""Kernels that turn Q-values into what each action costs the task.

With discount gamma, an action whose Q-value is a share rho of the best one's loses log(rho) / log(gamma) steps. Up to
a limit T, that is its time cost. Any loss beyond T steps is its risk, 1 - rho / gamma^T.
"""

import math
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.config import ValueConfig
from gym_mcespec.inference.habits.engine import PATH_COUNTS, Q_VALUES


class CostScale(NamedTuple):
    """The numbers of a `ValueConfig` that define costs, in a form that kernels accept.

    Attributes:
        log_discount: log(gamma).
        max_time: T, the most lost steps that count as time.
        far_share: gamma^T, the share of the best Q-value at which time ends and risk begins.
        typical_log_distance: The centre of the log distances.
    """

    log_discount: float
    max_time: float
    far_share: float
    typical_log_distance: float

    @classmethod
    def of(cls, config: ValueConfig) -> "CostScale":
        """Take the numbers from a config."""
        return cls(
            log_discount=math.log(config.discount),
            max_time=float(config.max_time_cost),
            far_share=config.discount**config.max_time_cost,
            typical_log_distance=float(config.typical_log_distance),
        )


class ActionCosts(NamedTuple):
    """All that the likelihood of the recorded actions needs to know about a spec.

    Attributes:
        time: The steps that an action loses against the best action, shape (steps, actions).
        risk: The share of the value that it gives up beyond that, shape (steps, actions). Losing the spec has risk 1.
        path_loss: The log of the factor by which it leaves fewer optimal paths open than another action would, shape
            (steps, actions).
        log_distance: The log of the steps left to success, less a typical one, shape (steps,).
        at_stake: False once the spec is decided or out of reach, shape (steps,).
        n_infeasible: The number of episodes in which the spec is out of reach from the start.
    """

    time: np.ndarray
    risk: np.ndarray
    path_loss: np.ndarray
    log_distance: np.ndarray
    at_stake: np.ndarray
    n_infeasible: int


@njit(nogil=True, forceinline=True)
def time_and_risk(share: float, has_held: bool, scale: CostScale) -> tuple[float, float]:
    """Return the time cost and the risk of an action that has this share of the best Q-value.

    Once the spec has held there is no hurry, so all loss is risk.
    """
    if has_held or share >= 1.0:
        return 0.0, 1.0 - share
    if share > scale.far_share:
        return np.log(share) / scale.log_discount, 0.0
    return scale.max_time, 1.0 - share / scale.far_share


@njit(nogil=True, forceinline=True)
def path_loss_of(n_paths: float, max_paths: float) -> float:
    """Return the path-count cost of an action. One that begins no optimal path pays in time instead."""
    if 0 < n_paths < max_paths:
        return np.log(max_paths / n_paths)
    return 0.0


@njit(nogil=True)
def action_costs(q_values: np.ndarray, offsets: np.ndarray, success_times: np.ndarray, scale: CostScale) -> ActionCosts:
    """Compute the costs of all actions at all recorded steps.

    Args:
        q_values: One monitor's part of `ValueEngine.q_values`, shape (steps, 2, actions).
        offsets: The first step of each episode, and then the number of steps, shape (episodes + 1,).
        success_times: The steps that each episode takes before the spec first holds, or -1, shape (episodes,).
        scale: The numbers that define the costs.
    """
    n_steps, _, n_actions = q_values.shape
    time = np.zeros((n_steps, n_actions))
    risk = np.zeros((n_steps, n_actions))
    path_loss = np.zeros((n_steps, n_actions))
    log_distance = np.zeros(n_steps)
    at_stake = np.zeros(n_steps, np.bool_)
    n_infeasible = 0
    for episode in range(len(success_times)):
        start = offsets[episode]
        end = offsets[episode + 1]
        for t in range(start, end):
            best_q = 0.0
            max_paths = 0.0
            for a in range(n_actions):
                best_q = max(best_q, q_values[t, Q_VALUES, a])
                max_paths = max(max_paths, q_values[t, PATH_COUNTS, a])
            if best_q <= 0:
                continue
            at_stake[t] = True
            has_held = 0 <= success_times[episode] <= t - start
            if not has_held:
                steps_left = np.log(best_q) / scale.log_discount
                log_distance[t] = np.log1p(steps_left) - scale.typical_log_distance
            for a in range(n_actions):
                time[t, a], risk[t, a] = time_and_risk(q_values[t, Q_VALUES, a] / best_q, has_held, scale)
                path_loss[t, a] = path_loss_of(q_values[t, PATH_COUNTS, a], max_paths)
        if success_times[episode] < 0 and start < end and not at_stake[start]:
            n_infeasible += 1
    return ActionCosts(time, risk, path_loss, log_distance, at_stake, n_infeasible)


def zero_costs(n_steps: int, n_actions: int) -> ActionCosts:
    """Return the costs under `true`, for which nothing is ever at stake."""
    return ActionCosts(
        time=np.zeros((n_steps, n_actions)),
        risk=np.zeros((n_steps, n_actions)),
        path_loss=np.zeros((n_steps, n_actions)),
        log_distance=np.zeros(n_steps),
        at_stake=np.zeros(n_steps, np.bool_),
        n_infeasible=0,
    )
