"""The header and the rows of a CSV or TSV file."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.formats.transitions import has_steps, usual_names
from gym_mcespec.demos.formats.vector_columns import vector_names

_DELIMITERS = ",;\t|"
_TITLE_LINES = 50
FLAGS = {"true": True, "false": False, "yes": True, "no": False, 1: True, 0: False}
Row = tuple[int, list[str]]  # its line, and a cell for each column


class Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]


def _clean(cell: str) -> str:
    return cell.replace("\ufeff", "").replace("\u200b", "").strip()


def find_header(lines: Iterator[tuple[int, str]], name: str) -> Header:
    opening = ""
    for _, (number, line) in zip(range(_TITLE_LINES), lines):
        opening = opening or line.strip()
        for delimiter in sorted(_DELIMITERS, key=lambda own: own not in line):
            row = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True))
            cells = [re.sub(r"^'(.*)'$", r"\1", _clean(cell).strip('"# ')) for cell in row]
            known = vector_names(cells, ()).keys()
            if has_steps(usual_names(cells)) or ("state" in known and known & {"action", "episode", "done"}):
                return Header(number, delimiter, cells)
    raise McespecError(
        f"{name}, line 1: this is not a log. Expected JSON Lines, a JSON array, or a table whose header has "
        f"the columns episode, seed and action, or state, action, next_state and done. It begins with {brief(opening)}"
    )


def rows_under(header: Header, lines: Iterator[tuple[int, str]], name: str) -> Iterator[Row]:
    """Blank rows are left out."""
    width = len(header.names)
    reader = csv.reader((line for _, line in lines), delimiter=header.delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            line, cells = header.line + reader.line_num, list(map(_clean, row))
            if any(cells[width:]):
                raise McespecError(f"{name}, line {line}: {len(row)} cells under a header of {width}")
            if any(cells):
                yield line, (cells + [""] * width)[:width]
    except csv.Error as error:
        raise McespecError(f"{name}, line {header.line + reader.line_num}: not a valid table: {error}") from None
