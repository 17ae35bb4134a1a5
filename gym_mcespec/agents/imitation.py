"""Behavioural cloning fits a policy to expert actions, and its value function, if it has one, to their returns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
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


class Batch(NamedTuple):
    """Expert steps as tensors. For a recurrent policy they are whole episodes, padded to one length.

    Attributes:
        observations: Shape (steps, observation size).
        actions: Shape (steps,) or (steps, action size).
        returns: Shape (steps,).
        is_real: False for each step of padding.
        n_episodes: The number of episodes, or None if the steps are shuffled.
    """

    observations: torch.Tensor
    actions: torch.Tensor
    returns: torch.Tensor
    is_real: torch.Tensor
    n_episodes: int | None = None


def has_separate_actor(policy: Any) -> bool:
    """Return whether a policy is an actor beside Q-functions, as in SAC, TD3 and TQC."""
    return hasattr(policy, "critic_target")


def discounted_returns(rewards: Sequence[float], gamma: float, final_value: float = 0.0) -> list[float]:
    """Return the discounted return from each step of an episode whose last state is worth `final_value`."""
    returns = []
    total = final_value
    for reward in reversed(rewards):
        total = reward + gamma * total
        returns.append(total)
    return returns[::-1]


def imitate(model: Any, data: ExpertData, epochs: int, config: TrainingConfig) -> None:
    """Fit the model's policy to the data. Q-functions are left to learn from the replay buffer."""
    policy = model.policy
    optimiser = torch.optim.Adam(policy.parameters(), lr=config.imitation_learning_rate)
    for _ in range(epochs):
        for batch in _shuffled_batches(policy, data, config):
            loss = _actor_loss(policy, batch, config)
            if not has_separate_actor(policy):
                loss = loss + _value_loss(policy, batch)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()


def _shuffled_batches(policy: Any, data: ExpertData, config: TrainingConfig) -> Iterator[Batch]:
    """Yield the batches of one epoch."""
    is_real = np.ones(len(data.actions), bool)
    arrays = (data.observations, data.actions, np.array(data.returns, np.float32), is_real)
    tensors = [torch.as_tensor(array, device=policy.device) for array in arrays]
    if not hasattr(policy, "lstm_actor"):
        for steps in torch.randperm(len(data.actions)).split(config.imitation_batch_size):
            observations, actions, returns, are_real = (tensor[steps] for tensor in tensors)
            yield Batch(observations, actions, returns, are_real)
        return
    by_episode = [tensor.split(data.episode_lengths) for tensor in tensors]
    for chosen in torch.randperm(len(data.episode_lengths)).split(config.imitation_episodes_per_batch):
        padded = [pad_sequence([episodes[index] for index in chosen], batch_first=True) for episodes in by_episode]
        observations, actions, returns, are_real = (tensor.flatten(0, 1) for tensor in padded)
        yield Batch(observations, actions, returns, are_real, len(chosen))


def _actor_loss(policy: Any, batch: Batch, config: TrainingConfig) -> torch.Tensor:
    """Return the negative log-likelihood of the expert actions, or their squared error for a separate actor."""
    if has_separate_actor(policy):
        log_std = math.log(config.off_policy_action_std)
        return distance_from(policy.actor, batch.observations, batch.actions, log_std, config)
    if batch.n_episodes is None:
        distribution = policy.get_distribution(batch.observations)
    else:
        distribution, _ = policy.get_distribution(batch.observations, *_empty_memory(policy, batch))
    if isinstance(policy.action_space, gym.spaces.Discrete):
        logits = distribution.distribution.logits
        losses = cross_entropy(logits, batch.actions, reduction="none", label_smoothing=config.label_smoothing)
    else:
        losses = -distribution.log_prob(batch.actions.float())
    return losses[batch.is_real].mean()


def actions_and_log_std(actor: Any, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor | None]:
    """Return a separate actor's deterministic actions, and its log standard deviation if it has one."""
    if not hasattr(actor, "get_action_dist_params"):
        return actor(observations), None
    mean, log_std, _ = actor.get_action_dist_params(observations)
    # State-dependent noise has a standard deviation for each feature, and not for each action.
    return mean.tanh(), None if actor.use_sde else log_std


def distance_from(
    actor: Any, observations: torch.Tensor, actions: torch.Tensor, log_std: Any, config: TrainingConfig
) -> torch.Tensor:
    """Return the mean squared distance of a separate actor from these actions and this log standard deviation.

    This stands in for a likelihood. A squashed Gaussian gives none to an action at its bounds, where many experts act.
    """
    own_actions, own_log_std = actions_and_log_std(actor, observations)
    distance = (own_actions - actions).square().sum(dim=1).mean()
    if own_log_std is None:
        return distance
    return distance + config.action_std_loss_weight * (own_log_std - log_std).square().sum(dim=1).mean()


def _value_loss(policy: Any, batch: Batch) -> torch.Tensor:
    if batch.n_episodes is None:
        values = policy.predict_values(batch.observations)
    else:
        values = policy.predict_values(batch.observations, *_empty_memory(policy, batch))
    return mse_loss(values[batch.is_real, 0], batch.returns[batch.is_real])


def _empty_memory(policy: Any, batch: Batch) -> tuple[tuple[torch.Tensor, torch.Tensor], torch.Tensor]:
    """Return the `lstm_states` and `episode_starts` with which a recurrent policy reads each episode from its start."""
    assert batch.n_episodes is not None
    lstm = policy.lstm_actor
    state = torch.zeros(lstm.num_layers, batch.n_episodes, lstm.hidden_size, device=policy.device)
    # The states are empty already. To mark the starts as well would make the LSTM go one step at a time.
    return (state, state), torch.zeros_like(batch.returns)
