"""Freezing and checking the statistics of wrappers such as `NormalizeObservation`, which must be those of training."""

import contextlib
import functools
from collections.abc import Sequence

import gymnasium as gym

from gym_mcespec.agents.views.detection import view_wrappers
from gym_mcespec.agents.views.samples import relative_difference, take_samples
from gym_mcespec.agents.views.wrapper_pickles import copy_wrappers
from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.worlds.wrapper_stack import stack_of

# Statistics of a few thousand steps move less than this in the hundred steps of a sample.
_MAX_SETTLED_DRIFT = 0.05


def freeze_statistics(env: gym.Env, undo: contextlib.ExitStack | None = None) -> None:
    """Stop the statistics of Gymnasium's observation wrappers from moving. Closing `undo` lets them move again."""
    for wrapper in stack_of(env):
        if isinstance(wrapper, gym.ObservationWrapper) and hasattr(wrapper, "update_running_mean"):
            if undo is not None:
                undo.callback(setattr, wrapper, "update_running_mean", wrapper.update_running_mean)
            wrapper.update_running_mean = False


def check_unsaved_statistics(env: gym.Env, n_used_wrappers: int) -> None:
    """Check a view whose statistics the agent's file does not hold.

    The view is the env's observation wrappers, of which only the innermost `n_used_wrappers` may have been used in
    training. The innermost wrapper that gathers statistics is refused if it is not among those, since it has none yet.
    Its drift hides that of any wrapper outside it.
    """
    wrappers = view_wrappers(env)
    inner_drift = 0.0
    for index, wrapper in enumerate(wrappers):
        name = type(wrapper).__name__
        drift = _measure_drift(wrappers[: index + 1])
        gathers_statistics = inner_drift == 0 and drift > 0
        if gathers_statistics and index >= n_used_wrappers:
            raise McespecError(
                f"{name} gathers statistics, and the agent's file does not hold those of its training. "
                "Pass the env that it was trained in, in Python"
            )
        if inner_drift <= _MAX_SETTLED_DRIFT < drift:
            warn(f"{name} has gathered few statistics or none, so they may not be those of the agent's training")
        inner_drift = drift


def _measure_drift(wrappers: Sequence[gym.Wrapper]) -> float:
    """Measure how different the same episodes look the second time, as they do while statistics are gathered."""
    samples = take_samples(wrappers[0], functools.partial(copy_wrappers, wrappers), features=None, count=2)
    if not samples:
        return 0.0
    first, second = samples
    if not first.has_same_episodes(second):
        return 0.0
    return relative_difference(first.shown, second.shown)
