"""What a user's function gets in place of the env, when it is applied to a stored observation."""

import contextlib
import copy
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.worlds.making import env_errors, reset
from gym_mcespec.worlds.plain_data import as_plain_data

# An attribute counts as constant if so many random episodes of so many steps leave it as it was.
_TRIAL_EPISODES = 5
_TRIAL_STEPS = 30
# Larger arrays would be slow to compare.
_MAX_ARRAY_SIZE = 10_000


class NotKnown(McespecError):
    """A user's function needs more than a log holds."""


class EnvConstants:
    """Offers the attributes of an env that play does not change. Any other would be that of some other state.

    `world` is the env's `World`, or None if it cannot be made, and `obstacle` then says why.
    """

    def __init__(self, world: Any, obstacle: str) -> None:
        # These names are mangled so that they cannot hide one of the env's.
        self.__values: dict[str, Any] = {}
        self.__cause = obstacle
        if world is not None:
            try:
                self.__values = _constant_attributes(world.env)
                self.__cause = "the episode does not replay"
            except McespecError as error:  # the env may need an adapter or settings that the log does not hold
                self.__cause = str(error)

    def __getattr__(self, name: str) -> Any:
        if name == "unwrapped":
            return self
        if name.startswith(("__", "_EnvConstants")):
            raise AttributeError(name)
        if name not in self.__values:
            raise NotKnown(
                f"the function reads env.{name}, which is not known here: {self.__cause}. Use the observation alone"
            )
        warn(f"the episodes do not replay, so the function is given env.{name} as it is in a new env")
        value = self.__values[name]
        setattr(self, name, value)  # so that later reads find it without a warning
        return value


def _constant_attributes(env: gym.Env) -> dict[str, Any]:
    """Play at random, and return the attributes of the unwrapped env that keep their values."""
    bare_env = env.unwrapped
    action_space = copy.deepcopy(env.action_space)
    action_space.seed(0)
    reset(env, 0)
    constants = _data_attributes(bare_env)
    for seed in range(_TRIAL_EPISODES):
        reset(env, seed)
        with env_errors("step the env"):
            for _ in range(_TRIAL_STEPS):
                _, _, terminated, truncated, _ = env.step(action_space.sample())
                if terminated or truncated:
                    break
        current = _data_attributes(bare_env)
        constants = {name: value for name, value in constants.items() if current.get(name) == value}
    # A flag, or a count that is still 0, may only be waiting for a rare event.
    return {name: getattr(bare_env, name) for name, value in constants.items() if value and value is not True}


def _data_attributes(env: Any) -> dict[str, Any]:
    """Return plain copies of the attributes that hold only text and numbers."""
    attributes = {}
    for name in dir(env):
        with contextlib.suppress(Exception):  # a descriptor may do anything
            owner = env if name in vars(env) else type(env)  # so that properties are not run
            value = getattr(owner, name)
            if isinstance(value, np.ndarray) and value.size >= _MAX_ARRAY_SIZE:
                continue
            value = as_plain_data(value)
            if _is_data(value):
                attributes[name] = value
    return attributes


def _is_data(value: Any) -> bool:
    if isinstance(value, dict):
        return all(_is_data(part) for part in value.values())
    if isinstance(value, list):
        return all(_is_data(part) for part in value)
    return isinstance(value, str | int | float)
