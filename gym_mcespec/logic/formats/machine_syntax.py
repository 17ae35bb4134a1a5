"""The parser of Toro Icarte's reward machine files.

A file gives the initial state, then the terminal states, and then one transition on each line. The `reward_machines`
code evaluates each line as Python. Here the lines are only matched against patterns, so a file cannot run code.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.files import parse_json
from gym_mcespec.logic.formats.events import EVENT, add_events
from gym_mcespec.logic.observation_names import read_names
from gym_mcespec.logic.readings import Parts

TERMINAL = -1  # The `reward_machines` code gives this number to every terminal state.

# These patterns match lines in which each run of white space has become one space.
_STATE = r"-?[0-9]{1,9}"
_STATES = rf"{_STATE}(?: ?, ?{_STATE})*(?: ?,)?"
_TERMINALS = re.compile(rf"{_STATES}|\[ ?(?:{_STATES} ?)?\]|\( ?(?:{_STATES} ?)?\)|\{{ ?{_STATES} ?\}}")
_TRANSITION = re.compile(rf"""\( ?({_STATE}) ?, ?({_STATE}) ?, ?('[^']*'|"[^"]*") ?,(.*)\)(?: ?,)?""")
_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_CONSTANT = re.compile(rf"ConstantRewardFunction ?\( ?({_NUMBER}) ?\)|({_NUMBER})")
_LITERAL = re.compile(rf"([! ]*)({EVENT}) ?")
_NOTE = re.compile(r"\b(events|spec|observation names) ?:([^#;]*)", re.IGNORECASE)


class Literal(NamedTuple):
    """An event, or "True" or "False", and whether it must hold or must not."""

    event: str
    is_positive: bool


class Transition(NamedTuple):
    """One line of a machine.

    Attributes:
        line: Its number in the file, counted from 1.
        source: The state that it leaves.
        target: The state that it enters.
        guard: When it is taken, as a disjunction of conjunctions.
        reward: What it pays.
        has_spaces: Whether its guard is written with spaces.
    """

    line: int
    source: int
    target: int
    guard: list[list[Literal]]
    reward: float
    has_spaces: bool


class Machine(NamedTuple):
    """A reward machine as it is written.

    Attributes:
        start: The initial state.
        terminals: The terminal states.
        transitions: All but those that leave a terminal state, which the `reward_machines` code skips too.
        events: The atom of each event that an `events:` comment names.
        spec: The text of the `spec:` comment, or else an empty string.
        names: The columns of each name in an `observation names:` comment.
    """

    start: int
    terminals: set[int]
    transitions: list[Transition]
    events: dict[str, str]
    spec: str
    names: Parts

    def by_source(self) -> dict[int, list[Transition]]:
        """Return the transitions that leave each state, in the order of their lines."""
        leaving: dict[int, list[Transition]] = {}
        for transition in self.transitions:
            leaving.setdefault(transition.source, []).append(transition)
        return leaving


@dataclass
class _Draft:
    """What has been read of a machine so far."""

    start: int | None = None
    terminals: set[int] | None = None  # Older files have no such line.
    transitions: list[Transition] = field(default_factory=list)
    events: dict[str, str] = field(default_factory=dict)
    spec: str = ""
    names: Parts = field(default_factory=dict)

    def read_comment(self, comment: str) -> None:
        for kind, note in _NOTE.findall(comment):
            if kind.lower() == "spec":
                self.spec = note.strip()
            elif kind.lower() == "events":
                add_events(self.events, note)
            else:
                self.names = read_names(parse_json(note, "observation names"))

    def read_code(self, line: int, code: str) -> None:
        if self.start is None:
            self.start = _read_start(code)
            return
        may_list_terminals = self.terminals is None and not self.transitions
        if may_list_terminals and _TERMINALS.fullmatch(code):
            self.terminals = {int(state) for state in re.findall(_STATE, code)}
        else:
            self.transitions.append(_read_transition(line, code, may_list_terminals))


def parse_machine(text: str) -> Machine:
    """Parse a reward machine file, or raise an error with the line of the mistake."""
    draft = _Draft()
    for number, line in enumerate(text.splitlines(), start=1):
        code, _, comment = " ".join(line.split()).partition("#")
        try:
            draft.read_comment(comment)
            if code.strip():
                draft.read_code(number, code.strip())
        except McespecError as error:
            raise McespecError(f"line {number}: {error}") from None
    if draft.start is None:
        raise McespecError("the file is empty. A reward machine begins with its initial state")

    terminals = {TERMINAL, *(draft.terminals or ())}
    transitions = [transition for transition in draft.transitions if transition.source not in terminals]
    return Machine(draft.start, terminals, transitions, draft.events, draft.spec, draft.names)


def _read_start(code: str) -> int:
    if not re.fullmatch(_STATE, code):
        raise McespecError(f"a reward machine begins with its initial state, a whole number, not {brief(code)}")
    return int(code)


def _read_transition(line: int, code: str, may_list_terminals: bool) -> Transition:
    match = _TRANSITION.fullmatch(code)
    if match is None:
        expected = "a transition, as in (0,1,'a&!b',ConstantRewardFunction(0))"
        if may_list_terminals:
            expected = f"the terminal states, as in [2], or {expected}"
        raise McespecError(f"expected {expected}, not {brief(code)}")
    source, target, quoted_guard, reward_text = match.groups()
    reward = _read_reward(reward_text.strip())
    return Transition(line, int(source), int(target), _read_guard(quoted_guard[1:-1]), reward, " " in quoted_guard)


def _read_reward(text: str) -> float:
    match = _CONSTANT.fullmatch(text)
    if match is None:
        raise McespecError(
            f"the reward {brief(text)} is no constant. A spec only says whether the task is done, "
            "so each reward must be ConstantRewardFunction of a number"
        )
    return float(match[1] or match[2])


def _read_guard(text: str) -> list[list[Literal]]:
    terms = []
    for term_text in text.split("|"):
        term = []
        for literal_text in term_text.split("&"):
            match = _LITERAL.fullmatch(literal_text)
            if match is None:
                raise McespecError(f"the guard {brief(text)} must be events with !, & and |, and no brackets")
            negations, event = match.groups()
            term.append(Literal(event, is_positive=negations.count("!") % 2 == 0))
        terms.append(term)
    return terms
