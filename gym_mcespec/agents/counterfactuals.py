"""Counterfactual experience, as in Toro Icarte, Klassen, Valenzano and McIlraith's *Reward Machines* (2022)."""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import ReplayBuffer


class CounterfactualBuffer(ReplayBuffer):
    """Also keeps what each step would have been in the monitor's other states, from `SpecReward`'s info."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._waiting: list[tuple[Any, ...]] = []  # the buffer takes a step of every env at a time

    def add(self, obs: Any, next_obs: Any, action: Any, reward: Any, done: Any, infos: list[dict[str, Any]]) -> None:
        super().add(obs, next_obs, action, reward, done, infos)
        for taken, info in zip(action, infos):
            self._waiting += [(before, after, taken, pay, over) for before, pay, after, over in info["counterfactuals"]]
        while len(self._waiting) >= self.n_envs:
            rows, self._waiting = self._waiting[: self.n_envs], self._waiting[self.n_envs :]
            before, after, taken, pay, over = map(np.array, zip(*rows))
            super().add(before, after, taken, pay, over, [{}] * self.n_envs)
