"""Reward machines as specs. A trace does the task if the machine pays on it.

A machine does not read the start state, and its episode ends when it pays. So one machine stands for many specs, which
differ only in those two respects. A machine that we write names its spec in a comment.

A step that matches no guard is read as a failure, which is what the machines of the `reward_machines` code mean by it.
That code itself may pay for such a step, and a warning says so.
"""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.base.files import parse_json
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.dfa_format import read_dfa, write_dfa
from gym_mcespec.logic.formats.events import CONSTANTS, Events, choose_events, write_events
from gym_mcespec.logic.formats.machine_syntax import TERMINAL, Machine, Transition, parse_machine
from gym_mcespec.logic.formats.monitor import Monitor, compact, guards_of, join_lines
from gym_mcespec.logic.formats.nfa import Edge, LetterSet, LetterSets, determinise
from gym_mcespec.logic.observation_names import write_names
from gym_mcespec.logic.parser import parse
from gym_mcespec.logic.signal_parser import canonical_atom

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
    states, and takes all terminal states as one. A step that matches no guard takes the transition to that state, and
    is paid its reward. So every step matches a guard here, and a failure leads to a state of its own, which ends the
    episode unpaid at the next step.
    """
    automaton = _until_paid(monitor.automaton)
    initial = automaton.table[0, _NO_ATOM]
    can_accept = automaton.can_accept()
    # The initial state is written first, and the one accepting state last.
    states = [state for state in np.unique(automaton.table).tolist() if can_accept[state]]
    states.sort(key=lambda state: (automaton.accepting[state], state != initial))
    numbers = {state: number for number, state in enumerate(states)}
    terminal = len(states) - 1
    failed = len(states)

    legend = write_events(events, monitor.atoms)
    if monitor.names:
        legend += f"; observation names: {json.dumps(write_names(monitor.names))}"
    spec = monitor.formula or json.dumps(write_dfa(monitor.automaton, monitor.atoms))
    yield f"0 # initial state; events: {legend}" if legend else "0 # initial state"
    yield f"[{terminal}] # terminal state; spec: {spec}"
    for state in states[:-1]:
        for condition, target in guards_of(automaton.table[state], events):
            reward = f"ConstantRewardFunction({int(automaton.accepting[target])})"
            yield f"({numbers[state]},{numbers.get(target, failed)},'{compact(condition, 'True')}',{reward})"
    if not can_accept[automaton.table[states]].all():
        yield f"({failed},{terminal},'True',ConstantRewardFunction(0))"


class _Move(NamedTuple):
    """A transition, with the letters on which it is the first of its state's to match."""

    letters: LetterSet
    transition: Transition


_Moves = dict[int, list[_Move]]  # The moves of each state that has transitions.
_Guards = dict[int, LetterSet]  # The letters on which the guard of each line holds.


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
    guards = _evaluate_guards(machine, atom_of_event, letter_sets)
    moves = {state: _first_matches(leaving, guards, letter_sets)[0] for state, leaving in machine.by_source().items()}
    _check_rewards(machine, moves)
    _warn_of_other_behaviour(machine, moves, guards, letter_sets)
    automaton = determinise([_BEFORE_START], _edges_of(machine, moves, letter_sets), letter_sets)
    monitor = Monitor(letter_sets.atoms, automaton)
    monitor = _read_commented_spec(machine.spec, monitor) or monitor
    return monitor._replace(names=machine.names)


def _choose_atoms(machine: Machine, events: Events) -> dict[str, str]:
    """Return the atom of each event that a guard has. An event that is given none is an atom itself."""
    atom_of_event: dict[str, str] = {}
    for transition in machine.transitions:
        for event, _ in itertools.chain.from_iterable(transition.guard):
            if event in atom_of_event or event in CONSTANTS:
                continue
            atom_of_event[event] = events.get(event, event)
            try:
                canonical_atom(atom_of_event[event])
            except McespecError:
                raise McespecError(
                    f"line {transition.line}: the event {brief(event)} cannot name an atom. "
                    "Give it one in a comment, as in # events: F=coffee"
                ) from None
    return atom_of_event


