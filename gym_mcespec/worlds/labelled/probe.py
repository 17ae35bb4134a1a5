"""Seeing an env's own observations, which labels speak of, beneath the wrappers that change them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import gymnasium as gym

from gym_mcespec.worlds.making import check_reset, checked_step
from gym_mcespec.worlds.plain_data import copy_containers
from gym_mcespec.worlds.wrapper_stack import CHANGE_OBSERVATIONS, ForwardingWrapper, stack_of


class ObservationProbe(gym.Wrapper):
    """A wrapper that remembers what last passed through it, and changes nothing.

    Attributes:
        latest: The observation and the info of the last reset or step. It is None before the first reset.
        has_stepped: Whether a step has been taken since the last reset.
        terminated: Whether that step terminated the episode. Only the outer probe keeps this.
    """

    preserves_dynamics = True

    def __init__(self, env: gym.Env) -> None:
        self.latest: tuple[Any, dict[str, Any]] | None = None
        self.has_stepped = False
        self.terminated = False
        super().__init__(env)

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """The spec of the wrapped env, since a probe is no part of how the env is made."""
        return self.env.spec

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the env and remember the result."""
        self.latest = check_reset(self.env, self.env.reset(seed=seed, options=options))
        self.has_stepped = False
        self.terminated = False
        return self.latest

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the env and remember the result."""
        result = checked_step(self.env, action)
        self.latest = (result[0], result[-1])
        self.terminated = bool(result[2])
        self.has_stepped = True
        return result


class _InnerProbe(ObservationProbe, ForwardingWrapper):
    """A probe that is inserted beneath a user's wrappers.

    It keeps a copy of each observation, since those wrappers may alter it in place. It refuses no form of result,
    since one of them may be an adapter that turns it into Gymnasium's.
    """

    def reset(self, **keywords: Any) -> Any:
        result: Any = self.env.reset(**keywords)
        has_info = isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping)
        observation, info = result if has_info else (result, {})
        self.latest = (copy_containers(observation), info)
        self.has_stepped = False
        return result

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self.latest = (copy_containers(result[0]), result[-1])
        self.has_stepped = True
        return result


class ProbedEnv(NamedTuple):
    """An env with its probes, which are one and the same if no wrapper changes observations.

    Attributes:
        env: The env to step from now on.
        inner: The probe beneath all wrappers that change observations.
        outer: The probe above them.
    """

    env: gym.Env
    inner: ObservationProbe
    outer: ObservationProbe


def insert_probes(env: gym.Env, is_usable: Callable[[gym.Space], bool]) -> ProbedEnv:
    """Add to an env's stack of wrappers, in place, the probes that it lacks.

    `is_usable` tells whether observations of a space can be stored.
    """
    wrappers = list(stack_of(env))
    inner = next((wrapper for wrapper in wrappers if isinstance(wrapper, _InnerProbe)), None)
    outer = next((wrapper for wrapper in wrappers if type(wrapper) is ObservationProbe), None)
    if outer is None:
        outer = ObservationProbe(env)
        env = outer

    if inner is None:
        innermost = _innermost_observation_wrapper(outer, is_usable)
        if innermost is not None:
            inner = _InnerProbe(innermost.env)
            innermost.env = inner
    return ProbedEnv(env, inner or outer, outer)


def _innermost_observation_wrapper(env: gym.Env, is_usable: Callable[[gym.Space], bool]) -> gym.Wrapper | None:
    """Find the wrapper beneath which observations are the env's own.

    A wrapper of unknown class counts if it changes the observation space. One that keeps it may only have set a new
    state and observed that. It is also part of the env if the env's id brings it, or if the observations beneath it
    are of no use.
    """
    innermost = None
    comes_with_id = False
    for wrapper in stack_of(env):
        hides_space = not comes_with_id and _changes_space(wrapper) and is_usable(wrapper.env.observation_space)
        if hides_space or _has_observation_class(wrapper):
            innermost = wrapper
        # `gym.make` puts this around whatever the id's entry point returns.
        comes_with_id = comes_with_id or isinstance(wrapper, gym.wrappers.OrderEnforcing)
    return innermost


def _has_observation_class(wrapper: gym.Wrapper) -> bool:
    if isinstance(wrapper, gym.ObservationWrapper):
        return True
    return any(cls.__name__ in CHANGE_OBSERVATIONS for cls in type(wrapper).__mro__)


def _changes_space(wrapper: gym.Wrapper) -> bool:
    inner_space = getattr(wrapper.env, "observation_space", None)
    if not isinstance(inner_space, gym.Space) or inner_space is wrapper.observation_space:
        return False
    return inner_space != wrapper.observation_space
