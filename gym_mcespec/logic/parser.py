"""Text to formulas, with errors that point at the column."""

import functools
from typing import Any

import lark

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.base.names import NAME
from gym_mcespec.logic.formula import Formula, atom, join

_GRAMMAR = rf"""
?start: iff
?iff: implies | implies IFF iff -> binary
?implies: either | either IMPLIES implies -> binary
?either: both (("|" | "||") both)*
?both: until (("&" | "&&") until)*
?until: unary | unary BINARY until -> binary
?unary: UNARY unary -> prefix | CONSTANT -> constant | NAME -> name | "(" iff ")"
IFF: "<->"
IMPLIES: "->"
NAME.4: /{NAME}/
UNARY.3: /!|~|WX|[XFGYOH]/
BINARY.2: /[UWRS]/
CONSTANT.2: /true|false|last/
%ignore /\s+/
"""


@lark.v_args(inline=True)
class _Build(lark.Transformer):
    def name(self, token: str) -> Formula:
        return atom(str(token))

    def constant(self, token: str) -> Formula:
        return Formula(str(token))

    def prefix(self, op: str, arg: Formula) -> Formula:
        return Formula("!" if op == "~" else str(op), (arg,))

    def binary(self, left: Formula, op: str, right: Formula) -> Formula:
        return Formula(str(op), (left, right))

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
    check_depth(formula)
    return formula


def check_depth(formula: Formula) -> None:
    level = [formula]
    for _ in range(limits.FORMULA_DEPTH + 1):
        level = [arg for node in level for arg in node.args]
    if level:
        raise TooLargeError(f"the formula's depth is past the limit of {limits.FORMULA_DEPTH} nested operators")
