"""Monitors as AIGER circuits, in which the state is held in binary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gym_mcespec.circuits.gates import Gates, Netlist, any_of
from gym_mcespec.circuits.pyaiger import to_pyaiger
from gym_mcespec.circuits.words import equals, member, width_for
from gym_mcespec.logic.automaton import Automaton


def monitor_netlist(automaton: Automaton, n_atoms: int) -> Netlist:
    """Build the circuit of one step of a monitor.

    Its inputs are the state's bits and then the atoms. Its outputs are the next state's bits, and then the verdict
    after this letter.
    """
    gates = Gates()
    state_bits = gates.inputs(width_for(len(automaton)))
    letter_bits = gates.inputs(n_atoms)

    # Each output is given by a table of shape (states, letters).
    output_tables = [(automaton.table >> bit) & 1 for bit in range(len(state_bits))]
    output_tables.append(automaton.accepting[automaton.table])

    outputs = []
    for table in output_tables:
        cases = (
            equals(state_bits, state) & member(letter_bits, np.flatnonzero(row).tolist())
            for state, row in enumerate(table)
        )
        outputs.append(any_of(cases))
    return gates.netlist(state_bits + letter_bits, outputs)


def monitor_aiger(automaton: Automaton, atoms: Sequence[str]) -> Any:
    """Return a monitor as an `aiger.AIG`, with an input for each atom and the output `satisfied`."""
    latches = {f"monitor[{bit}]": False for bit in range(width_for(len(automaton)))}
    return to_pyaiger(monitor_netlist(automaton, len(atoms)), latches, atoms, ["satisfied"])
