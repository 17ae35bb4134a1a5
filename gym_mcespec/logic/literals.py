"""Literals, which are atoms or their negations, and have the names `a` and `!a`.

Search treats `!a` as one more atom. So it finds the same task whichever way round a label is written.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from gym_mcespec.logic.formula import Formula, atom

Letter = frozenset[str]  # The atoms that are true in one state.


def is_negative(literal: str) -> bool:
    """Return whether a literal is the negation of an atom."""
    return literal.startswith("!")


def atom_of(literal: str) -> str:
    """Return the name of a literal's atom."""
    return literal.removeprefix("!")


def holds_in(literal: str, letter: Letter) -> bool:
    """Return whether a literal is true, given the true atoms."""
    if is_negative(literal):
        return atom_of(literal) not in letter
    return literal in letter


def with_negations(letters: Iterable[Letter], literals: Collection[str]) -> list[Letter]:
    """Add to each letter those of the negative literals that hold in it."""
    negations = [literal for literal in literals if is_negative(literal)]
    extended = []
    for letter in letters:
        extended.append(letter.union(literal for literal in negations if holds_in(literal, letter)))
    return extended


def searchable_literals(traces: Sequence[Sequence[tuple[Letter, int]]]) -> list[str]:
    """Choose the literals that can be an event: those that are false at half the starts, or for half of the time.

    Each trace is run-length encoded: it lists its letters, each with the number of states in a row that have it.
    """
    n_starts_with: Counter[str] = Counter()
    durations: Counter[Letter] = Counter()
    for runs in traces:
        first_letter, _ = runs[0]
        n_starts_with.update(first_letter)
        for letter, length in runs:
            durations[letter] += length

    literals = []
    for name in sorted(frozenset().union(*durations)):
        share_of_starts = n_starts_with[name] / len(traces)
        share_of_time = sum(length for letter, length in durations.items() if name in letter) / durations.total()
        if share_of_time == 1:
            continue
        if min(share_of_starts, share_of_time) <= 0.5:
            literals.append(name)
        if max(share_of_starts, share_of_time) >= 0.5:
            literals.append(f"!{name}")
    return literals


def expand_negations(formula: Formula) -> Formula:
    """Replace each atom with a name such as `!a` by the negation of `a`, and cancel it if it is negated again."""
    if formula.op == "!" and is_negative(formula.args[0].name):
        return atom(atom_of(formula.args[0].name))
    if is_negative(formula.name):
        return Formula("!", (atom(atom_of(formula.name)),))
    return formula._replace(args=tuple(expand_negations(arg) for arg in formula.args))
