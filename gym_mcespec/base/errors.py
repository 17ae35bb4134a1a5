"""The errors and warnings that users see, checks of arguments, and helpers for wording messages."""

import difflib
import importlib
import reprlib
import warnings
from collections.abc import Iterable, Sequence
from types import ModuleType

_MAX_REPR_CHARS = 80
# Comparing words takes quadratic time, so only the start of a very long one is used.
_MAX_COMPARED_CHARS = 200
_MIN_SIMILARITY = 0.7

_SHORT_REPR = reprlib.Repr()
_SHORT_REPR.maxstring = _MAX_REPR_CHARS
_SHORT_REPR.maxother = _MAX_REPR_CHARS


class McespecError(ValueError):
    """The input is wrong. The message names the file, the place and the cause."""


class TooLargeError(McespecError):
    """A problem is past a stated limit."""


class McespecWarning(UserWarning):
    """Something was left out or replaced, and the work went on."""


def warn(message: str) -> None:
    """Issue an `McespecWarning` from the caller's caller."""
    warnings.warn(message, McespecWarning, stacklevel=3)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Raise `McespecError` unless the argument `name` is one of the choices."""
    if value not in choices:
        raise McespecError(f"{name} must be one of {', '.join(choices)}, not {brief(value)}")


def whole_number(name: str, value: object, least: int) -> None:
    """Raise `McespecError` unless the argument `name` is an integer of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise McespecError(f"{name} must be a whole number of at least {least}, not {brief(value)}")


def probability(name: str, value: object) -> None:
    """Raise `McespecError` unless the argument `name` is a number from 0 to 1."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1:
        raise McespecError(f"{name} must be a number from 0 to 1, not {brief(value)}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or raise an `McespecError` that says which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise McespecError(
            f"this needs the {extra!r} extra ({error}). In a checkout of gym-mcespec, run: pip install '.[{extra}]'"
        ) from error


def brief(value: object) -> str:
    """Return a repr that stays short, however large the value is."""
    return _SHORT_REPR.repr(value)


def printable(text: str) -> str:
    """Spell out the control characters in text from a log, so that it cannot drive a terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the known word most like `word`, to append to a message. It may be empty."""
    by_lower_case = {name.lower(): name for name in known}
    lower_case = word[:_MAX_COMPARED_CHARS].lower()
    matches = difflib.get_close_matches(lower_case, by_lower_case, n=1, cutoff=_MIN_SIMILARITY)
    if not matches:
        return ""
    return f" Did you mean {by_lower_case[matches[0]]!r}?"


def listing(items: Sequence[object], most: int, separator: str = ", ") -> str:
    """List the first `most` items, and say how many more there are."""
    shown = separator.join(str(item) for item in items[:most])
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most} more"


def number_ranges(numbers: Sequence[int]) -> str:
    """Write ascending numbers with their runs shortened, as in "1-4, 7, 9-10"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 episode" or "2 episodes"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
