"""A user's policy can be plain code: a function, a torch module, or an object with `predict`."""

import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.agents.demonstrators import Demonstrator
from gym_mcespec.agents.exploration_noise import ExplorationNoise
from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.worlds.labelled.spaces import as_action
from gym_mcespec.worlds.world import World


class FunctionDemonstrator(Demonstrator):
    """Calls a user's code with each observation, and takes the result for an action."""

    def __init__(self, world: World, rng: np.random.Generator, policy: Any, deterministic: bool = False) -> None:
        super().__init__(world, rng)
        self._function = getattr(policy, "predict", policy)
        if isinstance(policy, type) or not callable(self._function):
            raise McespecError(
                f"a policy is a name, an agent file, a model, a function or an object with predict, not {brief(policy)}"
            )
        self._name = getattr(policy, "__qualname__", type(policy).__name__)
        # Recording must not import torch. If the policy is a torch module, its user has done so.
        torch = sys.modules.get("torch")
        self._is_module = torch is not None and isinstance(self._function, torch.nn.Module)
        parameters = _parameter_names(self._function)
        # By Stable-Baselines3's convention, `predict` hands a recurrent policy's hidden state back and forth.
        self._is_recurrent = "state" in parameters[1:] and "episode_start" in parameters
        self._noise = ExplorationNoise(getattr(policy, "__self__", policy))
        self._options = {}
        if deterministic and "deterministic" in parameters:
            self._options["deterministic"] = True

    def start(self) -> None:
        self._noise.start()
        self._hidden_state = None
        self._is_episode_start = True

    def act(self, observation: Any) -> Any:
        try:
            self._noise.before_step()
            output = self._call(observation)
        except McespecError:
            raise
        except Exception as error:  # the user's code can raise anything
            cause = f"{type(error).__name__}: {error}"
            raise McespecError(f"the policy {self._name} fails on {_one_line(observation)}: {cause}") from error
        return self._to_action(output)

    def _call(self, observation: Any) -> Any:
        if self._is_module:
            with sys.modules["torch"].no_grad(), _eval_mode(self._function):
                return self._function(_to_tensors(observation, self._function))
        if not self._is_recurrent:
            return self._function(observation, **self._options)
        episode_start = np.array([self._is_episode_start])
        self._is_episode_start = False
        action, self._hidden_state = self._function(
            observation, state=self._hidden_state, episode_start=episode_start, **self._options
        )
        return action

    def _to_action(self, output: Any) -> Any:
        """Convert the policy's output to an action of the env, or raise an error that says why it is none."""
        space = self.world.env.action_space
        candidates = [output]
        if isinstance(output, tuple) and output:
            # The action comes first, as in (action, state) or (action, log-probability, value).
            candidates.append(output[0])
        for candidate in candidates:
            with contextlib.suppress(ValueError, TypeError, OverflowError), np.errstate(invalid="ignore"):
                action = as_action(space, _from_tensors(candidate))
                if np.isfinite(action).all():
                    return action

        message = f"the policy {self._name} returned {_one_line(output)}, which is no action of {space}"
        shape = tuple(getattr(output, "shape", ()))
        if isinstance(space, gym.spaces.Discrete) and shape[-1:] == (space.n,):
            message += ". If these are scores, return the action that they choose, such as their argmax"
        raise McespecError(message)


def _parameter_names(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # some built-in functions have no signature
        return []


def _to_tensors(observation: Any, module: Any) -> Any:
    """Make a batch of one observation, on the module's device and of its precision. Text stays as it is."""
    if isinstance(observation, Mapping):
        return {key: _to_tensors(part, module) for key, part in observation.items()}
    if isinstance(observation, str):
        return observation
    torch = sys.modules["torch"]
    parameter = next(module.parameters(), torch.zeros(0))
    is_index = isinstance(observation, int | np.integer)
    dtype = None if is_index else parameter.dtype
    return torch.as_tensor(np.array(observation)[None], dtype=dtype, device=parameter.device)


def _from_tensors(value: Any) -> Any:
    """Replace any tensors in a value by lists of numbers."""
    if hasattr(value, "detach"):
        return value.detach().cpu().tolist()
    if isinstance(value, list | tuple):
        return [_from_tensors(part) for part in value]
    return value


@contextlib.contextmanager
def _eval_mode(module: Any) -> Iterator[None]:
    """Switch off dropout and the updates of batch normalisation, and restore each submodule's mode afterwards."""
    modes = [(submodule, submodule.training) for submodule in module.modules()]
    try:
        for submodule, _ in modes:
            submodule.training = False
        yield
    finally:
        for submodule, was_training in modes:
            submodule.training = was_training


def _one_line(value: Any) -> str:
    return " ".join(brief(value).split())
