"""Zones: balls in the space of the controlled position, which the episodes reach, visit on the way, or go round."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.thresholds.atoms import PricedSignal, ProposedAtom, place_threshold, round_steps, round_to
from gym_mcespec.inference.thresholds.catalogue import neighbouring_columns
from gym_mcespec.inference.thresholds.config import ThresholdConfig
from gym_mcespec.inference.thresholds.contrast import Contrast
from gym_mcespec.inference.thresholds.routes import Routes
from gym_mcespec.inference.thresholds.survey import Survey
from gym_mcespec.logic.readings import ObservationLayout
from gym_mcespec.logic.signals import Distance


class Detours(NamedTuple):
    """The zones that explain why the episodes do not go straight to their goal."""

    visited: tuple[ProposedAtom, ...] = ()
    avoided: tuple[ProposedAtom, ...] = ()


def choose_position(controlled: Sequence[int], layout: ObservationLayout) -> list[int]:
    """Return the two or three columns in which to look for zones, of those that the actions steer, or none."""
    if len(controlled) in (2, 3):
        return list(controlled)
    runs = [run for run in neighbouring_columns(layout) if set(run).issubset(controlled)]
    # A longer stretch of steered numbers is no place, but rather the angles of joints.
    whole = [run for run in runs if sum(other.start < run.stop and run.start < other.stop for other in runs) <= 3]
    return list(max(whole, key=len, default=()))


class ZoneFinder:
    """Places balls by a random search over centres with round coordinates."""

    def __init__(self, survey: Survey, columns: list[int], config: ThresholdConfig, rng: np.random.Generator) -> None:
        self._survey = survey
        self._config = config
        self._rng = rng
        self._vector = survey.readings.layout.vector(columns)
        self._positions = survey.readings.observations[:, columns]
        self._paths = survey.by_episode(self._positions)
        extents = np.ptp(np.concatenate(self._paths), axis=0)
        self._extent = float(extents.max())
        self._step = next(step for step in round_steps(self._extent) if step * config.zones.resolution <= self._extent)
        if not (self._positions % 1).any():
            self._step = max(self._step, 1.0)
        self._centre_cost = len(columns) * math.log(config.zones.places)

    def find_goal(self, contrast: Contrast) -> PricedSignal:
        """Return the distance to the point that best sets the episodes apart from their rivals."""

        def gain(centre: np.ndarray) -> float:
            cut = contrast.cut(self._distance_to(centre), sign=-1)
            # Of the balls that do equally well, the smallest says most.
            return cut.gain + cut.level / self._extent

        usual_end = np.median([path[-1] for path in self._paths], axis=0)
        centre, _ = self._search(gain, np.concatenate(self._paths), usual_end)
        return PricedSignal(self._distance_to(centre), self._centre_cost - math.log(self._config.prior.zone))

    def find_detours(self, arrivals: Sequence[int | None]) -> Detours:
        """Add zones for as long as they explain the length of the paths. Each path ends at its step of `arrivals`."""
        paths = [path[: arrival + 1] for path, arrival in zip(self._paths, arrivals) if arrival]
        if len(paths) < self._config.min_success_share * len(self._paths):
            return Detours()
        config = self._config.zones
        routes = Routes(paths, config.lapse_share)
        min_length = config.min_detour * routes.mean_length
        visited = []
        avoided = []
        for _ in range(config.max_detours):
            to_visit, visiting_length = self._search_detour(routes.forced_by_visiting, routes.points)
            to_avoid, avoiding_length = self._search_detour(routes.forced_by_avoiding, routes.points_cut_off())
            if max(visiting_length, avoiding_length) <= min_length:
                break
            if visiting_length > avoiding_length + config.visiting_margin * routes.mean_length:
                visited.append(self._ball(to_visit, *routes.radii_for_visiting(to_visit)))
                routes.go_through(to_visit)
                continue
            if visiting_length > min_length:
                # The passage beside an obstacle is another explanation, and lets shortcuts keep off the obstacle.
                passage = self._ball(to_visit, *routes.radii_for_visiting(to_visit))
                visited.append(passage._replace(cost=passage.cost + config.passage_cost))
            if avoiding_length <= 0:
                break
            avoided.append(self._ball(to_avoid, *routes.radii_for_avoiding(to_avoid)))
            routes.go_round(to_avoid)
        return Detours(tuple(visited), tuple(avoided))

    def _search_detour(
        self, forced: Callable[[np.ndarray], tuple[float, float]], seeds: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return the best centre, and the detour that it forces. `forced` gives that length and the radius."""

        def gain(centre: np.ndarray) -> float:
            length, radius = forced(centre)
            return length - self._config.zones.radius_cost * radius if length > 0 else -np.inf

        centre, _ = self._search(gain, seeds, seeds.mean(axis=0))
        length, _ = forced(centre)
        return centre, length

    def _search(
        self, gain: Callable[[np.ndarray], float], seeds: np.ndarray, first: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Try `first` and some of the seeds, and then centres ever nearer to the best so far."""
        config = self._config.zones
        gains: dict[tuple[float, ...], float] = {}

        def best_after(points: np.ndarray) -> np.ndarray:
            for point in points.tolist():
                centre = tuple(round_to(number, self._step) for number in point)
                if centre not in gains:
                    gains[centre] = gain(np.array(centre))
            return np.array(max(gains, key=gains.__getitem__))

        best = best_after(np.vstack([first, self._rng.choice(seeds, config.n_centres)]))
        for spread in config.spreads:
            best = best_after(self._rng.normal(best, spread * self._extent, (config.n_centres, len(best))))
        return best, max(gains.values())

    def _distance_to(self, centre: np.ndarray) -> Distance:
        return Distance(self._vector, tuple(centre.tolist()))

    def _ball(self, centre: np.ndarray, inner: float, outer: float) -> ProposedAtom:
        priced = PricedSignal(self._distance_to(centre), self._centre_cost)
        return place_threshold(priced, -1, -outer, -inner, outer, self._config.margin_share)
