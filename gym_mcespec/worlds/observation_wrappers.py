"""The libraries' observation wrappers, as the plain data that logs and agent files hold."""

import copy
import inspect
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
from minigrid import wrappers as minigrid_wrappers

from gym_mcespec.base.errors import McespecError, brief, import_extra
from gym_mcespec.worlds.plain_data import as_plain_data
from gym_mcespec.worlds.wrapper_specs import WrapperSpec
from gym_mcespec.worlds.wrapper_stack import CHANGE_OBSERVATIONS, changes_observations, stack_of

# MiniGrid's wrappers keep these arguments as attributes of the same name.
_MINIGRID_ARGUMENTS = ("agent_view_size", "tile_size")


def observation_wrappers_in(entries: Sequence[Any]) -> list[WrapperSpec]:
    """Pick the observation wrappers out of a list that `check_wrapper_specs` has accepted."""
    specs = []
    for entry in entries:
        if isinstance(entry, str):
            entry = {"name": entry}
        if entry["name"] in CHANGE_OBSERVATIONS:
            specs.append({"name": entry["name"], "kwargs": entry.get("kwargs") or {}})
    return specs


def observation_wrappers_of(env: gym.Env) -> list[WrapperSpec]:
    """Describe the observation wrappers around a live env, innermost first. Users' own wrappers are included."""
    wrappers = [wrapper for wrapper in stack_of(env) if changes_observations(wrapper)]
    return [{"name": type(wrapper).__name__, "kwargs": saved_arguments(wrapper)} for wrapper in reversed(wrappers)]


def saved_arguments(wrapper: gym.Wrapper) -> dict[str, Any]:
    """Return those of a live wrapper's arguments that are plain data."""
    # Gymnasium's wrappers save their arguments, and MiniGrid's do not.
    saved = getattr(wrapper, "_saved_kwargs", None)
    if not saved:
        saved = {key: value for key, value in vars(wrapper).items() if key in _MINIGRID_ARGUMENTS}
        if type(wrapper).__module__ == minigrid_wrappers.__name__:
            parameters = inspect.signature(type(wrapper)).parameters
            saved = {key: value for key, value in saved.items() if key in parameters}
    converted = {key: as_plain_data(value) for key, value in saved.items()}
    return {key: value for key, value in converted.items() if _is_plain(value)}


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(_is_plain(item) for item in value)
    return isinstance(value, str | int | float)


def apply_observation_wrappers(env: gym.Env, specs: Sequence[WrapperSpec]) -> gym.Env:
    """Wrap an env in these observation wrappers. Only the libraries' own can be made from a name."""
    for spec in specs:
        name = spec["name"]
        kwargs = spec["kwargs"]
        if name not in CHANGE_OBSERVATIONS:
            raise McespecError(f"the wrapper {brief(name)} is no library's. Pass the wrapped env in Python")
        try:
            env = _make_wrapper(env, name, kwargs)
        except Exception as error:
            raise McespecError(f"cannot apply {name} here: {type(error).__name__}: {error}") from error
    return env


def _make_wrapper(env: gym.Env, name: str, kwargs: dict[str, Any]) -> gym.Env:
    if name != "TimeFeatureWrapper":
        wrapper_class = getattr(minigrid_wrappers, name, None) or getattr(gym.wrappers, name)
        return wrapper_class(env, **kwargs)

    # This wrapper writes its observation space into the env inside it, which must keep its own.
    contrib_wrappers = import_extra("sb3_contrib.common.wrappers", "train")
    env_space = env.observation_space
    env.observation_space = copy.deepcopy(env_space)
    try:
        wrapper = contrib_wrappers.TimeFeatureWrapper(env, **kwargs)
        wrapper.observation_space = env.observation_space
    finally:
        env.observation_space = env_space
    return wrapper


def needs_frames(specs: Sequence[WrapperSpec]) -> bool:
    """Return whether these observation wrappers show what the env renders."""
    return any(spec["name"] == "AddRenderObservation" for spec in specs)


def describe_observation_wrappers(specs: Sequence[WrapperSpec]) -> str:
    """Name these observation wrappers for a message."""
    return " + ".join(spec["name"] for spec in specs) or "the env's own observation"
