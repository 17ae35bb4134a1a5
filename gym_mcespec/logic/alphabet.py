"""Monitors over the letters that a world really has."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec, automaton_of

Alphabet = Sequence[frozenset[str]]  # each letter is a set of true atoms


class IndexedAlphabet(list[frozenset[str]]):
    """An alphabet that many specs will read, so that it pays to keep each atom's column. It must not change."""

    def __init__(self, letters: Iterable[frozenset[str]]) -> None:
        super().__init__(letters)
        self._columns: dict[str, np.ndarray] = {}

    def column(self, atom: str) -> np.ndarray:
        if atom not in self._columns:
            self._columns[atom] = np.array([atom in letter for letter in self], bool)
        return self._columns[atom]


def monitor_of(spec: Spec, alphabet: Alphabet, names: Mapping[str, str] | None = None) -> Automaton:
    """With `names`, some of the spec's atoms stand for others."""
    indexed = alphabet if isinstance(alphabet, IndexedAlphabet) else IndexedAlphabet(alphabet)
    letters = np.zeros(len(alphabet), np.int64)
    for i, atom in enumerate(spec.atoms):
        letters[indexed.column(names.get(atom, atom) if names else atom)] += 1 << i
    return automaton_of(spec).reading(letters)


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
