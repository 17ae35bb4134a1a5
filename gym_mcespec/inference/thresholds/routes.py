"""How much of the length of the episodes' paths a ball explains, if it must be visited or avoided."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_TINY = 1e-12
_POINTS_PER_LEG = 7
_CROSSING_QUANTILE = 0.75  # a zone to avoid must still block this share of the legs that it explains
_MISSING_QUANTILE = 0.25  # a zone to visit must still miss all but this share of the legs that it explains


class _Passing(NamedTuple):
    """Where each path comes nearest to a centre, and the leg in which it does so. Each array has a row for each path.

    Attributes:
        states: The index of that state.
        path_distances: Its distance from the centre.
        starts: The point at which the leg begins.
        ends: The point at which it ends.
        travelled: The length of the path between those two.
        nearest_on_legs: The leg's own nearest point to the centre.
        leg_distances: That point's distance from the centre.
    """

    states: np.ndarray
    path_distances: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    travelled: np.ndarray
    nearest_on_legs: np.ndarray
    leg_distances: np.ndarray

    def mean_detour(self, lengths: np.ndarray) -> float:
        """Return by how much these lengths exceed the legs'. None counts for more than the path itself."""
        return float((np.minimum(lengths, self.travelled) - _norm(self.ends - self.starts)).clip(0).mean())


class Routes:
    """Paths, each with the corners that zones have explained so far. A *leg* is the straight line between two corners.

    Attributes:
        points: All points of all paths, of shape (states, dimensions).
        mean_length: The mean length of a path.
    """

    def __init__(self, paths: Sequence[np.ndarray], lapse_share: float) -> None:
        self.points = np.concatenate(paths)
        self._n_lapses = int(lapse_share * len(paths))
        lengths = np.array([len(path) for path in paths])
        lasts = lengths.cumsum() - 1
        self._firsts = lasts - lengths + 1
        # A row has a path's states, with the last one repeated up to the length of the longest.
        self._states = np.minimum(self._firsts[:, None] + np.arange(lengths.max()), lasts[:, None])
        self._travelled = np.concatenate([[0], _norm(np.diff(self.points, axis=0)).cumsum()])
        self.mean_length = float((self._travelled[lasts] - self._travelled[self._firsts]).mean())
        self._corners = np.column_stack([self._firsts, lasts])

    def points_cut_off(self) -> np.ndarray:
        """Return points along the legs, where a zone to avoid would have to lie."""
        shares = np.linspace(0, 1, _POINTS_PER_LEG + 2)[1:-1, None, None]
        points = []
        for starts, ends in itertools.pairwise(self.points[self._corners.T]):
            points += list(starts + shares * (ends - starts))
        return np.concatenate(points)

    def forced_by_visiting(self, centre: np.ndarray) -> tuple[float, float]:
        """Return the mean detour that the smallest ball forces which the paths all touch, and its radius."""
        passing = self._passing(centre)
        radius = float(np.sort(passing.path_distances)[-1 - self._n_lapses])
        shares = np.minimum(radius / passing.leg_distances.clip(_TINY), 1)
        touched = centre + shares[:, None] * (passing.nearest_on_legs - centre)
        lengths = _norm(touched - passing.starts) + _norm(passing.ends - touched)
        return passing.mean_detour(np.where(passing.leg_distances > radius, lengths, 0)), radius

    def forced_by_avoiding(self, centre: np.ndarray) -> tuple[float, float]:
        """Return the mean detour that the largest ball forces which no path touches, and its radius."""
        passing = self._passing(centre)
        radius = float(np.sort(passing.path_distances)[self._n_lapses])
        # The shortest way round is a tangent, an arc and another tangent.
        to_starts = passing.starts - centre
        to_ends = passing.ends - centre
        reaches = np.array([_norm(to_starts), _norm(to_ends)]).clip(max(radius, _TINY))
        angles = np.arccos(np.clip((to_starts * to_ends).sum(axis=1) / reaches.prod(axis=0), -1, 1))
        arcs = angles - np.arccos(radius / reaches).sum(axis=0)
        lengths = np.sqrt(reaches**2 - radius**2).sum(axis=0) + radius * arcs
        return passing.mean_detour(np.where(passing.leg_distances < radius, lengths, 0)), radius

    def radii_for_visiting(self, centre: np.ndarray) -> tuple[float, float]:
        """Return the radii between which the paths touch a ball and the legs miss it."""
        _, radius = self.forced_by_visiting(centre)
        distances = self._passing(centre).leg_distances
        return radius, float(np.quantile(distances[distances > radius], _MISSING_QUANTILE))

    def radii_for_avoiding(self, centre: np.ndarray) -> tuple[float, float]:
        """Return the radii between which the legs cross a ball and the paths miss it."""
        _, radius = self.forced_by_avoiding(centre)
        distances = self._passing(centre).leg_distances
        return float(np.quantile(distances[distances < radius], _CROSSING_QUANTILE)), radius

    def go_through(self, centre: np.ndarray) -> None:
        """Give each path a corner where it comes nearest to a centre."""
        self._add_corners(self._passing(centre).states)

    def go_round(self, centre: np.ndarray) -> None:
        """Do the same for the paths whose legs cross the zone. The others get a corner that changes nothing."""
        _, radius = self.forced_by_avoiding(centre)
        passing = self._passing(centre)
        self._add_corners(np.where(passing.leg_distances < radius, passing.states, self._firsts))

    def _passing(self, centre: np.ndarray) -> _Passing:
        rows = np.arange(len(self._states))
        distances = _norm(self.points - centre)
        states = self._states[rows, distances[self._states].argmin(axis=1)]

        legs = (self._corners[:, 1:] < states[:, None]).sum(axis=1)
        first_states = self._corners[rows, legs]
        last_states = self._corners[rows, legs + 1]
        starts = self.points[first_states]
        ends = self.points[last_states]
        travelled = self._travelled[last_states] - self._travelled[first_states]

        directions = ends - starts
        along = ((centre - starts) * directions).sum(axis=1) / np.square(_norm(directions)).clip(_TINY)
        nearest = starts + along.clip(0, 1)[:, None] * directions
        return _Passing(states, distances[states], starts, ends, travelled, nearest, _norm(nearest - centre))

    def _add_corners(self, states: np.ndarray) -> None:
        self._corners = np.sort(np.column_stack([self._corners, states]), axis=1)


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
