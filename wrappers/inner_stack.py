"""What SpecReward needs from the wrappers inside it, and what it owes them."""

import contextlib
from typing import Any

import gymnasium as gym

from gym_mcespec.base.patching import overridden
from gym_mcespec.worlds.making import old_step
from gym_mcespec.worlds.modifiers import CHANGE_NOTHING, CHANGE_OBSERVATIONS, stack_of

Step = tuple[Any, Any, bool, bool, dict[str, Any]]
_COUNTERS = {("stable_baselines3", "Monitor"), ("gymnasium", "RecordEpisodeStatistics")}
_KEEP_REWARDS = CHANGE_NOTHING | CHANGE_OBSERVATIONS | {"TimeLimit"}


def _counts_episodes(wrapper: gym.Wrapper) -> bool:
    return any((cls.__module__.partition(".")[0], cls.__name__) in _COUNTERS for cls in type(wrapper).__mro__)


class InnerStack:
    """`make_vec_env` puts Monitor inside, where it would miss the spec's rewards and endings.

    So such wrappers are passed over during a step, and afterwards shown the step as the learner sees it.
    """

    def __init__(self, env: gym.Env) -> None:
        self._env, wrappers = env, list(stack_of(env))
        self._counters = [wrapper for wrapper in reversed(wrappers) if _counts_episodes(wrapper)]
        self._keeps_rewards = all(type(wrapper).__name__ in _KEEP_REWARDS for wrapper in wrappers)

    def step(self, action: Any) -> tuple[Step, Any]:
        """Also the bare env's own reward."""
        if self._keeps_rewards and not self._counters:
            return (result := self._whole(self._env.step(action))), result[1]
        bare_step, rewards = self._env.unwrapped.step, []

        def noting(action: Any) -> Step:
            rewards.append((result := self._whole(bare_step(action)))[1])
            return result

        with contextlib.ExitStack() as stack:
            stack.enter_context(overridden(self._env.unwrapped, "step", noting))
            for counter in self._counters:
                stack.enter_context(overridden(counter, "step", counter.env.step))
            return self._env.step(action), rewards[-1]

    def _whole(self, result: Step) -> Step:
        if len(result) != 5:
            raise old_step(self._env)
        return result

    def count(self, action: Any, judged: Step) -> Step:
        for counter in self._counters:
            with overridden(counter.env, "step", lambda _, judged=judged: judged):
                judged = counter.step(action)
        return judged
