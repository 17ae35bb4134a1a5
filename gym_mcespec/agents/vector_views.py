"""What the vector env of a live Stable-Baselines3 model does to observations."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecFrameStack, VecTransposeImage

from gym_mcespec.agents.samples import sketch
from gym_mcespec.base.errors import warn

_STEPS = 3


class _Noise(gym.Env):
    def __init__(self, like: Any) -> None:
        self.observation_space, self.action_space = copy.deepcopy((like.observation_space, like.action_space))
        self.observation_space.seed(0)

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        return self.observation_space.sample(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        return self.observation_space.sample(), 0.0, False, False, {}


def vector_wrappers(envs: Any) -> Iterator[VecEnvWrapper]:
    while isinstance(envs, VecEnvWrapper):
        yield envs
        envs = envs.venv


def channels_order(stack: VecFrameStack) -> Any:
    """As its constructor takes it. Here images are transposed last, so one that was so before goes by the default."""
    if any(isinstance(wrapper, VecTransposeImage) for wrapper in vector_wrappers(stack)):
        return None
    parts = getattr(stack.stacked_obs, "sub_stacked_observations", {None: stack.stacked_obs})
    orders = {key: "first" if own.channels_first else "last" for key, own in parts.items()}
    return orders.get(None, orders)


def _sketches(envs: Any) -> list[Any]:
    actions = np.array([envs.action_space.sample()] * envs.num_envs)
    return [sketch(envs.reset()), *(sketch(envs.step(actions)[0]) for _ in range(_STEPS))]


def changes_observations(wrapper: VecEnvWrapper) -> bool:
    """Of a user's own, as far as a copy of it shows when it is fed noise."""
    if type(wrapper).__module__.startswith("stable_baselines3."):
        return False
    inner = wrapper.venv
    if wrapper.observation_space != inner.observation_space:
        return True
    with contextlib.suppress(Exception):
        plain, fed = (DummyVecEnv([lambda: _Noise(inner)] * inner.num_envs) for _ in range(2))
        twin = object.__new__(type(wrapper))
        shared = {id(wrapper): twin, id(inner): fed, id(wrapper.class_attributes): wrapper.class_attributes}
        vars(twin).update(copy.deepcopy(vars(wrapper), shared))
        return _sketches(twin) != _sketches(plain)
    warn(f"the model's {type(wrapper).__name__} could not be tried, and is taken to leave observations as they are")
    return False
