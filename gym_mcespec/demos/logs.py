"""Reading logs."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PureWindowsPath
from typing import Any

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, listing, warn
from gym_mcespec.base.files import PathLike
from gym_mcespec.circuits.builder import check_epsilon
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.episode import LABELLED_VERSION, Episode, parse_episode
from gym_mcespec.demos.formats.autoreset import without_autoreset
from gym_mcespec.demos.formats.json_logs import Note
from gym_mcespec.demos.formats.objects import logs_in
from gym_mcespec.demos.formats.sources import Log
from gym_mcespec.demos.formats.vector_columns import with_terminations
from gym_mcespec.demos.labelled.reader import Pending, RolloutReader, finished
from gym_mcespec.demos.labelled.routing import Routing
from gym_mcespec.demos.replay import Replayer
from gym_mcespec.worlds.making import CIRCUIT_ID, CIRCUIT_SUFFIXES
from gym_mcespec.worlds.modifiers import Modifier, check_modifiers

_NAMED_SKIPS = 5


@dataclass(frozen=True, repr=False)
class Demos:
    """Episodes that have been read and replayed. `read_logs` makes them.

    Attributes:
        skipped: The error of each episode that `skip_bad` left out.
    """

    _demos: tuple[Demo, ...]
    skipped: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self._demos)

    def __repr__(self) -> str:
        return f"<Demos: {len(self)} episodes, {len(self.skipped)} skipped>"

    @property
    def places(self) -> list[str]:
        """The file and line of each episode."""
        return [demo.where for demo in self._demos]

    def traces(self) -> list[list[frozenset[str]]]:
        """The episodes as a spec sees them.

        Returns:
            For each episode, the atoms that are true in each of its states.
        """
        return [demo.trace() for demo in self._demos]

    def by_mission(self) -> dict[str, "Demos"]:
        """Split the episodes by mission.

        Returns:
            The episodes under each mission's text, the commonest mission first.
        """
        groups: dict[str, list[Demo]] = {}
        for demo in self._demos:
            groups.setdefault(demo.plain_mission, []).append(demo)
        return {group[0].mission or "": Demos(tuple(group)) for group in sorted(groups.values(), key=len, reverse=True)}


Logs = Demos | PathLike | Mapping[str, Any] | Iterable[Any]


def trajectories_of(demos: Demos) -> tuple[Demo, ...]:
    return demos._demos


episodes_of = trajectories_of  # SHIM: episodes_of -> trajectories_of


def vocabulary_of(demos: Demos, asked: Sequence[str] = ()) -> frozenset[str]:
    """As `World.vocabulary`, for all the episodes' envs."""
    worlds, circuits = {demo.world for demo in demos._demos}, {demo.circuit for demo in demos._demos}
    return frozenset().union(*(world.vocabulary(asked) for world in worlds), *(circuit.atoms for circuit in circuits))


def as_demos(logs: Logs) -> Demos:
    return logs if isinstance(logs, Demos) else read_logs(logs)


def read_logs(
    logs: Logs,
    *,
    env: str | None = None,
    kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[Modifier | str] = (),
    skip_bad: bool = False,
    epsilon: float = limits.EPSILON,
    label_columns: Sequence[str] = (),
) -> Demos:
    """Read and replay episodes.

    Args:
        logs: Files, folders, local Minari ids, "-" for standard input, open files, data frames, Minari
            datasets, or dictionaries that each hold an episode, a step or arrays of steps. One, or any number.
        env: The env id of episodes that name none.
        kwargs: Arguments of the env that episodes do not give.
        wrappers: Wrappers that episodes do not list, or list without their arguments.
        skip_bad: Leave out an episode that cannot be read, with a warning, where it would be an error.
        epsilon: How far the model may be from a probability that is no simple fraction.
        label_columns: For an env without a model, the columns of a table that each say whether the atom of their
            name holds.

    Returns:
        The episodes, in the order read.

    Raises:
        McespecError: A log or an episode cannot be read or replayed, or there are no episodes. The message names
            the file, the line and the step.
        TooLargeError: An episode or its grid is past a limit.

    Example:
        >>> demos = read_logs({"env": "MiniGrid-Empty-5x5-v0", "actions": [2, 2, "right", 2, 2]})
        >>> demos.traces()[0][-1]
        frozenset({'goal'})
    """
    if not isinstance(env, str | os.PathLike | None):
        raise McespecError(f"env must be a registered id or a circuit's file, not a {type(env).__name__}")
    if not isinstance(kwargs, Mapping | None):
        raise McespecError(f"kwargs must be a dictionary, not {brief(kwargs)}")
    check_epsilon(epsilon)
    routing = Routing(env and os.fspath(env), check_modifiers(wrappers), label_columns)
    with contextlib.closing(_Reader(routing, kwargs or {}, wrappers, Replayer(epsilon))) as reader:
        for log in logs_in(logs, routing, Demos):
            if isinstance(log, Log):
                reader.add(log, skip_bad)
            else:
                reader.demos += log._demos
                reader.skipped += log.skipped
        return reader.result()


