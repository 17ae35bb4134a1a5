"""During training, the view is followed through the copies of the env, and captured for each checkpoint."""

import contextlib
from collections.abc import Sequence

import gymnasium as gym

from gym_mcespec.agents.views import wrapper_pickles
from gym_mcespec.agents.views.detection import features_function, view_wrappers
from gym_mcespec.agents.views.saved_view import SavedView, SavedWrapper
from gym_mcespec.base.errors import warn
from gym_mcespec.worlds.making import copy_env
from gym_mcespec.worlds.wrapper_stack import stack_of


def copy_wrapped_env(env: gym.Env) -> gym.Env:
    """Make a deep copy of an env, in which the lambdas of the wrappers read the copy and not the original."""
    env_copy = copy_env(env)
    wrapper_pickles.rebind_functions(env_copy, env)
    return env_copy


class ViewRecorder:
    """Knows which wrappers of a training env make up its view. It warns of those that cannot be saved.

    Args:
        env: The env inside the `SpecReward`. The methods take envs that were made in just the same way.
    """

    def __init__(self, env: gym.Env) -> None:
        self._env = env
        self._wrappers = view_wrappers(env)
        for wrapper in self._wrappers:
            saved = SavedWrapper.capture(wrapper)
            if saved.pickled_state is None:
                warn(f"{saved.name} cannot be pickled, so the agent will need an env that has it, just as it is now")

    def share_statistics(self, envs: Sequence[gym.Env]) -> None:
        """Let other envs go on from the statistics that this one's view has gathered."""
        wrappers = view_wrappers(self._env)
        for env in envs:
            for source, target in zip(wrappers, self._counterparts(wrappers, env)):
                with contextlib.suppress(wrapper_pickles.WrapperPickleError):  # then the wrapper starts afresh
                    vars(target).update(wrapper_pickles.load(wrapper_pickles.dump_state(source), target))

    def capture(self, env: gym.Env) -> SavedView:
        """Save the view of an env, with the statistics that it has now."""
        # Some wrappers are known to be in the view only by trying them, which may no longer work after an error.
        in_view = self._counterparts(self._wrappers, env) + view_wrappers(env)
        innermost_first = [wrapper for wrapper in reversed(list(stack_of(env))) if wrapper in in_view]
        return SavedView.capture(env, innermost_first, features_function(env))

    def _counterparts(self, wrappers: Sequence[gym.Wrapper], other_env: gym.Env) -> list[gym.Wrapper]:
        """Find the wrappers of another env that are at the same depths as these wrappers of this one."""
        stack = list(stack_of(self._env))
        other_stack = list(stack_of(other_env))
        return [other_stack[stack.index(wrapper)] for wrapper in wrappers]
