"""Refusing a table with too many rows before it fills the memory."""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from typing import Any, TextIO

from gym_mcespec.base import limits
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.demos.values import too_long

_CHUNK_CHARS = 1 << 20
_MAX_COPY_IN_MEMORY = 8 * _CHUNK_CHARS
_BLANK_LINE = re.compile(r"\n(?=\n)")


def check_table_rows(n_rows: int, name: str) -> None:
    """Refuse a table that has too many rows."""
    if n_rows > limits.TABLE_ROWS:
        raise TooLargeError(f"{name}: past the limit of {limits.TABLE_ROWS:,} rows")


def check_episode_rows(n_rows: int, where: str) -> None:
    """Refuse an episode that has too many rows."""
    if n_rows > limits.EPISODE_STEPS + 1:  # a last row may hold only the final state
        raise TooLargeError(f"{where}: {too_long()}")


@contextlib.contextmanager
def counted_copy(file: TextIO, name: str, rows_read: int = 0) -> Iterator[Any]:
    """Count the rows in the rest of a file, and yield a copy of that rest, since a pipe can be read only once."""
    with tempfile.SpooledTemporaryFile(_MAX_COPY_IN_MEMORY, "w+", encoding="utf-8", errors="surrogatepass") as copy:
        n_rows = rows_read
        open_line_chars = 0
        # A line that is too long ends the count, and its reader says where it is.
        while open_line_chars <= limits.LINE_CHARS and (chunk := file.read(_CHUNK_CHARS)):
            n_rows += chunk.count("\n") - len(_BLANK_LINE.findall(chunk))
            check_table_rows(n_rows, name)
            if "\n" in chunk:
                open_line_chars = 0
            open_line_chars += len(chunk.rpartition("\n")[2])
            copy.write(chunk)
        copy.seek(0)
        yield copy
