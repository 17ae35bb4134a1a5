"""Compiled bounds that tell when a verdict is already certain, so that a node need not be visited."""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.logic.alphabet import Batch

FAR = 255
MASKED_ATOMS = 64  # as many as a word has bits; further atoms give no bounds
_ONE = np.uint64(1)


class Labels(NamedTuple):
    """What the kernels know of a layout's atoms."""

    of_state: np.ndarray  # each state's label
    letters: np.ndarray  # each label's column in the monitors' tables
    masks: np.ndarray  # each label's atoms (the first 64) as bits
    distances: np.ndarray  # [state, atom]: at least this many steps until the atom holds
    prune: bool  # False where action sets vary, since decided nodes then differ in value


class Monitor(NamedTuple):
    table: np.ndarray  # [state, label]
    accepting: np.ndarray
    undecided: np.ndarray
    needs: np.ndarray  # the atoms that must still come true before the monitor can accept


@njit(nogil=True)
def atom_distances(graph: Graph, masks: np.ndarray, within: np.ndarray, horizon: int, n_atoms: int) -> np.ndarray:
    """`masks` has each state's atoms. Only distances that fit within the horizon are filled in."""
    count, n_actions, starts, targets = len(masks), graph.n_actions, graph.starts, graph.targets
    distances = np.full((count, n_atoms), FAR, np.uint8)
    found, offered = np.zeros(count, np.uint64), masks.copy()
    for steps in range(1, min(horizon, FAR - 1) + 1):
        early, changed = within[min(horizon - steps, len(within) - 1)], False
        for state in range(early):
            reach = np.uint64(0)
            for edge in range(starts[state * n_actions], starts[(state + 1) * n_actions]):
                reach |= offered[targets[edge]]
            if reach != found[state]:
                for atom in range(n_atoms):
                    if (reach & ~found[state]) >> np.uint64(atom) & _ONE:
                        distances[state, atom] = steps
                found[state], changed = reach, True
        if not changed:
            break
        for state in range(early):
            offered[state] |= found[state]
    return distances


@njit(nogil=True)
def localise(batch: Batch, index: int, labels: Labels) -> Monitor:
    """One monitor of a batch, over a layout's own labels."""
    first, count = batch.firsts[index], batch.firsts[index + 1] - batch.firsts[index]
    accepting = batch.accepting[first : first + count]
    table = np.empty((count, len(labels.letters)), np.int32)
    needs, undecided = np.zeros(count, np.uint64), np.zeros(count, np.bool_)
    for q in range(count):
        for label in range(table.shape[1]):
            table[q, label] = batch.tables[first + q, labels.letters[label]]
        undecided[q] = not labels.prune
        if labels.prune and not accepting[q]:
            needs[q] = ~np.uint64(0)
    changed = labels.prune
    while changed:
        changed = False
        for q in range(count - 1, -1, -1):
            need, open_ = needs[q], undecided[q]
            for label in range(table.shape[1]):
                target = table[q, label]
                need &= labels.masks[label] | needs[target]
                open_ |= undecided[target] or accepting[target] != accepting[q]
            changed |= need != needs[q] or open_ != undecided[q]
            needs[q], undecided[q] = need, open_
    return Monitor(table, accepting, undecided, needs)


@njit(nogil=True, inline="always")
def is_hopeless(need: np.uint64, distances: np.ndarray, state: int, steps_left: int) -> bool:
    atom = 0
    while need:
        if need & _ONE and distances[state, atom] > steps_left:
            return True
        need >>= _ONE
        atom += 1
    return False
