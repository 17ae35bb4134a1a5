"""Reward machines as specs. A trace does the task if the machine pays on it.

A machine does not read the start state, and its episode ends when it pays. So one machine stands for many specs, which
differ only in those two respects. A machine that we write names its spec in a comment.
"""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.base.files import parse_json
from gym_mcespec.base.names import check_atom_name
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.dfa_format import read_dfa, write_dfa
from gym_mcespec.logic.formats.events import CONSTANTS, Events, choose_events
from gym_mcespec.logic.formats.machine_syntax import TERMINAL, Machine, Transition, parse_machine
from gym_mcespec.logic.formats.monitor import Monitor, compact, guards_of, join_lines
from gym_mcespec.logic.formats.nfa import Edge, LetterSet, LetterSets, determinise
from gym_mcespec.logic.parser import parse

# The reader adds two states, with numbers past those that a file can have.
_BEFORE_START = 10**9
_PAID = 10**9 + 1
_NO_ATOM = 0  # This is the letter in which no atom is true.


def write_machine(monitor: Monitor, events: Events) -> str:
    """Write the reward machine that pays 1 as soon as the monitor accepts, and warn of where the two differ."""
    _check_expressible(monitor.automaton)
    text = join_lines(_lines(monitor, choose_events(monitor.atoms, events)))
    _warn_of_differences(monitor.automaton)
    return text


def _check_expressible(automaton: Automaton) -> None:
    after_start = automaton.table[0, _NO_ATOM]
    if automaton.accepting[after_start]:
        raise McespecError(
            "a reward machine cannot express this spec: it holds before any event, so only the end of an episode "
            "can settle it, and a machine never sees the end. Add a goal, or use HOA"
        )
    if not automaton.can_accept()[after_start]:
        cause = "it needs an atom to be true at the start, which a machine does not read"
        if not automaton.accepting.any():
            cause = "it never holds"
        raise McespecError(f"a reward machine cannot express this spec: {cause}. Use HOA")


def _until_paid(automaton: Automaton, reads_start: bool = False) -> Automaton:
    """Return the automaton of the traces that have satisfied this one at some point.

    Unless it reads the start, it takes every atom as false there, as a machine does.
    """
    start_row = automaton.table[0]
    if not reads_start:
        start_row = np.full_like(start_row, start_row[_NO_ATOM])
    same_state = np.arange(len(automaton), dtype=np.int32)[:, None]
    absorbing_table = np.where(automaton.accepting[:, None], same_state, automaton.table)
    table = np.vstack([start_row, absorbing_table]) + 1  # The new start shifts all other states by one.
    return Automaton(table, np.append(False, automaton.accepting)).minimal()


def _warn_of_differences(automaton: Automaton) -> None:
    reading_start = _until_paid(automaton, reads_start=True)
    differences = []
    if reading_start.key() != _until_paid(automaton).key():
        differences.append("takes every atom as false in the start state")
    if reading_start.key() != automaton.key():
        differences.append("ends the episode as soon as the spec holds, so it sees no later violation")
    if differences:
        warn(f"unlike the spec, the reward machine {', and '.join(differences)}")


def _lines(monitor: Monitor, events: list[str]) -> Iterator[str]:
    """Yield the lines of a machine, in a form that the `reward_machines` code can load.

    That code evaluates every line, so none may be blank or only a comment. It keeps one transition for each pair of
    states, and takes all terminal states as one. So a failure is written by leaving its transition out.
    """
    automaton = _until_paid(monitor.automaton)
    initial = automaton.table[0, _NO_ATOM]
    can_accept = automaton.can_accept()
    # The initial state is written first, and the one accepting state last.
    states = [state for state in np.unique(automaton.table).tolist() if can_accept[state]]
    states.sort(key=lambda state: (automaton.accepting[state], state != initial))
    numbers = {state: number for number, state in enumerate(states)}

    legend = ", ".join(f"{event}={name}" for event, name in zip(events, monitor.atoms))
    spec = monitor.formula or json.dumps(write_dfa(monitor.automaton, monitor.atoms))
    yield f"0 # initial state; events: {legend}" if legend else "0 # initial state"
    yield f"[{len(states) - 1}] # terminal state; spec: {spec}"
    for state in states[:-1]:
        for condition, target in guards_of(automaton.table[state], events):
            if can_accept[target]:
                reward = f"ConstantRewardFunction({int(automaton.accepting[target])})"
                yield f"({numbers[state]},{numbers[target]},'{compact(condition, 'True')}',{reward})"


class _Move(NamedTuple):
    """A transition, with the letters on which it is the first of its state's to match."""

    letters: LetterSet
    transition: Transition


_Moves = dict[int, list[_Move]]  # The moves of each state that has transitions.


def read_machine(text: str, events: Events) -> Monitor:
    """Read a reward machine. The given events take precedence over those in its comments."""
    machine = parse_machine(text)
    known_events = {**machine.events, **events}
    atom_of_event = _choose_atoms(machine, known_events)
    without_atom = atom_of_event.keys() - known_events.keys()
    unused = events.keys() - atom_of_event.keys()
    if without_atom and unused:
        warn(f"the machine has no event {min(unused)}, and its event {min(without_atom)} is given no atom")

    letter_sets = LetterSets(atom_of_event.values())
    moves = _find_moves(machine, atom_of_event, letter_sets)
    _check_rewards(machine, moves)
    _warn_of_parallel_transitions(machine)
    automaton = determinise([_BEFORE_START], _edges_of(machine, moves, letter_sets), letter_sets)
    monitor = Monitor(letter_sets.atoms, automaton)
    return _read_commented_spec(machine.spec, monitor) or monitor


