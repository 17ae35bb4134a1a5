"""Automata as files hold them, which may be incomplete or nondeterministic, and their subset construction."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.logic.automaton import Automaton, check_atom_count, check_size, rows_as_keys
from gym_mcespec.logic.formula import atom
from gym_mcespec.logic.guards import truth_table

# Work is counted in operations on one letter. Each limit takes a second or two, and the first also bounds memory.
_MAX_GUARD_WORK = 2_000_000_000
_MAX_SUBSET_WORK = 200_000_000
_WORK_PER_EDGE = 500  # An edge costs this much besides its letters.

LetterSet = int  # Bit i says whether letter i is in the set.


class Edge(NamedTuple):
    """A transition of a nondeterministic automaton.

    Attributes:
        letters: The letters on which it can be taken.
        target: The state that it leads to.
        accepts: Whether a trace is accepted if it ends with this edge.
    """

    letters: LetterSet
    target: int
    accepts: bool


class LetterSets:
    """The sets of letters over some atoms, with a budget for the work of combining them.

    Attributes:
        atoms: The atoms, sorted.
        n_letters: The number of letters.
        all: The set of all letters.
        having: For each atom, the set of the letters in which it is true.
    """

    def __init__(self, atoms: Iterable[str]) -> None:
        self.atoms = tuple(sorted(set(atoms)))
        check_atom_count(self.atoms)
        self.n_letters = 1 << len(self.atoms)
        self.all: LetterSet = (1 << self.n_letters) - 1
        self.having = {name: _pack(truth_table(atom(name), self.atoms)) for name in self.atoms}
        self._work = 0

    def complement(self, letters: LetterSet) -> LetterSet:
        """Return the letters that are not in a set."""
        return self.all ^ letters

    def spend(self, n_operations: int = 1) -> None:
        """Count some operations on whole sets, and raise `TooLargeError` if there have been too many."""
        self._work += n_operations * self.n_letters
        if self._work > _MAX_GUARD_WORK:
            raise TooLargeError(f"the guards are past the limit on their size for {len(self.atoms)} atoms")

    def unpack(self, sets: Sequence[LetterSet]) -> np.ndarray:
        """Return the sets as an array of zeros and ones, of shape (sets, letters)."""
        n_bytes = (self.n_letters + 7) // 8
        data = b"".join(letters.to_bytes(n_bytes, "little") for letters in sets)
        packed = np.frombuffer(data, np.uint8).reshape(len(sets), n_bytes)
        return np.unpackbits(packed, axis=1, count=self.n_letters, bitorder="little")


def _pack(table: np.ndarray) -> LetterSet:
    return int.from_bytes(np.packbits(table, bitorder="little").tobytes(), "little")


class _Subset(NamedTuple):
    """A state of the deterministic automaton: where the runs may be, and whether one of them has just accepted."""

    states: frozenset[int]
    accepts: bool


def determinise(starts: Iterable[int], edges: Mapping[int, Sequence[Edge]], letter_sets: LetterSets) -> Automaton:
    """Return the minimal automaton of the traces on which some run ends with an edge that accepts."""
    n_letters = letter_sets.n_letters
    subsets = [_Subset(frozenset(starts), accepts=False)]
    state_ids = {subsets[0]: 0}
    rows = []
    work = 0
    for subset in subsets:  # The list grows as new subsets are found.
        leaving = [edge for state in subset.states for edge in edges.get(state, ())]
        work += len(leaving) * (n_letters + _WORK_PER_EDGE)
        if work > _MAX_SUBSET_WORK:
            raise TooLargeError("making the automaton deterministic is past the limit on work. Use a smaller one")

        successors, successor_of_letter = _successors(leaving, letter_sets)
        for successor in successors:
            if successor not in state_ids:
                state_ids[successor] = len(subsets)
                subsets.append(successor)
        check_size(len(subsets) - 1, n_letters)  # The start may be a copy of another state.
        targets = np.array([state_ids[successor] for successor in successors], np.int32)
        rows.append(targets[successor_of_letter])

    accepting = np.array([subset.accepts for subset in subsets])
    automaton = Automaton(np.array(rows), accepting).minimal()
    check_size(len(automaton), n_letters)
    return automaton


def _successors(leaving: Sequence[Edge], letter_sets: LetterSets) -> tuple[list[_Subset], np.ndarray]:
    """Return the distinct subsets that some edges lead to, and the index of the one that each letter leads to."""
    letters_to: dict[int, LetterSet] = defaultdict(int)
    accepting_letters = 0
    for edge in leaving:
        letters_to[edge.target] |= edge.letters
        if edge.accepts:
            accepting_letters |= edge.letters

    # Each letter gets a row, which marks its targets and then says whether it accepts.
    outcomes = letter_sets.unpack([*letters_to.values(), accepting_letters]).T
    keys = rows_as_keys(np.packbits(outcomes, axis=1))
    _, example_letters, successor_of_letter = np.unique(keys, return_index=True, return_inverse=True)
    check_size(len(example_letters), 1)

    targets = np.array(list(letters_to), np.int64)
    successors = []
    for outcome in outcomes[example_letters]:
        reached = targets[outcome[:-1] > 0]
        successors.append(_Subset(frozenset(reached.tolist()), accepts=bool(outcome[-1])))
    return successors, successor_of_letter
