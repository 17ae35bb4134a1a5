"""What the formats read and write, and what their writers share."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.logic.automaton import Automaton, widen
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.guards import guard
from gym_mcespec.logic.translate import translate

_MOST_CHARS = 1_000_000  # a few seconds of parsing


class Monitor(NamedTuple):
    """A minimal automaton over the letters of some sorted atoms, with its formula if it has one."""

    atoms: tuple[str, ...]
    automaton: Automaton
    formula: Formula | None = None

    @classmethod
    def of(cls, formula: Formula) -> "Monitor":
        return cls(formula.atoms(), translate(formula), formula)

    def agrees_with(self, other: "Monitor") -> bool:
        atoms = sorted({*self.atoms, *other.atoms})
        mine, theirs = (widen(own.automaton, own.atoms, atoms).minimal() for own in (self, other))
        return mine.key() == theirs.key()


def guards_of(row: np.ndarray, names: Sequence[str]) -> Iterator[tuple[Formula, int]]:
    """One guard for each of a state's successors, as a disjunction of conjunctions. They exclude each other."""
    for target in np.unique(row).tolist():
        yield guard(row == target, row == target, names), target


def compact(condition: Formula, true: str) -> str:
    """A guard from `guards_of` without spaces or brackets, for formats in which & binds tighter than |."""
    if condition.op in ("&", "|"):
        return condition.op.join(compact(arg, true) for arg in condition.args)
    return true if condition.op == "true" else str(condition)


def quoted(text: str) -> str:
    """A string as HOA and Graphviz write it."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def check_length(characters: int) -> None:
    if characters > _MOST_CHARS:
        raise TooLargeError(f"the text is past this format's limit of {_MOST_CHARS:,} characters")


def text_of(lines: Iterable[str]) -> str:
    """Stops at the limit, since a small monitor can have guards without end."""
    kept, characters = [], 0
    for line in lines:
        check_length(characters := characters + len(line) + 1)
        kept.append(f"{line}\n")
    return "".join(kept)
