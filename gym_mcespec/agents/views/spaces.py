"""These functions compare the observation space of a model with that of an env."""

from typing import Any

import gymnasium as gym
import numpy as np

_UNBOUNDED = 1e37  # some envs write the largest float32 for "unbounded"


def shapes_of(space: gym.Space) -> Any:
    """Return a space's shape, or for a `Dict` space the shape of each part."""
    if isinstance(space, gym.spaces.Dict):
        return {key: part.shape for key, part in space.items()}
    return space.shape


def is_same_space(model_space: Any, env_space: Any) -> bool:
    """Return whether two spaces are alike. Bounds count, since other bounds mean other numbers. Precision does not."""
    if isinstance(model_space, gym.spaces.Dict):
        if not isinstance(env_space, gym.spaces.Dict) or model_space.keys() != env_space.keys():
            return False
        return all(is_same_space(model_space[key], env_space[key]) for key in model_space)
    if not isinstance(model_space, gym.spaces.Box) or not isinstance(env_space, gym.spaces.Box):
        return model_space == env_space
    env_bounds = _bounds(env_space)
    if model_space.shape != env_space.shape and len(env_space.shape) == 3:
        env_bounds = env_bounds.transpose(0, 3, 1, 2)  # Stable-Baselines3 moves an image's channels first
    return env_bounds.shape[1:] == model_space.shape and np.allclose(_bounds(model_space), env_bounds)


def _bounds(box: gym.spaces.Box) -> np.ndarray:
    """Return the lower and upper bounds, shape (2, *box.shape)."""
    bounds = np.array([box.low, box.high], float)
    return np.where(np.abs(bounds) > _UNBOUNDED, np.copysign(np.inf, bounds), bounds)
