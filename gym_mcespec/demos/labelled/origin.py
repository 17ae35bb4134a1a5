"""The env that some rollouts came from, where it can be made again."""

import contextlib
import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.demos.labelled.rollout import Rollout
from gym_mcespec.worlds.labelled.constants import Constants
from gym_mcespec.worlds.labelled.kind import LabelledKind
from gym_mcespec.worlds.labelled.spaces import as_arrays, numbers, restored
from gym_mcespec.worlds.labelling import Labelling, call, labelling_for, labelling_of, truths
from gym_mcespec.worlds.making import env_errors, make_env, reset
from gym_mcespec.worlds.modifiers import Modifier
from gym_mcespec.worlds.world import World

_NO_LIMIT = {"name": "TimeLimit", "kwargs": {"max_episode_steps": 10**9}}
_TOLERANCE = 1e-3  # tables round their numbers
_FIRST_STEPS = 10  # rounded actions may take a replay far off, but not so soon


class Origin:
    """The env is made on first use.

    Attributes:
        obstacle: Why there is no `world`.
    """

    def __init__(self, env_id: str | None, kwargs: dict[str, Any], view: Sequence[Modifier]) -> None:
        self._env_id, self._kwargs, self._view = env_id, kwargs, view
        self.obstacle, self._warned = "the logs name no env", set[str]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Origin, (self._env_id, self._kwargs, self._view)

    @cached_property
    def world(self) -> World | None:
        try:
            return World(make_env(self._env_id, self._kwargs, [_NO_LIMIT, *self._view])) if self._env_id else None
        except McespecError as error:
            self.obstacle = str(error)
            return None

    @property
    def kind(self) -> LabelledKind:
        assert self.world and isinstance(self.world.kind, LabelledKind)
        return self.world.kind

    def _labelling(self) -> Labelling:
        return labelling_of(self.world.env.unwrapped) if self.world else labelling_for(self._env_id)

    def begin(self, rollout: Rollout, seed: int = 0) -> Any:
        """Reset to its start, or with this seed if it does not say how."""
        assert self.world
        episode = rollout.episode
        if episode.seed is not None or episode.rng is None:
            return reset(self.world.env, seed if episode.seed is None else episode.seed)[0]
        with env_errors("restore the stored random state"):
            self.world.env.unwrapped.np_random.bit_generator.state = episode.rng
        return reset(self.world.env, None)[0]

    def _is_at(self, rollout: Rollout, step: int, observation: Any) -> bool:
        if step >= len(rollout.observations):
            return True
        seen = self.kind.observation() if rollout.has_features else observation
        was, now = (numbers(own, any_shape=True) for own in (rollout.observations[step], seen))
        return was.shape == now.shape and bool((np.abs(was - now) <= _TOLERANCE * (1 + np.abs(was))).all())

    def _replayed(self, rollout: Rollout) -> Rollout | None:
        """With the env's own observations and labels. None unless every step goes as the log says."""
        is_seeded = rollout.episode.seed is not None or rollout.episode.rng is not None
        if not self.world or not (is_seeded or len(rollout.observations)):
            return None
        env, kind, observations, labels = self.world.env, self.kind, [], []
        observation, terminated = self.begin(rollout), False
        for step in range(len(rollout.actions) + 1):
            if step:
                if terminated:
                    return None
                with env_errors(f"take step {step} again"):
                    observation, _, terminated, *_ = env.step(restored(env.action_space, rollout.actions[step - 1]))
            if not self._is_at(rollout, step, observation):
                return None
            observations.append(copy.deepcopy(kind.observation()))
            labels.append(dict.fromkeys(kind.atoms(), True))
        labels[0] = dict.fromkeys(kind.mentioned, False) | labels[0]
        return Rollout(rollout.episode, rollout.actions, observations, labels, bool(terminated), kind.has_features)

    def differs_from(self, rollout: Rollout) -> str | None:
        """How the env is seen not to be the one that played a complete rollout."""
        assert self.world
        env, kind, episode = self.world.env, self.kind, rollout.episode
        try:
            self.begin(rollout)
            for step in range(1 + min(_FIRST_STEPS, len(rollout.actions))):
                if step:
                    with env_errors("take a recorded action"):
                        env.step(restored(env.action_space, rollout.actions[step - 1]))
                if (size := len(numbers(kind.observation()))) != rollout.features.shape[1]:
                    return f"its observations have {size} numbers, and the log's {rollout.features.shape[1]}"
                if episode.seed is None and episode.rng is None:
                    return None
                if not self._is_at(rollout, step, kind.observation()):
                    return f"step {step} goes another way in it. A wrapper or an argument may be missing"
        except McespecError as error:
            return str(error)
        return None

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    @cached_property
    def _constants(self) -> Constants:
        return Constants(self.world, self.obstacle)

    def _from_stored(self, rollout: Rollout) -> Rollout:
        """Apply users' functions to the stored observations."""
        labels, features = self._labelling()
        features = None if rollout.has_features else features
        if not labels and not features:
            return rollout
        if rollout.has_features or rollout.view:
            what = "features" if rollout.has_features else f"what {rollout.view[0]['name']} made"
            raise McespecError(f"it does not replay, and it holds {what} in place of the env's own observations")
        space = self.kind.tap.observation_space if self.world else None
        given = [as_arrays(own) if space is None else restored(space, own) for own in rollout.observations]
        if labels:
            rollout = replace(rollout, labels=[truths(call(labels, "labels", self._constants, own)) for own in given])
        if features:
            observations = [numbers(call(features, "features", self._constants, own)) for own in given]
            rollout = replace(rollout, observations=observations, has_features=True)
        return rollout

    def completed(self, rollout: Rollout) -> Rollout:
        """A labels function takes the place of stored labels."""
        is_whole = len(rollout.observations) > len(rollout.actions)
        if is_whole and rollout.labels and not rollout.view and not any(self._labelling()):
            return rollout
        with contextlib.suppress(McespecError) if len(rollout.observations) else contextlib.nullcontext():
            if replayed := self._replayed(rollout):
                return replayed
        if not len(rollout.observations):
            cause = "it has no seed, or goes on after the env ends it" if self.world else self.obstacle
            raise McespecError(f'the episode has no "observations", and cannot be replayed: {cause}')
        try:
            rollout = self._from_stored(rollout)
        except McespecError as error:
            if rollout.labels is None:
                raise
            self._warn(f"some episodes keep their stored labels: {error}")
        if rollout.labels is None:
            raise McespecError(
                f'the episode has no "labels", and {brief(self._env_id)} cannot supply them: '
                + ("the episode does not replay" if self.world else self.obstacle)
            )
        if is_whole:
            return rollout
        if len(rollout.actions) == 1:
            raise McespecError("the episode has one observation, and so no step")
        self._warn("some episodes lack their last observation, so their last step is left out. It is often the goal")
        return replace(rollout, actions=rollout.actions[:-1], terminated=False)
