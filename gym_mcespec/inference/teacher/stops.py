"""What the episodes' stopping points say against a spec.

Teachers stop when their task is decided, so a spec that is not decided where the episodes stop is suspect.
But an env or a script may also cut off aimless play at some event. So `true` is credited with stopping
on whichever atom suits the logs best, and stopping can count against a spec but never for one.
A teacher who has lost its spec goes on as one without a task does, in its stops as in its steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.teacher.pursuit import can_lapse
from gym_mcespec.logic.alphabet import Batch
from gym_mcespec.logic.automaton import Automaton

# Each of these moments has its own fitted chance that the episode stops.
_MOMENTS = 4
_OTHER, _JUST_WON, _AFTER_WINNING, _JUST_LOST = range(_MOMENTS)
_LOSING = 0.1  # the chance that an episode ends in a loss. Were it fitted, losing could stand for the aim


class Reading(NamedTuple):
    """What the episodes alone say of some monitors."""

    counts: np.ndarray  # [monitor, moment, whether the episode stopped there]
    given_up: np.ndarray  # [monitor]: the episodes that the teacher chose to stop while it could still succeed
    verdicts: np.ndarray  # [monitor, episode]
    won: np.ndarray  # [monitor, episode]: the steps before it first accepts; -1 if it never does, or may yet lapse
    decided: np.ndarray  # [monitor, episode]: the steps before its verdict is certain, or else all


@njit(nogil=True, inline="always")
def _moment_without_task(step: int, cue: int) -> int:
    return _OTHER if cue <= 0 or step < cue else _JUST_WON if step == cue else _AFTER_WINNING


@njit(nogil=True)
def _read(batch: Batch, letters: np.ndarray, firsts: np.ndarray, chosen: np.ndarray, cues: np.ndarray) -> Reading:
    shape = (len(batch.firsts) - 1, len(chosen))
    counts, verdicts = np.zeros((shape[0], _MOMENTS, 2)), np.empty(shape, np.bool_)
    given_up = np.zeros(shape[0], np.int64)
    won, decided = np.full(shape, -1, np.int64), np.zeros(shape, np.int64)
    for c in range(shape[0]):
        table, accepting = batch.tables[batch.firsts[c] : batch.firsts[c + 1]], batch.accepting[batch.firsts[c] :]
        lapses = can_lapse(table, accepting)
        is_final = np.ones(len(table), np.bool_)
        for q in range(len(table)):  # a minimal monitor stays where its verdict is certain
            for target in table[q]:
                is_final[q] &= target == q
        for episode in range(len(chosen)):
            first, last = firsts[episode], firsts[episode + 1] - 1
            q = table[0, letters[first]]
            won[c, episode] = 0 if accepting[q] else -1
            for at in range(first + 1, last + 1):
                was_open, q = not is_final[q], table[q, letters[at]]
                decided[c, episode] += was_open
                is_lost = was_open and is_final[q] and not accepting[q]
                moment = _JUST_LOST if is_lost else _AFTER_WINNING if won[c, episode] > 0 and accepting[q] else _OTHER
                if is_final[q] and not accepting[q] and not was_open:
                    moment = _moment_without_task(at - first, cues[episode])
                if accepting[q] and won[c, episode] < 0:
                    moment, won[c, episode] = _JUST_WON, at - first
                if chosen[episode]:
                    counts[c, moment, 1 if at == last else 0] += 1
            if lapses and won[c, episode] > 0 and last - first > won[c, episode]:
                won[c, episode] = -1
            verdicts[c, episode] = accepting[q]
            given_up[c] += chosen[episode] and not accepting[q] and not is_final[q]
    return Reading(counts, given_up, verdicts, won, decided)


def log_likelihoods(counts: np.ndarray) -> np.ndarray:
    """Of the stops, by monitor."""
    rates = np.maximum(counts, 1) / np.maximum(counts.sum(2, keepdims=True), 1)
    return (counts * np.log(rates)).sum((1, 2)) + counts[:, _JUST_LOST, 1] * np.log(_LOSING)


class Stops:
    def __init__(self, traces: Traces, chosen: np.ndarray, cues: np.ndarray) -> None:
        self._letters, self._firsts = np.concatenate(traces.words), np.cumsum([0, *map(len, traces.words)])
        self._chosen, self._cues = chosen, cues

    def read(self, monitors: Sequence[Automaton]) -> Reading:
        """They must be minimal."""
        return _read(Batch.of(monitors), self._letters, self._firsts, self._chosen, self._cues)


class AimlessStops(NamedTuple):
    chosen: np.ndarray  # by episode: whether the teacher chose when to stop. The others say nothing of that
    cues: np.ndarray  # by episode: the step of the atom that suits the stops best; -1 if it never comes
    at_random: float  # the log likelihood of the stops if any step is as good as another
    on_cue: float  # and if they go by that atom
    given_up: int  # the episodes that were stopped before it came


def stops_without_task(demos: Sequence[Demo]) -> AimlessStops:
    # Nobody chooses to stop where the world ends or cuts off the episode. The longest may have met an unstated limit.
    traces, longest = Traces(demos), max(len(demo.actions) for demo in demos)
    chosen = np.array([not (demo.ended or demo.cut_off) and len(demo.actions) < longest for demo in demos])
    tables = [
        [[name in letter for letter in traces.alphabet], [1] * len(traces.alphabet)]
        for name in [None, *sorted(frozenset().union(*traces.alphabet))]
    ]
    reaching = [Automaton(np.array(table), np.array([False, True])) for table in tables]
    reading = Stops(traces, chosen, np.full(len(demos), -1)).read(reaching)
    totals = log_likelihoods(reading.counts)
    given_up = int(reading.given_up[totals.argmax()]) if totals.argmax() else 0
    return AimlessStops(chosen, reading.won[totals.argmax()], float(totals[0]), float(totals.max()), given_up)
