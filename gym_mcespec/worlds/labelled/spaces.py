"""Converting observations and actions of any space to vectors of numbers, and back."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief

NEEDS_FEATURES = (
    "Give a function from the env and an observation to the few numbers that matter: "
    "register_labels(env, labels, features=...), or --features module:function"
)

_NUMERIC_SPACES = (spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary, spaces.Box)
# NumPy's codes for booleans, signed and unsigned integers, and floats.
_NUMERIC_DTYPES = "biuf"
_NUMERAL = re.compile(r"\s*[+-]?[0-9.,]+([eE][+-]?[0-9]+)?\s*")


# Spaces.


def is_text(space: spaces.Space) -> bool:
    """Return whether a space holds text, such as MiniGrid's missions."""
    return isinstance(space, spaces.Text) or type(space).__name__.endswith("MissionSpace")


def _is_large_image(array: Any) -> bool:
    """Return whether an array or a space is an image with too many numbers. A small one, such as a board, is taken."""
    shape = array.shape or ()
    if math.prod(shape) <= limits.FEATURES:
        return False
    return len(shape) > 2 or (len(shape) == 2 and array.dtype == np.uint8)


def size_of(space: spaces.Space) -> int:
    """Count the numbers in a value of this space, leaving out any text."""
    return sum(int(np.prod(leaf.shape or ())) for leaf in _leaves(space))


def check_action_space(space: spaces.Space, env_name: str) -> None:
    """Refuse actions that are not one array of numbers."""
    if not isinstance(space, _NUMERIC_SPACES):
        raise McespecError(
            f"{env_name}'s actions must be Discrete, MultiDiscrete, MultiBinary or Box, not {brief(space)}"
        )


def check_observation_space(space: spaces.Space, env_name: str) -> None:
    """Refuse observations that cannot serve as features themselves."""
    for leaf in _leaves(space):
        if not isinstance(leaf, _NUMERIC_SPACES):
            raise McespecError(f"{env_name}'s observations hold a {type(leaf).__name__}. {NEEDS_FEATURES}")
        if _is_large_image(leaf):
            raise McespecError(f"{env_name}'s observations are images, of shape {leaf.shape}. {NEEDS_FEATURES}")
    size = size_of(space)
    if size > limits.FEATURES:
        raise McespecError(
            f"{env_name}'s observations have {size:,} numbers, past {limits.FEATURES:,}. {NEEDS_FEATURES}"
        )


def _leaves(space: Any) -> Iterator[spaces.Space]:
    """Yield the spaces inside nested Dict and Tuple spaces, apart from text."""
    if isinstance(space, spaces.Dict):
        for part in space.values():
            yield from _leaves(part)
    elif isinstance(space, spaces.Tuple):
        for part in space:
            yield from _leaves(part)
    elif not is_text(space):
        yield space


# From values to vectors.


def as_vector(value: Any, any_shape: bool = False) -> np.ndarray:
    """Flatten a value into one vector of floats. A dictionary's keys are sorted, and its text is left out.

    Images past the limit on features are refused, unless `any_shape` is set.
    """
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in _NUMERIC_DTYPES:
        return value.astype(float)
    arrays = [array for _, array in _named_arrays(value, "", any_shape)]
    return np.concatenate([[], *arrays], dtype=float)


def feature_names(value: Any) -> list[str]:
    """Name each number of `as_vector(value)`, as in "observation[0]" or "goal.x"."""
    names = []
    for name, array in _named_arrays(value, "", any_shape=False):
        if len(array) == 1:
            names.append(name)
        else:
            names.extend(f"{name}[{index}]" for index in range(len(array)))
    return names


def is_left_out(part: Any) -> bool:
    """Return whether a part of a dictionary is text. A number stored as a string is not, so that it is refused."""
    return isinstance(part, str) and not _NUMERAL.fullmatch(part)


