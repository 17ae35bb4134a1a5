"""Policies that are plain code: functions, torch modules, and objects with `predict`."""

import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.agents.demonstrators import Demonstrator
from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.worlds.labelled.spaces import as_action
from gym_mcespec.worlds.world import World


def _as_tensors(observation: Any, module: Any) -> Any:
    """A batch of one, on the module's device and of its precision. Text stays as it is."""
    if isinstance(observation, Mapping):
        return {key: _as_tensors(part, module) for key, part in observation.items()}
    if isinstance(observation, str):
        return observation
    torch = sys.modules["torch"]
    like = next(module.parameters(), torch.zeros(0))
    is_index = isinstance(observation, int | np.integer)
    return torch.as_tensor(np.array(observation)[None], dtype=None if is_index else like.dtype, device=like.device)


@contextlib.contextmanager
def _in_eval_mode(module: Any) -> Iterator[None]:
    """Otherwise dropout would play too, and batch normalisation would learn from a batch of one."""
    modes = [(part, part.training) for part in module.modules()]
    try:
        for part, _ in modes:
            part.training = False
        yield
    finally:
        for part, mode in modes:
            part.training = mode


def _as_numbers(value: Any) -> Any:
    if hasattr(value, "detach"):
        return value.detach().cpu().tolist()
    return [_as_numbers(part) for part in value] if isinstance(value, list | tuple) else value


def _one_line(value: Any) -> str:
    return " ".join(brief(value).split())


def _parameters(function: Callable[..., Any]) -> Mapping[str, Any]:
    with contextlib.suppress(TypeError, ValueError):
        return inspect.signature(function).parameters
    return {}


class Function(Demonstrator):
    """Users' own, from an observation to an action."""

    def __init__(self, world: World, rng: np.random.Generator, policy: Any, deterministic: bool = False) -> None:
        super().__init__(world, rng)
        self._function = getattr(policy, "predict", policy)
        if isinstance(policy, type) or not callable(self._function):
            raise McespecError(
                f"a policy is a name, an agent file, a model, a function or an object with predict, not {brief(policy)}"
            )
        self._name = getattr(policy, "__qualname__", type(policy).__name__)
        torch, takes = sys.modules.get("torch"), _parameters(self._function)
        self._is_module = torch is not None and isinstance(self._function, torch.nn.Module)
        # Stable-Baselines3's convention, by which `predict` hands a recurrent policy's memory back and forth.
        self._remembers = "state" in list(takes)[1:] and "episode_start" in takes
        self._options = {"deterministic": True} if deterministic and "deterministic" in takes else {}

    def start(self) -> None:
        self._memory, self._is_first = None, True

    def _call(self, observation: Any) -> Any:
        if self._is_module:
            with sys.modules["torch"].no_grad(), _in_eval_mode(self._function):
                return self._function(_as_tensors(observation, self._function))
        if not self._remembers:
            return self._function(observation, **self._options)
        first, self._is_first = np.array([self._is_first]), False
        action, self._memory = self._function(observation, state=self._memory, episode_start=first, **self._options)
        return action

    def act(self, observation: Any) -> Any:
        try:
            given = self._call(observation)
        except McespecError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise McespecError(f"the policy {self._name} fails on {_one_line(observation)}: {cause}") from error
        space = self.world.env.action_space
        # In a tuple the action comes first, as in (action, state) or (action, log-probability, value).
        for candidate in (given, given[0]) if isinstance(given, tuple) and given else (given,):
            with contextlib.suppress(ValueError, TypeError, OverflowError), np.errstate(invalid="ignore"):
                if np.isfinite(action := as_action(space, _as_numbers(candidate))).all():
                    return action
        is_scores = isinstance(space, gym.spaces.Discrete) and tuple(getattr(given, "shape", ()))[-1:] == (space.n,)
        raise McespecError(
            f"the policy {self._name} returned {_one_line(given)}, which is no action of {space}"
            + ". If these are scores, return the action that they choose, such as their argmax" * is_scores
        )
