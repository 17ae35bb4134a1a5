"""DQN also learns from what each step would have been in the monitor's other states.

This is CRM, from Toro Icarte, Klassen, Valenzano and McIlraith, *Reward Machines* (JAIR 2022).
"""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import ReplayBuffer


# A model that a user saves with `model.save` names this class by its module path, so the class must stay here.
class CounterfactualBuffer(ReplayBuffer):
    """A replay buffer that also keeps the transitions in `SpecReward`'s `info["counterfactuals"]`."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # The buffer takes `n_envs` transitions at a time, so the rest wait here.
        self._waiting: list[tuple[Any, ...]] = []

    def add(self, obs: Any, next_obs: Any, action: Any, reward: Any, done: Any, infos: list[dict[str, Any]]) -> None:
        super().add(obs, next_obs, action, reward, done, infos)
        for env_action, info in zip(action, infos):
            for observation, other_reward, next_observation, terminated in info.get("counterfactuals", ()):
                self._waiting.append((observation, next_observation, env_action, other_reward, terminated))
        while len(self._waiting) >= self.n_envs:
            batch = self._waiting[: self.n_envs]
            del self._waiting[: self.n_envs]
            observations, next_observations, actions, rewards, dones = (np.array(column) for column in zip(*batch))
            super().add(observations, next_observations, actions, rewards, dones, [{}] * self.n_envs)
