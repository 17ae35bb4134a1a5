"""Reading episodes from NumPy's .npz files, without ever loading a pickle."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError
from gym_mcespec.demos.formats.arrays import Arrays, choose_arrays, read_arrays
from gym_mcespec.demos.formats.columns import find_columns
from gym_mcespec.demos.formats.options import ReadOptions
from gym_mcespec.demos.formats.pickles import refuse_pickle
from gym_mcespec.demos.formats.records import Entry


def read_npz(file: Any, name: str, options: ReadOptions) -> Iterator[Entry]:
    """Yield the episodes in an open .npz file. Only the arrays that are needed are unpacked."""
    data = file.read(limits.ARRAY_BYTES + 1)
    if len(data) > limits.ARRAY_BYTES:
        raise TooLargeError(f"{name}: the file is past the limit of {limits.ARRAY_BYTES:,} bytes")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as zip_file:
            archive = _Archive(zip_file, name)
            header, needed = choose_arrays(archive.titles, archive.env_id(), name, options.routing)
            arrays = archive.load(needed)
    except (McespecError, Warning):  # a warning is raised where the user's filter makes it an error
        raise
    except Exception as error:  # the zip and array readers raise many kinds
        raise McespecError(f"{name}: cannot read it as .npz: {type(error).__name__}: {str(error)[:200]}") from error
    yield from read_arrays(arrays, header, name, options.num_envs)


class _Archive:
    """A zip file whose members are all arrays."""

    def __init__(self, zip_file: zipfile.ZipFile, name: str) -> None:
        self._zip_file = zip_file
        self._name = name
        self._members = {member.filename.removesuffix(".npy"): member for member in zip_file.infolist()}
        self.titles = list(self._members)
        if any(title.endswith(".pkl") for title in self.titles):
            raise refuse_pickle(name, "holds a pickle")
        if not self.titles or not all(member.filename.endswith(".npy") for member in self._members.values()):
            raise McespecError(f"{name}: this is a zip or Excel file. Give JSON Lines, CSV, .npz or a Minari dataset")

    def env_id(self) -> Any:
        """Return the first entry of the array that names the env, or None."""
        title = find_columns(self.titles).get("env")
        if title is None:
            return None
        return next(self.load([title])[title].flat, None)

    def load(self, titles: Sequence[str]) -> Arrays:
        """Unpack these arrays, if together they are within the limit."""
        if sum(self._members[title].file_size for title in titles) > limits.ARRAY_BYTES:
            raise TooLargeError(f"{self._name}: its arrays are past the limit of {limits.ARRAY_BYTES:,} bytes")
        return {title: self._load_array(title) for title in titles}

    def _load_array(self, title: str) -> np.ndarray:
        try:
            array = np.lib.format.read_array(self._zip_file.open(self._members[title]), allow_pickle=False)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise refuse_pickle(self._name, f"has Python objects in {title!r}, which only a pickle can hold") from None
        if array.dtype.kind not in "biufU" or array.itemsize == 0:
            raise McespecError(f"{self._name}: {title!r} must hold numbers or text, not {array.dtype}")
        return array
