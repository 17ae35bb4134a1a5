"""What Stable-Baselines3's `VecNormalize` and `VecFrameStack` do to observations, for a single env."""

import os
import pickle
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecNormalize
from stable_baselines3.common.vec_env.stacked_observations import StackedObservations

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.worlds.making import env_errors


def statistics_of(source: Any) -> VecNormalize:
    """From a live `VecNormalize`, or the file that it saved, which is a pickle."""
    if isinstance(source, str | os.PathLike):
        with env_errors(f"load the statistics {source}"), open(source, "rb") as file:
            source = pickle.load(file)
    if not isinstance(source, VecNormalize):
        raise McespecError(f"normalize takes a VecNormalize, its saved file or False, not {brief(source)}")
    return source


def shapes_of(space: gym.Space) -> Any:
    return {key: own.shape for key, own in space.items()} if isinstance(space, gym.spaces.Dict) else space.shape


class Normalised(gym.ObservationWrapper):
    def __init__(self, env: gym.Env, statistics: VecNormalize) -> None:
        super().__init__(env)
        self._statistics, self.observation_space = statistics, statistics.observation_space

    def observation(self, observation: Any) -> Any:
        return self._statistics.normalize_obs(observation)


def _each(observation: Any, change: Any) -> Any:
    return (
        {key: change(own) for key, own in observation.items()} if isinstance(observation, dict) else change(observation)
    )


class Stacked(gym.ObservationWrapper):
    def __init__(self, env: gym.Env, frames: int) -> None:
        super().__init__(env)
        self._frames: Any = StackedObservations(1, frames, env.observation_space)  # type: ignore[arg-type]
        self.observation_space = self._frames.stacked_observation_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return _each(self._frames.reset(_each(observation, lambda own: own[None])), lambda own: own[0].copy()), info

    def observation(self, observation: Any) -> Any:
        stacked, _ = self._frames.update(_each(observation, lambda own: own[None]), np.zeros(1, bool), [{}])
        return _each(stacked, lambda own: own[0].copy())


def preprocessed(env: gym.Env, statistics: VecNormalize | None, frames: int) -> gym.Env | None:
    """The statistics' shape says whether they come before the stack or after. None if they fit neither."""
    if statistics is not None and shapes_of(statistics.observation_space) == shapes_of(env.observation_space):
        return Stacked(Normalised(env, statistics), frames) if frames > 1 else Normalised(env, statistics)
    env = Stacked(env, frames) if frames > 1 else env
    if statistics is None:
        return env
    return (
        Normalised(env, statistics)
        if shapes_of(statistics.observation_space) == shapes_of(env.observation_space)
        else None
    )
