"""Making, checking, resetting and copying envs.

Ids and arguments may come from a log, so they are not allowed to choose code to run.
"""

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
import numpy as np
from gymnasium.envs.registration import EnvSpec, load_env_creator
from gymnasium.envs.toy_text.frozen_lake import FrozenLakeEnv, generate_random_map
from minigrid.minigrid_env import MiniGridEnv

from gym_mcespec.base.errors import McespecError, TooLargeError, brief, did_you_mean, warn
from gym_mcespec.worlds.minigrid.internals import bounded_generator, silenced
from gym_mcespec.worlds.observation_wrappers import apply_observation_wrappers, needs_frames, observation_wrappers_in
from gym_mcespec.worlds.plain_data import copy_containers
from gym_mcespec.worlds.tile_maps import check_grid_size
from gym_mcespec.worlds.wrapper_specs import MODELLED, WrapperSpec, check_wrapper_specs, time_limit
from gym_mcespec.worlds.wrapper_stack import check_wrappers_fit, stack_of

CIRCUIT_ID = "MCESpec/Circuit-v0"
CIRCUIT_SUFFIXES = (".aag", ".aig")
# An env's id, the path of a circuit, or a live env.
EnvLike = str | os.PathLike[str] | gym.Env

# An id may name these modules, since they are imported already.
_IMPORTED_PREFIXES = ("gym_mcespec:", "minigrid:")
# The ids that MiniGrid 3.4 retired. Logs and agents still name them.
_SUCCESSORS = {
    f"MiniGrid-{level}-v0": f"MiniGrid-{level}-v1"
    for level in ("GoToObject-6x6-N2", "GoToObject-8x8-N2", "PutNear-6x6-N2", "PutNear-8x8-N3")
}
_SIDE_ARGUMENTS = ("size", "grid_size", "width", "height", "room_size", "maxRoomSize", "agent_view_size")
_ROOM_COUNT_ARGUMENTS = ("num_rows", "num_cols")
_DEFAULT_ROOM_SIZE = 8
_GRID_CLASSES = (MiniGridEnv, FrozenLakeEnv)  # tile worlds subclass the first
# MiniGrid's other numeric arguments mostly count things to place, so a huge one would stall its generator.
_MAX_MINIGRID_ARGUMENT = 1000
_UNLIMITED_ARGUMENTS = ("max_steps", "max_episode_steps", "screen_size")
_MAX_CAUSE_LENGTH = 300
# What Python and Gymnasium's env checker say of a step that does not return five values.
_WRONG_STEP_LENGTH = ("values to unpack (expected 5", "to return a four or five element tuple")
# These wrappers render the env at every step.
_RENDERING_WRAPPERS = (gym.wrappers.HumanRendering, gym.wrappers.RecordVideo, gym.wrappers.RenderCollection)


@contextlib.contextmanager
def env_errors(doing: str) -> Iterator[None]:
    """Turn any exception that an env raises in this block into a `McespecError` that begins "cannot `doing`"."""
    try:
        yield
    except McespecError:
        raise
    except Exception as error:
        cause = str(error).partition(" was raised from the environment creator")[0]
        raise McespecError(f"cannot {doing}: {type(error).__name__}: {cause[:_MAX_CAUSE_LENGTH]}") from error


def make_env(
    env: EnvLike,
    kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[WrapperSpec | str] = (),
    render_mode: str | None = None,
    seed: int = 0,
) -> gym.Env:
    """Make an env from a registered id or an .aag file. A live env is checked, and returned as it is.

    The seed is for what an env draws once, when it is made.
    """
    if not isinstance(env, str | os.PathLike):
        if kwargs or wrappers:
            raise McespecError("kwargs and wrappers go with an env's id, not with a live env")
        check_env(env)
        return env

    env_id, arguments = resolve_id(os.fspath(env), kwargs or {})
    wrapper_specs = check_wrapper_specs(wrappers)
    max_episode_steps = arguments.pop("max_episode_steps", None)
    if max_episode_steps is not None:
        limit_spec = {"name": "TimeLimit", "kwargs": {"max_episode_steps": max_episode_steps}}
        wrapper_specs = check_wrapper_specs([limit_spec, *wrapper_specs])
    observation_wrappers = observation_wrappers_in(wrappers)
    if needs_frames(observation_wrappers):
        render_mode = "rgb_array"
    arguments = _prepare_arguments(env_id, arguments, render_mode, seed)
    # A limit among the wrappers replaces the registered one, which -1 turns off.
    registered_limit = -1 if time_limit(wrapper_specs) else None

    with env_errors(f"make {env_id} with {brief(arguments)}"), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        # An env may pop items from a dictionary that it is given. Its spec, which logs are written from, keeps them.
        copies = copy_containers(arguments)
        made = gym.make(env_id, max_episode_steps=registered_limit, disable_env_checker=True, **copies)
        if made.unwrapped.spec is not None:
            made.unwrapped.spec.kwargs.update(arguments)
        for spec in wrapper_specs:
            made = MODELLED[spec["name"]].wrapper_class(made, **spec["kwargs"])
        check_wrappers_fit(made)
        return apply_observation_wrappers(made, observation_wrappers)


