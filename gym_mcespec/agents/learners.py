"""Stable-Baselines3 models with defaults that work here, and the callback that watches them."""

from collections import deque
from collections.abc import Callable
from typing import Any

import gymnasium as gym
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import DummyVecEnv

from gym_mcespec.agents import stages
from gym_mcespec.agents.agent_file import algorithm_class
from gym_mcespec.agents.counterfactuals import CounterfactualBuffer
from gym_mcespec.agents.guidance import GUIDED_GAMMA, GuidedEnvs, can_guide

GAMMA = 0.99
N_ENVS = 8
_SETTINGS: dict[str, dict[str, Any]] = {
    "ppo": {"n_steps": 128, "batch_size": 256, "n_epochs": 4, "learning_rate": 1e-3, "ent_coef": 0.01},
    "a2c": {
        "n_steps": 16,
        "learning_rate": 1e-3,
        "ent_coef": 0.01,
        "gae_lambda": 0.95,
        "use_rms_prop": False,
        "normalize_advantage": True,
    },
    "dqn": {
        "buffer_size": 50_000,
        "learning_starts": 1000,
        "batch_size": 128,
        "learning_rate": 5e-4,
        "train_freq": 1,
        "target_update_interval": 500,
        "exploration_fraction": 0.3,
        "exploration_final_eps": 0.05,
    },
}
_SETTINGS["maskable-ppo"] = _SETTINGS["ppo"]
_SETTINGS["recurrent-ppo"] = _SETTINGS["ppo"] | {
    "policy_kwargs": {"lstm_hidden_size": 64, "shared_lstm": True, "enable_critic_lstm": False}
}
# Every step says whether it was right, so little exploring is needed, and a random step can fail a long task.
_GUIDED_SETTINGS = {"dqn": {"exploration_fraction": 0.1, "exploration_final_eps": 0.01, "buffer_size": 100_000}}
_RECENT = 100


def make_model(
    algorithm: str,
    factory: Callable[[], gym.Env],
    seed: int,
    n_envs: int = N_ENVS,
    device: str = "cpu",
    counterfactuals: bool = False,
) -> Any:
    """A `SpecReward` whose task has several stages gets a network and settings for that."""
    envs: list[Any] = [factory() for _ in range(n_envs)]
    policy = "MlpLstmPolicy" if algorithm == "recurrent-ppo" else "MlpPolicy"
    settings = {"gamma": GAMMA, **_SETTINGS[algorithm]}
    vectorise: type[DummyVecEnv] = DummyVecEnv
    if counterfactuals:
        settings["replay_buffer_class"] = CounterfactualBuffer
    if inputs := stages.stage_inputs(envs[0], seed) if policy == "MlpPolicy" else []:
        settings["policy_kwargs"] = stages.network_for(inputs)
        if can_guide(envs[0]):
            vectorise = GuidedEnvs
            settings |= {"gamma": GUIDED_GAMMA, **_GUIDED_SETTINGS.get(algorithm, {})}
    vector = vectorise([lambda env=env: env for env in envs])  # type: ignore[misc]
    model = algorithm_class(algorithm)(policy, vector, seed=seed, device=device, **settings)
    if inputs:
        stages.separate(model.policy, inputs)
    return model


class Watch(BaseCallback):
    """Calls `on_step` with the steps so far and the recent share of satisfying episodes. False stops training."""

    def __init__(self, on_step: Callable[[int, float], bool]) -> None:
        super().__init__()
        self._report, self._recent = on_step, deque[bool](maxlen=_RECENT)

    def _on_step(self) -> bool:
        self._recent.extend(
            info["is_success"] for info, done in zip(self.locals["infos"], self.locals["dones"]) if done
        )
        return self._report(self.num_timesteps, sum(self._recent) / max(1, len(self._recent)))
