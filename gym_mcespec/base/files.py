"""Decoding text and JSON as people save them, and writing files atomically."""

import codecs
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.base.interrupts import held

PathLike = str | os.PathLike[str]


def detect_encoding(head: bytes) -> str:
    """The encoding that a file's first bytes mark; UTF-8 if they mark none."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(head) >= 4 and head[0] and head[2] and not head[1] and not head[3]:
        return "utf-16-le"
    if len(head) >= 4 and head[1] and head[3] and not head[0] and not head[2]:
        return "utf-16-be"
    return "utf-8-sig"


def read_text(path: PathLike, max_bytes: int) -> str:
    return decode_text(read_bytes(path, max_bytes), path)


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise McespecError(f"{path}: cannot read it: {reason(error)}") from error
    if len(data) > max_bytes:
        raise TooLargeError(f"{path}: the file is larger than the limit of {max_bytes:,} bytes")
    return data


def decode_text(data: bytes, path: PathLike) -> str:
    try:
        return data.decode(detect_encoding(data))
    except UnicodeError as error:
        raise McespecError(f"{path}: not UTF-8 or UTF-16 text ({error}). Save it as UTF-8") from error


def reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result and result[key] != value:
            raise ValueError(f"the key {brief(key)} appears twice with different values")
        result[key] = value
    return result


JSON_DECODER = json.JSONDecoder(object_pairs_hook=_unique_keys)


def json_error(error: Exception, name: str, first_line: int = 1) -> McespecError:
    """Our error for whatever `JSON_DECODER` raised."""
    if isinstance(error, json.JSONDecodeError):
        line = first_line + error.lineno - 1
        return McespecError(f"{name}, line {line}, column {error.colno}: not valid JSON: {error.msg}")
    cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
    return McespecError(f"{name}, line {first_line}: not valid JSON: {cause}")


def parse_json(text: str, name: str, first_line: int = 1) -> Any:
    try:
        return JSON_DECODER.decode(text)
    except (ValueError, RecursionError) as error:
        raise json_error(error, name, first_line) from error


def check_version(version: object, supported: int, what: str) -> None:
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise McespecError(f'"version" must be a whole number from 1, not {brief(version)}')
    if version > supported:
        raise McespecError(
            f"this {what} has format version {brief(version)}, and this gym-mcespec reads up to "
            f"{supported}. Upgrade gym-mcespec"
        )


def check_writable(path: PathLike) -> None:
    """Fail before the work, not after it."""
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
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    check_writable(path)
    target = Path(path)
    # A device or a pipe, such as /dev/stdout, must be written to and never replaced.
    special = target.exists() and not target.is_file()
    target = target if special else target.resolve()
    scratch = target.with_name(f".{target.stem}.{secrets.token_hex(4)}{target.suffix}")
    try:
        yield target if special else scratch
        if not special:
            with open(scratch, "rb+") as file:
                os.fsync(file.fileno())
            os.replace(scratch, target)
    except OSError as error:
        raise McespecError(f"{path}: cannot write it: {reason(error)}") from error
    finally:
        with held():
            scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    is_pipe = os.path.exists(path) and not os.path.isfile(path)  # which may block for ever
    with nullcontext() if is_pipe else held(), atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")
