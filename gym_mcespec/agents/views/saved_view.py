"""A saved view keeps an agent's observation wrappers whole: their classes, arguments and running statistics."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
from minigrid import wrappers as minigrid_wrappers

from gym_mcespec.agents.views import wrapper_pickles
from gym_mcespec.agents.views.detection import find_spec_reward, view_wrappers
from gym_mcespec.agents.views.named_view import check_given_names
from gym_mcespec.agents.views.running_statistics import freeze_statistics
from gym_mcespec.agents.views.samples import Sample, take_sample
from gym_mcespec.agents.views.wrapper_pickles import WrapperPickleError
from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.worlds.labelling import LabellingFunction
from gym_mcespec.worlds.observation_wrappers import (
    apply_observation_wrappers,
    describe_observation_wrappers,
    saved_arguments,
)
from gym_mcespec.worlds.world import has_model
from gym_mcespec.worlds.wrapper_specs import WrapperSpec
from gym_mcespec.worlds.wrapper_stack import CHANGE_OBSERVATIONS, changes_observations, preserves_dynamics, stack_of


@dataclass(frozen=True)
class SavedWrapper:
    """One wrapper of a view.

    Attributes:
        name: The name of its class.
        kwargs: Those of its arguments that it notes as plain data.
        pickled_class: Its class. This is None if it may do more than change observations; then only the user may
            put it around an env.
        pickled_state: Its attributes, or None if they cannot be pickled.
    """

    name: str
    kwargs: dict[str, Any]
    pickled_class: bytes | None = None
    pickled_state: bytes | None = None

    @classmethod
    def capture(cls, wrapper: gym.Wrapper) -> "SavedWrapper":
        """Save a live wrapper as it is now."""
        name = type(wrapper).__name__
        kwargs = saved_arguments(wrapper)
        # Labels speak of the observation beneath the declared observation wrappers. So in an env without a model,
        # any other wrapper must be there from the start.
        can_be_added_later = changes_observations(wrapper) or (
            has_model(wrapper.unwrapped) and preserves_dynamics(type(wrapper))
        )
        try:
            pickled_class = wrapper_pickles.dump(type(wrapper), wrapper) if can_be_added_later else None
            return cls(name, kwargs, pickled_class, wrapper_pickles.dump_state(wrapper))
        except WrapperPickleError:
            return cls(name, kwargs)

    @property
    def wrapper_spec(self) -> WrapperSpec:
        """The wrapper's name and arguments."""
        return {"name": self.name, "kwargs": self.kwargs}

    def rebuild(self, env: gym.Env, wrapper_class: type[gym.Wrapper] | None) -> gym.Env:
        """Put the wrapper around an env. If its class is given, the pickled class is not needed."""
        if self.pickled_state is None or not (wrapper_class or self.pickled_class):
            raise McespecError(f"it was trained under {self.name}, which cannot be made anew. Pass the wrapped env")
        try:
            wrapper_class = wrapper_class or wrapper_pickles.load(self.pickled_class or b"")
            wrapper = wrapper_pickles.rebuild(wrapper_class, self.pickled_state, env)
        except WrapperPickleError as error:
            raise McespecError(
                f"its wrapper {self.name} cannot be loaded: {error}. "
                "Bring that module with --import, or pass the wrapped env"
            ) from error
        if wrapper_class.__module__ == minigrid_wrappers.__name__:
            self._add_new_attributes(wrapper, env)
        return wrapper

    def _add_new_attributes(self, wrapper: gym.Env, env: gym.Env) -> None:
        """Give one of MiniGrid's wrappers the attributes that its class has gained since it was saved."""
        with contextlib.suppress(McespecError):  # it has arguments that were not noted
            fresh = apply_observation_wrappers(env, [self.wrapper_spec])
            for name, value in vars(fresh).items():
                vars(wrapper).setdefault(name, value)


