"""Views: stacks of MiniGrid's and Gymnasium's observation wrappers, as plain data."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
from minigrid import wrappers as minigrid_wrappers

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.worlds.modifiers import CHANGE_OBSERVATIONS, Modifier, plain, stack_of

# Arguments that wrappers keep as attributes of the same name.
_KEPT = ("agent_view_size", "tile_size")


def view_in(wrappers: Sequence[Any]) -> list[Modifier]:
    """The observation wrappers in a list that `check_modifiers` has passed."""
    entries = [{"name": entry} if isinstance(entry, str) else entry for entry in wrappers]
    return [{"name": e["name"], "kwargs": e.get("kwargs") or {}} for e in entries if e["name"] in CHANGE_OBSERVATIONS]


def _is_plain(value: Any) -> bool:
    return all(map(_is_plain, value)) if isinstance(value, list) else isinstance(value, str | int | float)


def noted_arguments(wrapper: gym.Wrapper) -> dict[str, Any]:
    """Those that are plain data. Gymnasium's wrappers note theirs, and MiniGrid's do not."""
    noted = getattr(wrapper, "_saved_kwargs", None) or {k: v for k, v in vars(wrapper).items() if k in _KEPT}
    return {key: plain(value) for key, value in noted.items() if _is_plain(plain(value))}


def view_of(env: gym.Env) -> list[Modifier]:
    """The observation wrappers around a live env, users' own included, innermost first."""
    return [
        {"name": type(wrapper).__name__, "kwargs": noted_arguments(wrapper)}
        for wrapper in reversed(list(stack_of(env)))
        if isinstance(wrapper, gym.ObservationWrapper) or type(wrapper).__name__ in CHANGE_OBSERVATIONS
    ]


def with_view(env: gym.Env, view: Sequence[Modifier]) -> gym.Env:
    for name, kwargs in ((entry["name"], entry["kwargs"]) for entry in view):
        if name not in CHANGE_OBSERVATIONS:
            raise McespecError(f"the wrapper {brief(name)} is no library's. Pass the wrapped env in Python")
        try:
            env = (getattr(minigrid_wrappers, name, None) or getattr(gym.wrappers, name))(env, **kwargs)
        except Exception as error:
            raise McespecError(f"cannot apply {name} here: {type(error).__name__}: {error}") from error
    return env


def describe_view(view: Sequence[Modifier]) -> str:
    return " + ".join(entry["name"] for entry in view) or "the env's own observation"
