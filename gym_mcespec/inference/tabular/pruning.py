"""Kernels for bounds that tell when a verdict is already certain, so that a node need not be visited.

A verdict is certain if no letters can change it, or if an atom that acceptance needs is too far away.
"""

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph

MAX_MASKED_ATOMS = 64  # A set of atoms is one machine word. Further atoms give no bounds.
_MAX_DISTANCE = 255  # A distance is one byte.
_ONE = np.uint64(1)


@njit(nogil=True)
def atom_distances(graph: Graph, state_masks: np.ndarray, within: np.ndarray, horizon: int, n_atoms: int) -> np.ndarray:
    """Return the fewest steps, at least one, from each state to each atom, shape (states, atoms).

    A distance that is too long to matter within the horizon is left at 255.

    Args:
        graph: The layout's graph, whose states are numbered breadth first.
        state_masks: The true atoms of each state, as bits, shape (states,).
        within: The number of states that can be reached within each number of steps.
        horizon: The longest horizon.
        n_atoms: The number of bits in use.
    """
    n_actions = graph.n_actions
    starts = graph.starts
    targets = graph.targets
    distances = np.full((len(state_masks), n_atoms), _MAX_DISTANCE, np.uint8)
    reached = np.zeros(len(state_masks), np.uint64)  # the atoms whose distance is known
    true_or_reached = state_masks.copy()
    for distance in range(1, min(horizon, _MAX_DISTANCE - 1) + 1):
        n_early_states = within[min(horizon - distance, len(within) - 1)]
        changed = False
        for state in range(n_early_states):
            reachable = np.uint64(0)
            for edge in range(starts[state * n_actions], starts[(state + 1) * n_actions]):
                reachable |= true_or_reached[targets[edge]]
            if reachable == reached[state]:
                continue
            new_atoms = reachable & ~reached[state]
            for atom in range(n_atoms):
                if (new_atoms >> np.uint64(atom)) & _ONE:
                    distances[state, atom] = distance
            reached[state] = reachable
            changed = True
        if not changed:
            break
        for state in range(n_early_states):
            true_or_reached[state] |= reached[state]
    return distances


@njit(nogil=True)
def analyse_monitor(
    table: np.ndarray, accepting: np.ndarray, atom_masks: np.ndarray, can_prune: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Compute `undecided` and `needed_atoms` of a `LocalMonitor`, as a fixed point."""
    size, n_letters = table.shape
    undecided = np.zeros(size, np.bool_)
    needed_atoms = np.zeros(size, np.uint64)
    for q in range(size):
        if not can_prune:
            undecided[q] = True
        elif not accepting[q]:
            needed_atoms[q] = ~np.uint64(0)

    changed = can_prune
    while changed:
        changed = False
        for q in range(size - 1, -1, -1):
            needed = needed_atoms[q]
            is_undecided = undecided[q]
            for letter in range(n_letters):
                target = table[q, letter]
                # An atom is needed if every letter either has it or leads to a state that needs it.
                needed &= atom_masks[letter] | needed_atoms[target]
                is_undecided |= undecided[target] or accepting[target] != accepting[q]
            if needed != needed_atoms[q] or is_undecided != undecided[q]:
                changed = True
            needed_atoms[q] = needed
            undecided[q] = is_undecided
    return undecided, needed_atoms


@njit(nogil=True, forceinline=True)
def is_hopeless(needed: np.uint64, distances: np.ndarray, state: int, steps_left: int) -> bool:
    """Return whether some needed atom is further from a state than the steps that are left."""
    atom = 0
    while needed:
        if needed & _ONE and distances[state, atom] > steps_left:
            return True
        needed >>= _ONE
        atom += 1
    return False
