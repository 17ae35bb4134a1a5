"""Literals: an atom or its negation, by the names `a` and `!a`.

Search treats `!a` as one more atom. So it finds the same task whichever way round a label is written.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from gym_mcespec.logic.formula import Formula, atom

Letter = frozenset[str]


def atom_of(literal: str) -> str:
    return literal.removeprefix("!")


def holds_in(literal: str, letter: Letter) -> bool:
    return (atom_of(literal) in letter) != literal.startswith("!")


def with_negations(letters: Iterable[Letter], literals: Collection[str]) -> list[Letter]:
    """Add to each letter the negative literals that hold in it."""
    negative = [literal for literal in literals if literal.startswith("!")]
    return [letter.union(literal for literal in negative if holds_in(literal, letter)) for letter in letters]


def searchable_literals(traces: Sequence[Sequence[tuple[Letter, int]]]) -> list[str]:
    """Choose the literals that can be an event: those that are false at most starts, or for most of the time.

    Each trace lists its letters with the number of states in a row that have them.
    """
    starts = Counter(name for runs in traces for name in runs[0][0])
    durations: Counter[Letter] = Counter()
    for runs in traces:
        for letter, length in runs:
            durations[letter] += length
    literals = []
    for name in sorted(frozenset().union(*durations)):
        at_start = starts[name] / len(traces)
        overall = sum(length for letter, length in durations.items() if name in letter) / durations.total()
        if overall < 1 and min(at_start, overall) <= 0.5:
            literals.append(name)
        if overall < 1 and max(at_start, overall) >= 0.5:
            literals.append(f"!{name}")
    return literals


def resolved(formula: Formula) -> Formula:
    """Write out the negations in the atoms' names, and cancel those that are negated again."""
    if formula.op == "!" and formula.args[0].name.startswith("!"):
        return atom(atom_of(formula.args[0].name))
    if formula.name.startswith("!"):
        return Formula("!", (atom(atom_of(formula.name)),))
    return formula._replace(args=tuple(map(resolved, formula.args)))
