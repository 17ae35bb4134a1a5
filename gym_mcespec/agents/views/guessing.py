"""Where nothing says what a model was shown, the usual views are tried against its observation space."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium as gym

from gym_mcespec.agents.views.preprocessing import apply_preprocessing
from gym_mcespec.agents.views.spaces import is_same_space
from gym_mcespec.base.errors import McespecError
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.observation_wrappers import (
    apply_observation_wrappers,
    describe_observation_wrappers,
    observation_wrappers_of,
)
from gym_mcespec.worlds.wrapper_specs import WrapperSpec
from gym_mcespec.wrappers import SpecReward

# The usual views of MiniGrid have a wrapper that chooses the image, and then wrappers that pack it for a network.
_IMAGE_WRAPPERS = ("FullyObsWrapper", "OneHotPartialObsWrapper", "RGBImgPartialObsWrapper", "RGBImgObsWrapper")
_PACKINGS = (
    (),
    ("ImgObsWrapper",),
    ("FlatObsWrapper",),
    ("ImgObsWrapper", "FlattenObservation"),
    ("FlattenObservation",),
)
_MAX_FRAMES = 32


class Candidate(NamedTuple):
    """An env under one possible view."""

    env: gym.Env
    added_wrappers: list[WrapperSpec]
    adds_spec_reward: bool = False
    n_frames: int = 1

    def __str__(self) -> str:
        parts = []
        if self.added_wrappers or not self.adds_spec_reward:
            parts.append(describe_observation_wrappers(self.added_wrappers))
        if self.adds_spec_reward:
            parts.append("SpecReward")
        if self.n_frames > 1:
            parts.append(f"{self.n_frames} stacked frames")
        return " + ".join(parts)

    def command_line_flags(self) -> str:
        """Return the flags with which a user would choose this view."""
        # By default ViewSizeWrapper changes nothing, so it can stand for the env's own observation.
        names = [wrapper["name"] for wrapper in self.added_wrappers] or ["ViewSizeWrapper"]
        flags = [f"--wrapper {name}" for name in names]
        if self.n_frames > 1:
            flags.append(f"--frame-stack {self.n_frames}")
        return " ".join(flags)


def usual_wrapper_stacks(env: gym.Env, is_minigrid: bool) -> list[list[WrapperSpec]]:
    """List the stacks of wrappers to try around an env. If the user has begun a view, it is only packed."""
    if not is_minigrid:
        return [[]]
    image_choices: list[tuple[str, ...]] = [()]
    if not observation_wrappers_of(env):
        image_choices += [(name,) for name in _IMAGE_WRAPPERS]
    stacks = []
    for image_choice in image_choices:
        for packing in _PACKINGS:
            stacks.append([{"name": name, "kwargs": {}} for name in image_choice + packing])
    return stacks


def make_candidates(env: gym.Env, stacks: Sequence[list[WrapperSpec]], spec: Spec | None) -> Iterator[Candidate]:
    """Yield the env under each stack that can be applied. With a spec, also try a `SpecReward` in place of packing."""
    for stack in stacks:
        is_unpacked = all(wrapper["name"] in _IMAGE_WRAPPERS for wrapper in stack)
        try:
            wrapped = apply_observation_wrappers(env, stack)
            yield Candidate(wrapped, stack)
            if spec is not None and is_unpacked:
                for mode in ("flat", "dict"):
                    yield Candidate(SpecReward(wrapped, spec, observation=mode), stack, adds_spec_reward=True)
        except McespecError:
            continue


def preprocess_to_fit(
    candidate: Candidate, model: Any, statistics: Any, n_frames: int | None, channels_order: Any
) -> Candidate | None:
    """Normalise and stack a candidate's observations. Return None unless its spaces are then the model's.

    If the number of frames is not known, it is the one that would fill the model's observation.
    """
    if n_frames is None:
        n_frames = _frames_to_fill(model.observation_space, candidate.env.observation_space) or 1
    try:
        env = apply_preprocessing(candidate.env, statistics, n_frames, channels_order)
        if env is None or not is_same_space(model.observation_space, env.observation_space):
            return None
    except (TypeError, AssertionError, KeyError):  # the space cannot be stacked
        return None
    if model.action_space != env.action_space:
        return None
    return candidate._replace(env=env, n_frames=n_frames)


def most_plausible(candidates: list[Candidate], env: gym.Env) -> list[Candidate]:
    """Narrow down the candidates that fit. The env as it was given comes first, and stacks of frames come last."""
    unstacked = [candidate for candidate in candidates if candidate.n_frames == 1]
    candidates = unstacked or candidates
    has_chosen_wrappers = bool(observation_wrappers_of(env))
    for candidate in candidates:
        if not candidate.added_wrappers and (has_chosen_wrappers or not candidate.adds_spec_reward):
            return [candidate]
    return candidates


def _frames_to_fill(model_space: Any, env_space: Any) -> int:
    """Count the env's observations that would fill one of the model's. Return 0 if no number would."""
    are_dicts = isinstance(model_space, gym.spaces.Dict) and isinstance(env_space, gym.spaces.Dict)
    if are_dicts and model_space.keys() == env_space.keys():
        return min(_frames_to_fill(model_space[key], env_space[key]) for key in model_space)
    if not isinstance(model_space, gym.spaces.Box) or not isinstance(env_space, gym.spaces.Box):
        return 0
    n_frames, remainder = divmod(math.prod(model_space.shape), math.prod(env_space.shape))
    return n_frames if remainder == 0 and n_frames <= _MAX_FRAMES else 0
