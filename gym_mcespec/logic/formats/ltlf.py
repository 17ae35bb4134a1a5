"""Formulas in the LTLf syntax of Spot and of LTLf2DFA."""

import re
from collections.abc import Callable

from gym_mcespec.base.errors import McespecError
from gym_mcespec.logic.formats.monitor import Monitor, check_length, quoted
from gym_mcespec.logic.formula import Bounds, Formula
from gym_mcespec.logic.parser import parse

_PAST = ("Y", "O", "H", "S")
_PLAIN_NAME = re.compile(r"[a-z][a-z0-9_]*")
# Spot joins operators to their operands, as in GFa.
_SPOT_WORD = re.compile(r'"[^"]*"|X\[!\]|\[[^\]]*\]|[FGX]|\w+')
_FROM_SPOT = {"X[!]": "X", "X": "WX", "0": "false", "1": "true"}


def has_past(formula: Formula) -> bool:
    return any(node.op in _PAST for node in formula.walk())


def write_spot(monitor: Monitor) -> str:
    return _print(_future_formula(monitor, "Spot"), _spot_node)


def write_ltlf2dfa(monitor: Monitor) -> str:
    return _print(_future_formula(monitor, "LTLf2DFA"), _ltlf2dfa_node)


def read_spot(text: str) -> Formula:
    """A formula as Spot prints it, unless it has an operator that we lack."""
    return parse(_SPOT_WORD.sub(lambda word: f" {_FROM_SPOT.get(word[0], word[0])} ", text))


def _future_formula(monitor: Monitor, tool: str) -> Formula:
    if monitor.formula is None:
        raise McespecError(f"this spec is a DFA, and has no formula to give {tool}. HOA can hold it")
    if has_past(monitor.formula):
        raise McespecError(f"{tool}'s LTLf has no past operators ({', '.join(_PAST)}). HOA can hold this spec")
    return monitor.formula


def _print(formula: Formula, print_node: Callable[[Formula, list[str]], str]) -> str:
    # The tools bind and group operators differently, so every binary operand has brackets.
    operands = [
        f"({_print(arg, print_node)})" if len(arg.args) > 1 else _print(arg, print_node) for arg in formula.args
    ]
    check_length(len(printed := print_node(formula, operands)))
    return printed


def _applied(op: str, operands: list[str]) -> str:
    if len(operands) != 1:
        return f" {op} ".join(operands) or op
    return f"{op}{operands[0]}" if op == "!" or operands[0].startswith("(") else f"{op} {operands[0]}"


def _spot_node(node: Formula, operands: list[str]) -> str:
    if node.op == "atom":
        return node.name if _PLAIN_NAME.fullmatch(node.name) and node.name != "xor" else quoted(node.name)
    return _applied({"X": "X[!]", "WX": "X", "last": "X false"}.get(node.op, node.symbol), operands)


def _unrolled(connective: str, operand: str, bounds: Bounds) -> str:
    """A bounded operator as nested nexts, for a tool that has no bounds."""
    next_op = "X" if bounds.is_strong else "WX"
    check_length(bounds.high * len(operand))
    waiting = f"{next_op}(" * bounds.low
    window = f"{operand} {connective} {next_op}(" * (bounds.high - bounds.low)
    return f"({waiting}{window}{operand}{')' * bounds.high})"


def _ltlf2dfa_node(node: Formula, operands: list[str]) -> str:
    if node.op == "W":
        return f"({_applied('U', operands)}) | {_applied('G', operands[:1])}"
    if node.bounds:
        return _unrolled("|" if node.op == "F[]" else "&", operands[0], node.bounds)
    if node.op != "atom":
        return _applied(node.op, operands)
    if not _PLAIN_NAME.fullmatch(node.name) or node.name.startswith(("true", "false", "last")):
        raise McespecError(
            f"LTLf2DFA cannot read the atom {node.name!r}: its names are in lower case, begin with a letter, "
            "and do not begin with true, false or last"
        )
    return node.name
