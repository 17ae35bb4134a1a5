"""The wrappers through which an agent saw its env, kept whole: their classes, arguments and running statistics."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym

from gym_mcespec.agents.samples import Sample, difference, samples
from gym_mcespec.agents.wrapper_pickles import dump, load, rebuilt, state_of
from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.worlds.labelled.tap import Tap
from gym_mcespec.worlds.labelling import Function, labelling_of
from gym_mcespec.worlds.modifiers import CHANGE_OBSERVATIONS, HARMLESS, MODELLED, passes, stack_of
from gym_mcespec.worlds.observations import describe_view, noted_arguments, with_view
from gym_mcespec.worlds.world import kind_of
from gym_mcespec.wrappers import SpecReward

_LIBRARIES = ("gymnasium", "minigrid", "stable_baselines3", "minari", "gym_mcespec")


class KeptWrapper(NamedTuple):
    name: str
    kwargs: dict[str, Any]  # those that it notes as plain data
    cls: bytes | None  # None if it may do more than change observations, so that only its user may apply it
    state: bytes | None  # None if it cannot be pickled

    def around(self, env: gym.Env, cls: type[gym.Wrapper] | None) -> gym.Env:
        if self.state is None or not (cls or self.cls):
            raise McespecError(f"it was trained under {self.name}, which cannot be made anew. Pass the wrapped env")
        try:
            return rebuilt(cls or load(self.cls or b""), self.state, env)
        except Exception as error:
            raise McespecError(
                f"its wrapper {self.name} cannot be loaded: {type(error).__name__}: {error}. "
                "Bring that module with --import, or pass the wrapped env"
            ) from error


def judge_in(env: gym.Env) -> SpecReward | None:
    """The outermost SpecReward that makes the observation."""
    return next((own for own in stack_of(env) if isinstance(own, SpecReward) and own._form != "unchanged"), None)


def features_of(env: gym.Env) -> Function | None:
    """The user's function whose result SpecReward shows in place of the observation."""
    return None if kind_of(env.unwrapped).has_model else labelling_of(env.unwrapped).features


def _is_declared(wrapper: gym.Wrapper) -> bool:
    return isinstance(wrapper, gym.ObservationWrapper) or type(wrapper).__name__ in CHANGE_OBSERVATIONS


def _copies(wrappers: Sequence[gym.Wrapper], env: gym.Env) -> gym.Env:
    return functools.reduce(lambda inner, own: rebuilt(type(own), state_of(own), inner), wrappers, env)


def _changes_observations(wrapper: gym.Wrapper, inside: list[gym.Wrapper]) -> bool:
    """A user's wrapper need not say so. It is tried: with it, the same episodes must look different."""
    if _is_declared(wrapper) or wrapper.observation_space != wrapper.env.observation_space:
        return True
    owners = [next(cls for cls in type(wrapper).__mro__ if name in vars(cls)) for name in ("reset", "step")]
    if all(cls.__module__.partition(".")[0] in _LIBRARIES for cls in owners):
        return False
    tried = [own for view in (inside, [*inside, wrapper]) for own in samples(wrapper, functools.partial(_copies, view))]
    return len(tried) == 2 and tried[0].has_episodes_of(tried[1]) and not tried[0].shows_as(tried[1])


def view_wrappers(env: gym.Env) -> list[gym.Wrapper]:
    """Those that change observations, innermost first. If a SpecReward makes the observation, those outside it."""
    stack, found = list(stack_of(env)), list[gym.Wrapper]()
    for wrapper in reversed(stack[: stack.index(judge)] if (judge := judge_in(env)) else stack):
        if _changes_observations(wrapper, found):
            found.append(wrapper)
    return found


def other_wrappers(env: gym.Env) -> list[str]:
    """The names of those that are neither kept nor modelled. They may matter in ways that no sample shows."""
    kept, has_model = view_wrappers(env), kind_of(env.unwrapped).has_model
    return [
        type(own).__name__
        for own in stack_of(env)
        if own not in kept
        and type(own).__name__ not in HARMLESS | {"TimeLimit"}
        and not isinstance(own, gym.RewardWrapper | Tap | SpecReward)
        and not (has_model and (isinstance(own, gym.ActionWrapper) or type(own).__name__ in MODELLED))
    ]


def drift(wrappers: Sequence[gym.Wrapper]) -> float:
    """How much the same episodes look different the second time, as they do while statistics are being gathered."""
    twice = samples(wrappers[0], functools.partial(_copies, wrappers), count=2) if wrappers else []
    return difference(twice[0].shown, twice[1].shown) if twice and twice[0].has_episodes_of(twice[1]) else 0.0


def _kept(wrapper: gym.Wrapper) -> KeptWrapper:
    kept = KeptWrapper(type(wrapper).__name__, noted_arguments(wrapper), None, None)
    # Labels speak of the observation beneath declared wrappers, so any other must be inside from the start.
    goes_outside = _is_declared(wrapper) or (kind_of(wrapper.unwrapped).has_model and passes(type(wrapper)))
    with contextlib.suppress(Exception):
        return kept._replace(cls=dump(type(wrapper), wrapper) if goes_outside else None, state=state_of(wrapper))
    return kept


def settled(env: gym.Env, undo: contextlib.ExitStack | None = None) -> gym.Env:
    """Gymnasium's way to stop a wrapper's statistics from moving."""
    for wrapper in stack_of(env):
        if isinstance(wrapper, gym.ObservationWrapper) and hasattr(wrapper, "update_running_mean"):
            if undo:
                undo.callback(setattr, wrapper, "update_running_mean", wrapper.update_running_mean)
            wrapper.update_running_mean = False
    return env


