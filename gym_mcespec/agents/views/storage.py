"""A view is stored in an agent file as three keys of its metadata, and two zip members for each wrapper."""

import sys
import zipfile
from typing import Any

import numpy as np

from gym_mcespec.agents.views.named_view import NamedView
from gym_mcespec.agents.views.samples import FINGERPRINT_SIZE, Sample
from gym_mcespec.agents.views.saved_view import SavedView, SavedWrapper
from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.files import PathLike
from gym_mcespec.worlds.making import env_errors

_FIRST_VERSION_WITH_PICKLES = 3
_CLASS_MEMBER = "mcespec-view/{index}.class"
_STATE_MEMBER = "mcespec-view/{index}.state"
_THIS_PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"
_BYTECODE_MARKER = b"_make_function"  # cloudpickle calls this function to rebuild a lambda from its bytecode


def write_view(archive: zipfile.ZipFile, view: SavedView) -> dict[str, Any]:
    """Add the wrappers' pickles to an archive, and return the keys that belong in the file's metadata."""
    for index, wrapper in enumerate(view.wrappers):
        if wrapper.pickled_class is not None:
            archive.writestr(_CLASS_MEMBER.format(index=index), wrapper.pickled_class, zipfile.ZIP_DEFLATED)
        if wrapper.pickled_state is not None:
            archive.writestr(_STATE_MEMBER.format(index=index), wrapper.pickled_state, zipfile.ZIP_DEFLATED)
    sample = None
    if view.sample is not None:
        sample = {"env": view.sample.env_name, "own": view.sample.bare, "shown": view.sample.shown}
    return {"view": view.wrapper_specs, "python": _THIS_PYTHON, "sample": sample}


def read_view(path: PathLike, metadata: dict[str, Any]) -> SavedView | NamedView | None:
    """Read the view of an agent file. Version 3 has a saved view, version 2 has names, and version 1 has nothing."""
    wrapper_specs = metadata.get("view")
    if wrapper_specs is not None and not _is_list_of_wrapper_specs(wrapper_specs):
        raise McespecError('its "view" must list wrappers, each with "name" and "kwargs"')
    if metadata["version"] < _FIRST_VERSION_WITH_PICKLES:
        return None if wrapper_specs is None else NamedView(wrapper_specs)

    is_from_this_python = metadata.get("python") == _THIS_PYTHON
    wrappers = []
    with env_errors("read its view"), zipfile.ZipFile(path) as archive:
        for index, wrapper_spec in enumerate(wrapper_specs or []):
            pickled_class = _read_pickle(archive, _CLASS_MEMBER.format(index=index), is_from_this_python)
            pickled_state = _read_pickle(archive, _STATE_MEMBER.format(index=index), is_from_this_python)
            wrappers.append(SavedWrapper(wrapper_spec["name"], wrapper_spec["kwargs"], pickled_class, pickled_state))
        sample = None if metadata.get("sample") is None else _parse_sample(metadata["sample"])
    return SavedView(tuple(wrappers), sample)


def _is_list_of_wrapper_specs(value: Any) -> bool:
    return isinstance(value, list) and all(_is_wrapper_spec(entry) for entry in value)


def _is_wrapper_spec(entry: Any) -> bool:
    if not isinstance(entry, dict) or entry.keys() != {"name", "kwargs"}:
        return False
    return isinstance(entry["name"], str) and isinstance(entry["kwargs"], dict)


def _read_pickle(archive: zipfile.ZipFile, member: str, is_from_this_python: bool) -> bytes | None:
    """Return a member's bytes, or None if it is missing or unsafe to load."""
    if member not in archive.namelist():
        return None
    data = archive.read(member)
    if _BYTECODE_MARKER in data and not is_from_this_python:
        return None  # the bytecode of another version can crash Python
    return data


def _parse_sample(stored: Any) -> Sample:
    sample = Sample(env_name=stored["env"], bare=stored["own"], shown=stored["shown"])
    for fingerprints in (sample.bare, sample.shown):
        if np.array(fingerprints, float).shape[1:] != (FINGERPRINT_SIZE,):
            raise ValueError("its sample is malformed")
    return sample
