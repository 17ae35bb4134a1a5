"""A policy that starts out good must survive reinforcement learning.

PPO limits its own updates, but SAC, TD3 and TQC follow their critic wherever it points, and a young critic is mostly
wrong. So their loss gains a penalty for leaving an *anchor* policy, like that of TD3+BC (Fujimoto and Gu, 2021).
The anchor is at first the clone, and then the best policy so far. The less often it succeeds, the weaker it pulls.
"""

from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import ConstantSchedule

from gym_mcespec.agents.config import TrainingConfig
from gym_mcespec.agents.imitation import actions_and_log_std, distance_from


def lower_learning_rate(model: Any, config: TrainingConfig) -> None:
    """Make the model learn at the rate for fine-tuning."""
    model.learning_rate = config.fine_tuning_learning_rate
    model.lr_schedule = ConstantSchedule(config.fine_tuning_learning_rate)


class AnchorCallback(BaseCallback):
    """Adds the penalty's gradient before each step of the actor's optimiser, so the algorithm itself is unchanged."""

    model: Any

    def __init__(self, config: TrainingConfig) -> None:
        super().__init__()
        self._config = config
        self._anchor_success_rate: float | None = None  # until the first episodes have been played
        self._successes: list[bool] = []

    def _on_training_start(self) -> None:
        self._anchor = self.model.policy.make_actor()
        self._anchor.load_state_dict(self.model.actor.state_dict())
        self._hook = self.model.actor.optimizer.register_step_pre_hook(self._add_penalty)

    def _on_training_end(self) -> None:
        self._hook.remove()

    def _on_step(self) -> bool:
        for info, done in zip(self.locals["infos"], self.locals["dones"]):
            if done:
                self._successes.append(info["is_success"])
        if len(self._successes) >= self._config.anchor_episodes:
            success_rate = sum(self._successes) / len(self._successes)
            self._successes.clear()
            if self._anchor_success_rate is None:
                self._anchor_success_rate = success_rate
            elif success_rate > self._anchor_success_rate:
                self._anchor_success_rate = success_rate
                self._anchor.load_state_dict(self.model.actor.state_dict())
        return True

    def _add_penalty(self, *_: Any) -> None:
        observations = self.model.replay_buffer.sample(self.model.batch_size).observations
        with torch.no_grad():
            actions, log_std = actions_and_log_std(self._anchor, observations)
        weight = self._config.anchor_weight
        if self._anchor_success_rate is not None:
            weight *= self._anchor_success_rate
        penalty = weight * distance_from(self.model.actor, observations, actions, log_std, self._config)
        penalty.backward()
