"""Appending episodes to a log that other processes may be writing too."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator
from typing import Any, BinaryIO

from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.files import PathLike, check_writable, reason
from gym_mcespec.demos.formats.json_logs import TORN_MARK, is_cut_short

_CHUNK_BYTES = 1 << 16
_UTF8_MARK = b"\xef\xbb\xbf"
_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False)


def check_appendable(path: PathLike) -> None:
    """Refuse a file that appending would spoil."""
    if os.fspath(path).lower().endswith((".gz", ".csv", ".tsv")):
        raise McespecError(f"{path}: the recorder writes plain JSON Lines. Name the log .jsonl")
    check_writable(path)
    if not os.path.isfile(path):
        return
    with open(path, "rb") as file:
        head = file.read(_CHUNK_BYTES).removeprefix(_UTF8_MARK).strip()
    if not head:
        return
    first_line = head.partition(b"\n")[0].strip()
    is_indented_json = first_line == b"{"
    is_utf16 = first_line[1:2] == b"\0"
    if not first_line.startswith(b"{") or is_indented_json or is_utf16:
        raise McespecError(f"{path}: the file exists and is no JSON Lines log, so nothing is added to it")


def encode(record: dict[str, Any]) -> bytes:
    """Return a record as one line of a log."""
    return _ENCODER.encode(record).encode() + b"\n"


def append(path: str, data: bytes) -> None:
    """Add these whole lines to a log, or nothing if the writing fails or is interrupted."""
    try:
        with _open_locked(path) as file:
            size = file.seek(0, os.SEEK_END)
            data = _ending_for_last_line(file, size) + data
            try:
                while data:
                    written = file.write(data)
                    data = data[written:]
            except BaseException:
                if data:
                    with contextlib.suppress(OSError):
                        file.truncate(size)
                raise
    except OSError as error:
        raise McespecError(f"{path}: cannot write the episode: {reason(error)}. Earlier episodes are intact") from error


@contextlib.contextmanager
def _open_locked(path: str) -> Iterator[BinaryIO]:
    """Open a file for appending, and keep other recorders out of it meanwhile."""
    with open(path, "ab+", buffering=0) as file:
        if sys.platform == "win32":
            from filelock import FileLock

            with FileLock(os.path.join(os.path.dirname(path), f".{os.path.basename(path)}.lock")):
                yield file
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
            yield file


def _ending_for_last_line(file: BinaryIO, size: int) -> bytes:
    """Return what closes a last line that has no newline. If a crash tore that line, this marks it as torn."""
    line = _text_after_last_newline(file, size)
    if not line:
        return b""
    if line.strip() and is_cut_short(line.decode(errors="replace").removesuffix(TORN_MARK)):
        return TORN_MARK.encode() + b"\n"
    return b"\n"


def _text_after_last_newline(file: BinaryIO, size: int) -> bytes:
    tail = b""
    end = size
    chunk_size = 1  # the last byte is nearly always the newline
    while end > 0 and b"\n" not in tail:
        start = max(0, end - chunk_size)
        file.seek(start)
        tail = file.read(end - start) + tail
        end = start
        chunk_size = _CHUNK_BYTES
    return tail.rpartition(b"\n")[2]
