"""And-inverter graphs: signals, a graph under construction, and the flat arrays that it produces.

py-aiger does not share equal nodes, and its deep nodes cannot be pickled. So circuits are built here, and handed to
py-aiger only on export. Literals are as in AIGER: twice the variable, plus one if it is inverted. Variable 0 is false,
so literal 0 is false and literal 1 is true.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError


class Bit:
    """A Boolean signal. Combine signals with `&`, `|`, `^` and `~`.

    Attributes:
        gates: The graph that the signal is in. A constant may have None.
        literal: The signal's literal in that graph.
    """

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
        neither = conjoin(gates, self.literal ^ 1, other.literal ^ 1)
        return Bit(gates, neither ^ 1)

    def __xor__(self, other: Bit) -> Bit:
        gates = self.gates or other.gates
        only_left = conjoin(gates, self.literal, other.literal ^ 1)
        only_right = conjoin(gates, self.literal ^ 1, other.literal)
        equal = conjoin(gates, only_left ^ 1, only_right ^ 1)
        return Bit(gates, equal ^ 1)

    def __bool__(self) -> bool:
        raise McespecError("a signal has no single value: use &, | and ~ in place of and, or, not and if")


FALSE = Bit(None, 0)
TRUE = Bit(None, 1)

# An unsigned number as signals, with the least significant bit first.
Word = list[Bit]


def conjoin(gates: Gates | None, left: int, right: int) -> int:
    """Return the literal of `left & right`, adding a gate to the graph if one is needed.

    It works on bare literals, for the loops in which making a `Bit` of each would take most of the time.
    """
    if left > right:
        left, right = right, left
    if left == 0 or left == right ^ 1:
        return 0
    if left == 1 or left == right:
        return right
    assert gates is not None
    operands = (left, right)
    literal = gates.literal_of.get(operands)
    if literal is None:
        literal = 2 * len(gates.nodes)
        gates.nodes.append(operands)
        gates.literal_of[operands] = literal
    return literal


def any_of(bits: Iterable[Bit]) -> Bit:
    """Return the disjunction of the signals."""
    result = FALSE
    for bit in bits:
        result |= bit
    return result


def all_of(bits: Iterable[Bit]) -> Bit:
    """Return the conjunction of the signals."""
    result = TRUE
    for bit in bits:
        result &= bit
    return result


class Gates:
    """A growing graph, in which equal gates are shared and constants are folded.

    Attributes:
        nodes: For each variable, the two literals that its gate conjoins. The constant and the inputs have None.
        literal_of: The literal of the gate that conjoins each pair of literals.
    """

    def __init__(self) -> None:
        self.nodes: list[tuple[int, int] | None] = [None]
        self.literal_of: dict[tuple[int, int], int] = {}

    def inputs(self, count: int) -> Word:
        """Add inputs to the graph, and return their signals."""
        first = len(self.nodes)
        self.nodes += [None] * count
        return [Bit(self, 2 * variable) for variable in range(first, first + count)]

    def netlist(self, inputs: Word, outputs: Word) -> Netlist:
        """Extract the gates that `outputs` depend on, and number them after `inputs`."""
        gate_variables, gate_operands = self._gates_behind(outputs)
        input_variables = [bit.literal >> 1 for bit in inputs]
        kept = [0, *input_variables, *gate_variables]
        new_literal_of = np.full(len(self.nodes), -2, np.int32)
        new_literal_of[kept] = 2 * np.arange(len(kept))

        output_literals = [bit.literal for bit in outputs]
        old_literals = np.fromiter(itertools.chain(*gate_operands, output_literals), np.int32)
        literals = new_literal_of[old_literals >> 1] | (old_literals & 1)
        assert literals.min(initial=0) >= 0, "the outputs depend on an input that was not named"
        n_operands = 2 * len(gate_variables)
        return Netlist(len(inputs), literals[:n_operands].reshape(-1, 2), literals[n_operands:])

    def _gates_behind(self, outputs: Word) -> tuple[list[int], list[tuple[int, int]]]:
        """Return the variables and the operands of the gates that `outputs` depend on, in the order of their making."""
        nodes = self.nodes
        is_needed = bytearray(len(nodes))
        for bit in outputs:
            is_needed[bit.literal >> 1] = 1
        variables = []
        operands = []
        for variable in range(len(nodes) - 1, 0, -1):
            if not is_needed[variable]:
                continue
            pair = nodes[variable]
            if pair is not None:
                is_needed[pair[0] >> 1] = 1
                is_needed[pair[1] >> 1] = 1
                variables.append(variable)
                operands.append(pair)
        return variables[::-1], operands[::-1]


@dataclass(frozen=True, eq=False)
class Netlist:
    """A combinational circuit. Variable 0 is false, then come the inputs, and then there is one variable for each gate.

    Attributes:
        n_inputs: The number of inputs.
        ands: The two literals that each gate conjoins, shape (n_gates, 2). A gate reads only earlier variables.
        outputs: The literal of each output, shape (n_outputs,).
    """

    n_inputs: int
    ands: np.ndarray
    outputs: np.ndarray

    def evaluate(self, inputs: Sequence[Any], false: Any, each_gate: Callable[[], None] | None = None) -> list[Any]:
        """Compute the outputs in any algebra that has `&` and `~`, such as BDDs, py-aiger's nodes or integers.

        Args:
            inputs: The value of each input.
            false: The algebra's constant false.
            each_gate: Is called before each gate, so that a long evaluation can be stopped.
        """
        values = [false, *inputs]
        for left, right in self.ands.tolist():
            if each_gate:
                each_gate()
            left_value = ~values[left >> 1] if left & 1 else values[left >> 1]
            right_value = ~values[right >> 1] if right & 1 else values[right >> 1]
            values.append(left_value & right_value)
        return [~values[output >> 1] if output & 1 else values[output >> 1] for output in self.outputs.tolist()]

    def signals(self, inputs: Word) -> Word:
        """Copy the circuit into the graph that `inputs` are in, and return its outputs there."""
        gates = next((bit.gates for bit in inputs if bit.gates), None)
        literals = [0] + [bit.literal for bit in inputs]
        for left, right in self.ands.tolist():
            new_left = literals[left >> 1] ^ (left & 1)
            new_right = literals[right >> 1] ^ (right & 1)
            literals.append(conjoin(gates, new_left, new_right))
        return [Bit(gates, literals[output >> 1] ^ (output & 1)) for output in self.outputs.tolist()]

    def run(self, rows: Sequence[int]) -> list[int]:
        """Simulate many input vectors at once. Bit i of a row is input i, and bit i of a result is output i."""
        input_columns = _transpose_bits(rows, self.n_inputs)
        output_columns = self.evaluate(input_columns, 0)
        all_rows = (1 << len(rows)) - 1  # Inverting a Python integer also sets all of its higher bits.
        return _transpose_bits([column & all_rows for column in output_columns], len(rows))

    def select(self, outputs: Sequence[int]) -> Netlist:
        """Return the same circuit with only the outputs at these positions."""
        gates = Gates()
        inputs = gates.inputs(self.n_inputs)
        signals = self.signals(inputs)
        return gates.netlist(inputs, [signals[position] for position in outputs])


def _transpose_bits(rows: Sequence[int], width: int) -> list[int]:
    """Transpose a bit matrix whose rows are integers of `width` bits."""
    row_bytes = (width + 7) // 8
    data = b"".join([row.to_bytes(row_bytes, "little") for row in rows])
    packed_rows = np.frombuffer(data, np.uint8).reshape(len(rows), row_bytes)
    bits = np.unpackbits(packed_rows, axis=1, count=width, bitorder="little")
    packed_columns = np.packbits(bits.T, axis=1, bitorder="little")
    flat = packed_columns.tobytes()
    column_bytes = packed_columns.shape[1]
    return [int.from_bytes(flat[i * column_bytes : (i + 1) * column_bytes], "little") for i in range(width)]
