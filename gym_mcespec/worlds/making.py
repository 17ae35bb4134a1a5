"""Making envs from plain data, without letting that data choose code."""

import contextlib
import copy
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import gymnasium as gym
from gymnasium.envs.toy_text.frozen_lake import generate_random_map

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, did_you_mean
from gym_mcespec.worlds.minigrid.internals import bounded_generator, silenced
from gym_mcespec.worlds.modifiers import MODELLED, Modifier, check_modifiers, stack_of, time_limit
from gym_mcespec.worlds.observations import view_in, with_view

CIRCUIT_ID = "MCESpec/Circuit-v0"
CIRCUIT_SUFFIXES = (".aag", ".aig")
EnvLike = str | os.PathLike[str] | gym.Env
_LOADED = ("gym_mcespec:", "minigrid:")
_SIDES = ("size", "grid_size", "width", "height", "room_size", "maxRoomSize", "agent_view_size")
_LARGEST_ARGUMENT = 1000
_COUNT_FREELY = ("max_steps", "max_episode_steps", "screen_size")


def resolve_id(env_id: str, kwargs: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """A registered id and its arguments."""
    if env_id.lower().endswith(CIRCUIT_SUFFIXES):
        return CIRCUIT_ID, {**kwargs, "path": os.path.abspath(env_id)}
    for prefix in _LOADED:
        env_id = env_id.removeprefix(prefix)
    if ":" in env_id:
        raise McespecError(
            f"the env id {brief(env_id)} asks to import a module, which an id may not do. "
            "Give the plain id, and bring the module with --import"
        )
    if env_id not in gym.registry:
        hint = did_you_mean(env_id, gym.registry) + " Your own env needs --import MODULE."
        raise McespecError(f"unknown env {brief(env_id)}.{hint}")
    return env_id, dict(kwargs)


def _check_size(env_id: str, given: Mapping[str, Any]) -> None:
    kwargs = gym.registry[env_id].kwargs | dict(given)
    numbers = {key: value for key, value in kwargs.items() if isinstance(value, int | float)}
    rooms = max(numbers.get("num_rows", 1), numbers.get("num_cols", 1)) * (numbers.get("room_size", 8) - 1)
    sides = [rooms, *(numbers.get(key, 0) for key in _SIDES)]
    if isinstance(desc := kwargs.get("desc"), list):
        sides += [len(desc), *(len(row) for row in desc if isinstance(row, str | list))]
    if max(sides) > limits.GRID_SIDE:
        raise TooLargeError(f"the grid is past the limit of {limits.GRID_SIDE} cells a side")
    stock = str(gym.registry[env_id].entry_point).startswith("minigrid.")
    for key, value in numbers.items():
        if stock and key not in _COUNT_FREELY and not abs(value) <= _LARGEST_ARGUMENT:
            raise TooLargeError(f"the argument {key}={brief(value)} is past the limit of {_LARGEST_ARGUMENT}")


@contextlib.contextmanager
def env_errors(doing: str) -> Iterator[None]:
    """Envs check their arguments with whatever exception comes to hand; users get ours."""
    try:
        yield
    except McespecError:
        raise
    except Exception as error:
        cause = str(error).split(" was raised from the environment creator")[0][:300]
        raise McespecError(f"cannot {doing}: {type(error).__name__}: {cause}") from error


def make_env(
    env: EnvLike,
    kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[Modifier | str] = (),
    render_mode: str | None = None,
    seed: int = 0,
) -> gym.Env:
    """An env from a registered id or an .aag file. A live env is returned as it is.

    The seed is for what an env draws once, when it is made.
    """
    if not isinstance(env, str | os.PathLike):
        if kwargs or wrappers:
            raise McespecError("kwargs and wrappers go with an env's id, not with a live env")
        return env
    env_id, arguments = resolve_id(os.fspath(env), kwargs or {})
    modifiers = check_modifiers(wrappers)
    if (steps := arguments.pop("max_episode_steps", None)) is not None:
        modifiers = check_modifiers([{"name": "TimeLimit", "kwargs": {"max_episode_steps": steps}}, *modifiers])
    # A log must not be able to open a window.
    arguments = {k: v for k, v in arguments.items() if k not in ("render_mode", "disable_env_checker")}
    if render_mode:
        arguments["render_mode"] = render_mode
    _check_size(env_id, arguments)
    # JSON has no tuples, and MiniGrid needs its cells to be tuples.
    arguments = {k: tuple(v) if k.endswith("_pos") and isinstance(v, list) else v for k, v in arguments.items()}
    if draws_map(env_id, arguments):
        arguments["desc"] = generate_random_map(seed=seed)
    with env_errors(f"make {env_id} with {brief(arguments)}"), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        own_limit = -1 if time_limit(modifiers) else None
        made = gym.make(env_id, max_episode_steps=own_limit, disable_env_checker=True, **arguments)
        for modifier in modifiers:
            made = MODELLED[modifier["name"]][0](made, **modifier["kwargs"])
        return with_view(made, view_in(wrappers))


def draws_map(env_id: str, arguments: Mapping[str, Any]) -> bool:
    """FrozenLake would draw such a map from no seed."""
    is_lake = str(gym.registry[env_id].entry_point).endswith(":FrozenLakeEnv")
    return is_lake and arguments.get("map_name", "") is None and arguments.get("desc") is None


def copy_env(env: gym.Env) -> gym.Env:
    """A copy that draws nothing. Windows and pictures cannot be copied, and envs make them anew when they need to."""
    left_out: dict[int, None] = {}
    for part in (*stack_of(env), env.unwrapped):
        for value in vars(part).values():
            first = value[0] if isinstance(value, list) and value else value
            if type(first).__module__.startswith("pygame"):
                left_out[id(value)] = None
    twin = copy.deepcopy(env, left_out)
    twin.unwrapped.render_mode = None
    return twin


def reset(env: gym.Env, seed: int | None, options: Mapping[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
    """Reset without BabyAI's chatter, and give up on a generator that cannot place its objects."""
    with env_errors(f"reset the env with seed {brief(seed)}"), silenced(), bounded_generator(env.unwrapped):
        return env.reset(seed=seed, options=copy.deepcopy(dict(options))) if options else env.reset(seed=seed)
