"""Seeing an env's own observations, which labels speak of, beneath the wrappers that change them."""

from typing import Any

import gymnasium as gym

from gym_mcespec.worlds.making import check_reset, old_step
from gym_mcespec.worlds.modifiers import CHANGE_OBSERVATIONS, stack_of


class Tap(gym.Wrapper):
    """Keeps what passed through it last, and changes nothing."""

    preserves_dynamics = True

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.seen: tuple[Any, dict[str, Any]] | None = None  # the observation and the info
        self.rewards: list[float] = []  # of this episode
        self.terminated = self.truncated = False

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """It is no part of how the env is made."""
        return self.env.spec

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self.seen, self.rewards = self.env.reset(seed=seed, options=options), []
        self.terminated = self.truncated = False
        return check_reset(self.env, self.seen)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        try:
            observation, reward, self.terminated, self.truncated, info = result = self.env.step(action)
        except ValueError as error:  # here, or in a wrapper beneath
            if "(expected 5, got 4)" in str(error):
                raise old_step(self.env) from None
            raise
        self.seen = observation, info
        self.rewards.append(float(reward))
        return result


def _changes_observations(wrapper: gym.Wrapper) -> bool:
    return isinstance(wrapper, gym.ObservationWrapper) or type(wrapper).__name__ in CHANGE_OBSERVATIONS


def tapped(env: gym.Env) -> tuple[gym.Env, Tap, Tap]:
    """The env to step from now on; a tap beneath its observation wrappers; and one on top, which may be the same."""
    wrappers = list(stack_of(env))
    if taps := [wrapper for wrapper in wrappers if isinstance(wrapper, Tap)]:
        return env, taps[-1], taps[0]
    top = Tap(env)
    if views := list(filter(_changes_observations, wrappers)):
        views[-1].env = Tap(views[-1].env)
        return top, views[-1].env, top
    return top, top, top
