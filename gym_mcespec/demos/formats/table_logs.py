"""Episodes from CSV or TSV with a row per step."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TextIO

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.demos.episode import as_integer, too_long
from gym_mcespec.demos.formats.json_logs import Entry, numbered_lines
from gym_mcespec.demos.formats.table_cells import FLAGS, MISSING, Header, Row, find_header, rows_under
from gym_mcespec.demos.formats.transitions import PER_STEP, has_steps, observed, split_rows, usual_names
from gym_mcespec.demos.formats.vector_columns import label_names
from gym_mcespec.demos.formats.vector_tables import read_vector_table
from gym_mcespec.demos.labelled.routing import Routing

_PER_EPISODE = ("seed", "env", "mission", "does_task")  # those of an episode's fields that fit in a cell
_PER_STEP = {"action": "actions", **PER_STEP}
_COLUMNS = ("episode", "step", *_PER_EPISODE, *_PER_STEP)  # all that a table with episodes and seeds needs
_FLAG_COLUMNS = ("terminated", "truncated", "done", "first")
_STATE_COLUMNS = ("state", "next_state", "x", "y", "direction")
_NO_LABEL = "|".join([*MISSING, r"-?inf(inity)?", r"#[a-z/0]+[!?]?"])


@dataclass
class _Rows:
    line: int
    shared: dict[str, Any] = field(default_factory=dict)
    steps: list[tuple[int, dict[str, str]]] = field(default_factory=list)
    error: McespecError | None = None


def _known_cells(header: Header, rows: Iterable[Row], name: str) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line, and its cells under the known columns."""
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
        names = {column: column for column in (*_COLUMNS, *states) if column in titles}
    places = {column: titles.index(own) for column, own in names.items()}
    for line, row in rows:
        cells = {column: row[i] for column, i in places.items()}
        if any(text.lower() != names[column] for column, text in cells.items()):
            yield line, cells


def _number_episodes(rows: list[tuple[int, dict[str, str]]], name: str) -> None:
    """Give each row the episode that the flags, steps and states put it in."""
    columns: dict[str, list[Any]] = {}
    for column in rows[0][1]:
        if column in _FLAG_COLUMNS:
            columns[column] = [_value(column, cells[column], f"{name}, line {line}") for line, cells in rows]
        elif column in ("step", "seed", "state", "next_state"):
            columns[column] = [_number_or_text(cells[column]) for _, cells in rows]
    for number, own in enumerate(split_rows(columns, len(rows), name), 1):
        for row in own:
            rows[row][1]["episode"] = str(number)


def _number_or_text(text: str) -> int | str:
    return text if (number := as_integer(text)) is None else number


def read_table(file: TextIO, name: str, first: str, start: int, routing: Routing) -> Iterator[Entry]:
    lines = numbered_lines(file, name, first, start)
    header = find_header(lines, name)
    opening = list(itertools.islice(rows := rows_under(header, lines, name), 1))
    rows, chosen = itertools.chain(opening, rows), routing.label_columns
    env = dict(zip(header.names, opening[0][1] if opening else ())).get(usual_names(header.names).get("env", ""))
    if routing.is_labelled(env, bool(label_names(header.names, chosen))):
        return read_vector_table(header, rows, chosen, name)
    return _episodes(list(_known_cells(header, rows, name)), name)


def _episodes(table: list[tuple[int, dict[str, str]]], name: str) -> Iterator[Entry]:
    if table and "episode" not in table[0][1]:
        _number_episodes(table, name)
    episodes: dict[object, _Rows] = {}
    for line, cells in table:
        if re.fullmatch(_NO_LABEL, cells["episode"].lower()):
            raise McespecError(f'{name}, line {line}: the "episode" cell is empty or an error. Fill it in on every row')
        _add_row(episodes.setdefault(_number_or_text(cells["episode"]), _Rows(line)), line, cells, name)
    # One origin for all, so that an episode which lost its first row is noticed.
    steps = [as_integer(cells.get("step")) for rows in episodes.values() for _, cells in rows.steps]
    origin = 0 if 0 in steps else 1
    runs_on = steps == list(range(origin, origin + len(steps)))  # one counter for the whole table
    for label, rows in episodes.items():
        try:
            record = rows.error or _record(rows, name, origin)
        except McespecError as error:
            record = error
        origin += len(rows.steps) * runs_on
        yield f"{name}, line {rows.line}, episode {brief(label)}", record


def _add_row(rows: _Rows, line: int, cells: dict[str, str], name: str) -> None:
    for column in _PER_EPISODE:
        text = cells.pop(column, "")
        if text.lower() not in MISSING:
            number = as_integer(text) if column == "seed" else None
            value = text if number is None else number
            value = _value(column, text, f"{name}, line {line}") if column == "does_task" else value
            if rows.shared.setdefault(column, value) != value and not rows.error:
                rows.error = McespecError(
                    f"{name}, line {line}: the {column} is {brief(value)}, but was "
                    f"{brief(rows.shared[column])} earlier in episode {brief(cells['episode'])}"
                )
    rows.steps.append((line, cells))
    if len(rows.steps) > limits.EPISODE_STEPS:
        raise TooLargeError(f"{name}, line {line}: {too_long()}")


def _in_order(steps: list[tuple[int, dict[str, str]]], name: str, origin: int) -> list[tuple[int, dict[str, str]]]:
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
    if column in (*_FLAG_COLUMNS, "does_task"):
        flag = FLAGS.get(text.lower(), FLAGS.get(as_integer(text)))
        if flag is not None:
            return flag
    if column in ("action", "executed") and text:
        return text
    raise McespecError(f'{where}: cannot read {brief(text)} as the "{column}"')


def _record(rows: _Rows, name: str, origin: int) -> dict[str, Any]:
    steps = _in_order(rows.steps, name, origin) if "step" in rows.steps[0][1] else rows.steps
    record = dict(rows.shared)
    if seen := _seen(steps):
        try:
            record |= observed(seen)
        except McespecError as error:
            raise McespecError(f"{name}, line {rows.line}: in the episode that starts here, {error}") from None
        steps = steps if steps[-1][1].get("action") else steps[:-1]  # a last row may hold only the final state
    for column, key in _PER_STEP.items():
        if column in rows.steps[0][1] and (column == "action" or any(cells[column] for _, cells in steps)):
            record[key] = [_value(column, cells[column], f"{name}, line {line}") for line, cells in steps]
    return record


def _seen(steps: list[tuple[int, dict[str, str]]]) -> dict[str, list[Any]]:
    """The columns of states and positions. A position may be one cell, such as "(3, 4)"."""
    seen: dict[str, list[Any]] = {
        column: [_number_or_text(cells[column]) for _, cells in steps]
        for column in _STATE_COLUMNS
        if column in steps[0][1]
    }
    if "position" in steps[0][1]:
        plain = (re.sub(r"np\.int\d+|[][(),;]", " ", cells["position"]) for _, cells in steps)
        seen["position"] = [text.split() for text in plain]
    return seen
