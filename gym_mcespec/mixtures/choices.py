"""The cost of ending a task in one way where another would have been quicker, in an env without a model.

Blind rivals seldom reach any goal, so against them `F(a | b)` does as well as `F a` does, whichever is nearer. But a
demonstrator who accepts either goes for the nearer. The other episodes show how long each would have taken.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.spec import Spec
from gym_mcespec.mixtures.config import ChoiceConfig

_MIN_ROUTES = 2  # an ending that fewer episodes have may be an accident


class _Route(NamedTuple):
    """An episode that does a task, with the steps at which one of its atoms first changes and at which it is done."""

    episode: int
    first_event: int
    success: int


class Choices:
    """Estimates the steps from each episode's start to each ending, by joining another episode's path."""

    def __init__(self, demos: Sequence[Trajectory], traces: Traces, config: ChoiceConfig) -> None:
        self._demos = demos
        self._traces = traces
        self._config = config

    def costs(self, spec: Spec, success_times: np.ndarray) -> np.ndarray:
        """Return the nats that each episode pays under a spec, given the step from which it holds in each."""
        config = self._config
        # An ending is the set of the spec's atoms that came to hold as it was done.
        by_ending: dict[frozenset[str], list[_Route]] = {}
        for episode in np.flatnonzero(success_times > 0).tolist():
            ending, route = self._read_route(episode, frozenset(spec.atoms), int(success_times[episode]))
            by_ending.setdefault(ending, []).append(route)
        groups = [routes for routes in by_ending.values() if len(routes) >= _MIN_ROUTES]

        costs = np.zeros(len(success_times))
        if len(groups) < 2:
            return costs
        times = [self._times_to(routes) for routes in groups]
        meant = [times[index] for index in range(len(groups)) if not self._is_accident(index, groups, times)]
        quickest = np.min(meant or times, axis=0)
        for routes, own_times in zip(groups, times):
            episodes = [route.episode for route in routes]
            delays = np.log(own_times[episodes] / quickest[episodes]) - config.tolerance
            costs[episodes] = np.clip(config.haste * delays, 0.0, config.max_cost)
        return costs

    def _read_route(self, episode: int, atoms: frozenset[str], success: int) -> tuple[frozenset[str], _Route]:
        """Return the ending and the route of an episode that does a task over these atoms at this step."""
        trace = [self._traces.alphabet[letter] & atoms for letter in self._traces.letters[episode][: success + 1]]
        first_event = next((step for step in range(1, success) if trace[step] != trace[step - 1]), success)
        return trace[success] - trace[success - 1], _Route(episode, first_event, success)

    def _is_accident(self, ending: int, groups: list[list[_Route]], times: list[np.ndarray]) -> bool:
        """Return whether the env stopped most episodes with this ending on their way to another, as a pit would.

        Nobody passes up an accident, so it is no quicker way to do the task.
        """
        episodes = [route.episode for route in groups[ending]]
        last_states = np.array([self._paths[route.episode][route.success] for route in groups[ending]])
        has_terminated = np.array([self._demos[episode].terminated for episode in episodes])
        for other, routes in enumerate(groups):
            if other == ending:
                continue
            lenders = routes[: self._config.max_routes]
            steps_left = np.min([self._times_via(route, last_states) for route in lenders], axis=0)
            detours = (times[ending][episodes] + steps_left) / times[other][episodes]
            if (has_terminated & (detours <= self._config.max_detour)).mean() > 0.5:
                return True
        return False

    def _times_to(self, routes: list[_Route]) -> np.ndarray:
        """Return the steps from each episode's start to success, by the best of these routes."""
        lenders = routes[: self._config.max_routes]
        times = np.array([self._times_via(route, self._starts) for route in lenders])
        # Its own exact time would flatter an episode against the estimates for other endings.
        times[range(len(lenders)), [route.episode for route in lenders]] = np.inf
        return times.min(axis=0)

    def _times_via(self, route: _Route, states: np.ndarray) -> np.ndarray:
        """Return the steps from each state to success, if a route is joined no later than at its first event."""
        path = self._paths[route.episode][: route.first_event + 1]
        distances = np.array([np.linalg.norm(states - joint, axis=1) for joint in path])
        steps_left = route.success - np.arange(len(path))
        times = self._config.detour_factor * distances / self._speed + steps_left[:, None]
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
