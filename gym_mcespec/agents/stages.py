"""The first layer gets a block of units for each stage of a task, as a reward machine has a function for each state.

A stage is a state of the monitor in which an episode goes on. In a plain network the monitor's state is a few inputs
among hundreds, and most of training goes on finding that it decides which of the others matter. Only the initial
weights differ here, so the agent is still an ordinary `MlpPolicy`.
"""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import torch

from gym_mcespec.agents.config import TrainingConfig
from gym_mcespec.wrappers import SpecReward


def find_stage_inputs(env: gym.Env, seed: int) -> list[int]:
    """Return the index in the observation that marks each stage. This may reset the env.

    The list is empty unless the env is a modelled `SpecReward` with a flat observation, no roles and several stages.
    """
    if not isinstance(env, SpecReward) or not env.env_world.has_model:
        return []
    if env.observer.mode != "flat" or env.observer.roles:
        return []
    env.reset(seed=seed)
    monitor = env.monitor
    states = range(monitor.task.n_states)
    stages = [state for state in states if monitor.can_accept[state] and not monitor.ends_episode(state)]
    if len(stages) < 2:
        return []
    return [env.observer.task_offset + stage for stage in stages]


def policy_kwargs_for(n_stages: int, config: TrainingConfig) -> dict[str, Any]:
    """Return the `policy_kwargs` of a network that has room for so many stages."""
    n_blocks = min(n_stages, config.max_stage_blocks)
    first_layer_units = max(config.min_first_layer_units, config.units_per_stage * n_blocks)
    return {"net_arch": [first_layer_units, config.second_layer_units], "activation_fn": torch.nn.ReLU}


def separate_stages(policy: Any, stage_inputs: Sequence[int], config: TrainingConfig) -> None:
    """Set the first layer's weights so that each stage switches off the units of the others."""
    if hasattr(policy, "q_net"):
        networks = [policy.q_net.q_net, policy.q_net_target.q_net]
    else:
        networks = [policy.mlp_extractor.policy_net, policy.mlp_extractor.value_net]
    n_blocks = min(len(stage_inputs), config.max_stage_blocks)
    with torch.no_grad():
        for network in networks:
            weight = network[0].weight  # shape (units, inputs)
            for stage, input_index in enumerate(stage_inputs):
                block = stage % n_blocks  # unit u is in block u % n_blocks
                weight[:, input_index] = config.stage_off_weight
                weight[block::n_blocks, input_index] = config.stage_on_weight
