"""Deterministic finite automata as transition tables, with their products and minimisation.

A trace always includes its start state, so no word is ever empty. Whether an automaton accepts the empty word is
therefore left open, and minimisation makes use of that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import TooLargeError

_FEW_LETTERS = 48  # With at most this many letters, it does not pay to look for those that act alike.


def check_size(n_states: int, n_letters: int) -> None:
    """Raise `TooLargeError` if a table of this shape is past the limits on a monitor."""
    if n_states > limits.MONITOR_STATES or n_states * n_letters > limits.MONITOR_CELLS:
        raise TooLargeError(
            f"the spec's monitor is past the limit of {limits.MONITOR_STATES:,} states or "
            f"{limits.MONITOR_CELLS:,} table entries. Use fewer atoms or operators"
        )


def check_atom_count(atoms: Sequence[str]) -> None:
    """Raise `TooLargeError` if a spec cannot have this many atoms."""
    if len(atoms) > limits.SPEC_ATOMS:
        raise TooLargeError(f"the spec has {len(atoms)} atoms, past the limit of {limits.SPEC_ATOMS}")


@dataclass(frozen=True, eq=False)
class Automaton:
    """A complete DFA whose start is state 0. Its length is its number of states.

    Attributes:
        table: The next state for each state and letter, as an int32 array of shape (states, letters).
        accepting: Whether each state accepts, as a boolean array of shape (states,).
    """

    table: np.ndarray
    accepting: np.ndarray

    @classmethod
    def constant(cls, accepts: bool, n_letters: int) -> Automaton:
        """Return the automaton of one state, which accepts either every word or none."""
        return cls(np.zeros((1, n_letters), np.int32), np.array([accepts]))

    @property
    def is_constant(self) -> bool:
        """Whether it has one state, and so accepts every trace or none."""
        return len(self) == 1

    def __len__(self) -> int:
        return len(self.table)

    def __invert__(self) -> Automaton:
        return Automaton(self.table, ~self.accepting)

    def key(self) -> bytes:
        """Return bytes that are equal for minimal automata that accept the same words over one alphabet."""
        return self.table.tobytes() + self.accepting.tobytes()

    def reading(self, letters: np.ndarray) -> Automaton:
        """Return the automaton over a new alphabet, in which letter i acts as `letters[i]` does here."""
        return Automaton(np.ascontiguousarray(self.table[:, letters]), self.accepting)

    def can_accept(self) -> np.ndarray:
        """Mark the states that accept, either now or after more letters."""
        return self.distances() < len(self)

    def distances(self) -> np.ndarray:
        """Return the fewest letters from each state to acceptance, or the number of states if there is no path."""
        distances = np.where(self.accepting, 0, len(self))
        while True:
            through_successor = distances[self.table].min(axis=1) + 1
            shorter = np.minimum(distances, through_successor)
            if np.array_equal(shorter, distances):
                return distances
            distances = shorter

    def product(self, other: Automaton, join_verdicts: Callable[..., np.ndarray]) -> Automaton:
        """Return the minimal automaton that runs both, and joins their verdicts as `np.logical_and` would, say."""
        classes = _letter_classes(self.table, other.table)
        if classes is not None:
            left = self.reading(classes.representatives)
            right = other.reading(classes.representatives)
            small = left.product(right, join_verdicts)
            check_size(len(small), len(classes.class_of))
            return small.reading(classes.class_of)

        # A pair of states is encoded as left_state * len(other) + right_state. Only reachable pairs get a row.
        pairs = [0]
        state_of_pair = {0: 0}
        rows = []
        for pair in pairs:  # The list grows as new pairs are found.
            left_state, right_state = divmod(pair, len(other))
            targets = (self.table[left_state] * len(other) + other.table[right_state]).tolist()
            for target in dict.fromkeys(targets):
                if target not in state_of_pair:
                    state_of_pair[target] = len(pairs)
                    pairs.append(target)
            check_size(len(pairs), len(targets))
            rows.append([state_of_pair[target] for target in targets])

        left_states, right_states = np.divmod(pairs, len(other))
        accepting = join_verdicts(self.accepting[left_states], other.accepting[right_states])
        return Automaton(np.array(rows, np.int32), accepting).minimal()

    def minimal(self) -> Automaton:
        """Return the smallest automaton for the same non-empty words, with its states numbered breadth first."""
        classes = _letter_classes(self.table)
        if classes is not None:
            return self.reading(classes.representatives).minimal().reading(classes.class_of)

        table, accepting = self._merge_equivalent_states()
        # Nobody asks about the empty word, so any state with the start's row can be the start.
        for start in reachable_states(table, table[0].tolist()):
            if np.array_equal(table[start], table[0]):
                break
        else:
            start = 0
            accepting[0] = False

        order = reachable_states(table, [start])
        new_number = np.empty(len(table), np.int32)
        new_number[order] = np.arange(len(order))
        return Automaton(new_number[table[order]], accepting[order])

    def _merge_equivalent_states(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the table and accepting states over blocks of equivalent states, by Moore's algorithm."""
        block_of = self.accepting.astype(np.int32)
        n_blocks = 0
        previous_n_blocks = -1
        while n_blocks != previous_n_blocks:
            signatures = np.column_stack([block_of, block_of[self.table]])
            block_of = _number_rows(signatures)
            previous_n_blocks = n_blocks
            n_blocks = int(block_of.max()) + 1

        representatives = np.empty(n_blocks, np.int32)
        representatives[block_of] = np.arange(len(self))
        return block_of[self.table[representatives]], self.accepting[representatives]


