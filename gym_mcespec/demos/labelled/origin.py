"""The env that some rollouts came from, where it can be made again."""

import contextlib
import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.demos.labelled.rollout import Rollout
from gym_mcespec.worlds.labelled.constants import Constants, NotKnown
from gym_mcespec.worlds.labelled.kind import LabelledKind
from gym_mcespec.worlds.labelled.spaces import as_action, as_arrays, key_order, numbers, restored
from gym_mcespec.worlds.labelling import Labelling, call, digest_of, labelling_for, labelling_of, truths
from gym_mcespec.worlds.making import env_errors, make_env
from gym_mcespec.worlds.modifiers import Modifier
from gym_mcespec.worlds.world import World

_NO_LIMIT = {"name": "TimeLimit", "kwargs": {"max_episode_steps": 10**9}}
TOLERANCE = 1e-3  # tables round their numbers


class Origin:
    """The env is made on first use, and anew after `close`. A copy has an env of its own.

    Attributes:
        obstacle: Why there is no `world`.
    """

    def __init__(self, env_id: str | None, kwargs: dict[str, Any], view: Sequence[Modifier]) -> None:
        self._env_id, self._kwargs, self._view = env_id, kwargs, view
        self.obstacle, self._warned = "the logs name no env", set[str]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Origin, (self._env_id, self._kwargs, self._view)

    def close(self) -> None:
        if world := vars(self).pop("world", None):
            world.env.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @cached_property
    def world(self) -> World | None:
        if not self._env_id:
            return None
        with contextlib.ExitStack() as unless_kept:
            try:
                world = World(unless_kept.enter_context(make_env(self._env_id, self._kwargs, [_NO_LIMIT, *self._view])))
            except McespecError as error:
                self.obstacle = str(error)
                return None
            if world.kind.has_model:
                self.obstacle = f"the log has labels of its own for {self._env_id}. Give their function again"
                return None
            unless_kept.pop_all()
            return world

    @property
    def kind(self) -> LabelledKind:
        assert self.world and isinstance(self.world.kind, LabelledKind)
        return self.world.kind

    def _labelling(self) -> Labelling:
        return labelling_of(self.world.env.unwrapped) if self.world else labelling_for(self._env_id)

    def reset(self, start: Any, seed: int = 0) -> Any:
        assert self.world
        return start.reset(self.world.env, seed)

    def begin(self, rollout: Any, seed: int = 0) -> Any:  # SHIM: begin(rollout) -> reset(start)
        return self.reset(rollout.start, seed)

    def _is_at(self, rollout: Rollout, step: int, observation: Any) -> bool:
        if step >= len(rollout.observations):
            return True
        seen = self.kind.observation() if rollout.has_features else observation
        was, now = (numbers(own, any_shape=True) for own in (rollout.observations[step], seen))
        return was.shape == now.shape and bool((np.abs(was - now) <= TOLERANCE * (1 + np.abs(was))).all())

    def _replayed(self, rollout: Rollout) -> Rollout | None:
        """With the env's own observations and labels. None unless every step goes as the log says."""
        if not self.world or not rollout.has_actions:
            return None
        env, kind, observations, labels = self.world.env, self.kind, [], []
        observation, terminated, knows_start = self.begin(rollout), False, kind.knows_atoms()
        for step in range(len(rollout.actions) + 1):
            if step:
                if terminated:
                    return None
                with env_errors(f"take step {step} again"):
                    observation, _, terminated, *_ = env.step(as_action(env.action_space, rollout.actions[step - 1]))
            if not self._is_at(rollout, step, observation):
                return None
            observations.append(copy.deepcopy(kind.observation()))
            labels.append(dict.fromkeys(kind.atoms(), True))
        labels[0] = dict.fromkeys(kind.mentioned, False) | labels[0 if knows_start else 1]
        own = Rollout(rollout.episode, rollout.actions, observations, labels, bool(terminated), kind.has_features)
        return replace(own, options=rollout.options)

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    @cached_property
    def _constants(self) -> Constants:
        return Constants(self.world, self.obstacle)

    def _from_stored(self, rollout: Rollout, labelling: Labelling) -> Rollout:
        """Apply users' functions to the stored observations."""
        labels, features = labelling.labels, None if rollout.has_features else labelling.features
        if not labels and not features:
            return rollout
        changers = ["the features function"] * rollout.has_features + [own["name"] for own in rollout.view]
        if rollout.other_wrappers and not (self.world and self._is_at(rollout, 0, self.begin(rollout))):
            changers += rollout.other_wrappers
        if changers:
            raise NotKnown(f"it does not replay, and {changers[0]} may have changed the observations that it holds")
        if self.world and rollout.is_seeded and rollout.has_actions:
            self._warn("some episodes do not replay from their seeds, so their stored observations are labelled")
        space = self.kind.tap.observation_space if self.world else None
        given = [as_arrays(own) if space is None else restored(space, own) for own in rollout.observations]
        if labels:
            rollout = replace(rollout, labels=[truths(call(labels, "labels", self._constants, own)) for own in given])
        if features:
            observations = [numbers(call(features, "features", self._constants, own)) for own in given]
            rollout = replace(rollout, observations=observations, has_features=True, names=())
        return rollout

    def _in_order(self, rollout: Rollout) -> Rollout:
        if not rollout.names or not self.world:
            return rollout
        order = key_order(self.kind.tap.observation_space, rollout.names)
        return replace(rollout, observations=list(rollout.features[:, order]), names=[rollout.names[i] for i in order])

    def completed(self, rollout: Rollout, keeps_labels: bool) -> Rollout:
        """Unless it `keeps_labels`, a labels function takes the place of stored ones."""
        rollout, labelling = self._in_order(rollout), self._labelling()
        labelling = labelling._replace(labels=None) if keeps_labels else labelling
        is_whole = len(rollout.observations) > len(rollout.actions)
        if is_whole and rollout.labels and not rollout.view and not any(labelling):
            return rollout
        with contextlib.suppress(McespecError) if len(rollout.observations) else contextlib.nullcontext():
            if not (keeps_labels and len(rollout.observations)) and (replayed := self._replayed(rollout)):
                return replace(replayed, labels=rollout.labels) if keeps_labels else replayed
        if not len(rollout.observations):
            cause = "it goes on after the env ends it" if self.world else self.obstacle
            raise McespecError(f'the episode has no "observations", and cannot be replayed: {cause}')
        try:
            rollout = self._from_stored(rollout, labelling)
        except NotKnown:
            if rollout.labels is None or (labelling.labels and rollout.labeller != digest_of(labelling.labels)):
                raise
            self._warn("some episodes do not replay, and keep the labels that this function gave them when recorded")
        if rollout.labels is None:
            raise McespecError(
                f'the episode has no "labels", and {brief(self._env_id)} cannot supply them: '
                + ("the episode does not replay" if self.world else self.obstacle)
            )
        if is_whole:
            return rollout
        if len(rollout.actions) == 1:
            raise McespecError("the episode has one observation, and so no step")
        self._warn("some episodes lack their last observation, so their last step is left out")
        return replace(rollout, actions=rollout.actions[:-1], terminated=False, lost_ending=rollout.terminated)
