"""The parser of threshold atoms. Their text is only ever data, and none of it is run."""

import functools
import math
import re
from collections.abc import Iterable
from typing import cast

import lark

from gym_mcespec.base.errors import McespecError, brief, did_you_mean
from gym_mcespec.base.names import check_atom_name, is_plain_name
from gym_mcespec.logic.readings import Selection, Vector
from gym_mcespec.logic.signals import (
    Abs,
    Distance,
    Info,
    InfoFlag,
    Inside,
    Norm,
    Number,
    Point,
    Signal,
    Terminated,
    Threshold,
)

_USAGE = {
    "abs": "abs(obs[2])",
    "norm": "norm(obs[0:2])",
    "distance": "distance(obs[0:2], obs[2:4]) or distance(obs[0:2], [0.5, 1])",
    "inside": "inside(obs[0:2], [0, 0], [1, 2])",
}
_MAX_CACHED_NAMES = 100_000

_GRAMMAR = r"""
start: term (COMPARISON NUMBER)?
?term: operand | PATH "(" operand ("," operand)* ")" -> call
?operand: single | "[" selection ("," selection)* "]" -> vector | "[" NUMBER ("," NUMBER)* "]" -> point
single: selection
selection: PATH ("[" NUMBER (":" NUMBER)? "]")?
PATH: /[A-Za-z_][A-Za-z0-9_]*(\.\w+)*/
NUMBER: /[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
COMPARISON: /<=|>=|==|<|>/
%ignore /\s+/
"""
# What an error says was expected, by the first of these terminals that could have come.
_EXPECTED = {
    "NUMBER": "a number",
    "PATH": "a part of the observation, such as obs[0]",
    "COMPARISON": "one of <, <=, >, >= and ==",
    "RSQB": "']'",
    "RPAR": "')'",
}

_Operand = Vector | Point | Info | Terminated


class SignalSyntaxError(McespecError):
    """A mistake in a threshold atom's text, at `position`. The formula's parser points at it."""

    def __init__(self, cause: str, position: int = 0) -> None:
        super().__init__(cause)
        self.position = position


@lark.v_args(inline=True)
class _ThresholdBuilder(lark.Transformer):
    """Builds a threshold while it is parsed. Each method is named after a rule of the grammar."""

    def selection(self, path: lark.Token, *indices: lark.Token) -> Selection | Info | Terminated:
        first_word, _, rest = path.partition(".")
        if first_word == "info":
            if not rest or indices:
                raise _error_at(path, "a flag or number of info is written as in info.is_success")
            return Info(rest)
        if path == "terminated" and not indices:
            return Terminated()
        return Selection(rest if first_word == "obs" else str(path), _span(*indices) if indices else None)

    def single(self, selection: Selection | Info | Terminated) -> _Operand:
        return Vector((selection,)) if isinstance(selection, Selection) else selection

    def vector(self, *selections: Selection) -> Vector:
        for selection in selections:
            if not isinstance(selection, Selection):
                raise SignalSyntaxError(f"a list holds parts of the observation, and {selection} is none")
        return Vector(selections)

    def point(self, *numbers: lark.Token) -> Point:
        return tuple(_finite(number) for number in numbers)

    def call(self, function: lark.Token, *operands: _Operand) -> Signal:
        match function, operands:
            case "abs", [Vector() as vector]:
                return Abs(Number(vector))
            case "abs", [Info() as info]:
                return Abs(info)
            case "norm", [Vector() as vector]:
                return Norm(vector)
            case "distance", [Vector() as vector, Vector() | tuple() as target]:
                return Distance(vector, target)
            case "inside", [Vector() as vector, tuple() as low, tuple() as high]:
                if len(low) != len(high) or any(lower > upper for lower, upper in zip(low, high)):
                    raise _error_at(function, "a box is given by its lowest corner, and then its highest")
                return Inside(vector, low, high)
        if function in _USAGE:
            raise _error_at(function, f"{function} is used as in {_USAGE[function]}")
        hint = did_you_mean(function, _USAGE) or f" There are {', '.join(_USAGE)}."
        raise _error_at(function, f"unknown function {brief(str(function))}.{hint}")

    def start(
        self, term: _Operand | Signal, comparison: lark.Token | None = None, number: lark.Token | None = None
    ) -> Threshold:
        if isinstance(term, tuple):
            raise SignalSyntaxError("expected a signal, such as obs[0], and found a point")
        signal = Number(term) if isinstance(term, Vector) else term
        if comparison is not None and number is not None:
            if signal.implied is not None:
                raise _error_at(comparison, f"{signal} is true or false, and is not compared with a number")
            return Threshold(signal, str(comparison), _finite(number))
        if isinstance(signal, Info):
            return Threshold.flag(InfoFlag(signal.key))
        if signal.implied is None:
            raise SignalSyntaxError(f"{signal} is a number. Compare it with another, as in {signal} > 0.5")
        return Threshold.flag(signal)


def _error_at(token: lark.Token, cause: str) -> SignalSyntaxError:
    return SignalSyntaxError(cause, token.start_pos or 0)


def _finite(token: lark.Token) -> float:
    number = float(token)
    if not math.isfinite(number):
        raise _error_at(token, f"the number {brief(str(token))} is too large")
    return number


def _span(start: lark.Token, stop: lark.Token | None = None) -> tuple[int, int]:
    for index in (start, stop):
        if index is not None and not re.fullmatch(r"[0-9]{1,9}", index):
            raise _error_at(index, "an index is a whole number, counted from 0")
    if stop is None:
        return int(start), int(start) + 1
    if int(stop) <= int(start):
        raise _error_at(start, "this range is empty. As in Python, its end is left out")
    return int(start), int(stop)


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_ThresholdBuilder())


def read_threshold(text: str) -> Threshold:
    """Parse a threshold atom as a user wrote it, or raise a `SignalSyntaxError`."""
    try:
        return cast(Threshold, _parser().parse(text))
    except lark.UnexpectedCharacters as error:
        hint = ". The comparisons are <, <=, >, >= and ==" if error.char in "=!" else ""
        raise SignalSyntaxError(f"unexpected character {error.char!r}{hint}", error.pos_in_stream or 0) from None
    except lark.UnexpectedToken as error:
        expected = next((words for name, words in _EXPECTED.items() if name in error.expected), "the end of the atom")
        if error.token.type == "$END":
            raise SignalSyntaxError(f"expected {expected}", len(text)) from None
        raise _error_at(error.token, f"expected {expected}, found {brief(str(error.token))}") from None


@functools.lru_cache(_MAX_CACHED_NAMES)
def parse_threshold(name: str) -> Threshold | None:
    """Return what an atom's name says, or None if it is a plain label."""
    if name == "terminated":
        return Threshold.flag(Terminated())
    if is_plain_name(name):
        return None
    return read_threshold(name)


def thresholds_among(names: Iterable[str]) -> dict[str, Threshold]:
    """Return the threshold of each of these atoms that is no plain label."""
    parsed = {name: parse_threshold(name) for name in names}
    return {name: threshold for name, threshold in parsed.items() if threshold is not None}


def canonical_atom(name: object) -> str:
    """Check the name of a label or the text of a threshold atom, and return it as formulas print it."""
    if isinstance(name, str) and re.search(r"[<>=(\[]|^info\.", name):
        try:
            return str(read_threshold(name))
        except SignalSyntaxError as error:
            raise McespecError(f"{brief(name)} cannot name an atom: {error}") from None
    check_atom_name(name)
    return str(name)
