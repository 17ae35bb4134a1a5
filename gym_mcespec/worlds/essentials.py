"""Strata for a layout's circuit, from what its kind of world holds to be essential."""

from collections.abc import Collection, Sequence

from gym_mcespec.base import limits
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.strata import Strata
from gym_mcespec.worlds.kind import Outline


def strata_for(
    circuit: Circuit, outline: Outline, visited: Sequence[int], atoms: Collection[str], fine: bool
) -> Strata:
    """States are merged only if they agree on the outline and on these atoms. `visited` begins with the start."""
    builder = Builder(circuit.n_actions, limits.EPSILON)
    signals = outline.signals(builder, [circuit.unpack(state) for state in dict.fromkeys(visited)], fine)
    own = circuit.fields[: len(builder.fields)]
    added = [bit for name, width in circuit.fields[len(own) :] for bit in builder.field(name, width)]
    state = [*builder.latches, builder.done]
    values = circuit.labels.signals(state)
    signals += [*added, builder.done, *(value for name, value in zip(circuit.atoms, values) if name in atoms)]
    arrangement, offset = 0, 0
    for name, width in own:
        arrangement |= 0 if name in outline.pose else (1 << width) - 1 << offset
        offset += width
    return Strata(builder.gates.netlist(state, signals), arrangement)
