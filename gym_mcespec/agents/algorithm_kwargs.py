"""A user's keyword arguments for an algorithm are checked, and plain data is turned into what the algorithm takes."""

import inspect
import typing
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import HerReplayBuffer
from stable_baselines3.common.noise import NormalActionNoise

from gym_mcespec.agents.algorithms import algorithm_class
from gym_mcespec.base.errors import McespecError, brief, did_you_mean, probability

_SET_BY_TRAIN = ("policy", "env", "seed", "device", "tensorboard_log")


def prepare_algorithm_kwargs(algorithm: str, kwargs: Mapping[str, Any], action_space: gym.Space) -> dict[str, Any]:
    """Return the arguments as the algorithm's constructor takes them, or raise `McespecError`.

    A command line gives only JSON. So `action_noise` may be a standard deviation, `train_freq` a list, and the
    `activation_fn` of `policy_kwargs` a name.
    """
    _refuse_hindsight_replay(kwargs.get("replay_buffer_class"))
    parameters = inspect.signature(algorithm_class(algorithm)).parameters
    for name, value in kwargs.items():
        _check_argument(algorithm, name, value, parameters)

    prepared = dict(kwargs)
    if "gamma" in prepared:
        probability("gamma", prepared["gamma"])
    if isinstance(prepared.get("train_freq"), list):
        prepared["train_freq"] = tuple(prepared["train_freq"])
    if isinstance(prepared.get("action_noise"), int | float):
        prepared["action_noise"] = gaussian_noise(action_space, prepared["action_noise"])
    policy_kwargs = prepared.pop("policy_kwargs", None)
    if policy_kwargs is not None:
        prepared["policy_kwargs"] = _prepare_policy_kwargs(policy_kwargs)
    return prepared


def gaussian_noise(action_space: gym.Space, std: float) -> NormalActionNoise:
    """Make exploration noise for actions that have been scaled to [-1, 1]."""
    shape = action_space.shape or ()
    return NormalActionNoise(np.zeros(shape), np.full(shape, std))


def _refuse_hindsight_replay(buffer_class: Any) -> None:
    is_her_class = isinstance(buffer_class, type) and issubclass(buffer_class, HerReplayBuffer)
    if is_her_class or buffer_class == HerReplayBuffer.__name__:
        raise McespecError(
            "hindsight experience replay (HER) would recompute the env's reward and not the spec's, which depends on "
            "the whole episode. Use a plain replay buffer, and give logs to fill it"
        )


def _check_argument(algorithm: str, name: str, value: Any, parameters: Mapping[str, inspect.Parameter]) -> None:
    if name in _SET_BY_TRAIN:
        raise McespecError(f"train sets the algorithm's {name} itself, so it cannot be among the algorithm's arguments")
    known = [known_name for known_name in parameters if not known_name.startswith("_")]
    if name not in known:
        hint = did_you_mean(str(name), known) or f" It takes {', '.join(known)}."
        raise McespecError(f"{algorithm} has no argument {brief(name)}.{hint}")
    annotation = parameters[name].annotation
    if annotation is int and isinstance(value, float) and not value.is_integer():
        raise McespecError(f"{algorithm}'s {name} must be a whole number, not {value}")
    takes_text = annotation is str or str in typing.get_args(annotation)
    if isinstance(value, str) and not takes_text:
        raise McespecError(
            f"{algorithm}'s {name} cannot be the text {brief(value)}. On the command line, values are JSON, as in "
            """learning_rate=3e-4 or 'policy_kwargs={"net_arch": [64, 64]}'"""
        )


def _prepare_policy_kwargs(policy_kwargs: Any) -> dict[str, Any]:
    if not isinstance(policy_kwargs, Mapping):
        raise McespecError(f"policy_kwargs must be a dictionary, not {brief(policy_kwargs)}")
    prepared = dict(policy_kwargs)
    name = prepared.get("activation_fn")
    if isinstance(name, str):
        known = torch.nn.modules.activation.__all__
        if name not in known:
            raise McespecError(f"torch.nn has no activation function {brief(name)}.{did_you_mean(name, known)}")
        prepared["activation_fn"] = getattr(torch.nn, name)
    return prepared
