"""The evidence for or against a spec in the points at which episodes stop.

Demonstrators stop when their task is decided, so a spec that is not decided where the episodes stop is suspect. But an
env or a script may also end an episode at some event although the demonstrator has no task. So the null model may stop
on a *cue*, the atom that suits the logs best, at the price of `-log(StopConfig.cut_off_probability)`. That price, 1.9
nats by default, is the most that a spec can gain from the stops. There is no bound on what it can lose.

Each step falls into one of four *phases* under a spec, and each phase has its own fitted probability that the episode
stops. A demonstrator who has lost its spec goes on as the null model does, in its stops as in its steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.config import StopConfig
from gym_mcespec.inference.habits.pursuit import can_lapse
from gym_mcespec.logic.alphabet import MonitorBatch
from gym_mcespec.logic.automaton import Automaton

# The phases.
_OTHER = 0
_JUST_WON = 1  # The spec holds for the first time.
_AFTER_WINNING = 2  # It holds, and first came to hold at an earlier step.
_JUST_LOST = 3  # This step made it impossible.
_N_PHASES = 4

# What the episode did after a step.
_WENT_ON = 0
_STOPPED = 1


class StopStatistics(NamedTuple):
    """What the recorded episodes alone say about some monitors.

    Attributes:
        counts: The steps of each phase after which an episode went on or stopped, shape (monitors, phases, 2).
        n_given_up: The episodes that the demonstrator chose to stop while it could still succeed, shape (monitors,).
        verdicts: Whether each episode is accepted, shape (monitors, episodes).
        success_times: The steps before the monitor first accepts, shape (monitors, episodes). The entry is -1 if it
            never does, or if the episode goes on and the monitor may yet lapse.
        decision_times: The steps before the verdict is certain, or else all steps, shape (monitors, episodes).
    """

    counts: np.ndarray
    n_given_up: np.ndarray
    verdicts: np.ndarray
    success_times: np.ndarray
    decision_times: np.ndarray


class NullStops(NamedTuple):
    """How well the null model explains the stops.

    Attributes:
        chosen: Whether the demonstrator chose when to stop, shape (episodes,). Only those episodes are evidence.
        cue_times: The step at which the cue first holds, or -1, shape (episodes,).
        log_likelihood_at_random: The log likelihood of the stops if an episode is as likely to stop at any step.
        log_likelihood_on_cue: Their log likelihood if episodes stop as they would under `F cue`.
        n_given_up: The number of episodes that were stopped before the cue came.
    """

    chosen: np.ndarray
    cue_times: np.ndarray
    log_likelihood_at_random: float
    log_likelihood_on_cue: float
    n_given_up: int


class StopCounter:
    """Runs monitors over some episodes, and counts the phases in which those stop.

    `chosen` and `cue_times` are those of `NullStops`, for the episodes of the traces.
    """

    def __init__(self, traces: Traces, chosen: np.ndarray, cue_times: np.ndarray) -> None:
        self._letters = np.concatenate(traces.letters)
        self._offsets = np.cumsum([0, *map(len, traces.letters)])
        self._chosen = chosen
        self._cue_times = cue_times

    def statistics(self, monitors: Sequence[Automaton]) -> StopStatistics:
        """Count where the episodes stop under each monitor. The monitors must be minimal."""
        return _count_stops(MonitorBatch.of(monitors), self._letters, self._offsets, self._chosen, self._cue_times)


def stop_log_likelihoods(counts: np.ndarray, config: StopConfig) -> np.ndarray:
    """Return the log likelihood of the stops under each monitor, given `StopStatistics.counts`.

    The probability of stopping in each phase is its maximum likelihood estimate. An episode that stops on losing the
    spec also pays for the loss.
    """
    totals = counts.sum(axis=2, keepdims=True)
    rates = np.maximum(counts, 1) / np.maximum(totals, 1)  # A count of 0 contributes nothing, whatever its rate.
    log_likelihoods = (counts * np.log(rates)).sum(axis=(1, 2))
    return log_likelihoods + counts[:, _JUST_LOST, _STOPPED] * np.log(config.loss_probability)


def chose_to_stop(demos: Sequence[Trajectory]) -> np.ndarray:
    """Return whether the demonstrator chose when each episode stopped, shape (episodes,)."""
    # Nobody chooses to stop where the world ends or cuts off the episode. The longest may have met an unstated limit.
    longest = max(demo.n_steps for demo in demos)
    return np.array([not (demo.terminated or demo.truncated) and demo.n_steps < longest for demo in demos])


def fit_null_stops(demos: Sequence[Trajectory], config: StopConfig) -> NullStops:
    """Find the cue that best explains where the episodes stop."""
    chosen = chose_to_stop(demos)
    traces = Traces(demos)
    cues = [None, *sorted(frozenset().union(*traces.alphabet))]  # None never comes, so it stands for random stops.
    monitors = [_eventually(cue, traces) for cue in cues]
    statistics = StopCounter(traces, chosen, np.full(len(demos), -1)).statistics(monitors)
    log_likelihoods = stop_log_likelihoods(statistics.counts, config)
    best = log_likelihoods.argmax()
    return NullStops(
        chosen=chosen,
        cue_times=statistics.success_times[best],
        log_likelihood_at_random=float(log_likelihoods[0]),
        log_likelihood_on_cue=float(log_likelihoods[best]),
        n_given_up=0 if cues[best] is None else int(statistics.n_given_up[best]),
    )


def _eventually(atom: str | None, traces: Traces) -> Automaton:
    """Return the monitor of `F atom` over the alphabet of the traces."""
    waiting_row = [int(atom in letter) for letter in traces.alphabet]
    accepted_row = [1] * len(traces.alphabet)
    return Automaton(np.array([waiting_row, accepted_row]), np.array([False, True]))


@njit(nogil=True, forceinline=True)
def _null_phase(step: int, cue_time: int) -> int:
    """Return the phase of a step under the null model."""
    if cue_time <= 0 or step < cue_time:
        return _OTHER
    if step == cue_time:
        return _JUST_WON
    return _AFTER_WINNING


@njit(nogil=True)
def _absorbing_states(table: np.ndarray) -> np.ndarray:
    """Mark the states that a monitor never leaves. In a minimal monitor, these are where the verdict is certain."""
    is_absorbing = np.ones(len(table), np.bool_)
    for q in range(len(table)):
        for target in table[q]:
            if target != q:
                is_absorbing[q] = False
    return is_absorbing


@njit(nogil=True)
def _count_stops(
    batch: MonitorBatch, letters: np.ndarray, offsets: np.ndarray, chosen: np.ndarray, cue_times: np.ndarray
) -> StopStatistics:
    """Run each monitor over each episode, whose letters lie from `offsets[e]` to `offsets[e + 1]`."""
    n_monitors = len(batch.offsets) - 1
    n_episodes = len(chosen)
    counts = np.zeros((n_monitors, _N_PHASES, 2))
    n_given_up = np.zeros(n_monitors, np.int64)
    verdicts = np.empty((n_monitors, n_episodes), np.bool_)
    success_times = np.empty((n_monitors, n_episodes), np.int64)
    decision_times = np.zeros((n_monitors, n_episodes), np.int64)
    for m in range(n_monitors):
        table = batch.tables[batch.offsets[m] : batch.offsets[m + 1]]
        accepting = batch.accepting[batch.offsets[m] : batch.offsets[m + 1]]
        lapses = can_lapse(table, accepting)
        is_decided = _absorbing_states(table)
        for episode in range(n_episodes):
            start = offsets[episode]
            n_steps = offsets[episode + 1] - start - 1
            q = table[0, letters[start]]
            success_time = 0 if accepting[q] else -1
            for step in range(1, n_steps + 1):
                was_open = not is_decided[q]
                if was_open:
                    decision_times[m, episode] += 1
                q = table[q, letters[start + step]]

                if accepting[q] and success_time < 0:
                    phase = _JUST_WON
                    success_time = step
                elif accepting[q]:
                    phase = _AFTER_WINNING if success_time > 0 else _OTHER
                elif is_decided[q]:
                    phase = _JUST_LOST if was_open else _null_phase(step, cue_times[episode])
                else:
                    phase = _OTHER
                if chosen[episode]:
                    counts[m, phase, _STOPPED if step == n_steps else _WENT_ON] += 1

            if lapses and 0 < success_time < n_steps:
                success_time = -1
            success_times[m, episode] = success_time
            verdicts[m, episode] = accepting[q]
            if chosen[episode] and not accepting[q] and not is_decided[q]:
                n_given_up[m] += 1
    return StopStatistics(counts, n_given_up, verdicts, success_times, decision_times)