def _named_arrays(value: Any, name: str, any_shape: bool) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each numeric part of a nested value as a flat array, with its path below `name`."""
    if isinstance(value, Mapping):
        for key in sorted(value, key=str):
            part = value[key]
            if is_left_out(part):
                continue
            part_name = f"{name}.{key}" if name else str(key)
            yield from _named_arrays(part, part_name, any_shape)
        return

    name = name or "observation"
    if isinstance(value, list | tuple) and not all(isinstance(part, int | float | np.generic) for part in value):
        for index, part in enumerate(value):
            yield from _named_arrays(part, f"{name}[{index}]", any_shape)
        return

    array = np.asarray(value)
    if array.dtype.kind not in _NUMERIC_DTYPES:
        raise McespecError(f"{brief(value)} is not made of numbers")
    if _is_large_image(array) and not any_shape:
        raise McespecError(f"the observations are images, of shape {array.shape}. {NEEDS_FEATURES}")
    yield name, array.ravel()


# From stored values to those of the env.


def restore(space: Any, value: Any) -> Any:
    """Return a stored value, which may have been flattened, in the form that the env gives."""
    vector = as_vector(value, any_shape=True)
    if len(vector) != size_of(space):
        raise McespecError(f"the log has {len(vector)} numbers where the env's {brief(space)} has {size_of(space)}")
    restored_value, _ = _unflatten(space, vector, value)
    return restored_value


def _unflatten(space: Any, vector: np.ndarray, stored: Any) -> tuple[Any, np.ndarray]:
    """Make a value of a space from the front of a vector, and return it with the rest. Text comes from `stored`."""
    if isinstance(space, spaces.Dict):
        stored_parts = stored if isinstance(stored, Mapping) else {}
        by_key = {}
        for key in sorted(space, key=str):
            by_key[key], vector = _unflatten(space[key], vector, stored_parts.get(key))
        return by_key, vector
    if isinstance(space, spaces.Tuple):
        parts = []
        for part_space in space:
            part, vector = _unflatten(part_space, vector, None)
            parts.append(part)
        return tuple(parts), vector
    if is_text(space):
        text = stored if isinstance(stored, str) else ""
        return text, vector
    if isinstance(space, spaces.Discrete):
        return int(vector[0]), vector[1:]
    size = size_of(space)
    return vector[:size].astype(space.dtype).reshape(space.shape), vector[size:]


def as_action(space: Any, value: Any) -> Any:
    """Restore a stored action, and check that it is one of this space.

    A Box's bounds are not checked. Envs clip such actions themselves, and Gaussian policies rely on that.
    """
    try:
        action = restore(space, value)
    except McespecError as error:
        raise McespecError(f"in an action, {error}") from None
    if isinstance(space, spaces.Box):
        return action
    has_fractions = (as_vector(value, any_shape=True) % 1).any()
    if has_fractions or action not in space:
        raise McespecError(f"{brief(np.asarray(value).tolist())} is no action of {space}")
    return action


def as_arrays(value: Any) -> Any:
    """Return a stored value in about the form that an env gives, where the env is not there to say."""
    if isinstance(value, Mapping):
        return {key: as_arrays(part) for key, part in value.items()}
    if not isinstance(value, list):
        return value
    with contextlib.suppress(ValueError):  # the parts may differ in shape
        array = np.array(value)
        if array.dtype.kind in _NUMERIC_DTYPES:
            return array
    return tuple(as_arrays(part) for part in value)


def key_order(space: spaces.Space, names: Sequence[str]) -> list[int]:
    """Return the order in which named numbers make a flattened observation. A Dict's names begin with its keys."""
    if not isinstance(space, spaces.Dict):
        return list(range(len(names)))
    keys = []
    for name in names:
        fitting = [key for key in space if _is_part_of(name, key)]
        if not fitting:
            raise McespecError(f"the observation's part {brief(name)} is none of the env's: {', '.join(space)}")
        keys.append(max(fitting, key=len))
    return sorted(range(len(names)), key=lambda index: keys[index])


def _is_part_of(name: str, key: str) -> bool:
    """Return whether a column is named after a key, as "goal", "goal.x", "goal_0" and "goal0" are."""
    return re.fullmatch(rf"{re.escape(key.lower())}(\W.*|_.*|[0-9]+)?", name) is not None
