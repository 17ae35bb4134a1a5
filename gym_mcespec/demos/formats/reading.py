"""The entry points of this package: finding logs, and reading the episodes of each."""

from collections.abc import Iterator
from typing import Any, TypeVar

from gym_mcespec.base.errors import warn
from gym_mcespec.demos.formats.autoreset import Trial, undo_autoreset
from gym_mcespec.demos.formats.objects import LogFinder
from gym_mcespec.demos.formats.options import ReadOptions
from gym_mcespec.demos.formats.records import Entry, Log, Note, Record

T = TypeVar("T")


def find_logs(source: Any, options: ReadOptions, already_read: type[T]) -> Iterator[Log | T]:
    """Yield the logs in whatever the user passed. Read each to its end before taking the next.

    Objects of the type `already_read` are yielded as they are.
    """
    return LogFinder(options, already_read).find(source)


def episodes_as_played(log: Log, options: ReadOptions, trial: Trial) -> Iterator[Entry]:
    """Yield a log's episodes without the traces of a vector env's autoreset. `trial` replays one in its env."""
    entries = _warn_of_doubts(log)
    entries = undo_autoreset(entries, log.name, options, trial)
    return _add_terminations(entries)


def _warn_of_doubts(log: Log) -> Iterator[Entry]:
    """Pass the log's entries on, and warn once of each doubt that its readers noted."""
    warned = set()
    for where, record in log.entries:
        doubts = record.get(Note.DOUBTS, ()) if isinstance(record, dict) else ()
        for doubt in doubts:
            if doubt not in warned:
                warned.add(doubt)
                warn(f"{log.name}: {doubt}")
        yield where, record


def _lacks_terminations(record: Any) -> bool:
    return isinstance(record, dict) and bool(record.get(Note.DONE_ONLY))


def _add_terminations(entries: Iterator[Entry]) -> Iterator[Entry]:
    """Work out the terminations of a table that has only `done`, which marks the time limit too."""
    for first_where, first_record in entries:
        if not _lacks_terminations(first_record):
            yield first_where, first_record
            continue
        rest = [(first_where, first_record), *entries]
        longest = max(len(record["dones"]) for _, record in rest if _lacks_terminations(record))
        for where, record in rest:
            if _lacks_terminations(record):
                record = record | {"terminations": _terminations(record, longest) or None}
            yield where, record


def _terminations(record: Record, longest: int) -> list[bool]:
    """Without truncation flags, only the table's longest episodes are taken to have met the time limit."""
    dones = record["dones"]
    truncations = record.get("truncations") or [len(dones) == longest] * len(dones)
    return [bool(done) and not truncated for done, truncated in zip(dones, truncations)]
