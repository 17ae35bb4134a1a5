"""DFAs as people write them, with named states and transitions that are guarded by propositional formulas."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.logic.automaton import Automaton, check_atom_count, check_size
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.guards import guard, truth_table
from gym_mcespec.logic.parser import parse

_MAX_TRANSITION_CHARS = 25 * limits.FORMULA_CHARS  # For all transitions together, which bounds the time to parse them.
_NO_TARGET = -1


class _Transition(NamedTuple):
    source: str
    condition: Formula
    target: str


def read_dfa(start: Any, accepting: Any, transitions: Any) -> tuple[tuple[str, ...], Automaton]:
    """Check a DFA that a user gave, and return its atoms and its minimal automaton.

    A letter that no guard matches leaves the state as it is.
    """
    for key, value in (("accepting", accepting), ("transitions", transitions)):
        if not isinstance(value, list | tuple | set | frozenset):
            raise McespecError(f'"{key}" must be a list, not {brief(value)}')
    if sum(len(str(transition)) for transition in transitions) > _MAX_TRANSITION_CHARS:
        raise TooLargeError(f"the monitor's transitions are past the limit of {_MAX_TRANSITION_CHARS:,} characters")

    parsed = [_read_transition(number, transition) for number, transition in enumerate(transitions, start=1)]
    start_name = _read_state(start, "start")
    if parsed and all(transition.source != start_name for transition in parsed):
        raise McespecError(f"start: no transition leaves the state {brief(start)}")

    state_ids = {start_name: 0}
    for transition in parsed:
        state_ids.setdefault(transition.source, len(state_ids))
        state_ids.setdefault(transition.target, len(state_ids))
    atoms = tuple(sorted({name for transition in parsed for name in transition.condition.atoms()}))
    table = _build_table(parsed, state_ids, atoms)

    is_accepting = np.zeros(len(state_ids), bool)
    for state in accepting:
        name = _read_state(state, "accepting")
        if name not in state_ids:
            raise McespecError(f"accepting: the state {brief(state)} is in no transition")
        is_accepting[state_ids[name]] = True
    return atoms, Automaton(table, is_accepting).minimal()


def _read_state(state: Any, where: str) -> str:
    """Return a state's name as text, so that 1, 1.0 and "1" are the same state."""
    if isinstance(state, float) and state.is_integer():
        state = int(state)
    if isinstance(state, bool) or not isinstance(state, str | int):
        raise McespecError(f"{where}: a state is a name or a whole number, not {brief(state)}")
    return str(state)


def _read_transition(number: int, transition: Any) -> _Transition:
    where = f"transition {number}"
    if not isinstance(transition, list | tuple) or len(transition) != 3 or not isinstance(transition[1], str):
        raise McespecError(f"{where}: expected [from, guard, to], not {brief(transition)}")
    source, text, target = transition
    try:
        condition = parse(text)
    except McespecError as error:
        raise type(error)(f"{where}: {error}") from None
    if not condition.is_propositional():
        raise McespecError(f"{where}: the guard {brief(text)} has a temporal operator")
    return _Transition(_read_state(source, where), condition, _read_state(target, where))


def _build_table(transitions: list[_Transition], state_ids: dict[str, int], atoms: tuple[str, ...]) -> np.ndarray:
    """Tabulate the transitions, and refuse guards that overlap and lead to different states."""
    check_atom_count(atoms)
    n_letters = 2 ** len(atoms)
    check_size(len(state_ids), n_letters)

    table = np.full((len(state_ids), n_letters), _NO_TARGET, np.int32)
    for number, (source, condition, target) in enumerate(transitions, start=1):
        row = table[state_ids[source]]
        matches = truth_table(condition, atoms)
        clashes = np.flatnonzero(matches & (row != _NO_TARGET) & (row != state_ids[target]))
        if len(clashes) > 0:
            true_atoms = [name for bit, name in enumerate(atoms) if (clashes[0] >> bit) & 1]
            raise McespecError(
                f"transition {number}: an earlier guard from state {brief(source)} also matches when "
                f"{', '.join(true_atoms) or 'no atom'} is true, and leads elsewhere. Make the guards exclusive"
            )
        row[matches] = state_ids[target]

    same_state = np.arange(len(state_ids), dtype=np.int32)[:, None]
    return np.where(table == _NO_TARGET, same_state, table)


def write_dfa(automaton: Automaton, atoms: Sequence[str]) -> dict[str, Any]:
    """Return the arguments of `read_dfa` that describe an automaton, as plain data."""
    transitions = [[source, str(condition), target] for source, condition, target in edges_of(automaton, atoms)]
    return {"start": 0, "accepting": np.flatnonzero(automaton.accepting).tolist(), "transitions": transitions}


def edges_of(
    automaton: Automaton, atoms: Sequence[str], possible: np.ndarray | None = None
) -> list[tuple[int, Formula, int]]:
    """Return the source, guard and target of each transition that changes state.

    If `possible` marks the letters that can occur, then the guards are shorter, and are right only for those.
    """
    if possible is None:
        possible = np.ones(2 ** len(atoms), bool)
    edges = []
    for source, row in enumerate(automaton.table):
        for target in np.unique(row[possible]).tolist():
            if target != source:
                edges.append((source, _guard_among(row == target, possible, atoms), target))
    return edges


def cases_of(row: np.ndarray, state: int, atoms: Sequence[str], possible: np.ndarray) -> list[tuple[Formula, int]]:
    """Return the guard and target of each transition that leaves one state, as the cases of an if-else chain.

    The first guard that matches counts, so later ones can be shorter. They are right only for the `possible` letters.
    """
    cases = []
    unmatched = possible.copy()
    while targets := set(row[unmatched].tolist()) - {state}:
        options = [(_guard_among(row == target, unmatched, atoms), target) for target in sorted(targets)]
        condition, target = min(options, key=lambda option: option[0].size())
        cases.append((condition, target))
        unmatched &= row != target
    return cases


def _guard_among(wanted: np.ndarray, relevant: np.ndarray, atoms: Sequence[str]) -> Formula:
    """Return a short guard that picks out the wanted letters among the relevant ones."""
    return guard(wanted & relevant, wanted | ~relevant, atoms)
