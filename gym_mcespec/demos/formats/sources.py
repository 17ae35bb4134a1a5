"""Finding the logs in files, folders, dataset ids and standard input, and telling the format of each."""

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
from typing import Any, TextIO

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, listing, warn
from gym_mcespec.base.files import JSON_DECODER, detect_encoding, reason
from gym_mcespec.demos.formats.csv_logs import read_csv
from gym_mcespec.demos.formats.dictionaries import read_dictionaries
from gym_mcespec.demos.formats.dictionary_kinds import is_step
from gym_mcespec.demos.formats.frames import ARROW_FILE_MAGIC, ARROW_STREAM_MAGIC, PARQUET_MAGIC, read_arrow
from gym_mcespec.demos.formats.hdf5_logs import read_hdf5
from gym_mcespec.demos.formats.json_logs import read_json_lines, read_json_values
from gym_mcespec.demos.formats.minari_logs import NAMESPACE_FILE, data_folder, local_dataset, read_minari
from gym_mcespec.demos.formats.numpy_logs import read_npz
from gym_mcespec.demos.formats.options import ReadOptions
from gym_mcespec.demos.formats.pickles import is_pickle, refuse_pickle
from gym_mcespec.demos.formats.records import Entry, Log, NotALogError
from gym_mcespec.demos.formats.row_limit import counted_copy

# In a folder, only files with these suffixes are read. Each may be followed by ".gz".
_LOG_SUFFIXES = (".jsonl", ".ndjson", ".json", ".csv", ".tsv", ".npz", ".hdf5", ".h5", ".parquet", ".arrow")
_HUGGING_FACE_FILES = {"dataset_info.json", "state.json"}  # they lie beside the Arrow files of a saved dataset
_HEAD_BYTES = 4096  # enough to tell a file's format and encoding
_GZIP_MAGIC = b"\x1f\x8b"
_ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")
_HDF5_MAGIC = b"\x89HDF"
_NPY_MAGIC = b"\x93NUMPY"


def logs_at(name: str, options: ReadOptions) -> Iterator[Log]:
    """Yield the logs at a path, under a local Minari id, or on standard input if the name is "-"."""
    if name == "-":
        yield Log("standard input", _read_stream(sys.stdin.buffer, "standard input", options))
    elif os.path.isdir(name):
        yield from _logs_under(name, options)
    elif os.path.exists(name):
        yield Log(name, _read_file(name, options), os.path.dirname(name))
    else:
        dataset = local_dataset(name)
        folder = data_folder(dataset) if os.path.isdir(dataset) else None
        if folder is None:
            raise McespecError(f"{name}: no such file, folder or local Minari dataset")
        yield Log(name, read_minari(folder, name, options.routing))


def log_in_open_file(file: Any, options: ReadOptions) -> Log:
    """Return the log in the rest of a file that the caller has opened. The file is left open."""
    path = getattr(file, "name", None)
    name = os.fspath(path) if isinstance(path, str | Path) and path else f"the open {type(file).__name__}"
    return Log(name, _read_stream(_BorrowedFile(file), name, options), os.path.dirname(name))


def _logs_under(folder: str, options: ReadOptions) -> Iterator[Log]:
    """Yield the logs and datasets in a folder and its subfolders by name, and skip what is hidden."""
    passed_over = []
    found_any = False
    for parent, subfolders, file_names in os.walk(Path(folder), onerror=_refuse_unreadable):
        subfolders[:] = sorted(subfolder for subfolder in subfolders if not subfolder.startswith("."))
        dataset = data_folder(Path(parent))
        if dataset is not None:
            subfolders.clear()
            found_any = True
            yield Log(parent, read_minari(dataset, parent, options.routing), folder)
            continue
        if "data" in subfolders and os.path.isfile(os.path.join(parent, "meta", "info.json")):  # LeRobot's layout
            subfolders[:] = ["data"]
            continue
        if set(file_names) >= _HUGGING_FACE_FILES:
            file_names = [file_name for file_name in file_names if _is_hugging_face_data(file_name)]
        for file_name in sorted(file_names):
            if file_name.startswith("."):
                continue
            path = os.path.join(parent, file_name)
            if not _has_name_of_log(path):
                passed_over.append(path)
                continue
            entries = _read_file(path, options)
            try:
                first = next(entries, None)
            except NotALogError as error:
                warn(f"passed over {error}")
                continue
            if first is None:
                continue
            if _is_spec(first[1]):
                passed_over.append(path)
                continue
            found_any = True
            yield Log(path, itertools.chain([first], entries), folder)
    if passed_over:
        warn(f"{folder}: passed over files that are not logs: {listing(passed_over, 3)}")
    if not found_any:
        yield Log(folder, iter(()))


def _has_name_of_log(path: str) -> bool:
    return path.lower().removesuffix(".gz").endswith(_LOG_SUFFIXES) and not path.endswith(NAMESPACE_FILE)


