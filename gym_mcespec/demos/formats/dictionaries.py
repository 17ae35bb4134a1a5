"""Reading episodes from a series of dictionaries. Those that hold steps or columns become a table first."""

import itertools
import math
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.formats.arrays import choose_arrays, read_arrays
from gym_mcespec.demos.formats.columns import (
    END_FLAGS,
    Header,
    find_columns,
    find_columns_with_parts,
    is_info_title,
    plain_title,
)
from gym_mcespec.demos.formats.dictionary_kinds import (
    BatchVerdict,
    batch_width,
    is_columns,
    is_list,
    is_step,
    is_step_with_list_action,
    judge_batches,
    pandas_columns,
)
from gym_mcespec.demos.formats.options import ReadOptions
from gym_mcespec.demos.formats.records import Entry, with_doubt
from gym_mcespec.demos.formats.row_limit import check_table_rows
from gym_mcespec.demos.formats.tables import Table, read_table
from gym_mcespec.demos.labelled.routing import Routing
from gym_mcespec.demos.values import by_step

# These keys hold lists or objects that do not go by step.
_SETTINGS = ("kwargs", "wrappers", "options", "grid")


def read_dictionaries(entries: Iterator[Entry], name: str, options: ReadOptions) -> Iterator[Entry]:
    """Pass episodes on as they are, and yield those that steps, batches or columns make up."""
    opening = list(itertools.islice(entries, 1))
    if not opening:
        return
    first = opening[0][1]
    if isinstance(first, Mapping) and first.get("format_version") is None:
        opening += itertools.islice(entries, 1)
    is_alone = len(opening) == 1
    entries = itertools.chain(opening, entries)

    columns = pandas_columns(first) if is_alone else None
    if columns:
        yield from read_columns(columns, name, options)
        return
    second = None if is_alone else opening[1][1]
    if is_step_with_list_action(first, second) or (is_step(first) and not is_columns(first, is_alone)):
        yield from _read_steps(entries, name, options)
        return

    verdict = BatchVerdict(False)
    width = batch_width(first, second, options.num_envs)
    if width is not None:
        entries, ahead = itertools.tee(entries)
        verdict = judge_batches(first, (record for _, record in ahead), width, options.num_envs)
        del ahead  # or every entry would be kept for it
    if verdict.are_batches:
        episodes = _read_steps(entries, name, options)
    else:
        episodes = _read_each(entries, name, is_alone, options)
    yield from with_doubt(episodes, verdict.doubt) if verdict.doubt else episodes


def _read_each(entries: Iterator[Entry], name: str, is_alone: bool, options: ReadOptions) -> Iterator[Entry]:
    """Read dictionaries that each hold an episode, or the columns of a table."""
    for where, record in entries:
        if is_columns(record, is_alone):
            yield from read_columns(record, name if is_alone else where, options)
        else:
            yield where, record


def read_columns(columns: Mapping[Any, Any], name: str, options: ReadOptions) -> Iterator[Entry]:
    """Yield the episodes in a dictionary of columns. What is no column, such as one env id, goes to every episode."""
    lists: dict[str, Any] = {}
    shared: dict[str, Any] = {}
    for key, value in columns.items():
        if not isinstance(key, str):
            continue
        if key not in _SETTINGS and (is_list(value) or isinstance(value, Mapping)):
            lists[key] = value
        else:
            shared[key] = value

    titles = find_columns(columns)
    done = shared.get(titles.get("done", ""))
    if titles.get("action") in lists and isinstance(done, bool | np.bool_):  # these are the columns of one episode
        n_steps = len(lists[titles["action"]])
        lists[titles["done"]] = [done and step == n_steps for step in range(1, n_steps + 1)]
    env: Any = columns.get(titles.get("env"))
    if is_list(env):
        env = next(iter(env), None)

    header, needed = choose_arrays(list(lists), env, name, options.routing)
    for title in needed:
        check_table_rows(len(lists[title]), name)
    arrays = {title: _as_array(title, lists[title], name) for title in needed}
    for where, record in read_arrays(arrays, header, name, options.num_envs):
        if isinstance(record, dict):
            record = shared | record
        yield where, record


def _read_steps(entries: Iterator[Entry], name: str, options: ReadOptions) -> Iterator[Entry]:
    """Read dictionaries that each hold one step, or one batch."""
    routing = options.routing
    all_titles, values = _collect_columns(entries, name, routing)
    titles = find_columns(values)
    if any(is_list(values[titles[column]][0]) for column in END_FLAGS if column in titles):
        return read_columns(values, name, options)  # these are batches, so the columns go by [step, env]

    env = values[titles["env"]][0] if "env" in titles else None
    header = Header.if_model_free(all_titles, env, name, routing)
    if header is None:
        header = Header.with_model(titles, names_env=env is not None or bool(routing.env))
        header = header.checked_against(values, name)
    return read_table(Table(name, header.with_info(all_titles), values), options.num_envs)


def _collect_columns(entries: Iterator[Entry], name: str, routing: Routing) -> tuple[list[str], dict[str, list[Any]]]:
    """Return all the keys of the rows, and the values under those that may be read. A key that a row lacks is None."""
    all_titles: dict[str, None] = {}  # an ordered set
    values: dict[str, list[Any]] = {}
    for index, (where, row) in enumerate(entries):
        if isinstance(row, McespecError):
            raise row
        if not isinstance(row, Mapping):
            raise McespecError(f"{where}: expected a step, not {brief(row)}")
        check_table_rows(index + 1, name)
        for title in row:
            if title in all_titles or not isinstance(title, str):
                continue
            all_titles[title] = None
            names = [plain_title(given) for given in routing.observation_names(row.get("env"))]
            is_named = plain_title(title).removeprefix("next_") in names
            is_known = find_columns([title]) or find_columns_with_parts([title], routing.label_columns)
            if is_named or is_known or is_info_title(title):
                values[title] = [None] * index
        for title, cells in values.items():
            cells.append(_as_cell(row.get(title)))
    return list(all_titles), values


def _as_cell(value: Any) -> Any:
    """Turn the NaN that data frames write for an empty cell into None, and store equal strings once."""
    if isinstance(value, float) and math.isnan(value):
        return None
    if type(value) is str:
        return sys.intern(value)
    return value


def _as_array(title: str, values: Any, name: str) -> np.ndarray:
    """Turn a column into an array. It holds objects unless its cells are numeric arrays of one shape."""
    if isinstance(values, np.ndarray) and values.dtype != object:
        has_gaps = values.dtype.kind == "f" and values.ndim == 1 and np.isnan(values).any()
        if not has_gaps:
            return values
    try:
        cells = by_step(title, values) if isinstance(values, Mapping) else [_as_cell(value) for value in values]
    except McespecError as error:
        raise McespecError(f"{name}: {error}") from None
    if len({type(cell) for cell in cells}) == 1 and is_list(cells[0]):
        try:
            array = np.array(cells)
            if array.dtype.kind in "biuf":
                return array
        except ValueError:  # the cells differ in shape
            pass
    return np.fromiter(cells, object, len(cells))