def resolve_id(env_id: str, kwargs: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """Turn an id or the path of a circuit into a registered id and its arguments."""
    if env_id.lower().endswith(CIRCUIT_SUFFIXES):
        return CIRCUIT_ID, {**kwargs, "path": os.path.abspath(env_id)}
    for prefix in _IMPORTED_PREFIXES:
        env_id = env_id.removeprefix(prefix)
    if ":" in env_id:
        raise McespecError(
            f"the env id {brief(env_id)} asks to import a module, which an id may not do. "
            "Give the plain id, and bring the module with --import"
        )
    if env_id not in gym.registry and _SUCCESSORS.get(env_id) in gym.registry:
        warn(
            f"MiniGrid has retired {env_id}, so {_SUCCESSORS[env_id]} is used. It has the same layouts and moves, "
            "and pays otherwise only if the target was moved"
        )
        env_id = _SUCCESSORS[env_id]
    if env_id not in gym.registry:
        hint = did_you_mean(env_id, gym.registry)
        raise McespecError(f"unknown env {brief(env_id)}.{hint} Your own env needs --import MODULE.")
    return env_id, dict(kwargs)


def draws_map(env_id: str, arguments: Mapping[str, Any]) -> bool:
    """Return whether these arguments would have FrozenLake draw a random map, which it does from no seed."""
    is_lake = str(gym.registry[env_id].entry_point).endswith(":FrozenLakeEnv")
    return is_lake and arguments.get("map_name", "") is None and arguments.get("desc") is None


def _prepare_arguments(env_id: str, given: Mapping[str, Any], render_mode: str | None, seed: int) -> dict[str, Any]:
    """Check arguments that may have come from a log, and turn them into those for `gym.make`."""
    # Neither a log nor the registered arguments may open a window.
    arguments = {key: value for key, value in given.items() if key not in ("render_mode", "disable_env_checker")}
    if render_mode or gym.registry[env_id].kwargs.get("render_mode"):
        arguments["render_mode"] = render_mode
    _check_size(env_id, arguments)
    # JSON has no tuples, and MiniGrid needs its cells to be tuples.
    for key, value in arguments.items():
        if key.endswith("_pos") and isinstance(value, list):
            arguments[key] = tuple(value)
    if draws_map(env_id, arguments):
        arguments["desc"] = generate_random_map(seed=seed)
    return arguments


def _check_size(env_id: str, given: Mapping[str, Any]) -> None:
    """Refuse arguments that would make a huge grid, before any memory is spent on it."""
    env_spec = gym.registry[env_id]
    arguments = {**env_spec.kwargs, **given}
    numbers = {key: value for key, value in arguments.items() if isinstance(value, int | float)}

    rooms_across = max(numbers.get(key, 1) for key in _ROOM_COUNT_ARGUMENTS)
    sides = [rooms_across * (numbers.get("room_size", _DEFAULT_ROOM_SIZE) - 1)]
    sides += [numbers.get(key, 0) for key in _SIDE_ARGUMENTS]
    lake_map = arguments.get("desc")
    if isinstance(lake_map, list):
        sides.append(len(lake_map))
        sides += [len(row) for row in lake_map if isinstance(row, str | list)]
    try:
        check_grid_size(*sides)
    except TooLargeError:
        # In any other env these names may mean anything, such as the pixels of a window.
        if _may_be_grid(env_spec, arguments):
            raise

    if str(env_spec.entry_point).startswith("minigrid."):
        for key, value in numbers.items():
            if key not in _UNLIMITED_ARGUMENTS and not abs(value) <= _MAX_MINIGRID_ARGUMENT:  # refuses NaN too
                raise TooLargeError(f"the argument {key}={brief(value)} is past the limit of {_MAX_MINIGRID_ARGUMENT}")


def _may_be_grid(env_spec: EnvSpec, arguments: Mapping[str, Any]) -> bool:
    """Return whether an env may be one of the modelled grids. If a function makes it, a small one is made to see."""
    with contextlib.suppress(Exception):  # an unknown env may fail in any way
        creator: Any = env_spec.entry_point
        if isinstance(creator, str):
            creator = load_env_creator(creator)
        if isinstance(creator, type) and not issubclass(creator, gym.Wrapper):
            return issubclass(creator, _GRID_CLASSES)
        small_arguments = copy_containers(dict(arguments))
        for key in (*_SIDE_ARGUMENTS, *_ROOM_COUNT_ARGUMENTS):
            if isinstance(arguments.get(key), int | float):
                small_arguments[key] = min(arguments[key], _DEFAULT_ROOM_SIZE)
        with creator(**small_arguments) as env:
            return isinstance(env.unwrapped, _GRID_CLASSES)
    return True


def check_env(env: Any) -> None:
    """Refuse anything that is not a single Gymnasium env, and say what to do about it."""
    if not isinstance(env, gym.Env):
        what = f"the class {env.__name__}" if isinstance(env, type) else type(env).__name__
        raise McespecError(f"expected a single Gymnasium env, not {what}. {_advice_on(env)}")
    name = type(env.unwrapped).__name__
    for space in ("action_space", "observation_space"):
        if not isinstance(getattr(env, space, None), gym.Space):
            raise McespecError(f"{name} has no {space}, or one that is not Gymnasium's")
    parameters = inspect.signature(env.unwrapped.reset).parameters
    takes_any_keyword = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    if "seed" not in parameters and not takes_any_keyword:
        raise McespecError(f"{name}'s reset must take a `seed`, as Gymnasium's does")


def _advice_on(not_an_env: Any) -> str:
    if hasattr(not_an_env, "num_envs"):
        return (
            "For a vector env, wrap each of its envs: gym.make_vec(id, wrappers=[...]), "
            "or SB3's make_vec_env(id, wrapper_class=...)"
        )
    if callable(not_an_env):
        return "Call it, and pass the env that it makes"
    if hasattr(not_an_env, "step"):
        return "An env of another library must be wrapped in a subclass of gymnasium.Env, as shimmy does"
    return "Make one with gymnasium.make"


def check_reset(env: gym.Env, result: Any) -> tuple[Any, dict[str, Any]]:
    """Check that what an env's `reset` returned is an observation and an info, and pass it on."""
    if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping)):
        raise McespecError(f"{type(env.unwrapped).__name__}'s reset must return an observation and an info")
    return result


