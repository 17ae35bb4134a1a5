"""The entry points of this package."""

from collections.abc import Iterator
from typing import Any, TypeVar

from gym_mcespec.demos.formats.autoreset import Trial, without_autoreset
from gym_mcespec.demos.formats.objects import logs_in
from gym_mcespec.demos.formats.options import ReadOptions
from gym_mcespec.demos.formats.records import Entry, Log
from gym_mcespec.demos.formats.vector_columns import with_terminations

T = TypeVar("T")


def find_logs(source: Any, options: ReadOptions, already_read: type[T]) -> Iterator[Log | T]:
    """Yield the logs in whatever the user passed."""
    return logs_in(source, options.routing, already_read)


def episodes_as_played(log: Log, options: ReadOptions, trial: Trial) -> Iterator[Entry]:
    """Yield a log's episodes without the traces of a vector env's autoreset."""
    return with_terminations(without_autoreset(log.entries, log.name, options.routing, trial))
