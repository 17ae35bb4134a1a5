"""Episodes from CSV or TSV with a row per step."""

import array
import collections
import itertools
import operator
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TextIO

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.episode import as_integer
from gym_mcespec.demos.formats.json_logs import Entry, numbered_lines
from gym_mcespec.demos.formats.parallel_envs import ENDS, ROW_FOR_EACH, with_env_index
from gym_mcespec.demos.formats.row_limit import counted
from gym_mcespec.demos.formats.table_cells import FLAGS, Header, Row, find_header, rows_under
from gym_mcespec.demos.formats.transitions import (
    MISSING,
    NO_LABEL,
    PER_STEP,
    check_length,
    has_steps,
    observed,
    split_rows,
    usual_names,
)
from gym_mcespec.demos.formats.vector_columns import label_names, vector_names
from gym_mcespec.demos.formats.vector_tables import read_vector_table
from gym_mcespec.demos.labelled.routing import Routing

_PER_EPISODE = ("seed", "env", "mission", "does_task")  # those of an episode's fields that fit in a cell
_PER_STEP = {"action": "actions", **PER_STEP}
_COLUMNS = ("episode", "step", *_PER_EPISODE, *_PER_STEP)  # all that a table with episodes and seeds needs
_FLAG_COLUMNS = ("terminated", "truncated", "done", "first")
_STATE_COLUMNS = ("state", "next_state", "final_state", "x", "y", "direction")
_FOR_SPLITTING = ("episode", "env_index", "step", "seed", "state", "next_state", *_FLAG_COLUMNS)


Steps = list[tuple[int, dict[str, str]]]  # one episode's rows: the line, and the cells by column


class _Table(NamedTuple):
    """The cells under the known columns. It is kept by column, since it may have millions of rows."""

    lines: Sequence[int]
    columns: dict[str, list[str]]

    def steps(self, rows: Iterable[int]) -> Steps:
        return [(self.lines[row], {column: cells[row] for column, cells in self.columns.items()}) for row in rows]


def _known_cells(header: Header, rows: Iterable[Row], name: str) -> _Table:
    titles = [title.lower() for title in header.names]
    for column in {*_COLUMNS, *_STATE_COLUMNS} if "seed" not in titles else _COLUMNS:
        if titles.count(column) > 1:
            raise McespecError(f'{name}, line {header.line}: the header has two "{column}" columns')
    if not has_steps(names := usual_names(titles)):
        raise McespecError(
            f'{name}, line {header.line}: there is no "action" column. If the env has no model, add --labels'
        )
    if {"episode", "seed", "action"} <= set(titles):
        states = ("state", "next_state") if {"state", "next_state"} <= set(titles) else ()
        of_vectors = {column: names[column] for column in ("env_index", "final_state") if column in names}
        names = {column: column for column in (*_COLUMNS, *states) if column in titles} | of_vectors
    places = {column: titles.index(own) for column, own in names.items()}
    lines, columns = array.array("q"), {column: list[str]() for column in places}
    own = [places[column] for column in ("episode", "env", "env_index") if column in places]
    sizes, episode_of = collections.Counter[Any](), operator.itemgetter(*own) if "episode" in places else None
    for line, row in rows:
        if any(row[i].lower() != titles[i] for i in places.values()):
            lines.append(line)
            if episode_of:  # so that an endless episode is refused early
                sizes[key := episode_of(row)] += 1
                check_length(sizes[key], name, line)
            for column, i in places.items():
                columns[column].append(sys.intern(row[i]))
    if not any(columns.get("env_index", ())):
        columns.pop("env_index", None)
    if lines and "env" in columns and "env_index" not in columns and as_integer(columns["env"][0]) is not None:
        columns["env_index"] = columns.pop("env")
    return _Table(lines, columns)


def _for_splitting(table: _Table, name: str) -> dict[str, list[Any]]:
    """The values of the columns that tell which episode a row is in."""

    def value(column: str, text: str, where: str) -> Any:
        if column == "episode" and re.fullmatch(NO_LABEL, text.lower()):
            raise McespecError(f'{where}: the "episode" cell is empty or an error. Fill it in on every row')
        if column not in _FLAG_COLUMNS:
            return _number_or_text(text)
        return _flag(text) if "episode" in table.columns else _value(column, text, where)

    columns: dict[str, list[Any]] = {}
    for column in filter(table.columns.__contains__, _FOR_SPLITTING):
        values: dict[str, Any] = {}
        for line, text in zip(table.lines, table.columns[column]):
            if text not in values:
                values[text] = value(column, text, f"{name}, line {line}")
        columns[column] = list(map(values.__getitem__, table.columns[column]))
    return columns


def _number_or_text(text: str) -> int | str:
    return text if (number := as_integer(text)) is None else number


def _flag(text: str) -> bool | None:
    return FLAGS.get(text.lower(), FLAGS.get(as_integer(text)))


def read_table(file: TextIO, name: str, first: str, start: int, routing: Routing) -> Iterator[Entry]:
    header = find_header(numbered_lines(file, name, first, start), name)
    with counted(file, name) as rest:
        lines = numbered_lines(rest, name, "\n", header.line)
        next(lines)  # which stands for the header
        opening = list(itertools.islice(rows := rows_under(header, lines, name), 1))
        rows, chosen = itertools.chain(opening, rows), routing.label_columns
        env = dict(zip(header.names, opening[0][1] if opening else ())).get(usual_names(header.names).get("env", ""))
        if routing.is_labelled(env, bool(label_names(header.names, chosen))):
            return read_vector_table(header, rows, chosen, name)
        if not (env or routing.env) and len(vector_names(header.names, ()).get("state", ())) > 1:
            raise McespecError(f"{name}: it has no labels and names no env. Add --labels, --env or both")
        return _episodes(_known_cells(header, rows, name), name)