@dataclass(frozen=True)
class SavedView:
    """A stack of saved wrappers, with a sample of what they showed.

    Attributes:
        wrappers: The wrappers, innermost first.
        sample: The sample. It is None if the view draws unseeded random numbers or cannot be tried.
    """

    wrappers: tuple[SavedWrapper, ...]
    sample: Sample | None = None

    @classmethod
    def capture(
        cls, env: gym.Env, wrappers: Sequence[gym.Wrapper], features: LabellingFunction | None = None
    ) -> "SavedView":
        """Save these wrappers of a live env as they are now. `features` is the env's features function."""
        saved = tuple(SavedWrapper.capture(wrapper) for wrapper in wrappers)
        # A sample is played in the bare env, so it cannot show what wrappers outside a SpecReward do.
        if find_spec_reward(env) or (not wrappers and has_model(env.unwrapped)):
            return cls(saved)

        def wrap(bare_env: gym.Env) -> gym.Env:
            wrapped = wrapper_pickles.copy_wrappers(wrappers, bare_env)
            freeze_statistics(wrapped)
            return wrapped

        sample = take_sample(env, wrap, features)
        repeat = take_sample(env, wrap, features)
        is_repeatable = sample is not None and repeat is not None and sample.shows_the_same(repeat)
        return cls(saved, sample if is_repeatable else None)

    @property
    def wrapper_specs(self) -> list[WrapperSpec]:
        """The wrappers' names and arguments, innermost first."""
        return [wrapper.wrapper_spec for wrapper in self.wrappers]

    def apply(self, env: gym.Env, undo: contextlib.ExitStack, features: LabellingFunction | None = None) -> gym.Env:
        """Return the env under this view, or raise `McespecError` if it would show other values than in training.

        The env may have the view's first wrappers already. These *given* wrappers borrow the saved statistics, until
        `undo` is closed.
        """
        given = view_wrappers(env)
        check_given_names(self.wrapper_specs, _names_of(given))
        self._lend_state(env, given, undo)
        wrapped = self._rebuild(env, given, start=len(given))
        self._check_sample(env, given, features)
        freeze_statistics(wrapped)
        return wrapped

    def _rebuild(self, env: gym.Env, given: Sequence[gym.Wrapper], start: int = 0) -> gym.Env:
        """Put the saved wrappers from index `start` on around an env. The given wrappers supply their classes."""
        for index in range(start, len(self.wrappers)):
            saved = self.wrappers[index]
            wrapper_class = type(given[index]) if index < len(given) else None
            try:
                env = saved.rebuild(env, wrapper_class)
            except McespecError:
                if self.sample is None or saved.name not in CHANGE_OBSERVATIONS:
                    raise
                # A library's wrapper can be made from its arguments, and the sample will tell if that is enough.
                env = apply_observation_wrappers(env, [saved.wrapper_spec])
        return env

    def _lend_state(self, env: gym.Env, given: Sequence[gym.Wrapper], undo: contextlib.ExitStack) -> None:
        """Give the given wrappers what the saved ones have learned.

        They keep their own arguments, which the sample will check. If it cannot, they get the saved arguments too.
        """
        learned_names = self._find_learned_attributes(env, given) if self.sample and given else None
        for index, (wrapper, saved) in enumerate(zip(given, self.wrappers)):
            undo.callback(_restore_attributes, wrapper, dict(vars(wrapper)))
            try:
                state = wrapper_pickles.load(saved.pickled_state or b"", wrapper)
            except WrapperPickleError:
                if self.sample is None:
                    warn(f"the agent's own {saved.name} cannot be loaded, so the one given is used unchecked")
                continue
            if learned_names is not None:
                state = {name: value for name, value in state.items() if name in learned_names[index]}
            vars(wrapper).update(state)

    def _find_learned_attributes(self, env: gym.Env, given: Sequence[gym.Wrapper]) -> list[set[str]] | None:
        """For each given wrapper, name the attributes that play changes. Return None if that cannot be tried."""
        stacks: list[gym.Env] = []

        def wrap_twice(bare_env: gym.Env) -> gym.Env:
            stacks.append(self._rebuild(bare_env, given))
            stacks.append(self._rebuild(bare_env, given))
            return stacks[0]

        if take_sample(env, wrap_twice) is None:
            return None
        played = self._wrappers_in(stacks[0])[: len(given)]
        unplayed = self._wrappers_in(stacks[1])[: len(given)]
        try:
            return [_changed_attributes(before, after) for before, after in zip(unplayed, played)]
        except WrapperPickleError:
            return None

    def _wrappers_in(self, rebuilt_env: gym.Env) -> list[gym.Wrapper]:
        """List the wrappers that `_rebuild` has added, innermost first."""
        outermost_first = list(stack_of(rebuilt_env))[: len(self.wrappers)]
        return outermost_first[::-1]

    def _check_sample(self, env: gym.Env, given: Sequence[gym.Wrapper], features: LabellingFunction | None) -> None:
        """Refuse the view as it would be played, if it shows other values than the saved view."""
        if self.sample is None:
            return

        def wrap_as_played(bare_env: gym.Env) -> gym.Env:
            wrapped = self._rebuild(wrapper_pickles.copy_wrappers(given, bare_env), given, start=len(given))
            freeze_statistics(wrapped)
            return wrapped

        def wrap_as_saved(bare_env: gym.Env) -> gym.Env:
            wrapped = self._rebuild(bare_env, given)
            freeze_statistics(wrapped)
            return wrapped

        played = take_sample(env, wrap_as_played, features)
        if played is None:
            if given:
                names = describe_observation_wrappers(_names_of(given))
                warn(f"{names} could not be tried on a copy of the env, so it is used unchecked")
            return
        expected: Sample | None = self.sample
        if not self.sample.has_same_episodes(played):
            # This is another env than in training, so the saved wrappers are sampled anew in it.
            expected = take_sample(env, wrap_as_saved, features)
        if expected is not None and expected.has_same_episodes(played) and not expected.shows_the_same(played):
            raise McespecError(self._describe_mismatch(bool(given), bool(features)))

    def _describe_mismatch(self, has_given_wrappers: bool, has_features: bool) -> str:
        if has_features or not self.wrappers:
            return "it would be shown other values than in training. Give the same --features as then"
        if has_given_wrappers:
            advice = "Leave the wrappers out: they are known"
        else:
            advice = "The code of a wrapper has changed since, or it was saved by another version of Python"
        names = describe_observation_wrappers(self.wrapper_specs)
        return f"{names} would show it other values than in training. {advice}"


def _names_of(wrappers: Sequence[gym.Wrapper]) -> list[WrapperSpec]:
    return [{"name": type(wrapper).__name__, "kwargs": {}} for wrapper in wrappers]


def _changed_attributes(before: gym.Wrapper, after: gym.Wrapper) -> set[str]:
    """Name the attributes that differ between two copies of a wrapper. Any values can be compared as pickles."""
    changed = set()
    for name, value in vars(after).items():
        if wrapper_pickles.dump(value, after) != wrapper_pickles.dump(vars(before).get(name), before):
            changed.add(name)
    return changed


def _restore_attributes(wrapper: gym.Wrapper, attributes: dict[str, Any]) -> None:
    wrapper.__dict__ = attributes