def old_step_error(env: gym.Env) -> McespecError:
    """Return the error for an env whose `step` returns four values as in the old Gym, six with a cost, or the like."""
    return McespecError(
        f"{type(env.unwrapped).__name__}'s step must return five values, as Gymnasium's does: "
        "the observation, the reward, terminated, truncated and the info. Put an adapter directly around it that "
        "returns those, with anything else, such as a cost, in the info"
    )


def checked_step(env: gym.Env, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
    """Step an env, and refuse one that does not return Gymnasium's five values."""
    try:
        result = env.step(action)
        _, _, _, _, _ = result  # this fails as the same line in a wrapper would
    except (ValueError, gym.error.Error) as error:
        # The error comes from here, or from a wrapper that has unpacked or checked the result first.
        if any(text in str(error) for text in _WRONG_STEP_LENGTH):
            raise old_step_error(env) from error
        raise
    return result


def total_reward(reward: Any) -> float:
    """Return a step's reward as a number. One with a part for each objective is summed."""
    if type(reward) is int or type(reward) is float:
        return float(reward)
    return float(np.asarray(reward).sum())


def reset(env: gym.Env, seed: int | None, options: Mapping[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
    """Reset an env without BabyAI's printing, and give up on a generator that cannot place its objects."""
    with env_errors(f"reset the env with seed {brief(seed)}"), silenced(), bounded_generator(env.unwrapped):
        # Some envs take no `options`, and some alter those that they are given.
        keywords = {"options": copy.deepcopy(dict(options))} if options else {}
        return check_reset(env, env.reset(seed=seed, **keywords))


def copy_env(env: gym.Env) -> gym.Env:
    """Return a deep copy of an env and its wrappers. The copy opens no window and records no video.

    It still renders when it is asked to, since observations may be made of its frames.
    """
    bare_env = env.unwrapped
    # `deepcopy` looks objects up here by their id, and takes what it finds for their copies.
    memo: dict[int, Any] = {}
    # Windows and surfaces cannot be copied, and envs make them anew when they need to.
    for part in (*stack_of(env), bare_env):
        for value in vars(part).values():
            if _module_of(value).startswith("pygame"):
                memo[id(value)] = None
    with env_errors(f"copy {type(bare_env).__name__}, which this needs"):
        if type(bare_env).__getstate__ is not object.__getstate__:
            _copy_attribute_by_attribute(bare_env, memo)
        env_copy = copy.deepcopy(env, memo)
    renders_unasked = any(isinstance(wrapper, _RENDERING_WRAPPERS) for wrapper in stack_of(env))
    if renders_unasked or bare_env.render_mode == "human":
        env_copy.unwrapped.render_mode = None
    return env_copy


def _copy_attribute_by_attribute(bare_env: gym.Env, memo: dict[int, Any]) -> None:
    """Copy an env that pickles in its own way, and put the copy in the memo.

    Such an env may lose its id, its state and its settings, as with `EzPickle`, so its attributes are copied after it.
    A simulator's compiled objects are left out: they are why it pickles so, and the copy has new ones.
    """
    env_copy = copy.deepcopy(bare_env, dict(memo))
    memo[id(bare_env)] = env_copy
    for name, value in vars(bare_env).items():
        if _is_compiled(value):
            continue
        with contextlib.suppress(Exception):
            copy.deepcopy(value, dict(memo))  # tried first, since a failure would leave half-made objects in the memo
            vars(env_copy)[name] = copy.deepcopy(value, memo)


def _module_of(value: Any) -> str:
    """Return the module of a value's class. A list goes by its first item."""
    if isinstance(value, list) and value:
        value = value[0]
    return type(value).__module__


def _is_compiled(value: Any) -> bool:
    """Return whether a value's class comes from an extension module other than NumPy's."""
    module = _module_of(value)
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return file.endswith(tuple(EXTENSION_SUFFIXES)) and not module.startswith("numpy")
