"""The flags and numbers of an env's `info`, which logs keep and threshold atoms read."""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_mcespec.base.names import as_paths

# Flags and numbers under their keys, in dictionaries that are nested as those of `info` were.
KeptInfo = dict[str, Any]

# This also ends the walk through a dictionary that contains itself.
_MAX_DEPTH = 4
# JSON has no infinity, so the largest float stands for it.
_STORED_INFINITY = sys.float_info.max


def kept_info(info: Any, depth: int = 0) -> KeptInfo:
    """Copy the flags and numbers of `info`, without NaN. An array of one number counts as that number."""
    kept: KeptInfo = {}
    if not isinstance(info, Mapping) or depth > _MAX_DEPTH:
        return kept
    for key, value in info.items():
        if isinstance(value, np.generic | np.ndarray) and value.size == 1 and value.dtype.kind in "biuf":
            value = value.item()
        if isinstance(value, int | float):
            if abs(value) <= _STORED_INFINITY:
                kept[str(key)] = value
            elif abs(value) > _STORED_INFINITY:  # NaN passes neither test
                kept[str(key)] = _STORED_INFINITY if value > 0 else -_STORED_INFINITY
        elif nested := kept_info(value, depth + 1):
            kept[str(key)] = nested
    return kept


def info_numbers(kept: KeptInfo) -> dict[str, float]:
    """Return each flag and number as a float, under the key that follows `info.` in a formula."""
    numbers = {}
    for path, value in zip(as_paths(tuple(kept)), kept.values()):
        if isinstance(value, dict):
            numbers.update({f"{path}.{inner}": number for inner, number in info_numbers(value).items()})
        elif abs(value) == _STORED_INFINITY:
            numbers[path] = math.copysign(math.inf, value)
        else:
            numbers[path] = float(value)
    return numbers


def info_columns(infos: list[KeptInfo]) -> dict[str, Any]:
    """Turn the info of each state into a list for each key, with None where a state lacks it."""
    columns: dict[str, Any] = {}
    for key in dict.fromkeys(key for info in infos for key in info):
        values = [info.get(key) for info in infos]
        if any(isinstance(value, dict) for value in values):
            columns[key] = info_columns([value if isinstance(value, dict) else {} for value in values])
        else:
            columns[key] = values
    return columns
