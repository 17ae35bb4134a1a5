"""The parser of formulas. Its errors show the text, with a caret under the mistake."""

import functools
import re
from typing import cast

import lark

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.base.names import NAME
from gym_mcespec.logic.formula import Bounds, Formula, atom, join
from gym_mcespec.logic.signal_parser import SignalSyntaxError, canonical_atom, read_threshold

# These tables map other tools' spellings of the operators and constants to ours.
_SYMBOLS = {"¬": "!"} | dict.fromkeys("◇◊⋄♢", "F") | dict.fromkeys("□◻☐", "G") | dict.fromkeys("○◯", "X")
_UNARY_SPELLINGS = _SYMBOLS | {"~": "!", "not": "!", "NOT": "!", "<>": "F", "[]": "G", "X[!]": "X"}
_CONSTANT_SPELLINGS = {"\u22a4": "true", "\u22a5": "false"}
_BINARY_TERMINALS = {"IFF": "<->", "IMPLIES": "->"}

_BOUNDS = re.compile(r"\[ *(?P<low>[0-9]{1,9}) *(?::|\.\.|,) *(?P<high>[0-9]{1,9}) *(?P<strong>!?) *\]")
_BARE_NEXT = re.compile(r"(?<![\w\"'.])[FG]*X[FGX]*(?![\w\[])")  # An X that is no part of a name or of X[!].
_CHARS_SHOWN_BEFORE = 60  # An error shows this much of the text on each side of the mistake.
_CHARS_SHOWN_AFTER = 40

# A threshold atom is one token, which `signal_parser` reads. These patterns also take near misses, for it to explain.
_SIGNAL_TAIL = r"(?:\([^()]*\)|(?:\.\w+)+(?:\[[^\]]*\])?|\[[^\]]+\])"
_COMPARED = r"\s*(?!<-+>|<=>|<>|=>)(?:[<>=!]=|[<>=])\s*(?:[-+]?[\w.]+(?:(?<=[eE])[-+]\w+)?)?"
_THRESHOLD = rf"{NAME}(?:{_SIGNAL_TAIL}(?:{_COMPARED})?|{_COMPARED})"

# The rules go from the operator that binds most loosely to those that bind most tightly.
_GRAMMAR = rf"""
?start: iff
?iff: implies | implies IFF iff -> binary
?implies: either | either IMPLIES implies -> binary
?either: both (_OR both)*
?both: until (_AND until)*
?until: unary | unary BINARY until -> binary
?unary: UNARY unary -> prefix | UNARY BOUNDS unary -> bounded
    | CONSTANT -> constant | NAME -> name | QUOTED -> quoted | THRESHOLD -> threshold | "(" iff ")"
BOUNDS.6: /\[ *[0-9][^\]]*\]/
_OR.5: /\|\|?|\\\/|\u2228|(or|OR)\b/
_AND.5: /&&?|\/\\|\u2227|(and|AND)\b/
IFF.5: /<->|<-->|<=>|\u2194|\u21d4/
IMPLIES.5: /->|-->|=>|\u2192|\u21d2/
THRESHOLD.5: /{_THRESHOLD}/
NAME.4: /{NAME}/
QUOTED: /"[^"]*"|'[^']*'/
UNARY.3: /X\[!\]|<>|\[\]|not|NOT|WX|[!~XFGYOH{"".join(_SYMBOLS)}]/
BINARY.2: /[UWRS]/
CONSTANT.3: /true|false|last|True|False|TRUE|FALSE|\u22a4|\u22a5/
%ignore /\s+/
"""


class _BadToken(Exception):
    """A mistake in bounds or in a threshold. `parse` reports it, since the tree builder does not have the text."""

    def __init__(self, token: lark.Token, cause: str, offset: int = 0) -> None:
        super().__init__(cause)
        self.position = (token.start_pos or 0) + offset
        self.cause = cause


