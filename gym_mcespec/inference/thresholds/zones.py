"""Zones: balls in the space of the controlled position, which the episodes reach, visit on the way, or go round."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.rivals.obstacles import Obstacle
from gym_mcespec.inference.thresholds.atoms import PricedSignal, ProposedAtom, place_threshold, round_steps, round_to
from gym_mcespec.inference.thresholds.catalogue import neighbouring_columns
from gym_mcespec.inference.thresholds.config import ThresholdConfig
from gym_mcespec.inference.thresholds.contrast import Contrast
from gym_mcespec.inference.thresholds.routes import Ball, Routes
from gym_mcespec.inference.thresholds.survey import Survey
from gym_mcespec.logic.signals import Distance, Threshold

_TINY = 1e-12
_CIRCLE_TOLERANCE = 1e-3


class Detours(NamedTuple):
    """The zones that explain why the episodes do not go straight to their goal.

    Attributes:
        visited: The atoms of the zones to visit.
        avoided: Those of the zones to avoid.
        obstacles: The latter again, as large as the episodes allow.
    """

    visited: tuple[ProposedAtom, ...] = ()
    avoided: tuple[ProposedAtom, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()


def choose_position(controlled: Sequence[int], survey: Survey) -> list[int]:
    """Return the two or three columns in which to look for zones, of those that the actions steer, or none."""
    columns = list(controlled)
    if len(columns) not in (2, 3):
        runs = [run for run in neighbouring_columns(survey.readings.layout) if set(run).issubset(controlled)]
        # A longer stretch of steered numbers is no place, but rather the angles of joints.
        whole = [run for run in runs if sum(other.start < run.stop and run.start < other.stop for other in runs) <= 3]
        columns = list(max(whole, key=len, default=()))
    positions = survey.readings.observations[:, columns]
    is_sine_and_cosine = np.allclose(np.linalg.norm(positions, axis=1), 1, atol=_CIRCLE_TOLERANCE)
    moves = any(np.ptp(path, axis=0).any() for path in survey.by_episode(positions))
    return columns if moves and not is_sine_and_cosine else []


class ZoneFinder:
    """Places balls by a random search over centres with round coordinates."""

    def __init__(self, survey: Survey, columns: list[int], config: ThresholdConfig, rng: np.random.Generator) -> None:
        self._survey = survey
        self._columns = columns
        self._config = config
        self._rng = rng
        self._vector = survey.readings.layout.vector(columns)
        positions = survey.readings.observations[:, columns]
        self._paths = survey.by_episode(positions)
        self._extent = float(np.ptp(np.concatenate(self._paths), axis=0).max())
        self._usual_radius = config.zones.usual_radius * self._extent
        self._step = next(step for step in round_steps(self._extent) if step * config.zones.resolution <= self._extent)
        if not (positions % 1).any():
            self._step = max(self._step, 1.0)
        self._centre_cost = len(columns) * math.log(config.zones.places)

    def find_goal(self, contrast: Contrast) -> PricedSignal:
        """Return the distance to the centre of the ball in which the episodes end, or else that sets them apart."""

        def gain(centre: np.ndarray) -> float:
            cut = contrast.cut(self._distance_to(centre), sign=-1)
            # Of the balls that do equally well, the smallest says most.
            return cut.gain + cut.level / self._extent

        usual_end = np.median([path[-1] for path in self._paths], axis=0)
        centre = self._centre_entered_last(usual_end)
        if centre is None:
            seeds = self._rng.choice(np.concatenate(self._paths), self._config.zones.n_centres)
            centre = self._search(gain, np.vstack([usual_end, seeds]))
        cost = self._centre_cost - math.log(self._config.prior.zone)
        return PricedSignal(self._distance_to(centre), cost, self._usual_radius)

    def is_loose(self, threshold: Threshold) -> bool:
        """Return whether an atom bounds the position, and leaves it free in a direction in which episodes converge."""
        read = threshold.signal.columns(self._survey.readings.layout)
        if not read or not read.issubset(self._columns):
            return False
        end_spreads = np.std([path[-1] for path in self._paths], axis=0)
        converges = end_spreads < self._config.zones.convergence * np.concatenate(self._paths).std(axis=0)
        converging = set(itertools.compress(self._columns, converges))
        is_outside_of_ball = len(read) > 1 and threshold.comparison == ">"
        return bool(converging if is_outside_of_ball else converging - read)

    def find_detours(self, arrivals: Sequence[int | None]) -> Detours:
        """Add zones for as long as they predict the paths better. Each path ends at its step of `arrivals`."""
        paths = [path[: arrival + 1] for path, arrival in zip(self._paths, arrivals) if arrival]
        if len(paths) < self._config.min_success_share * len(self._paths):
            return Detours()
        routes = Routes(paths, self._config.zones.lapse_share)
        balls = self._fit_balls(routes)

        visited = []
        avoided = []
        obstacles = []
        for index, ball in enumerate(balls):
            atom = self._round(ball, routes.clearances([*balls[:index], *balls[index + 1 :]], ball.centre))
            if atom is not None and ball.is_visited:
                visited.append(atom)
            elif atom is not None:
                avoided.append(atom)
                obstacles.append(Obstacle(self._columns, ball.centre, ball.radius))
        return Detours(tuple(visited), tuple(avoided), tuple(obstacles))

    def _centre_entered_last(self, usual_end: np.ndarray) -> np.ndarray | None:
        """Fit a ball that most episodes first enter with their last step, if there is one.

        Their ends then lie on its rim and not about its centre. An entry counts by how straight it heads inwards.
        """
        config = self._config.zones
        survey = self._survey
        ends_early = survey.stops | survey.terminated[: survey.n_episodes]
        paths = [path for path, is_early in zip(self._paths, ends_early) if is_early and len(path) > 1]
        if len(paths) <= survey.n_episodes / 2:
            return None
        ends = np.array([path[-1] for path in paths])
        strides = np.array([math.dist(*path[-2:]) for path in paths]).clip(_TINY)
        earlier = np.concatenate([path[:-1] for path in paths])
        firsts = np.cumsum([0, *(len(path) - 1 for path in paths[:-1])])

        def fit(centre: np.ndarray) -> tuple[float, float]:
            """Return the gain at the best radius, and the share of the paths that enter there."""
            at_end = np.linalg.norm(ends - centre, axis=1)
            before_end = np.minimum.reduceat(np.linalg.norm(earlier - centre, axis=1), firsts)
            radii = at_end.clip(self._step / 2)
            enters = (at_end <= radii[:, None]) & (radii[:, None] < before_end)  # of shape (radii, paths)
            log_priors = -0.5 * np.square(np.log(radii / self._usual_radius) / config.radius_spread)
            gains = enters @ ((before_end - at_end) / strides) + log_priors
            return float(gains.max()), float(enters[gains.argmax()].mean())

        seeds = self._rng.normal(usual_end, self._usual_radius, (config.n_centres, len(usual_end)))
        centre = self._search(lambda centre: fit(centre)[0], seeds)
        _, entering_share = fit(centre)
        return centre if entering_share >= config.entering_share else None

    def _fit_balls(self, routes: Routes) -> list[Ball]:
        """Run a beam search that adds one ball at a time, of either kind."""
        config = self._config.zones
        score = functools.partial(self._score, routes)
        best: list[Ball] = []
        beam = [best]
        for n_balls in range(1, config.max_detours + 1):
            if score(best) >= -n_balls * config.ball_cost:  # not even a perfect fit would pay
                break
            # Two zones may pay together where neither does alone, so a child need not beat its parent.
            children = [self._extended(routes, balls, is_visited) for balls in beam for is_visited in (True, False)]
            beam = sorted(children, key=score, reverse=True)[: config.beam_width]
            best = max([best, *beam], key=score)
        return best

    def _extended(self, routes: Routes, balls: Sequence[Ball], is_visited: bool) -> list[Ball]:
        """Add the best ball of a kind. Then fit the earlier ones again, since they may have stood in for it."""
        config = self._config.zones
        if is_visited:
            seeds = self._rng.choice(np.concatenate(routes.points), config.n_centres)
        else:
            seeds = routes.points_on_routes(balls, config.n_centres, self._rng)
        extended = self._with_best_ball(routes, balls, is_visited, seeds)
        for ball in balls:
            extended = self._with_best_ball(routes, extended[1:], ball.is_visited, ball.centre[None])
        return extended

    def _with_best_ball(self, routes: Routes, balls: Sequence[Ball], is_visited: bool, seeds: np.ndarray) -> list[Ball]:
        def with_ball_at(centre: np.ndarray) -> list[Ball]:
            return [*balls, routes.ball_at(centre, is_visited)]

        return with_ball_at(self._search(lambda centre: self._score(routes, with_ball_at(centre)), seeds))

    def _score(self, routes: Routes, balls: Sequence[Ball]) -> float:
        """Return minus the log of the misfit and minus the balls' costs. A perfect fit without any ball has 0."""
        config = self._config.zones
        # Momentum bends a path near each turn, which is no sign of a further zone.
        if any(math.dist(a.centre, b.centre) < 2 * self._usual_radius for a, b in itertools.combinations(balls, 2)):
            return -math.inf
        noise = config.unsteadiness * routes.mean_length
        score = -math.log1p(routes.misfit(balls) / max(noise**2, _TINY))
        for ball in balls:
            excess = math.log(max(ball.radius / self._usual_radius, 1.0))
            score -= config.ball_cost + config.size_cost * excess**2
            if ball.is_visited:
                score -= config.visiting_cost
        return score

    def _round(self, ball: Ball, clearances: np.ndarray) -> ProposedAtom | None:
        """Put the radius between the paths and the routes that ignore the ball, which have these clearances.

        A ball that changes no route has no atom.
        """
        changed = clearances[clearances > ball.radius if ball.is_visited else clearances < ball.radius]
        if len(changed) == 0:
            return None
        inner, outer = sorted((ball.radius, float(np.median(changed))))
        priced = PricedSignal(self._distance_to(ball.centre), self._centre_cost, self._usual_radius)
        return place_threshold(priced, -1, -outer, -inner, outer, self._config.margin_share)

    def _search(self, gain: Callable[[np.ndarray], float], seeds: np.ndarray) -> np.ndarray:
        """Try the seeds, and then centres ever nearer to the best so far."""
        config = self._config.zones
        gains: dict[tuple[float, ...], float] = {}

        def best_after(points: np.ndarray) -> np.ndarray:
            for point in points.tolist():
                centre = tuple(round_to(number, self._step) for number in point)
                if centre not in gains:
                    gains[centre] = gain(np.array(centre))
            return np.array(max(gains, key=gains.__getitem__))

        best = best_after(seeds)
        for spread in config.spreads:
            best = best_after(self._rng.normal(best, spread * self._extent, (config.n_centres, len(best))))
        return best

    def _distance_to(self, centre: np.ndarray) -> Distance:
        return Distance(self._vector, tuple(centre.tolist()))
