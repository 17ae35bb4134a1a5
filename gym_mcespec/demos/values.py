"""Reading whole numbers and lists from the loosely typed values that logs hold."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief

# The keys under which a log may hold the label of each state.
LABEL_KEYS = ("labels", "propositions")

# From here on a float cannot tell neighbouring whole numbers apart.
_EXACT_FLOAT_LIMIT = 2**53
_SCIENTIFIC = re.compile(r"\s*[0-9](?:\.(?P<decimals>[0-9]{1,30}))?[eE]\+?(?P<exponent>[0-9]{1,2})\s*")
# This does not match "1.000", which is a thousand in many countries.
_DECIMAL = re.compile(r"\s*(?P<whole>[+-]?[0-9]{1,200})(?P<zeros>[.,](?!000\s*$)0+)?\s*")
_MAX_NESTING = 100  # This is far beyond any observation space, and well within Python's recursion limit.


def as_integer(value: Any) -> int | None:
    """Return 2 for 2, 2.0, "2" and "2,0", and None for anything that is not surely one whole number."""
    if isinstance(value, str):
        return _integer_in_text(value)
    if isinstance(value, float):
        if value.is_integer() and abs(value) < _EXACT_FLOAT_LIMIT:
            return int(value)
        return None
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    return None


def _integer_in_text(text: str) -> int | None:
    # `numpy.savetxt` writes every digit in scientific notation. A spreadsheet's "1.2E+11" has lost some.
    scientific = _SCIENTIFIC.fullmatch(text)
    if scientific and len(scientific["decimals"] or "") >= int(scientific["exponent"]):
        return as_integer(float(text))

    decimal = _DECIMAL.fullmatch(unicodedata.normalize("NFKC", text))
    if decimal is None:
        return None
    number = int(decimal["whole"])
    was_float = decimal["zeros"] is not None
    if was_float and abs(number) >= _EXACT_FLOAT_LIMIT:
        return None
    return number


def as_list(key: str, value: Any, length: int | None = None) -> list[Any]:
    """Copy the list, tuple or array that a log holds under `key` into a list, and check its length if one is given."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        raise McespecError(f'"{key}" must be a list, not {brief(value)}')
    if length is not None and len(value) != length:
        raise McespecError(f'"{key}" has {len(value)} entries where the actions call for {length}')
    return list(value)


def by_step(key: str, value: Any, by_part: bool = False, depth: int = 0) -> list[Any]:
    """Turn what a log holds under `key` into a list with one entry for each step.

    A dictionary of sequences becomes a list of dictionaries. With `by_part`, a tuple of sequences likewise becomes
    a list of tuples.
    """
    if depth > _MAX_NESTING:
        raise McespecError(f'"{key}" is nested more than {_MAX_NESTING} deep')
    if by_part and isinstance(value, tuple):
        parts = [by_step(key, part, by_part, depth + 1) for part in value]
        return list(zip(*parts))
    if isinstance(value, Mapping):
        columns = {name: by_step(key, part, by_part, depth + 1) for name, part in value.items()}
        if len({len(column) for column in columns.values()}) > 1:
            raise McespecError(f'the parts of "{key}" differ in length')
        return [dict(zip(columns, row)) for row in zip(*columns.values())]
    if isinstance(value, np.ndarray) and value.ndim > 0:
        return list(value)
    return as_list(key, value)


def too_long() -> TooLargeError:
    """Make the error for an episode that has too many steps."""
    return TooLargeError(f"the episode is past the limit of {limits.EPISODE_STEPS:,} steps")
