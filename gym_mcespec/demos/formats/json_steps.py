"""Episodes from dictionaries, each of which may be an episode, one step, or the columns of many steps."""

import itertools
import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.formats.arrays import needed_names, read_arrays
from gym_mcespec.demos.formats.json_logs import Entry
from gym_mcespec.demos.formats.parallel_envs import ENDS
from gym_mcespec.demos.formats.row_limit import check_rows
from gym_mcespec.demos.formats.transitions import episodes_in, has_steps, usual_names
from gym_mcespec.demos.formats.vector_columns import label_names, vector_episodes, vector_names
from gym_mcespec.demos.labelled.rollout import by_step
from gym_mcespec.demos.labelled.routing import Routing

_SETTINGS = ("kwargs", "wrappers", "options", "grid")  # lists and objects that do not go by step


def _names(record: Any) -> dict[str, str]:
    return usual_names(key for key in record if isinstance(key, str)) if isinstance(record, Mapping) else {}


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _marks_ending(flag: Any) -> bool:
    """Or is a vector env's list of flags."""
    return _is_list(flag) or (isinstance(flag, int | float | np.generic) and bool(flag))


def is_step(record: Any) -> bool:
    """Not an episode. A vector env's step has a list under each name, and so may pass for columns."""
    names = _names(record)
    return has_steps(names) and not {names.get(key, "").strip().lower() for key in names} & {"actions", "positions"}


def is_columns(record: Any, is_alone: bool) -> bool:
    """Whether it must be read as a table, and cannot be taken for one episode."""
    names = _names(record)
    lists = {column: record[key] for column, key in names.items() if _is_list(record[key])}
    if not has_steps(lists) or record.get("format_version") is not None:
        return False
    if "action" in lists and is_step(record):
        return len({len(lists[key]) for key in ("action", *ENDS, "reward", "episode", "seed") if key in lists}) == 1
    is_seeded = "seed" in names and "seed" not in lists and record[names["seed"]] is not None
    has_other_names = "state" in lists and names["state"].strip().lower() != "observations"
    flags = [lists[key][:-1] for key in (ENDS if is_alone and not is_seeded else ("done",)) if key in lists]
    return (
        bool(lists.keys() & {"episode", "seed", "first", "env_index"})
        or (not is_seeded and (has_other_names or "next_state" in lists))
        or any(_marks_ending(flag) for own in flags for flag in own)
    )


def grouped(entries: Iterator[Entry], name: str, routing: Routing) -> Iterator[Entry]:
    """Episodes as they are, and those that steps or columns make up."""
    opening = list(itertools.islice(entries, 1))
    if opening and isinstance(opening[0][1], Mapping) and opening[0][1].get("format_version") is None:
        opening += itertools.islice(entries, 1)
    if len(opening) == 1 and (columns := _by_row_number(opening[0][1])):
        yield from read_columns(columns, name, routing)
        return
    records, is_alone = [record for _, record in opening], len(opening) == 1
    are_steps = bool(records) and is_step(records[0]) and not is_columns(records[0], is_alone)
    if not are_steps and len(records) == 2 and _may_be_batches(*records):
        entries, ahead = itertools.tee(entries)
        are_steps = _are_batches(records[0], (record for _, record in itertools.chain(opening, ahead)))
        del ahead  # or every entry would be kept for it
    if are_steps:
        yield from _from_steps(itertools.chain(opening, entries), name, routing)
        return
    for where, record in itertools.chain(opening, entries):
        if is_columns(record, is_alone):
            yield from read_columns(record, name if is_alone else where, routing)
        else:
            yield where, record


def _by_row_number(record: Any) -> dict[str, list[Any]] | None:
    """The columns that pandas writes by default: for each, an object from the row's number to its cell."""
    if not has_steps(_names(record)) or not all(isinstance(own, Mapping) for own in record.values()):
        return None
    rows = list(next(iter(record.values())))
    if not all(str(row).isdecimal() for row in rows) or any(list(own) != rows for own in record.values()):
        return None
    return {key: list(own.values()) for key, own in record.items()}


