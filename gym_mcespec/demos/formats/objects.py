"""From whatever is passed as logs in Python to the records of episodes."""

import collections
import dataclasses
import io
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.formats.json_steps import grouped, read_columns
from gym_mcespec.demos.formats.minari_logs import is_dataset, read_dataset
from gym_mcespec.demos.formats.row_limit import check_rows
from gym_mcespec.demos.formats.sources import Log, logs_at, read_open_file
from gym_mcespec.demos.formats.transitions import has_steps, usual_names
from gym_mcespec.demos.labelled.routing import Routing
from gym_mcespec.worlds.making import env_errors

T = TypeVar("T")
_DEPTH = 3  # of lists in lists: logs, their episodes, and those episodes' steps


def logs_in(source: Any, routing: Routing, read: type[T], name: str = "the input", depth: int = 0) -> Iterator[Log | T]:
    """What is of the type that has been `read` comes back as it is. Read each log to its end before taking the next."""
    if isinstance(source, read):
        yield source
    elif isinstance(source, str | os.PathLike):
        yield from logs_at(os.fsdecode(source), routing)
    elif is_dataset(source):
        yield Log(source.id, read_dataset(source, routing))
    elif (columns := _frame_columns(source, name)) is not None:
        if _has_row_for_each_episode(columns):
            yield from _logs_among((dict(zip(columns, row)) for row in zip(*columns.values())), routing, read, name, 0)
        else:
            yield Log(name, read_columns(columns, name, routing))
    elif _is_record(source):
        yield from _logs_among([source], routing, read, name, 0)
    elif isinstance(source, io.IOBase) or hasattr(source, "read"):
        yield read_open_file(source, routing)
    elif isinstance(source, Iterable) and not isinstance(source, bytes | bytearray | type) and depth < _DEPTH:
        yield from _logs_among(source, routing, read, name, depth)
    else:
        raise _no_log(source)


def _no_log(source: Any) -> McespecError:
    return McespecError(
        f"a log is a path or a dictionary, an open file, a data frame, a Minari dataset or a list of those, not the "
        f"{type(source).__name__} {brief(source)}. A dictionary holds an episode, a step, or arrays of steps, by name"
    )


def _logs_among(items: Iterable[Any], routing: Routing, read: type[T], name: str, depth: int) -> Iterator[Log | T]:
    """Dictionaries in a row make one log."""
    if isinstance(items, np.ndarray) and (items.dtype.kind not in "OU" or not items.ndim):
        raise _no_log(items)
    prefix = f"{name}, " if depth else ""
    for are_records, run in itertools.groupby(enumerate(items, 1), lambda pair: _is_record(pair[1])):
        if are_records:
            places = ((f"{prefix}episode {number}", item) for number, item in run)
            yield Log(name, grouped(((where, _fields(item, where)) for where, item in places), name, routing))
            continue
        for number, item in run:
            if isinstance(item, tuple | list) and item and isinstance(item[0], int | float | np.number | np.ndarray):
                raise _no_log(item)
            yield from logs_in(item, routing, read, f"{prefix}log {number}", depth + 1)


def _is_record(item: Any) -> bool:
    """A dictionary, or an object with named fields that include actions."""
    if isinstance(item, Mapping | type):
        return isinstance(item, Mapping)
    if dataclasses.is_dataclass(item):
        return has_steps(usual_names(field.name for field in dataclasses.fields(item)))
    return isinstance(item, tuple) and has_steps(usual_names(getattr(item, "_fields", ())))


def _fields(item: Any, where: str) -> dict[Any, Any]:
    """A lazy mapping, such as an open .npz or HDF5 file, can fail in its own ways."""
    with env_errors(f"read {where}, a {type(item).__name__}"):
        if dataclasses.is_dataclass(item):
            item = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
        return {
            key: _plain(value, where) for key, value in (item if isinstance(item, Mapping) else item._asdict()).items()
        }


def _plain(value: Any, where: str) -> Any:
    """Tensors, series and the like as arrays or lists."""
    if value is None or isinstance(value, int | float | str | dict | np.generic):
        return value
    if isinstance(value, list | tuple):
        return [_plain(own, where) for own in value] if value and hasattr(value[0], "detach") else value
    if isinstance(value, Mapping):
        return {key: _plain(own, where) for key, own in value.items()}
    if isinstance(value, range | collections.deque):
        check_rows(len(value), where)
        return list(value)
    if hasattr(value, "__array__"):
        check_rows(next(iter(getattr(value, "shape", None) or ()), 0), where)
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
        return array if array.ndim else array.item()
    return value


def _frame_columns(source: Any, name: str) -> dict[str, Any] | None:
    """Of a data frame of pandas or Polars, an Arrow table or a structured array. An empty cell is None."""
    if isinstance(source, type | Mapping):
        return None
    names = getattr(getattr(source, "dtype", None), "names", None)
    if names is None and not hasattr(source, "column_names") and not hasattr(source, "columns"):
        return None
    with env_errors(f"read {name}, a {type(source).__name__}"):
        check_rows(len(source), name)
        if hasattr(source, "reset_index"):  # the episode or the step may be in pandas' index
            source = source.reset_index([own for own in source.index.names if own and own not in source.columns])
        titles = list(names or getattr(source, "column_names", None) or source.columns)
        if doubled := [title for title, count in collections.Counter(titles).items() if count > 1]:
            raise McespecError(f"{name}: it has two {brief(doubled[0])} columns")
        return {title: _cells(source[title]) for title in titles}


def _has_row_for_each_episode(columns: dict[str, Any]) -> bool:
    """A step's action may be a list too, but its observation is then no list of lists."""

    def holds_lists(values: Any) -> bool:
        return isinstance(values, list | np.ndarray) and len(values) > 0 and isinstance(values[0], list | np.ndarray)

    names = usual_names(key for key in columns if isinstance(key, str))
    if not holds_lists(columns.get("actions")) or names.keys() & {"step", "done"}:
        return False
    return "state" not in names or holds_lists(columns[names["state"]][0])


def _cells(column: Any) -> Any:
    if hasattr(column, "isna"):
        return [None if is_empty else cell for cell, is_empty in zip(column.tolist(), column.isna())]
    for method in ("to_pylist", "to_list"):
        if hasattr(column, method):
            return getattr(column, method)()
    return column if isinstance(column, np.ndarray) else list(column)
