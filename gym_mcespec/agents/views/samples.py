"""A sample is what a view shows in a few fixed episodes. Views are compared by that, whatever their wrappers are."""

import contextlib
import copy
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_mcespec.agents.global_state import isolated_generators, seed_generators
from gym_mcespec.worlds.labelled.spaces import as_vector
from gym_mcespec.worlds.labelling import LabellingFunction
from gym_mcespec.worlds.making import copy_env, reset
from gym_mcespec.worlds.minigrid.internals import silenced
from gym_mcespec.worlds.plain_data import as_plain_data

# Agent files hold samples, so the episodes and the fingerprint are part of their format.
_EPISODE_STEP_LIMITS = (12, 12, 12, 60)
_INFINITY_STAND_IN = 1e6
FINGERPRINT_SIZE = 4
_TOLERANCE = 1e-5  # relative to an observation's norm; machines differ by less
_MIN_NORM = 1e-3  # so that observations near zero are compared absolutely

Fingerprint = list[float]
WrapFunction = Callable[[gym.Env], gym.Env]


class Sample(NamedTuple):
    """The fingerprints of the observations in the fixed episodes."""

    env_name: str  # the env's id and arguments
    bare: list[Fingerprint]  # of the bare env's observations
    shown: list[Fingerprint]  # of what the view made of them

    def has_same_episodes(self, other: "Sample") -> bool:
        """Return whether the bare env behaved alike in both samples. Only then can their views be compared."""
        return self.env_name == other.env_name and not relative_difference(self.bare, other.bare) > _TOLERANCE

    def shows_the_same(self, other: "Sample") -> bool:
        """Return whether the view showed the same values in both samples."""
        return not relative_difference(self.shown, other.shown) > _TOLERANCE


def fingerprint(observation: Any) -> Fingerprint:
    """Reduce an observation to four numbers: its size, its norm, and its projections on two fixed directions."""
    values = as_vector(observation, any_shape=True)
    values = np.nan_to_num(values, posinf=_INFINITY_STAND_IN, neginf=-_INFINITY_STAND_IN)
    angles = np.arange(1.0, len(values) + 1) ** 2  # their sines and cosines serve as pseudo-random weights
    return [len(values), float(np.linalg.norm(values)), float(values @ np.sin(angles)), float(values @ np.cos(angles))]


def relative_difference(first: list[Fingerprint], second: list[Fingerprint]) -> float:
    """Return the largest difference between two series of fingerprints, as a share of the observations' norm."""
    first_sizes = [size for size, *_ in first]
    second_sizes = [size for size, *_ in second]
    if first_sizes != second_sizes:
        return np.inf
    first_array = np.array(first)  # shape (observations, FINGERPRINT_SIZE)
    second_array = np.array(second)
    differences = np.abs(first_array - second_array).max(axis=1)
    norms = np.maximum(first_array[:, 1], second_array[:, 1])
    return float((differences / np.maximum(norms, _MIN_NORM)).max())


def take_sample(env: gym.Env, wrap: WrapFunction, features: LabellingFunction | None = None) -> Sample | None:
    """Take one sample, as `take_samples` does. Return None if that fails."""
    samples = take_samples(env, wrap, features, count=1)
    return samples[0] if samples else None


def take_samples(env: gym.Env, wrap: WrapFunction, features: LabellingFunction | None, count: int) -> list[Sample]:
    """Play the fixed episodes `count` times in one copy of the bare env, under the wrappers that `wrap` adds.

    With a features function, its result counts as what is shown. Return an empty list if the episodes cannot be played.
    """
    try:
        with isolated_generators(), silenced(), warnings.catch_warnings(action="ignore"):
            recorder = _BareObservationRecorder(copy_env(env.unwrapped), features)
            wrapped = wrap(recorder)
            return [_sample(wrapped, recorder, _describe_env(env.unwrapped)) for _ in range(count)]
    except Exception:  # users' envs and wrappers can fail in any way when they are copied or played on their own
        return []


class _BareObservationRecorder(gym.ObservationWrapper):
    """Takes each observation's fingerprint at once, since a wrapper outside may write over the observation."""

    def __init__(self, env: gym.Env, features: LabellingFunction | None) -> None:
        super().__init__(env)
        self.fingerprints: list[Fingerprint] = []
        self.features_function = features
        self.latest_features: Any = None

    def observation(self, observation: Any) -> Any:
        with contextlib.suppress(ValueError):  # it is not made of numbers
            self.fingerprints.append(fingerprint(observation))
        if self.features_function:
            self.latest_features = self.features_function(self.env, observation)
        return observation


def _sample(wrapped: gym.Env, recorder: _BareObservationRecorder, env_name: str) -> Sample:
    seed_generators(np.random.default_rng(0))
    recorder.fingerprints = []
    shown = []
    for observation in _play_fixed_episodes(wrapped):
        shown.append(fingerprint(recorder.latest_features if recorder.features_function else observation))
    return Sample(env_name, recorder.fingerprints or [fingerprint([])], shown)


def _play_fixed_episodes(env: gym.Env) -> Iterator[Any]:
    """Yield every observation of a few short episodes of seeded random actions."""
    action_space = copy.deepcopy(env.unwrapped.action_space)
    for seed, step_limit in enumerate(_EPISODE_STEP_LIMITS):
        action_space.seed(seed)
        observation, _ = reset(env, seed)
        yield observation
        for _ in range(step_limit):
            try:
                observation, _, terminated, truncated, _ = env.step(action_space.sample())
            except LookupError:  # the env does not take this action here
                break
            yield observation
            if terminated or truncated:
                break


def _describe_env(bare_env: gym.Env) -> str:
    if bare_env.spec is None:
        return f"{type(bare_env).__name__} []"
    arguments = {name: value for name, value in bare_env.spec.kwargs.items() if name != "render_mode"}
    return f"{bare_env.spec.id} {sorted(as_plain_data(arguments).items())}"
