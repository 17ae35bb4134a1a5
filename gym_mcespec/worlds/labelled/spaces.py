"""Observations and actions of any space, as numbers and back."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief

_ACTIONS = (spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary, spaces.Box)
_NUMERAL = re.compile(r"\s*[+-]?[0-9.,]+([eE][+-]?[0-9]+)?\s*")
NEEDS_FEATURES = (
    "Give a function from the env and an observation to the few numbers that matter: "
    "register_labels(env, labels, features=...), or --features module:function"
)


def is_text(space: spaces.Space) -> bool:
    return isinstance(space, spaces.Text) or type(space).__name__.endswith("MissionSpace")


def _leaves(space: Any) -> Iterator[spaces.Space]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for part in space.values() if isinstance(space, spaces.Dict) else space:
            yield from _leaves(part)
    elif not is_text(space):
        yield space


def is_image(array: Any) -> bool:
    """Of an array or a space. Nearness in pixels says little of nearness in the world."""
    shape = array.shape or ()
    return len(shape) > 2 or (len(shape) == 2 and array.dtype == np.uint8 and min(shape) > 16)


def check_action_space(space: spaces.Space, name: str) -> None:
    if not isinstance(space, _ACTIONS):
        raise McespecError(f"{name}'s actions must be Discrete, MultiDiscrete, MultiBinary or Box, not {brief(space)}")


def check_observation_space(space: spaces.Space, name: str) -> None:
    for leaf in _leaves(space):
        if not isinstance(leaf, _ACTIONS):
            raise McespecError(f"{name}'s observations hold a {type(leaf).__name__}. {NEEDS_FEATURES}")
        if is_image(leaf):
            raise McespecError(f"{name}'s observations are images, of shape {leaf.shape}. {NEEDS_FEATURES}")
    if (size := size_of(space)) > limits.FEATURES:
        raise McespecError(f"{name}'s observations have {size:,} numbers, past {limits.FEATURES:,}. {NEEDS_FEATURES}")


def size_of(space: spaces.Space) -> int:
    return sum(int(np.prod(leaf.shape or ())) for leaf in _leaves(space))


def _parts(value: Any, name: str = "", any_shape: bool = False) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, Mapping):
        for key in sorted(value, key=str):
            if not isinstance(value[key], str) or _NUMERAL.fullmatch(value[key]):  # which must not pass for text
                yield from _parts(value[key], f"{name}.{key}" if name else str(key), any_shape)
    elif isinstance(value, list | tuple) and not all(isinstance(part, int | float | np.generic) for part in value):
        for i, part in enumerate(value):
            yield from _parts(part, f"{name or 'observation'}[{i}]", any_shape)
    else:
        if (array := np.asarray(value)).dtype.kind not in "biuf":
            raise McespecError(f"{brief(value)} is not made of numbers")
        if is_image(array) and not any_shape:
            raise McespecError(f"the observations are images, of shape {array.shape}. {NEEDS_FEATURES}")
        yield name or "observation", array.ravel()


def numbers(value: Any, any_shape: bool = False) -> np.ndarray:
    """As one vector, with a dictionary's keys in order and its text left out."""
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "biuf":
        return value.astype(float)
    return np.concatenate([[], *(array for _, array in _parts(value, "", any_shape))], dtype=float)


def names_of(value: Any) -> list[str]:
    """For each of those numbers."""
    return [f"{name}[{i}]" if len(array) > 1 else name for name, array in _parts(value) for i in range(len(array))]


def restored(space: Any, value: Any) -> Any:
    """A stored value as the env would give it. It may have been flattened."""
    flat, at = numbers(value, any_shape=True), 0
    if len(flat) != size_of(space):
        raise McespecError(f"the log has {len(flat)} numbers where the env's {brief(space)} has {size_of(space)}")

    def take(space: Any, stored: Any) -> Any:
        nonlocal at
        if isinstance(space, spaces.Dict):
            known = stored if isinstance(stored, Mapping) else {}
            return {key: take(space[key], known.get(key)) for key in sorted(space, key=str)}
        if isinstance(space, spaces.Tuple):
            return tuple(take(part, None) for part in space)
        if is_text(space):
            return stored if isinstance(stored, str) else ""
        own, at = flat[at : at + size_of(space)], at + size_of(space)
        return int(own[0]) if isinstance(space, spaces.Discrete) else own.astype(space.dtype).reshape(space.shape)

    return take(space, value)


def as_action(space: Any, value: Any) -> Any:
    """Likewise, and checked. Envs clip a Box's actions themselves, and Gaussian policies rely on that."""
    action = restored(space, value)
    if not isinstance(space, spaces.Box) and ((numbers(value, any_shape=True) % 1).any() or action not in space):
        raise McespecError(f"{brief(np.asarray(value).tolist())} is no action of {space}")
    return action


def key_order(space: spaces.Space, names: Sequence[str]) -> list[int]:
    """The order that makes named numbers a flattened observation. Those of a Dict begin with its keys."""
    if not isinstance(space, spaces.Dict):
        return list(range(len(names)))
    keys = []
    for name in names:
        if not (
            fitting := [key for key in space if re.fullmatch(rf"{re.escape(key.lower())}(\W.*|_.*|[0-9]+)?", name)]
        ):
            raise McespecError(f"the observation's part {brief(name)} is none of the env's: {', '.join(space)}")
        keys.append(max(fitting, key=len))
    return sorted(range(len(names)), key=keys.__getitem__)


def as_arrays(value: Any) -> Any:
    """A stored value in about the form that an env gives, where the env is not there to say."""
    if isinstance(value, Mapping):
        return {key: as_arrays(part) for key, part in value.items()}
    if not isinstance(value, list):
        return value
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    return array if array.dtype.kind in "biuf" else tuple(map(as_arrays, value))


as_vector, restore, feature_names = numbers, restored, names_of  # SHIM
