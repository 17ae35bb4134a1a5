"""The cost of ending a task in one way where another would have been quicker, in an env without a model.

Blind rivals seldom reach any goal, so against them `F(a | b)` does as well as `F a` does, whichever is nearer. But a
demonstrator who accepts either goes for the nearer. The other episodes show how long each would have taken.
"""

import functools
from collections.abc import Sequence

import numpy as np

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.spec import Spec
from gym_mcespec.mixtures.config import ChoiceConfig

_MIN_ROUTES = 2  # an ending that fewer episodes have may be an accident


class Choices:
    """Estimates the steps from each episode's start to each ending, by joining another episode's path."""

    def __init__(self, demos: Sequence[Trajectory], traces: Traces, config: ChoiceConfig) -> None:
        self._demos = demos
        self._traces = traces
        self._config = config

    def costs(self, spec: Spec, verdicts: np.ndarray) -> np.ndarray:
        """Return the nats that each episode pays under a spec, given which of them satisfy it."""
        config = self._config
        # An ending is the set of the spec's atoms that came to hold last.
        by_ending: dict[frozenset[str], list[int]] = {}
        first_changes = {}
        for episode in np.flatnonzero(verdicts).tolist():
            ending, first_changes[episode] = self._read_events(episode, frozenset(spec.atoms))
            by_ending.setdefault(ending, []).append(episode)
        groups = [episodes for episodes in by_ending.values() if len(episodes) >= _MIN_ROUTES]

        costs = np.zeros(len(verdicts))
        if len(groups) < 2:
            return costs
        times = []
        for episodes in groups:
            routes = episodes[: config.max_routes]
            times.append(np.min([self._times_via(route, first_changes[route]) for route in routes], axis=0))
        quickest = np.min(times, axis=0)
        for episodes, own_times in zip(groups, times):
            delays = np.log(own_times[episodes] / quickest[episodes]) - config.tolerance
            costs[episodes] = np.clip(config.haste * delays, 0.0, config.max_cost)
        return costs

    def _read_events(self, episode: int, atoms: frozenset[str]) -> tuple[frozenset[str], int]:
        """Return those of these atoms that came to hold last in an episode, and the step at which any first changed."""
        trace = [self._traces.alphabet[letter] & atoms for letter in self._traces.letters[episode]]
        changes = [step for step in range(1, len(trace)) if trace[step] != trace[step - 1]]
        events = [trace[step] - trace[step - 1] for step in changes]
        ending = next((event for event in reversed(events) if event), frozenset())
        return ending, changes[0] if changes else 0

    def _times_via(self, route: int, latest_step: int) -> np.ndarray:
        """Return the steps from each start to the end of an episode, if its path is joined no later than this step."""
        path = self._paths[route]
        distances = np.array([np.linalg.norm(self._starts - state, axis=1) for state in path[: latest_step + 1]])
        steps_left = len(path) - 1 - np.arange(latest_step + 1)
        times = self._config.detour_factor * distances / self._speed + steps_left[:, None]
        times[:, route] = np.inf  # its own exact time would flatter an episode against the estimates for other endings
        return np.maximum(times.min(axis=0), 1.0)

    @functools.cached_property
    def _paths(self) -> list[np.ndarray]:
        """Each episode's features, in units of their standard deviations."""
        features = [demo.require_observed().features for demo in self._demos]
        deviations = np.concatenate(features).std(axis=0)
        return [path / np.where(deviations > 0, deviations, 1.0) for path in features]

    @functools.cached_property
    def _starts(self) -> np.ndarray:
        return np.array([path[0] for path in self._paths])

    @functools.cached_property
    def _speed(self) -> float:
        """The usual distance covered in a step, on the way from a start to the state that is farthest from it."""
        speeds = []
        for path in self._paths:
            distances = np.linalg.norm(path - path[0], axis=1)
            if distances.max() > 0:
                speeds.append(distances.max() / distances.argmax())
        return float(np.median(speeds)) if speeds else 1.0
