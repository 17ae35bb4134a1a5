"""Turning a CSV or TSV file with a row for each step into a table."""

import array
import collections
import csv
import itertools
import operator
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TextIO

from gym_mcespec.base.errors import McespecError, brief, listing
from gym_mcespec.demos.formats.columns import (
    Header,
    find_columns,
    find_columns_with_parts,
    has_steps,
    is_info_title,
)
from gym_mcespec.demos.formats.csv_cells import cell_parser
from gym_mcespec.demos.formats.json_logs import numbered_lines
from gym_mcespec.demos.formats.options import ReadOptions
from gym_mcespec.demos.formats.records import Entry
from gym_mcespec.demos.formats.row_limit import check_episode_rows, counted_copy
from gym_mcespec.demos.formats.tables import Table, read_table
from gym_mcespec.demos.labelled.routing import Routing

_DELIMITERS = ",;\t|"
_MAX_HEADER_LINE = 50  # captions and comments may come before the header
_JSON_OPENING = re.compile(r'\s*(\[\s*)?\{\s*"|\[\s*$')
_VECTOR_OR_FRACTION = re.compile(r"\[|[-+]?[0-9]*\.[0-9]*[1-9][0-9]*$")
_CODE_FENCE = "```"  # it closes a table that was copied from Markdown
# The columns that matter in a table that has seeds, and in one that has none.
_SEEDED_COLUMNS = "episode step seed env mission does_task action executed reward terminated truncated".split()
_UNSEEDED_COLUMNS = [*_SEEDED_COLUMNS, "state", "next_state", "final_state", "x", "y", "direction"]
_NOT_IN_CSV = ("grid", "asked", "kwargs", "wrappers")


class _HeaderLine(NamedTuple):
    number: int
    delimiter: str
    titles: list[str]


class _Row(NamedTuple):
    line: int
    cells: list[str]  # one for each title


def read_csv(file: TextIO, name: str, first_line: str, line_number: int, options: ReadOptions) -> Iterator[Entry]:
    """Read a file's episodes. Its `first_line`, which has this number, has already been taken from it."""
    header_line = _find_header(numbered_lines(file, name, first_line, line_number), name)
    with counted_copy(file, name) as rest:
        lines = numbered_lines(rest, name, "\n", header_line.number)
        next(lines)  # this one stands for the header
        rows = _split_rows(header_line, lines, name)
        opening = list(itertools.islice(rows, 1))
        header = _make_header(header_line, opening[0].cells if opening else [], name, options.routing)
        values, row_lines = _parse_rows(itertools.chain(opening, rows), header_line.titles, header, name)
    if header.has_model:
        return read_table(Table(name, header, values, row_lines, is_strict=True), options.num_envs)
    return read_table(Table(name, header, values), options.num_envs)


def _clean(cell: str) -> str:
    """Strip space, byte-order marks and zero-width spaces."""
    return cell.replace("\ufeff", "").replace("\u200b", "").strip()


def _find_header(lines: Iterator[tuple[int, str]], name: str) -> _HeaderLine:
    """Find the first line that has the titles of a table of steps under some delimiter."""
    opening = ""
    json_line = None
    for number, line in itertools.islice(lines, _MAX_HEADER_LINE):
        opening = opening or line.strip()
        if _JSON_OPENING.match(line):
            json_line = json_line or number
            continue
        for delimiter in sorted(_DELIMITERS, key=lambda delimiter: delimiter not in line):
            titles = _split_titles(line, delimiter)
            if _is_header(titles):
                return _HeaderLine(number, delimiter, titles)
    if json_line is not None:
        raise McespecError(f"{name}: JSON begins on line {json_line}. Remove the text around it, as {brief(opening)}")
    raise McespecError(
        f"{name}, line 1: this is not a log. Expected JSON Lines, a JSON array, or a table whose header has "
        f"the columns episode, seed and action, or state, action, next_state and done. It begins with {brief(opening)}"
    )


def _split_titles(line: str, delimiter: str) -> list[str]:
    """Split a line, and strip quotes and the comment mark that `numpy.savetxt` puts before a header."""
    cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True))
    return [re.sub(r"^'(.*)'$", r"\1", _clean(cell).strip('"# ')) for cell in cells]


def _is_header(titles: list[str]) -> bool:
    if has_steps(find_columns(titles)):
        return True
    columns = find_columns_with_parts(titles)
    return "state" in columns and any(column in columns for column in ("action", "episode", "done"))


