"""Supplying the observations and labels that a log of an env without a model lacks, or that must be made anew."""

import contextlib
import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.demos.labelled.origin import TOLERANCE, Origin
from gym_mcespec.demos.labelled.record import LabelledRecord
from gym_mcespec.worlds.labelled.constants import EnvConstants, NotKnown
from gym_mcespec.worlds.labelled.spaces import as_action, as_arrays, as_vector, key_order, restore
from gym_mcespec.worlds.labelling import Labelling, call_user_function, digest_of, parse_labels
from gym_mcespec.worlds.making import env_errors


class Completer:
    """Gives the records of one env an observation and a label for every state.

    An episode is replayed in the env if that can be done. Otherwise the user's functions are applied to its stored
    observations. Each warning is given once.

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
        if has_last_observation and record.labels and not record.observation_wrappers and not has_functions:
            return record

        if not record.observations:
            replayed = self._replay_or_refuse(record)
            return replace(replayed, labels=record.labels) if keep_labels else replayed
        if not keep_labels:
            with contextlib.suppress(McespecError):
                checked = self._replay(record)
                if checked is not None:
                    return checked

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
        return replace(record, actions=record.actions[:-1], terminated=False, lost_ending=record.terminated)

    def _warn_once(self, message: str) -> None:
        if message not in self._given_warnings:
            self._given_warnings.add(message)
            warn(message)

    # Replaying.

    def _replay_or_refuse(self, record: LabelledRecord) -> LabelledRecord:
        """Replay a record that has no observations to fall back on."""
        replayed = self._replay(record)
        if replayed is None:
            cause = "it goes on after the env ends it" if self.origin.world else self.origin.obstacle
            raise McespecError(f'the episode has no "observations", and cannot be replayed: {cause}')
        return replayed

    def _replay(self, record: LabelledRecord) -> LabelledRecord | None:
        """Return the record with the env's own observations and labels, or None unless each step goes as logged."""
        if self.origin.world is None or not record.has_actions:
            return None
        env = self.origin.world.env
        kind = self.origin.kind
        observation = self.origin.reset(record.start)
        knows_first_label = kind.knows_atoms()
        terminated = False
        observations = []
        labels = []
        for step in range(len(record.actions) + 1):
            if step > 0:
                if terminated:
                    return None
                with env_errors(f"take step {step} again"):
                    action = as_action(env.action_space, record.actions[step - 1])
                    observation, _, terminated, _, _ = env.step(action)
            if not self._matches_log(record, step, observation):
                return None
            observations.append(copy.deepcopy(kind.observation()))
            labels.append(dict.fromkeys(kind.atoms(), True))

        first_label = labels[0] if knows_first_label else labels[1]
        labels[0] = dict.fromkeys(kind.mentioned, False) | first_label
        return replace(
            record,
            observations=observations,
            labels=labels,
            terminated=bool(terminated),
            uses_feature_function=kind.has_features,
            feature_names=(),
            observation_wrappers=(),
            unknown_wrappers=(),
        )

    def _matches_log(self, record: LabelledRecord, step: int, observation: Any) -> bool:
        """Tell whether the env's current observation is the stored one of this step, if one is stored."""
        if step >= len(record.observations):
            return True
        if record.uses_feature_function:
            observation = self.origin.kind.observation()
        stored = as_vector(record.observations[step], any_shape=True)
        replayed = as_vector(observation, any_shape=True)
        if stored.shape != replayed.shape:
            return False
        return bool((np.abs(stored - replayed) <= TOLERANCE * (1 + np.abs(stored))).all())

    # Labelling stored observations.

    def _label_without_replay(self, record: LabelledRecord, labelling: Labelling) -> LabelledRecord:
        """Label a record by the user's functions. If they cannot do that, keep labels that the same function gave."""
        try:
            record = self._apply_functions(record, labelling)
        except NotKnown:
            if record.labels is None:
                raise
            if labelling.labels and record.labeller != digest_of(labelling.labels):
                raise
            self._warn_once(
                "some episodes do not replay, and keep the labels that this function gave them when recorded"
            )
        if record.labels is None:
            cause = "the episode does not replay" if self.origin.world else self.origin.obstacle
            raise McespecError(
                f'the episode has no "labels", and {brief(self.origin.env_id)} cannot supply them: {cause}'
            )
        return record

    def _apply_functions(self, record: LabelledRecord, labelling: Labelling) -> LabelledRecord:
        """Apply the user's labelling and feature functions to the stored observations."""
        label_function = labelling.labels
        feature_function = None if record.uses_feature_function else labelling.features
        if not label_function and not feature_function:
            return record
        self._require_raw_observations(record)
        if self.origin.world and record.start.is_seeded and record.has_actions:
            self._warn_once("some episodes do not replay from their seeds, so their stored observations are labelled")

        observations = [self._as_env_gives(stored) for stored in record.observations]
        if label_function:
            labels = []
            for observation in observations:
                labels.append(parse_labels(call_user_function(label_function, "labels", self._constants, observation)))
            record = replace(record, labels=labels)
        if feature_function:
            features = []
            for observation in observations:
                features.append(
                    as_vector(call_user_function(feature_function, "features", self._constants, observation))
                )
            record = replace(record, observations=features, uses_feature_function=True, feature_names=())
        return record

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

    def _as_env_gives(self, stored: Any) -> Any:
        """Return a stored observation in the form that the env gives, as far as that is known."""
        if self.origin.world is None:
            return as_arrays(stored)
        return restore(self.origin.kind.probe.observation_space, stored)

    @cached_property
    def _constants(self) -> EnvConstants:
        return EnvConstants(self.origin.world, self.origin.obstacle)
