"""Making envs from plain data, without letting that data choose code."""

import contextlib
import copy
import inspect
import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from importlib.machinery import EXTENSION_SUFFIXES
from typing import Any

import gymnasium as gym
from gymnasium.envs.toy_text.frozen_lake import generate_random_map

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, did_you_mean
from gym_mcespec.worlds.minigrid.internals import bounded_generator, silenced
from gym_mcespec.worlds.modifiers import MODELLED, Modifier, check_fit, check_modifiers, stack_of, time_limit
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


def check_env(env: Any) -> None:
    """Refuse by name what is not one Gymnasium env."""
    if isinstance(env, gym.Env):
        bare = env.unwrapped
        for space in ("action_space", "observation_space"):
            if not isinstance(getattr(env, space, None), gym.Space):
                raise McespecError(f"{type(bare).__name__} has no {space}, or one that is not Gymnasium's")
        taken = inspect.signature(bare.reset).parameters
        if "seed" not in taken and all(own.kind != own.VAR_KEYWORD for own in taken.values()):
            raise McespecError(f"{type(bare).__name__}'s reset must take a `seed`, as Gymnasium's does")
        return
    if hasattr(env, "num_envs"):
        advice = (
            "For a vector env, wrap each of its envs: gym.make_vec(id, wrappers=[...]), "
            "or SB3's make_vec_env(id, wrapper_class=...)"
        )
    elif callable(env):
        advice = "Call it, and pass the env that it makes"
    elif hasattr(env, "step"):
        advice = "An env of another library must be wrapped in a subclass of gymnasium.Env, as shimmy does"
    else:
        advice = "Make one with gymnasium.make"
    what = f"the class {env.__name__}" if isinstance(env, type) else type(env).__name__
    raise McespecError(f"expected a single Gymnasium env, not {what}. {advice}")


def check_reset(env: gym.Env, result: Any) -> tuple[Any, dict[str, Any]]:
    if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping)):
        raise McespecError(f"{type(env.unwrapped).__name__}'s reset must return an observation and an info")
    return result


def old_step(env: gym.Env) -> McespecError:
    return McespecError(
        f"{type(env.unwrapped).__name__}'s step must return five values, as Gymnasium's does: "
        "the observation, the reward, terminated, truncated and the info"
    )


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
        check_env(env)
        return env
    env_id, arguments = resolve_id(os.fspath(env), kwargs or {})
    modifiers = check_modifiers(wrappers)
    if (steps := arguments.pop("max_episode_steps", None)) is not None:
        modifiers = check_modifiers([{"name": "TimeLimit", "kwargs": {"max_episode_steps": steps}}, *modifiers])
    # Neither a log nor the registered arguments may open a window.
    arguments = {k: v for k, v in arguments.items() if k not in ("render_mode", "disable_env_checker")}
    if render_mode or gym.registry[env_id].kwargs.get("render_mode"):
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
        check_fit(made)
        return with_view(made, view_in(wrappers))


def draws_map(env_id: str, arguments: Mapping[str, Any]) -> bool:
    """FrozenLake would draw such a map from no seed."""
    is_lake = str(gym.registry[env_id].entry_point).endswith(":FrozenLakeEnv")
    return is_lake and arguments.get("map_name", "") is None and arguments.get("desc") is None


def copy_env(env: gym.Env) -> gym.Env:
    """A copy that draws nothing. Windows and pictures cannot be copied, and envs make them anew when they need to."""
    bare, copies = env.unwrapped, dict[int, Any]()
    for part in (*stack_of(env), bare):
        copies |= {id(value): None for value in vars(part).values() if _module_of(value).startswith("pygame")}
    with env_errors(f"copy {type(bare).__name__}, which this needs"):
        if type(bare).__getstate__ is not object.__getstate__:
            _restore(copy.deepcopy(bare, dict(copies)), bare, copies)
        twin = copy.deepcopy(env, copies)
    twin.unwrapped.render_mode = None
    return twin


def _module_of(value: Any) -> str:
    """That of its class, or for a list that of its first item's."""
    return type(value[0] if isinstance(value, list) and value else value).__module__


def _restore(twin: gym.Env, bare: gym.Env, copies: dict[int, Any]) -> None:
    """An env that pickles in its own way may lose its id, its state and its settings, as with `EzPickle`.

    They are put back, but for a simulator's own objects: those are why it pickles so, and the twin has new ones.
    """
    copies[id(bare)] = twin
    for name, value in vars(bare).items():
        module = _module_of(value)
        file = getattr(sys.modules.get(module), "__file__", None) or ""
        is_compiled = file.endswith(tuple(EXTENSION_SUFFIXES)) and not module.startswith("numpy")
        if not is_compiled:
            with contextlib.suppress(Exception):
                copy.deepcopy(value, dict(copies))  # a failure must not leave half-made objects among the copies
                vars(twin)[name] = copy.deepcopy(value, copies)


def reset(env: gym.Env, seed: int | None, options: Mapping[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
    """Reset without BabyAI's chatter, and give up on a generator that cannot place its objects."""
    with env_errors(f"reset the env with seed {brief(seed)}"), silenced(), bounded_generator(env.unwrapped):
        result = env.reset(seed=seed, options=copy.deepcopy(dict(options))) if options else env.reset(seed=seed)
        return check_reset(env, result)