class _Reader:
    """Turns the records of logs into demos."""

    def __init__(
        self, routing: Routing, kwargs: Mapping[str, Any], wrappers: Sequence[Modifier | str], replayer: Replayer
    ) -> None:
        self._routing, self._kwargs, self._replayer = routing, kwargs, replayer
        # Trials have a reader of their own, since it remembers what it has read and warned of.
        self._rollouts, self._tried = (RolloutReader(routing, kwargs, wrappers) for _ in range(2))
        self.demos, self.skipped = list[Demo | Pending](), list[str]()
        self._names, self._empty = list[str](), list[str]()

    def close(self) -> None:
        self._rollouts.close()
        self._tried.close()

    def add(self, log: Log, skip_bad: bool) -> None:
        before = len(self.demos) + len(self.skipped)
        entries = without_autoreset(log.entries, log.name, self._routing, lambda record: self._trial(record, log))
        for where, record in with_terminations(entries):
            try:
                self.demos.append(self._demo(record, where, log, self._rollouts))
            except McespecError as error:
                separator = ", " if str(error).startswith("step ") else ": "
                message = str(error) if error is record else f"{where}{separator}{error}"
                if isinstance(record, Mapping) and Note.CAUSE in record:
                    message = f"{message.rstrip('.')}. {record[Note.CAUSE]}"
                if not skip_bad:
                    raise type(error)(message) from None
                self.skipped.append(message)
        self._names.append(log.name)
        if len(self.demos) + len(self.skipped) == before:
            self._empty.append(log.name)

    def _demo(self, record: Any, where: str, log: Log, rollouts: RolloutReader) -> Demo | Pending:
        if isinstance(record, McespecError):
            raise record
        if pending := rollouts.read(record, where):
            if pending.rollout.lost_ending and record.get(Note.NEEDS_ENDING):
                raise McespecError("the log does not say in which state the episode terminated")
            return pending
        if isinstance(record, Mapping) and record.get("format_version") == LABELLED_VERSION:
            raise McespecError(f'an episode of format version {LABELLED_VERSION} needs its "labels"')
        said = self._routing
        return self._replayer.replay(
            _completed(parse_episode(record), said.env, self._kwargs, said.modifiers, log.folder), where
        )

    def _trial(self, record: Any, log: Log) -> bool | None:
        with contextlib.suppress(McespecError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            demo = self._demo(record, log.name, log, self._tried)
            return demo.rollout.terminated if isinstance(demo, Pending) else demo.ended
        return None

    def result(self) -> Demos:
        demos, skipped = self.demos, self.skipped
        if skipped:
            more = [f"and {len(skipped) - _NAMED_SKIPS} more"] if len(skipped) > _NAMED_SKIPS else []
            head = f"skipped {len(skipped)} of {len(skipped) + len(demos)} episodes:"
            warn("\n  ".join([head, *skipped[:_NAMED_SKIPS], *more]))
        if not demos:
            raise McespecError(f"{listing(self._names, 5) or 'the input'}: no {'readable ' if skipped else ''}episodes")
        for name in self._empty:
            warn(f"{name}: no episodes")
        return Demos(tuple(finished(demos)), tuple(skipped))


def _circuit_file(stored: str, folder: str, named: str | None) -> str:
    """The log may have moved, with its circuit or without. The stored digest tells whether this is the file."""
    parts = PureWindowsPath(stored).parts  # which knows both separators
    nearby = [os.path.join(folder, up, *parts[i:]) for i in reversed(range(1, len(parts))) for up in ("", os.pardir)]
    for path in (os.path.join(folder, stored), stored, *([named] if named else nearby)):
        if os.path.isfile(path):
            return os.path.abspath(path)
    raise McespecError(f"its circuit {brief(stored)} is not there. Put it beside the log, or name it with --env")


def _completed(
    episode: Episode, env: str | None, kwargs: Mapping[str, Any], modifiers: Sequence[Modifier], folder: str
) -> Episode:
    """Fill in what the episode does not say."""
    if episode.env == CIRCUIT_ID and isinstance(stored := episode.kwargs.get("path"), str):
        named = kwargs.get("path") or (env if env and env.lower().endswith(CIRCUIT_SUFFIXES) else None)
        episode = replace(episode, kwargs=episode.kwargs | {"path": _circuit_file(stored, folder, named)})
    env = episode.env or env
    if (
        episode.env
        and episode.env.lower().endswith(CIRCUIT_SUFFIXES)
        and os.path.exists(os.path.join(folder, episode.env))
    ):
        env = os.path.join(folder, episode.env)
    if env == episode.env and not kwargs and not modifiers:
        return episode
    given = {modifier["name"]: modifier for modifier in modifiers}
    own = [m if m["kwargs"] else given.get(m["name"], m) for m in episode.modifiers]
    added = [m for m in modifiers if all(m["name"] != other["name"] for other in own)]
    return replace(episode, env=env, kwargs={**kwargs, **episode.kwargs}, modifiers=own + added)
