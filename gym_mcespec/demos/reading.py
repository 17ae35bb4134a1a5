"""Turning the records of logs into trajectories, and reporting those that cannot be read."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any

from gym_mcespec.base.errors import McespecError, brief, listing, warn
from gym_mcespec.demos.formats.options import ReadOptions
from gym_mcespec.demos.formats.reading import episodes_as_played
from gym_mcespec.demos.formats.records import Log, Note
from gym_mcespec.demos.labelled.reader import LabelledReader
from gym_mcespec.demos.record import CheckedRecord, check_record
from gym_mcespec.demos.replay import Replayer
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.versions import MODEL_FREE_VERSION
from gym_mcespec.worlds.making import CIRCUIT_ID, CIRCUIT_SUFFIXES
from gym_mcespec.worlds.wrapper_specs import WrapperSpec

# A message lists at most so many skipped episodes or logs.
_MAX_LISTED = 5


class LogReader:
    """Collects the trajectories of some logs. Its arguments are those of `read_logs`.

    Attributes:
        skipped: The error of each episode that was left out.
    """

    def __init__(
        self,
        options: ReadOptions,
        kwargs: Mapping[str, Any],
        wrappers: Sequence[WrapperSpec | str],
        epsilon: float,
        skip_bad: bool,
    ) -> None:
        self._options = options
        self._kwargs = kwargs
        self._skip_bad = skip_bad
        self._replayer = Replayer(epsilon)
        self._labelled_reader = LabelledReader(options.routing, kwargs, wrappers)
        # Trials have a reader of their own, since a reader remembers what it has read and warned of.
        self._trial_reader = LabelledReader(options.routing, kwargs, wrappers)
        self._trajectories: list[Trajectory] = []
        self._log_names: list[str] = []
        self._empty_log_names: list[str] = []
        self.skipped: list[str] = []

    def close(self) -> None:
        """Close the envs without a model that were made for replays."""
        self._labelled_reader.close()
        self._trial_reader.close()

    def add_already_read(self, trajectories: Iterable[Trajectory], skipped: Iterable[str]) -> None:
        """Take over the results of an earlier reading."""
        self._trajectories.extend(trajectories)
        self.skipped.extend(skipped)

    def add_log(self, log: Log) -> None:
        """Read each episode of a log."""
        is_empty = True
        for source, record in episodes_as_played(log, self._options, lambda record: self._try(record, log)):
            is_empty = False
            try:
                self._trajectories.append(self._read(record, source, log, self._labelled_reader))
            except McespecError as error:
                message = _full_message(error, source, record)
                if not self._skip_bad:
                    raise type(error)(message) from None
                self.skipped.append(message)
        self._log_names.append(log.name)
        if is_empty:
            self._empty_log_names.append(log.name)

    def finish(self) -> list[Trajectory]:
        """Warn of what was left out, and return the trajectories in the order read. There must be at least one."""
        if self.skipped:
            self._warn_of_skipped()
        if not self._trajectories:
            logs = listing(self._log_names, _MAX_LISTED) or "the input"
            missing = "readable episodes" if self.skipped else "episodes"
            raise McespecError(f"{logs}: no {missing}")
        for name in self._empty_log_names:
            warn(f"{name}: no episodes")
        return self._labelled_reader.finish(self._trajectories)

    def _warn_of_skipped(self) -> None:
        n_skipped = len(self.skipped)
        lines = [f"skipped {n_skipped} of {n_skipped + len(self._trajectories)} episodes:", *self.skipped[:_MAX_LISTED]]
        if n_skipped > _MAX_LISTED:
            lines.append(f"and {n_skipped - _MAX_LISTED} more")
        warn("\n  ".join(lines))

    def _read(self, record: Any, source: str, log: Log, labelled_reader: LabelledReader) -> Trajectory:
        """Make a record's trajectory. A format's reader yields an error in place of a record that it cannot read."""
        if isinstance(record, McespecError):
            raise record
        trajectory = labelled_reader.read(record, source)
        if trajectory is not None:
            if trajectory.require_observed().lost_ending and record.get(Note.NEEDS_ENDING):
                raise McespecError("the log does not say in which state the episode terminated")
            return trajectory
        if isinstance(record, Mapping) and record.get("format_version") == MODEL_FREE_VERSION:
            raise McespecError(f'an episode of format version {MODEL_FREE_VERSION} needs its "labels"')
        checked = self._with_defaults(check_record(record), log.folder)
        return self._replayer.replay(checked, source)

    def _try(self, record: Any, log: Log) -> bool | None:
        """Read a record on trial, in silence. Tell whether it terminates, or return None if it cannot be read."""
        with contextlib.suppress(McespecError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return self._read(record, log.name, log, self._trial_reader).terminated
        return None

    def _with_defaults(self, record: CheckedRecord, folder: str) -> CheckedRecord:
        """Fill in the env, arguments and wrappers that a record leaves out, and find the file of its circuit."""
        routing = self._options.routing
        kwargs = {**self._kwargs, **record.kwargs}
        stored_path = record.kwargs.get("path")
        if record.env_id == CIRCUIT_ID and isinstance(stored_path, str):
            named_path = self._kwargs.get("path")
            if not named_path and _is_circuit_file(routing.env):
                named_path = routing.env
            kwargs["path"] = _find_circuit(stored_path, folder, named_path)

        env_id = record.env_id or routing.env
        if record.env_id and _is_circuit_file(record.env_id):
            beside_log = os.path.join(folder, record.env_id)
            if os.path.exists(beside_log):
                env_id = beside_log
        wrapper_specs = _merge_wrappers(record.wrapper_specs, routing.wrapper_specs)
        return replace(record, env_id=env_id, kwargs=kwargs, wrapper_specs=wrapper_specs)


def _full_message(error: McespecError, source: str, record: Any) -> str:
    """Add to an error where its episode was read, and any likely cause that the format's reader has noted."""
    message = str(error)
    if error is not record:  # the errors of the formats' readers already say where they are
        separator = ", " if message.startswith("step ") else ": "
        message = f"{source}{separator}{message}"
    if isinstance(record, Mapping) and Note.CAUSE in record:
        message = f"{message.rstrip('.')}. {record[Note.CAUSE]}"
    return message


