"""Steering round the zones that the episodes avoid, so that a shortcut can skip a step and still keep off them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.rivals.shortcuts import Controller, Steering

_TINY = 1e-12


class Obstacle(NamedTuple):
    """A ball in some columns of the observation."""

    columns: list[int]
    centre: np.ndarray
    radius: float

    def deflect(self, observation: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the target, or if the ball is in the way, an equally distant one along the ball's nearer tangent."""
        position = observation[self.columns]
        way = target[self.columns] - position
        to_centre = self.centre - position
        along = to_centre @ way / max(way @ way, _TINY)
        sideways = along * way - to_centre
        clearance = np.linalg.norm(sideways)
        if not 0 < along < 1 or clearance >= self.radius:
            return target

        distance = np.linalg.norm(to_centre)
        ahead = to_centre / distance
        aside = way - (way @ ahead) * ahead
        aside /= max(np.linalg.norm(aside), _TINY)
        sine = min(1.0, self.radius / distance)
        heading = np.sqrt(1 - sine**2) * ahead + sine * aside
        deflected = target.astype(float)
        deflected[self.columns] = position + np.linalg.norm(way) * heading
        return deflected


class CarefulSteering:
    """Another steering, whose targets are deflected by obstacles."""

    def __init__(self, steering: Steering, obstacles: Sequence[Obstacle]) -> None:
        self._steering = steering
        self._obstacles = obstacles

    @property
    def can_steer(self) -> bool:
        """Whether the actions control any feature of the observation."""
        return self._steering.can_steer

    def has_arrived(self, observation: np.ndarray, target: np.ndarray) -> bool:
        """Return whether the controlled features are close enough to the target's."""
        return self._steering.has_arrived(observation, target)

    def make_controller(self, rng: np.random.Generator) -> Controller:
        """Begin a rollout."""
        controller = self._steering.make_controller(rng)

        def choose_action(observation: np.ndarray, target: np.ndarray) -> np.ndarray | None:
            for obstacle in self._obstacles:
                target = obstacle.deflect(observation, target)
            return controller(observation, target)

        return choose_action
