"""And-inverter graphs: a builder, and the flat arrays that it produces.

py-aiger's own nodes are not shared when equal, and deep ones cannot be pickled, so circuits are built
here and handed to py-aiger at the edge. Literals are AIGER's: twice the variable, plus one if inverted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError


class Bit:
    """A Boolean signal. Combine signals with `&`, `|`, `^` and `~`."""

    __slots__ = ("gates", "literal")

    def __init__(self, gates: Gates | None, literal: int) -> None:
        self.gates = gates
        self.literal = literal

    def __invert__(self) -> Bit:
        return Bit(self.gates, self.literal ^ 1)

    def __and__(self, other: Bit) -> Bit:
        return Bit(*_conjoin(self.gates or other.gates, self.literal, other.literal))

    def __or__(self, other: Bit) -> Bit:
        gates, literal = _conjoin(self.gates or other.gates, self.literal ^ 1, other.literal ^ 1)
        return Bit(gates, literal ^ 1)

    def __xor__(self, other: Bit) -> Bit:
        return (self & ~other) | (~self & other)

    def __bool__(self) -> bool:
        raise McespecError("a signal has no single value: use &, | and ~ in place of and, or, not and if")


FALSE = Bit(None, 0)
TRUE = Bit(None, 1)
Word = list[Bit]  # least significant bit first


def _conjoin(gates: Gates | None, left: int, right: int) -> tuple[Gates | None, int]:
    if left > right:
        left, right = right, left
    if left == 0 or left == right ^ 1:
        return gates, 0
    if left == 1 or left == right:
        return gates, right
    assert gates is not None
    literal = gates.shared.get((left, right))
    if literal is None:
        literal = gates.shared[left, right] = 2 * len(gates.nodes)
        gates.nodes.append((left, right))
    return gates, literal


class Gates:
    """A growing graph in which equal gates are shared and constants are folded."""

    def __init__(self) -> None:
        self.nodes: list[tuple[int, int] | None] = [None]
        self.shared: dict[tuple[int, int], int] = {}

    def inputs(self, count: int) -> Word:
        first = len(self.nodes)
        self.nodes += [None] * count
        return [Bit(self, 2 * (first + i)) for i in range(count)]

    def netlist(self, inputs: Word, outputs: Word) -> Netlist:
        """The gates that `outputs` depend on, renumbered after `inputs`."""
        used = bytearray(len(self.nodes))
        for bit in outputs:
            used[bit.literal >> 1] = 1
        for variable in range(len(self.nodes) - 1, 0, -1):
            if used[variable] and (pair := self.nodes[variable]):
                used[pair[0] >> 1] = used[pair[1] >> 1] = 1
        new = {0: 0} | {bit.literal >> 1: 2 * i for i, bit in enumerate(inputs, 1)}
        ands: list[tuple[int, int]] = []
        for variable, pair in enumerate(self.nodes):
            if pair and used[variable]:
                new[variable] = 2 * (1 + len(inputs) + len(ands))
                ands.append((new[pair[0] >> 1] | pair[0] & 1, new[pair[1] >> 1] | pair[1] & 1))
        return Netlist(
            len(inputs),
            np.array(ands, np.int32).reshape(-1, 2),
            np.array([new[bit.literal >> 1] | bit.literal & 1 for bit in outputs], np.int32),
        )


@dataclass(frozen=True, eq=False)
class Netlist:
    """A combinational circuit. Variable 0 is false, then come the inputs, then one variable a gate."""

    n_inputs: int
    ands: np.ndarray
    outputs: np.ndarray

    def evaluate(self, inputs: Sequence[Any], false: Any, each_gate: Callable[[], None] | None = None) -> list[Any]:
        """The outputs in any algebra with `&` and `~`: signals, diagrams, py-aiger nodes, integers."""
        values = [false, *inputs]
        for left, right in self.ands.tolist():
            if each_gate:
                each_gate()
            a, b = values[left >> 1], values[right >> 1]
            values.append((~a if left & 1 else a) & (~b if right & 1 else b))
        return [~values[out >> 1] if out & 1 else values[out >> 1] for out in self.outputs.tolist()]

    def run(self, rows: Sequence[int]) -> list[int]:
        """Simulate many input vectors at once. Bit i of a row is input i, and likewise in the result."""
        outputs = self.evaluate(_transpose(rows, self.n_inputs), 0)
        lanes = (1 << len(rows)) - 1
        return _transpose([column & lanes for column in outputs], len(rows))

    def select(self, outputs: Sequence[int]) -> Netlist:
        """The same circuit with only these outputs."""
        gates = Gates()
        inputs = gates.inputs(self.n_inputs)
        values = self.evaluate(inputs, FALSE)
        return gates.netlist(inputs, [values[i] for i in outputs])


def _transpose(rows: Sequence[int], width: int) -> list[int]:
    size = (width + 7) // 8
    data = np.frombuffer(b"".join([row.to_bytes(size, "little") for row in rows]), np.uint8)
    bits = np.unpackbits(data.reshape(len(rows), size), axis=1, count=width, bitorder="little")
    packed = np.packbits(bits.T, axis=1, bitorder="little")
    flat, step = packed.tobytes(), packed.shape[1]
    return [int.from_bytes(flat[i * step : (i + 1) * step], "little") for i in range(width)]


def any_of(bits: Iterable[Bit]) -> Bit:
    result = FALSE
    for bit in bits:
        result |= bit
    return result


def all_of(bits: Iterable[Bit]) -> Bit:
    result = TRUE
    for bit in bits:
        result &= bit
    return result
