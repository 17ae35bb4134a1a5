"""Refusing a table with too many rows before it fills the memory."""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from typing import Any, TextIO

from gym_mcespec.base import limits
from gym_mcespec.base.errors import TooLargeError

_CHUNK = 1 << 20
_BLANK = re.compile(r"\n(?=\n)")


def check_rows(count: int, name: str) -> None:
    if count > limits.TABLE_ROWS:
        raise TooLargeError(f"{name}: past the limit of {limits.TABLE_ROWS:,} rows")


@contextlib.contextmanager
def counted(file: TextIO, name: str, rows: int = 0) -> Iterator[Any]:
    """The rest of a file that has had so many rows, once they are all counted. A pipe can be read only once, so
    this is a copy.
    """
    with tempfile.SpooledTemporaryFile(8 * _CHUNK, "w+", encoding="utf-8", errors="surrogatepass") as copy:
        unbroken = 0
        # A line that is too long ends the count, and its reader says where it is.
        while unbroken <= limits.LINE_CHARS and (chunk := file.read(_CHUNK)):
            check_rows(rows := rows + chunk.count("\n") - len(_BLANK.findall(chunk)), name)
            unbroken = len(chunk.rpartition("\n")[2]) + (0 if "\n" in chunk else unbroken)
            copy.write(chunk)
        copy.seek(0)
        yield copy
