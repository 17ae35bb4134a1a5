"""Splitting an AIGER file into its sections. py-aiger has a parser, but it does not say where a file is wrong."""

import io
import re
from typing import NamedTuple

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief

# The binary form writes a number in bytes of seven bits each, and this many suffice.
_MAX_NUMBER_BYTES = 5


class _Header(NamedTuple):
    """The counts in a file's first line, of which the last four are optional."""

    max_variable: int
    n_inputs: int
    n_latches: int
    n_outputs: int
    n_gates: int
    n_bad: int = 0
    n_constraints: int = 0
    n_justice: int = 0
    n_fairness: int = 0


class Definition(NamedTuple):
    """The line that defines an input, a latch, an output or a gate.

    Attributes:
        line_number: Where it is in the file, counting from 1.
        literals: The numbers on the line. The first is the literal that is defined or output.
    """

    line_number: int
    literals: list[int]


class AigerFile:
    """The sections of an ASCII AIGER file.

    Attributes:
        lines: The number and the stripped text of each line that is not blank.
        inputs: The definitions of the inputs.
        latches: The definitions of the latches: a literal, its next value, and perhaps its initial value.
        outputs: The outputs.
        bad: The bad-state properties, which are further outputs.
        constraints: The invariant constraints.
        ands: The definitions of the gates: a literal and its two operands.
        symbols: The name of each symbol, such as "o0".
        notes: For each comment of the form `key: words`, the words.
    """

    def __init__(self, text: str) -> None:
        self.lines = [(number, line.strip()) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
        header = _parse_header(self.lines[0][1] if self.lines else "", "aag")
        if header.n_justice or header.n_fairness:
            raise McespecError("line 1: justice and fairness properties speak of infinite runs, and are not supported")
        self._position = 1
        self.inputs = self._read_section(header.n_inputs, "an input", lengths=(1,))
        self.latches = self._read_section(header.n_latches, "a latch", lengths=(2, 3))
        self.outputs = self._read_section(header.n_outputs, "an output", lengths=(1,))
        self.bad = self._read_section(header.n_bad, "a bad-state property", lengths=(1,))
        self.constraints = self._read_section(header.n_constraints, "a constraint", lengths=(1,))
        self.ands = self._read_section(header.n_gates, "a gate", lengths=(3,))
        self.symbols = self._read_symbols()
        self.notes = self._read_notes()

    def by_name(self, prefix: str, section: list[Definition]) -> dict[str, Definition]:
        """Return a section's definitions by their names. `prefix` is the section's letter in the symbol table."""
        named = {}
        for i, definition in enumerate(section):
            name = self.symbols.get(f"{prefix}{i}")
            if name is None or name in named:
                raise McespecError(
                    f"line {definition.line_number}: {prefix}{i} needs a name of its own in the symbol table"
                )
            named[name] = definition
        return named

    def _read_section(self, count: int, what: str, lengths: tuple[int, ...]) -> list[Definition]:
        """Read the next `count` lines, each of which must have one of these numbers of literals."""
        lines = self.lines[self._position : self._position + count]
        if len(lines) < count:
            last_number, _ = self.lines[-1]
            raise McespecError(f"line {last_number}: the file ends before the header says it should")
        self._position += count
        definitions = []
        for number, line in lines:
            fields = line.split()
            if len(fields) not in lengths or not re.fullmatch(r"[0-9]{1,12}(\s+[0-9]{1,12})*", line):
                raise McespecError(f"line {number}: expected {what}, not {brief(line)}")
            definitions.append(Definition(number, [int(field) for field in fields]))
        return definitions

    def _read_symbols(self) -> dict[str, str]:
        symbols = {}
        for number, line in self.lines[self._position :]:
            if line == "c":  # The comments begin.
                break
            match = re.fullmatch(r"([ilobc]\d+)\s+(.+)", line)
            if not match:
                raise McespecError(f"line {number}: expected a symbol such as 'o0 goal', not {brief(line)}")
            symbols[match[1]] = match[2]
            self._position += 1
        return symbols

    def _read_notes(self) -> dict[str, list[str]]:
        notes = {}
        for _, line in self.lines[self._position :]:
            key, _, value = line.partition(":")
            notes[key] = value.split()
        return notes


def binary_to_ascii(data: bytes) -> str:
    """Rewrite a binary AIGER file as an ASCII one.

    The binary form leaves out the literals that its numbering implies, and gives each gate's operands as differences.
    """
    file = io.BytesIO(data)
    first_line = _read_line(file)
    header = _parse_header(first_line, "aig")
    lines = ["aag" + first_line.removeprefix("aig")]
    if header.n_justice or header.n_fairness:
        return lines[0]  # `AigerFile` refuses this header, and says why.

    first_latch = 1 + header.n_inputs
    first_gate = first_latch + header.n_latches
    for variable in range(1, first_latch):
        lines.append(str(2 * variable))
    for variable in range(first_latch, first_gate):
        lines.append(f"{2 * variable} {_read_line(file)}")
    for _ in range(header.n_outputs + header.n_bad + header.n_constraints):
        lines.append(_read_line(file))
    for variable in range(first_gate, first_gate + header.n_gates):
        left = 2 * variable - _read_number(file)
        right = left - _read_number(file)
        lines.append(f"{2 * variable} {left} {right}")
    lines.append(file.read().decode(errors="replace"))
    return "\n".join(lines)


def _parse_header(line: str, magic: str) -> _Header:
    if not re.fullmatch(rf"{magic}(\s+[0-9]{{1,12}}){{5,9}}", line):
        raise McespecError(f"line 1: expected the AIGER header '{magic} M I L O A'")
    counts = [int(field) for field in line.split()[1:]]
    if max(counts) > limits.CIRCUIT_VARIABLES:
        raise TooLargeError(f"line 1: the circuit is past the limit of {limits.CIRCUIT_VARIABLES:,} variables")
    return _Header(*counts)


def _read_line(file: io.BytesIO) -> str:
    return file.readline().decode("latin-1").strip()


def _read_number(file: io.BytesIO) -> int:
    """Read a number of seven bits a byte, the lowest first. The top bit of a byte says that another follows."""
    value = 0
    for position in range(_MAX_NUMBER_BYTES):
        byte = file.read(1)
        if not byte:
            break
        value |= (byte[0] & 0x7F) << (7 * position)
        if byte[0] < 0x80:
            return value
    raise McespecError(f"byte {file.tell()}: the gates are cut short or damaged")
