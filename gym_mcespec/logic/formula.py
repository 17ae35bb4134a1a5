"""The syntax tree of a formula, and its printed form."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

BOOLEAN = ("!", "&", "|", "->", "<->")
_BINDING = {"<->": 1, "->": 2, "|": 3, "&": 4, "U": 5, "W": 5, "R": 5, "S": 5}


class Bounds(NamedTuple):
    """The window of a bounded `F` or `G`, in steps from the present.

    Under strong bounds, a position past the trace's end counts as false. Under weak ones it counts as true.
    """

    low: int
    high: int
    is_strong: bool = False

    def __str__(self) -> str:
        return f"[{self.low}:{self.high}{'!' if self.is_strong else ''}]"


class Formula(NamedTuple):
    """`op` is an operator, "atom", "true", "false" or "last". `&` and `|` take any number of operands.

    The bounded operators are "F[]" and "G[]", and only they have `bounds`.
    """

    op: str
    args: tuple[Formula, ...] = ()
    name: str = ""
    bounds: Bounds | None = None

    @property
    def symbol(self) -> str:
        """The operator as it is written."""
        return self.op if self.bounds is None else f"{self.op[0]}{self.bounds}"

    def __str__(self) -> str:
        if not self.args:
            return self.name or self.op
        if self.op in _BINDING:
            return f" {self.op} ".join(self._operand(arg) for arg in self.args)
        arg = self.args[0]
        if arg.op in _BINDING:
            return f"{self.symbol}({arg})"
        return f"!{arg}" if self.op == "!" else f"{self.symbol} {arg}"

    def _operand(self, arg: Formula) -> str:
        # Few readers know where U or a mix of & and | binds, so those get brackets they do not need.
        plain = arg.op not in _BINDING or (self.op in ("->", "<->") and arg.op in ("&", "|"))
        return str(arg) if plain else f"({arg})"

    def walk(self) -> Iterator[Formula]:
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack += node.args

    def conjuncts(self) -> tuple[Formula, ...]:
        return self.args if self.op == "&" else (self,)

    def atoms(self) -> tuple[str, ...]:
        return tuple(sorted({node.name for node in self.walk() if node.op == "atom"}))

    def size(self) -> int:
        """The number of operators and atoms."""
        return sum(max(1, len(node.args) - 1) for node in self.walk())

    def is_propositional(self) -> bool:
        return all(node.op in (*BOOLEAN, "atom", "true", "false") for node in self.walk())

    def rename(self, names: Mapping[str, str]) -> Formula:
        if self.op == "atom":
            return atom(names.get(self.name, self.name))
        return self._replace(args=tuple(arg.rename(names) for arg in self.args))

    def is_about_the_end(self) -> bool:
        """Whether it has `F G` or `G F`, which only the end of an episode can decide."""
        return any((node.op, arg.op) in (("F", "G"), ("G", "F")) for node in self.walk() for arg in node.args)


def atom(name: str) -> Formula:
    return Formula("atom", name=name)


def join(op: str, parts: list[Formula]) -> Formula:
    """The conjunction or disjunction of `parts`, flattened."""
    flat = [arg for part in parts for arg in (part.args if part.op == op else (part,))]
    if not flat:
        return Formula("true" if op == "&" else "false")
    return flat[0] if len(flat) == 1 else Formula(op, tuple(flat))
