"""Automata as files hold them, which may be incomplete or nondeterministic, and their tables."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.logic.automaton import Automaton, check_atom_count, check_size
from gym_mcespec.logic.formula import atom
from gym_mcespec.logic.guards import truth_table

# In operations on one letter. Each is a second or two of work, and the first also bounds the memory that sets take.
_GUARD_WORK = 2_000_000_000
_SUBSET_WORK = 200_000_000
_EDGE_COST = 500  # as much as this many letters, whatever the alphabet


class Edge(NamedTuple):
    letters: int  # a set of letters
    target: int
    accepts: bool  # whether a trace that ends with this edge is accepted


class Letters:
    """Sets of letters as whole numbers, in which bit i stands for letter i."""

    def __init__(self, atoms: Iterable[str]) -> None:
        self.atoms = tuple(sorted(set(atoms)))
        check_atom_count(self.atoms)
        self.count = 1 << len(self.atoms)
        self.all = (1 << self.count) - 1
        self.having = {name: _pack(truth_table(atom(name), self.atoms)) for name in self.atoms}
        self._work = 0

    def spend(self, operations: int = 1) -> None:
        self._work += operations * self.count
        if self._work > _GUARD_WORK:
            raise TooLargeError(f"the guards are past the limit on their size for {len(self.atoms)} atoms")

    def unpack(self, sets: Sequence[int]) -> np.ndarray:
        """A row for each set, and a column for each letter."""
        size = (self.count + 7) // 8
        packed = np.frombuffer(b"".join(own.to_bytes(size, "little") for own in sets), np.uint8)
        return np.unpackbits(packed.reshape(len(sets), size), axis=1, count=self.count, bitorder="little")


def _pack(truth: np.ndarray) -> int:
    return int.from_bytes(np.packbits(truth, bitorder="little").tobytes(), "little")


def determinise(starts: Iterable[int], edges: Mapping[int, Sequence[Edge]], letters: Letters) -> Automaton:
    """The minimal automaton of the traces on which some run ends with an edge that accepts."""
    subsets = [(frozenset(starts), False)]
    index, rows, work = {subsets[0]: 0}, [], 0
    for members, _ in subsets:
        leaving = [edge for state in members for edge in edges.get(state, ())]
        work += len(leaving) * (letters.count + _EDGE_COST)
        if work > _SUBSET_WORK:
            raise TooLargeError("making the automaton deterministic is past the limit on work. Use a smaller one")
        successors, kind = _successors(leaving, letters)
        for successor in successors:
            if successor not in index:
                index[successor] = len(subsets)
                subsets.append(successor)
        check_size(len(subsets) - 1, letters.count)  # the start may be a copy of another state
        rows.append(np.array([index[successor] for successor in successors], np.int32)[kind])
    automaton = Automaton(np.array(rows), np.array([accepts for _, accepts in subsets])).minimal()
    check_size(len(automaton), letters.count)
    return automaton


def _successors(leaving: Sequence[Edge], letters: Letters) -> tuple[list[tuple[frozenset[int], bool]], np.ndarray]:
    """The distinct outcomes of a letter, and which of them each letter has."""
    by_target: dict[int, int] = defaultdict(int)
    accepted = 0
    for edge in leaving:
        by_target[edge.target] |= edge.letters
        accepted |= edge.letters if edge.accepts else 0
    taken = letters.unpack([*by_target.values(), accepted]).T
    packed = np.ascontiguousarray(np.packbits(taken, axis=1))
    _, examples, kind = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True)
    check_size(len(examples), 1)
    targets = np.array(list(by_target), np.int64)
    return [(frozenset(targets[row[:-1] > 0].tolist()), bool(row[-1])) for row in taken[examples]], kind
