"""What Stable-Baselines3's `VecNormalize` and `VecFrameStack` do to observations, for a single env."""

import os
import pickle
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.preprocessing import is_image_space
from stable_baselines3.common.vec_env import VecNormalize
from stable_baselines3.common.vec_env.stacked_observations import StackedObservations

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.worlds.making import env_errors

_UNBOUNDED = 1e37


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


def _bounds(box: gym.spaces.Box) -> np.ndarray:
    """Some envs write the largest float for "unbounded"."""
    bounds = np.array([box.low, box.high], float)
    return np.where(abs(bounds) > _UNBOUNDED, np.copysign(np.inf, bounds), bounds)


def is_same_space(wanted: Any, offered: Any) -> bool:
    """Bounds count, since other bounds mean other numbers. Precision does not."""
    if isinstance(wanted, gym.spaces.Dict):
        is_dict = isinstance(offered, gym.spaces.Dict) and wanted.keys() == offered.keys()
        return is_dict and all(is_same_space(wanted[key], offered[key]) for key in wanted)
    if not isinstance(wanted, gym.spaces.Box) or not isinstance(offered, gym.spaces.Box):
        return wanted == offered
    bounds = _bounds(offered)
    if wanted.shape != offered.shape and len(offered.shape) == 3:
        bounds = bounds.transpose(0, 3, 1, 2)  # Stable-Baselines3 moves an image's channels first
    return bounds.shape[1:] == wanted.shape and np.allclose(_bounds(wanted), bounds)


def _were_taken_in(statistics: VecNormalize, space: Any) -> bool:
    """VecNormalize keeps the env's space, but for the bounds of images."""
    own: Any = statistics.observation_space
    if shapes_of(own) != shapes_of(space):
        return False
    parts = [(own[key], space[key]) for key in own] if isinstance(own, gym.spaces.Dict) else [(own, space)]
    return all(is_image_space(theirs) or is_same_space(ours, theirs) for ours, theirs in parts)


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
    def __init__(self, env: gym.Env, frames: int, order: Any = None) -> None:
        super().__init__(env)
        self._frames: Any = StackedObservations(1, frames, env.observation_space, order)  # type: ignore[arg-type]
        self.observation_space = self._frames.stacked_observation_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return _each(self._frames.reset(_each(observation, lambda own: own[None])), lambda own: own[0].copy()), info

    def observation(self, observation: Any) -> Any:
        stacked, _ = self._frames.update(_each(observation, lambda own: own[None]), np.zeros(1, bool), [{}])
        return _each(stacked, lambda own: own[0].copy())


def preprocessed(env: gym.Env, statistics: VecNormalize | None, frames: int, order: Any = None) -> gym.Env | None:
    """The statistics' space says whether they come before the stack or after. None if they fit neither."""
    if statistics is not None and _were_taken_in(statistics, env.observation_space):
        env, statistics = Normalised(env, statistics), None
    env = Stacked(env, frames, order) if frames > 1 else env
    if statistics is None:
        return env
    return Normalised(env, statistics) if _were_taken_in(statistics, env.observation_space) else None
