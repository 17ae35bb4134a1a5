"""The names of an observation's parts and numbers, by which threshold atoms speak of them."""

from collections.abc import Mapping, Sequence
from typing import Any

from gym_mcespec.base.errors import McespecError, brief, counted
from gym_mcespec.base.names import as_paths
from gym_mcespec.logic.observation_names import check_names, named_parts
from gym_mcespec.logic.readings import ObservationLayout, Parts
from gym_mcespec.worlds.labelled.spaces import as_vector, is_left_out

_NAMES: dict[type | str | None, tuple[str, ...]] = {}


def register_names(env: type | str | None, names: Sequence[str]) -> None:
    """Name the numbers of an env's observation, so that a formula can say `angle > 0.2` for `obs[2] > 0.2`.

    Logs and spec files keep the names that they were made with.

    Args:
        env: The env's id or class. None stands for every env and for logs that name none, and comes first.
        names: A name for each number of the flattened observation, in which a `Dict`'s keys are sorted. An empty
            name leaves its number unnamed. Neighbours called `hand[0]`, `hand[1]` and so on make the vector `hand`.
            Formulas write `speed_m_s` for `speed (m/s)`.

    Raises:
        McespecError: `env` is no id or class, or a name is no text or is given twice.

    Example:
        >>> register_names("CartPole-v1", ["x", "speed", "angle", "spin"])
    """
    if not isinstance(env, type | str | None):
        raise McespecError(f"names are registered for an env's id or class, not for {brief(env)}")
    _NAMES[env] = check_names(names)


def names_for(env_id: str | None, env_class: type = object) -> tuple[str, ...]:
    """Look the names up among those registered for all envs, then for the id, and then for the class."""
    return next((_NAMES[key] for key in (None, env_id, *env_class.__mro__) if key in _NAMES), ())


def layout_of(observation: Any, names: Sequence[str] = ()) -> ObservationLayout:
    """Return the layout of an observation, with the keys of its dictionaries and any names of its numbers."""
    size = len(as_vector(observation))
    if names and len(names) != size:
        raise McespecError(f"{counted(len(names), 'name')} given, and the observation has {counted(size, 'number')}")
    return ObservationLayout(size, _parts_by_key(observation, 0), named_parts(names))


def _parts_by_key(value: Any, start: int) -> Parts:
    """Find the columns under each key of nested dictionaries, whose numbers begin at the column `start`."""
    parts: dict[str, range] = {}
    if not isinstance(value, Mapping):
        return parts
    keys = [key for key in sorted(value, key=str) if not is_left_out(value[key])]
    for key, path in zip(keys, as_paths(tuple(map(str, keys)))):
        stop = start + len(as_vector(value[key]))
        if stop > start:
            parts[path] = range(start, stop)
        parts.update({f"{path}.{inner}": columns for inner, columns in _parts_by_key(value[key], start).items()})
        start = stop
    return parts
