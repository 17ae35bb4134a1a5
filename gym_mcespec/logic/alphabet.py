"""Monitors over the letters that a world really has."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.logic.automaton import Automaton, letter_of
from gym_mcespec.logic.spec import Spec, automaton_of

Alphabet = Sequence[frozenset[str]]  # each letter is a set of true atoms


def monitor_of(spec: Spec, alphabet: Alphabet) -> Automaton:
    return automaton_of(spec).reading(np.array([letter_of(spec.atoms, atoms) for atoms in alphabet]))


class Batch(NamedTuple):
    """Many monitors in flat arrays. Monitor c has the rows from `firsts[c]` to `firsts[c + 1]`."""

    tables: np.ndarray
    accepting: np.ndarray
    firsts: np.ndarray

    @classmethod
    def of(cls, monitors: Sequence[Automaton]) -> "Batch":
        return cls(
            np.concatenate([monitor.table for monitor in monitors], dtype=np.int32),
            np.concatenate([monitor.accepting for monitor in monitors]),
            np.cumsum([0, *map(len, monitors)]),
        )