def _may_be_batches(first: Any, second: Any) -> bool:
    """Whether these could be a vector env's first two steps, with an entry for each env under each name.

    An episode would be done at its last entry, or have one seed, or one more observation.
    """
    names = _names(first)
    flags = [names[column] for column in ENDS if column in names]
    tells_ending = bool(names.keys() & {"done", "truncated"}) or (bool(flags) and is_step(first))
    if not tells_ending or "action" not in names or not isinstance(second, Mapping):
        return False
    keys = [*flags, *(names[column] for column in ("action", "seed") if column in names)]
    keys += [names["state"]] if _is_list(first.get(names.get("state"))) else []
    sizes = {len(own[key]) if _is_list(own.get(key)) else 0 for own in (first, second) for key in keys}
    return len(sizes) == 1 and 0 not in sizes and not any(_marks_ending(first[key][-1]) for key in flags)


def _are_batches(first: Any, records: Iterable[Any]) -> bool:
    """They may also be unfinished episodes of one length. No episode is done before its last entry."""
    names = _names(first)
    keys, envs, steps = [names[column] for column in ENDS if column in names], len(first[names["action"]]), 0
    for record in (own for own in records if isinstance(own, Mapping)):
        steps += 1
        if not all(_is_list(record.get(key)) and len(record[key]) == envs for key in keys):
            return False
        if any(_marks_ending(flag) for key in keys for flag in record[key][:-1]):
            return True
    return envs == 1 or ("state" in names and steps > envs)


def _from_steps(entries: Iterator[Entry], name: str, routing: Routing) -> Iterator[Entry]:
    columns: dict[str, list[Any]] = {}
    kept: dict[str, list[Any]] = {}  # only these are filled
    count = 0
    for count, (where, row) in enumerate(entries, 1):
        if not isinstance(row, Mapping):
            raise row if isinstance(row, McespecError) else McespecError(f"{where}: expected a step, not {brief(row)}")
        check_rows(count, name)
        for key in row:
            if key not in columns and isinstance(key, str):
                columns[key] = []
                if usual_names([key]) or vector_names([key], routing.label_columns):
                    kept[key] = columns[key] = [None] * (count - 1)
        for key, values in kept.items():
            values.append(_cell(row.get(key)))
    names = usual_names(kept)
    if any(_is_list(kept[names[key]][0]) for key in ENDS if key in names):
        yield from read_columns(kept, name, routing)
    elif routing.is_labelled(
        kept[names["env"]][0] if "env" in names else None, bool(label_names(kept, routing.label_columns))
    ):
        yield from vector_episodes(columns, routing.label_columns, name)
    else:
        yield from episodes_in({column: kept[key] for column, key in names.items()}, count, name)


def _cell(value: Any) -> Any:
    """Data frames write NaN for an empty one."""
    if isinstance(value, float) and math.isnan(value):
        return None
    return sys.intern(value) if type(value) is str else value


def _array(key: str, values: Any, name: str) -> np.ndarray:
    """Of objects, where the entries are not all numbers or all text of one shape."""
    has_gaps = (
        isinstance(values, np.ndarray) and values.dtype.kind == "f" and values.ndim == 1 and np.isnan(values).any()
    )
    if isinstance(values, np.ndarray) and values.dtype != object and not has_gaps:
        return values
    try:
        items = by_step(key, values) if isinstance(values, Mapping) else list(map(_cell, values))
    except McespecError as error:
        raise McespecError(f"{name}: {error}") from None
    if len({type(item) for item in items}) == 1 and _is_list(items[0]):
        try:
            if (array := np.array(items)).dtype.kind in "biuf":
                return array
        except ValueError:
            pass
    return np.fromiter(items, object, len(items))


def read_columns(columns: Mapping[Any, Any], name: str, routing: Routing) -> Iterator[Entry]:
    """What is no column, such as one env id, goes to every episode."""
    keys = [key for key in columns if isinstance(key, str)]
    lists = [
        key for key in keys if (_is_list(columns[key]) or isinstance(columns[key], Mapping)) and key not in _SETTINGS
    ]
    shared = {key: columns[key] for key in keys if key not in lists}
    names = usual_names(keys)
    if names.get("action") in lists and isinstance(
        done := shared.get(names.get("done", "")), bool | np.bool_
    ):  # of one episode
        steps = len(columns[names["action"]])
        columns = {**columns, names["done"]: [done and step == steps for step in range(1, steps + 1)]}
        lists.append(names["done"])
    env: Any = columns.get(names.get("env"))
    needed, is_labelled = needed_names(lists, next(iter(env), None) if _is_list(env) else env, name, routing)
    for key in needed:
        check_rows(len(columns[key]), name)
    arrays = {key: _array(key, columns[key], name) for key in needed}
    for where, record in read_arrays(arrays, is_labelled, name, routing):
        yield where, shared | record if isinstance(record, dict) else record
