"""The header that both forms of AIGER share, and the binary form written out as the ASCII one."""

import io
import re

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError

_MOST_BYTES = 5  # of one number, at seven bits each


def header_counts(line: str, magic: str) -> list[int]:
    """The header's nine counts, of which the last four are optional."""
    if not re.fullmatch(rf"{magic}(\s+[0-9]{{1,12}}){{5,9}}", line):
        raise McespecError(f"line 1: expected the AIGER header '{magic} M I L O A'")
    counts = [*map(int, line.split()[1:]), 0, 0, 0, 0][:9]
    if max(counts) > limits.CIRCUIT_VARIABLES:
        raise TooLargeError(f"line 1: the circuit is past the limit of {limits.CIRCUIT_VARIABLES:,} variables")
    return counts


def _delta(file: io.BytesIO) -> int:
    value = 0
    for place in range(_MOST_BYTES):
        if not (byte := file.read(1)):
            break
        value |= (byte[0] & 0x7F) << 7 * place
        if byte[0] < 0x80:
            return value
    raise McespecError(f"byte {file.tell()}: the gates are cut short or damaged")


def as_ascii(data: bytes) -> str:
    """The binary form leaves out what its numbering implies, and gives each gate's inputs as differences."""
    file = io.BytesIO(data)
    header = file.readline().decode("latin-1").strip()
    _, inputs, latches, outputs, gates, bad, constraints, justice, fairness = header_counts(header, "aig")
    lines = [f"aag{header[3:]}", *(str(2 * (i + 1)) for i in range(inputs))]
    if justice or fairness:
        return lines[0]  # which is refused by name
    lines += [f"{2 * (inputs + i + 1)} {file.readline().decode('latin-1').strip()}" for i in range(latches)]
    lines += [file.readline().decode("latin-1").strip() for _ in range(outputs + bad + constraints)]
    for variable in range(inputs + latches + 1, inputs + latches + gates + 1):
        left = 2 * variable - _delta(file)
        lines.append(f"{2 * variable} {left} {left - _delta(file)}")
    return "\n".join([*lines, file.read().decode(errors="replace")])
