"""What a labels function gets for the env, when it is given a stored observation."""

import contextlib
import copy
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.worlds.making import env_errors, reset
from gym_mcespec.worlds.modifiers import plain

_EPISODES, _STEPS = 5, 30


class NotKnown(McespecError):
    """A function needs more than a log holds."""


def _data(env: Any) -> dict[str, Any]:
    """The attributes that are plain data."""

    def is_data(value: Any) -> bool:
        parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
        return isinstance(value, str | int | float) if parts is None else all(map(is_data, parts))

    found = {}
    for name in dir(env):
        with contextlib.suppress(Exception):  # a property may do anything
            value = getattr(env, name) if name in vars(env) else getattr(type(env), name)
            if (not isinstance(value, np.ndarray) or value.size < 10_000) and is_data(own := plain(value)):
                found[name] = own
    return found


class Constants:
    """The env's attributes that play does not change. Any other would be that of some other state."""

    def __init__(self, world: Any, obstacle: str) -> None:
        self.__values: dict[str, Any] = {}
        self.__cause = "the episode does not replay" if world else obstacle
        if not world:
            return
        env, space = world.env.unwrapped, copy.deepcopy(world.env.action_space)
        space.seed(0)
        reset(world.env, 0)
        steady = _data(env)
        for seed in range(_EPISODES):
            reset(world.env, seed)
            with env_errors("step the env"):
                for _ in range(_STEPS):
                    if any(world.env.step(space.sample())[2:4]):
                        break
            steady = {name: value for name, value in _data(env).items() if name in steady and steady[name] == value}
        # A flag, or a count that is still 0, may only be waiting for a rare event.
        self.__values = {name: getattr(env, name) for name, value in steady.items() if value and value is not True}

    def __getattr__(self, name: str) -> Any:
        if name == "unwrapped":
            return self
        if name.startswith(("__", "_Constants")):
            raise AttributeError(name)
        if name not in self.__values:
            raise NotKnown(
                f"the function reads env.{name}, which is not known here: {self.__cause}. Use the observation alone"
            )
        warn(f"the episodes do not replay, so the function is given env.{name} as it is in a new env")
        self.__dict__[name] = self.__values[name]
        return self.__values[name]
