"""These functions find out which of a live env's wrappers belong to its view."""

import functools
from collections.abc import Sequence

import gymnasium as gym

from gym_mcespec.agents.views.samples import take_sample
from gym_mcespec.agents.views.wrapper_pickles import copy_wrappers
from gym_mcespec.worlds.labelled.probe import ObservationProbe
from gym_mcespec.worlds.labelling import LabellingFunction, labelling_of
from gym_mcespec.worlds.world import has_model
from gym_mcespec.worlds.wrapper_specs import MODELLED
from gym_mcespec.worlds.wrapper_stack import HARMLESS, changes_observations, stack_of
from gym_mcespec.wrappers import SpecReward

# The wrappers of these packages declare it if they change observations.
_KNOWN_PACKAGES = ("gymnasium", "minigrid", "stable_baselines3", "minari", "gym_mcespec")


def find_spec_reward(env: gym.Env) -> SpecReward | None:
    """Find the outermost `SpecReward` that changes the observation, if there is one."""
    for wrapper in stack_of(env):
        if isinstance(wrapper, SpecReward) and wrapper.observer.mode != "unchanged":
            return wrapper
    return None


def features_function(env: gym.Env) -> LabellingFunction | None:
    """Return the user's function whose result `SpecReward` shows in place of the observation, if there is one."""
    if has_model(env.unwrapped):
        return None
    return labelling_of(env.unwrapped).features


def view_wrappers(env: gym.Env) -> list[gym.Wrapper]:
    """List the wrappers that change observations, innermost first. Under a `SpecReward`, list those outside it."""
    wrappers = list(stack_of(env))
    spec_reward = find_spec_reward(env)
    if spec_reward:
        wrappers = wrappers[: wrappers.index(spec_reward)]
    found: list[gym.Wrapper] = []
    for wrapper in reversed(wrappers):
        if _belongs_to_view(wrapper, found):
            found.append(wrapper)
    return found


def other_wrapper_names(env: gym.Env) -> list[str]:
    """Name the wrappers that are neither in the view nor modelled. They may matter in ways that no sample shows."""
    in_view = view_wrappers(env)
    env_has_model = has_model(env.unwrapped)
    names = []
    for wrapper in stack_of(env):
        name = type(wrapper).__name__
        is_harmless = name in HARMLESS or isinstance(wrapper, gym.RewardWrapper | ObservationProbe | SpecReward)
        is_modelled = env_has_model and (name in MODELLED or isinstance(wrapper, gym.ActionWrapper))
        if not (wrapper in in_view or is_harmless or is_modelled or name == "TimeLimit"):
            names.append(name)
    return names


def _belongs_to_view(wrapper: gym.Wrapper, inner_view: Sequence[gym.Wrapper]) -> bool:
    """Return whether a wrapper changes observations, given those inside it that do."""
    if changes_observations(wrapper) or wrapper.observation_space != wrapper.env.observation_space:
        return True
    if _is_from_known_package(wrapper, "reset") and _is_from_known_package(wrapper, "step"):
        return False
    # A user's wrapper need not declare it, so it is tried: with it, the same episodes must look different.
    without_it = take_sample(wrapper, functools.partial(copy_wrappers, inner_view))
    with_it = take_sample(wrapper, functools.partial(copy_wrappers, [*inner_view, wrapper]))
    if without_it is None or with_it is None:
        return False
    return without_it.has_same_episodes(with_it) and not without_it.shows_the_same(with_it)


def _is_from_known_package(wrapper: gym.Wrapper, method: str) -> bool:
    defining_class = next(cls for cls in type(wrapper).__mro__ if method in vars(cls))
    return defining_class.__module__.partition(".")[0] in _KNOWN_PACKAGES
