"""Deterministic automata as tables: minimisation and products."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import TooLargeError

_FEW_LETTERS = 48


def check_size(states: int, letters: int) -> None:
    if states > limits.MONITOR_STATES or states * letters > limits.MONITOR_CELLS:
        raise TooLargeError(
            f"the spec's monitor is past the limit of {limits.MONITOR_STATES:,} states or "
            f"{limits.MONITOR_CELLS:,} table entries. Use fewer atoms or operators"
        )


def check_atom_count(atoms: Sequence[str]) -> None:
    if len(atoms) > limits.SPEC_ATOMS:
        raise TooLargeError(f"the spec has {len(atoms)} atoms, past the limit of {limits.SPEC_ATOMS}")


@dataclass(frozen=True, eq=False)
class Automaton:
    """`table[state, letter]` is the next state. State 0 is the start; words are never empty."""

    table: np.ndarray
    accepting: np.ndarray

    def __len__(self) -> int:
        return len(self.table)

    def __invert__(self) -> Automaton:
        return Automaton(self.table, ~self.accepting)

    def key(self) -> bytes:
        """Equal for minimal automata that accept the same words."""
        return self.table.tobytes() + self.accepting.tobytes()

    def reading(self, letters: np.ndarray) -> Automaton:
        """The automaton whose letter i acts as `letters[i]` does here."""
        return Automaton(np.ascontiguousarray(self.table[:, letters]), self.accepting)

    def can_accept(self) -> np.ndarray:
        """For each state, whether it accepts now or after more letters."""
        return self.distances() < len(self)

    def distances(self) -> np.ndarray:
        """The fewest letters from each state to acceptance; the number of states if there is no way."""
        distance = np.where(self.accepting, 0, len(self))
        while not np.array_equal(closer := np.minimum(distance, distance[self.table].min(1) + 1), distance):
            distance = closer
        return distance

    def product(self, other: Automaton, verdict: Callable[..., np.ndarray]) -> Automaton:
        """The minimal automaton that runs both and joins their verdicts."""
        if kinds := _letter_kinds(self.table, other.table):
            small = self.reading(kinds[0]).product(other.reading(kinds[0]), verdict)
            check_size(len(small), len(kinds[1]))
            return small.reading(kinds[1])
        count = len(other)
        pairs, index, rows = [0], {0: 0}, []
        for pair in pairs:
            row = (self.table[pair // count] * count + other.table[pair % count]).tolist()
            for target in dict.fromkeys(row):
                if target not in index:
                    index[target] = len(pairs)
                    pairs.append(target)
            check_size(len(pairs), len(row))
            rows.append([index[target] for target in row])
        mine, theirs = np.divmod(pairs, count)
        return Automaton(np.array(rows, np.int32), verdict(self.accepting[mine], other.accepting[theirs])).minimal()

    def minimal(self) -> Automaton:
        """The smallest automaton for the same non-empty words, numbered breadth first."""
        if kinds := _letter_kinds(self.table):
            return self.reading(kinds[0]).minimal().reading(kinds[1])
        block = self.accepting.astype(np.int32)
        count = 0
        while True:
            block = _numbered_rows(np.column_stack([block, block[self.table]]))
            if block.max() + 1 == count:
                break
            count = int(block.max()) + 1
        members = np.empty(count, np.int32)
        members[block] = np.arange(len(block))
        table, accepting = block[self.table[members]], self.accepting[members]
        # Nobody asks about the empty word, so any state with the start's row can be the start.
        order = _reachable(table, table[0].tolist())
        start = next((state for state in order if np.array_equal(table[state], table[0])), None)
        if start is None:
            start, accepting[0] = 0, False
        order = _reachable(table, [start])
        rank = np.empty(count, np.int32)
        rank[order] = np.arange(len(order))
        return Automaton(rank[table[order]], accepting[order])


def _numbered_rows(rows: np.ndarray) -> np.ndarray:
    """Give equal rows equal numbers, in the order in which they first appear."""
    packed = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}")[:, 0].tolist()
    numbers = {row: number for number, row in enumerate(dict.fromkeys(packed))}
    return np.array([numbers[row] for row in packed], np.int32)


def _letter_kinds(*tables: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Where many letters act alike: the first letter of each kind, in order, and each letter's kind."""
    if tables[0].shape[1] <= _FEW_LETTERS:
        return None
    columns = np.ascontiguousarray(np.concatenate(tables).T, np.int32)
    _, firsts, kind = np.unique(columns.view(f"V{columns[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
    return None if len(firsts) == len(kind) else (np.sort(firsts), np.argsort(np.argsort(firsts))[kind])


def _reachable(table: np.ndarray, starts: list[int]) -> list[int]:
    order = list(dict.fromkeys(starts))
    seen = set(order)
    for state in order:
        for target in dict.fromkeys(table[state].tolist()):
            if target not in seen:
                seen.add(target)
                order.append(target)
    return order


def letter_of(atoms: Sequence[str], true_atoms: Iterable[str]) -> int:
    """The letter whose bit i says whether `atoms[i]` is true."""
    held = true_atoms if isinstance(true_atoms, set | frozenset) else set(true_atoms)
    return sum(1 << i for i, name in enumerate(atoms) if name in held)


def widen(automaton: Automaton, atoms: Sequence[str], wider: Sequence[str]) -> Automaton:
    """An automaton over the letters of `atoms`, made to read the letters of `wider`."""
    check_atom_count(wider)
    check_size(len(automaton), 1 << len(wider))
    letters = np.arange(1 << len(wider))
    narrow = np.zeros_like(letters)
    for i, name in enumerate(atoms):
        narrow |= (letters >> wider.index(name) & 1) << i
    return automaton.reading(narrow)
