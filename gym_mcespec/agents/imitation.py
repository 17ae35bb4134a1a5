"""Behavioural cloning fits an actor-critic policy to expert actions, and its critic to their returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.utils import ConstantSchedule
from torch.nn.functional import cross_entropy, mse_loss
from torch.nn.utils.rnn import pad_sequence

from gym_mcespec.agents.config import TrainingConfig


@dataclass(frozen=True)
class ExpertData:
    """The steps to imitate, one episode after another.

    Attributes:
        observations: Shape (steps, observation size).
        actions: The expert actions, shape (steps,) or (steps, action size).
        returns: The discounted return from each step, which is the critic's target.
        episode_lengths: The number of steps in each episode. Only a recurrent policy needs them.
    """

    observations: np.ndarray
    actions: np.ndarray
    returns: list[float]
    episode_lengths: list[int]


def imitate(model: Any, data: ExpertData, epochs: int, config: TrainingConfig) -> None:
    """Fit the model's policy to the data, and lower the model's learning rate for the training that follows."""
    policy = model.policy
    observations = torch.as_tensor(data.observations, device=model.device)
    actions = torch.as_tensor(data.actions, device=model.device)
    returns = torch.as_tensor(data.returns, device=model.device)
    optimiser = torch.optim.Adam(policy.parameters(), lr=config.imitation_learning_rate)
    for _ in range(epochs):
        if hasattr(policy, "lstm_actor"):
            losses = _episode_batch_losses(policy, observations, actions, returns, data.episode_lengths, config)
        else:
            losses = _step_batch_losses(policy, observations, actions, returns, config)
        for loss in losses:
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
    model.learning_rate = config.fine_tuning_learning_rate
    model.lr_schedule = ConstantSchedule(config.fine_tuning_learning_rate)


def _step_batch_losses(
    policy: Any, observations: torch.Tensor, actions: torch.Tensor, returns: torch.Tensor, config: TrainingConfig
) -> Iterator[torch.Tensor]:
    """Yield the loss of each batch of shuffled steps, for one epoch."""
    for batch in torch.randperm(len(actions)).split(config.imitation_batch_size):
        inputs = observations[batch]
        yield _loss(policy, inputs, inputs, actions[batch], returns[batch], config)


def _episode_batch_losses(
    policy: Any,
    observations: torch.Tensor,
    actions: torch.Tensor,
    returns: torch.Tensor,
    episode_lengths: list[int],
    config: TrainingConfig,
) -> Iterator[torch.Tensor]:
    """Yield the loss of each batch of shuffled episodes, for one epoch. A recurrent policy must see whole episodes."""
    is_step = torch.ones_like(returns, dtype=torch.bool)
    by_episode = [tensor.split(episode_lengths) for tensor in (observations, actions, returns, is_step)]
    for batch in torch.randperm(len(episode_lengths)).split(config.imitation_episodes_per_batch):
        # Each padded tensor has the shape (longest episode, episodes, ...).
        padded = [pad_sequence([episodes[index] for index in batch]) for episodes in by_episode]
        padded_observations, padded_actions, padded_returns, is_real = padded
        lstm_outputs, _ = policy.lstm_actor(padded_observations)
        inputs = lstm_outputs[is_real]
        # The critic shares the actor's LSTM, and does not train it.
        yield _loss(policy, inputs, inputs.detach(), padded_actions[is_real], padded_returns[is_real], config)


def _loss(
    policy: Any,
    actor_inputs: torch.Tensor,
    critic_inputs: torch.Tensor,
    actions: torch.Tensor,
    returns: torch.Tensor,
    config: TrainingConfig,
) -> torch.Tensor:
    """Return the negative log-likelihood of the expert actions, plus the critic's mean squared error."""
    actor_latent = policy.mlp_extractor.forward_actor(actor_inputs)
    values = policy.value_net(policy.mlp_extractor.forward_critic(critic_inputs))
    if isinstance(policy.action_space, gym.spaces.Discrete):
        actor_loss = cross_entropy(policy.action_net(actor_latent), actions, label_smoothing=config.label_smoothing)
    else:
        # Stable-Baselines3's public methods start from observations, and cannot be given an LSTM's padded outputs.
        distribution = policy._get_action_dist_from_latent(actor_latent)
        actor_loss = -distribution.log_prob(actions.float()).mean()
    return actor_loss + mse_loss(values[:, 0], returns)
