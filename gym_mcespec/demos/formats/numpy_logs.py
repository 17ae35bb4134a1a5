"""Episodes from NumPy's .npz files, which are read without pickles."""

import io
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, listing
from gym_mcespec.demos.formats.json_logs import Entry
from gym_mcespec.demos.formats.pickles import refuse_pickle
from gym_mcespec.demos.formats.transitions import (
    PER_EPISODE,
    episodes_in,
    has_steps,
    split_rows,
    usual_names,
)

_OBSERVED = ("state", "position", "x", "y", "direction")  # these may have one more entry, for the final state
_WIDE = ("state", "next_state", "position", "grid")  # and these more than one number in each


def _arrays(data: bytes, name: str) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        if any(member.endswith(".pkl") for member in members):
            raise refuse_pickle(name, "holds a pickle")
        if not members or not all(info.filename.endswith(".npy") for info in members.values()):
            raise McespecError(f"{name}: this is a zip or Excel file. Give JSON Lines, CSV, .npz or a Minari dataset")
        names = usual_names(members)
        if not has_steps(names):
            raise McespecError(f'{name}: it has no array "actions" or "positions", only {listing(list(members), 8)}')
        if sum(members[key].file_size for key in names.values()) > limits.ARRAY_BYTES:
            raise TooLargeError(f"{name}: its arrays are past the limit of {limits.ARRAY_BYTES:,} bytes")
        arrays = {}
        for column, key in names.items():
            try:
                arrays[column] = np.lib.format.read_array(archive.open(members[key]), allow_pickle=False)
            except ValueError as error:
                if "allow_pickle" in str(error):
                    raise refuse_pickle(name, f"has Python objects in {key!r}, which only a pickle can hold") from None
                raise
            if arrays[column].dtype.kind not in "biufU" or not arrays[column].itemsize:
                raise McespecError(f"{name}: {key!r} must hold numbers or text, not {arrays[column].dtype}")
        return arrays


def _entries(column: str, array: np.ndarray, name: str) -> Any:
    """By row."""
    if column == "grid" and array.dtype.kind == "U" and array.ndim == 1 and not any("\n" in row for row in array):
        return [array.tolist()]  # the printed rows of one grid
    is_one = array.ndim == 0 or (column == "grid" and array.dtype.kind != "U" and array.ndim == 3)
    array = array[None] if is_one else array[:, 0] if array.shape[1:] == (1,) else array
    if len(array) > limits.TABLE_ROWS:
        raise TooLargeError(f"{name}: past the limit of {limits.TABLE_ROWS:,} rows")
    if array.ndim > 1 and column not in _WIDE:
        raise McespecError(
            f"{name}: the {column} array has shape {array.shape}, where one entry a step is needed. "
            'Join the episodes end to end, and mark their last steps in "dones"'
        )
    return array.tolist() if array.ndim == 1 else array


def read_npz(file: Any, name: str) -> Iterator[Entry]:
    if len(data := file.read(limits.ARRAY_BYTES + 1)) > limits.ARRAY_BYTES:
        raise TooLargeError(f"{name}: the file is past the limit of {limits.ARRAY_BYTES:,} bytes")
    try:
        arrays = _arrays(data, name)
    except McespecError:
        raise
    except Exception as error:  # the zip and array readers raise many kinds
        raise McespecError(f"{name}: cannot read it as .npz: {type(error).__name__}: {str(error)[:200]}") from error
    columns = {column: _entries(column, array, name) for column, array in arrays.items()}
    count = len(next(columns[column] for column in ("action", "position", "x") if column in columns))
    even = {column: values for column, values in columns.items() if len(values) == count}
    episodes = split_rows(even, count, name)
    further: list[dict[str, Any]] = [{} for _ in episodes]
    for column in sorted(columns.keys() - even.keys()):
        values, at = columns[column], 0
        for number, (rows, own) in enumerate(zip(episodes, further)):
            if column in PER_EPISODE and len(values) in (1, len(episodes)):
                own[column] = [values[number % len(values)]]
            elif column in _OBSERVED and len(values) == count + len(episodes) and "next_state" not in columns:
                own[column], at = values[at : at + len(rows) + 1], at + len(rows) + 1
            else:
                raise McespecError(
                    f"{name}: {column} has {len(values)} entries, for {count} steps in {len(episodes)} episodes"
                )
    yield from episodes_in(even, episodes, name, further)
