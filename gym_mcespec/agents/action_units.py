"""An on-policy learner works with continuous actions in [-1, 1], whatever their units are in the env.

A new Gaussian policy has mean 0 and standard deviation 1, and its learning rates suit that scale. The mean comes from a
linear layer, so the change of units goes into that layer when the agent is saved. The agent then needs no wrapper.
SAC, TD3 and TQC scale their actions themselves.
"""

import copy
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from gym_mcespec.agents.global_state import isolated_generators
from gym_mcespec.demos.logs import Demos, trajectories_of

_UNBOUNDED = 1e37  # some envs write the largest float32 for "unbounded"


class ActionUnits(NamedTuple):
    """The env's action is `centre + scale * action`, for a learner's action. Both have the action's shape."""

    centre: np.ndarray
    scale: np.ndarray


def choose_units(space: gym.Space, demos: Demos | None) -> ActionUnits | None:
    """Map [-1, 1] to the range of the logged actions, or else to the bounds. Return None if that changes nothing."""
    if not isinstance(space, gym.spaces.Box) or space.dtype is None or space.dtype.kind != "f":
        return None
    low = space.low.astype(float)
    high = space.high.astype(float)
    is_usable = (low < high) & (np.abs(low) < _UNBOUNDED) & (np.abs(high) < _UNBOUNDED)
    low = np.where(is_usable, low, -1)
    high = np.where(is_usable, high, 1)

    logged = _logged_actions(space, demos)
    if logged is not None:
        varies = logged.min(axis=0) < logged.max(axis=0)
        low = np.where(varies, logged.min(axis=0), low)
        high = np.where(varies, logged.max(axis=0), high)
    if (low == -1).all() and (high == 1).all():
        return None
    return ActionUnits(centre=(high + low) / 2, scale=(high - low) / 2)


def _logged_actions(space: gym.spaces.Box, demos: Demos | None) -> np.ndarray | None:
    """Return the demonstrations' actions within the bounds, shape (steps, *action shape), or None if there are none."""
    if demos is None:
        return None
    episodes = []
    for trajectory in trajectories_of(demos):
        observed = trajectory.require_observed()
        # Cloning refuses actions of another size, with a message that names the episode.
        if trajectory.is_demonstration and observed.has_actions and observed.actions.shape[1:] == (space.low.size,):
            episodes.append(observed.actions.reshape(-1, *space.shape))
    if not any(len(actions) for actions in episodes):
        return None
    return np.concatenate(episodes).clip(space.low, space.high)


class RescaledActions(VecEnvWrapper):
    """A vector env that takes actions in the learner's units."""

    def __init__(self, vector_env: VecEnv, units: ActionUnits) -> None:
        self.units = units
        space: Any = vector_env.action_space
        largest = np.finfo(np.float32).max
        low = self.to_learner_units(space.low).clip(-largest, largest).astype(np.float32)
        high = self.to_learner_units(space.high).clip(-largest, largest).astype(np.float32)
        super().__init__(vector_env, action_space=gym.spaces.Box(low, high))

    def to_learner_units(self, actions: np.ndarray) -> np.ndarray:
        """Convert the env's actions, shape (..., *action shape)."""
        return (actions - self.units.centre) / self.units.scale

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        space: Any = self.venv.action_space
        env_actions = self.units.centre + self.units.scale * actions
        self.venv.step_async(env_actions.clip(space.low, space.high).astype(space.dtype))

    def step_wait(self) -> Any:
        return self.venv.step_wait()


def in_env_units(model: Any) -> Any:
    """Return a model that acts as this one does, but in the env's units. This one is left as it is."""
    vector_env = model.get_env()
    if not isinstance(vector_env, RescaledActions):
        return model
    converted = copy.copy(model)
    converted.env = vector_env.venv
    converted.action_space = vector_env.venv.action_space
    with isolated_generators():  # new layers draw random weights, and a checkpoint must not change the training
        policy = model.policy_class(
            model.observation_space, converted.action_space, model.lr_schedule, **model.policy_kwargs
        )
    policy.to(model.device).load_state_dict(model.policy.state_dict())
    centre = torch.as_tensor(vector_env.units.centre.ravel(), dtype=torch.float32, device=model.device)
    scale = torch.as_tensor(vector_env.units.scale.ravel(), dtype=torch.float32, device=model.device)
    with torch.no_grad():
        policy.action_net.weight.mul_(scale[:, None])
        policy.action_net.bias.mul_(scale).add_(centre)
        policy.log_std.add_(scale.log())
    converted.policy = policy
    return converted
