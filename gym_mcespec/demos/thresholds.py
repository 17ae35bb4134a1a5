"""Adding threshold atoms to the labels of episodes that have no model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, did_you_mean, listing
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.readings import Parts
from gym_mcespec.logic.signal_parser import thresholds_among
from gym_mcespec.logic.signals import Threshold

_KEYS_SHOWN = 12


def names_in(trajectories: Sequence[Trajectory]) -> Parts:
    """Return the names that a user or a table gave to the observation's numbers. Earlier episodes come first."""
    names: dict[str, range] = {}
    for trajectory in reversed(trajectories):
        if trajectory.observed is not None:
            names.update(trajectory.observed.layout.names)
    return names


def with_names(trajectories: Sequence[Trajectory], names: Parts) -> list[Trajectory]:
    """Give the episodes the names that a spec carries for the observation's numbers. A log's own names come first."""
    named = []
    for trajectory in trajectories:
        if names and trajectory.observed is not None:
            observed = replace(trajectory.observed, layout=trajectory.observed.layout.with_names(names))
            trajectory = replace(trajectory, observed=observed)
        named.append(trajectory)
    return named


def with_info_keys(trajectory: Trajectory, atoms: Iterable[str]) -> Trajectory:
    """Give an episode each key of `info` that these atoms read. One that it lacked has no value in any state."""
    observed = trajectory.require_observed()
    info = dict(observed.info or {})
    for threshold in thresholds_among(atoms).values():
        if threshold.info_key is not None:
            info.setdefault(threshold.info_key, np.full(len(observed.labels), np.nan))
    return replace(trajectory, observed=replace(observed, info=info))


def with_thresholds(trajectories: Sequence[Trajectory], atoms: Iterable[str]) -> list[Trajectory]:
    """Add the threshold atoms among `atoms` to each episode's labels, where they hold.

    An episode with a model is left as it is. So is an atom that an episode has already, such as a label that is called
    `terminated`.
    """
    thresholds = thresholds_among(atoms)
    return [_with_thresholds(trajectory, thresholds) for trajectory in trajectories]


def _with_thresholds(trajectory: Trajectory, thresholds: dict[str, Threshold]) -> Trajectory:
    observed = trajectory.observed
    added = [name for name in thresholds if observed is not None and name not in observed.atoms]
    if observed is None or not added:
        return trajectory

    truth = np.empty((len(observed.labels), len(added)), bool)
    for column, name in enumerate(added):
        try:
            _check_info_key(trajectory, thresholds[name].info_key)
            truth[:, column] = thresholds[name].holds(trajectory.readings)
        except McespecError as error:
            raise McespecError(f"{trajectory.source}: {name}: {error}") from None

    # Most states repeat an earlier letter, and then share its set.
    letters: dict[tuple[frozenset[str], bytes], frozenset[str]] = {}
    labels = []
    for label, row in zip(observed.labels, truth):
        key = (label, row.tobytes())
        if key not in letters:
            letters[key] = label.union(name for name, holds in zip(added, row) if holds)
        labels.append(letters[key])
    atoms = tuple(sorted([*observed.atoms, *added]))
    return replace(trajectory, observed=replace(observed, labels=labels, atoms=atoms))


def _check_info_key(trajectory: Trajectory, key: str | None) -> None:
    """Refuse a key that no episode of this env has in any state, since it is most likely misspelt."""
    info = trajectory.require_observed().info
    if key is None or key in (info or {}):
        return
    if info is None:
        raise McespecError(f'the episode keeps no info. In a CSV file, it would be the column "info.{key}"')
    if not info:
        raise McespecError("the info in these logs has no flags or numbers")
    hint = did_you_mean(key, info) or f" It has {listing(sorted(info), _KEYS_SHOWN)}."
    raise McespecError(f"the info in these logs has no flag or number {brief(key)}.{hint}")