def rows_as_keys(rows: np.ndarray) -> np.ndarray:
    """View each row of a 2-D array as one opaque value, so that whole rows can be compared, sorted and hashed."""
    return np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}")[:, 0]


def _number_rows(rows: np.ndarray) -> np.ndarray:
    """Give equal rows equal numbers, in the order in which they first appear."""
    keys = rows_as_keys(rows).tolist()
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return np.array([numbers[key] for key in keys], np.int32)


class _LetterClasses(NamedTuple):
    """The classes of letters that act alike in every state.

    Attributes:
        representatives: The first letter of each class, in rising order.
        class_of: The class of each letter.
    """

    representatives: np.ndarray
    class_of: np.ndarray


def _letter_classes(*tables: np.ndarray) -> _LetterClasses | None:
    """Group the letters that act alike in all the tables. Return None if that would not save work."""
    n_letters = tables[0].shape[1]
    if n_letters <= _FEW_LETTERS:
        return None
    columns = np.ascontiguousarray(np.concatenate(tables).T, np.int32)
    _, first_letters, class_of = np.unique(rows_as_keys(columns), return_index=True, return_inverse=True)
    if len(first_letters) == n_letters:
        return None
    # The classes are renumbered by their first letters, so that states are found in the same order as without them.
    rank_of_class = np.argsort(np.argsort(first_letters))
    return _LetterClasses(np.sort(first_letters), rank_of_class[class_of])


def reachable_states(table: np.ndarray, starts: list[int]) -> list[int]:
    """Return the states that can be reached from `starts`, including those, in breadth-first order."""
    order = list(dict.fromkeys(starts))
    seen = set(order)
    for state in order:  # The list grows as new states are found.
        for target in dict.fromkeys(table[state].tolist()):
            if target not in seen:
                seen.add(target)
                order.append(target)
    return order


def letter_of(atoms: Sequence[str], true_atoms: Iterable[str]) -> int:
    """Return the letter whose bit i says whether `atoms[i]` is among the true atoms."""
    if not isinstance(true_atoms, set | frozenset):
        true_atoms = set(true_atoms)
    return sum(1 << bit for bit, name in enumerate(atoms) if name in true_atoms)


def widen(automaton: Automaton, atoms: Sequence[str], wider_atoms: Sequence[str]) -> Automaton:
    """Make an automaton over the letters of `atoms` read the letters of `wider_atoms`, which include them."""
    check_atom_count(wider_atoms)
    n_letters = 2 ** len(wider_atoms)
    check_size(len(automaton), n_letters)
    wide_letters = np.arange(n_letters)
    narrow_letters = np.zeros_like(wide_letters)
    for bit, name in enumerate(atoms):
        holds = (wide_letters >> wider_atoms.index(name)) & 1
        narrow_letters |= holds << bit
    return automaton.reading(narrow_letters)
