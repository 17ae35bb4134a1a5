"""Text to formulas, with errors that point at the column."""

import functools
import re
from typing import Any

import lark

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.base.names import NAME, check_atom_name
from gym_mcespec.logic.formula import Bounds, Formula, atom, join

# Other tools' spellings of the operators and constants.
_SYMBOLS = {"¬": "!"} | dict.fromkeys("◇◊⋄♢", "F") | dict.fromkeys("□◻☐", "G") | dict.fromkeys("○◯", "X")
_SPELLINGS = _SYMBOLS | {"~": "!", "not": "!", "NOT": "!", "<>": "F", "[]": "G", "X[!]": "X"}
_CONSTANTS = {"\u22a4": "true", "\u22a5": "false"}
_BOUNDS = re.compile(r"\[ *([0-9]{1,9}) *(?::|\.\.|,) *([0-9]{1,9}) *(!?) *\]")
_GRAMMAR = rf"""
?start: iff
?iff: implies | implies IFF iff -> binary
?implies: either | either IMPLIES implies -> binary
?either: both (_OR both)*
?both: until (_AND until)*
?until: unary | unary BINARY until -> binary
?unary: UNARY unary -> prefix | UNARY BOUNDS unary -> bounded
    | CONSTANT -> constant | NAME -> name | QUOTED -> quoted | "(" iff ")"
BOUNDS.6: /\[ *[0-9][^\]]*\]/
_OR.5: /\|\|?|\\\/|\u2228|(or|OR)\b/
_AND.5: /&&?|\/\\|\u2227|(and|AND)\b/
IFF.5: /<->|<-->|<=>|\u2194|\u21d4/
IMPLIES.5: /->|-->|=>|\u2192|\u21d2/
NAME.4: /{NAME}/
QUOTED: /"[^"]*"|'[^']*'/
UNARY.3: /X\[!\]|<>|\[\]|not|NOT|WX|[!~XFGYOH{"".join(_SYMBOLS)}]/
BINARY.2: /[UWRS]/
CONSTANT.3: /true|false|last|True|False|TRUE|FALSE|\u22a4|\u22a5/
%ignore /\s+/
"""


class _BadBounds(Exception):
    """It carries the position and the cause, since the transformer does not have the text to point at."""


@lark.v_args(inline=True)
class _Build(lark.Transformer):
    def name(self, token: str) -> Formula:
        return atom(str(token))

    def constant(self, token: str) -> Formula:
        return Formula(_CONSTANTS.get(token, token.lower()))

    def quoted(self, token: str) -> Formula:
        check_atom_name(token[1:-1])
        return atom(token[1:-1])

    def prefix(self, op: str, arg: Formula) -> Formula:
        return Formula(_SPELLINGS.get(op, str(op)), (arg,))

    def bounded(self, op: str, window: lark.Token, arg: Formula) -> Formula:
        op = _SPELLINGS.get(op, str(op))
        match = _BOUNDS.fullmatch(window)
        if op not in ("F", "G"):
            raise _BadBounds(window.start_pos, f"only F and G take bounds, and {op} does not")
        if match is None:
            raise _BadBounds(window.start_pos, "bounds are two whole numbers, as in F[0:10] or F[0:10!]")
        bounds = Bounds(int(match[1]), int(match[2]), bool(match[3]))
        if bounds.low > bounds.high:
            raise _BadBounds(window.start_pos, "the lower bound is above the upper one")
        return Formula(f"{op}[]", (arg,), bounds=bounds)

    def binary(self, left: Formula, op: lark.Token, right: Formula) -> Formula:
        return Formula({"IFF": "<->", "IMPLIES": "->"}.get(op.type, str(op)), (left, right))

    def both(self, *parts: Formula) -> Formula:
        return join("&", list(parts))

    def either(self, *parts: Formula) -> Formula:
        return join("|", list(parts))


@functools.cache
def _parser() -> Any:
    return lark.Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Build())


def point_at(text: str, position: int, cause: str) -> McespecError:
    """An error that shows the formula with a caret under `position`."""
    line_start = text.rfind("\n", 0, position) + 1
    start = max(line_start, position - 60)
    shown = "".join(c if c.isprintable() else " " for c in text[start : position + 40].split("\n")[0])
    line = f"line {text.count(chr(10), 0, position) + 1}, " if line_start else ""
    return McespecError(
        f"formula, {line}column {position - line_start + 1}: {cause}\n  {shown}\n  {' ' * (position - start)}^"
    )


def parse(text: str) -> Formula:
    if len(text) > limits.FORMULA_CHARS:
        raise TooLargeError(f"the formula is longer than the limit of {limits.FORMULA_CHARS:,} characters")
    try:
        formula = _parser().parse(text)
    except _BadBounds as error:
        raise point_at(text, *error.args) from None
    except lark.UnexpectedCharacters as error:
        raise point_at(text, error.pos_in_stream or 0, f"unexpected character {error.char!r}") from None
    except lark.UnexpectedToken as error:
        at_end = error.token.type == "$END"
        found = "the end of the formula" if at_end else brief(str(error.token))
        position = len(text.rstrip()) if at_end else error.token.start_pos or 0
        unclosed = text.count("(", 0, position) > text.count(")", 0, position)
        operator = "an operator or ')'" if unclosed else "an operator"
        wanted = "an atom, a unary operator or '('" if "NAME" in error.expected else operator
        raise point_at(text, position, f"expected {wanted}, found {found}") from None
    if "X[!]" in text and (bare := re.search(r"(?<![\w\"'])[FG]*X[FGX]*(?![\w\[])", text)):
        raise point_at(text, bare.start(), "beside X[!], Spot's bare X is the weak next, and ours the strong. Write WX")
    check_depth(formula)
    return formula


def check_depth(formula: Formula) -> None:
    level = [formula]
    for _ in range(limits.FORMULA_DEPTH + 1):
        level = [arg for node in level for arg in node.args]
    if level:
        raise TooLargeError(f"the formula's depth is past the limit of {limits.FORMULA_DEPTH} nested operators")
