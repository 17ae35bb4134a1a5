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
    """Convert a sequential circuit to an `aiger.AIG`.

    Args:
        netlist: Reads the latches and then the inputs. It gives the next latches and then the outputs.
        latches: The name and initial value of each latch.
        inputs: The names of the inputs.
        outputs: The names of the outputs.
        comments: The lines of the circuit's comment.
    """
    from aiger import aig

    leaves = [aig.LatchIn(name) for name in latches] + [aig.Input(name) for name in inputs]
    nodes = netlist.evaluate(leaves, aig.ConstFalse())
    return aig.AIG(
        inputs=frozenset(inputs),
        node_map=dict(zip(outputs, nodes[len(latches) :])),
        latch_map=dict(zip(latches, nodes)),
        latch2init=dict(latches),
        comments=tuple(comments),
    )
