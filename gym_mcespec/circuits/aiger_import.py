"""Reading a user's world from an AIGER file. The manual's page on formats says what its signals must be called."""

import hashlib
from graphlib import CycleError, TopologicalSorter

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.files import PathLike, decode_text, read_bytes
from gym_mcespec.base.names import check_atom_name
from gym_mcespec.circuits.aiger_syntax import AigerFile, Definition, binary_to_ascii
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit, RandomVariable
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, Word

_MAX_FILE_BYTES = 64_000_000
_MAX_ACTION_BITS = 8


def read_aag(path: PathLike) -> tuple[Circuit, str]:
    """Read an ASCII or binary AIGER file. Return its circuit, and a digest that ignores blank lines and indentation."""
    data = read_bytes(path, _MAX_FILE_BYTES)
    text = None if data.startswith(b"aig ") else decode_text(data, path)
    try:
        file = AigerFile(binary_to_ascii(data) if text is None else text)
        circuit = _build_circuit(file)
    except McespecError as error:
        raise type(error)(f"{path}: {error}") from None
    content = "\n".join(line for _, line in file.lines)
    return circuit, hashlib.sha256(content.encode()).hexdigest()[:16]


class _Signals:
    """The signals, in a builder, of all the literals that a file defines."""

    def __init__(self, file: AigerFile, leaves: list[Definition], leaf_signals: Word) -> None:
        """Make the file's gates. `leaves` are its inputs and latches, and `leaf_signals` are what they become."""
        _check_defined_once(leaves + file.ands)
        self._of_variable = {0: FALSE}
        for leaf, signal in zip(leaves, leaf_signals):
            self._of_variable[leaf.literals[0] >> 1] = signal
        for gate in _in_dependency_order(file.ands):
            self._of_variable[gate.literals[0] >> 1] = self.read(gate, 1) & self.read(gate, 2)

    def read(self, definition: Definition, position: int = 0) -> Bit:
        """Return the signal of the literal at this position in a line."""
        literal = definition.literals[position]
        signal = self._of_variable.get(literal >> 1)
        if signal is None:
            raise McespecError(f"line {definition.line_number}: the literal {literal} is never defined")
        return ~signal if literal & 1 else signal


def _build_circuit(file: AigerFile) -> Circuit:
    inputs = file.by_name("i", file.inputs)
    outputs = file.by_name("o", file.outputs) | file.by_name("b", file.bad)
    action_inputs, coin_inputs = _split_inputs(inputs)

    builder = Builder(_count_actions(file, len(action_inputs)), limits.EPSILON)
    # The file may have more action bits than its actions need.
    action_bits = builder.action_bits + [FALSE] * (len(action_inputs) - len(builder.action_bits))
    n_coins = len(coin_inputs)
    if n_coins:
        builder.add_coins(RandomVariable(n_coins, codes=range(1 << n_coins)))
    latches = builder.field("latches", len(file.latches))
    signals = _Signals(file, action_inputs + coin_inputs + file.latches, action_bits + builder.coins + latches)

    next_atoms = {name: signals.read(output) for name, output in outputs.items()}
    ends = next_atoms.pop("done", FALSE)
    builder.allowed = next_atoms.pop("valid", TRUE)
    for constraint in file.constraints:
        builder.allowed &= signals.read(constraint)
    initial_atoms = file.notes.get("initial atoms", [])
    for name in [*next_atoms, *initial_atoms]:
        check_atom_name(name)
        if name not in next_atoms:
            raise McespecError(f"the comment 'initial atoms' names {brief(name)}, which is no output")

    # Outputs describe the state after a step, so each is latched to become a property of that state.
    atoms = dict(zip(next_atoms, builder.field("atoms", len(next_atoms))))
    after = [signals.read(latch, 1) for latch in file.latches] + list(next_atoms.values())
    initial_bits = [_initial_value(latch) for latch in file.latches] + [name in initial_atoms for name in atoms]
    initial_state = sum(1 << i for i, is_set in enumerate(initial_bits) if is_set)
    return builder.finish(after, ends, FALSE, atoms).starting_at(initial_state)


def _split_inputs(inputs: dict[str, Definition]) -> tuple[list[Definition], list[Definition]]:
    """Return the action's bits and the coins, each in the order of their indices. No other input is allowed."""
    remaining = dict(inputs)
    groups = []
    for word in ("action", "coin"):
        if word in remaining and f"{word}[0]" not in remaining:  # A single bit needs no index.
            remaining[f"{word}[0]"] = remaining.pop(word)
        width = sum(name.startswith(f"{word}[") for name in remaining)
        names = [f"{word}[{i}]" for i in range(width)]
        groups.append([remaining.pop(name) for name in names if name in remaining])
    if remaining:
        name = min(remaining)
        raise McespecError(
            f"line {remaining[name].line_number}: inputs are action[0], ... and coin[0], ..., not {brief(name)}"
        )
    action_inputs, coin_inputs = groups
    return action_inputs, coin_inputs


def _count_actions(file: AigerFile, n_bits: int) -> int:
    """Return the number of actions that a comment states, or else all that the bits can tell apart."""
    if not 1 <= n_bits <= _MAX_ACTION_BITS:
        raise McespecError(f"a circuit has 1 to {_MAX_ACTION_BITS} action bits, not {n_bits}")
    max_actions = 1 << n_bits
    if "actions" not in file.notes:
        return max_actions
    stated = "".join(file.notes["actions"])
    if stated not in [str(count) for count in range(2, max_actions + 1)]:
        raise McespecError(f"the comment 'actions: {stated[:20]}' does not fit {n_bits} action bits")
    return int(stated)


def _initial_value(latch: Definition) -> bool:
    value = latch.literals[2] if len(latch.literals) == 3 else 0
    if value not in (0, 1):
        raise McespecError(
            f"line {latch.line_number}: a latch must start at 0 or 1. Uninitialised ones are not supported"
        )
    return value == 1


def _check_defined_once(definitions: list[Definition]) -> None:
    variables = {0}
    for line_number, literals in definitions:
        literal = literals[0]
        if literal & 1 or (literal >> 1) in variables:
            raise McespecError(f"line {line_number}: the literal {literal} is inverted, constant or defined twice")
        variables.add(literal >> 1)


def _in_dependency_order(gates: list[Definition]) -> list[Definition]:
    """Sort gates so that each comes after those that it reads."""
    gate_of = {}
    operands_of = {}
    for gate in gates:
        variable, *operands = [literal >> 1 for literal in gate.literals]
        gate_of[variable] = gate
        operands_of[variable] = operands
    try:
        order = list(TopologicalSorter(operands_of).static_order())
    except CycleError as error:
        cycle = error.args[1]
        raise McespecError(f"line {gate_of[cycle[0]].line_number}: this gate depends on itself") from None
    return [gate_of[variable] for variable in order if variable in gate_of]
