"""The parser of the Hanoi Omega-Automata format (HOA). It gives the headers and states as they are written."""

import functools
import re
from typing import Any, NamedTuple, cast

import lark

from gym_mcespec.base.errors import McespecError, brief

_STRING = r'"(?:[^"\\]|\\.)*"'
_GRAMMAR = rf"""
start: headers "--BODY--" states "--END--"
headers: header*
header: ALIAS_HEADER ALIAS either | HEADER (INT | WORD | STRING | SIGN)*
states: state*
state: STATE [guard] INT [STRING] [marks] arrow*
arrow: [guard] targets [marks]
targets: INT ("&" INT)*
marks: "{{" INT* "}}"
?guard: "[" either "]"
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
_STRING_OR_COMMENT_START = re.compile(rf'{_STRING}|"|/\*', re.DOTALL)
_COMMENT_DELIMITER = re.compile(r"/\*|\*/")
_MAX_DIGITS = 10  # The format's numbers are below 2^31.
_EXPLAINED_TOKENS = {
    "HOA:": "a second automaton begins, and a spec is one. Keep one in each file",
    "--ABORT--": "the tool that wrote this automaton gave it up (--ABORT--)",
}


class Operation(NamedTuple):
    """A Boolean operator of a guard, which is "!", "&" or "|", with its operands."""

    op: str
    operands: tuple["Guard", ...]


Guard = Operation | lark.Token  # HOA calls it a label.


class Header(NamedTuple):
    """One item before the body.

    Attributes:
        name: Its name, with the colon.
        values: The tokens after the name. For an alias, they are its name and its guard.
    """

    name: lark.Token
    values: tuple[Any, ...]


class Arrow(NamedTuple):
    """An edge as it is written. It has several targets only in an alternating automaton."""

    guard: Guard | None
    targets: list[lark.Token]
    marks: list[lark.Token] | None


class State(NamedTuple):
    """A state as it is written, with the edges that leave it."""

    guard: Guard | None
    number: lark.Token
    marks: list[lark.Token] | None
    arrows: tuple[Arrow, ...]


class _TreeBuilder(lark.Transformer):
    """Builds the headers and states while they are parsed. Each attribute is named after a rule of the grammar."""

    start = list
    headers = list
    states = list
    targets = list
    marks = list

    def header(self, parts: list[Any]) -> Header:
        name, *values = parts
        return Header(name, tuple(values))

    def state(self, parts: list[Any]) -> State:
        _keyword, guard, number, _name, marks, *arrows = parts
        return State(guard, number, marks, tuple(arrows))

    def arrow(self, parts: list[Any]) -> Arrow:
        return Arrow(*parts)

    def either(self, parts: list[Guard]) -> Operation:
        return Operation("|", tuple(parts))

    def both(self, parts: list[Guard]) -> Operation:
        return Operation("&", tuple(parts))

    def negation(self, parts: list[Guard]) -> Operation:
        return Operation("!", tuple(parts))


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr", transformer=_TreeBuilder())


def parse_hoa(text: str) -> tuple[list[Header], list[State]]:
    """Return the headers and the states of an HOA file, or raise an error with the line and column of the mistake."""
    text = _blank_out_comments(text)
    content = text.lstrip()
    if not content.startswith("HOA:"):
        raise _error_in(text, len(text) - len(content), "an HOA file begins with 'HOA: v1'")
    try:
        headers, states = cast(list[Any], _parser().parse(text))
    except lark.UnexpectedInput as error:
        raise _syntax_error(text, error) from None
    return headers, states


def number_of(token: lark.Token) -> int:
    """Return the value of a token that must be a number."""
    if token.type != "INT" or len(token) > _MAX_DIGITS:
        raise error_at(token, f"expected a number of up to {_MAX_DIGITS} digits, found {brief(str(token))}")
    return int(token)


def string_of(token: lark.Token) -> str:
    """Return the text of a token that must be a string, without its quotes and escapes."""
    if token.type != "STRING":
        raise error_at(token, f"expected text in double quotes, found {brief(str(token))}")
    return re.sub(r"\\(.)", r"\1", token[1:-1], flags=re.DOTALL)


def error_at(token: lark.Token, cause: str) -> McespecError:
    """Return an error that gives a token's line and column."""
    return McespecError(f"line {token.line}, column {token.column}: {cause}")


def _error_in(text: str, position: int, cause: str) -> McespecError:
    line = text.count("\n", 0, position) + 1
    column = position - text.rfind("\n", 0, position)
    return McespecError(f"line {line}, column {column}: {cause}")


def _syntax_error(text: str, error: lark.UnexpectedInput) -> McespecError:
    if isinstance(error, lark.UnexpectedToken) and error.token.type == "$END":
        return _error_in(text, len(text.rstrip()), "the file ends before --END--")
    position = error.pos_in_stream or 0
    found = text[position:].split(maxsplit=1)[0]
    cause = _EXPLAINED_TOKENS.get(found, f"not valid HOA: unexpected {brief(found)}")
    return _error_in(text, position, cause)


def _blank_out_comments(text: str) -> str:
    """Replace comments by spaces, so that errors keep their columns. Comments nest, which a lexer cannot follow."""
    pieces = []
    position = 0
    while match := _STRING_OR_COMMENT_START.search(text, position):
        if match[0] == '"':
            raise _error_in(text, match.start(), "this string is never closed")
        pieces.append(text[position : match.start()])
        if match[0] == "/*":
            position = _end_of_comment(text, match.start())
            pieces.append(re.sub(r"[^\n]", " ", text[match.start() : position]))
        else:
            position = match.end()
            pieces.append(match[0])
    pieces.append(text[position:])
    return "".join(pieces)


def _end_of_comment(text: str, start: int) -> int:
    depth = 0
    for match in _COMMENT_DELIMITER.finditer(text, start):
        depth += 1 if match[0] == "/*" else -1
        if depth == 0:
            return match.end()
    raise _error_in(text, start, "this comment is never closed")
