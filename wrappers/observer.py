"""The observation of a `SpecReward` is the env's own, followed by features of the task."""

from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.observation_wrappers import observation_wrappers_of
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers.dict_observation import DictObservation
from gym_mcespec.wrappers.flat_observation import FlatObservation
from gym_mcespec.wrappers.role_features import RoleFeatures, depends_on_mission

OBSERVATION_MODES = ("flat", "dict", "unchanged")


class Observer:
    """Makes the observations of a `SpecReward`.

    The task features are the monitor's state, one-hot, or `RoleFeatures` if the spec depends on the mission. Their
    last element is the share of the time limit that has passed. The layout is part of the agent file format.

    Attributes:
        mode: "flat", "dict" or "unchanged", as the argument `observation` of `SpecReward`.
        space: The observation space, or None if observations are unchanged.
        roles: The features of the mission's roles, if the observation has them.
        task_offset: The index at which the task features begin in a flat observation.
        uses_features: Whether the env's feature vector takes the place of its observation.
    """

    def __init__(self, world: World, task: Spec, mode: str) -> None:
        self.mode = mode
        self.roles: RoleFeatures | None = None
        if mode != "unchanged" and depends_on_mission(task, world):
            self.roles = RoleFeatures(world, task)

        feature_space = _feature_space(world, mode)
        self.uses_features = feature_space is not None
        env_space = feature_space or world.env.observation_space
        n_monitor_features = self.roles.size if self.roles else task.n_states

        self.task_offset = 0
        self._encoder: FlatObservation | DictObservation | None = None
        if mode == "flat":
            self._encoder = FlatObservation(world, env_space, n_monitor_features + 1)
            self.task_offset = self._encoder.task_offset
        elif mode == "dict":
            self._encoder = DictObservation(env_space, n_monitor_features + 1)
        self.space = self._encoder.space if self._encoder else None

    def observe(self, env_observation: Any, features: Any, monitor_state: int, time_share: float) -> Any:
        """Make the observation that the agent is shown.

        Args:
            env_observation: What the env and the inner wrappers return.
            features: The env's feature vector. It is read only if `uses_features` is true.
            monitor_state: The state of the monitor to show.
            time_share: The steps so far, divided by the time limit.
        """
        if self._encoder is None:
            return env_observation
        if self.uses_features:
            observation, task_features = self._encoder.encode(features.astype(np.float32))
        else:
            observation, task_features = self._encoder.encode(env_observation)
        if self.roles is None:
            task_features[monitor_state] = 1.0
        else:
            self.roles.write(task_features, env_observation, monitor_state)
        task_features[-1] = time_share if time_share < 1.0 else 1.0
        return observation


def _feature_space(world: World, mode: str) -> gym.Space | None:
    """Return the space of the env's feature vector, or None if the env's observation is shown."""
    # A modelled env's features are only a default, for a flat vector where the user has chosen no wrappers.
    if world.has_model and (mode != "flat" or observation_wrappers_of(world.env)):
        return None
    return world.observations.feature_space()
