"""Running monitors over the traces of the episodes and their rivals, compiled."""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.logic.alphabet import Batch

NEVER = -1
_FOR_GOOD = 1 << 40  # steps


class PackedTraces(NamedTuple):
    """Run-length coded traces. Rollout r has the runs from `firsts[r]` to `firsts[r + 1]`.

    The episodes come first, so episode e is rollout e.
    """

    letters: np.ndarray
    lengths: np.ndarray
    firsts: np.ndarray
    episodes: np.ndarray  # the episode of each rollout
    n_episodes: int


class Judgement(NamedTuple):
    """What monitors make of rollouts. Times count states from 0, and are `NEVER` for what does not happen.

    Attributes:
        success: By monitor and rollout, the time from which the spec holds.
        loss: Likewise, the time at which a spec that held from the start first fails.
        last_change: Likewise, the last time at which the verdict changed.
        decided: Likewise, the time from which nothing could change the verdict any more.
    """

    success: np.ndarray
    loss: np.ndarray
    last_change: np.ndarray
    decided: np.ndarray


@njit(nogil=True)
def _follow(
    table: np.ndarray, accepting: np.ndarray, traces: PackedTraces, rollout: int, overtime: int
) -> tuple[int, int, int, int, int]:
    """Return the times of success, of loss, of the last change and of the decision, and the rollout's last time."""
    state = time = decided_at = 0
    since = success = loss = last_change = NEVER
    for run in range(traces.firsts[rollout], traces.firsts[rollout + 1]):
        end = time + traces.lengths[run]
        while time < end:
            following = table[state, traces.letters[run]]
            if accepting[following] and since == NEVER:
                since = time
                last_change = time if time > 0 else NEVER
            elif not accepting[following] and since != NEVER:
                if success == NEVER and time - 1 - since >= overtime:
                    success = since
                if since == 0:
                    loss = time
                since = NEVER
                last_change = time
            if following == state:
                time = end
            else:
                state = following
                decided_at = time
                time += 1
    for target in table[state]:
        if target != state:
            decided_at = NEVER
    return since if success == NEVER else success, loss, last_change, decided_at, time - 1


@njit(nogil=True)
def judge(batch: Batch, traces: PackedTraces) -> Judgement:
    """Judge each episode at its end, and each rival as soon as the spec has held for the episode's overtime.

    The overtime is how long the episode went on after the spec held for good. Where the player stops at its goal, a
    rival is thus not blamed for what it does after it got there. Where the player stays, the rival must stay as long.
    An episode that fails has the mean overtime of the others. The monitors must be minimal.
    """
    shape = (len(batch.firsts) - 1, len(traces.episodes))
    success = np.empty(shape, np.int64)
    loss = np.empty(shape, np.int64)
    last_change = np.empty(shape, np.int64)
    decided = np.empty(shape, np.int64)
    overtimes = np.empty(traces.n_episodes, np.int64)
    for monitor in range(shape[0]):
        table = batch.tables[batch.firsts[monitor] : batch.firsts[monitor + 1]]
        accepting = batch.accepting[batch.firsts[monitor] : batch.firsts[monitor + 1]]
        total = successes = 0
        for rollout in range(shape[1]):
            episode = traces.episodes[rollout]
            if rollout < traces.n_episodes or (loss[monitor, episode] != NEVER and success[monitor, episode] == NEVER):
                overtime = _FOR_GOOD
            elif success[monitor, episode] == NEVER:
                overtime = total // max(successes, 1)
            else:
                overtime = overtimes[episode]
            since, lost, changed, decided_at, last = _follow(table, accepting, traces, rollout, overtime)
            success[monitor, rollout] = since
            loss[monitor, rollout] = lost
            last_change[monitor, rollout] = changed
            decided[monitor, rollout] = decided_at
            if rollout < traces.n_episodes and since != NEVER:
                overtimes[episode] = last - since
                total += last - since
                successes += 1
    return Judgement(success, loss, last_change, decided)