def _split_rows(header_line: _HeaderLine, lines: Iterator[tuple[int, str]], name: str) -> Iterator[_Row]:
    """Yield the rows under the header that are not blank."""
    width = len(header_line.titles)
    texts = (text for _, text in lines)
    reader = csv.reader(texts, delimiter=header_line.delimiter, skipinitialspace=True, strict=True)
    try:
        for raw_cells in reader:
            line = header_line.number + reader.line_num
            cells = [_clean(cell) for cell in raw_cells]
            if any(cells[width:]):
                raise McespecError(f"{name}, line {line}: {len(cells)} cells under a header of {width}")
            if any(cells) and cells != [_CODE_FENCE]:
                yield _Row(line, (cells + [""] * width)[:width])
    except csv.Error as error:
        line = header_line.number + reader.line_num
        raise McespecError(f"{name}, line {line}: not a valid table: {error}") from None


def _make_header(header_line: _HeaderLine, first_row: list[str], name: str, routing: Routing) -> Header:
    """Choose the titles to read. That depends on whether the env, which the first row may name, has a model."""
    titles = header_line.titles
    where = f"{name}, line {header_line.number}"
    first_cells = dict(zip(titles, first_row))
    columns = find_columns(titles)
    env = first_cells.get(columns.get("env", ""))
    header = Header.if_model_free(titles, env, name, routing)
    has_vector = _VECTOR_OR_FRACTION.match(first_cells.get(columns.get("state", ""), "")) is not None
    if header is None and routing.is_labelled(env, has_vector):
        header = Header.without_model(titles, routing.label_columns, name)
    if header is None:
        header = Header.with_model(_titles_with_model(titles, where))
        if "env" not in columns and not routing.env:
            raise _no_env_error(titles, where)
        return header
    for title in header.column_by_title():
        if titles.count(title) > 1:
            raise McespecError(f"{where}: the header has two {brief(title)} columns")
    return header.with_info(titles)


def _no_env_error(titles: list[str], where: str) -> McespecError:
    """Make the error for a table that names no env, and has no columns that are known to be observations."""
    known = {title for found in find_columns_with_parts(titles).values() for title in found}
    others = [title for title in titles if title and title not in known and not is_info_title(title)]
    message = f'{where}: the table has no "env". Give the id with --env'
    if others:
        message += f". Or list the columns of its observation with --names, among {listing(others, 8)}"
    return McespecError(message)


def _titles_with_model(titles: list[str], where: str) -> dict[str, str]:
    """Return the title of each column that is read for an env with a model."""
    lowered = [title.lower() for title in titles]
    must_be_unique = _SEEDED_COLUMNS if "seed" in lowered else _UNSEEDED_COLUMNS
    for column in must_be_unique:
        if lowered.count(column) > 1:
            raise McespecError(f'{where}: the header has two "{column}" columns')
    found = find_columns(titles)
    if not has_steps(found):
        raise McespecError(f'{where}: there is no "action" column. For a log of states alone, add --names')
    if not {"episode", "seed", "action"} <= set(lowered):
        return {column: title for column, title in found.items() if column not in _NOT_IN_CSV}

    # Such a table is complete, so its other titles may mean something else. Only exact names count.
    exact = [column for column in _SEEDED_COLUMNS if column in lowered]
    if "state" in lowered and "next_state" in lowered:
        exact += ["state", "next_state"]
    chosen = {column: titles[lowered.index(column)] for column in exact}
    return chosen | {column: found[column] for column in ("env_index", "final_state") if column in found}


def _parse_rows(
    rows: Iterable[_Row], titles: list[str], header: Header, name: str
) -> tuple[dict[str, list[Any]], "array.array[int]"]:
    """Return the values under each title that is read, and the line of each row."""
    values: dict[str, list[Any]] = {title: [] for title in header.column_by_title()}
    parsers = [(titles.index(title), cell_parser(header, title), values[title]) for title in values]
    lowered_titles = {titles.index(title): title.lower() for title in values}
    episode_key = None
    if "episode" in header.titles:
        id_titles = [header.titles[column][0] for column in ("episode", "env", "env_index") if column in header.titles]
        episode_key = operator.itemgetter(*map(titles.index, id_titles))

    episode_sizes: collections.Counter[Any] = collections.Counter()
    lines = array.array("q")
    for line, cells in rows:
        if all(cells[index].lower() == title for index, title in lowered_titles.items()):
            continue  # joining files repeats the header
        lines.append(line)
        try:
            for index, parse, parsed in parsers:
                parsed.append(parse(cells[index]))
        except McespecError as error:
            raise McespecError(f"{name}, line {line}: {error}") from None
        if episode_key is not None:  # so that an endless episode is refused before it fills the memory
            key = episode_key(cells)
            episode_sizes[key] += 1
            check_episode_rows(episode_sizes[key], f"{name}, line {line}")
    return values, lines
