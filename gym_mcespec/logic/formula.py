"""The syntax tree of a formula, and its printed form."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

BOOLEAN_OPERATORS = ("!", "&", "|", "->", "<->")
PAST_OPERATORS = ("Y", "O", "H", "S")
_INFIX_OPERATORS = frozenset(["<->", "->", "|", "&", "U", "W", "R", "S"])
_PROPOSITIONAL = frozenset([*BOOLEAN_OPERATORS, "atom", "true", "false"])


class Bounds(NamedTuple):
    """The window of a bounded `F` or `G`.

    Attributes:
        low: The first position of the window, in steps from the present.
        high: Its last position.
        is_strong: Whether a position past the trace's end counts as false. Under weak bounds it counts as true.
    """

    low: int
    high: int
    is_strong: bool = False

    def __str__(self) -> str:
        strength = "!" if self.is_strong else ""
        return f"[{self.low}:{self.high}{strength}]"


class Formula(NamedTuple):
    """A node of a formula's syntax tree.

    Attributes:
        op: An operator, or one of "atom", "true", "false" and "last". The bounded operators are "F[]" and "G[]".
        args: The operands. `&` and `|` take any number of them.
        name: The name of an atom. It is empty for all other nodes.
        bounds: The window of a bounded operator. It is None for all other nodes.
    """

    op: str
    args: tuple[Formula, ...] = ()
    name: str = ""
    bounds: Bounds | None = None

    @property
    def symbol(self) -> str:
        """The operator as it is written, with its bounds."""
        if self.bounds is None:
            return self.op
        return f"{self.op.removesuffix('[]')}{self.bounds}"

    def __str__(self) -> str:
        if not self.args:
            return self.name or self.op
        if self.op in _INFIX_OPERATORS:
            return f" {self.op} ".join(self._print_operand(arg) for arg in self.args)
        arg = self.args[0]
        if arg.op in _INFIX_OPERATORS or arg.is_comparison():
            return f"{self.symbol}({arg})"
        if self.op == "!":
            return f"!{arg}"
        return f"{self.symbol} {arg}"

    def _print_operand(self, arg: Formula) -> str:
        # Few readers know how U or a mix of & and | binds, so those get brackets that they do not need.
        binds_clearly = self.op in ("->", "<->") and arg.op in ("&", "|")
        if arg.op in _INFIX_OPERATORS and not binds_clearly:
            return f"({arg})"
        if arg.is_comparison() and self.op not in ("&", "|"):
            return f"({arg})"
        return str(arg)

    def is_comparison(self) -> bool:
        """Return whether the formula is one atom such as `obs[0] > 1`, which reads better in brackets."""
        return any(sign in self.name for sign in "<>=")

    def walk(self) -> Iterator[Formula]:
        """Yield every node of the tree: each before its operands, and those from the last to the first."""
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack += node.args

    def conjuncts(self) -> tuple[Formula, ...]:
        """Return the operands of a conjunction, or else the formula alone."""
        return self.args if self.op == "&" else (self,)

    def atoms(self) -> tuple[str, ...]:
        """Return the names of the atoms, sorted."""
        return tuple(sorted({node.name for node in self.walk() if node.op == "atom"}))

    def size(self) -> int:
        """Count the operators and atoms, as they are written."""
        return sum(max(1, len(node.args) - 1) for node in self.walk())

    def is_propositional(self) -> bool:
        """Return whether the formula speaks of the present state alone."""
        return all(node.op in _PROPOSITIONAL for node in self.walk())

    def has_past(self) -> bool:
        """Return whether the formula has an operator that looks back."""
        return any(node.op in PAST_OPERATORS for node in self.walk())

    def is_about_the_end(self) -> bool:
        """Return whether the formula has `F G` or `G F`, which only the end of an episode can decide."""
        return any({node.op, arg.op} == {"F", "G"} for node in self.walk() for arg in node.args)

    def rename(self, names: Mapping[str, str]) -> Formula:
        """Return the formula with new names for some of its atoms."""
        if self.op == "atom":
            return atom(names.get(self.name, self.name))
        return self._replace(args=tuple(arg.rename(names) for arg in self.args))


def atom(name: str) -> Formula:
    """Return the formula that is one atom."""
    return Formula("atom", name=name)


def negation(formula: Formula) -> Formula:
    """Return `!formula`."""
    return Formula("!", (formula,))


def eventually(*conjuncts: Formula) -> Formula:
    """Return `F(a & b & ...)` for the conjuncts a, b and so on."""
    return Formula("F", (join("&", list(conjuncts)),))


def join(op: str, parts: list[Formula]) -> Formula:
    """Return the conjunction ("&") or disjunction ("|") of any number of parts, flattened."""
    operands: list[Formula] = []
    for part in parts:
        if part.op == op:
            operands.extend(part.args)
        else:
            operands.append(part)
    if not operands:
        return Formula("true" if op == "&" else "false")
    if len(operands) == 1:
        return operands[0]
    return Formula(op, tuple(operands))
