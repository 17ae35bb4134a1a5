"""Copying nested values, as they are or in the types that JSON has."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

_SCALARS = frozenset([bool, int, float, str, type(None)])


def as_plain_data(value: Any) -> Any:
    """Convert NumPy values, tuples, sets and bytes, at any depth, to numbers, lists and text."""
    if type(value) in _SCALARS:  # the usual case, which the checks below would slow down
        return value
    if hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: as_plain_data(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        value = sorted(value)
    if isinstance(value, list | tuple | range):
        return [as_plain_data(item) for item in value]
    return value.decode() if isinstance(value, bytes) else value


def copy_containers(value: Any) -> Any:
    """Copy arrays, dictionaries, lists and tuples, at any depth. Other objects may not allow it, and are shared."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, dict):
        copied = copy.copy(value)
        for key, item in value.items():
            copied[key] = copy_containers(item)
        return copied
    if type(value) in (list, tuple):
        return type(value)(copy_containers(item) for item in value)
    return value
