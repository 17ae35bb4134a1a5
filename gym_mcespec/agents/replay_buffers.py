"""An off-policy learner starts with the logs in its replay buffer."""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.agents.logged_episodes import LoggedEpisode
from gym_mcespec.base.errors import warn


def fill_replay_buffer(model: Any, episodes: Sequence[LoggedEpisode], reward_scale: float) -> None:
    """Add every step of the episodes, failures included, as if the model's envs had played them."""
    observations = np.concatenate([episode.observations[:-1] for episode in episodes])
    next_observations = np.concatenate([episode.observations[1:] for episode in episodes])
    actions = np.concatenate([episode.actions for episode in episodes])
    if isinstance(model.action_space, gym.spaces.Box):
        actions = model.policy.scale_action(actions)
    rewards = reward_scale * np.concatenate([episode.rewards for episode in episodes])
    n_steps = len(rewards)
    if n_steps > model.buffer_size:
        warn(f"the logs have {n_steps:,} steps, and the replay buffer keeps only {model.buffer_size:,}")

    last_steps = np.cumsum([len(episode.rewards) for episode in episodes]) - 1
    is_last = np.zeros(n_steps, bool)
    is_last[last_steps] = True
    has_verdict = np.zeros(n_steps, bool)
    has_verdict[last_steps] = [episode.has_verdict for episode in episodes]

    # The buffer has a column for each env, and n-step returns read down it. So each column gets consecutive steps, and
    # ends as a truncated episode does. The first steps are used again to fill the last column.
    n_rows = math.ceil(n_steps / model.n_envs)
    for row in range(n_rows):
        steps = (row + n_rows * np.arange(model.n_envs)) % n_steps
        dones = is_last[steps] | (row == n_rows - 1)
        infos = [{"TimeLimit.truncated": is_cut} for is_cut in dones & ~has_verdict[steps]]
        model.replay_buffer.add(
            observations[steps], next_observations[steps], actions[steps], rewards[steps], dones, infos
        )
