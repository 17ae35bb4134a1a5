"""Finding the logs in whatever is passed in Python: paths, open files, dictionaries, data frames and datasets."""

import collections
import dataclasses
import io
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.formats.columns import find_columns, has_steps
from gym_mcespec.demos.formats.dictionaries import read_dictionaries
from gym_mcespec.demos.formats.frames import is_data_frame, read_data_frame
from gym_mcespec.demos.formats.hdf5_logs import is_group, read_groups
from gym_mcespec.demos.formats.minari_logs import is_dataset, read_dataset
from gym_mcespec.demos.formats.options import ReadOptions
from gym_mcespec.demos.formats.records import Entry, Log
from gym_mcespec.demos.formats.row_limit import check_table_rows
from gym_mcespec.demos.formats.sources import log_in_open_file, logs_at
from gym_mcespec.worlds.making import env_errors

T = TypeVar("T")
_MAX_DEPTH = 3  # of lists in lists: logs, their episodes, and those episodes' steps


class LogFinder(Generic[T]):
    """Walks through an object and yields its logs. Objects of the type `already_read` are yielded as they are."""

    def __init__(self, options: ReadOptions, already_read: type[T]) -> None:
        self._options = options
        self._already_read = already_read

    def find(self, source: Any, name: str = "the input", depth: int = 0) -> Iterator[Log | T]:
        """Yield the logs in `source`, which lies inside `depth` lists. Those without a name of their own get `name`."""
        if isinstance(source, self._already_read):
            yield source
        elif isinstance(source, str | os.PathLike):
            yield from logs_at(os.fsdecode(source), self._options)
        elif is_dataset(source):
            yield Log(source.id, read_dataset(source, self._options.routing))
        elif is_data_frame(source):
            yield Log(name, read_data_frame(source, name, self._options))
        elif _is_record(source):
            yield from self._find_among([source], name, 0)
        elif isinstance(source, io.IOBase) or hasattr(source, "read"):
            yield log_in_open_file(source, self._options)
        elif isinstance(getattr(source, "episodes", None), Sequence) and depth < _MAX_DEPTH:  # d3rlpy's buffers
            yield from self._find_among(source.episodes, name, depth)
        elif isinstance(source, Iterable) and not isinstance(source, bytes | bytearray | type) and depth < _MAX_DEPTH:
            yield from self._find_among(source, name, depth)
        else:
            raise _refuse_object(source)

    def _find_among(self, items: Iterable[Any], name: str, depth: int) -> Iterator[Log | T]:
        """Yield the logs among some items. Dictionaries that follow each other make one log."""
        if isinstance(items, np.ndarray) and (items.dtype.kind not in "OU" or items.ndim == 0):
            raise _refuse_object(items)
        prefix = f"{name}, " if depth else ""
        for (are_groups, are_records), numbered_items in itertools.groupby(enumerate(items, 1), _kind_of):
            if are_groups:
                yield Log(name, read_groups([group for _, group in numbered_items], name, self._options))
                continue
            if are_records:
                yield Log(name, read_dictionaries(_as_entries(numbered_items, prefix), name, self._options))
                continue
            for number, item in numbered_items:
                if _is_unnamed_data(item):
                    raise _refuse_object(item)
                yield from self.find(item, f"{prefix}log {number}", depth + 1)


def _kind_of(numbered_item: tuple[int, Any]) -> tuple[bool, bool]:
    """Return whether an item is an HDF5 group, and whether it is a record."""
    _, item = numbered_item
    return is_group(item), _is_record(item)


def _refuse_object(source: Any) -> McespecError:
    return McespecError(
        f"a log is a path or a dictionary, an open file, a data frame, a Minari dataset or a list of those, not the "
        f"{type(source).__name__} {brief(source)}. A dictionary holds an episode, a step, or arrays of steps, by name"
    )


def _is_unnamed_data(item: Any) -> bool:
    """Return whether an item is a list of numbers or arrays, such as a bare (state, action) pair."""
    if not isinstance(item, tuple | list) or not item:
        return False
    return isinstance(item[0], int | float | np.number | np.ndarray)


def _is_record(item: Any) -> bool:
    """Return whether an item is a dictionary, or a dataclass or named tuple whose fields say what the agent did."""
    if isinstance(item, Mapping):
        return True
    if isinstance(item, type):
        return False
    if dataclasses.is_dataclass(item):
        return has_steps(find_columns(field.name for field in dataclasses.fields(item)))
    return isinstance(item, tuple) and has_steps(find_columns(getattr(item, "_fields", ())))


def _as_entries(numbered_items: Iterable[tuple[int, Any]], prefix: str) -> Iterator[Entry]:
    for number, item in numbered_items:
        where = f"{prefix}episode {number}"
        # A lazy mapping, such as an open .npz file, can fail in its own ways.
        with env_errors(f"read {where}, a {type(item).__name__}"):
            fields = _fields_of(item)
            # An .npz file can hold infos only as a pickle, so they are read only if they are in memory.
            keys = [key for key in fields if key != "infos" or isinstance(fields, dict)]
            record = {key: _as_plain(fields[key], where) for key in keys}
        yield where, record


def _fields_of(item: Any) -> Mapping[Any, Any]:
    if dataclasses.is_dataclass(item):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    if isinstance(item, Mapping):
        return item
    return item._asdict()


def _as_plain(value: Any, where: str) -> Any:
    """Turn tensors, series and the like into arrays or lists."""
    if value is None or isinstance(value, int | float | str | dict | np.generic):
        return value
    if isinstance(value, list | tuple):
        holds_tensors = bool(value) and hasattr(value[0], "detach")
        return [_as_plain(item, where) for item in value] if holds_tensors else value
    if isinstance(value, Mapping):
        return {key: _as_plain(item, where) for key, item in value.items()}
    if isinstance(value, range | collections.deque):
        check_table_rows(len(value), where)
        return list(value)
    if not hasattr(value, "__array__"):
        return value

    shape = getattr(value, "shape", None)
    if shape:  # check before a lazy array is loaded
        check_table_rows(shape[0], where)
    if hasattr(value, "detach"):
        value = value.detach().cpu()
    array = np.asarray(value)
    return array if array.ndim else array.item()
