"""Formulas that ask for one step several times, such as three coins and then the exit."""

from typing import NamedTuple

from gym_mcespec.logic.formula import Formula, atom, eventually, negation


class Count(NamedTuple):
    """A step that is repeated.

    Attributes:
        atom: The atom that must hold.
        times: How often it must hold.
        by_visit: Whether the atom must turn false in between. Otherwise each position at which it holds counts.
        then: An atom that must hold afterwards, if any.
    """

    atom: str
    times: int
    by_visit: bool
    then: str | None = None

    def formula(self) -> Formula:
        """Write the count out with nested `F`, from the last repetition outwards."""
        repeated = atom(self.atom)
        sequel = [] if self.then is None else [eventually(atom(self.then))]
        formula = eventually(repeated, *sequel)
        for _ in range(self.times - 1):
            later = eventually(negation(repeated), formula) if self.by_visit else Formula("X", (formula,))
            formula = eventually(repeated, later)
        return formula


def read_count(formula: Formula) -> Count | None:
    """Return the count of two or more that the formula writes out, if there is one."""
    names = [node.name for node in formula.walk() if node.op == "atom"]
    if formula.op != "F" or not 1 <= len(set(names)) <= 2:
        return None
    repeated = max(names, key=names.count)
    then = next((name for name in names if name != repeated), None)
    n_mentions = names.count(repeated)

    by_position = Count(repeated, n_mentions, by_visit=False, then=then)
    by_visit = Count(repeated, (n_mentions + 1) // 2, by_visit=True, then=then)  # Every other mention is negated.
    for count in (by_position, by_visit):
        if count.times > 1 and count.formula() == formula:
            return count
    return None
