"""Circuits made from circuits."""

from collections.abc import Callable, Mapping, Sequence

from gym_mcespec.base import limits
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import Bit, Word, any_of

WON = "won"


def _reopen(
    circuit: Circuit, epsilon: float, table: Sequence[int] = ()
) -> tuple[Builder, Word, Bit, Bit, dict[str, Bit]]:
    builder = Builder(len(table) or circuit.n_actions, epsilon)
    looked_up = [
        any_of(bit for bit, own in zip(builder.action, table) if own >> i & 1) for i in range(circuit.n_action_bits)
    ]
    state = [bit for name, width in circuit.fields for bit in builder.field(name, width)] + [builder.done]
    coins = [bit for die in circuit.dice for bit in builder.toss(die)]
    outputs = circuit.step.signals(state + (looked_up if table else builder.action_bits) + coins)
    ends, builder.allowed, wins, *builder.sides = outputs[len(state) - 1 :]
    return (
        builder,
        outputs[: len(state) - 1],
        ends,
        wins,
        dict(zip(circuit.atoms, circuit.labels.signals(state))),
    )


def with_early_ending(circuit: Circuit, end_prob: float, epsilon: float) -> Circuit:
    """The same world with more coins, which end the episode after a step with probability `end_prob`."""
    builder, after, ends, wins, atoms = _reopen(circuit, epsilon)
    ends |= builder.roll([end_prob, 1 - end_prob])[0]
    return builder.finish(after, ends, wins, atoms).starting_at(circuit.initial)


def with_last_action(circuit: Circuit, atoms: Mapping[str, int]) -> Circuit:
    """The same world with a last field and an atom for each of some actions, which say that it was just chosen."""
    builder, after, ends, wins, plain = _reopen(circuit, limits.EPSILON)
    taken = {name: builder.field(name, 1)[0] for name in atoms}
    return builder.finish([*after, *(builder.action[action] for action in atoms.values())], ends, wins, plain | taken)


def with_events(circuit: Circuit, events: Callable[[Word, Word], Mapping[str, Bit]]) -> Circuit:
    """The same world with a last field and an atom for each of some events, which say that it has just happened.

    `events` tells that from the fields before and after a step.
    """
    builder, after, ends, wins, plain = _reopen(circuit, limits.EPSILON)
    happen = events(list(builder.latches), after)
    happened = {name: builder.field(name, 1)[0] for name in happen}
    return builder.finish([*after, *happen.values()], ends, wins, plain | happened)


def with_action_table(circuit: Circuit, table: Sequence[int]) -> Circuit:
    """The same world, in which action a does what `table[a]` did."""
    builder, after, ends, wins, atoms = _reopen(circuit, limits.EPSILON, table)
    return builder.finish(after, ends, wins, atoms).starting_at(circuit.initial)


def with_won_atom(circuit: Circuit) -> Circuit:
    """The same world with one atom, `won`. Only planners see it: it would give the task away."""
    builder, after, ends, wins, _ = _reopen(circuit, limits.EPSILON)
    won = builder.field(WON, 1)[0]
    return builder.finish([*after, wins], ends, wins, {WON: won}).starting_at(circuit.initial)
