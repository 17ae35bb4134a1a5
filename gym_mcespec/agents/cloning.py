"""In an env that has no model to plan in, the network starts by cloning logged episodes."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.torch_layers import FlattenExtractor

from gym_mcespec.agents.action_units import RescaledActions
from gym_mcespec.agents.config import TrainingConfig
from gym_mcespec.agents.imitation import ExpertData, discounted_returns, has_separate_actor, imitate
from gym_mcespec.agents.logged_episodes import LoggedEpisode

_EPSILON = 1e-6  # a standard deviation below this counts as zero


def _expert_data(model: Any, episodes: Sequence[LoggedEpisode]) -> ExpertData:
    """Gather the episodes' steps, with their actions in the model's units."""
    returns = []
    for episode in episodes:
        # A log that stops before the verdict is valued as if the verdict came next.
        final_value = 0.0 if episode.has_verdict else 1 - episode.final_potential
        returns += discounted_returns(episode.rewards.tolist(), model.gamma, final_value)
    actions = np.concatenate([episode.actions for episode in episodes])
    if isinstance(model.action_space, gym.spaces.Box):
        vector_env = model.get_env()
        if isinstance(vector_env, RescaledActions):
            actions = vector_env.to_learner_units(actions)
        elif model.policy.squash_output:
            actions = model.policy.scale_action(actions)
        actions = actions.reshape(len(actions), -1).astype(np.float32)
    observations = np.concatenate([episode.observations[:-1] for episode in episodes])
    return ExpertData(observations, actions, returns, [len(episode.rewards) for episode in episodes])


def clone(model: Any, episodes: Sequence[LoggedEpisode], config: TrainingConfig) -> None:
    """Fit the model's policy to episodes that satisfy the spec."""
    data = _expert_data(model, episodes)
    policy = model.policy
    batches_per_epoch = math.ceil(len(data.observations) / config.imitation_batch_size)
    epochs = math.ceil(config.cloning_updates / batches_per_epoch)
    if _first_layers(policy):
        _imitate_standardised(model, data, epochs, config)
    else:
        imitate(model, data, epochs, config)

    if has_separate_actor(policy):
        policy.critic_target.load_state_dict(policy.critic.state_dict())
        if hasattr(policy, "actor_target"):
            policy.actor_target.load_state_dict(policy.actor.state_dict())
    elif isinstance(model.action_space, gym.spaces.Box) and not model.use_sde:
        min_std = config.min_action_std_share * data.actions.std(axis=0) + _EPSILON
        min_log_std = torch.as_tensor(np.log(min_std), device=model.device)
        with torch.no_grad():
            policy.log_std.copy_(torch.maximum(policy.log_std, min_log_std))


def _imitate_standardised(model: Any, data: ExpertData, epochs: int, config: TrainingConfig) -> None:
    """Learn from standardised inputs, and then put the standardisation into the first layers."""
    mean = data.observations.mean(axis=0)
    scale = _input_scale(data.observations)
    if has_separate_actor(model.policy):
        scale = scale.clip(max=config.max_off_policy_input_scale)
    imitate(model, dataclasses.replace(data, observations=(data.observations - mean) * scale), epochs, config)
    with torch.no_grad():
        for all_weights, bias in _first_layers(model.policy):
            weight = all_weights[:, : len(mean)]  # a Q-function's further inputs are the action
            weight *= torch.as_tensor(scale, device=model.device)
            bias -= weight @ torch.as_tensor(mean, device=model.device)


def _input_scale(observations: np.ndarray) -> np.ndarray:
    """Return the factor that standardises each input. Binary and constant inputs keep their scale."""
    std = observations.std(axis=0)
    std = np.where(std > _EPSILON, std, 1)
    is_binary = np.isin(observations, (0, 1)).all(axis=0)
    scale = np.where(is_binary, 1, 1 / std).astype(np.float32)
    # The last input is the share of the time that has passed, an easy way to learn the episodes by heart.
    scale[-1] = 0
    return scale


def _first_layers(policy: Any) -> list[tuple[torch.Tensor, torch.Tensor]]:
    """List the weight and bias of each layer that reads the observation. An unusual network has none that are known."""
    if policy.features_extractor_class is not FlattenExtractor:
        return []
    if hasattr(policy, "lstm_actor"):
        return [(policy.lstm_actor.weight_ih_l0, policy.lstm_actor.bias_ih_l0)] if policy.shared_lstm else []
    if has_separate_actor(policy):
        actor_network = getattr(policy.actor, "latent_pi", policy.actor.mu)  # TD3's actor is all in `mu`
        networks = [actor_network, *policy.critic.q_networks]
    else:
        networks = [policy.mlp_extractor.policy_net, policy.mlp_extractor.value_net]
    if any(len(network) == 0 for network in networks):
        return []
    return [(network[0].weight, network[0].bias) for network in networks]