def _is_circuit_file(env_id: str | None) -> bool:
    return env_id is not None and env_id.lower().endswith(CIRCUIT_SUFFIXES)


def _find_circuit(stored_path: str, folder: str, named_path: str | None) -> str:
    """Find the circuit of a log in `folder`, which may have moved with its circuit or without.

    The stored digest later tells whether this is the right file.
    """
    candidates = [os.path.join(folder, stored_path), stored_path]
    if named_path:
        candidates.append(named_path)
    else:
        # Try ever longer tails of the stored path, in the log's folder and in the one above.
        parts = PureWindowsPath(stored_path).parts  # this class knows both separators
        for first in reversed(range(1, len(parts))):
            candidates.append(os.path.join(folder, *parts[first:]))
            candidates.append(os.path.join(folder, os.pardir, *parts[first:]))
    for path in candidates:
        if os.path.isfile(path):
            return os.path.abspath(path)
    raise McespecError(f"its circuit {brief(stored_path)} is not there. Put it beside the log, or name it with --env")


def _merge_wrappers(listed: Sequence[WrapperSpec], given: Sequence[WrapperSpec]) -> list[WrapperSpec]:
    """Complete a record's wrappers with the user's, which supply missing arguments and missing wrappers."""
    given_by_name = {spec["name"]: spec for spec in given}
    merged = []
    for spec in listed:
        if not spec["kwargs"]:
            spec = given_by_name.get(spec["name"], spec)
        merged.append(spec)
    listed_names = {spec["name"] for spec in listed}
    merged.extend(spec for spec in given if spec["name"] not in listed_names)
    return merged
