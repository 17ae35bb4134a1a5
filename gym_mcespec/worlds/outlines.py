"""Outlines, which say what matters most about a state in worlds that have too many states to list."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import ClassVar

from gym_mcespec.base import limits
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import Bit
from gym_mcespec.circuits.strata import Strata
from gym_mcespec.worlds.layouts import Fields


class Outline(ABC):
    """The facts on which two states of a layout must agree before a sample may merge them. It must pickle.

    Attributes:
        pose: The names of the fields that describe the agent itself. The other fields are the arrangement.
    """

    pose: ClassVar[tuple[str, ...]]

    @abstractmethod
    def signals(self, builder: Builder, visited: Sequence[Fields], fine: bool) -> list[Bit]:
        """Declare the circuit's fields in the builder, and return those facts as signals over them.

        They include the pose. Unless `fine`, they need only serve episodes like those that `visited` these states.
        """


def strata_for(
    circuit: Circuit, outline: Outline, visited: Sequence[int], atoms: Collection[str], fine: bool
) -> Strata:
    """Group a circuit's states by the outline and by these atoms. The first of the `visited` states is the start."""
    builder = Builder(circuit.n_actions, limits.EPSILON)
    distinct_states = [circuit.unpack(state) for state in dict.fromkeys(visited)]
    signals = outline.signals(builder, distinct_states, fine)

    # Requested atoms may have added fields, such as the last action, of which the outline knows nothing.
    layout_fields = circuit.fields[: len(builder.fields)]
    for name, width in circuit.fields[len(layout_fields) :]:
        signals += builder.field(name, width)
    signals.append(builder.done)

    state_bits = [*builder.latches, builder.done]
    for name, signal in zip(circuit.atoms, circuit.labels.signals(state_bits)):
        if name in atoms:
            signals.append(signal)

    arrangement_mask = 0
    offset = 0
    for name, width in layout_fields:
        if name not in outline.pose:
            arrangement_mask |= ((1 << width) - 1) << offset
        offset += width
    return Strata(builder.gates.netlist(state_bits, signals), arrangement_mask)
