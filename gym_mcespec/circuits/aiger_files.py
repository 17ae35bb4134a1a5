"""Circuits as standard AIGER: what `export` writes, and what users supply."""

import hashlib
import re
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.files import PathLike, decode_text, read_bytes
from gym_mcespec.base.names import check_atom_name
from gym_mcespec.circuits.binary_aiger import as_ascii, header_counts
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit, Die
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, Gates, Netlist
from gym_mcespec.circuits.pyaiger import to_pyaiger

_MAX_BYTES = 64_000_000
_MAX_ACTION_BITS = 8


class _Parts(NamedTuple):
    netlist: Netlist
    latches: dict[str, bool]
    inputs: list[str]
    outputs: list[str]
    comments: list[str]


def _parts(circuit: Circuit, absent_atoms: Sequence[str]) -> _Parts:
    for name in {"valid", "done"} & {*circuit.atoms, *absent_atoms}:
        raise McespecError(f"an atom named {name!r} would clash with the circuit's own output")
    gates = Gates()
    inputs = gates.inputs(circuit.step.n_inputs)
    *following, valid = circuit.step.signals(inputs)[: circuit.n_latches + 1]
    atoms = circuit.labels.signals(following) + [FALSE] * len(absent_atoms)
    names = [f"{name}[{i}]" for name, width in circuit.fields for i in range(width)] + ["ended"]
    at_start = sorted(circuit.true_atoms([circuit.initial])[0])
    return _Parts(
        gates.netlist(inputs, [*following, valid, following[-1], *atoms]),
        {name: bool(circuit.initial >> i & 1) for i, name in enumerate(names)},
        [f"action[{i}]" for i in range(circuit.n_action_bits)] + [f"coin[{i}]" for i in range(circuit.n_coins)],
        ["valid", "done", *circuit.atoms, *absent_atoms],
        [f"actions: {circuit.n_actions}", " ".join(["initial atoms:", *at_start])],
    )


def as_pyaiger(circuit: Circuit, absent_atoms: Sequence[str] = ()) -> Any:
    return to_pyaiger(*_parts(circuit, absent_atoms))


def as_aag(circuit: Circuit, absent_atoms: Sequence[str] = ()) -> str:
    """ASCII AIGER. It is written from the arrays because py-aiger's order of lines differs between runs."""
    net, latches, inputs, outputs, comments = _parts(circuit, absent_atoms)
    count, literals = len(latches), net.outputs.tolist()
    lines = [f"aag {net.n_inputs + len(net.ands)} {len(inputs)} {count} {len(outputs)} {len(net.ands)}"]
    lines += [str(2 * (count + i + 1)) for i in range(len(inputs))]
    lines += [f"{2 * (i + 1)} {literals[i]} {int(start)}" for i, start in enumerate(latches.values())]
    lines += map(str, literals[count:])
    lines += [f"{2 * v} {right} {left}" for v, (left, right) in enumerate(net.ands.tolist(), net.n_inputs + 1)]
    for kind, names in (("i", inputs), ("l", list(latches)), ("o", outputs)):
        lines += [f"{kind}{i} {name}" for i, name in enumerate(names)]
    return "\n".join([*lines, "c", *comments, ""])


class _File:
    """The sections of an .aag file. py-aiger's parser does not say where a file is wrong, so we split it."""

    def __init__(self, text: str) -> None:
        self.lines = [(n, line.strip()) for n, line in enumerate(text.splitlines(), 1) if line.strip()]
        counts = header_counts(self.lines[0][1] if self.lines else "", "aag")
        if any(counts[7:]):
            raise McespecError("line 1: justice and fairness properties speak of infinite runs, and are not supported")
        self.position = 1
        self.inputs = self._section(counts[1], "an input", (1,))
        self.latches = self._section(counts[2], "a latch", (2, 3))
        self.outputs = self._section(counts[3], "an output", (1,))
        self.bad = self._section(counts[5], "a bad-state property", (1,))
        self.constraints = self._section(counts[6], "a constraint", (1,))
        self.ands = self._section(counts[4], "a gate", (3,))
        rest = self.lines[self.position :]
        split = next((i for i, (_, line) in enumerate(rest) if line == "c"), len(rest))
        self.names: dict[str, str] = {}
        for number, line in rest[:split]:
            if not (symbol := re.fullmatch(r"([ilobc]\d+)\s+(.+)", line)):
                raise McespecError(f"line {number}: expected a symbol such as 'o0 goal', not {brief(line)}")
            self.names[symbol[1]] = symbol[2]
        self.notes = {key: value.split() for key, _, value in (line.partition(":") for _, line in rest[split:])}

    def _section(self, count: int, what: str, lengths: tuple[int, ...]) -> list[tuple[int, list[int]]]:
        lines = self.lines[self.position : self.position + count]
        if len(lines) < count:
            raise McespecError(f"line {self.lines[-1][0]}: the file ends before the header says it should")
        self.position += count
        for number, line in lines:
            if len(line.split()) not in lengths or not re.fullmatch(r"[0-9]{1,12}(\s+[0-9]{1,12})*", line):
                raise McespecError(f"line {number}: expected {what}, not {brief(line)}")
        return [(number, [int(field) for field in line.split()]) for number, line in lines]

    def named(self, kind: str, section: list[tuple[int, list[int]]]) -> dict[str, tuple[int, int]]:
        result = {}
        for i, (number, fields) in enumerate(section):
            name = self.names.get(f"{kind}{i}")
            if name is None or name in result:
                raise McespecError(f"line {number}: {kind}{i} needs a name of its own in the symbol table")
            result[name] = (number, fields[0])
        return result


