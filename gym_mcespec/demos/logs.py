"""`read_logs`, and the collection of episodes that it returns."""

import contextlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gymnasium.vector import AutoresetMode

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.files import PathLike
from gym_mcespec.circuits.builder import check_epsilon
from gym_mcespec.demos.formats.options import ReadOptions
from gym_mcespec.demos.formats.reading import find_logs
from gym_mcespec.demos.labelled.routing import Routing
from gym_mcespec.demos.reading import LogReader
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.signal_parser import thresholds_among
from gym_mcespec.logic.vocabulary import label_without_labels, threshold_in_model
from gym_mcespec.worlds.wrapper_specs import WrapperSpec, check_wrapper_specs


@dataclass(frozen=True, repr=False)
class Demos:
    """Episodes that have been read and replayed. `read_logs` makes them.

    Attributes:
        skipped: The error of each episode that `skip_bad` left out.
    """

    _demos: tuple[Trajectory, ...]
    skipped: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self._demos)

    def __repr__(self) -> str:
        return f"<Demos: {len(self)} episodes, {len(self.skipped)} skipped>"

    @property
    def places(self) -> list[str]:
        """The file and line of each episode."""
        return [trajectory.source for trajectory in self._demos]

    def traces(self) -> list[list[frozenset[str]]]:
        """Show the episodes as a spec sees them.

        Returns:
            For each episode, the atoms that are true in each of its states.
        """
        return [trajectory.trace() for trajectory in self._demos]

    def by_mission(self) -> dict[str, "Demos"]:
        """Split the episodes by mission.

        Returns:
            The episodes under each mission's text, the commonest mission first.
        """
        groups: dict[str, list[Trajectory]] = {}
        for trajectory in self._demos:
            groups.setdefault(trajectory.plain_mission, []).append(trajectory)
        largest_first = sorted(groups.values(), key=len, reverse=True)
        return {group[0].mission or "": Demos(tuple(group)) for group in largest_first}


# All that `read_logs` accepts.
Logs = Demos | PathLike | Mapping[str, Any] | Iterable[Any]


def read_logs(
    logs: Logs,
    *,
    env: str | None = None,
    kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[WrapperSpec | str] = (),
    skip_bad: bool = False,
    epsilon: float = limits.EPSILON,
    label_columns: Sequence[str] = (),
    autoreset: AutoresetMode | str | None = None,
    num_envs: int | None = None,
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
        autoreset: The autoreset mode of the vector env that the logs come from: a `gymnasium.vector.AutoresetMode`,
            or "next-step", "same-step" (also Stable-Baselines3's) or "disabled". By default it is detected.
        num_envs: The number of envs whose rows take turns in a table of steps, or 1 for one env. By default it is
            detected.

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
    env_id = None if env is None else os.fspath(env)
    routing = Routing(env_id, check_wrapper_specs(wrappers), label_columns)
    options = ReadOptions(routing, autoreset, num_envs)

    with contextlib.closing(LogReader(options, kwargs or {}, wrappers, epsilon, skip_bad)) as reader:
        for log in find_logs(logs, options, Demos):
            if isinstance(log, Demos):
                reader.add_already_read(trajectories_of(log), log.skipped)
            else:
                reader.add_log(log)
        trajectories = reader.finish()
    return Demos(tuple(trajectories), tuple(reader.skipped))


def as_demos(logs: Logs) -> Demos:
    """Read logs with the default options, unless they have been read already."""
    return logs if isinstance(logs, Demos) else read_logs(logs)


def trajectories_of(demos: Demos) -> tuple[Trajectory, ...]:
    """Return the trajectories inside `Demos`. They are for the rest of this package, and no public interface."""
    return demos._demos


def _check_can_judge(trajectories: Sequence[Trajectory], atoms: Sequence[str]) -> None:
    """Refuse a label if some episodes have none, and a threshold if some have a model and so no observations."""
    thresholds = thresholds_among(atoms)
    labels = [name for name in atoms if name not in thresholds]
    for trajectory in trajectories:
        if trajectory.replay is not None:
            unknown = [name for name in thresholds if name not in trajectory.replay.world.vocabulary()]
            if unknown:
                raise McespecError(f"{trajectory.source}: {threshold_in_model(unknown[0])}")
        elif labels and not trajectory.require_observed().has_labels:
            raise McespecError(f"{trajectory.source}: {label_without_labels(labels[0], 'the episode')}")


def vocabulary_of(demos: Demos, asked: Sequence[str] = ()) -> frozenset[str]:
    """Return the atoms that a formula about these episodes may use.

    Without a model, any `asked` threshold may be one, and so may any `asked` name if the episodes have labels.
    """
    atoms: set[str] = set()
    worlds = set()
    for trajectory in trajectories_of(demos):
        atoms.update(trajectory.atoms)
        if trajectory.replay is None:
            atoms.update(asked)
        else:
            worlds.add(trajectory.replay.world)
    for world in worlds:
        atoms.update(world.vocabulary(asked))
    _check_can_judge(trajectories_of(demos), asked)
    return frozenset(atoms)
