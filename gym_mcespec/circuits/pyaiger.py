"""Handing a netlist to py-aiger."""

from collections.abc import Mapping, Sequence
from typing import Any

from gym_mcespec.circuits.gates import Netlist


def to_pyaiger(
    netlist: Netlist,
    latches: Mapping[str, bool],
    inputs: Sequence[str],
    outputs: Sequence[str],
    comments: Sequence[str] = (),
) -> Any:
    """An `aiger.AIG`. The netlist reads latches then inputs, and gives next latches then outputs."""
    from aiger import aig

    leaves = [*map(aig.LatchIn, latches), *map(aig.Input, inputs)]
    nodes = netlist.evaluate(leaves, aig.ConstFalse())
    return aig.AIG(
        inputs=frozenset(inputs),
        node_map=dict(zip(outputs, nodes[len(latches) :])),
        latch_map=dict(zip(latches, nodes)),
        latch2init=dict(latches),
        comments=tuple(comments),
    )
