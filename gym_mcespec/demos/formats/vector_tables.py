"""Episodes of envs without a model, from CSV or TSV."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.episode import as_integer
from gym_mcespec.demos.formats.json_logs import Entry
from gym_mcespec.demos.formats.parallel_envs import ROW_FOR_EACH
from gym_mcespec.demos.formats.table_cells import FLAGS, Header, Row
from gym_mcespec.demos.formats.transitions import MISSING
from gym_mcespec.demos.formats.vector_columns import is_name_list, vector_episodes, vector_names

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def _numbers(text: str) -> Any:
    """One, perhaps with a decimal comma; or several in brackets, as Python and NumPy print them."""
    text = text.replace("\u2212", "-")
    if not text:
        return None
    if _NUMBER.fullmatch(single := text.replace(",", ".")):
        return float(single)
    parts = re.sub(r"dtype=\w+|array|np\.\w+|[][(),;]", " ", text).split()
    is_unclear = ("," in text and text[-1] not in ")]") or re.fullmatch(r"\([0-9.]+\)", text)  # may mean a negative
    if not parts or not all(map(_NUMBER.fullmatch, parts)) or is_unclear:
        raise McespecError("is not a number, nor numbers in brackets")
    return list(map(float, parts))


def _value(column: str, name: str, text: str) -> Any:
    if column in ("state", "next_state", "action"):
        return _numbers(text)
    if column == "final_state":
        return None if text.lower() in MISSING else _numbers(text)
    if column == "reward":
        return float(plain) if _NUMBER.fullmatch(plain := text.replace(",", ".").replace("\u2212", "-")) else None
    if column == "labels" and is_name_list(name):
        return "" if text.lower() in MISSING else text
    if text.lower() in MISSING and column not in ("labels", "episode", "step"):
        return None
    if column in ("episode", "step", "seed", "env", "env_index"):
        if text.lower() in MISSING:
            raise McespecError("is empty. Fill it in on every row")
        return text if (number := as_integer(text)) is None else number
    if (flag := FLAGS.get(text.lower(), FLAGS.get(as_integer(text)))) is None:
        raise McespecError("is neither true nor false" + (f". {ROW_FOR_EACH}" if text.startswith("[") else ""))
    return flag


def read_vector_table(header: Header, rows: Iterable[Row], chosen: Sequence[str], source: str) -> Iterator[Entry]:
    used = {name: column for column, own in vector_names(header.names, chosen, source).items() for name in own}
    for name in used:
        if header.names.count(name) > 1:
            raise McespecError(f"{source}, line {header.line}: the header has two {brief(name)} columns")
    columns: dict[str, list[Any]] = {name: [] for name in header.names}
    for line, cells in rows:
        for name, text in zip(header.names, () if cells == header.names else cells):
            try:
                if name in used:
                    columns[name].append(_value(used[name], name, text))
            except McespecError as error:
                raise McespecError(f"{source}, line {line}: {brief(text)} under {brief(name)} {error}") from None
    return vector_episodes(columns, chosen, source)
