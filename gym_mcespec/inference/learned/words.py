"""Many traces in one array, and what each shows of the atoms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.logic.automaton import Automaton


class Words(NamedTuple):
    letters: np.ndarray  # [trace, time]
    lengths: np.ndarray

    @classmethod
    def of(cls, words: Sequence[Sequence[int]]) -> "Words":
        lengths = np.array(list(map(len, words)))
        letters = np.zeros((len(words), lengths.max()), np.int32)
        letters[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(words)
        return cls(letters, lengths)


class Course(NamedTuple):
    """Of a monitor, by trace. A time is -1 where it never comes."""

    holds: np.ndarray
    won: np.ndarray  # when it first accepts
    lost: np.ndarray  # when it no longer can
    states: np.ndarray  # at the end


@njit(nogil=True)
def _course(words: Words, table: np.ndarray, accepting: np.ndarray, alive: np.ndarray) -> Course:
    count = len(words.lengths)
    holds, won, lost = np.empty(count, np.bool_), np.full(count, -1, np.int64), np.full(count, -1, np.int64)
    states = np.empty(count, np.int32)
    for i in range(count):
        q = 0
        for time in range(words.lengths[i]):
            q = table[q, words.letters[i, time]]
            won[i] = time if won[i] < 0 and accepting[q] else won[i]
            lost[i] = time if lost[i] < 0 and not alive[q] else lost[i]
        holds[i], states[i] = accepting[q], q
    return Course(holds, won, lost, states)


def course(words: Words, monitor: Automaton) -> Course:
    return _course(words, np.ascontiguousarray(monitor.table, np.int32), monitor.accepting, monitor.can_accept())


@njit(nogil=True)
def _times(words: Words, n_letters: int) -> tuple[np.ndarray, np.ndarray]:
    """By [trace, letter], the first and the last."""
    shape = (len(words.lengths), n_letters)
    first, last = np.full(shape, np.inf), np.full(shape, -np.inf)
    for i in range(len(words.lengths)):
        for time in range(words.lengths[i]):
            letter = words.letters[i, time]
            first[i, letter], last[i, letter] = min(first[i, letter], time), time
    return first, last


def first_and_last(words: Words, holds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By [trace, atom], when it holds; infinite if it never does. `holds` is by [atom, letter]."""
    first, last = _times(words, holds.shape[1])
    return (
        np.stack([first[:, own].min(1, initial=np.inf) for own in holds], 1),
        np.stack([last[:, own].max(1, initial=-np.inf) for own in holds], 1),
    )


def facts(words: Words, holds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By [trace, a, b]: whether a fact is true, and whether it is asked.

    The fact at [a, a] is that a is met. The one at [a, b] is that b comes at some time after a, where both are met.
    """
    first, last = first_and_last(words, holds)
    is_met = last >= 0
    return first[:, :, None] <= last[:, None], (is_met[:, :, None] & is_met[:, None]) | np.eye(len(holds), dtype=bool)


def once(holds: np.ndarray, accepts: bool = True) -> Automaton:
    """The monitor of `F a`, or else of `G !a`, for an atom that holds in these letters."""
    return Automaton(np.array([holds, np.ones_like(holds)], np.int32), np.array([not accepts, accepts]))
