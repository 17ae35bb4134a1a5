"""What the readers hand on: logs, and the records of their episodes.

A record is a dictionary with the keys of an episode in a JSON Lines log. Its values have not been checked yet.
"""

import enum
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

from gym_mcespec.base.errors import McespecError, import_extra

Record = dict[Any, Any]
# Where an episode stands, as in "log.csv, line 2", and its record or the McespecError that stands for it.
Entry = tuple[str, Any]


class Log(NamedTuple):
    """One file, dataset or table.

    Attributes:
        name: What messages call it.
        entries: Its episodes, which are read on demand.
        folder: The folder against which paths in the log are resolved.
    """

    name: str
    entries: Iterator[Entry]
    folder: str = ""


class Note(enum.Enum):
    """Keys that readers add to a record. They are not strings, so no file can hold them.

    Attributes:
        CAUSE: A likely cause, which is added to the error if the episode is refused.
        DOUBTS: Warnings about how the episode was read. Each is given once for a log.
        NEEDS_ENDING: The episode is refused, rather than cut short, if its last step is not known.
        DONE_ONLY: Its table does not say which endings are terminations.
        HAS_FINAL_STATE: Its last observation is from a column such as `final_obs`, which autoreset does not replace.
    """

    CAUSE = enum.auto()
    DOUBTS = enum.auto()
    NEEDS_ENDING = enum.auto()
    DONE_ONLY = enum.auto()
    HAS_FINAL_STATE = enum.auto()


class NotALogError(McespecError):
    """A file of a format with many other uses holds no steps, or cannot be opened. In a folder it is passed over."""


def import_reader(module: str, name: str) -> ModuleType:
    """Import the optional library that reads the file of this name, or raise an error that names its extra."""
    try:
        return import_extra(module, "datasets")
    except McespecError as error:
        raise NotALogError(f"{name}: {error}") from error


def with_doubt(entries: Iterable[Entry], doubt: str) -> Iterator[Entry]:
    """Add a warning to the `Note.DOUBTS` of each record."""
    for where, record in entries:
        if isinstance(record, dict):
            record = record | {Note.DOUBTS: (*record.get(Note.DOUBTS, ()), doubt)}
        yield where, record
