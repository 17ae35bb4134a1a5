"""Decoding text and JSON as people save them, and writing files atomically."""

import codecs
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gym_mcespec.base.errors import McespecError, TooLargeError, brief

PathLike = str | os.PathLike[str]


def reason(error: Exception) -> str:
    """Return the cause of an error in a few words, without the path that an `OSError` repeats."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def detect_encoding(head: bytes) -> str:
    """Return the encoding that a file's first bytes show, or UTF-8 if they show none."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a byte order mark, ASCII characters in UTF-16 show as a zero in every other byte.
    is_zero = [byte == 0 for byte in head[:4]]
    if is_zero == [False, True, False, True]:
        return "utf-16-le"
    if is_zero == [True, False, True, False]:
        return "utf-16-be"
    return "utf-8-sig"


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    """Read a whole file, and refuse one that is larger than `max_bytes`."""
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise McespecError(f"{path}: cannot read it: {reason(error)}") from error
    if len(data) > max_bytes:
        raise TooLargeError(f"{path}: the file is larger than the limit of {max_bytes:,} bytes")
    return data


def decode_text(data: bytes, path: PathLike) -> str:
    """Decode a file's bytes in whichever Unicode encoding they have. `path` is only for the error message."""
    try:
        return data.decode(detect_encoding(data))
    except UnicodeError as error:
        raise McespecError(f"{path}: not UTF-8 or UTF-16 text ({error}). Save it as UTF-8") from error


def read_text(path: PathLike, max_bytes: int) -> str:
    """Read and decode a whole file, and refuse one that is larger than `max_bytes`."""
    return decode_text(read_bytes(path, max_bytes), path)


def _dict_without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result and result[key] != value:
            raise ValueError(f"the key {brief(key)} appears twice with different values")
        result[key] = value
    return result


# Python's default decoder would silently keep the last of two values for a key.
JSON_DECODER = json.JSONDecoder(object_pairs_hook=_dict_without_conflicts)


def json_error(error: Exception, name: str, first_line: int = 1) -> McespecError:
    """Convert whatever `JSON_DECODER` raised for text that begins at `first_line` of the file `name`."""
    if isinstance(error, json.JSONDecodeError):
        line = first_line + error.lineno - 1
        return McespecError(f"{name}, line {line}, column {error.colno}: not valid JSON: {error.msg}")
    cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
    return McespecError(f"{name}, line {first_line}: not valid JSON: {cause}")


def parse_json(text: str, name: str, first_line: int = 1) -> Any:
    """Parse JSON text that begins at `first_line` of the file `name`."""
    try:
        return JSON_DECODER.decode(text)
    except (ValueError, RecursionError) as error:
        raise json_error(error, name, first_line) from error


def check_version(version: object, supported: int, what: str) -> None:
    """Refuse a format version that is no number, or is newer than `supported`. `what` names the kind of file."""
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise McespecError(f'"version" must be a whole number from 1, not {brief(version)}')
    if version > supported:
        raise McespecError(
            f"this {what} has format version {brief(version)}, and this gym-mcespec reads up to "
            f"{supported}. Upgrade gym-mcespec"
        )


def check_writable(path: PathLike) -> None:
    """Make a file's folder, and refuse a file that cannot be written. Call this before the work, to fail early."""
    target = Path(path)
    if target.is_dir():
        raise McespecError(f"{path}: cannot write it: it is a folder")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise McespecError(f"{path}: cannot make its folder: {reason(error)}") from error
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise McespecError(f"{path}: cannot write it: permission denied")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds.

    A device or a pipe, such as /dev/stdout, must never be replaced. It is yielded itself.
    """
    check_writable(path)
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            yield target
            return
        target = target.resolve()  # A link stays a link, and the file behind it is replaced.
        scratch = target.with_name(f".{target.stem}.{secrets.token_hex(4)}{target.suffix}")
        try:
            yield scratch
            with open(scratch, "rb+") as file:
                os.fsync(file.fileno())
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise McespecError(f"{path}: cannot write it: {reason(error)}") from error


def write_text(path: PathLike, text: str) -> None:
    """Write a UTF-8 file atomically. After an error or Ctrl-C it holds either all of its old text, or the new."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")
