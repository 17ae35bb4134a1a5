"""Reward machines as specs: a trace does the task if the machine pays on it.

A machine does not read the start state, and its episode ends when it pays. So it stands for many specs, which differ
only there. Those that we write name theirs in a comment.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.base.files import parse_json
from gym_mcespec.base.names import check_atom_name
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.dfa_format import read_dfa, write_dfa
from gym_mcespec.logic.formats.edges import Edge, Letters, determinise
from gym_mcespec.logic.formats.events import Events, choose_events
from gym_mcespec.logic.formats.machine_syntax import Machine, Transition, parse_machine
from gym_mcespec.logic.formats.monitor import Monitor, compact, guards_of, text_of
from gym_mcespec.logic.parser import parse

_RESET, _PAID = 10**9, 10**9 + 1  # past the states that a file can name
_Moves = dict[int, list[tuple[int, Transition]]]  # by state: the letters on which each transition is taken


def write_machine(monitor: Monitor, events: Events) -> str:
    automaton = monitor.automaton
    first = automaton.table[0, 0]
    if automaton.accepting[first]:
        raise McespecError(
            "a reward machine cannot express this spec: it holds before any event, so only the end of an episode "
            "can settle it, and a machine never sees the end. Add a goal, or use HOA"
        )
    if not automaton.can_accept()[first]:
        cause = "it needs an atom to be true at the start, which a machine does not read"
        raise McespecError(
            f"a reward machine cannot express this spec: {cause if automaton.accepting.any() else 'it never holds'}. "
            "Use HOA"
        )
    text = text_of(_lines(monitor, choose_events(monitor.atoms, events)))
    _warn_of_differences(automaton)
    return text


def _until_paid(automaton: Automaton, reads_start: bool = False) -> Automaton:
    """The traces that have satisfied it at some point. Unless it reads the start, no atom is taken as true there."""
    stay = np.arange(len(automaton), dtype=np.int32)[:, None]
    first = automaton.table[0] if reads_start else np.full_like(automaton.table[0], automaton.table[0, 0])
    table = np.vstack([first, np.where(automaton.accepting[:, None], stay, automaton.table)]) + 1
    return Automaton(table, np.append(False, automaton.accepting)).minimal()


def _warn_of_differences(automaton: Automaton) -> None:
    lasting, differences = _until_paid(automaton, reads_start=True), []
    if lasting.key() != _until_paid(automaton).key():
        differences.append("takes every atom as false in the start state")
    if lasting.key() != automaton.key():
        differences.append("ends the episode as soon as the spec holds, so it sees no later violation")
    if differences:
        warn(f"unlike the spec, the reward machine {', and '.join(differences)}")


def _lines(monitor: Monitor, events: list[str]) -> Iterator[str]:
    # Their loader evaluates every line, so none may be blank or only a comment. It keeps one transition for each pair
    # of states, and takes all terminal states as one, so a failure is written by leaving its transition out.
    machine = _until_paid(monitor.automaton)
    first, alive = machine.table[0, 0], machine.can_accept()
    entered = np.unique(machine.table).tolist()
    order = sorted((state for state in entered if alive[state]), key=lambda s: (machine.accepting[s], s != first))
    numbers = {state: number for number, state in enumerate(order)}
    legend = ", ".join(f"{event}={name}" for event, name in zip(events, monitor.atoms))
    spec = monitor.formula or json.dumps(write_dfa(monitor.automaton, monitor.atoms))
    yield f"0 # initial state; events: {legend}" if legend else "0 # initial state"
    yield f"[{len(order) - 1}] # terminal state; spec: {spec}"
    for state in order[:-1]:
        for condition, target in guards_of(machine.table[state], events):
            if alive[target]:
                reward = f"ConstantRewardFunction({int(machine.accepting[target])})"
                yield f"({numbers[state]},{numbers[target]},'{compact(condition, 'True')}',{reward})"


def read_machine(text: str, events: Events) -> Monitor:
    machine = parse_machine(text)
    atoms = _atoms_of(machine, {**machine.events, **events})
    unnamed = atoms.keys() - machine.events.keys() - events.keys()
    if unnamed and (spare := events.keys() - atoms.keys()):
        warn(f"the machine has no event {min(spare)}, and its event {min(unnamed)} is given no atom")
    letters = Letters(atoms.values())
    moves = _moves(machine, atoms, letters)
    _check_rewards(machine, moves)
    _warn_of_doubles(machine)
    edges = {_RESET: [Edge(letters.all, machine.start, False)], _PAID: [Edge(letters.all, _PAID, True)]}
    for state, own in moves.items():
        edges[state] = [
            Edge(taken, _PAID if move.reward else move.target, bool(move.reward))
            for taken, move in own
            if move.reward or move.target in moves
        ]
    monitor = Monitor(letters.atoms, determinise([_RESET], edges, letters))
    return _noted_spec(machine.spec, monitor) or monitor


def _warn_of_doubles(machine: Machine) -> None:
    """Their loader keeps the last transition between two states. Losing one that only fails changes nothing."""
    earlier: dict[tuple[int, int], Transition] = {}
    for move in machine.transitions:
        is_last = move.target in machine.terminals
        pair = move.source, -1 if is_last else move.target
        if pair in earlier:
            warn(
                f"lines {earlier[pair].line} and {move.line} of the machine join the same states, or both end it. Both "
                "count here, but the reward_machines code keeps only the later"
            )
            return
        if move.reward or not is_last:
            earlier[pair] = move


def _noted_spec(note: str, machine: Monitor) -> Monitor | None:
    """The spec in the comment, if it still gives this machine. After an edit, the transitions count."""
    try:
        if note.startswith("{"):
            dfa = parse_json(note, "the comment")
            spec = Monitor(*read_dfa(dfa.get("start"), dfa.get("accepting"), dfa.get("transitions")))
        else:
            spec = Monitor.of(parse(note))
        return spec if Monitor(spec.atoms, _until_paid(spec.automaton)).agrees_with(machine) else None
    except McespecError:
        return None


def _atoms_of(machine: Machine, events: Events) -> dict[str, str]:
    """The atom of each event that a guard has. One that is given none is an atom itself."""
    atoms: dict[str, str] = {}
    for transition in machine.transitions:
        for event in (event for term in transition.guard for event, _ in term):
            if event not in atoms and event not in ("True", "False"):
                atoms[event] = events.get(event, event)
                try:
                    check_atom_name(atoms[event])
                except McespecError:
                    raise McespecError(
                        f"line {transition.line}: the event {brief(event)} cannot name an atom. "
                        "Give it one in a comment, as in # events: F=coffee"
                    ) from None
    return atoms


def _moves(machine: Machine, atoms: Events, letters: Letters) -> _Moves:
    """The first guard that holds is taken, so later ones lose its letters."""
    having = {"True": letters.all, "False": 0} | {event: letters.having[name] for event, name in atoms.items()}
    moves: _Moves = {transition.source: [] for transition in machine.transitions}
    matched: dict[int, int] = defaultdict(int)
    for transition in machine.transitions:
        letters.spend(sum(map(len, transition.guard)))
        holds = 0
        for term in transition.guard:
            all_hold = letters.all
            for event, positive in term:
                all_hold &= having[event] if positive else letters.all ^ having[event]
            holds |= all_hold
        if taken := holds & ~matched[transition.source]:
            moves[transition.source].append((taken, transition))
        matched[transition.source] |= holds
    return moves


def _reachable(moves: _Moves, starts: list[int]) -> list[Transition]:
    """The transitions that can be taken from these states on."""
    states, found = list(dict.fromkeys(starts)), []
    seen = set(states)
    for state in states:
        for _, move in moves.get(state, ()):
            found.append(move)
            if move.target not in seen:
                seen.add(move.target)
                states.append(move.target)
    return found


def _check_rewards(machine: Machine, moves: _Moves) -> None:
    """A spec is done or not, so a machine must pay one amount, and once at most."""
    if machine.start not in moves:
        raise McespecError(f"the initial state, {machine.start}, is terminal or has no transitions")
    possible = sorted(_reachable(moves, [machine.start]))
    paying = [move for move in possible if move.reward]
    if not paying:
        raise McespecError("the machine never pays a reward, so it states no task")
    for move in paying:
        if move.reward != paying[0].reward or not 0 < move.reward < math.inf:
            other = "" if move.reward == paying[0].reward else f", and line {paying[0].line} pays {paying[0].reward:g}"
            raise McespecError(
                f"line {move.line}: it pays {move.reward:g}{other}. A spec has no graded rewards or penalties: "
                "the machine must pay one positive amount for the whole task, and 0 elsewhere"
            )
    if again := [move for move in _reachable(moves, [move.target for move in paying]) if move.reward]:
        raise McespecError(
            f"line {again[0].line}: it can pay after the machine has paid already. A spec has no graded or repeated "
            "rewards: the machine must pay once, for the whole task"
        )
    for move in possible:
        if not move.reward and move.target not in moves and move.target not in machine.terminals:
            raise McespecError(f"line {move.line}: the state {move.target} has no transitions, and is not terminal")
