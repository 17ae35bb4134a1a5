"""And-inverter graphs: a builder, and the flat arrays that it produces.

py-aiger's own nodes are not shared when equal, and deep ones cannot be pickled, so circuits are built
here and handed to py-aiger at the edge. Literals are AIGER's: twice the variable, plus one if inverted.
"""

from __future__ import annotations

import itertools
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
        gates = self.gates or other.gates
        return Bit(gates, conjoin(gates, self.literal, other.literal))

    def __or__(self, other: Bit) -> Bit:
        gates = self.gates or other.gates
        return Bit(gates, conjoin(gates, self.literal ^ 1, other.literal ^ 1) ^ 1)

    def __xor__(self, other: Bit) -> Bit:
        gates, left, right = self.gates or other.gates, self.literal, other.literal
        only_left, only_right = conjoin(gates, left, right ^ 1), conjoin(gates, left ^ 1, right)
        return Bit(gates, conjoin(gates, only_left ^ 1, only_right ^ 1) ^ 1)

    def __bool__(self) -> bool:
        raise McespecError("a signal has no single value: use &, | and ~ in place of and, or, not and if")


FALSE = Bit(None, 0)
TRUE = Bit(None, 1)
Word = list[Bit]  # least significant bit first


def conjoin(gates: Gates | None, left: int, right: int) -> int:
    """`&` on bare literals, for the loops in which making a `Bit` of each would take most of the time."""
    if left > right:
        left, right = right, left
    if left == 0 or left == right ^ 1:
        return 0
    if left == 1 or left == right:
        return right
    assert gates is not None
    pair = (left, right)
    literal = gates.shared.get(pair)
    if literal is None:
        literal = gates.shared[pair] = 2 * len(gates.nodes)
        gates.nodes.append(pair)
    return literal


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
        nodes, used, needed = self.nodes, bytearray(len(self.nodes)), []
        for bit in outputs:
            used[bit.literal >> 1] = 1
        for variable in range(len(nodes) - 1, 0, -1):
            if used[variable] and (pair := nodes[variable]):
                used[pair[0] >> 1] = used[pair[1] >> 1] = 1
                needed.append(variable)
        needed.reverse()
        new = np.full(len(nodes), -2, np.int32)
        new[[0, *(bit.literal >> 1 for bit in inputs), *needed]] = 2 * np.arange(1 + len(inputs) + len(needed))
        pairs = itertools.chain.from_iterable(filter(None, map(nodes.__getitem__, needed)))
        literals = np.fromiter(itertools.chain(pairs, (bit.literal for bit in outputs)), np.int32)
        literals = new[literals >> 1] | literals & 1
        assert literals.min(initial=0) >= 0, "the outputs depend on an input that was not named"
        return Netlist(len(inputs), literals[: 2 * len(needed)].reshape(-1, 2), literals[2 * len(needed) :])


@dataclass(frozen=True, eq=False)
class Netlist:
    """A combinational circuit. Variable 0 is false, then come the inputs, then one variable a gate."""

    n_inputs: int
    ands: np.ndarray
    outputs: np.ndarray

    def evaluate(self, inputs: Sequence[Any], false: Any, each_gate: Callable[[], None] | None = None) -> list[Any]:
        """The outputs in any algebra with `&` and `~`: diagrams, py-aiger nodes, integers."""
        values = [false, *inputs]
        for left, right in self.ands.tolist():
            if each_gate:
                each_gate()
            a, b = values[left >> 1], values[right >> 1]
            values.append((~a if left & 1 else a) & (~b if right & 1 else b))
        return [~values[out >> 1] if out & 1 else values[out >> 1] for out in self.outputs.tolist()]

    def signals(self, inputs: Word) -> Word:
        """The outputs, as gates of the graph that the inputs are in."""
        gates = next((bit.gates for bit in inputs if bit.gates), None)
        literals = [0, *(bit.literal for bit in inputs)]
        for left, right in self.ands.tolist():
            literals.append(conjoin(gates, literals[left >> 1] ^ left & 1, literals[right >> 1] ^ right & 1))
        return [Bit(gates, literals[out >> 1] ^ out & 1) for out in self.outputs.tolist()]

    def run(self, rows: Sequence[int]) -> list[int]:
        """Simulate many input vectors at once. Bit i of a row is input i, and likewise in the result."""
        outputs = self.evaluate(_transpose(rows, self.n_inputs), 0)
        lanes = (1 << len(rows)) - 1
        return _transpose([column & lanes for column in outputs], len(rows))

    def select(self, outputs: Sequence[int]) -> Netlist:
        """The same circuit with only these outputs."""
        gates = Gates()
        values = self.signals(inputs := gates.inputs(self.n_inputs))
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
