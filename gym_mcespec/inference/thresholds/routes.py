"""How well the episodes' paths are predicted by straight lines that touch some balls and go round others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_TINY = 1e-12
_COMPARED_POINTS = 16  # of each path, evenly spaced along it
_SEARCHED_POINTS = 64  # among these a path's nearest point to a centre is sought


class Ball(NamedTuple):
    """A zone, as the paths see it.

    Attributes:
        centre: Its centre.
        is_visited: Whether the paths touch it. Otherwise they go round it.
        radius: The smallest radius that they touch, or the largest that they do not.
        nearest: Each path's nearest point to the centre, of shape (paths, dimensions).
        time: The usual share of a path's length at which that point lies.
    """

    centre: np.ndarray
    is_visited: bool
    radius: float
    nearest: np.ndarray
    time: float


class Routes:
    """Compares paths with their *routes*, which are the shortest lines between the same ends that respect some balls.

    A route is an array of corners, and a *leg* is the straight line between two of them.

    Attributes:
        points: Evenly spaced points along each path, of shape (paths, points, dimensions).
        mean_length: The mean length of a path.
    """

    def __init__(self, paths: Sequence[np.ndarray], lapse_share: float) -> None:
        self.points = np.array([_evenly_spaced(path) for path in paths])
        self.mean_length = float(_norm(np.diff(self.points, axis=1)).sum(axis=1).mean())
        self._n_lapses = int(lapse_share * len(paths))
        self._rows = np.arange(len(paths))

    def ball_at(self, centre: np.ndarray, is_visited: bool) -> Ball:
        """Return the ball of this centre that the paths just touch, or just miss."""
        distances = _norm(self.points - centre)
        indices = distances.argmin(axis=1)
        clearances = np.sort(distances[self._rows, indices])
        radius = clearances[-1 - self._n_lapses] if is_visited else clearances[self._n_lapses]
        time = np.median(indices) / _SEARCHED_POINTS
        return Ball(centre, is_visited, float(radius), self.points[self._rows, indices], float(time))

    def misfit(self, balls: Sequence[Ball]) -> float:
        """Return the mean squared distance from the paths' points to their routes."""
        corners = self._corners(balls)
        points = self.points[:, :: _SEARCHED_POINTS // _COMPARED_POINTS, None]
        offsets = points - _nearest_on_legs(points, corners[:, None, :-1], corners[:, None, 1:])
        return float(_dot(offsets, offsets).min(axis=2).mean())

    def clearances(self, balls: Sequence[Ball], centre: np.ndarray) -> np.ndarray:
        """Return how near each route comes to a point."""
        corners = self._corners(balls)
        return _norm(_nearest_on_legs(centre, corners[:, :-1], corners[:, 1:]) - centre).min(axis=1)

    def points_on_routes(self, balls: Sequence[Ball], count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points from the routes, where any further ball to avoid would have to lie."""
        corners = self._corners(balls)
        starts = np.concatenate(corners[:, :-1])
        ways = np.concatenate(np.diff(corners, axis=1))
        weights = _norm(ways) + _TINY
        legs = rng.choice(len(ways), count, p=weights / weights.sum())
        return starts[legs] + rng.random((count, 1)) * ways[legs]

    def _corners(self, balls: Sequence[Ball]) -> np.ndarray:
        """Return the routes, of shape (paths, corners, dimensions)."""
        visited = sorted((ball for ball in balls if ball.is_visited), key=lambda ball: ball.time)
        ends = self.points[:, -1]
        next_stops = [*(ball.centre for ball in visited[1:]), ends]
        touched = [self.points[:, 0]]
        for ball, next_stop in zip(visited, next_stops):
            outward = _nearest_on_legs(ball.centre, touched[-1], next_stop) - ball.centre
            shares = np.minimum(ball.radius / _norm(outward).clip(_TINY), 1)
            touched.append(ball.centre + shares[:, None] * outward)

        corners = np.stack([*touched, ends], axis=1)
        for ball in balls:
            if not ball.is_visited:
                corners = self._bent_round(corners, ball)
        return corners

    def _bent_round(self, corners: np.ndarray, ball: Ball) -> np.ndarray:
        """Put three corners into each route's nearest leg to a ball. They lie on its rim if the leg crosses it."""
        on_legs = _nearest_on_legs(ball.centre, corners[:, :-1], corners[:, 1:])
        legs = _norm(on_legs - ball.centre).argmin(axis=1)
        on_leg = on_legs[self._rows, legs]
        start = corners[self._rows, legs]
        end = corners[self._rows, legs + 1]

        # A route passes on the side on which its path does.
        ahead = _unit(end - start)
        to_path = ball.nearest - ball.centre
        aside = _unit(to_path - _dot(to_path, ahead)[:, None] * ahead)
        depth = ball.radius - _dot(on_leg - ball.centre, aside)
        # These are about the angles at which the tangents from the leg's ends meet the rim.
        before = np.arctan2(depth, _norm(on_leg - start))
        after = np.arctan2(depth, _norm(end - on_leg))
        angles = np.stack([-before, np.zeros_like(depth), after], axis=1)[:, :, None]
        rim = ball.centre + ball.radius * (np.cos(angles) * aside[:, None] + np.sin(angles) * ahead[:, None])
        crosses = _norm(on_leg - ball.centre) < ball.radius
        added = np.where(crosses[:, None, None], rim, on_leg[:, None])

        old_places = np.broadcast_to(np.arange(corners.shape[1]), corners.shape[:2])
        new_places = legs[:, None] + np.array([0.25, 0.5, 0.75])
        order = np.hstack([old_places, new_places]).argsort(axis=1)
        return np.concatenate([corners, added], axis=1)[self._rows[:, None], order]


def _evenly_spaced(path: np.ndarray) -> np.ndarray:
    travelled = np.concatenate([[0], _norm(np.diff(path, axis=0)).cumsum()])
    wanted = np.linspace(0, travelled[-1], _SEARCHED_POINTS)
    return np.column_stack([np.interp(wanted, travelled, coordinate) for coordinate in path.T])


def _nearest_on_legs(points: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return each leg's nearest point to a point. The last axis is the dimensions, and the others are broadcast."""
    ways = ends - starts
    shares = _dot(points - starts, ways) / np.maximum(_dot(ways, ways), _TINY)
    return starts + shares.clip(0, 1)[..., None] * ways


def _dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", one, other)


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(_dot(vectors, vectors))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(_norm(vectors), _TINY)[..., None]
