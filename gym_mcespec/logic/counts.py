"""Formulas that ask for one step several times, such as three coins and then the exit."""

from typing import NamedTuple

from gym_mcespec.logic.formula import Formula, atom, join


class Count(NamedTuple):
    """A step that is repeated.

    Attributes:
        atom: The atom that must hold.
        times: How often.
        by_visit: Whether the atom must turn false in between. Otherwise each position at which it holds counts.
        then: An atom that must hold afterwards, if any.
    """

    atom: str
    times: int
    by_visit: bool
    then: str | None = None

    def formula(self) -> Formula:
        """Write the count out with nested `F`."""
        repeated = atom(self.atom)
        result = _eventually(repeated) if self.then is None else _eventually(repeated, _eventually(atom(self.then)))
        for _ in range(self.times - 1):
            later = _eventually(Formula("!", (repeated,)), result) if self.by_visit else Formula("X", (result,))
            result = _eventually(repeated, later)
        return result


def _eventually(*parts: Formula) -> Formula:
    return Formula("F", (join("&", list(parts)),))


def read_count(formula: Formula) -> Count | None:
    """Return the count of two or more that the formula writes out, if there is one."""
    names = [node.name for node in formula.walk() if node.op == "atom"]
    if formula.op != "F" or not 1 <= len(set(names)) <= 2:
        return None
    repeated = max(names, key=names.count)
    then = next((name for name in names if name != repeated), None)
    mentions = names.count(repeated)
    for count in (Count(repeated, mentions, False, then), Count(repeated, (mentions + 1) // 2, True, then)):
        if count.times > 1 and count.formula() == formula:
            return count
    return None
