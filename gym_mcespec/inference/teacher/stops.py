"""What the episodes' stopping points say against a spec.

Teachers stop when their task is decided, so a spec that is not decided where the episodes stop is suspect.
But an env or a script may also cut off aimless play at some event. So `true` is credited with stopping
on whichever atom suits the logs best, and stopping can count against a spec but never for one.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.alphabet import Alphabet, Batch
from gym_mcespec.logic.automaton import Automaton

# Each of these moments has its own fitted chance that the episode stops.
_MOMENTS = 4
_OTHER, _JUST_WON, _AFTER_WINNING, _JUST_LOST = range(_MOMENTS)
_MOST_LINGERING = 0.25  # of the successes, for a teacher to count as one that stops at once


class _Reading(NamedTuple):
    counts: np.ndarray  # [monitor, moment, whether the episode stopped there]
    verdicts: np.ndarray  # [monitor, episode]
    stops_at_once: np.ndarray  # by monitor: it rejects every start, and episodes seldom go on once it accepts
    times: np.ndarray  # [monitor, episode]: the step at which it was first won, or else the episode's length


@njit(nogil=True)
def _read(batch: Batch, letters: np.ndarray, firsts: np.ndarray, chosen: np.ndarray) -> _Reading:
    count, longest = len(batch.firsts) - 1, (firsts[1:] - firsts[:-1]).max() - 1
    all_counts, verdicts = np.zeros((count, _MOMENTS, 2)), np.empty((count, len(chosen)), np.bool_)
    stops_at_once, times = np.empty(count, np.bool_), np.empty((count, len(chosen)), np.int64)
    for c in range(count):
        table, accepting = batch.tables[batch.firsts[c] : batch.firsts[c + 1]], batch.accepting[batch.firsts[c] :]
        stops_at_once[c], successes, undone, undone_at_limit = True, 0, 0, 0
        lost, counts = np.empty(len(table), np.bool_), all_counts[c]
        for q in range(len(table)):  # a minimal monitor has at most one state that cannot accept, and stays there
            lost[q] = not accepting[q]
            for target in table[q]:
                lost[q] &= target == q
        for episode in range(len(chosen)):
            q, last = table[0, letters[firsts[episode]]], firsts[episode + 1] - 1
            hasty, won = not accepting[q], False
            stops_at_once[c] &= hasty
            times[c, episode] = last - firsts[episode]
            for at in range(firsts[episode] + 1, last + 1):
                before, q = q, table[q, letters[at]]
                moment = _AFTER_WINNING if won else _JUST_LOST if lost[q] and not lost[before] else _OTHER
                if hasty and accepting[q] and not won:
                    moment, won, successes = _JUST_WON, True, successes + 1
                    times[c, episode] = at - firsts[episode]
                if at < last or chosen[episode]:
                    counts[moment, 1 if at == last else 0] += 1
            verdicts[c, episode] = accepting[q]
            undone += won and not accepting[q]
            undone_at_limit += won and not accepting[q] and last - firsts[episode] == longest
        few = _MOST_LINGERING * successes
        # A teacher may linger, but the odd episode that runs on to the time limit says nothing of its task.
        stops_at_once[c] &= counts[_JUST_WON, 0] < few or (0 < undone == undone_at_limit < few)
    return _Reading(all_counts, verdicts, stops_at_once, times)


def log_likelihoods(counts: np.ndarray) -> np.ndarray:
    """Of the stops, by monitor."""
    return (counts * np.log(np.maximum(counts, 1) / np.maximum(counts.sum(2, keepdims=True), 1))).sum((1, 2))


class Stops:
    def __init__(self, demos: Sequence[Demo], alphabet: Alphabet, longest: int) -> None:
        words, self._alphabet = Traces(demos, alphabet).words, alphabet
        self._letters, self._firsts = np.concatenate(words), np.cumsum([0, *map(len, words)])
        # Nobody chooses to stop where the world ends the episode, and the longest may have met a time limit.
        self._chosen = np.array([not demo.ended and len(demo.actions) < longest for demo in demos])

    @cached_property
    def best(self) -> float:
        """The log likelihood of the stops without a task."""
        alphabet = self._alphabet
        reaching = [
            Automaton(np.array([[name in letter for letter in alphabet], [1] * len(alphabet)]), np.array([False, True]))
            for name in [None, *frozenset().union(*alphabet)]
        ]
        return float(log_likelihoods(self.count(reaching)[0]).max())

    def count(self, monitors: Sequence[Automaton]) -> tuple[np.ndarray, np.ndarray]:
        """For minimal monitors: the counts for `log_likelihoods`, and the verdicts by [monitor, episode]."""
        return _read(Batch.of(monitors), self._letters, self._firsts, self._chosen)[:2]

    def read(self, monitors: Sequence[Automaton]) -> tuple[np.ndarray, np.ndarray]:
        """For minimal monitors: what the stops cost each, in nats, and the verdicts by [monitor, episode]."""
        counts, verdicts = self.count(monitors)
        return np.maximum(0.0, self.best - log_likelihoods(counts)), verdicts

    def success_times(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """By [monitor, episode]; the episode's length where it has none."""
        return _read(Batch.of(monitors), self._letters, self._firsts, self._chosen).times

    def as_judged(self, monitors: Sequence[Automaton]) -> Batch:
        """The monitors, with success made final for those at whose success the teacher stops.

        The few episodes that go on are then unrelated, and must not decide between `F a & G !b` and `!b U a`.
        """
        batch = Batch.of(monitors)
        sizes = np.diff(batch.firsts)
        final = batch.accepting & np.repeat(
            _read(batch, self._letters, self._firsts, self._chosen).stops_at_once, sizes
        )
        batch.tables[final] = (np.arange(len(final)) - np.repeat(batch.firsts[:-1], sizes))[final, None]
        return batch
