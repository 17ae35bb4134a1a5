"""`SpecReward` steps the wrappers inside it through this module, because two kinds of them need care.

A wrapper that changes rewards hides the bare env's own reward, which tells whether the env's game was won. An episode
counter, such as the `Monitor` that `make_vec_env` puts inside, would log the env's rewards and endings, and not the
spec's. For these, small wrappers are inserted once, when the `SpecReward` is made::

    SpecReward( _CounterBypass( Monitor( _CounterFeed( TransformReward( _RewardProbe( env ))))))

They change nothing for code that steps the inner env directly. Without such wrappers, nothing is inserted.
"""

from typing import Any

import gymnasium as gym

from gym_mcespec.worlds.making import checked_step
from gym_mcespec.worlds.wrapper_stack import CHANGE_NOTHING, CHANGE_OBSERVATIONS, ForwardingWrapper, stack_of

StepResult = tuple[Any, Any, bool, bool, dict[str, Any]]

# The counters are known by package and class name, so that Stable-Baselines3 need not be imported.
_EPISODE_COUNTERS = {("stable_baselines3", "Monitor"), ("gymnasium", "RecordEpisodeStatistics")}
_NAMES_THAT_KEEP_REWARDS = CHANGE_NOTHING | CHANGE_OBSERVATIONS | {"TimeLimit"}
_STEPS_THAT_KEEP_REWARDS = (gym.Wrapper.step, gym.ObservationWrapper.step, gym.ActionWrapper.step)


class _TransparentWrapper(ForwardingWrapper):
    """An inserted wrapper that is also left out of `stack_of`."""

    is_transparent = True


class _RewardProbe(_TransparentWrapper):
    """Sits directly on the bare env, and remembers its latest reward."""

    def __init__(self, env: gym.Env) -> None:
        self.latest_reward: Any = 0.0
        super().__init__(env)

    def step(self, action: Any) -> StepResult:
        result = self.env.step(action)
        self.latest_reward = result[1]  # an adapter above may still have to bring the result into Gymnasium's form
        return result


class _CounterFeed(_TransparentWrapper):
    """Sits beneath an episode counter, and hands it a step that has been taken and judged already."""

    def __init__(self, env: gym.Env) -> None:
        self.is_bypassed = False
        self.judged_step: StepResult | None = None
        super().__init__(env)

    def step(self, action: Any) -> StepResult:
        if self.judged_step is not None:
            return self.judged_step
        return self.env.step(action)


class _CounterBypass(_TransparentWrapper):
    """Sits above an episode counter, and leads a `SpecReward`'s steps past it."""

    def __init__(self, counter: gym.Wrapper) -> None:
        if not isinstance(counter.env, _CounterFeed):
            counter.env = _CounterFeed(counter.env)
        self.feed = counter.env
        super().__init__(counter)

    def step(self, action: Any) -> StepResult:
        if self.feed.is_bypassed:
            return self.feed.env.step(action)
        return self.env.step(action)

    def count(self, action: Any, judged_step: StepResult) -> StepResult:
        """Show a judged step to the counter, and return it with the statistics that the counter adds."""
        self.feed.judged_step = judged_step
        try:
            return self.env.step(action)
        finally:
            self.feed.judged_step = None


class InnerStack:
    """The wrappers inside one `SpecReward`.

    Args:
        outer: The `SpecReward`. The wrappers of this module are inserted beneath it, unless they are there already.
        needs_bare_reward: Whether the bare env's reward decides if its game was won.
    """

    def __init__(self, outer: gym.Wrapper, needs_bare_reward: bool) -> None:
        self._probe: _RewardProbe | None = None
        if needs_bare_reward and any(_may_change_rewards(wrapper) for wrapper in stack_of(outer.env)):
            self._probe = _insert_probe(outer)
        self._bypasses = _insert_bypasses(outer)

    def step(self, env: gym.Env, action: Any) -> tuple[StepResult, Any]:
        """Step the inner env past its episode counters. Return its result, and the bare env's reward."""
        result = self._step_past_counters(env, action) if self._bypasses else checked_step(env, action)
        if self._probe is None:
            return result, result[1]
        return result, self._probe.latest_reward

    def count(self, action: Any, judged_step: StepResult) -> StepResult:
        """Show the episode counters a step as the learner sees it, and return it with their statistics."""
        for bypass in self._bypasses:
            # Where one SpecReward is around another, the counter logs the outer one's episodes.
            if not bypass.feed.is_bypassed:
                judged_step = bypass.count(action, judged_step)
        return judged_step

    def _step_past_counters(self, env: gym.Env, action: Any) -> StepResult:
        feeds = [bypass.feed for bypass in self._bypasses if not bypass.feed.is_bypassed]
        try:
            for feed in feeds:
                feed.is_bypassed = True
            return checked_step(env, action)
        finally:
            for feed in feeds:
                feed.is_bypassed = False


def _may_change_rewards(wrapper: gym.Wrapper) -> bool:
    if type(wrapper).__name__ in _NAMES_THAT_KEEP_REWARDS:
        return False
    return getattr(wrapper.step, "__func__", None) not in _STEPS_THAT_KEEP_REWARDS


def _counts_episodes(env: gym.Env) -> bool:
    for cls in type(env).__mro__:
        package = cls.__module__.partition(".")[0]
        if (package, cls.__name__) in _EPISODE_COUNTERS:
            return True
    return False


def _insert_probe(outer: gym.Wrapper) -> _RewardProbe:
    """Return the probe on the bare env, inserting it if there is none."""
    wrapper = outer
    while isinstance(wrapper.env, gym.Wrapper):
        wrapper = wrapper.env
    if isinstance(wrapper, _RewardProbe):
        return wrapper
    probe = _RewardProbe(wrapper.env)
    wrapper.env = probe
    return probe


def _insert_bypasses(outer: gym.Wrapper) -> list[_CounterBypass]:
    """Return a bypass for each episode counter, innermost first, inserting those that are missing."""
    bypasses = []
    wrapper = outer
    while isinstance(wrapper.env, gym.Wrapper):
        if isinstance(wrapper, _CounterBypass):
            bypasses.append(wrapper)
        elif _counts_episodes(wrapper.env):
            wrapper.env = _CounterBypass(wrapper.env)
        wrapper = wrapper.env
    return bypasses[::-1]
