"""Conversion of values to the types that JSON has."""

from collections.abc import Mapping
from typing import Any


def as_plain_data(value: Any) -> Any:
    """Convert NumPy values, tuples, sets and bytes, at any depth, to numbers, lists and text."""
    if hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: as_plain_data(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        value = sorted(value)
    if isinstance(value, list | tuple | range):
        return [as_plain_data(item) for item in value]
    return value.decode() if isinstance(value, bytes) else value
