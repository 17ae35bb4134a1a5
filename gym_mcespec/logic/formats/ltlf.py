"""Formulas in the LTLf syntax of Spot and of LTLf2DFA.

Spot writes the strong next as X[!] and the weak one as X, where we write X and WX.
"""

import re
from collections.abc import Callable

from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.logic.formats.definitions import list_definitions, short_names
from gym_mcespec.logic.formats.monitor import Monitor, check_length, quoted
from gym_mcespec.logic.formula import PAST_OPERATORS, Bounds, Formula
from gym_mcespec.logic.parser import parse

_PLAIN_NAME = re.compile(r"[a-z][a-z0-9_]*")
_SPOT_TOKEN = re.compile(r'"[^"]*"|X\[!\]|\[[^\]]*\]|[FGX]|\w+')  # Spot joins operators to their operands, as in GFa.
_FROM_SPOT = {"X[!]": "X", "X": "WX", "0": "false", "1": "true"}
_TO_SPOT = {"X": "X[!]", "WX": "X", "last": "X false"}
_NodePrinter = Callable[[Formula, list[str]], str]  # It prints one node, given the text of its operands.


def write_spot(monitor: Monitor) -> str:
    """Write a monitor's formula for Spot, which takes a threshold atom's own text in quotes."""
    text = _print(_future_formula(monitor, "Spot"), _print_spot_node)
    _warn_of_definitions(list_definitions(monitor, {}))
    return text


def write_ltlf2dfa(monitor: Monitor) -> str:
    """Write a monitor's formula for LTLf2DFA."""
    renamed = short_names(monitor)
    text = _print(_future_formula(monitor, "LTLf2DFA").rename(renamed), _print_ltlf2dfa_node)
    _warn_of_definitions(list_definitions(monitor, renamed))
    return text


def _warn_of_definitions(definitions: list[str]) -> None:
    if definitions:
        warn("\n  ".join(["a bare formula has no room for its definitions, so keep these with it:", *definitions]))


def read_spot(text: str) -> Formula:
    """Parse a formula as Spot prints it. One with an operator that we lack raises an error."""

    def translate_token(match: re.Match[str]) -> str:
        return f" {_FROM_SPOT.get(match[0], match[0])} "

    return parse(_SPOT_TOKEN.sub(translate_token, text))


def _future_formula(monitor: Monitor, tool: str) -> Formula:
    """Return the monitor's formula, or raise an error if it has none that a tool without past operators can read."""
    if monitor.formula is None:
        raise McespecError(f"this spec is a DFA, and has no formula to give {tool}. HOA can hold it")
    if monitor.formula.has_past():
        raise McespecError(f"{tool}'s LTLf has no past operators ({', '.join(PAST_OPERATORS)}). HOA can hold this spec")
    return monitor.formula


def _print(formula: Formula, print_node: _NodePrinter) -> str:
    operands = []
    for arg in formula.args:
        operand = _print(arg, print_node)
        # The tools bind and group operators differently, so every operand with a binary operator gets brackets.
        operands.append(f"({operand})" if len(arg.args) > 1 else operand)
    text = print_node(formula, operands)
    check_length(len(text))
    return text


def _print_operator(op: str, operands: list[str]) -> str:
    if not operands:
        return op
    if len(operands) > 1:
        return f" {op} ".join(operands)
    (operand,) = operands
    if op == "!" or operand.startswith("("):
        return f"{op}{operand}"
    return f"{op} {operand}"


def _print_spot_node(node: Formula, operands: list[str]) -> str:
    if node.op != "atom":
        return _print_operator(_TO_SPOT.get(node.op, node.symbol), operands)
    if _PLAIN_NAME.fullmatch(node.name) and node.name != "xor":
        return node.name
    return quoted(node.name)


def _print_ltlf2dfa_node(node: Formula, operands: list[str]) -> str:
    """Print one node for LTLf2DFA, which has neither a weak until nor bounds."""
    if node.op == "W":
        return f"({_print_operator('U', operands)}) | {_print_operator('G', operands[:1])}"
    if node.bounds:
        connective = "|" if node.op == "F[]" else "&"
        return _unroll(connective, operands[0], node.bounds)
    if node.op != "atom":
        return _print_operator(node.op, operands)
    if not _PLAIN_NAME.fullmatch(node.name) or node.name.startswith(("true", "false", "last")):
        raise McespecError(
            f"LTLf2DFA cannot read the atom {node.name!r}: its names are in lower case, begin with a letter, "
            "and do not begin with true, false or last"
        )
    return node.name


def _unroll(connective: str, operand: str, bounds: Bounds) -> str:
    """Print a bounded operator as nested nexts, so that `F[1:2!] a` becomes `(X(a | X(a)))`."""
    check_length(bounds.high * len(operand))
    next_op = "X" if bounds.is_strong else "WX"
    before_window = f"{next_op}(" * bounds.low
    window = f"{operand} {connective} {next_op}(" * (bounds.high - bounds.low)
    closing = ")" * bounds.high
    return f"({before_window}{window}{operand}{closing})"
