"""Reading the values in JSON Lines, in one JSON array, or in a series of indented JSON objects."""

import json
import re
from collections.abc import Iterator
from typing import Any, TextIO

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, warn
from gym_mcespec.base.files import JSON_DECODER, json_error
from gym_mcespec.demos.formats.records import Entry

# The recorder ends a torn line with this before it appends, so that the line is known for what it is.
TORN_MARK = " #torn"
_NOT_SPACE = re.compile(r"\S")
# The start of a number's sign, fraction or exponent, or of a Unicode escape.
_UNFINISHED_TOKEN = re.compile(r"[-.eE+]{1,2}|\\?u[0-9a-f]{0,4}")


def numbered_lines(file: TextIO, name: str, first_line: str, line_number: int) -> Iterator[tuple[int, str]]:
    """Yield `first_line`, which has this number, and then the file's lines. Refuse a line that is past the limit."""
    line = first_line
    while line:
        if len(line) > limits.LINE_CHARS:
            raise TooLargeError(
                f"{name}, line {line_number}: past the limit of {limits.LINE_CHARS:,} characters a line"
            )
        yield line_number, line
        line = file.readline(limits.LINE_CHARS + 1)
        line_number += 1


def is_cut_short(text: str) -> bool:
    """Return whether `text` is the beginning of a JSON object, as opposed to a whole or a wrong one."""
    text = text.strip().rstrip("\0")  # a crash can leave zeros where data was due
    if not text:
        return True
    if not text.startswith("{"):
        return False
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        rest = text[error.pos :]
        if not rest or any(word.startswith(rest) for word in ("true", "false", "null")):
            return True
        return bool(_UNFINISHED_TOKEN.fullmatch(rest)) or error.msg.startswith("Unterminated string")
    except (ValueError, RecursionError):
        return False
    return False


def read_json_lines(file: TextIO, name: str, first_line: str, line_number: int) -> Iterator[Entry]:
    """Yield the value on each line, or its error. `first_line`, which has this number, has already been read."""
    for number, line in numbered_lines(file, name, first_line, line_number):
        text = line.rstrip().lstrip("\ufeff")  # joining files can leave a byte-order mark on any line
        if not text:
            continue
        where = f"{name}, line {number}"
        try:
            record = JSON_DECODER.decode(text)
        except (ValueError, RecursionError) as error:
            if text.endswith(TORN_MARK) or (not line.endswith("\n") and is_cut_short(text)):
                warn(f"{where}: skipped a torn line, left by a recording that was cut off")
                continue
            record = json_error(error, name, number)
        yield where, record


def read_json_values(file: TextIO, name: str, first_line: str, line_number: int) -> Iterator[Entry]:
    """Yield the items of one array, or values that follow each other over many lines, without holding the file."""
    scanner = _Scanner(file, name, first_line, line_number)
    in_array = scanner.skip("[")
    closing = "]" if in_array else ""
    count = 0
    while scanner.peek() != closing:
        count += 1
        where = f"{name}, line {scanner.line}, episode {count}"
        yield where, scanner.decode()
        if in_array and scanner.peek() != "]" and not scanner.skip(","):
            raise McespecError(f"{name}, line {scanner.line}: expected ',' or ']' after episode {count}")
    if scanner.skip("]") and scanner.peek():
        raise McespecError(f"{name}, line {scanner.line}: there is more text after the array of episodes")


class _Scanner:
    """Moves through JSON text, and keeps enough of it ahead for the longest value that is allowed.

    Attributes:
        line: The number of the line that it has reached.
    """

    def __init__(self, file: TextIO, name: str, text: str, line: int) -> None:
        self.line = line
        self._file = file
        self._name = name
        self._text = text
        self._position = 0
        self._has_more = True

    def peek(self) -> str:
        """Move past any space, and return the next character. It is empty at the end of the file."""
        while True:
            match = _NOT_SPACE.search(self._text, self._position)
            self._move_to(match.start() if match else len(self._text))
            if not self._has_more or len(self._text) - self._position > limits.LINE_CHARS:
                return self._text[self._position : self._position + 1]
            chunk = self._file.read(limits.LINE_CHARS)
            self._text = self._text[self._position :] + chunk
            self._position = 0
            self._has_more = bool(chunk)

    def skip(self, character: str) -> bool:
        """Move past this character if it comes next, and return whether it did."""
        if self.peek() != character:
            return False
        self._position += 1
        return True

    def decode(self) -> Any:
        """Decode the value that `peek` has reached, and move past it."""
        try:
            value, end = JSON_DECODER.raw_decode(self._text, self._position)
        except (ValueError, RecursionError) as error:
            raise self._explain(error) from None
        self._move_to(end)
        return value

    def _move_to(self, position: int) -> None:
        self.line += self._text.count("\n", self._position, position)
        self._position = position

    def _explain(self, error: ValueError | RecursionError) -> McespecError:
        is_far_ahead = getattr(error, "pos", 0) - self._position > limits.LINE_CHARS
        if self._has_more and (is_far_ahead or "Unterminated" in str(error)):
            return TooLargeError(f"{self._name}, line {self.line}: past the limit of {limits.LINE_CHARS:,} characters")
        first_line = self.line
        if isinstance(error, json.JSONDecodeError):  # it counts lines from the start of the text in memory
            first_line -= self._text.count("\n", 0, self._position)
        return json_error(error, self._name, first_line)