def _episodes(table: _Table, name: str) -> Iterator[Entry]:
    columns = with_env_index(_for_splitting(table, name), len(table.lines))
    episodes = split_rows(columns, len(table.lines), name)
    for rows in episodes:
        check_length(len(rows), name, table.lines[rows[0]])
    envs = [columns["env_index"][rows[0]] if "env_index" in columns else None for rows in episodes]
    for number, (rows, env, origin) in enumerate(zip(episodes, envs, _origins(columns.get("step"), episodes, envs)), 1):
        label = columns["episode"][rows[0]] if "episode" in columns else number
        try:
            record: Any = _record(table.steps(rows), label, name, origin) | {"env_index": env}
        except McespecError as error:
            record = error
        yield f"{name}, line {table.lines[rows[0]]}, episode {brief(label)}", record


def _origins(steps: Sequence[Any] | None, episodes: list[Sequence[int]], envs: list[Any]) -> list[int]:
    """Each episode's first step. It is one for all, so that an episode which lost its first row is noticed; unless a
    counter runs on through each env's episodes.
    """
    origin = 0 if steps is None or 0 in steps else 1
    following, firsts = dict.fromkeys(envs, origin), []
    for rows, env in zip(episodes, envs):
        firsts.append(following[env])
        following[env] += len(rows)
        if steps is None or any(steps[row] != step for step, row in enumerate(rows, firsts[-1])):
            return [origin] * len(episodes)
    return firsts


def _shared(steps: Steps, label: object, name: str) -> dict[str, Any]:
    """The episode's own fields, which any of its rows may give."""
    shared: dict[str, Any] = {}
    for column in filter(steps[0][1].__contains__, _PER_EPISODE):
        for line, cells in steps:
            if (text := cells[column]).lower() in MISSING:
                continue
            value = _number_or_text(text) if column == "seed" else text
            value = _value(column, text, f"{name}, line {line}") if column == "does_task" else value
            if shared.setdefault(column, value) != value:
                raise McespecError(
                    f"{name}, line {line}: the {column} is {brief(value)}, but was "
                    f"{brief(shared[column])} earlier in episode {brief(label)}"
                )
    return shared


def _in_order(steps: Steps, name: str, origin: int) -> Steps:
    numbered = []
    for line, cells in steps:
        if (number := as_integer(cells["step"])) is None:
            raise McespecError(f"{name}, line {line}: the step {brief(cells['step'])} is not a whole number")
        numbered.append((number, line, cells))
    numbered.sort(key=lambda entry: entry[:2])
    for expected, (number, line, _) in enumerate(numbered, origin):
        if number != expected:
            raise McespecError(
                f"{name}, line {line}: expected step {expected}, found step {number}. A row is missing or doubled"
            )
    return [(line, cells) for _, line, cells in numbered]


def _value(column: str, text: str, where: str) -> Any:
    if column == "reward" and re.fullmatch(r"[+-]?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)?", text):
        return float(text.replace(",", "."))
    if column in (*_FLAG_COLUMNS, "does_task") and (flag := _flag(text)) is not None:
        return flag
    if column in ("action", "executed") and text and not text.startswith("["):
        return text
    hint = f". {ROW_FOR_EACH}" if text.startswith("[") else ""
    raise McespecError(f'{where}: cannot read {brief(text)} as the "{column}"{hint}')


def _record(steps: Steps, label: object, name: str, origin: int) -> dict[str, Any]:
    record, first_line, given = _shared(steps, label, name), steps[0][0], steps[0][1].keys()
    steps = _in_order(steps, name, origin) if "step" in given else steps
    if seen := _seen(steps):
        flags = {column: [_flag(steps[-1][1][column])] for column in ENDS if column in given}
        try:
            record |= observed(seen | flags)
        except McespecError as error:
            raise McespecError(f"{name}, line {first_line}: in the episode that starts here, {error}") from None
        steps = steps if steps[-1][1].get("action") else steps[:-1]  # a last row may hold only the final state
    for column, key in _PER_STEP.items():
        if column in given and (column == "action" or any(cells[column] for _, cells in steps)):
            record[key] = [_value(column, cells[column], f"{name}, line {line}") for line, cells in steps]
    return record | ({"dones": [_flag(cells["done"]) for _, cells in steps]} if "done" in given else {})


def _seen(steps: Steps) -> dict[str, list[Any]]:
    """The columns of states and positions. A position may be one cell, such as "(3, 4)"."""
    seen: dict[str, list[Any]] = {
        column: [_number_or_text(cells[column]) for _, cells in steps]
        for column in _STATE_COLUMNS
        if column in steps[0][1]
    }
    if steps[-1][1].get("final_state", "").lower() in MISSING:
        seen.pop("final_state", None)
    if "position" in steps[0][1]:
        plain = (re.sub(r"np\.int\d+|[][(),;]", " ", cells["position"]) for _, cells in steps)
        seen["position"] = [text.split() for text in plain]
    return seen
