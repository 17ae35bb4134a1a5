"""A model of a finite world: each observation is a node, and its edges are counted."""

import numpy as np
from scipy.sparse import csr_array

from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.learned.transitions import LearnedModel, Transitions


class CountedTable(LearnedModel):
    """Every step counts with a random weight if `rng` is given, which shows how much the counts leave open."""

    def __init__(self, data: Transitions, rng: np.random.Generator | None = None) -> None:
        keys = np.column_stack([data.features, data.letters, data.done]) + 0.0  # which makes -0.0 plain
        _, firsts, nodes = np.unique(keys.view(f"V{keys[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
        self.letters, count, n_kinds = data.letters[firsts], len(firsts), data.n_kinds
        # Labels may know more than observations show, and an observation is then several nodes.
        self._places: dict[bytes, int] = {}
        place_of = np.array([self._places.setdefault(row.tobytes(), len(self._places)) for row in keys[firsts, :-2]])
        self._open = np.full(len(self._places), -1)
        self._open[place_of[~data.done[firsts]]] = np.flatnonzero(~data.done[firsts])
        self._steps = (place_of[nodes[data.sources]] * n_kinds + data.kinds) * count + nodes[data.sources + 1]
        self._held_out = data.held_out()
        edges, which = np.unique(self._steps, return_inverse=True)
        pairs, self._targets = np.divmod(edges, count)
        weights = np.bincount(which, None if rng is None else rng.exponential(size=len(which)))
        self._chances = weights / np.bincount(pairs, weights)[pairs]
        self._starts, self._n_kinds = np.searchsorted(pairs, np.arange(len(self._places) * n_kinds + 1)), n_kinds
        self.graph = self._graph(np.where(data.done[firsts], -1, place_of))._replace(done=data.done[firsts])

    def _graph(self, places: np.ndarray) -> Graph:
        pairs = (places[:, None] * self._n_kinds + np.arange(self._n_kinds)).ravel()
        sizes = np.where(pairs < 0, 0, np.diff(self._starts)[pairs.clip(0)])
        starts = np.append(0, sizes.cumsum())
        edges = np.repeat(self._starts[pairs.clip(0)] - starts[:-1], sizes) + np.arange(starts[-1])
        targets = self._targets[edges].astype(np.int32)
        return Graph(self._n_kinds, starts.astype(np.int32), targets, self._chances[edges], np.zeros(len(places), bool))

    def _places_of(self, features: np.ndarray) -> np.ndarray:
        return np.array([self._places.get(row.tobytes(), -1) for row in features + 0.0])

    def without_gaps(self) -> Graph:
        """An action of which nothing is known leads to any node that is one step before or after."""
        (n_kinds, starts, targets, chances, done), count = self.graph, len(self.letters)
        pairs = np.repeat(np.arange(count * n_kinds), np.diff(starts))
        steps = csr_array((np.ones(len(pairs)), (pairs // n_kinds, targets)), (count, count))
        around = ((steps + steps.T) > 0).astype(float)
        gaps = np.flatnonzero((np.diff(starts) == 0) & ~np.repeat(done, n_kinds))
        guesses = csr_array((np.ones(len(gaps)), (gaps, gaps // n_kinds)), (count * n_kinds, count)) @ around
        whole = csr_array((chances, targets, starts), guesses.shape) + guesses
        return Graph(n_kinds, whole.indptr.astype(np.int32), whole.indices.astype(np.int32), whole.data, done)

    def edges_from(self, features: np.ndarray) -> Graph:
        return self._graph(self._places_of(features))

    def nodes_near(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nodes = np.where((places := self._places_of(features)) < 0, -1, self._open[places])[:, None]
        return nodes.clip(0), (nodes >= 0).astype(float)

    def accuracy(self) -> float:
        """The share of the steps whose outcome was known to be possible."""
        return float(
            np.isin(self._steps[self._held_out], self._steps[~self._held_out]).mean() if len(self._steps) > 4 else 0
        )
