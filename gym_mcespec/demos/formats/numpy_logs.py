"""Episodes from NumPy's .npz files, which are read without pickles."""

import io
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError
from gym_mcespec.demos.formats.arrays import needed_names, read_arrays
from gym_mcespec.demos.formats.json_logs import Entry
from gym_mcespec.demos.formats.pickles import refuse_pickle
from gym_mcespec.demos.formats.transitions import usual_names
from gym_mcespec.demos.labelled.routing import Routing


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
    """Also whether the env has no model."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        if any(member.endswith(".pkl") for member in members):
            raise refuse_pickle(name, "holds a pickle")
        if not members or not all(info.filename.endswith(".npy") for info in members.values()):
            raise McespecError(f"{name}: this is a zip or Excel file. Give JSON Lines, CSV, .npz or a Minari dataset")

        def read(keys: list[str]) -> dict[str, np.ndarray]:
            if sum(members[key].file_size for key in keys) > limits.ARRAY_BYTES:
                raise TooLargeError(f"{name}: its arrays are past the limit of {limits.ARRAY_BYTES:,} bytes")
            return {key: _array(archive, members[key], name) for key in keys}

        key = usual_names(members).get("env")
        needed, is_labelled = needed_names(list(members), key and next(read([key])[key].flat, None), name, routing)
        return read(needed), is_labelled


def read_npz(file: Any, name: str, routing: Routing) -> Iterator[Entry]:
    if len(data := file.read(limits.ARRAY_BYTES + 1)) > limits.ARRAY_BYTES:
        raise TooLargeError(f"{name}: the file is past the limit of {limits.ARRAY_BYTES:,} bytes")
    try:
        arrays, is_labelled = _arrays(data, name, routing)
    except McespecError:
        raise
    except Exception as error:  # the zip and array readers raise many kinds
        raise McespecError(f"{name}: cannot read it as .npz: {type(error).__name__}: {str(error)[:200]}") from error
    yield from read_arrays(arrays, is_labelled, name, routing)
