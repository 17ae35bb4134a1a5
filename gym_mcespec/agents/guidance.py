"""Training is *guided* where the potential is the exact distance to satisfaction, in a deterministic world.

A shortest path then has the highest potential at every step, so it is the best policy under any discount up to that of
the shaping. A short horizon is far easier to learn, so guided training discounts heavily and scales the rewards up.
"""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.agents.config import TrainingConfig
from gym_mcespec.agents.reward_scaling import ScaledVecEnv
from gym_mcespec.wrappers import SpecReward


def can_guide(env: SpecReward) -> bool:
    """Return whether training in an env can be guided. The env must have been reset."""
    # Distances say nothing of how to keep a spec holding until a verdict at the time limit.
    return bool(env.monitor.pays_early and env.potential.is_exact)


class GuidedVecEnv(ScaledVecEnv):
    """A vector of `SpecReward` envs that scales their rewards, and cuts an episode that has stopped getting nearer."""

    envs: list[Any]

    def __init__(self, env_functions: list[Callable[[], gym.Env]], config: TrainingConfig) -> None:
        super().__init__(env_functions, config.guided_reward_scale)
        self._patience = config.guided_patience
        self._best_potentials = [0.0] * self.num_envs
        self._steps_since_best = [0] * self.num_envs

    def reset(self) -> Any:
        observations = super().reset()
        for index in range(self.num_envs):
            self._note_best(index)
        return observations

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = super().step_wait()
        assert isinstance(observations, np.ndarray)
        for index, (env, info) in enumerate(zip(self.envs, infos)):
            self._steps_since_best[index] += 1
            if dones[index] or env.potential.current > self._best_potentials[index]:
                self._note_best(index)
            elif self._steps_since_best[index] >= self._patience:
                # This is how a vector env reports a truncation, after which the learner bootstraps.
                info["terminal_observation"] = observations[index].copy()
                info["TimeLimit.truncated"] = True
                dones[index] = True
                observations[index], self.reset_infos[index] = env.reset()
                self._note_best(index)
        return observations, rewards, dones, infos

    def _note_best(self, index: int) -> None:
        self._best_potentials[index] = self.envs[index].potential.current
        self._steps_since_best[index] = 0
