"""Places in an env without a model, which are boxes in the space of observations."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gym_mcespec.auditing.alternatives import Alternative
from gym_mcespec.auditing.config import AlternativeConfig
from gym_mcespec.auditing.goals import Goal
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.formula import Formula, atom, eventually
from gym_mcespec.logic.signals import Inside, Threshold
from gym_mcespec.logic.spec import from_formula

_ROUNDING_NOISE = 1e-5  # of float32 observations, relative to the largest of their numbers
_MAX_PAIRED_FEATURES = 30  # The sums of two features are only tried among so many.
_PADDING = 0.02  # of a box on each side, as a share of the range travelled


class Regions:
    """Finds the places that matter in some episodes.

    A *position* is a number of the observation that changes during episodes. A *landmark* keeps its value throughout
    each episode, as the coordinates of a goal do. It is a number of the observation, or else the sum or difference of
    two positions, as where a goal is given relative to the agent.
    """

    def __init__(self, episodes: Sequence[Trajectory], config: AlternativeConfig) -> None:
        self._episodes = episodes
        self._config = config
        self._features = [episode.require_observed().features for episode in episodes]
        states = np.concatenate(self._features)
        self._ranges = np.ptp(states, axis=0)
        self._tolerances = config.max_spread * self._ranges
        self._noise = _ROUNDING_NOISE * np.abs(states).max(initial=0.0)
        self._positions = np.flatnonzero(self._changes(np.eye(states.shape[1]))).tolist()

    def places_of_failures(self, failures: Sequence[Trajectory]) -> list[Alternative]:
        """Return the task of going to where most of these episodes end, if they travel to one place."""
        starts = np.array([episode.require_observed().features[0] for episode in failures])
        ends = np.array([episode.require_observed().features[-1] for episode in failures])
        centre = np.median(ends, axis=0)
        is_near = np.abs(ends - centre) <= self._tolerances / 2
        travel = np.abs(starts - centre).mean(axis=0)

        columns = []
        for column in self._positions:
            if is_near[:, column].mean() >= self._config.min_share and travel[column] > self._tolerances[column] / 2:
                columns.append(column)
        columns.sort(key=lambda column: -travel[column] / self._ranges[column])
        columns = sorted(columns[: self._config.max_place_features])
        is_there = is_near[:, columns].all(axis=1)
        if not columns or is_there.mean() < self._config.min_share:
            return []
        label = self._label_of_endings(failures)
        place = atom(label) if label else self._box(columns, ends[is_there])
        doubt = f"The episodes that fail end in one place, at {place}."
        remedy = "episodes in which the task leads away from that place"
        return [Alternative(from_formula(eventually(place)), "place", doubt, remedy)]

    def usual_place(self, goal: Goal) -> list[Alternative]:
        """Return the alternative of going to where the agent meets a goal, if that is at a landmark which never moves.

        A goal that the observation does not show is no other thing than its place, as far as the agent can know.
        """
        points = np.array([episode.require_observed().features[time] for episode, time in goal.arrivals])
        weights = self._landmark_weights()
        landmarks = points @ weights
        spreads = np.ptp(np.array([features[0] for features in self._features]) @ weights, axis=0)
        columns = []
        for column in self._positions:
            tolerance = self._tolerances[column]
            is_met = (np.abs(landmarks - points[:, [column]]) <= tolerance).all(axis=0)
            if (spreads[is_met] > tolerance).any():  # the agent follows a landmark that moves
                return []
            if is_met.any():
                columns.append(column)
        if not columns:
            return []
        doubt = f"The observations show {goal.name} in the same place every time, so it is confounded with that place."
        box = self._box(columns[: self._config.max_place_features], points)
        remedy = f"episodes in an env that puts {goal.name} elsewhere"
        return goal.replaced_by(box, "place", doubt, remedy, is_confounded=True)

    def _label_of_endings(self, failures: Sequence[Trajectory]) -> str | None:
        """Return the label that most of these episodes have in their second half and not at the start, if any."""
        counts: Counter[str] = Counter()
        for episode in failures:
            trace = episode.trace()
            counts.update(sorted(frozenset().union(*trace[len(trace) // 2 :]) - trace[0]))
        common = [name for name, count in counts.most_common() if count >= self._config.min_share * len(failures)]
        return next(iter(common), None)

    def _changes(self, weights: np.ndarray) -> np.ndarray:
        """Mark the columns of `weights`, each a weighted sum of the features, that change during some episode."""
        return np.max([np.ptp(features @ weights, axis=0) for features in self._features], axis=0) > self._noise

    def _landmark_weights(self) -> np.ndarray:
        """Return the landmarks as weighted sums of the features, with shape (n_features, n_landmarks)."""
        units = np.eye(len(self._ranges))
        sums = list(units)
        for first, second in itertools.combinations(self._positions[:_MAX_PAIRED_FEATURES], 2):
            sums += [units[first] + units[second], units[first] - units[second], units[second] - units[first]]
        weights = np.array(sums).T
        starts = np.array([features[0] for features in self._features])
        is_padding = (np.abs(starts @ weights) <= self._noise).all(axis=0)  # or the difference of two copies
        return weights[:, ~self._changes(weights) & ~is_padding]

    def _box(self, columns: list[int], points: np.ndarray) -> Formula:
        """Return the atom of a box with round coordinates, which holds the points in some of their columns."""
        low = []
        high = []
        for column in columns:
            padding = _PADDING * self._ranges[column]
            digits = -math.floor(math.log10(padding))
            low.append(round(float(points[:, column].min() - padding), digits))
            high.append(round(float(points[:, column].max() + padding), digits))
        vector = self._episodes[0].readings.layout.vector(columns)
        return atom(str(Threshold.flag(Inside(vector, tuple(low), tuple(high)))))
