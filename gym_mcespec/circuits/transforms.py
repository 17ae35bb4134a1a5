"""Making circuits from other circuits."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from gym_mcespec.base import limits
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import Bit, Word, any_of

WON = "won"


class _OpenCircuit(NamedTuple):
    """A circuit that is back in a builder, with the arguments of `Builder.finish` that would remake it."""

    builder: Builder
    after: Word
    ends: Bit
    wins: Bit
    atoms: dict[str, Bit]


def _reopen(circuit: Circuit, epsilon: float = limits.EPSILON, action_table: Sequence[int] = ()) -> _OpenCircuit:
    """Copy a circuit into a new builder. With a table, the builder's action a is the circuit's `action_table[a]`."""
    builder = Builder(len(action_table) or circuit.n_actions, epsilon)
    action_bits = builder.action_bits
    if action_table:
        action_bits = [_looked_up_bit(builder.action, action_table, i) for i in range(circuit.n_action_bits)]
    for name, width in circuit.fields:
        builder.field(name, width)
    for variable in circuit.random_variables:
        builder.add_coins(variable)

    state = [*builder.latches, builder.done]
    outputs = circuit.step.signals(state + action_bits + builder.coins)
    after = outputs[: len(builder.latches)]
    ends, valid, wins, *sizes = outputs[len(builder.latches) :]
    builder.allowed = valid
    builder.sizes = sizes
    atoms = dict(zip(circuit.atoms, circuit.labels.signals(state)))
    return _OpenCircuit(builder, after, ends, wins, atoms)


def _looked_up_bit(is_index: Sequence[Bit], table: Sequence[int], position: int) -> Bit:
    """Return one bit of the table's entry at a one-hot index."""
    return any_of(is_here for is_here, entry in zip(is_index, table) if (entry >> position) & 1)


def _finish_with_events(reopened: _OpenCircuit, events: Mapping[str, Bit]) -> Circuit:
    """Finish a circuit with one more field and atom for each event, which hold in the state that follows it."""
    builder, after, ends, wins, atoms = reopened
    has_happened = {name: builder.field(name, 1)[0] for name in events}
    return builder.finish([*after, *events.values()], ends, wins, atoms | has_happened)


def with_early_ending(circuit: Circuit, end_prob: float, epsilon: float) -> Circuit:
    """Return the same world with more coins, which end the episode after each step with probability `end_prob`."""
    builder, after, ends, wins, atoms = _reopen(circuit, epsilon)
    ends_early, _ = builder.sample([end_prob, 1 - end_prob])
    return builder.finish(after, ends | ends_early, wins, atoms).starting_at(circuit.initial)


def with_last_action(circuit: Circuit, atoms: Mapping[str, int]) -> Circuit:
    """Return the same world with a further field and atom for each of some actions, which say that it was just taken.

    Args:
        circuit: The world.
        atoms: The action that each new atom stands for.
    """
    reopened = _reopen(circuit)
    is_taken = {name: reopened.builder.action[action] for name, action in atoms.items()}
    return _finish_with_events(reopened, is_taken)


def with_events(circuit: Circuit, events: Callable[[Word, Word], Mapping[str, Bit]]) -> Circuit:
    """Return the same world with a further field and atom for each of some events, which say that it just happened.

    Args:
        circuit: The world.
        events: Takes the fields before and after a step, and returns a signal for each event.
    """
    reopened = _reopen(circuit)
    before = list(reopened.builder.latches)
    return _finish_with_events(reopened, events(before, reopened.after))


def with_action_table(circuit: Circuit, table: Sequence[int]) -> Circuit:
    """Return the same world, in which action a does what `table[a]` did."""
    builder, after, ends, wins, atoms = _reopen(circuit, action_table=table)
    return builder.finish(after, ends, wins, atoms).starting_at(circuit.initial)


def with_won_atom(circuit: Circuit) -> Circuit:
    """Return the same world with the one atom `won`. Only planners may see it, since it would give the task away."""
    reopened = _reopen(circuit)._replace(atoms={})
    return _finish_with_events(reopened, {WON: reopened.wins}).starting_at(circuit.initial)
