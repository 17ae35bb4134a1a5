"""Turning the records of envs without a model into trajectories."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.demos.labelled.action_clusters import cluster_actions
from gym_mcespec.demos.labelled.completion import Completer
from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.demos.labelled.record import LabelledRecord, check_labelled_record
from gym_mcespec.demos.labelled.routing import Routing, has_vectors
from gym_mcespec.demos.record import with_plain_keys
from gym_mcespec.demos.trajectory import Observed, Trajectory
from gym_mcespec.demos.values import LABEL_KEYS
from gym_mcespec.demos.versions import MODEL_FREE_VERSION, UNLABELLED_VERSION
from gym_mcespec.logic.readings import ObservationLayout, info_arrays
from gym_mcespec.worlds.labelled.info import info_numbers
from gym_mcespec.worlds.labelled.naming import layout_of
from gym_mcespec.worlds.labelled.spaces import restore, size_of
from gym_mcespec.worlds.labelling import true_atoms
from gym_mcespec.worlds.plain_data import as_plain_data
from gym_mcespec.worlds.wrapper_specs import WrapperSpec


class LabelledReader:
    """Reads episodes one by one. `finish` then gives those of each env the same atoms and clusters of actions.

    `kwargs` and `wrappers` are the user's, for episodes that leave theirs out.
    """

    def __init__(self, routing: Routing, kwargs: Mapping[str, Any], wrappers: Sequence[WrapperSpec | str]) -> None:
        self._routing = routing
        self._kwargs = kwargs
        self._wrappers = wrappers
        # There is one for each combination of env id, arguments and observation wrappers.
        self._completers: dict[str, Completer] = {}
        # The later episodes of an env must have the same form as its first.
        self._first_of: dict[Origin, Trajectory] = {}

    def close(self) -> None:
        """Close the envs that were made for replays."""
        for completer in self._completers.values():
            completer.origin.close()

    def read(self, record: Any, source: str) -> Trajectory | None:
        """Return the trajectory of a record, or None if it is not of an env without a model."""
        if not isinstance(record, Mapping):
            return None
        record = with_plain_keys(record)
        if not self._is_labelled(record):
            return None
        record["wrappers"] = as_plain_data(record.get("wrappers")) or list(self._wrappers)
        checked = check_labelled_record(record)
        env_id = checked.env_id or self._routing.env
        checked = replace(checked, env_id=env_id, kwargs={**self._kwargs, **checked.kwargs})

        completer = self._completer_for(checked, lacks_labels=False)
        origin = completer.origin
        if checked.labels is not None and origin.world is not None and not origin.kind.may_have_labels():
            completer = self._completer_for(checked, lacks_labels=True)
        checked = completer.complete(checked, keep_labels=bool(self._routing.label_columns))
        first = self._first_of.get(completer.origin)
        if first is not None:
            checked = _in_order_of(first, checked)
            _check_same_form(first, checked)
        trajectory = _as_trajectory(checked, source, completer.origin)
        self._first_of.setdefault(completer.origin, trajectory)
        return trajectory

    def finish(self, trajectories: Sequence[Trajectory]) -> list[Trajectory]:
        """Fill in what depends on all the episodes of an env. Trajectories from elsewhere are passed on as they are."""
        groups: dict[Origin, list[Trajectory]] = {}
        for trajectory in trajectories:
            if trajectory.observed is not None and trajectory.observed.origin in self._first_of:
                groups.setdefault(trajectory.observed.origin, []).append(trajectory)
        finished: dict[Trajectory, Trajectory] = {}
        for group in groups.values():
            finished.update(zip(group, _with_shared_atoms_and_actions(group)))
        return [finished.get(trajectory, trajectory) for trajectory in trajectories]

    def _is_labelled(self, record: Mapping[str, Any]) -> bool:
        """Return whether a record is of an env without a model. Refuse one that cannot have the asked label columns."""
        version = record.get("format_version")
        has_labels = any(record.get(key) is not None for key in LABEL_KEYS)
        if version == UNLABELLED_VERSION or (has_labels and version == MODEL_FREE_VERSION):
            is_labelled = True
        else:
            had_model = version is not None and record.get("layout") is not None
            is_labelled = self._routing.is_labelled(record.get("env"), has_labels or has_vectors(record), had_model)

        columns = self._routing.label_columns
        if columns and not (is_labelled and record.get("label_columns")):
            raise McespecError(
                f"labels are asked from the column {brief(columns[0])}, but this is no table of an env without a "
                "model. A function is named as module:function"
            )
        return is_labelled and bool(record)

    def _completer_for(self, record: LabelledRecord, lacks_labels: bool) -> Completer:
        arguments = (record.env_id, record.kwargs, record.observation_wrappers, lacks_labels)
        key = json.dumps(arguments, sort_keys=True, default=repr)
        if key not in self._completers:
            self._completers[key] = Completer(Origin(*arguments))
        return self._completers[key]


def _in_order_of(first: Trajectory, record: LabelledRecord) -> LabelledRecord:
    """Sort a record's named features as those of the env's first episode, since tables may order them differently."""
    names = list(record.feature_names)
    first_names = list(first.require_observed().feature_names)
    if not names or not first_names or names == first_names or len(names) != record.features.shape[1]:
        return record
    if sorted(names) != sorted(first_names):
        raise McespecError(
            f"its observations have the parts {brief(names)}, and those of {first.source} {brief(first_names)}"
        )
    order = [names.index(name) for name in first_names]
    return replace(record, observations=list(record.features[:, order]), feature_names=first_names)


def _check_same_form(first: Trajectory, record: LabelledRecord) -> None:
    """Check that a record's observations and actions are of the same sizes as those of the env's first episode."""
    observed = first.require_observed()
    if observed.has_actions != record.has_actions:
        raise McespecError(f'of this episode and {first.source}, only one has "actions"')
    sizes = [
        ("observations", record.features.shape[1], observed.features.shape[1]),
        ("actions", record.actions.shape[1], observed.actions.shape[1]),
    ]
    for what, size, first_size in sizes:
        if size != first_size:
            raise McespecError(f"its {what} have {size} numbers, and those of {first.source} have {first_size}")


def _layout_of(record: LabelledRecord, origin: Origin) -> ObservationLayout:
    """Name the parts of a record's observations. Registered names come before the log's own."""
    observation = record.observations[0]
    size = record.features.shape[1]
    is_own_observation = not record.uses_feature_function and not record.observation_wrappers
    if origin.world is not None and is_own_observation and not isinstance(observation, Mapping):
        # A table holds a `Dict` observation flattened, and the env knows its keys.
        space = origin.kind.probe.observation_space
        if size_of(space) == size:
            observation = restore(space, record.features[0])
    titles = record.feature_names if len(record.feature_names) == size else ()
    return layout_of(observation, origin.names() or record.names or titles)


def _as_trajectory(record: LabelledRecord, source: str, origin: Origin) -> Trajectory:
    """Make a complete record's trajectory. For now it has only its own atoms, and all its actions in one cluster."""
    labels = record.labels or [{}] * len(record.observations)
    observed = Observed(
        origin=origin,
        observations=record.observations,
        features=record.features,
        layout=_layout_of(record, origin),
        info=None if record.infos is None else info_arrays([info_numbers(info) for info in record.infos]),
        has_labels=record.labels is not None,
        labels=[true_atoms(label) for label in labels],
        actions=record.actions,
        atoms=tuple(sorted(set().union(*labels))),
        action_names=("any action",),
        feature_names=record.feature_names,
        uses_feature_function=record.uses_feature_function,
        has_actions=record.has_actions,
        lost_ending=record.lost_ending,
    )
    return Trajectory(
        source=source,
        env_id=record.env_id,
        start=record.start,
        actions=[0] * len(record.actions),
        terminated=record.terminated,
        truncated=record.truncated and not record.terminated,
        does_task=record.does_task,
        is_question=record.is_question,
        observed=observed,
    )


