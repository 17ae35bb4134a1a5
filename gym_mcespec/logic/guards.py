"""Propositional formulas as truth tables, and back.

A truth table over n atoms is a boolean array of shape (2 ** n,). Bit i of an index says whether atom i is true.
"""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.logic.formula import Formula, atom, join, negation

_CONNECTIVES: dict[str, np.ufunc] = {"&": np.logical_and, "|": np.logical_or, "->": np.less_equal, "<->": np.equal}
_Cube = list[Formula]  # The literals of a conjunction.


def truth_table(formula: Formula, atoms: Sequence[str]) -> np.ndarray:
    """Return the value of a propositional formula on every letter over the atoms."""
    n_letters = 2 ** len(atoms)
    if formula.op == "atom":
        run_length = 2 ** atoms.index(formula.name)
        period = np.repeat([False, True], run_length)
        return np.tile(period, n_letters // len(period))
    if not formula.args:
        return np.full(n_letters, formula.op == "true")

    table = truth_table(formula.args[0], atoms)
    if formula.op == "!":
        return ~table
    for arg in formula.args[1:]:
        table = _CONNECTIVES[formula.op](table, truth_table(arg, atoms))
    return table


def guard(must: np.ndarray, may: np.ndarray, atoms: Sequence[str]) -> Formula:
    """Return a short disjunction of conjunctions that is true wherever `must` is, and only where `may` is."""
    cubes, _ = _cover(must, may, tuple(atoms))
    return join("|", [join("&", cube) for cube in cubes])


def _cover(must: np.ndarray, may: np.ndarray, atoms: tuple[str, ...]) -> tuple[list[_Cube], np.ndarray]:
    """Return Minato and Morreale's irredundant sum of products between two truth tables, and its own truth table."""
    if not must.any():
        return [], must
    if may.all():
        return [[]], may

    # The last atom is false in the first half of a table, and true in the second.
    last = atom(atoms[-1])
    others = atoms[:-1]
    half = len(must) // 2
    must_if_false = must[:half]
    must_if_true = must[half:]
    may_if_false = may[:half]
    may_if_true = may[half:]

    # Cover first what needs a literal of that atom, and then all the rest without it.
    negative_cubes, covered_if_false = _cover(must_if_false & ~may_if_true, may_if_false, others)
    positive_cubes, covered_if_true = _cover(must_if_true & ~may_if_false, may_if_true, others)
    uncovered = (must_if_false & ~covered_if_false) | (must_if_true & ~covered_if_true)
    cubes, covered_anyway = _cover(uncovered, may_if_false & may_if_true, others)

    cubes += [[last, *cube] for cube in positive_cubes]
    cubes += [[*cube, negation(last)] for cube in negative_cubes]
    return cubes, np.concatenate([covered_if_false | covered_anyway, covered_if_true | covered_anyway])
