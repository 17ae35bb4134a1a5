"""Propositional formulas to truth tables, and back."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.logic.formula import Formula, atom, join


def truth_table(formula: Formula, atoms: Sequence[str]) -> np.ndarray:
    """The value of a propositional formula on every letter."""
    count = 1 << len(atoms)
    if formula.op == "atom":
        run = 1 << atoms.index(formula.name)
        return np.tile(np.repeat([False, True], run), count // (2 * run))
    if not formula.args:
        return np.full(count, formula.op == "true")
    result = truth_table(formula.args[0], atoms)
    for arg in formula.args[1:]:
        other = truth_table(arg, atoms)
        result = _CONNECTIVES[formula.op](result, other)
    return ~result if formula.op == "!" else result


_CONNECTIVES: dict[str, np.ufunc] = {"&": np.logical_and, "|": np.logical_or, "->": np.less_equal, "<->": np.equal}


def guard(must: np.ndarray, may: np.ndarray, atoms: Sequence[str]) -> Formula:
    """A short formula that is true wherever `must` is, and only where `may` is."""
    cubes, _ = _cover(must, may, tuple(atoms))
    return join("|", [join("&", cube) for cube in cubes])


def _cover(must: np.ndarray, may: np.ndarray, atoms: tuple[str, ...]) -> tuple[list[list[Formula]], np.ndarray]:
    # Minato and Morreale's irredundant sum of products.
    if not must.any():
        return [], must
    if may.all():
        return [[]], may
    half, rest, top = len(must) // 2, atoms[:-1], atom(atoms[-1])
    must_off, must_on, may_off, may_on = must[:half], must[half:], may[:half], may[half:]
    off, covered_off = _cover(must_off & ~may_on, may_off, rest)
    on, covered_on = _cover(must_on & ~may_off, may_on, rest)
    both, covered = _cover((must_off & ~covered_off) | (must_on & ~covered_on), may_off & may_on, rest)
    cubes = both + [[top, *cube] for cube in on] + [[*cube, Formula("!", (top,))] for cube in off]
    return cubes, np.concatenate([covered_off | covered, covered_on | covered])
