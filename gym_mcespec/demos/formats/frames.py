"""Reading data frames, and the Parquet and Arrow files that hold them."""

import collections
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, listing
from gym_mcespec.demos.formats.columns import find_columns, find_columns_with_parts, has_steps, parse_part
from gym_mcespec.demos.formats.dictionaries import read_columns, read_dictionaries
from gym_mcespec.demos.formats.dictionary_kinds import is_episode_row
from gym_mcespec.demos.formats.options import ReadOptions
from gym_mcespec.demos.formats.records import Entry, NotALogError, import_reader, with_doubt
from gym_mcespec.demos.formats.row_limit import check_table_rows
from gym_mcespec.worlds.making import env_errors

PARQUET_MAGIC = b"PAR1"
ARROW_FILE_MAGIC = b"ARROW1"
ARROW_STREAM_MAGIC = b"\xff\xff\xff\xff"  # Hugging Face's datasets, and so imitation's, are saved as streams


def is_data_frame(source: Any) -> bool:
    """Return whether this is a data frame of pandas or Polars, an Arrow table or a structured array."""
    if isinstance(source, type | Mapping):
        return False
    return _field_names(source) is not None or hasattr(source, "column_names") or hasattr(source, "columns")


def read_data_frame(frame: Any, name: str, options: ReadOptions) -> Iterator[Entry]:
    """Yield the episodes in a data frame that has a row for each step, or one for each episode."""
    columns = _columns_of(frame, name)
    images = [title for title, cells in columns.items() if _holds_image_files(title, cells)]
    columns = {title: cells for title, cells in columns.items() if title not in images}

    opening = [dict(zip(columns, row)) for row in zip(*(cells[:2] for cells in columns.values()))]
    if opening and is_episode_row(*opening):
        entries = read_dictionaries(_rows_of(columns, name), name, options)
    else:
        entries = read_columns(columns, name, options)
    if images:
        entries = with_doubt(entries, f"its images are left out: {listing(images, 4)}")
    yield from entries


def read_arrow(file: Any, head: bytes, name: str, options: ReadOptions) -> Iterator[Entry]:
    """Yield the episodes in an open Parquet or Arrow file that can seek, and that begins with `head`."""
    pyarrow = import_reader("pyarrow", name)
    with env_errors(f"read {name}"):
        schema, batches = _open_batches(file, head, name)
        parts = find_columns_with_parts(schema.names)
        if not has_steps(find_columns(schema.names)) and "action" not in parts and "state" not in parts:
            raise NotALogError(f'{name}: it has no "action" column, only {listing(schema.names, 8)}')
        loaded = []
        n_bytes = 0
        for batch in batches:
            loaded.append(batch)
            n_bytes += batch.nbytes
            if n_bytes > limits.ARRAY_BYTES:
                raise TooLargeError(f"{name}: its columns are past the limit of {limits.ARRAY_BYTES:,} bytes")
        table = pyarrow.Table.from_batches(loaded, schema)
        table.validate(full=True)
    yield from read_data_frame(table, name, options)


def _rows_of(columns: Mapping[str, Any], name: str) -> Iterator[Entry]:
    for number, row in enumerate(zip(*columns.values()), 1):
        yield f"{name}, episode {number}", dict(zip(columns, row))


def _open_batches(file: Any, head: bytes, name: str) -> tuple[Any, Iterator[Any]]:
    """Return a file's schema, and its batches of rows."""
    if head.startswith(PARQUET_MAGIC):
        parquet = import_reader("pyarrow.parquet", name).ParquetFile(file)
        check_table_rows(parquet.metadata.num_rows, name)
        return parquet.schema_arrow, parquet.iter_batches(use_threads=False)
    ipc = import_reader("pyarrow.ipc", name)
    if head.startswith(ARROW_FILE_MAGIC):
        reader = ipc.open_file(file)
        return reader.schema, map(reader.get_batch, range(reader.num_record_batches))
    reader = ipc.open_stream(file)
    return reader.schema, iter(reader)


def _holds_image_files(title: Any, cells: Any) -> bool:
    """Return whether a part of the observations holds encoded images or their paths, as LeRobot's cameras do."""
    if not isinstance(title, str) or parse_part(title) is None or len(cells) == 0:
        return False
    return isinstance(cells[0], Mapping) and "path" in cells[0]


def _field_names(source: Any) -> tuple[str, ...] | None:
    """Return the names of a structured array's fields, or None for any other object."""
    return getattr(getattr(source, "dtype", None), "names", None)


def _columns_of(frame: Any, name: str) -> dict[str, Any]:
    with env_errors(f"read {name}, a {type(frame).__name__}"):
        check_table_rows(len(frame), name)
        if hasattr(frame, "reset_index"):  # the episode or the step may be in pandas' index
            frame = frame.reset_index([level for level in frame.index.names if level and level not in frame.columns])
        titles = list(_field_names(frame) or getattr(frame, "column_names", None) or frame.columns)
        for title, count in collections.Counter(titles).items():
            if count > 1:
                raise McespecError(f"{name}: it has two {brief(title)} columns")
        return {title: _column_cells(frame[title]) for title in titles}


def _column_cells(column: Any) -> Any:
    """Return a data frame's column as a list or an array. An empty cell is None."""
    if hasattr(column, "isna"):  # pandas
        return [None if is_empty else _unnest(cell) for cell, is_empty in zip(column.tolist(), column.isna())]
    if hasattr(column, "to_pylist"):  # Arrow
        return column.to_pylist()
    if hasattr(column, "to_list"):  # Polars
        return column.to_list()
    return column if isinstance(column, np.ndarray) else list(column)


def _unnest(cell: Any) -> Any:
    """Turn an array of arrays, which pandas makes of Arrow's nested lists, into a list."""
    if isinstance(cell, np.ndarray) and cell.dtype == object and cell.ndim > 0:
        return [_unnest(item) for item in cell]
    return cell.item() if isinstance(cell, np.generic) else cell
