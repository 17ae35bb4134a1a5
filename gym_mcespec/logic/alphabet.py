"""Monitors over the letters that a world really has.

A spec's own monitor has a column for every combination of its atoms. A world shows only a few combinations of all its
atoms, and engines number those. The functions here make a monitor that reads such numbers.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec, automaton_of

Alphabet = Sequence[frozenset[str]]  # Each letter is a set of true atoms.


class IndexedAlphabet(list[frozenset[str]]):
    """An alphabet that many specs will read, so that it pays to cache each atom's column. It must not be changed."""

    def __init__(self, letters: Iterable[frozenset[str]]) -> None:
        super().__init__(letters)
        self._columns: dict[str, np.ndarray] = {}

    def column(self, atom: str) -> np.ndarray:
        """Mark the letters in which an atom holds, in an array of shape (letters,)."""
        if atom not in self._columns:
            self._columns[atom] = np.array([atom in letter for letter in self], bool)
        return self._columns[atom]


def monitor_of(spec: Spec, alphabet: Alphabet, names: Mapping[str, str] | None = None) -> Automaton:
    """Return the spec's monitor with one column for each letter of the alphabet. It need not be minimal over them.

    With `names`, some of the spec's atoms stand for other atoms of the alphabet.
    """
    if not isinstance(alphabet, IndexedAlphabet):
        alphabet = IndexedAlphabet(alphabet)
    names = names or {}
    spec_letters = np.zeros(len(alphabet), np.int64)
    for bit, atom in enumerate(spec.atoms):
        holds = alphabet.column(names.get(atom, atom))
        spec_letters[holds] += 1 << bit
    return automaton_of(spec).reading(spec_letters)


class MonitorBatch(NamedTuple):
    """Many monitors over one alphabet, in flat arrays that a compiled kernel can read.

    Attributes:
        tables: The transition tables one below the other, of shape (states, letters). Each numbers its states from 0.
        accepting: Whether each state accepts, of shape (states,).
        offsets: Monitor i has the rows from `offsets[i]` up to `offsets[i + 1]`. The shape is (monitors + 1,).
    """

    tables: np.ndarray
    accepting: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, monitors: Sequence[Automaton]) -> "MonitorBatch":
        """Pack the monitors."""
        tables = np.concatenate([monitor.table for monitor in monitors], dtype=np.int32)
        accepting = np.concatenate([monitor.accepting for monitor in monitors])
        offsets = np.cumsum([0, *map(len, monitors)])
        return cls(tables, accepting, offsets)
