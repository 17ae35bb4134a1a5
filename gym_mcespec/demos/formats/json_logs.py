"""Episodes from JSON Lines, or from one JSON array."""

import enum
import json
import re
from collections.abc import Iterator
from typing import Any, TextIO

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, warn
from gym_mcespec.base.files import JSON_DECODER, json_error

# The place of an episode, and its record or the error that stands for it.
Entry = tuple[str, Any]
# The recorder ends a torn line with this before it appends, so that the line is known for what it is.
TORN_MARK = " #torn"
_SPACE = re.compile(r"\s*")


class Note(enum.Enum):
    """Keys that readers add to a record, and that no file can hold."""

    CAUSE = enum.auto()  # a likely one, should the episode be refused
    NEEDS_ENDING = enum.auto()  # it is refused, rather than cut short, if its last step is not known
    DONE_ONLY = enum.auto()  # its table does not say which endings are terminations


def numbered_lines(file: TextIO, name: str, first: str, number: int) -> Iterator[tuple[int, str]]:
    """The lines from `first` on, none longer than the limit."""
    line = first
    while line:
        if len(line) > limits.LINE_CHARS:
            raise TooLargeError(f"{name}, line {number}: past the limit of {limits.LINE_CHARS:,} characters a line")
        yield number, line
        line, number = file.readline(limits.LINE_CHARS + 1), number + 1


def is_cut_short(text: str) -> bool:
    """Whether `text` is the beginning of a JSON object, as opposed to a whole or a wrong one."""
    text = text.strip().rstrip("\0")  # a crash can leave zeros where data was due
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        rest = text[error.pos :]
        unfinished = any(word.startswith(rest) for word in ("true", "false", "null")) or bool(
            re.fullmatch(r"[-.eE+]{1,2}|\\?u[0-9a-f]{0,4}", rest)
        )
        return not text or (text[0] == "{" and (unfinished or error.msg.startswith("Unterminated string")))
    except (ValueError, RecursionError):
        pass
    return False


def read_json_lines(file: TextIO, name: str, first: str, start: int) -> Iterator[Entry]:
    for number, line in numbered_lines(file, name, first, start):
        # Joining files can leave a byte-order mark at the start of any line.
        text, where = line.rstrip().lstrip("\ufeff"), f"{name}, line {number}"
        if not text:
            continue
        try:
            record = JSON_DECODER.decode(text)
        except (ValueError, RecursionError) as error:
            if text.endswith(TORN_MARK) or (not line.endswith("\n") and is_cut_short(text)):
                warn(f"{where}: skipped a torn line, left by a recording that was cut off")
                continue
            record = json_error(error, name, number)
        yield where, record


def read_json_values(file: TextIO, name: str, text: str, line: int) -> Iterator[Entry]:
    """Episodes in one array, or one after another over many lines, without holding the whole file."""
    position, count, more = 0, 0, True

    def move_to(end: int) -> str:
        """Skip to the first character from `end` that is not space, keep enough text ahead, and return it."""
        nonlocal text, position, line, more
        while True:
            end = _SPACE.match(text, end).end()  # type: ignore[union-attr]
            line, position = line + text.count("\n", position, end), end
            if not more or len(text) - position > limits.LINE_CHARS:
                return text[position : position + 1]
            chunk = file.read(limits.LINE_CHARS)
            text, position, end, more = text[position:] + chunk, 0, 0, bool(chunk)

    in_array = move_to(0) == "["
    ahead = move_to(position + 1 if in_array else position)
    while ahead != ("]" if in_array else ""):
        try:
            record, end = JSON_DECODER.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            if more and (getattr(error, "pos", 0) - position > limits.LINE_CHARS or "Unterminated" in str(error)):
                raise TooLargeError(
                    f"{name}, line {line}: past the limit of {limits.LINE_CHARS:,} characters"
                ) from None
            lines_before = text.count("\n", 0, position) if isinstance(error, json.JSONDecodeError) else 0
            raise json_error(error, name, line - lines_before) from None
        count += 1
        yield f"{name}, line {line}, episode {count}", record
        ahead = move_to(end)
        if in_array and ahead != "]":
            if ahead != ",":
                raise McespecError(f"{name}, line {line}: expected ',' or ']' after episode {count}")
            ahead = move_to(position + 1)
    if in_array and move_to(position + 1):
        raise McespecError(f"{name}, line {line}: there is more text after the array of episodes")
