"""What is kept of an explored layout under either demonstrator model: its graph, its letters and its episodes."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.explore import Explorer, Graph, too_large
from gym_mcespec.inference.problem import LayoutGroup
from gym_mcespec.inference.tabular.arrays import LayoutArrays, LayoutLetters, RecordedPaths
from gym_mcespec.logic.alphabet import MonitorBatch

# For each state that `max_states` allows, there may be this many pairs of a state and a monitor state, and this many
# nodes over all time steps.
_NODES_PER_STATE = 5
_MAX_SHARED_EDGES = 1 << 21  # Shared arrays are never freed, so large graphs keep their own.

# The column of each letter in the tables of the monitors.
LetterColumns = Mapping[frozenset[str], int]


class LayoutSummary(NamedTuple):
    """What an engine needs to know about a layout that may be on another machine.

    Attributes:
        alphabet: The letters that occur in it.
        continuing_letters: Those after which an episode can go on.
        is_stochastic: As for `SearchEngine`.
        is_exact: False if it was sampled.
        work: Its part of `SearchEngine.work`.
        weight: Its part of `SearchEngine.weight`.
    """

    alphabet: list[frozenset[str]]
    continuing_letters: list[frozenset[str]]
    is_stochastic: bool
    is_exact: bool
    work: int
    weight: int


class LayoutModel:
    """One explored layout, which all candidates share.

    It keeps no reference to its explorer, whose hash table is large. Subclasses set `is_stochastic` and `work`.

    Attributes:
        graph: The explored states and their transitions.
        alphabet: The letters that occur in the layout.
        arrays: The layout and its episodes, for the kernels.
        is_stochastic: As for `SearchEngine`.
        work: Its part of `SearchEngine.work`.
        weight: Its part of `SearchEngine.weight`.
    """

    is_stochastic: bool
    work: int

    def __init__(self, group: LayoutGroup, explorer: Explorer) -> None:
        self._max_states = explorer.max_states
        self._max_nodes = _NODES_PER_STATE * explorer.max_states
        self._is_exact = explorer.is_exact
        self._columns: LetterColumns | None = None
        self.weight = explorer.weight
        self.graph = _compact(explorer.graph())

        paths = _recorded_paths(group, explorer)
        state_letters, self.alphabet = explorer.letters()
        letters = LayoutLetters(
            of_state=state_letters,
            columns=np.zeros(len(self.alphabet), np.int64),
            atom_masks=np.zeros(len(self.alphabet), np.uint64),
            atom_distances=np.zeros((0, 0), np.uint8),
            can_prune=True,
        )
        self.arrays = LayoutArrays(self.graph, letters, paths, end_prob=0.0)

    def summary(self) -> LayoutSummary:
        """Describe the layout to its engine."""
        letter_counts = np.bincount(self.arrays.letters.of_state[~self.graph.done])
        continuing = [self.alphabet[letter] for letter in np.flatnonzero(letter_counts)]
        return LayoutSummary(self.alphabet, continuing, self.is_stochastic, self._is_exact, self.work, self.weight)

    def use_columns(self, columns: LetterColumns) -> None:
        """Say which alphabet the monitors are over, from now on."""
        if columns is self._columns:
            return
        self._columns = None  # An interruption must not leave the old mapping beside the new array.
        self._update_letters(columns=np.array([columns[letter] for letter in self.alphabet]))
        self._columns = columns

    def _update_letters(self, **changes: Any) -> None:
        self.arrays = self.arrays._replace(letters=self.arrays.letters._replace(**changes))

    def _check_width(self, batch: MonitorBatch) -> int:
        """Return the number of states of a batch's largest monitor, after checking that its product will fit."""
        width = int((batch.offsets[1:] - batch.offsets[:-1]).max())
        if width * len(self.graph.done) > self._max_nodes:
            raise too_large("the layout's states times the monitor's are", self._max_states)
        return width


# Takes a group, the weight that other layouts have taken, and the clock. It must pickle, to go to a cluster.
LayoutBuilder = Callable[[LayoutGroup, int, Deadline], LayoutModel]


def build_layouts(
    builder: LayoutBuilder,
    groups: Sequence[LayoutGroup],
    deadline: Deadline,
    batch_size: int = 1,
    map_function: Callable[..., Any] = map,
) -> Iterator[LayoutModel]:
    """Build the model of each group, a batch at a time.

    Each build is told the weight of the earlier batches, so that a problem past the limit is refused early.
    """
    spent = 0
    for start in range(0, len(groups), batch_size):
        batch = groups[start : start + batch_size]
        models = list(map_function(builder, batch, itertools.repeat(spent), itertools.repeat(deadline)))
        spent += sum(model.weight for model in models)
        yield from models


def _recorded_paths(group: LayoutGroup, explorer: Explorer) -> RecordedPaths:
    """Express a group's episodes in the explorer's ids of states and indices of actions."""
    state_ids = explorer.find([state for states in group.states for state in states])
    if state_ids.min() < 0:
        raise McespecError("an episode visits a state that the circuit cannot reach")

    action_index = {action: index for index, action in enumerate(explorer.actions)}
    actions = []
    for episode_actions in group.actions:
        actions += [action_index[action] for action in episode_actions]
        actions.append(0)
    return RecordedPaths(
        horizons=np.array(group.horizons, np.int64),
        offsets=np.cumsum([0, *map(len, group.states)]),
        states=state_ids,
        actions=np.array(actions, np.int32),
    )


@functools.cache
def _shared_ones(log2_size: int) -> np.ndarray:
    return np.ones(1 << log2_size)


def _compact(graph: Graph) -> Graph:
    """Copy a graph without the explorer's spare capacity.

    Probabilities take half of a graph's memory, so deterministic layouts share one array of ones.
    """
    probabilities = graph.probabilities
    n_edges = len(probabilities)
    if n_edges < _MAX_SHARED_EDGES and (probabilities == 1).all():
        probabilities = _shared_ones(n_edges.bit_length())[:n_edges]
    return graph._replace(starts=graph.starts.copy(), targets=graph.targets.copy(), probabilities=probabilities)