def _with_shared_atoms_and_actions(trajectories: Sequence[Trajectory]) -> list[Trajectory]:
    """Give the trajectories of one env all the atoms, info keys and names that any has, and cluster their actions."""
    atoms = tuple(sorted({atom for trajectory in trajectories for atom in trajectory.atoms}))
    if len(atoms) > limits.LABELS:
        raise TooLargeError(f"{trajectories[0].source} and the rest have {len(atoms):,} atoms, past {limits.LABELS}")
    clusters = cluster_actions(np.concatenate([trajectory.require_observed().actions for trajectory in trajectories]))
    action_names = clusters.names()
    episodes = [trajectory.require_observed() for trajectory in trajectories]
    info_keys = sorted({key for observed in episodes for key in observed.info or ()})
    names = {name: columns for observed in reversed(episodes) for name, columns in observed.layout.names.items()}

    finished = []
    offset = 0
    for trajectory in trajectories:
        actions = clusters.assignments[offset : offset + trajectory.n_steps].tolist()
        offset += trajectory.n_steps
        observed = trajectory.require_observed()
        info = observed.info
        if info is not None:
            info = {key: info.get(key, np.full(len(observed.features), np.nan)) for key in info_keys}
        layout = observed.layout.with_names(names)
        observed = replace(observed, atoms=atoms, action_names=action_names, info=info, layout=layout)
        finished.append(replace(trajectory, actions=actions, observed=observed))
    return finished