def _names(wrappers: Sequence[Any]) -> str:
    return describe_view(
        [{"name": own.name if isinstance(own, KeptWrapper) else type(own).__name__} for own in wrappers]
    )


class KeptView(NamedTuple):
    wrappers: tuple[KeptWrapper, ...]  # innermost first
    sample: Sample | None = None  # None if the view has chance of its own, or cannot be tried

    @classmethod
    def of(cls, env: gym.Env, wrappers: Sequence[gym.Wrapper], features: Function | None = None) -> "KeptView":
        """As the env's `view_wrappers` are now."""
        kept = cls(tuple(map(_kept, wrappers)))
        if judge_in(env) or (not wrappers and kind_of(env.unwrapped).has_model):
            return kept
        twice = [own for _ in range(2) for own in samples(env, lambda bare: settled(_copies(wrappers, bare)), features)]
        return kept._replace(sample=twice[0]) if len(twice) == 2 and twice[0].shows_as(twice[1]) else kept

    def _own(self, env: gym.Env, given: Sequence[gym.Wrapper], first: int = 0) -> gym.Env:
        """The kept wrappers from the `first` on, around an env. Given ones say where their classes are now."""
        for place, kept in list(enumerate(self.wrappers))[first:]:
            try:
                env = kept.around(env, type(given[place]) if place < len(given) else None)
            except McespecError:
                if self.sample is None or kept.name not in CHANGE_OBSERVATIONS:
                    raise
                env = with_view(env, [{"name": kept.name, "kwargs": kept.kwargs}])  # the sample tells if that is enough
        return env

    def _learned(self, env: gym.Env, given: Sequence[gym.Wrapper]) -> list[set[str]] | None:
        """For each given wrapper, the attributes that play changes. The others are its arguments."""
        played: list[gym.Env] = []

        def view(bare: gym.Env) -> gym.Env:
            played.extend(self._own(bare, given) for _ in range(2))
            return played[0]

        if not samples(env, view):
            return None
        used, unused = ([*stack_of(own)][: len(self.wrappers)][::-1] for own in played)
        with contextlib.suppress(Exception):
            return [
                {key for key in vars(after) if dump(vars(after)[key], after) != dump(vars(before).get(key), before)}
                for after, before, _ in zip(used, unused, given)
            ]
        return None

    def _lend(self, env: gym.Env, given: Sequence[gym.Wrapper], undo: contextlib.ExitStack) -> None:
        """Give the given wrappers what the kept ones have learned; their arguments too, if they cannot be tried."""
        learned = self._learned(env, given) if self.sample and given else None
        for place, (wrapper, kept) in enumerate(zip(given, self.wrappers)):
            undo.callback(setattr, wrapper, "__dict__", dict(vars(wrapper)))
            try:
                state = load(kept.state or b"", wrapper)
            except Exception:
                if self.sample is None:
                    warn(f"the agent's own {kept.name} cannot be loaded, so the one given is used unchecked")
                continue
            vars(wrapper).update({key: state[key] for key in state if learned is None or key in learned[place]})

    def _check(self, env: gym.Env, given: Sequence[gym.Wrapper], features: Function | None) -> None:
        def as_played(bare: gym.Env) -> gym.Env:
            return settled(self._own(_copies(given, bare), given, len(given)))

        if self.sample is None:
            return
        if not (now := samples(env, as_played, features)):
            if given:
                warn(f"{_names(given)} could not be tried on a copy of the env, so it is used unchecked")
            return
        is_home = self.sample.has_episodes_of(now[0])
        then = [self.sample] if is_home else samples(env, lambda bare: settled(self._own(bare, given)), features)
        if then and then[0].has_episodes_of(now[0]) and not then[0].shows_as(now[0]):
            if features or not self.wrappers:
                raise McespecError("it would be shown other values than in training. Give the same --features as then")
            raise McespecError(
                f"{_names(self.wrappers)} would show it other values than in training. "
                + (
                    "Leave the wrappers out: they are known"
                    if given
                    else "The code of a wrapper has changed since, or it was saved by another version of Python"
                )
            )

    def around(self, env: gym.Env, undo: contextlib.ExitStack, features: Function | None = None) -> gym.Env:
        """The env as the agent saw it. It may have the first wrappers already, and `undo` leaves those as they were."""
        given = view_wrappers(env)
        if _names(given) != _names(self.wrappers[: len(given)]):
            raise McespecError(
                f"it was trained on {_names(self.wrappers)}, and would be shown {_names(given)}. "
                "Leave the wrappers out: they are known"
            )
        self._lend(env, given, undo)
        shown = self._own(env, given, len(given))
        self._check(env, given, features)
        return settled(shown)


def counterparts(wrappers: Sequence[gym.Wrapper], env: gym.Env, copy: gym.Env) -> list[gym.Wrapper]:
    """Of an env's wrappers, in a copy of it."""
    stack, copies = list(stack_of(env)), list(stack_of(copy))
    return [copies[stack.index(wrapper)] for wrapper in wrappers]


def share_statistics(source: gym.Env, copies: Sequence[gym.Env]) -> None:
    """Let copies of an env go on from what its view has learned."""
    view = view_wrappers(source)
    for copy in copies:
        for wrapper, twin in zip(view, counterparts(view, source, copy)):
            with contextlib.suppress(Exception):  # one that cannot be pickled starts afresh
                vars(twin).update(load(state_of(wrapper), twin))
