"""Monitors as AIGER circuits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gym_mcespec.circuits.gates import Gates, Netlist, any_of
from gym_mcespec.circuits.pyaiger import to_pyaiger
from gym_mcespec.circuits.words import equals, member, width_for
from gym_mcespec.logic.automaton import Automaton


def monitor_netlist(automaton: Automaton, n_atoms: int) -> Netlist:
    """State bits and atoms in; next state bits and the verdict after this letter out."""
    gates = Gates()
    state, letter = gates.inputs(width_for(len(automaton))), gates.inputs(n_atoms)
    columns = [automaton.table >> i & 1 for i in range(len(state))] + [automaton.accepting[automaton.table]]
    outputs = [
        any_of(equals(state, q) & member(letter, np.flatnonzero(row).tolist()) for q, row in enumerate(column))
        for column in columns
    ]
    return gates.netlist(state + letter, outputs)


def monitor_aiger(automaton: Automaton, atoms: Sequence[str]) -> Any:
    latches = {f"monitor[{i}]": False for i in range(width_for(len(automaton)))}
    return to_pyaiger(monitor_netlist(automaton, len(atoms)), latches, atoms, ["satisfied"])
