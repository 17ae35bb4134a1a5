"""A model of a continuous world. Nodes are observations that were met, and a held action lands among the nearest."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.learned.blending import blend
from gym_mcespec.inference.learned.dynamics import Dynamics
from gym_mcespec.inference.learned.transitions import LearnedModel, Transitions

_NODES, _CANDIDATES, _LABELLED = 2500, 15_000, 60_000
_NEIGHBOURS = 12
_RARE = 4  # nodes that each letter has at least
_HOLDS_AN_EPISODE = 15  # at least
_BEYOND_BLUR = 0.7
_EVENING = 2.0  # a state is a node with odds of this power of the distance to its neighbours
_LONGEST_HOLD = 20
_SAMPLE = 300  # states, for choosing the hold
_SLACK = 0.5  # a neighbour may be further than the nearest by so much, which makes the search far quicker
_TELLING = 0.8  # numbers that never change in an episode must cut the errors in predicting labels to this share


def _label_errors(points: np.ndarray, letters: np.ndarray, rng: np.random.Generator) -> int:
    known, asked = np.array_split(rng.permutation(len(points))[: 2 * _NODES], 2)
    return int((letters[known[KDTree(points[known]).query(points[asked], eps=_SLACK)[1]]] != letters[asked]).sum())


class Scale:
    """From observations to points in which each number that matters has the same spread."""

    def __init__(self, data: Transitions) -> None:
        self._mean, spread = data.features.mean(0), data.features.std(0)
        self._spread, self._kept = np.where(spread > 0, spread, 1.0), np.ones(len(spread), bool)
        points, moving = self(data.features), (data.features[data.sources] != data.features[data.sources + 1]).any(0)
        if moving.any() and not moving.all():
            errors = [_label_errors(own, data.letters, np.random.default_rng(0)) for own in (points, points[:, moving])]
            self._kept = spread > 0 if errors[0] < _TELLING * errors[1] else moving

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return ((features - self._mean) / self._spread)[:, self._kept]


def _spread_out(points: np.ndarray, data: Transitions, rng: np.random.Generator) -> np.ndarray:
    """Some states, more evenly spread than play leaves them. Rare letters have their own few."""
    kinds = 2 * data.letters + data.done
    order = rng.permutation(len(points))
    rare = np.concatenate([order[kinds[order] == kind][:_RARE] for kind in np.unique(kinds)])
    candidates = order[:_CANDIDATES]
    distances, _ = KDTree(points[candidates]).query(points[candidates], _NEIGHBOURS, eps=_SLACK)
    odds = np.nan_to_num(distances[:, -1], posinf=0.0) ** _EVENING + 1e-12
    return np.union1d(rare, candidates[np.argsort(rng.exponential(size=len(odds)) / odds)[:_NODES]])


class Mesh(LearnedModel):
    def __init__(self, data: Transitions, rng: np.random.Generator, hold: int | None = None) -> None:
        self._data, self.scale = data, Scale(data)
        points = self.scale(data.features)
        self._dynamics = Dynamics(points, data, np.arange(len(data.kinds)), rng)
        codes = [self._dynamics.codes[data.kinds == kind] for kind in range(data.n_kinds)]
        self._codes = np.array([own[np.linalg.norm(own - own.mean(0), axis=1).argmin()] for own in codes])
        nodes = _spread_out(points, data, rng)
        self._tree, self.letters, done = KDTree(points[nodes]), data.letters[nodes], data.done[nodes]
        self._labelled = np.union1d(nodes, rng.permutation(len(points))[:_LABELLED])
        self._labelled_tree = KDTree(points[self._labelled], balanced_tree=False)
        self.hold = hold or self._least_hold(points[rng.choice(data.sources, _SAMPLE)])
        graph = self.edges(points[nodes[~done]])
        sizes = np.zeros(len(done) * data.n_kinds, int)
        sizes[np.repeat(~done, data.n_kinds)] = np.diff(graph.starts)
        self.graph = graph._replace(starts=np.append(0, sizes.cumsum()).astype(np.int32), done=done)

    def _advanced(self, points: np.ndarray) -> np.ndarray:
        """By [kind of action, state, number]."""
        codes = self._codes.repeat(points.shape[1], 0)
        return self._dynamics.after(points.reshape(len(codes), -1), codes).reshape(points.shape)

    def _least_hold(self, points: np.ndarray) -> int:
        """After which even the slowest number has moved about as far as landing among nodes blurs it."""
        nodes, weights = self.near(points)
        blur = np.einsum("pn,pnd->d", weights, (self._tree.data[nodes] - points[:, None]) ** 2) / len(points)
        longest = int(np.clip(self._data.typical_steps // _HOLDS_AN_EPISODE, 1, _LONGEST_HOLD))
        ends = np.tile(points, (len(self._codes), 1, 1))
        for hold in range(1, longest):
            ends = self._advanced(ends)
            if (((ends - points) ** 2).mean((0, 1)) >= _BEYOND_BLUR**2 * blur).all():
                return hold
        return longest

    def near(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, nodes = self._tree.query(points, list(range(1, 1 + min(_NEIGHBOURS, self._tree.n))), eps=_SLACK)
        return nodes, blend(points, self._tree.data, nodes)

    def edges(self, points: np.ndarray) -> Graph:
        ends = np.tile(points, (len(self._codes), 1, 1))
        for _ in range(self.hold):
            ends = self._advanced(ends)
        nodes, weights = self.near(ends.transpose(1, 0, 2).reshape(-1, points.shape[1]))
        starts, targets = (
            np.append(0, (weights > 0).sum(1).cumsum()).astype(np.int32),
            nodes[weights > 0].astype(np.int32),
        )
        return Graph(len(self._codes), starts, targets, weights[weights > 0], np.zeros(len(points), bool))

    def step(self, points: np.ndarray, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One of the env's. Also the letter there, and whether it ends, by the nearest state that was met."""
        points = self._dynamics.after(points, self._codes[kinds])
        nearest = self._labelled[self._labelled_tree.query(points, eps=_SLACK)[1]]
        return points, self._data.letters[nearest], self._data.done[nearest]

    @cached_property
    def _reach(self) -> float:
        """How far a new episode strays, at most, from the states that were met."""
        data, is_asked = self._data, self._data.held_out()
        if is_asked.all() or not is_asked.any():
            return np.inf
        known, asked = (self.scale(data.features[data.sources[own]]) for own in (~is_asked, is_asked))
        return float(KDTree(known).query(asked, eps=_SLACK)[0].max())

    def is_known(self, points: np.ndarray) -> np.ndarray:
        return self._labelled_tree.query(points, eps=_SLACK)[0] <= self._reach

    def edges_from(self, features: np.ndarray) -> Graph:
        return self.edges(self.scale(features))

    def nodes_near(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.near(self.scale(features))

    def accuracy(self) -> float:
        """The share of the variance of a step's change that is predicted, averaged over the observation's numbers."""
        data, points, is_asked = self._data, self.scale(self._data.features), self._data.held_out()
        if is_asked.all() or not is_asked.any():
            return 0.0
        dynamics = Dynamics(points, data, np.flatnonzero(~is_asked), np.random.default_rng(0))
        before, after = points[data.sources[is_asked]], points[data.sources[is_asked] + 1]
        errors = ((dynamics.after(before, dynamics.codes[is_asked]) - after) ** 2).mean(0)
        moves = (variance := (after - before).var(0)) > 0
        return float((1 - errors[moves] / variance[moves]).clip(0).mean()) if moves.any() else 0.0
