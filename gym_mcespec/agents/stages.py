"""A first layer with a block of units for each stage of a task, as a reward machine has a function for each state.

In a plain network the monitor's state is a few inputs among hundreds, and most of training goes on finding that it
decides which of the others matter. Only the first weights differ, so the agent is still an ordinary `MlpPolicy`.
"""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import torch

from gym_mcespec.wrappers import SpecReward

_BLOCK, _LEAST_UNITS, _SECOND_LAYER = 24, 96, 64
_MOST_BLOCKS = 32  # further stages share them
_ON, _OFF = 0.3, -30.0


def stage_inputs(env: gym.Env, seed: int) -> list[int]:
    """Where the observation marks each monitor state that an episode goes on in. Empty unless there are several.

    It may reset the env.
    """
    if not isinstance(env, SpecReward) or not env._world.kind.has_model or env._roles or env._form != "flat":
        return []
    env.reset(seed=seed)
    count = env._task.n_states
    stages = [state for state in range(count) if env._monitor.alive[state] and not env._is_over(state)]
    return [gym.spaces.flatdim(env.observation_space) - 1 - count + state for state in stages if len(stages) > 1]


def network_for(inputs: Sequence[int]) -> dict[str, Any]:
    units = max(_LEAST_UNITS, _BLOCK * min(len(inputs), _MOST_BLOCKS))
    return {"net_arch": [units, _SECOND_LAYER], "activation_fn": torch.nn.ReLU}


def separate(policy: Any, inputs: Sequence[int]) -> None:
    """Let each stage switch off the units of the others."""
    if hasattr(policy, "q_net"):
        networks = [policy.q_net.q_net, policy.q_net_target.q_net]
    else:
        networks = [policy.mlp_extractor.policy_net, policy.mlp_extractor.value_net]
    blocks = min(len(inputs), _MOST_BLOCKS)
    with torch.no_grad():
        for network in networks:
            weight = network[0].weight
            for stage, column in enumerate(inputs):
                weight[:, column] = _OFF
                weight[stage % blocks :: blocks, column] = _ON
