"""Starting a policy network from the spec's own policy, by imitation."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.utils import ConstantSchedule

from gym_mcespec.logic.spec import Spec
from gym_mcespec.planning.distances import SMALL_WORLD
from gym_mcespec.planning.planner import Planner
from gym_mcespec.worlds.making import reset
from gym_mcespec.worlds.world import World

_NOISE = 0.2  # random actions, so that the network also sees how to recover
_SMOOTHING = 0.03  # so that no action starts out impossible
_EPOCHS, _BATCH, _RATE = 12, 256, 2e-3
_FINE_RATE = 3e-4  # afterwards: at the usual rate, noise can undo a policy that is already good
_MODEL_STATES, _ALL_STATES = 1_000_000, 30_000_000  # to explore for one plan, and for all


def warm_start(model: Any, env: gym.Env, spec: Spec, steps: int, seed: int, advance: Callable[[int], None]) -> int:
    """Clone the maximum causal entropy policy in its limit of a large theta and the tightest horizon.

    `env` is a `SpecReward`, whose rewards also teach the critic. Returns the env steps taken.
    """
    rng, world = np.random.default_rng([seed, 2]), World(env)
    planner = Planner(world, spec, rng, _MODEL_STATES, SMALL_WORLD)
    observations, labels, returns, taken = [], [], [], 0
    while taken < steps and planner.explored < _ALL_STATES:
        observation, _ = reset(env, None if taken else seed)
        world.start()
        planner.start()
        rewards, over = [], False
        while not over and (label := planner.act()) is not None:
            observations.append(observation)
            labels.append(label)
            # In a large world every detour would mean planning anew.
            strays = not planner.is_large and rng.random() < _NOISE
            action = int(rng.integers(model.action_space.n)) if strays else label
            observation, reward, over, _, _ = env.step(action)
            planner.observe(action)
            rewards.append(float(reward))
        total, backwards = 0.0, []
        for reward in reversed(rewards):
            backwards.append(total := reward + model.gamma * total)
        returns += backwards[::-1]
        taken += max(1, len(rewards))
        advance(taken)
    if labels:
        _fit(model, torch.as_tensor(np.array(observations)), torch.as_tensor(labels), torch.as_tensor(returns))
        model.learning_rate, model.lr_schedule = _FINE_RATE, ConstantSchedule(_FINE_RATE)
    return taken


def _fit(model: Any, observations: torch.Tensor, labels: torch.Tensor, returns: torch.Tensor) -> None:
    policy = model.policy
    optimiser = torch.optim.Adam(policy.parameters(), lr=_RATE)
    for _ in range(_EPOCHS):
        for batch in torch.randperm(len(labels)).split(_BATCH):
            logits = policy.get_distribution(observations[batch]).distribution.logits
            loss = torch.nn.functional.cross_entropy(logits, labels[batch], label_smoothing=_SMOOTHING)
            loss = loss + torch.nn.functional.mse_loss(policy.predict_values(observations[batch])[:, 0], returns[batch])
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
