"""Supplying the observations and labels that a log of an env without a model lacks, or that must be made anew."""

import contextlib
import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.demos.labelled.origin import TOLERANCE, Origin
from gym_mcespec.demos.labelled.record import LabelledRecord
from gym_mcespec.worlds.labelled.constants import EnvConstants, NotKnown
from gym_mcespec.worlds.labelled.info import KeptInfo
from gym_mcespec.worlds.labelled.spaces import as_action, as_arrays, as_vector, key_order, restore
from gym_mcespec.worlds.labelling import (
    Labelling,
    call_user_function,
    digest_of,
    parse_labels,
    takes_info,
    true_atoms,
    with_info,
)
from gym_mcespec.worlds.making import env_errors

# Given to a function in place of the env, this refuses every attribute.
_NO_ENV = EnvConstants(None, "the recorded env is gone")


@dataclass
class _Replay:
    """What the env gave in the states of an episode, up to the first that is not as logged."""

    observations: list[Any] = field(default_factory=list)
    labels: list[frozenset[str]] = field(default_factory=list)
    infos: list[KeptInfo] = field(default_factory=list)
    terminated: bool = False


class Completer:
    """Gives the records of one env an observation for every state, and a label if there are any.

    An episode is replayed in the env if that can be done. Otherwise the user's functions are applied to its stored
    observations. Labels that the same function gave when the episode was recorded are kept wherever a new env cannot
    be relied on to give them again. Each warning is given once.

    Attributes:
        origin: The env.
    """

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self._given_warnings: set[str] = set()

    def complete(self, record: LabelledRecord, keep_labels: bool) -> LabelledRecord:
        """Complete a record. Unless `keep_labels` is set, a labelling function takes the place of stored labels."""
        record = self._in_env_order(record)
        labelling = self.origin.labelling()
        if keep_labels:
            labelling = labelling._replace(labels=None)
        has_last_observation = len(record.observations) > len(record.actions)
        has_functions = bool(labelling.labels or labelling.features)
        needs_no_labels = bool(record.labels) or record.is_recorded
        if has_last_observation and needs_no_labels and not record.observation_wrappers and not has_functions:
            return record

        if not record.observations:
            replayed = self._replay_or_refuse(record)
            return replace(replayed, labels=record.labels) if keep_labels else replayed
        if not keep_labels:
            replayed_or_none = self._try_replay(record, labelling)
            if replayed_or_none is not None:
                return replayed_or_none

        record = self._label_without_replay(record, labelling)
        if has_last_observation:
            return record
        return self._without_last_step(record)

    def _in_env_order(self, record: LabelledRecord) -> LabelledRecord:
        """Sort a table's named columns into the order of the env's flattened observation."""
        if not record.feature_names or self.origin.world is None:
            return record
        order = key_order(self.origin.kind.probe.observation_space, record.feature_names)
        names = [record.feature_names[index] for index in order]
        return replace(record, observations=list(record.features[:, order]), feature_names=names)

    def _without_last_step(self, record: LabelledRecord) -> LabelledRecord:
        if len(record.actions) == 1:
            raise McespecError("the episode has one observation, and so no step")
        self._warn_once("some episodes lack their last observation, so their last step is left out")
        infos = record.infos[:-1] if record.infos else None
        return replace(
            record, actions=record.actions[:-1], infos=infos, terminated=False, lost_ending=record.terminated
        )

    def _warn_once(self, message: str) -> None:
        if message not in self._given_warnings:
            self._given_warnings.add(message)
            warn(message)

    # Replaying.

    def _replay_or_refuse(self, record: LabelledRecord) -> LabelledRecord:
        """Replay a record that has no observations to fall back on."""
        replay = self._replay(record)
        if len(replay.observations) <= len(record.actions):
            cause = "it goes on after the env ends it" if self.origin.world else self.origin.obstacle
            raise McespecError(f'the episode has no "observations", and cannot be replayed: {cause}')
        return self._as_replayed(record, replay)

    def _try_replay(self, record: LabelledRecord, labelling: Labelling) -> LabelledRecord | None:
        """Return the record with the env's own observations and labels, or None unless each step goes as logged."""
        try:
            replay = self._replay(record)
        except McespecError:
            return None
        is_whole = len(replay.observations) > len(record.actions)
        if takes_info(labelling.labels) and not _info_keys(record.infos) <= _info_keys(replay.infos):
            is_whole = False  # a wrapper that a new env lacks has added to the info
        replayed = self._as_replayed(record, replay) if is_whole else None
        if record.labels is None or not _has_labels_of(record, labelling):
            return replayed

        if all(true_atoms(stored) == atoms for stored, atoms in zip(record.labels, replay.labels)):
            return replayed
        # Either the function has been edited in a way that its digest misses, or the env is not the recorded one.
        with contextlib.suppress(McespecError):
            relabelled = self._apply_labels(record, labelling, _NO_ENV)
            if relabelled is not record:
                return replace(replayed, labels=relabelled.labels) if replayed else None
        self.origin.labels_differ = True
        self._warn_once(
            f"some episodes keep their stored labels, since a new {self.origin.env_id} gives others in the same "
            "states. The recorded env may have been changed after it was made. If it is the labelling function that "
            "has changed, give it another name"
        )
        return replace(replayed, labels=record.labels) if replayed else None

    def _replay(self, record: LabelledRecord) -> _Replay:
        """Play a record's actions in the env, for as long as each step goes as logged."""
        replay = _Replay()
        if self.origin.world is None or not record.has_actions:
            return replay
        env = self.origin.world.env
        kind = self.origin.kind
        observation = self.origin.reset(record.start)
        knows_first_label = kind.knows_atoms()
        for step in range(len(record.actions) + 1):
            with env_errors(f"take step {step} again"):
                if step > 0:
                    action = as_action(env.action_space, record.actions[step - 1])
                    observation, _, replay.terminated, _, _ = env.step(action)
                if not self._matches_log(record, step, observation):
                    break
                replay.observations.append(copy.deepcopy(kind.observation()))
                replay.labels.append(kind.atoms())
                replay.infos.append(kind.info())
            if replay.terminated:
                break
        if not knows_first_label:
            replay.labels[:1] = replay.labels[1:2]
        return replay

    def _as_replayed(self, record: LabelledRecord, replay: _Replay) -> LabelledRecord:
        """Return a record with the observations and labels of a replay that went through to its end."""
        kind = self.origin.kind
        labels = [dict.fromkeys(atoms, True) for atoms in replay.labels]
        labels[0] = dict.fromkeys(kind.mentioned, False) | labels[0]
        has_same_numbers = record.uses_feature_function == kind.has_features and not record.observation_wrappers
        return replace(
            record,
            observations=replay.observations,
            labels=labels if kind.has_labels else None,
            infos=_with_stored_infos(replay.infos, record.infos or ()),
            # A wrapper that a new env lacks may have ended the recorded episode.
            terminated=record.terminated if record.is_recorded else bool(replay.terminated),
            uses_feature_function=kind.has_features,
            feature_names=record.feature_names if has_same_numbers else (),
            names=record.names if has_same_numbers else (),
            observation_wrappers=(),
            unknown_wrappers=(),
        )

    def _matches_log(self, record: LabelledRecord, step: int, observation: Any) -> bool:
        """Return whether the env's current observation is the stored one of this step, if one is stored."""
        if step >= len(record.observations):
            return True
        if record.uses_feature_function:
            observation = self.origin.kind.observation()
        elif record.is_recorded:
            # The recorder stores the observation from beneath any wrappers that the env's id brings with it.
            observation, _ = self.origin.kind.probe.latest or (observation, {})
        stored = as_vector(record.observations[step], any_shape=True)
        replayed = as_vector(observation, any_shape=True)
        if stored.shape != replayed.shape:
            return False
        return bool((np.abs(stored - replayed) <= TOLERANCE * (1 + np.abs(stored))).all())

    # Labelling stored observations.

    def _label_without_replay(self, record: LabelledRecord, labelling: Labelling) -> LabelledRecord:
        """Apply the user's functions to the stored observations. Where they cannot be, keep what they gave before."""
        if _has_labels_of(record, labelling):
            try:
                # The constants of a new env may not be those of the recorded one, so the function gets none.
                record = self._apply_labels(record, labelling, _NO_ENV)
            except McespecError:
                if not self.origin.labels_differ:  # that has had its own warning
                    self._warn_once(
                        "some episodes do not replay, and keep the labels that this function gave them when recorded"
                    )
                labelling = labelling._replace(labels=None)
        elif labelling.labels:
            record = self._apply_labels(record, labelling, self._constants)
        if record.labels is None and self.origin.world is not None and self.origin.kind.has_labels:
            self._warn_once(f"some episodes do not replay, so they lack the labels that {self.origin.env_id} reports")

        if record.labels is None and record.observation_wrappers:
            self._warn_once(
                f"some episodes do not replay, and their observations have passed through "
                f"{record.observation_wrappers[0]['name']}. A threshold on those may not fit the env's own"
            )

        needs_features = labelling.features is not None and not record.uses_feature_function
        could_replay = self.origin.world is not None and record.start.is_seeded and record.has_actions
        if could_replay and (labelling.labels or needs_features):
            self._warn_once("some episodes do not replay from their seeds, so their stored observations are labelled")
        if needs_features:
            try:
                record = self._apply_features(record, labelling)
            except NotKnown as error:
                self._warn_once(f"the features function is not applied to some episodes: {error}")
        return record

    def _apply_labels(self, record: LabelledRecord, labelling: Labelling, env: EnvConstants) -> LabelledRecord:
        """Label the stored observations by the user's function. Without one, return the record itself."""
        if labelling.labels is None:
            return record
        labels = []
        if record.infos is None and takes_info(labelling.labels):
            raise McespecError("the labels function takes the info, and the episode neither keeps that nor replays")
        function = with_info(labelling.labels)
        for observation, info in zip(self._raw_observations(record), record.infos or itertools.repeat({})):
            labels.append(parse_labels(call_user_function(function, "labels", env, observation, info)))
        return replace(record, labels=labels)

    def _apply_features(self, record: LabelledRecord, labelling: Labelling) -> LabelledRecord:
        """Replace the stored observations by the results of the user's feature function."""
        assert labelling.features is not None
        features = []
        for observation in self._raw_observations(record):
            features.append(as_vector(call_user_function(labelling.features, "features", self._constants, observation)))
        return replace(record, observations=features, uses_feature_function=True, feature_names=(), names=())

    def _raw_observations(self, record: LabelledRecord) -> list[Any]:
        """Return the stored observations in the form that the env gives, as far as that is known."""
        self._require_raw_observations(record)
        if self.origin.world is not None:
            space = self.origin.kind.probe.observation_space
            try:
                return [restore(space, stored) for stored in record.observations]
            except McespecError:
                # The recorded env may have been given other observations after it was made.
                if not record.is_recorded:
                    raise
        return [as_arrays(stored) for stored in record.observations]

    def _require_raw_observations(self, record: LabelledRecord) -> None:
        """Refuse a record whose observations may not be the env's own, which are what users' functions expect."""
        suspects = [spec["name"] for spec in record.observation_wrappers]
        if record.uses_feature_function:
            suspects.insert(0, "the features function")
        if record.unknown_wrappers and not self._starts_as_logged(record):
            suspects.extend(record.unknown_wrappers)
        if suspects:
            raise NotKnown(f"it does not replay, and {suspects[0]} may have changed the observations that it holds")

    def _starts_as_logged(self, record: LabelledRecord) -> bool:
        if self.origin.world is None:
            return False
        return self._matches_log(record, 0, self.origin.reset(record.start))

    @cached_property
    def _constants(self) -> EnvConstants:
        return EnvConstants(self.origin.world, self.origin.obstacle)


def _info_keys(infos: Sequence[KeptInfo] | None) -> set[str]:
    return {key for info in infos or () for key in info}


def _with_stored_infos(replayed: Sequence[KeptInfo], stored: Sequence[KeptInfo]) -> list[KeptInfo]:
    """Prefer what the log says of each state's info, since wrappers that a new env lacks may have changed it."""
    nothing: KeptInfo = {}
    return [info | stored_info for info, stored_info in itertools.zip_longest(replayed, stored, fillvalue=nothing)]


def _has_labels_of(record: LabelledRecord, labelling: Labelling) -> bool:
    """Return whether a record's stored labels seem to come from the same source as new ones would."""
    if labelling.labels is None:
        return record.is_recorded and record.labels is not None
    return record.labels is not None and record.labeller == digest_of(labelling.labels)
