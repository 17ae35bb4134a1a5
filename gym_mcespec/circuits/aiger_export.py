"""Exporting a circuit as standard AIGER, or to py-aiger."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import FALSE, Gates, Netlist
from gym_mcespec.circuits.pyaiger import to_pyaiger


class _NamedCircuit(NamedTuple):
    """A circuit in AIGER's terms. The fields are the arguments of `to_pyaiger`."""

    netlist: Netlist
    latches: dict[str, bool]
    inputs: list[str]
    outputs: list[str]
    comments: list[str]


def as_pyaiger(circuit: Circuit, absent_atoms: Sequence[str] = ()) -> Any:
    """Return the circuit as an `aiger.AIG`. Each of `absent_atoms` becomes an output that is always false."""
    return to_pyaiger(*_name_signals(circuit, absent_atoms))


def as_aag(circuit: Circuit, absent_atoms: Sequence[str] = ()) -> str:
    """Return the circuit as ASCII AIGER. Each of `absent_atoms` becomes an output that is always false.

    The text is not left to py-aiger, whose order of lines differs between runs.
    """
    netlist, latches, inputs, outputs, comments = _name_signals(circuit, absent_atoms)
    n_latches = len(latches)
    n_gates = len(netlist.ands)
    output_literals = netlist.outputs.tolist()

    lines = [f"aag {netlist.n_inputs + n_gates} {len(inputs)} {n_latches} {len(outputs)} {n_gates}"]
    for variable in range(n_latches + 1, n_latches + 1 + len(inputs)):
        lines.append(str(2 * variable))
    for i, initial_value in enumerate(latches.values()):
        lines.append(f"{2 * (i + 1)} {output_literals[i]} {int(initial_value)}")
    for literal in output_literals[n_latches:]:
        lines.append(str(literal))
    for variable, (left, right) in enumerate(netlist.ands.tolist(), start=netlist.n_inputs + 1):
        lines.append(f"{2 * variable} {right} {left}")
    for prefix, names in (("i", inputs), ("l", list(latches)), ("o", outputs)):
        lines += [f"{prefix}{i} {name}" for i, name in enumerate(names)]
    lines += ["c", *comments]
    return "\n".join(lines) + "\n"


def _name_signals(circuit: Circuit, absent_atoms: Sequence[str]) -> _NamedCircuit:
    """Join the step and the labels into one netlist, whose outputs describe the state after a step."""
    atom_names = [*circuit.atoms, *absent_atoms]
    for reserved in ("valid", "done"):
        if reserved in atom_names:
            raise McespecError(f"an atom named {reserved!r} would clash with the circuit's own output")

    gates = Gates()
    inputs = gates.inputs(circuit.step.n_inputs)
    *next_state, valid = circuit.step.signals(inputs)[: circuit.n_latches + 1]
    done = next_state[-1]
    atoms = circuit.labels.signals(next_state) + [FALSE] * len(absent_atoms)

    latch_names = [f"{name}[{i}]" for name, width in circuit.fields for i in range(width)]
    latch_names.append("ended")
    action_names = [f"action[{i}]" for i in range(circuit.n_action_bits)]
    coin_names = [f"coin[{i}]" for i in range(circuit.n_coins)]
    initial_atoms = sorted(circuit.true_atoms([circuit.initial])[0])
    return _NamedCircuit(
        netlist=gates.netlist(inputs, [*next_state, valid, done, *atoms]),
        latches={name: bool((circuit.initial >> i) & 1) for i, name in enumerate(latch_names)},
        inputs=action_names + coin_names,
        outputs=["valid", "done", *atom_names],
        comments=[f"actions: {circuit.n_actions}", " ".join(["initial atoms:", *initial_atoms])],
    )
