"""The monitor that all formats read and write, and the pieces of text that their writers share."""

from collections.abc import Iterable, Iterator, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.logic.automaton import Automaton, widen
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.guards import guard
from gym_mcespec.logic.readings import Parts
from gym_mcespec.logic.translate import translate

_MAX_CHARS = 1_000_000  # Parsing this much takes a few seconds.


class Monitor(NamedTuple):
    """A minimal automaton, together with what its letters mean.

    Attributes:
        atoms: The atoms, sorted. Bit i of a letter says whether `atoms[i]` is true.
        automaton: The automaton.
        formula: The formula that it comes from, if that is known.
        names: The columns of the observation that the names in its threshold atoms stand for.
    """

    atoms: tuple[str, ...]
    automaton: Automaton
    formula: Formula | None = None
    names: Parts = MappingProxyType({})

    @classmethod
    def of(cls, formula: Formula) -> "Monitor":
        """Translate a formula."""
        return cls(formula.atoms(), translate(formula), formula)

    def align_with(self, other: "Monitor") -> tuple[tuple[str, ...], Automaton, Automaton]:
        """Return the atoms of both monitors, and each one's automaton over the letters of all those atoms."""
        atoms = tuple(sorted({*self.atoms, *other.atoms}))
        return atoms, widen(self.automaton, self.atoms, atoms), widen(other.automaton, other.atoms, atoms)

    def agrees_with(self, other: "Monitor") -> bool:
        """Return whether two monitors accept the same traces."""
        _, left, right = self.align_with(other)
        return left.minimal().key() == right.minimal().key()


def guards_of(row: np.ndarray, names: Sequence[str]) -> Iterator[tuple[Formula, int]]:
    """Yield each successor in one state's row, after its guard. The guards are exclusive, and in disjunctive form."""
    for target in np.unique(row).tolist():
        leads_there = row == target
        yield guard(leads_there, leads_there, names), target


def compact(condition: Formula, true_text: str) -> str:
    """Print a guard from `guards_of` without spaces or brackets, for formats in which & binds tighter than |."""
    if condition.op in ("&", "|"):
        return condition.op.join(compact(arg, true_text) for arg in condition.args)
    if condition.op == "true":
        return true_text
    return str(condition)


def quoted(text: str) -> str:
    """Quote a string as HOA and Graphviz do."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'


def check_length(n_chars: int) -> None:
    """Raise `TooLargeError` if a text of this length is too long to read or write."""
    if n_chars > _MAX_CHARS:
        raise TooLargeError(f"the text is past this format's limit of {_MAX_CHARS:,} characters")


def join_lines(lines: Iterable[str]) -> str:
    """Join lines into a file's text. The limit is checked at each, since even a small monitor can have huge guards."""
    kept = []
    n_chars = 0
    for line in lines:
        n_chars += len(line) + 1
        check_length(n_chars)
        kept.append(f"{line}\n")
    return "".join(kept)
