"""The errors and warnings that users see."""

import difflib
import importlib
import reprlib
import warnings
from collections.abc import Iterable, Sequence
from types import ModuleType


class McespecError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class TooLargeError(McespecError):
    """A problem is past a stated limit."""


class McespecWarning(UserWarning):
    """Something was left out or replaced, and the work went on."""


def warn(message: str) -> None:
    warnings.warn(message, McespecWarning, stacklevel=3)


_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 80


def brief(value: object) -> str:
    """A repr that stays short, whatever a file held."""
    return _BRIEF.repr(value)


def printable(text: str) -> str:
    """Text from a log with its control characters spelt out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A suggestion to append to a message, or nothing."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word[:200].lower(), by_lower, n=1, cutoff=0.7)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise McespecError(f"{name} must be one of {', '.join(choices)}, not {brief(value)}")


def whole_number(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise McespecError(f"{name} must be a whole number of at least {least}, not {brief(value)}")


def probability(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1:
        raise McespecError(f"{name} must be a number from 0 to 1, not {brief(value)}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise McespecError(
            f"this needs the {extra!r} extra ({error}). In a checkout of gym-mcespec, run: pip install '.[{extra}]'"
        ) from error


def listing(items: Sequence[object], most: int, separator: str = ", ") -> str:
    """The first few items, and how many more there are."""
    shown = separator.join(map(str, items[:most]))
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
