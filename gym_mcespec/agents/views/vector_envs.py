"""These functions find out what the vector env of a live Stable-Baselines3 model does to observations."""

import copy
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecFrameStack, VecTransposeImage

from gym_mcespec.agents.views.samples import Fingerprint, fingerprint
from gym_mcespec.base.errors import warn

_TRIAL_STEPS = 3


def first_env_of(vector_env: Any) -> gym.Env | None:
    """Return the first env of a vector env. Return None if there is no vector env, or its envs run in subprocesses."""
    envs = getattr(getattr(vector_env, "unwrapped", None), "envs", None)
    return envs[0] if envs else None


def vector_wrappers(vector_env: Any) -> Iterator[VecEnvWrapper]:
    """Yield the wrappers of a vector env, outermost first."""
    while isinstance(vector_env, VecEnvWrapper):
        yield vector_env
        vector_env = vector_env.venv


def channels_order(frame_stack: VecFrameStack) -> Any:
    """Recover the `channels_order` argument of a frame stack: one order, or a dict of them for a `Dict` space."""
    # In play, images are transposed after they are stacked. If training did it before, the default order matches.
    if any(isinstance(wrapper, VecTransposeImage) for wrapper in vector_wrappers(frame_stack)):
        return None
    stacked = frame_stack.stacked_obs
    if hasattr(stacked, "sub_stacked_observations"):
        return {key: _order_of(part) for key, part in stacked.sub_stacked_observations.items()}
    return _order_of(stacked)


def _order_of(stacked: Any) -> str:
    return "first" if stacked.channels_first else "last"


def is_custom_observation_wrapper(wrapper: VecEnvWrapper) -> bool:
    """Return whether a user's own vector wrapper changes observations, as far as a copy of it shows on noise."""
    if type(wrapper).__module__.startswith("stable_baselines3."):
        return False
    if wrapper.observation_space != wrapper.venv.observation_space:
        return True
    try:
        wrapped_noise = _copy_around(wrapper, _make_noise_envs(wrapper.venv))
        return _fingerprints(wrapped_noise) != _fingerprints(_make_noise_envs(wrapper.venv))
    except Exception:  # the user's code can fail in any way when it is copied or fed noise
        warn(f"the model's {type(wrapper).__name__} could not be tried, and is taken to leave observations as they are")
        return False


class _NoiseEnv(gym.Env):
    """Has the spaces of a vector env, and returns the same random observations each time that it is made."""

    def __init__(self, vector_env: Any) -> None:
        self.observation_space = copy.deepcopy(vector_env.observation_space)
        self.action_space = copy.deepcopy(vector_env.action_space)
        self.observation_space.seed(0)

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        return self.observation_space.sample(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        return self.observation_space.sample(), 0.0, False, False, {}


def _make_noise_envs(vector_env: Any) -> DummyVecEnv:
    return DummyVecEnv([lambda: _NoiseEnv(vector_env)] * vector_env.num_envs)


def _copy_around(wrapper: VecEnvWrapper, vector_env: Any) -> VecEnvWrapper:
    """Make a deep copy of a vector wrapper around another vector env."""
    wrapper_copy = object.__new__(type(wrapper))
    # deepcopy takes what is in its memo for the copies of those objects.
    memo = {
        id(wrapper): wrapper_copy,
        id(wrapper.venv): vector_env,
        id(wrapper.class_attributes): wrapper.class_attributes,
    }
    vars(wrapper_copy).update(copy.deepcopy(vars(wrapper), memo))
    return wrapper_copy


def _fingerprints(vector_env: Any) -> list[Fingerprint]:
    actions = np.array([vector_env.action_space.sample()] * vector_env.num_envs)
    fingerprints = [fingerprint(vector_env.reset())]
    for _ in range(_TRIAL_STEPS):
        observations, *_ = vector_env.step(actions)
        fingerprints.append(fingerprint(observations))
    return fingerprints
