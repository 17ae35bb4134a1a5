"""A spec's returns lie in [0, 1], where one step is worth less than a network's own noise. So they may be scaled up."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
from stable_baselines3.common.vec_env import DummyVecEnv


class ScaledVecEnv(DummyVecEnv):
    """A vector of `SpecReward` envs that multiplies their rewards, counterfactual ones included, by `reward_scale`."""

    def __init__(self, env_functions: list[Callable[[], gym.Env]], reward_scale: float) -> None:
        super().__init__(env_functions)
        self.reward_scale = reward_scale

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = super().step_wait()
        for info in infos:
            steps = info.get("counterfactuals", [])
            for index, (observation, reward, next_observation, terminated) in enumerate(steps):
                steps[index] = (observation, self.reward_scale * reward, next_observation, terminated)
        return observations, self.reward_scale * rewards, dones, infos
