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

_CHUNK = 1 << 16
_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False)


def check_appendable(path: PathLike) -> None:
    """Refuse a file that appending would spoil."""
    if os.fspath(path).lower().endswith((".gz", ".csv", ".tsv")):
        raise McespecError(f"{path}: the recorder writes plain JSON Lines. Name the log .jsonl")
    check_writable(path)
    if os.path.isfile(path):
        with open(path, "rb") as file:
            head = file.read(_CHUNK).removeprefix(b"\xef\xbb\xbf").strip()
        first = head.partition(b"\n")[0].strip()
        if head and (not first.startswith(b"{") or first == b"{" or first[1] == 0):
            raise McespecError(f"{path}: the file exists and is no JSON Lines log, so nothing is added to it")


@contextlib.contextmanager
def _locked(path: str) -> Iterator[BinaryIO]:
    with open(path, "ab+", buffering=0) as file:
        if sys.platform == "win32":
            from filelock import FileLock

            with FileLock(os.path.join(os.path.dirname(path), f".{os.path.basename(path)}.lock")):
                yield file
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
            yield file


def _open_line(file: BinaryIO, size: int) -> bytes:
    """Whatever follows the last newline."""
    tail, want = b"", 1
    while size and b"\n" not in tail:
        start = max(0, size - want)
        file.seek(start)
        tail, size, want = file.read(size - start) + tail, start, _CHUNK
    return tail.rpartition(b"\n")[2]


def encode(record: dict[str, Any]) -> bytes:
    return _ENCODER.encode(record).encode() + b"\n"


def append(path: str, data: bytes) -> None:
    """Add whole lines, or nothing."""
    try:
        with _locked(path) as file:
            size = file.seek(0, os.SEEK_END)
            if tail := _open_line(file, size):
                torn = tail.strip() and is_cut_short(tail.decode(errors="replace").removesuffix(TORN_MARK))
                data = (TORN_MARK.encode() if torn else b"") + b"\n" + data
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                with contextlib.suppress(OSError):
                    file.truncate(size)
                raise
    except OSError as error:
        raise McespecError(f"{path}: cannot write the episode: {reason(error)}. Earlier episodes are intact") from error
