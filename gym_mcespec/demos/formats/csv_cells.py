"""Parsing the text in the cells of a CSV file.

A parser raises a McespecError, which need not say where the cell is, if the whole file cannot be read. It returns an
`UnreadableCell` if only the cell's episode cannot.
"""

import functools
import re
from collections.abc import Callable
from typing import Any

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.formats.columns import FLAGS, MISSING, ROW_FOR_EACH_ENV, Header, flagged_atom, is_missing_id
from gym_mcespec.demos.formats.table_episodes import UnreadableCell
from gym_mcespec.demos.values import as_integer

_TRUTH_WORDS = {"true": True, "false": False, "yes": True, "no": False}
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_REWARD = re.compile(r"[+-]?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)?")
# What Python and NumPy print around the numbers of an array, and around those of a position.
_ARRAY_NOISE = re.compile(r"dtype=\w+|array|np\.\w+|[][(),;]")
_POSITION_NOISE = re.compile(r"np\.int\d+|[][(),;]")
_ACCOUNTING_NEGATIVE = re.compile(r"\([0-9.]+\)")
_UNICODE_MINUS = "\u2212"


def cell_parser(header: Header, title: str) -> Callable[[str], Any]:
    """Return the function that turns the text of a cell under this title into its value."""
    column = header.column_by_title()[title]
    if header.has_model:
        # Such tables repeat a few values over millions of rows, so each is parsed and stored once.
        return functools.cache(functools.partial(_parse_with_model, column, "episode" in header.titles))
    lists_atoms = column == "labels" and flagged_atom(title) is None

    def parse(text: str) -> Any:
        if lists_atoms:
            return "" if text.lower() in MISSING else text
        try:
            return _parse_without_model(column, text)
        except McespecError as error:
            raise McespecError(f"{brief(text)} under {brief(title)} {error}") from None

    return parse


def _parse_with_model(column: str, has_episode_ids: bool, text: str) -> Any:
    if column == "episode" and is_missing_id(text):
        raise McespecError('the "episode" cell is empty or an error. Fill it in on every row')
    if column in ("seed", "env", "mission", "does_task", "final_state") and text.lower() in MISSING:
        return None
    if column == "env_index" and not text:
        return None
    if column == "mission":
        return text
    if column == "position":
        return _POSITION_NOISE.sub(" ", text).split()
    if column in ("action", "executed"):
        return text if text and not text.startswith("[") else _unreadable(column, text)
    if column == "reward":
        return float(text.replace(",", ".")) if _REWARD.fullmatch(text) else _unreadable(column, text)
    if column not in (*FLAGS, "does_task"):
        return _integer_or_text(text)

    flag = _parse_flag(text)
    if flag is not None:
        return flag
    if column in FLAGS and not has_episode_ids:  # the episodes cannot be told apart without it
        raise McespecError(_unreadable(column, text).reason)
    if column in ("done", "first"):  # the episode ids already say what these would
        return None
    return _unreadable(column, text)


def _parse_without_model(column: str, text: str) -> Any:
    if column in ("state", "next_state", "action"):
        return _parse_numbers(text)
    if column == "reward":
        return _parse_number(text)
    if column == "info":
        return _parse_info(text)
    if text.lower() in MISSING:
        if column in ("episode", "step"):
            raise McespecError("is empty. Fill it in on every row")
        if column != "labels":
            return None
    if column == "final_state":
        return _parse_numbers(text)
    if column in ("episode", "step", "seed", "env", "env_index"):
        return _integer_or_text(text)
    flag = _parse_flag(text)
    if flag is None:
        raise McespecError(f"is neither true nor false{_hint_for_list(text)}")
    return flag


def _unreadable(column: str, text: str) -> UnreadableCell:
    return UnreadableCell(text, f'cannot read {brief(text)} as the "{column}"{_hint_for_list(text)}')


def _hint_for_list(text: str) -> str:
    return f". {ROW_FOR_EACH_ENV}" if text.startswith("[") else ""


def _integer_or_text(text: str) -> int | str:
    number = as_integer(text)
    return text if number is None else number


def _parse_flag(text: str) -> bool | None:
    if text.lower() in _TRUTH_WORDS:
        return _TRUTH_WORDS[text.lower()]
    number = as_integer(text)
    return bool(number) if number in (0, 1) else None


def _parse_number(text: str) -> float | None:
    """Parse one number, which may have a decimal comma. Anything else gives None."""
    text = text.replace(_UNICODE_MINUS, "-").replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def _parse_info(text: str) -> float | bool | str | None:
    """Parse a flag or a number. An info may also hold text and arrays, which stay text."""
    if text.lower() in MISSING:
        return None
    if text.lower() in _TRUTH_WORDS:
        return _TRUTH_WORDS[text.lower()]
    number = _parse_number(text)
    return text if number is None else number


def _parse_numbers(text: str) -> float | list[float] | None:
    """Parse one number, or several in brackets as Python and NumPy print them. An empty cell gives None."""
    if not text:
        return None
    number = _parse_number(text)
    if number is not None:
        return number
    parts = _ARRAY_NOISE.sub(" ", text.replace(_UNICODE_MINUS, "-")).split()
    has_loose_comma = "," in text and text[-1] not in ")]"
    is_ambiguous = has_loose_comma or _ACCOUNTING_NEGATIVE.fullmatch(text)
    if not parts or is_ambiguous or not all(map(_NUMBER.fullmatch, parts)):
        raise McespecError("is not a number, nor numbers in brackets")
    return [float(part) for part in parts]
