"""A layout, its episodes and a monitor, as the tuples of arrays that the kernels take.

Each layout numbers the letters that occur in it. Monitors arrive over the alphabet of the whole problem, and `localise`
restricts them to a layout's own letters. In all kernels, `q` is a monitor's state after it has read the current state.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.tabular.pruning import analyse_monitor
from gym_mcespec.logic.alphabet import MonitorBatch


class LayoutLetters(NamedTuple):
    """What the kernels know about the atoms of a layout.

    Attributes:
        of_state: The letter of each state, shape (states,).
        columns: The column of each letter in the tables of the monitors that arrive, shape (letters,).
        atom_masks: The true atoms of each letter, as bits, shape (letters,).
        atom_distances: A lower bound on the steps until each atom holds, shape (states, atoms).
        can_prune: False where states offer different actions, because decided nodes then differ in value.
    """

    of_state: np.ndarray
    columns: np.ndarray
    atom_masks: np.ndarray
    atom_distances: np.ndarray
    can_prune: bool


class RecordedPaths(NamedTuple):
    """The episodes of one layout, end to end. A *position* is an index into `states`.

    Attributes:
        horizons: The horizon of each episode, shape (episodes,).
        offsets: Episode e has the positions from `offsets[e]` to `offsets[e + 1]`, shape (episodes + 1,).
        states: The id of the state at each position, shape (positions,).
        actions: The action taken there, or 0 at an episode's last position, shape (positions,).
    """

    horizons: np.ndarray
    offsets: np.ndarray
    states: np.ndarray
    actions: np.ndarray


class LayoutArrays(NamedTuple):
    """One layout with its episodes, and the probability that an episode ends after each step."""

    graph: Graph
    letters: LayoutLetters
    paths: RecordedPaths
    end_prob: float


class LocalMonitor(NamedTuple):
    """A monitor over the letters of one layout.

    Attributes:
        table: The next state, shape (monitor states, letters).
        accepting: Whether each state accepts, shape (monitor states,).
        undecided: Whether the verdict can still change from each state, shape (monitor states,).
        needed_atoms: As bits, the atoms that must still come true before it can accept, shape (monitor states,).
    """

    table: np.ndarray
    accepting: np.ndarray
    undecided: np.ndarray
    needed_atoms: np.ndarray


@njit(nogil=True)
def localise(batch: MonitorBatch, index: int, letters: LayoutLetters) -> LocalMonitor:
    """Return one monitor of a batch, over a layout's own letters."""
    start = batch.offsets[index]
    size = batch.offsets[index + 1] - start
    accepting = batch.accepting[start : start + size]
    table = np.empty((size, len(letters.columns)), np.int32)
    for q in range(size):
        for letter in range(table.shape[1]):
            table[q, letter] = batch.tables[start + q, letters.columns[letter]]
    undecided, needed_atoms = analyse_monitor(table, accepting, letters.atom_masks, letters.can_prune)
    return LocalMonitor(table, accepting, undecided, needed_atoms)


@njit(nogil=True)
def run_monitor(letters: LayoutLetters, monitor: LocalMonitor, paths: RecordedPaths) -> np.ndarray:
    """Return the monitor's state at each position of the episodes, shape (positions,)."""
    run = np.empty(len(paths.states), np.int32)
    for episode in range(len(paths.horizons)):
        q = 0
        for position in range(paths.offsets[episode], paths.offsets[episode + 1]):
            q = monitor.table[q, letters.of_state[paths.states[position]]]
            run[position] = q
    return run
