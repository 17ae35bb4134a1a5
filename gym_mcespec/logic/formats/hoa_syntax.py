"""The text of a file in the Hanoi Omega-Automata format (HOA), as headers and states."""

import functools
import re
from typing import Any, NamedTuple

import lark

from gym_mcespec.base.errors import McespecError, brief

_STRING = r'"(?:[^"\\]|\\.)*"'
_GRAMMAR = rf"""
start: headers "--BODY--" states "--END--"
headers: header*
header: ALIAS_HEADER ALIAS either | HEADER (INT | WORD | STRING | SIGN)*
states: state*
state: STATE [label] INT [STRING] [marks] arrow*
arrow: [label] targets [marks]
targets: INT ("&" INT)*
marks: "{{" INT* "}}"
?label: "[" either "]"
?either: both ("|" both)*
?both: literal ("&" literal)*
?literal: INT | WORD | ALIAS | "!" literal -> negation | "(" either ")"
STATE.3: "State:"
ALIAS_HEADER.3: "Alias:"
HEADER.2: /[A-Za-z_][\w.-]{{0,99}}:/
WORD: /[A-Za-z_](?:[\w.]|-(?!-BODY--))*/
ALIAS: /@[\w.-]+/
INT: /[0-9]+/
SIGN: /[!&|()]/
STRING: /{_STRING}/s
%ignore /\s+/
"""
_OUTSIDE_COMMENTS = re.compile(rf'{_STRING}|"|/\*', re.DOTALL)
_INSIDE_COMMENTS = re.compile(r"/\*|\*/")
_MOST_DIGITS = 10  # the format's numbers are below 2^31


class Operation(NamedTuple):
    op: str
    operands: tuple["Label", ...]


Label = Operation | lark.Token


class Header(NamedTuple):
    name: lark.Token  # with its colon
    values: tuple[Any, ...]  # tokens; for an alias, its name and its label


class Arrow(NamedTuple):
    label: Label | None
    targets: list[lark.Token]
    marks: list[lark.Token] | None


class State(NamedTuple):
    label: Label | None
    number: lark.Token
    marks: list[lark.Token] | None
    arrows: tuple[Arrow, ...]


class _Build(lark.Transformer):
    start = headers = states = targets = marks = list

    def header(self, parts: list[Any]) -> Header:
        return Header(parts[0], tuple(parts[1:]))

    def state(self, parts: list[Any]) -> State:
        _, label, number, _, marks, *arrows = parts
        return State(label, number, marks, tuple(arrows))

    def arrow(self, parts: list[Any]) -> Arrow:
        return Arrow(*parts)

    def either(self, parts: list[Label]) -> Operation:
        return Operation("|", tuple(parts))

    def both(self, parts: list[Label]) -> Operation:
        return Operation("&", tuple(parts))

    def negation(self, parts: list[Label]) -> Operation:
        return Operation("!", tuple(parts))


@functools.cache
def _parser() -> Any:
    return lark.Lark(_GRAMMAR, parser="lalr", transformer=_Build())


def error_at(token: lark.Token, cause: str) -> McespecError:
    return McespecError(f"line {token.line}, column {token.column}: {cause}")


def number_of(token: lark.Token) -> int:
    if token.type != "INT" or len(token) > _MOST_DIGITS:
        raise error_at(token, f"expected a number of up to {_MOST_DIGITS} digits, found {brief(str(token))}")
    return int(token)


def string_of(token: lark.Token) -> str:
    if token.type != "STRING":
        raise error_at(token, f"expected text in double quotes, found {brief(str(token))}")
    return re.sub(r"\\(.)", r"\1", token[1:-1], flags=re.DOTALL)


def parse_hoa(text: str) -> tuple[list[Header], list[State]]:
    text = _without_comments(text)
    if not text.lstrip().startswith("HOA:"):
        raise _error_in(text, len(text) - len(text.lstrip()), "an HOA file begins with 'HOA: v1'")
    try:
        headers, states = _parser().parse(text)
    except lark.UnexpectedInput as error:
        if isinstance(error, lark.UnexpectedToken) and error.token.type == "$END":
            raise _error_in(text, len(text.rstrip()), "the file ends before --END--") from None
        position = error.pos_in_stream or 0
        found = text[position:].split(maxsplit=1)[0]
        causes = {
            "HOA:": "a second automaton begins, and a spec is one. Keep one in each file",
            "--ABORT--": "the tool that wrote this automaton gave it up (--ABORT--)",
        }
        raise _error_in(text, position, causes.get(found, f"not valid HOA: unexpected {brief(found)}")) from None
    return headers, states


def _error_in(text: str, position: int, cause: str) -> McespecError:
    line, column = text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position)
    return McespecError(f"line {line}, column {column}: {cause}")


def _without_comments(text: str) -> str:
    """Comments nest, which a lexer cannot follow. Spaces take their place, so that errors keep their columns."""
    pieces, position = [], 0
    while found := _OUTSIDE_COMMENTS.search(text, position):
        if found[0] == '"':
            raise _error_in(text, found.start(), "this string is never closed")
        end = _end_of_comment(text, found.start()) if found[0] == "/*" else found.end()
        piece = text[found.start() : end]
        pieces += [text[position : found.start()], re.sub(r"[^\n]", " ", piece) if found[0] == "/*" else piece]
        position = end
    return "".join(pieces) + text[position:]


def _end_of_comment(text: str, start: int) -> int:
    depth = 0
    for found in _INSIDE_COMMENTS.finditer(text, start):
        depth += 1 if found[0] == "/*" else -1
        if not depth:
            return found.end()
    raise _error_in(text, start, "this comment is never closed")
