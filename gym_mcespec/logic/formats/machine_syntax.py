"""The text of Toro Icarte's reward machines. Their tools evaluate each line as Python, and we only match it."""

import re
from typing import NamedTuple

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.logic.formats.events import EVENT, add_events

_STATE = r"-?[0-9]{1,9}"
_STATES = rf"{_STATE}(?: ?, ?{_STATE})*(?: ?,)?"
_TERMINALS = re.compile(rf"{_STATES}|\[ ?(?:{_STATES} ?)?\]|\( ?(?:{_STATES} ?)?\)|\{{ ?{_STATES} ?\}}")
_TRANSITION = re.compile(rf"""\( ?({_STATE}) ?, ?({_STATE}) ?, ?('[^']*'|"[^"]*") ?,(.*)\)(?: ?,)?""")
_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_CONSTANT = re.compile(rf"ConstantRewardFunction ?\( ?({_NUMBER}) ?\)|({_NUMBER})")
_LITERAL = re.compile(rf"([! ]*)({EVENT}) ?")
_NOTE = re.compile(r"\b(events|spec) ?:([^#;]*)", re.IGNORECASE)

Literal = tuple[str, bool]  # an event, "True" or "False"; and whether it must hold


class Transition(NamedTuple):
    line: int
    source: int
    target: int
    guard: list[list[Literal]]  # a disjunction of conjunctions
    reward: float


class Machine(NamedTuple):
    start: int
    terminals: set[int]
    transitions: list[Transition]  # without those that leave a terminal state, which their tools skip
    events: dict[str, str]  # from comments, as is the next
    spec: str


def parse_machine(text: str) -> Machine:
    start: int | None = None
    terminals: set[int] | None = None  # older files have no such line
    transitions: list[Transition] = []
    events: dict[str, str] = {}
    spec = ""
    for number, line in enumerate(text.splitlines(), 1):
        code, _, comment = (part.strip() for part in " ".join(line.split()).partition("#"))
        try:
            for kind, note in _NOTE.findall(comment):
                if kind.lower() == "spec":
                    spec = note.strip()
                else:
                    add_events(events, note)
            if not code:
                continue
            if start is None:
                start = _start(code)
            elif terminals is None and not transitions and _TERMINALS.fullmatch(code):
                terminals = set(map(int, re.findall(_STATE, code)))
            else:
                transitions.append(_transition(number, code, is_second=terminals is None and not transitions))
        except McespecError as error:
            raise McespecError(f"line {number}: {error}") from None
    if start is None:
        raise McespecError("the file is empty. A reward machine begins with its initial state")
    terminals = {-1, *(terminals or ())}  # their tools call every terminal state -1
    return Machine(start, terminals, [own for own in transitions if own.source not in terminals], events, spec)


def _start(code: str) -> int:
    if not re.fullmatch(_STATE, code):
        raise McespecError(f"a reward machine begins with its initial state, a whole number, not {brief(code)}")
    return int(code)


def _transition(line: int, code: str, is_second: bool) -> Transition:
    if not (found := _TRANSITION.fullmatch(code)):
        terminals = "the terminal states, as in [2], or " if is_second else ""
        raise McespecError(
            f"expected {terminals}a transition, as in (0,1,'a&!b',ConstantRewardFunction(0)), not {brief(code)}"
        )
    source, target, guard, reward = found.groups()
    if not (constant := _CONSTANT.fullmatch(reward.strip())):
        raise McespecError(
            f"the reward {brief(reward.strip())} is no constant. A spec only says whether the task is done, "
            "so each reward must be ConstantRewardFunction of a number"
        )
    return Transition(line, int(source), int(target), _guard(guard[1:-1]), float(constant[1] or constant[2]))


def _guard(text: str) -> list[list[Literal]]:
    def literal(part: str) -> Literal:
        if not (found := _LITERAL.fullmatch(part)):
            raise McespecError(f"the guard {brief(text)} must be events with !, & and |, and no brackets")
        return found[2], found[1].count("!") % 2 == 0

    return [[literal(part) for part in term.split("&")] for term in text.split("|")]
