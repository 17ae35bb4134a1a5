"""Seeing an env's own observations, which labels speak of, beneath the wrappers that change them."""

from typing import Any, NamedTuple

import gymnasium as gym

from gym_mcespec.worlds.making import check_reset, old_step_error
from gym_mcespec.worlds.wrapper_stack import changes_observations, stack_of


class ObservationProbe(gym.Wrapper):
    """A wrapper that remembers what last passed through it, and changes nothing.

    Attributes:
        latest: The observation and the info of the last reset or step. It is None before the first reset.
        rewards: The rewards of this episode so far.
        terminated: Whether the last step terminated the episode.
        truncated: Whether the last step truncated the episode.
    """

    preserves_dynamics = True

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.latest: tuple[Any, dict[str, Any]] | None = None
        self.rewards: list[float] = []
        self.terminated = False
        self.truncated = False

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """The spec of the wrapped env, since a probe is no part of how the env is made."""
        return self.env.spec

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the env and remember the result."""
        self.latest = self.env.reset(seed=seed, options=options)
        self.rewards = []
        self.terminated = False
        self.truncated = False
        return check_reset(self.env, self.latest)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the env and remember the result."""
        try:
            result = self.env.step(action)
            observation, reward, self.terminated, self.truncated, info = result
        except ValueError as error:
            # Unpacking the four results of the old Gym interface fails here, or in a wrapper beneath.
            if "(expected 5, got 4)" in str(error):
                raise old_step_error(self.env) from None
            raise
        self.latest = (observation, info)
        self.rewards.append(float(reward))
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


def insert_probes(env: gym.Env) -> ProbedEnv:
    """Add probes to an env's stack of wrappers, in place, unless it has them already."""
    wrappers = list(stack_of(env))
    probes = [wrapper for wrapper in wrappers if isinstance(wrapper, ObservationProbe)]
    if probes:
        return ProbedEnv(env, inner=probes[-1], outer=probes[0])

    outer = ObservationProbe(env)
    observation_wrappers = [wrapper for wrapper in wrappers if changes_observations(wrapper)]
    if not observation_wrappers:
        return ProbedEnv(outer, inner=outer, outer=outer)
    innermost = observation_wrappers[-1]
    inner = ObservationProbe(innermost.env)
    innermost.env = inner
    return ProbedEnv(outer, inner, outer)
