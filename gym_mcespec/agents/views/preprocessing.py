"""These wrappers do for a single env what Stable-Baselines3's `VecNormalize` and `VecFrameStack` do to observations."""

import os
import pickle
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.preprocessing import is_image_space
from stable_baselines3.common.vec_env import VecNormalize
from stable_baselines3.common.vec_env.stacked_observations import StackedObservations

from gym_mcespec.agents.views.spaces import is_same_space, shapes_of
from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.worlds.making import env_errors


class Normalised(gym.ObservationWrapper):
    """Normalises observations by the statistics of a `VecNormalize`, which it does not update."""

    def __init__(self, env: gym.Env, statistics: VecNormalize) -> None:
        super().__init__(env)
        self._statistics = statistics
        self.observation_space = statistics.observation_space

    def observation(self, observation: Any) -> Any:
        return self._statistics.normalize_obs(observation)


class Stacked(gym.ObservationWrapper):
    """Stacks the latest observations as `VecFrameStack` does, by treating the env as a batch of one."""

    def __init__(self, env: gym.Env, n_frames: int, channels_order: Any = None) -> None:
        super().__init__(env)
        space: Any = env.observation_space
        self._stack: Any = StackedObservations(1, n_frames, space, channels_order)
        self.observation_space = self._stack.stacked_observation_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return _from_batch(self._stack.reset(_to_batch(observation))), info

    def observation(self, observation: Any) -> Any:
        dones = np.zeros(1, bool)
        stacked, _ = self._stack.update(_to_batch(observation), dones, [{}])
        return _from_batch(stacked)


def _to_batch(observation: Any) -> Any:
    return _map_arrays(lambda array: array[None], observation)


def _from_batch(batch: Any) -> Any:
    return _map_arrays(lambda array: array[0].copy(), batch)


def _map_arrays(function: Callable[[Any], Any], observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: function(part) for key, part in observation.items()}
    return function(observation)


def load_statistics(source: Any) -> VecNormalize:
    """Return a live `VecNormalize` as it is, or load one from the pickle file that it saved."""
    if isinstance(source, str | os.PathLike):
        with env_errors(f"load the statistics {source}"), open(source, "rb") as file:
            source = pickle.load(file)
    if not isinstance(source, VecNormalize):
        raise McespecError(f"normalize takes a VecNormalize, its saved file or False, not {brief(source)}")
    return source


def apply_preprocessing(
    env: gym.Env, statistics: VecNormalize | None, n_frames: int, channels_order: Any = None
) -> gym.Env | None:
    """Normalise and stack an env's observations, in the order that the statistics' space implies.

    Return None if the statistics fit neither single nor stacked observations.
    """
    normalises_first = statistics is not None and _statistics_fit(statistics, env.observation_space)
    if statistics is not None and normalises_first:
        env = Normalised(env, statistics)
    if n_frames > 1:
        env = Stacked(env, n_frames, channels_order)
    if statistics is None or normalises_first:
        return env
    if _statistics_fit(statistics, env.observation_space):
        return Normalised(env, statistics)
    return None


def _statistics_fit(statistics: VecNormalize, space: Any) -> bool:
    """Return whether statistics were gathered in this space. `VecNormalize` keeps it, but for the bounds of images."""
    kept_space: Any = statistics.observation_space
    if shapes_of(kept_space) != shapes_of(space):
        return False
    if isinstance(kept_space, gym.spaces.Dict):
        pairs = [(kept_space[key], space[key]) for key in kept_space]
    else:
        pairs = [(kept_space, space)]
    return all(is_image_space(part) or is_same_space(kept_part, part) for kept_part, part in pairs)
