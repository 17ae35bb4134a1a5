"""DFAs as people write them: named states and guarded transitions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.logic.automaton import Automaton, check_atom_count, check_size
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.guards import guard, truth_table
from gym_mcespec.logic.parser import parse

Edge = tuple[int, Formula, int]
_GUARD_CHARS = 25 * limits.FORMULA_CHARS


def _state(name: Any, where: str) -> str:
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    if isinstance(name, bool) or not isinstance(name, str | int):
        raise McespecError(f"{where}: a state is a name or a whole number, not {brief(name)}")
    return str(name)


def _edge(number: int, transition: Any) -> tuple[str, Formula, str]:
    where = f"transition {number}"
    if not isinstance(transition, list | tuple) or len(transition) != 3 or not isinstance(transition[1], str):
        raise McespecError(f"{where}: expected [from, guard, to], not {brief(transition)}")
    try:
        condition = parse(transition[1])
    except McespecError as error:
        raise type(error)(f"{where}: {error}") from None
    if not condition.is_propositional():
        raise McespecError(f"{where}: the guard {brief(transition[1])} has a temporal operator")
    return _state(transition[0], where), condition, _state(transition[2], where)


def read_dfa(start: Any, accepting: Any, transitions: Any) -> tuple[tuple[str, ...], Automaton]:
    """The atoms and the minimal automaton. A letter that no guard matches leaves the state as it is."""
    for name, value in (("accepting", accepting), ("transitions", transitions)):
        if not isinstance(value, list | tuple | set | frozenset):
            raise McespecError(f'"{name}" must be a list, not {brief(value)}')
    if sum(len(str(transition)) for transition in transitions) > _GUARD_CHARS:
        raise TooLargeError(f"the monitor's transitions are past the limit of {_GUARD_CHARS:,} characters")
    edges = [_edge(number, transition) for number, transition in enumerate(transitions, 1)]
    names = dict.fromkeys([_state(start, "start"), *(name for edge in edges for name in edge[::2])])
    if edges and all(edge[0] != _state(start, "start") for edge in edges):
        raise McespecError(f"start: no transition leaves the state {brief(start)}")
    index = {name: i for i, name in enumerate(names)}
    atoms = tuple(sorted({name for edge in edges for name in edge[1].atoms()}))
    check_atom_count(atoms)
    check_size(len(index), 1 << len(atoms))
    table = np.full((len(index), 1 << len(atoms)), -1, np.int32)
    for number, (source, condition, target) in enumerate(edges, 1):
        row, letters = table[index[source]], truth_table(condition, atoms)
        clashes = np.flatnonzero(letters & (row >= 0) & (row != index[target]))
        if len(clashes):
            held = ", ".join(name for i, name in enumerate(atoms) if clashes[0] >> i & 1) or "no atom"
            raise McespecError(
                f"transition {number}: an earlier guard from state {brief(source)} also matches when "
                f"{held} is true, and leads elsewhere. Make the guards exclusive"
            )
        row[letters] = index[target]
    final = np.zeros(len(index), bool)
    for name in accepting:
        if _state(name, "accepting") not in index:
            raise McespecError(f"accepting: the state {brief(name)} is in no transition")
        final[index[_state(name, "accepting")]] = True
    stay = np.arange(len(index), dtype=np.int32)[:, None]
    return atoms, Automaton(np.where(table < 0, stay, table), final).minimal()


def write_dfa(automaton: Automaton, atoms: Sequence[str]) -> dict[str, Any]:
    edges = [[source, str(when), target] for source, when, target in edges_of(automaton, atoms)]
    return {"start": 0, "accepting": np.flatnonzero(automaton.accepting).tolist(), "transitions": edges}


def edges_of(automaton: Automaton, atoms: Sequence[str], possible: np.ndarray | None = None) -> list[Edge]:
    """The transitions that change state. Given the `possible` letters, guards are short and fit only those."""
    possible = np.ones(1 << len(atoms), bool) if possible is None else possible
    return [
        (source, guard((row == target) & possible, (row == target) | ~possible, atoms), target)
        for source, row in enumerate(automaton.table)
        for target in np.unique(row[possible]).tolist()
        if target != source
    ]


def cases_of(row: np.ndarray, state: int, atoms: Sequence[str], possible: np.ndarray) -> list[tuple[Formula, int]]:
    """One state's transitions on the `possible` letters, with short guards of which the first to match counts."""
    cases, open_ = [], possible.copy()
    while targets := set(row[open_].tolist()) - {state}:
        guards = [(guard((row == t) & open_, (row == t) | ~open_, atoms), t) for t in sorted(targets)]
        cases.append(min(guards, key=lambda case: case[0].size()))
        open_ &= row != cases[-1][1]
    return cases