def _is_hugging_face_data(file_name: str) -> bool:
    """Return whether a file holds rows of a saved dataset, as opposed to its metadata or a cached result."""
    return file_name not in _HUGGING_FACE_FILES and not file_name.startswith("cache-")


def _is_spec(record: Any) -> bool:
    if not isinstance(record, dict) or "actions" in record:
        return False
    return any(key in record for key in ("formula", "dfa", "forms"))


class _BorrowedFile(io.RawIOBase):
    """Gives the rest of a caller's open file as bytes, even if it is text. Closing this leaves that file open."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._pending = b""  # encoding text can give more bytes than were asked for

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._pending:
            try:
                data = self._file.read(len(buffer))
                self._pending = data.encode(errors="surrogateescape") if isinstance(data, str) else bytes(data)
            except (TypeError, ValueError) as error:  # it is closed, or it is no file
                raise OSError(str(error)) from error
        size = min(len(buffer), len(self._pending))
        buffer[:size] = self._pending[:size]
        self._pending = self._pending[size:]
        return size


def _refuse_unreadable(error: OSError) -> None:
    raise McespecError(f"{error.filename}: cannot read it: {reason(error)}")


def _read_file(path: str, options: ReadOptions) -> Iterator[Entry]:
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(open(path, "rb"))
        except OSError as error:
            _refuse_unreadable(error)
        yield from _read_stream(file, path, options)


def _read_stream(binary: Any, name: str, options: ReadOptions) -> Iterator[Entry]:
    """Tell the format from the content, since names mislead and standard input has none."""
    if not hasattr(binary, "peek"):
        binary = io.BufferedReader(binary)
    try:
        if binary.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC):
            binary = gzip.GzipFile(fileobj=binary)
        head = binary.peek(_HEAD_BYTES)[:_HEAD_BYTES]
        if head.startswith(_ZIP_MAGICS):
            yield from read_npz(binary, name, options)
            return
        if is_pickle(head):
            raise refuse_pickle(name)
        if head.startswith(_HDF5_MAGIC):
            yield from read_hdf5(_seekable(binary, name), name, options)
            return
        # A column may be called PAR1, but no text has a zero byte so early.
        if head.startswith((PARQUET_MAGIC, ARROW_FILE_MAGIC, ARROW_STREAM_MAGIC)) and b"\0" in head:
            yield from read_arrow(_seekable(binary, name), head, name, options)
            return
        if head.startswith(_NPY_MAGIC):
            raise McespecError(
                f"{name}: this is a single array, whose meaning has no name. "
                "Give JSON Lines, CSV, .npz, or a Minari dataset's folder"
            )
        # Stray bytes of a legacy code page matter only in a field that we use, and are reported there.
        file = io.TextIOWrapper(binary, detect_encoding(head), errors="surrogateescape")
        yield from _read_text(file, name, options)
    except (OSError, EOFError, zlib.error, UnicodeError, csv.Error) as error:
        raise McespecError(f"{name}: cannot read it: {reason(error)}") from error


def _seekable(binary: Any, name: str) -> Any:
    """Return a plain file as it is, and load a pipe or a compressed file into memory."""
    if isinstance(binary, io.BufferedReader) and binary.seekable():
        return binary
    data = binary.read(limits.ARRAY_BYTES + 1)
    if len(data) > limits.ARRAY_BYTES:
        raise TooLargeError(f"{name}: the file is past the limit of {limits.ARRAY_BYTES:,} bytes")
    return io.BytesIO(data)


def _read_text(file: TextIO, name: str, options: ReadOptions) -> Iterator[Entry]:
    """Tell JSON, JSON Lines and CSV apart by the first line that is not blank."""
    line_number = 1
    first_line = file.readline(limits.LINE_CHARS + 1)
    while first_line.isspace():
        line_number += 1
        first_line = file.readline(limits.LINE_CHARS + 1)
    opening = first_line.strip()
    if not opening:
        return

    if opening == "{" or _opens_json_array(opening):
        yield from read_dictionaries(read_json_values(file, name, first_line, line_number), name, options)
    elif not opening.startswith("{"):
        yield from read_csv(file, name, first_line, line_number, options)
    elif _holds_step(opening):  # the lines are then the rows of a table, whose number is limited
        with counted_copy(file, name, rows_read=1) as rest:
            yield from read_dictionaries(read_json_lines(rest, name, first_line, line_number), name, options)
    else:
        yield from read_dictionaries(read_json_lines(file, name, first_line, line_number), name, options)


def _opens_json_array(line: str) -> bool:
    """Return whether a line begins a JSON array, as opposed to a table's caption such as "[run 3]"."""
    if not line.startswith("["):
        return False
    rest = line[1:].lstrip()
    return not rest or rest[0] in '{]["0123456789'


def _holds_step(line: str) -> bool:
    try:
        return is_step(JSON_DECODER.decode(line))
    except (ValueError, RecursionError):
        return False