@lark.v_args(inline=True)
class _TreeBuilder(lark.Transformer):
    """Builds a formula while it is parsed. Each method is named after a rule of the grammar."""

    def name(self, token: str) -> Formula:
        return atom(str(token))

    def quoted(self, token: str) -> Formula:
        return atom(canonical_atom(token[1:-1]))

    def threshold(self, token: lark.Token) -> Formula:
        try:
            return atom(str(read_threshold(str(token))))
        except SignalSyntaxError as error:
            raise _BadToken(token, str(error), error.position) from None

    def constant(self, token: str) -> Formula:
        return Formula(_CONSTANT_SPELLINGS.get(token, token.lower()))

    def prefix(self, token: str, arg: Formula) -> Formula:
        return Formula(_UNARY_SPELLINGS.get(token, str(token)), (arg,))

    def bounded(self, token: str, window: lark.Token, arg: Formula) -> Formula:
        op = _UNARY_SPELLINGS.get(token, str(token))
        if op not in ("F", "G"):
            raise _BadToken(window, f"only F and G take bounds, and {op} does not")
        match = _BOUNDS.fullmatch(window)
        if match is None:
            raise _BadToken(window, "bounds are two whole numbers, as in F[0:10] or F[0:10!]")
        bounds = Bounds(int(match["low"]), int(match["high"]), bool(match["strong"]))
        if bounds.low > bounds.high:
            raise _BadToken(window, "the lower bound is above the upper one")
        return Formula(f"{op}[]", (arg,), bounds=bounds)

    def binary(self, left: Formula, token: lark.Token, right: Formula) -> Formula:
        return Formula(_BINARY_TERMINALS.get(token.type, str(token)), (left, right))

    def both(self, *parts: Formula) -> Formula:
        return join("&", list(parts))

    def either(self, *parts: Formula) -> Formula:
        return join("|", list(parts))


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_TreeBuilder())


def parse(text: str) -> Formula:
    """Return the syntax tree of a formula, or raise an error that points at the mistake."""
    if len(text) > limits.FORMULA_CHARS:
        raise TooLargeError(f"the formula is longer than the limit of {limits.FORMULA_CHARS:,} characters")
    try:
        formula = cast(Formula, _parser().parse(text))
    except _BadToken as error:
        raise point_at(text, error.position, error.cause) from None
    except lark.UnexpectedCharacters as error:
        raise _unexpected_character_error(text, error) from None
    except lark.UnexpectedToken as error:
        raise _unexpected_token_error(text, error) from None
    _check_one_kind_of_next(text)
    check_depth(formula)
    return formula


def _unexpected_character_error(text: str, error: lark.UnexpectedCharacters) -> McespecError:
    position = error.pos_in_stream or 0
    cause = f"unexpected character {error.char!r}"
    if re.match(r"[-+*/]?\s*[\w.]*\s*[<>](?![->])", text[position:]):
        cause += ". A threshold is one signal, a comparison and a number, as in obs[0] > 0.5"
    return point_at(text, position, cause)


def _unexpected_token_error(text: str, error: lark.UnexpectedToken) -> McespecError:
    if error.token.type == "$END":
        found = "the end of the formula"
        position = len(text.rstrip())
    else:
        found = brief(str(error.token))
        position = error.token.start_pos or 0

    if "NAME" in error.expected:
        expected = "an atom, a unary operator or '('"
    elif text.count("(", 0, position) > text.count(")", 0, position):
        expected = "an operator or ')'"
    else:
        expected = "an operator"
    return point_at(text, position, f"expected {expected}, found {found}")


def _check_one_kind_of_next(text: str) -> None:
    """Refuse a bare X in a formula that is evidently written for Spot, where it would mean something else."""
    if "X[!]" not in text:
        return
    bare = _BARE_NEXT.search(text)
    if bare:
        raise point_at(text, bare.start(), "beside X[!], Spot's bare X is the weak next, and ours the strong. Write WX")


def check_depth(formula: Formula) -> None:
    """Refuse a formula that is nested too deeply for the recursive functions that work on it."""
    level = [formula]
    for _ in range(limits.FORMULA_DEPTH + 1):
        level = [arg for node in level for arg in node.args]
    if level:
        raise TooLargeError(f"the formula's depth is past the limit of {limits.FORMULA_DEPTH} nested operators")


def point_at(text: str, position: int, cause: str) -> McespecError:
    """Return an error that shows a formula's text with a caret under the character at `position`."""
    line_start = text.rfind("\n", 0, position) + 1
    where = f"column {position - line_start + 1}"
    if line_start > 0:
        line_number = text.count("\n", 0, position) + 1
        where = f"line {line_number}, {where}"

    start = max(line_start, position - _CHARS_SHOWN_BEFORE)
    excerpt = text[start : position + _CHARS_SHOWN_AFTER].split("\n")[0]
    printable = "".join(char if char.isprintable() else " " for char in excerpt)
    indent = " " * (position - start)
    return McespecError(f"formula, {where}: {cause}\n  {printable}\n  {indent}^")