def _evaluate_guards(machine: Machine, atom_of_event: Events, letter_sets: LetterSets) -> _Guards:
    letters_with = {event: letter_sets.having[name] for event, name in atom_of_event.items()}
    letters_with["True"] = letter_sets.all
    letters_with["False"] = 0

    guards: _Guards = {}
    for transition in machine.transitions:
        letter_sets.spend(sum(len(term) for term in transition.guard))
        guards[transition.line] = 0
        for term in transition.guard:
            term_letters = letter_sets.all
            for event, is_positive in term:
                term_letters &= letters_with[event] if is_positive else letter_sets.complement(letters_with[event])
            guards[transition.line] |= term_letters
    return guards


def _first_matches(
    transitions: Iterable[Transition], guards: _Guards, letter_sets: LetterSets
) -> tuple[list[_Move], LetterSet]:
    """Return the moves of one state, and the letters that match no guard. Of those that hold, the first counts."""
    moves = []
    unmatched = letter_sets.all
    for transition in transitions:
        letters = guards[transition.line] & unmatched
        if letters:
            moves.append(_Move(letters, transition))
        unmatched ^= letters
    return moves, unmatched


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
    for transition in possible:
        target = transition.target
        if not transition.reward and target not in moves and target not in machine.terminals:
            raise McespecError(f"line {transition.line}: the state {target} has no transitions, and is not terminal")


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


def _warn_of_other_behaviour(machine: Machine, moves: _Moves, guards: _Guards, letter_sets: LetterSets) -> None:
    """Warn if the `reward_machines` code would run the machine otherwise than it is read here."""
    reachable = {transition.source for transition in _reachable_transitions(moves, [machine.start])}
    leaving = {state: transitions for state, transitions in machine.by_source().items() if state in reachable}

    # Each cause is told once, for the first state that has it.
    messages: dict[str, str] = {}
    for state, transitions in leaving.items():
        # That code keeps the later of two transitions to one target, in the place of the earlier.
        kept = {_merged_target(machine, transition): transition for transition in transitions}
        their_moves, unmatched = _first_matches(kept.values(), guards, letter_sets)
        if _outcomes(machine, their_moves) != _outcomes(machine, moves[state]):
            lost = next(move for move in transitions if move is not kept[_merged_target(machine, move)])
            messages.setdefault(
                "parallel",
                f"lines {lost.line} and {kept[_merged_target(machine, lost)].line} of the machine join the same "
                "states, or both end it. Both count here, but the reward_machines code keeps only the later",
            )
        if unmatched and TERMINAL in kept and kept[TERMINAL].reward:
            messages.setdefault(
                "unmatched",
                f"a step that matches no guard of the machine's state {state} fails here, but the reward_machines code "
                f"pays it the reward of line {kept[TERMINAL].line}. For that code, write the machine anew with "
                "mcespec convert",
            )
        for transition in transitions:
            if transition.has_spaces:
                messages.setdefault(
                    "spaces",
                    f"the spaces in the guard on line {transition.line} of the machine are ignored here, but the "
                    "reward_machines code takes them as part of an event's name",
                )
    for message in messages.values():
        warn(message)


def _merged_target(machine: Machine, transition: Transition) -> int:
    return TERMINAL if transition.target in machine.terminals else transition.target


def _outcomes(machine: Machine, moves: list[_Move]) -> dict[tuple[int, float], LetterSet]:
    """Return the letters that lead to each target with each reward. Failures are left out."""
    outcomes: dict[tuple[int, float], LetterSet] = defaultdict(int)
    for letters, transition in moves:
        outcomes[_merged_target(machine, transition), transition.reward] |= letters
    outcomes.pop((TERMINAL, 0), None)
    return outcomes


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