def _choose_atoms(machine: Machine, events: Events) -> dict[str, str]:
    """Return the atom of each event that a guard has. An event that is given none is an atom itself."""
    atom_of_event: dict[str, str] = {}
    for transition in machine.transitions:
        for event, _ in itertools.chain.from_iterable(transition.guard):
            if event in atom_of_event or event in CONSTANTS:
                continue
            atom_of_event[event] = events.get(event, event)
            try:
                check_atom_name(atom_of_event[event])
            except McespecError:
                raise McespecError(
                    f"line {transition.line}: the event {brief(event)} cannot name an atom. "
                    "Give it one in a comment, as in # events: F=coffee"
                ) from None
    return atom_of_event


def _find_moves(machine: Machine, atom_of_event: Events, letter_sets: LetterSets) -> _Moves:
    """Find the letters on which each transition is taken. Of the guards that hold, only the first counts."""
    letters_with = {event: letter_sets.having[name] for event, name in atom_of_event.items()}
    letters_with["True"] = letter_sets.all
    letters_with["False"] = 0

    moves: _Moves = {transition.source: [] for transition in machine.transitions}
    matched: dict[int, LetterSet] = defaultdict(int)
    for transition in machine.transitions:
        letter_sets.spend(sum(len(term) for term in transition.guard))
        guard_letters = 0
        for term in transition.guard:
            term_letters = letter_sets.all
            for event, is_positive in term:
                term_letters &= letters_with[event] if is_positive else letter_sets.complement(letters_with[event])
            guard_letters |= term_letters

        new_letters = guard_letters & ~matched[transition.source]
        if new_letters:
            moves[transition.source].append(_Move(new_letters, transition))
        matched[transition.source] |= guard_letters
    return moves


def _edges_of(machine: Machine, moves: _Moves, letter_sets: LetterSets) -> dict[int, list[Edge]]:
    """Return an automaton that skips the start's letter, and accepts once it has paid. A failure has no edge."""
    edges = {
        _BEFORE_START: [Edge(letter_sets.all, machine.start, accepts=False)],
        _PAID: [Edge(letter_sets.all, _PAID, accepts=True)],
    }
    for state, state_moves in moves.items():
        edges[state] = []
        for letters, transition in state_moves:
            if transition.reward:
                edges[state].append(Edge(letters, _PAID, accepts=True))
            elif transition.target in moves:
                edges[state].append(Edge(letters, transition.target, accepts=False))
    return edges


def _reachable_transitions(moves: _Moves, starts: list[int]) -> list[Transition]:
    """Return the transitions that can be taken from these states on, breadth first."""
    states = list(dict.fromkeys(starts))
    seen = set(states)
    transitions = []
    for state in states:  # The list grows as new states are found.
        for _, transition in moves.get(state, ()):
            transitions.append(transition)
            if transition.target not in seen:
                seen.add(transition.target)
                states.append(transition.target)
    return transitions


def _check_rewards(machine: Machine, moves: _Moves) -> None:
    """Refuse a machine that states no spec. A spec is done or not, so it must pay one amount, and once at most."""
    if machine.start not in moves:
        raise McespecError(f"the initial state, {machine.start}, is terminal or has no transitions")
    possible = sorted(_reachable_transitions(moves, [machine.start]), key=lambda transition: transition.line)
    paying = [transition for transition in possible if transition.reward]
    if not paying:
        raise McespecError("the machine never pays a reward, so it states no task")
    _check_one_positive_amount(paying)

    for transition in _reachable_transitions(moves, [transition.target for transition in paying]):
        if transition.reward:
            raise McespecError(
                f"line {transition.line}: it can pay after the machine has paid already. A spec has no graded or "
                "repeated rewards: the machine must pay once, for the whole task"
            )
    for line, _, target, _, reward in possible:
        if not reward and target not in moves and target not in machine.terminals:
            raise McespecError(f"line {line}: the state {target} has no transitions, and is not terminal")


def _check_one_positive_amount(paying: list[Transition]) -> None:
    first = paying[0]
    for transition in paying:
        if transition.reward == first.reward and 0 < transition.reward < math.inf:
            continue
        problem = f"line {transition.line}: it pays {transition.reward:g}"
        if transition.reward != first.reward:
            problem += f", and line {first.line} pays {first.reward:g}"
        raise McespecError(
            f"{problem}. A spec has no graded rewards or penalties: "
            "the machine must pay one positive amount for the whole task, and 0 elsewhere"
        )


def _warn_of_parallel_transitions(machine: Machine) -> None:
    """Warn if the `reward_machines` code would lose a transition, since it keeps only the last between two states."""
    earlier: dict[tuple[int, int], Transition] = {}
    for transition in machine.transitions:
        is_final = transition.target in machine.terminals
        pair = (transition.source, TERMINAL if is_final else transition.target)
        if pair in earlier:
            warn(
                f"lines {earlier[pair].line} and {transition.line} of the machine join the same states, or both end "
                "it. Both count here, but the reward_machines code keeps only the later"
            )
            return
        # To lose a transition that only fails changes nothing.
        if transition.reward or not is_final:
            earlier[pair] = transition


def _read_commented_spec(comment: str, machine: Monitor) -> Monitor | None:
    """Return the spec in the comment, if it still gives this machine. After an edit, the transitions count."""
    try:
        if comment.startswith("{"):
            dfa = parse_json(comment, "the comment")
            atoms, automaton = read_dfa(dfa.get("start"), dfa.get("accepting"), dfa.get("transitions"))
            spec = Monitor(atoms, automaton)
        else:
            spec = Monitor.of(parse(comment))
        as_machine = Monitor(spec.atoms, _until_paid(spec.automaton))
        return spec if as_machine.agrees_with(machine) else None
    except McespecError:
        return None
