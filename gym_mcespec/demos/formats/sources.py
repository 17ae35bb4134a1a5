"""From files, folders, dataset ids and standard input to the records of episodes."""

import contextlib
import csv
import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, listing, warn
from gym_mcespec.base.files import PathLike, detect_encoding, reason
from gym_mcespec.demos.formats.json_logs import Entry, read_json_lines, read_json_values
from gym_mcespec.demos.formats.json_steps import grouped
from gym_mcespec.demos.formats.minari_logs import data_folder, local_dataset, read_minari
from gym_mcespec.demos.formats.numpy_logs import read_npz
from gym_mcespec.demos.formats.pickles import is_pickle, refuse_pickle
from gym_mcespec.demos.formats.table_logs import read_table
from gym_mcespec.demos.labelled.routing import Routing

_SUFFIXES = (".jsonl", ".ndjson", ".json", ".csv", ".tsv", ".npz")
_BINARY = {b"\x89HDF": "an HDF5 file", b"\x93NUMPY": "a single array, whose meaning has no name"}
_HEAD = 4096


def entries(source: PathLike, routing: Routing) -> Iterator[Entry]:
    name = os.fspath(source)
    if name == "-":
        yield from _read_stream(sys.stdin.buffer, "standard input", routing)
    elif os.path.isdir(name):
        yield from _read_folder(Path(name), routing)
    elif os.path.exists(name):
        yield from _read_file(name, routing)
    elif os.path.isdir(local_dataset(name)) and (folder := data_folder(local_dataset(name))):
        yield from read_minari(folder, name, routing)
    else:
        raise McespecError(f"{name}: no such file, folder or local Minari dataset")


def _read_folder(folder: Path, routing: Routing) -> Iterator[Entry]:
    passed_over = []
    for parent, children, files in os.walk(folder, onerror=_refuse):
        children[:] = sorted(child for child in children if not child.startswith("."))
        if data := data_folder(Path(parent)):
            children.clear()
            yield from read_minari(data, parent, routing)
            continue
        for path in (os.path.join(parent, file) for file in sorted(files) if not file.startswith(".")):
            if not path.lower().removesuffix(".gz").endswith(_SUFFIXES):
                passed_over.append(path)
                continue
            for where, record in _read_file(path, routing):
                if isinstance(record, dict) and "actions" not in record and {"formula", "dfa"} & record.keys():
                    passed_over.append(path)  # a spec saved beside the logs
                else:
                    yield where, record
    if passed_over:
        warn(f"{folder}: passed over files that are not logs: {listing(passed_over, 3)}")


def _refuse(error: OSError) -> None:
    raise McespecError(f"{error.filename}: cannot read it: {reason(error)}")


def _read_file(path: str, routing: Routing) -> Iterator[Entry]:
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(open(path, "rb"))
        except OSError as error:
            _refuse(error)
        yield from _read_stream(file, path, routing)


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
            yield from grouped(read_json_lines(file, name, first, number), name, routing)
        elif opening:
            yield from read_table(file, name, first, number, routing)
    except (OSError, EOFError, zlib.error, UnicodeError, csv.Error) as error:
        raise McespecError(f"{name}: cannot read it: {reason(error)}") from error
