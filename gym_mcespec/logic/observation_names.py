"""The names that users give to the observation's numbers. Specs carry them, since the env does not know them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.names import as_paths
from gym_mcespec.logic.readings import Parts, Selection
from gym_mcespec.logic.signal_parser import thresholds_among

_COLUMNS = re.compile(r"\s*obs\[\s*(?P<start>[0-9]{1,9})\s*(?::\s*(?P<stop>[0-9]{1,9})\s*)?\]\s*")
# One number of a named vector, as in "position[2]" or "position_2".
_INDEXED_NAME = re.compile(r"(?P<stem>.+?)(?:\[(?P<index>[0-9]+)\]|_(?P<suffix>[0-9]+))")


def check_names(names: Any) -> tuple[str, ...]:
    """Check the names that a user gave to the numbers of an observation."""
    if not isinstance(names, list | tuple):
        raise McespecError(f"names must be a list with a name for each number, not {brief(names)}")
    for index, name in enumerate(names):
        if not isinstance(name, str):
            raise McespecError(f"{brief(name)} cannot name a number of the observation, since it is no text")
        if name and names.index(name) < index:
            raise McespecError(f"two numbers of the observation are called {brief(name)}")
    return tuple(names)


def named_parts(names: Sequence[str]) -> Parts:
    """Return the columns of each name, and of each vector that numbered names make up."""
    singles: list[tuple[str, range]] = []
    vectors: dict[str, range] = {}
    for column, name in enumerate(names):
        indexed = _INDEXED_NAME.fullmatch(name)
        if indexed:
            stem = indexed["stem"]
            start = column - int(indexed["index"] or indexed["suffix"])
            if vectors.get(stem, range(column, column)) == range(start, column):
                vectors[stem] = range(start, column + 1)
                if indexed["index"]:
                    continue
        if name:
            singles.append((name, range(column, column + 1)))
    parts = [(stem, columns) for stem, columns in vectors.items() if stem not in names] + singles
    paths = as_paths(tuple(name for name, _ in parts))
    return {path: columns for path, (_, columns) in zip(paths, parts)}


def names_in_use(names: Parts, atoms: Iterable[str]) -> Parts:
    """Keep those of the names that these atoms speak of."""
    used: set[str] = set()
    for threshold in thresholds_among(atoms).values():
        for vector in threshold.signal.vectors():
            used.update(selection.part for selection in vector.selections)
    return {name: columns for name, columns in names.items() if name in used}


def find_clash(first: Parts, second: Parts) -> str | None:
    """Return a name that the two give different columns, if there is one."""
    return next((name for name in first if name in second and first[name] != second[name]), None)


def write_names(names: Parts) -> dict[str, str]:
    """Return names as files hold them, as in `{"angle": "obs[2]"}`."""
    return {name: str(Selection(span=(columns.start, columns.stop))) for name, columns in names.items()}


def read_names(data: Any) -> Parts:
    """Check the names that a file holds, and return their columns."""
    if not isinstance(data, Mapping):
        raise McespecError(f'"names" must be an object such as {{"angle": "obs[2]"}}, not {brief(data)}')
    names = {}
    for name, text in data.items():
        match = _COLUMNS.fullmatch(text) if isinstance(text, str) else None
        columns = range(int(match["start"]), int(match["stop"] or int(match["start"]) + 1)) if match else range(0)
        if not columns:
            raise McespecError(f"the name {brief(name)} must stand for obs[2], obs[2:4] or the like, not {brief(text)}")
        names[name] = columns
    return names
