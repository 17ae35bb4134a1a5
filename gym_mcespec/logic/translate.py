"""The translation of formulas into minimal automata.

Boolean combinations and nested steps are built from the automata of their parts, which stay small. All other formulas
are translated by progression.
"""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.logic.automaton import Automaton, check_atom_count, widen
from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.guards import truth_table
from gym_mcespec.logic.progression import Budget, progress

# A search's candidates share most of their clauses, so small automata are cached.
_CACHE: dict[Formula, Automaton] = {}
_MAX_CACHED = 2048
_MAX_CACHED_CELLS = 16_384


def translate(formula: Formula) -> Automaton:
    """Return the minimal automaton of a formula, over the letters of `formula.atoms()`."""
    check_atom_count(formula.atoms())
    return _translate(formula, Budget())


def clear_cache() -> None:
    """Forget the automata of earlier translations, so that a benchmark can time them anew."""
    _CACHE.clear()


def _translate(formula: Formula, budget: Budget) -> Automaton:
    automaton = _CACHE.get(formula)
    if automaton is None:
        automaton = _build(formula, budget)
    if len(_CACHE) >= _MAX_CACHED:
        _CACHE.clear()
    if automaton.table.size <= _MAX_CACHED_CELLS:
        _CACHE[formula] = automaton
    return automaton


def _build(formula: Formula, budget: Budget) -> Automaton:
    if formula.op == "!":
        return (~_translate(formula.args[0], budget)).minimal()
    if formula.op in ("&", "|"):
        return _build_product(formula, budget)
    step = _split_first_step(formula)
    if step is not None:
        condition, rest = step
        return _build_step(condition, rest, formula.atoms(), budget)
    return _build_by_shape(formula, budget)


def _build_by_shape(formula: Formula, budget: Budget) -> Automaton:
    """Translate by progression, but only once for all the formulas that differ in nothing but their atoms' names.

    A log of joined missions needs hundreds of formulas, which have few shapes.
    """
    names = tuple(dict.fromkeys(node.name for node in formula.walk() if node.op == "atom"))
    shape = formula.rename({name: f"p{index:02}" for index, name in enumerate(names)})
    if shape == formula:
        return progress(formula, budget)
    return widen(_translate(shape, budget), names, formula.atoms()).minimal()


def _build_product(formula: Formula, budget: Budget) -> Automaton:
    """Translate a conjunction or disjunction. Products of minimal automata stay far smaller than one progression."""
    is_conjunction = formula.op == "&"
    join_verdicts = np.logical_and if is_conjunction else np.logical_or
    automaton = Automaton.constant(is_conjunction, n_letters=1)
    atoms: tuple[str, ...] = ()
    for arg in formula.args:
        wider_atoms = tuple(sorted({*atoms, *arg.atoms()}))
        operand = widen(_translate(arg, budget), arg.atoms(), wider_atoms)
        automaton = widen(automaton, atoms, wider_atoms).product(operand, join_verdicts)
        atoms = wider_atoms
        budget.spend(automaton.table.size // 8 + 8 * len(automaton))
    return automaton


def _split_first_step(formula: Formula) -> tuple[Formula, Formula] | None:
    """Split `F(p & F q & F r ...)` into p and the rest, if p is propositional and nothing looks back."""
    if formula.op != "F" or formula.args[0].op != "&" or formula.has_past():
        return None
    conjuncts = formula.args[0].args
    present = [part for part in conjuncts if part.is_propositional()]
    later = [part for part in conjuncts if part.op == "F"]
    if not present or not later or len(present) + len(later) < len(conjuncts):
        return None
    return join("&", present), join("&", later)


def _build_step(condition: Formula, rest: Formula, atoms: Sequence[str], budget: Budget) -> Automaton:
    """Translate `F(condition & rest)` by putting one state that waits for the condition before the rest's automaton.

    That is right because the earliest position that meets the condition serves as well as any. Progression would have
    to try every letter.
    """
    rest_automaton = widen(_translate(rest, budget), rest.atoms(), atoms)
    budget.spend(rest_automaton.table.size // 8)
    budget.spend_on_truth_table(condition, atoms)

    shifted_table = rest_automaton.table + 1
    waiting_row = np.where(truth_table(condition, atoms), shifted_table[0], 0)
    table = np.vstack([waiting_row, shifted_table], dtype=np.int32)
    return Automaton(table, np.append(False, rest_automaton.accepting)).minimal()
