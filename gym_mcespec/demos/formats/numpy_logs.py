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
from gym_mcespec.demos.formats.transitions import episodes_in, has_steps, usual_names
from gym_mcespec.demos.formats.vector_columns import label_names, vector_episodes, vector_names
from gym_mcespec.demos.labelled.routing import Routing

_WIDE = ("state", "next_state", "position", "grid")  # these have more than one number in each
_VECTORS = ("state", "next_state", "action", "labels")  # in an env without a model, these do


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> np.ndarray:
    key = member.filename.removesuffix(".npy")
    try:
        array = np.lib.format.read_array(archive.open(member), allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" in str(error):
            raise refuse_pickle(name, f"has Python objects in {key!r}, which only a pickle can hold") from None
        raise
    if array.dtype.kind not in "biufU" or not array.itemsize:
        raise McespecError(f"{name}: {key!r} must hold numbers or text, not {array.dtype}")
    return array


def _arrays(data: bytes, name: str, routing: Routing) -> tuple[dict[str, np.ndarray], bool]:
    """Also whether the env has no model. They then keep their own names."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        if any(member.endswith(".pkl") for member in members):
            raise refuse_pickle(name, "holds a pickle")
        if not members or not all(info.filename.endswith(".npy") for info in members.values()):
            raise McespecError(f"{name}: this is a zip or Excel file. Give JSON Lines, CSV, .npz or a Minari dataset")

        def read(names: dict[str, str]) -> dict[str, np.ndarray]:
            if sum(members[key].file_size for key in names.values()) > limits.ARRAY_BYTES:
                raise TooLargeError(f"{name}: its arrays are past the limit of {limits.ARRAY_BYTES:,} bytes")
            return {column: _array(archive, members[key], name) for column, key in names.items()}

        names, chosen = usual_names(members), routing.label_columns
        env = next(read({"env": names["env"]})["env"].flat, None) if "env" in names else None
        if routing.is_labelled(env, bool(label_names(members, chosen))):
            return read({key: key for own in vector_names(list(members), chosen).values() for key in own}), True
        if not has_steps(names):
            raise McespecError(f'{name}: it has no array "actions" or "positions", only {listing(list(members), 8)}')
        return read(names), False


def _entries(column: str, array: np.ndarray, name: str, is_wide: bool) -> Any:
    """By row."""
    if column == "grid" and array.dtype.kind == "U" and array.ndim == 1 and not any("\n" in row for row in array):
        return [array.tolist()]  # the printed rows of one grid
    is_one = array.ndim == 0 or (column == "grid" and array.dtype.kind != "U" and array.ndim == 3)
    array = array[None] if is_one else array[:, 0] if array.shape[1:] == (1,) else array
    if len(array) > limits.TABLE_ROWS:
        raise TooLargeError(f"{name}: past the limit of {limits.TABLE_ROWS:,} rows")
    if array.ndim > 1 and not is_wide:
        raise McespecError(
            f"{name}: the {column} array has shape {array.shape}, where one entry a step is needed. "
            'Join the episodes end to end, and mark their last steps in "dones"'
        )
    return array.tolist() if array.ndim == 1 else array


def read_npz(file: Any, name: str, routing: Routing) -> Iterator[Entry]:
    if len(data := file.read(limits.ARRAY_BYTES + 1)) > limits.ARRAY_BYTES:
        raise TooLargeError(f"{name}: the file is past the limit of {limits.ARRAY_BYTES:,} bytes")
    try:
        arrays, is_labelled = _arrays(data, name, routing)
    except McespecError:
        raise
    except Exception as error:  # the zip and array readers raise many kinds
        raise McespecError(f"{name}: cannot read it as .npz: {type(error).__name__}: {str(error)[:200]}") from error
    named = vector_names(list(arrays), routing.label_columns)
    wide = [key for column in _VECTORS for key in named.get(column, ())] if is_labelled else _WIDE
    columns = {key: _entries(key, array, name, key in wide) for key, array in arrays.items()}
    if is_labelled:
        yield from vector_episodes(columns, routing.label_columns, name)
    else:
        count = len(next(columns[column] for column in ("action", "position", "x") if column in columns))
        yield from episodes_in(columns, count, name)
