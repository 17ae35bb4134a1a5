"""From files, folders, dataset ids and standard input to the records of episodes."""

import contextlib
import csv
import gzip
import io
import itertools
import os
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, listing, warn
from gym_mcespec.base.files import JSON_DECODER, detect_encoding, reason
from gym_mcespec.demos.formats.json_logs import Entry, read_json_lines, read_json_values
from gym_mcespec.demos.formats.json_steps import grouped, is_step
from gym_mcespec.demos.formats.minari_logs import NAMESPACE_FILE, data_folder, local_dataset, read_minari
from gym_mcespec.demos.formats.numpy_logs import read_npz
from gym_mcespec.demos.formats.pickles import is_pickle, refuse_pickle
from gym_mcespec.demos.formats.row_limit import counted
from gym_mcespec.demos.formats.table_logs import read_table
from gym_mcespec.demos.labelled.routing import Routing

_SUFFIXES = (".jsonl", ".ndjson", ".json", ".csv", ".tsv", ".npz")
_BINARY = {
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a single array, whose meaning has no name",
    b"PAR1": "a Parquet file, which Python can pass as a data frame",
    b"ARROW1": "an Arrow file, which Python can pass as a data frame",
}
_HEAD = 4096


class Log(NamedTuple):
    """One file, dataset or table."""

    name: str
    entries: Iterator[Entry]
    folder: str = ""  # against which its paths are taken


def logs_at(name: str, routing: Routing) -> Iterator[Log]:
    if name == "-":
        yield Log("standard input", _read_stream(sys.stdin.buffer, "standard input", routing))
    elif os.path.isdir(name):
        yield from _logs_under(name, routing)
    elif os.path.exists(name):
        yield Log(name, _read_file(name, routing), os.path.dirname(name))
    elif os.path.isdir(local_dataset(name)) and (folder := data_folder(local_dataset(name))):
        yield Log(name, read_minari(folder, name, routing))
    else:
        raise McespecError(f"{name}: no such file, folder or local Minari dataset")


def _logs_under(folder: str, routing: Routing) -> Iterator[Log]:
    passed_over: list[str] = []
    found = False
    for parent, children, files in os.walk(Path(folder), onerror=_refuse):
        children[:] = sorted(child for child in children if not child.startswith("."))
        if data := data_folder(Path(parent)):
            children.clear()
            found = True
            yield Log(parent, read_minari(data, parent, routing), folder)
            continue
        for path in (os.path.join(parent, file) for file in sorted(files) if not file.startswith(".")):
            is_log = path.lower().removesuffix(".gz").endswith(_SUFFIXES) and not path.endswith(NAMESPACE_FILE)
            entries = _read_file(path, routing) if is_log else iter(())
            opening = list(itertools.islice(entries, 1))
            if not is_log or (opening and _is_spec(opening[0][1])):
                passed_over.append(path)
            elif opening:
                found = True
                yield Log(path, itertools.chain(opening, entries), folder)
    if passed_over:
        warn(f"{folder}: passed over files that are not logs: {listing(passed_over, 3)}")
    if not found:
        yield Log(folder, iter(()))


def _is_spec(record: Any) -> bool:
    return isinstance(record, dict) and "actions" not in record and bool({"formula", "dfa", "forms"} & record.keys())


class _Bytes(io.RawIOBase):
    """What is left of a caller's open file, be it text or not. Closing this leaves that open."""

    def __init__(self, file: Any) -> None:
        self._file, self._ahead = file, b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._ahead:
            try:
                data = self._file.read(len(buffer))
                self._ahead = data.encode(errors="surrogateescape") if isinstance(data, str) else bytes(data)
            except (TypeError, ValueError) as error:  # it is closed, or no file
                raise OSError(str(error)) from error
        data, self._ahead = self._ahead[: len(buffer)], self._ahead[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


def read_open_file(file: Any, routing: Routing) -> Log:
    path = getattr(file, "name", None)
    name = os.fspath(path) if isinstance(path, str | Path) and path else f"the open {type(file).__name__}"
    return Log(name, _read_stream(_Bytes(file), name, routing), os.path.dirname(name))


def _refuse(error: OSError) -> None:
    raise McespecError(f"{error.filename}: cannot read it: {reason(error)}")


def _read_file(path: str, routing: Routing) -> Iterator[Entry]:
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(open(path, "rb"))
        except OSError as error:
            _refuse(error)
        yield from _read_stream(file, path, routing)


def _holds_step(line: str) -> bool:
    try:
        return is_step(JSON_DECODER.decode(line))
    except (ValueError, RecursionError):
        return False


def _read_stream(binary: Any, name: str, routing: Routing) -> Iterator[Entry]:
    """Tell the format from the content, since names mislead and standard input has none."""
    binary = binary if hasattr(binary, "peek") else io.BufferedReader(binary)
    try:
        if binary.peek(2).startswith(b"\x1f\x8b"):
            binary = gzip.GzipFile(fileobj=binary)
        head = binary.peek(_HEAD)[:_HEAD]
        if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from read_npz(binary, name, routing)
            return
        if is_pickle(head):
            raise refuse_pickle(name)
        for magic, what in _BINARY.items():
            if head.startswith(magic):
                raise McespecError(f"{name}: this is {what}. Give JSON Lines, CSV, .npz, or a Minari dataset's folder")
        # Stray bytes of a legacy code page matter only in a field that we use, and are reported there.
        file = io.TextIOWrapper(binary, detect_encoding(head), errors="surrogateescape")
        number, first = 1, file.readline(limits.LINE_CHARS + 1)
        while first.isspace():
            number, first = number + 1, file.readline(limits.LINE_CHARS + 1)
        opening = first.strip()
        if opening == "{" or (opening.startswith("[") and opening[1:].lstrip()[:1] in '{]["0123456789'):
            yield from grouped(read_json_values(file, name, first, number), name, routing)
        elif opening.startswith("{"):
            with counted(file, name, 1) if _holds_step(opening) else contextlib.nullcontext(file) as rest:
                yield from grouped(read_json_lines(rest, name, first, number), name, routing)
        elif opening:
            yield from read_table(file, name, first, number, routing)
    except (OSError, EOFError, zlib.error, UnicodeError, csv.Error) as error:
        raise McespecError(f"{name}: cannot read it: {reason(error)}") from error
