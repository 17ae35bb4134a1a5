"""What a layout's model holds under either teacher: its explored states, their atoms, and its episodes."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.explore import Explorer, Graph, too_large
from gym_mcespec.inference.problem import Group
from gym_mcespec.inference.tabular.backup import Explored, Paths
from gym_mcespec.inference.tabular.pruning import Labels
from gym_mcespec.logic.alphabet import Batch

# Unrolled nodes, and states x monitor states, for each allowed state.
NODES_PER_STATE = 5
_MOST_SHARED = 1 << 21  # edges; what is shared is never freed
Letters = Mapping[frozenset[str], int]  # the column of each set of true atoms in the monitors' tables


class Summary(NamedTuple):
    labels: list[frozenset[str]]  # the sets of true atoms
    going_on: list[frozenset[str]]  # those after which an episode can go on
    has_chance: bool
    is_exact: bool
    work: int  # about what one monitor state costs a candidate
    weight: int  # against the limit on states


@functools.cache
def _ones(bits: int) -> np.ndarray:
    return np.ones(1 << bits)


def _compact(graph: Graph) -> Graph:
    """Without the explorer's spare room. Chances are half of a graph, so layouts that have no chance share theirs."""
    chances, count = graph.chances, len(graph.chances)
    if count < _MOST_SHARED and (chances == 1).all():
        chances = _ones(count.bit_length())[:count]
    return graph._replace(starts=graph.starts.copy(), targets=graph.targets.copy(), chances=chances)


class Layout:
    """Takes what it needs from an explorer, and lets its large hash table go."""

    has_chance: bool
    work: int

    def __init__(self, group: Group, explorer: Explorer) -> None:
        self._max_states = explorer.max_states
        self._letters: Letters | None = None
        self.weight, self.graph, self._is_exact = explorer.weight, _compact(explorer.graph()), explorer.is_exact
        states = explorer.find([state for path in group.states for state in path])
        if states.min() < 0:
            raise McespecError("an episode visits a state that the circuit cannot reach")
        column = {action: i for i, action in enumerate(explorer.actions)}
        paths = Paths(
            np.array(group.horizons, np.int64),
            np.cumsum([0, *map(len, group.states)]),
            states,
            np.array([i for actions in group.actions for i in (*map(column.get, actions), 0)], np.int32),
        )
        label, self.label_sets = explorer.labels()
        letters, no_atoms = np.zeros(len(self.label_sets), np.int64), np.zeros(len(self.label_sets), np.uint64)
        self.explored = Explored(
            self.graph, Labels(label, letters, no_atoms, np.zeros((0, 0), np.uint8), True), paths, 0.0
        )

    def summary(self) -> Summary:
        going_on = np.flatnonzero(np.bincount(self.explored.labels.of_state[~self.graph.done]))
        open_labels = [self.label_sets[i] for i in going_on]
        return Summary(self.label_sets, open_labels, self.has_chance, self._is_exact, self.work, self.weight)

    def use_letters(self, letters: Letters) -> None:
        if letters is self._letters:
            return
        self._letters = letters
        columns = np.array([letters[atoms] for atoms in self.label_sets])
        self.explored = self.explored._replace(labels=self.explored.labels._replace(letters=columns))

    def _width(self, batch: Batch) -> int:
        width = int((batch.firsts[1:] - batch.firsts[:-1]).max())
        if width * len(self.graph.done) > NODES_PER_STATE * self._max_states:
            raise too_large("the layout's states times the monitor's are", self._max_states)
        return width


# From a group, the states that other layouts have taken, and the clock. It must pickle, for a cluster.
Recipe = Callable[[Group, int, Deadline], Layout]


def build_layouts(
    recipe: Recipe, groups: Sequence[Group], deadline: Deadline, at_once: int = 1, spread: Callable[..., Any] = map
) -> Iterator[Layout]:
    """Each is told the states of those before it, so that a problem past the limit is refused early."""
    spent = 0
    for first in range(0, len(groups), at_once):
        models = list(spread(recipe, groups[first : first + at_once], repeat(spent), repeat(deadline)))
        spent += sum(model.weight for model in models)
        yield from models