def read_aag(path: PathLike) -> tuple[Circuit, str]:
    """A user's circuit, and a digest of it."""
    data = read_bytes(path, _MAX_BYTES)
    text = None if data.startswith(b"aig ") else decode_text(data, path)
    try:
        file = _File(as_ascii(data) if text is None else text)
        circuit = _circuit(file)
    except McespecError as error:
        raise type(error)(f"{path}: {error}") from None
    return circuit, hashlib.sha256("\n".join(line for _, line in file.lines).encode()).hexdigest()[:16]


def _circuit(file: _File) -> Circuit:
    inputs, outputs = file.named("i", file.inputs), file.named("o", file.outputs) | file.named("b", file.bad)
    for name in ("action", "coin"):  # a single bit needs no index
        if name in inputs and f"{name}[0]" not in inputs:
            inputs[f"{name}[0]"] = inputs.pop(name)
    n_bits, n_coins = (sum(name.startswith(f"{kind}[") for name in inputs) for kind in ("action", "coin"))
    wanted = [f"action[{i}]" for i in range(n_bits)] + [f"coin[{i}]" for i in range(n_coins)]
    for name in sorted(inputs.keys() - wanted):
        raise McespecError(f"line {inputs[name][0]}: inputs are action[0], ... and coin[0], ..., not {brief(name)}")
    if not 1 <= n_bits <= _MAX_ACTION_BITS:
        raise McespecError(f"a circuit has 1 to {_MAX_ACTION_BITS} action bits, not {n_bits}")
    stated = "".join(file.notes.get("actions", [str(1 << n_bits)]))
    if stated not in map(str, range(2, (1 << n_bits) + 1)):
        raise McespecError(f"the comment 'actions: {stated[:20]}' does not fit {n_bits} action bits")
    builder = Builder(int(stated), limits.EPSILON)
    coins = builder.toss(Die(n_coins, range(1 << n_coins))) if n_coins else []
    latches = builder.field("latches", len(file.latches))
    leaves = [inputs[name] for name in wanted] + [(number, fields[0]) for number, fields in file.latches]
    signal = _signals(file, leaves, [*builder.action_bits, *[FALSE] * n_bits][:n_bits] + coins + latches)

    values = {name: signal(*place) for name, place in outputs.items()}
    builder.allowed, ends = values.pop("valid", TRUE), values.pop("done", FALSE)
    for number, (literal,) in file.constraints:
        builder.allowed &= signal(number, literal)
    for name in [*values, *file.notes.get("initial atoms", [])]:
        check_atom_name(name)
        if name not in values:
            raise McespecError(f"the comment 'initial atoms' names {brief(name)}, which is no output")
    # Outputs speak of the state after a step, so each is latched to become a property of that state.
    atoms = dict(zip(values, builder.field("atoms", len(values))))
    after = [signal(number, fields[1]) for number, fields in file.latches] + list(values.values())
    starts = []
    for number, fields in file.latches:
        if fields[2:] not in ([], [0], [1]):
            raise McespecError(f"line {number}: a latch must start at 0 or 1. Uninitialised ones are not supported")
        starts.append(fields[2:] == [1])
    starts += [name in file.notes.get("initial atoms", []) for name in values]
    return builder.finish(after, ends, FALSE, atoms).starting_at(sum(bit << i for i, bit in enumerate(starts)))


def _signals(file: _File, leaves: list[tuple[int, int]], bits: list[Bit]) -> Any:
    """A function from a line and a literal to its signal."""
    defined = {0}
    for number, literal in leaves + [(number, fields[0]) for number, fields in file.ands]:
        if literal & 1 or literal >> 1 in defined:
            raise McespecError(f"line {number}: the literal {literal} is inverted, constant or defined twice")
        defined.add(literal >> 1)
    known = {0: FALSE} | {literal >> 1: bit for (_, literal), bit in zip(leaves, bits)}

    def signal(number: int, literal: int) -> Bit:
        if literal >> 1 not in known:
            raise McespecError(f"line {number}: the literal {literal} is never defined")
        return ~known[literal >> 1] if literal & 1 else known[literal >> 1]

    gates = {fields[0] >> 1: (number, fields[1:]) for number, fields in file.ands}
    try:
        order = list(TopologicalSorter({v: [x >> 1 for x in pair] for v, (_, pair) in gates.items()}).static_order())
    except CycleError as error:
        raise McespecError(f"line {gates[error.args[1][0]][0]}: this gate depends on itself") from None
    for variable in filter(gates.__contains__, order):
        number, (left, right) = gates[variable]
        known[variable] = signal(number, left) & signal(number, right)
    return signal
