"""Compiled code that runs monitors over the traces of the episodes and their rivals."""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.logic.alphabet import MonitorBatch

NEVER = -1
_UNTIL_THE_END = 1 << 40  # an overtime that is longer than any rollout


class PackedTraces(NamedTuple):
    """The run-length coded traces of all rollouts. The episodes come first, so episode e is rollout e.

    Attributes:
        letters: The index of each run's letter, of shape (runs,).
        lengths: The number of states in each run, of shape (runs,).
        offsets: Rollout r has the runs from `offsets[r]` to `offsets[r + 1]`.
        episodes: The episode that each rollout belongs to, of shape (rollouts,).
        n_episodes: The number of episodes.
    """

    letters: np.ndarray
    lengths: np.ndarray
    offsets: np.ndarray
    episodes: np.ndarray
    n_episodes: int


class Judgement(NamedTuple):
    """What monitors make of rollouts, as arrays of shape (monitors, rollouts).

    Times count states from 0, and are `NEVER` for what does not happen.

    Attributes:
        success: The time from which the spec holds.
        loss: The time at which a spec that held from the start first fails.
        last_change: The last time at which the verdict changed.
        decided: The time from which nothing could change the verdict any more.
    """

    success: np.ndarray
    loss: np.ndarray
    last_change: np.ndarray
    decided: np.ndarray


@njit(nogil=True)
def _run_monitor(
    table: np.ndarray, accepting: np.ndarray, traces: PackedTraces, rollout: int, overtime: int
) -> tuple[int, int, int, int, int]:
    """Return one rollout's times of success, loss, last change and decision, and the time of its last state.

    The spec succeeds once it has held for `overtime` further steps, or holds at the end.
    """
    state = 0
    time = 0
    holds_since = NEVER
    success = NEVER
    loss = NEVER
    last_change = NEVER
    decided = 0
    for run in range(traces.offsets[rollout], traces.offsets[rollout + 1]):
        run_end = time + traces.lengths[run]
        while time < run_end:
            next_state = table[state, traces.letters[run]]
            if accepting[next_state] and holds_since == NEVER:
                holds_since = time
                last_change = time if time > 0 else NEVER
            elif not accepting[next_state] and holds_since != NEVER:
                if success == NEVER and time - 1 - holds_since >= overtime:
                    success = holds_since
                if holds_since == 0:
                    loss = time
                holds_since = NEVER
                last_change = time
            if next_state == state:
                time = run_end  # the rest of the run changes nothing
            else:
                state = next_state
                decided = time
                time += 1

    # In a minimal monitor, the verdict is final only in a state that no letter leaves.
    for target in table[state]:
        if target != state:
            decided = NEVER
    if success == NEVER:
        success = holds_since
    return success, loss, last_change, decided, time - 1


@njit(nogil=True)
def judge(batch: MonitorBatch, traces: PackedTraces) -> Judgement:
    """Judge each episode at its end, and each rival as soon as the spec has held for the episode's overtime.

    The overtime is how long the episode went on after the spec held for good. Where the demonstrator stops at its goal,
    a rival is thus not blamed for what it does after it got there. Where the demonstrator stays, the rival must stay as
    long. An episode that never succeeds has the mean overtime of the others. If it lost a spec that held at the start,
    its rivals are judged at their ends. The monitors must be minimal.
    """
    n_monitors = len(batch.offsets) - 1
    n_rollouts = len(traces.episodes)
    success = np.empty((n_monitors, n_rollouts), np.int64)
    loss = np.empty((n_monitors, n_rollouts), np.int64)
    last_change = np.empty((n_monitors, n_rollouts), np.int64)
    decided = np.empty((n_monitors, n_rollouts), np.int64)
    overtimes = np.empty(traces.n_episodes, np.int64)
    for monitor in range(n_monitors):
        table = batch.tables[batch.offsets[monitor] : batch.offsets[monitor + 1]]
        accepting = batch.accepting[batch.offsets[monitor] : batch.offsets[monitor + 1]]
        total_overtime = 0
        n_successes = 0
        for rollout in range(n_rollouts):
            episode = traces.episodes[rollout]
            is_episode = rollout < traces.n_episodes
            if is_episode:
                overtime = _UNTIL_THE_END
            elif success[monitor, episode] != NEVER:
                overtime = overtimes[episode]
            elif loss[monitor, episode] != NEVER:
                overtime = _UNTIL_THE_END
            else:
                overtime = total_overtime // max(n_successes, 1)

            success_time, loss_time, change_time, decision_time, end_time = _run_monitor(
                table, accepting, traces, rollout, overtime
            )
            success[monitor, rollout] = success_time
            loss[monitor, rollout] = loss_time
            last_change[monitor, rollout] = change_time
            decided[monitor, rollout] = decision_time
            if is_episode and success_time != NEVER:
                overtimes[episode] = end_time - success_time
                total_overtime += overtimes[episode]
                n_successes += 1
    return Judgement(success, loss, last_change, decided)
