"""Building the circuit of a transition table."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise

from gym_mcespec.circuits.builder import Builder, OneHot
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import FALSE, Word
from gym_mcespec.circuits.words import constant, equals, member, select, width_for
from gym_mcespec.worlds.action_signals import count_outer_actions, inner_action
from gym_mcespec.worlds.atoms import with_user_atoms
from gym_mcespec.worlds.transition_table import Outcome, TransitionTable
from gym_mcespec.worlds.wrapper_specs import WrapperSpec

# Cumulative probabilities are rounded, so that two which differ only by floating-point error count as one.
_DECIMALS = 15


def build_table_circuit(
    table: TransitionTable,
    n_actions: int,
    vocabulary: frozenset[str],
    wrapper_specs: Sequence[WrapperSpec],
    env_id: str | None,
    epsilon: float,
) -> Circuit:
    """Build the circuit of a table under these wrappers. Its one field, `s`, is the number of the state."""
    builder = Builder(count_outer_actions(n_actions, wrapper_specs), epsilon)
    state_bits = builder.field("s", width_for(max(table.rows) + 1))
    action = inner_action(builder, n_actions, wrapper_specs, "an env with a table")
    ends, wins, *next_state_bits = _transition_signals(builder, table, state_bits, action)

    atoms = {}
    for name in sorted(vocabulary.union(*table.labels.values())):
        atoms[name] = member(state_bits, [state for state, labels in table.labels.items() if name in labels])
    atoms = with_user_atoms(atoms, _cell_signals(table, state_bits), atoms, env_id)
    return builder.finish(next_state_bits, ends, wins, atoms)


def _transition_signals(builder: Builder, table: TransitionTable, state_bits: Word, action: OneHot) -> Word:
    """Return the outcome of a step, as the bits of `_encode_outcome`. Actions that a row lacks are forbidden.

    One random variable serves every state and action. The interval [0, 1] is cut at every cumulative probability in
    the table, and the variable picks a piece. Within a piece, each state and action has a single outcome.
    """
    thresholds = {}
    cuts = {0.0, 1.0}
    for state, row in table.rows.items():
        for choice, outcomes in row.items():
            totals = list(accumulate(probability for probability, _, _, _ in outcomes))
            thresholds[state, choice] = [round(total, _DECIMALS) for total in totals[:-1]]
            cuts.update(min(threshold, 1.0) for threshold in thresholds[state, choice])
    pieces = list(pairwise(sorted(cuts)))
    piece_signals = builder.sample([high - low for low, high in pieces])

    outputs = [FALSE] * (len(state_bits) + 2)
    for choice, is_chosen in enumerate(action):
        states = [state for state, row in table.rows.items() if choice in row]
        builder.allowed &= ~is_chosen | member(state_bits, states)
        for (low, _), is_drawn in zip(pieces, piece_signals):
            codes = {}
            for state in states:
                index = bisect_right(thresholds[state, choice], low)
                codes[state] = _encode_outcome(table, table.rows[state][choice][index])
            for bit in range(len(outputs)):
                states_with_bit = [state for state, code in codes.items() if (code >> bit) & 1]
                outputs[bit] |= is_chosen & is_drawn & member(state_bits, states_with_bit)
    return outputs


def _encode_outcome(table: TransitionTable, outcome: Outcome) -> int:
    """Pack an outcome into a number. From the lowest bit: whether it ends, whether it wins, and the next state."""
    _, next_state, reward, ends = outcome
    wins = ends and table.is_win(next_state, reward)
    return (next_state << 2) | (int(wins) << 1) | int(ends)


def _cell_signals(table: TransitionTable, state_bits: Word) -> tuple[Word, Word] | None:
    """Return the agent's x and y as signals, or None if the states are not the cells of a grid."""
    if table.shape is None:
        return None
    width = width_for(max(table.shape))
    cell = constant(0, 2 * width)
    for state in table.rows:
        y, x = divmod(state, table.shape[1])
        cell = select(equals(state_bits, state), constant(x | (y << width), 2 * width), cell)
    return cell[:width], cell[width:]
