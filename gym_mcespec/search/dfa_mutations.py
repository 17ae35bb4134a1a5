"""The random changes that simulated annealing makes to a DFA's transition table."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.logic.automaton import Automaton, reachable_states
from gym_mcespec.search.config import AnnealingConfig


def mutate(
    dfa: Automaton, atom_groups: Sequence[np.ndarray], config: AnnealingConfig, rng: np.random.Generator
) -> Automaton:
    """Return a copy of the DFA with one random change.

    The number of states never changes. Those that nothing leads to cost nothing, and come into use as targets.

    Args:
        dfa: The DFA, which need not be minimal.
        atom_groups: For each atom, the letters in which it holds.
        config: The probabilities of the kinds of change.
        rng: The source of randomness.
    """
    redirect_atom, redirect_letter, redirect_everywhere, merge, remove = config.mutation_thresholds
    table = dfa.table.copy()
    accepting = dfa.accepting.copy()
    n_states, n_letters = table.shape
    reachable = reachable_states(table, [0])

    kind, state_draw, letter_draw, target_draw, trap_draw = rng.random(5).tolist()
    state = reachable[int(state_draw * len(reachable))]
    letter = int(letter_draw * n_letters)
    target = int(target_draw * n_states)
    is_target_new = target not in reachable

    if is_target_new and kind < merge:
        if trap_draw < config.trap_probability:
            table[target] = target
            accepting[target] = trap_draw < config.trap_probability / 2
        else:
            # The new state starts as a copy of the one that it splits from, but for one random transition.
            original = table[state, letter]
            table[target] = np.where(table[original] == original, target, table[original])
            accepting[target] = accepting[original]
            changed_letter = int(rng.integers(n_letters))
            table[target, changed_letter] = rng.choice([*reachable, target])

    if kind < redirect_atom and atom_groups:
        group = atom_groups[int(letter_draw * len(atom_groups))]
        table[state, group] = target
    elif kind < redirect_letter:
        table[state, letter] = target
    elif kind < redirect_everywhere:
        non_traps = [source for source in reachable if (table[source] != source).any()]
        table[non_traps or reachable, letter] = target
    elif kind < merge:
        table[table == state] = target
    elif kind < remove:
        table[state, letter] = state
    else:
        accepting[state] = not accepting[state]
        if not accepting[state] and is_target_new:
            # Success now takes one more letter.
            table[state, letter] = target
            table[target] = target
            accepting[target] = True
    return Automaton(table, accepting)
