"""This module makes the Stable-Baselines3 model that is trained, and the callback that follows its progress."""

import copy
import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from gym_mcespec.agents import stages
from gym_mcespec.agents.action_units import ActionUnits, RescaledActions, in_env_units
from gym_mcespec.agents.algorithm_kwargs import gaussian_noise
from gym_mcespec.agents.algorithms import CONTINUOUS_ALGORITHMS, OFF_POLICY_ALGORITHMS, algorithm_class
from gym_mcespec.agents.config import DEFAULT_CONFIG, TrainingConfig
from gym_mcespec.agents.counterfactuals import CounterfactualBuffer
from gym_mcespec.agents.guidance import GuidedVecEnv, can_guide
from gym_mcespec.agents.reward_scaling import ScaledVecEnv


def make_model(
    algorithm: str,
    make_env: Callable[[], gym.Env],
    seed: int,
    device: str = "cpu",
    counterfactuals: bool = False,
    config: TrainingConfig = DEFAULT_CONFIG,
    action_units: ActionUnits | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Any:
    """Make an untrained model with its vector env.

    If the env is a `SpecReward` whose task has several stages, the network has units for each stage (see `stages`),
    and training may be guided (see `guidance`). With `counterfactuals`, the replay buffer keeps those too.
    With `action_units`, the model acts in other units than the env, until `as_agent` converts it.
    `overrides` are arguments for the algorithm, which take the place of any that are chosen here.
    """
    overrides = dict(overrides or {})
    envs: list[Any] = [make_env() for _ in range(config.n_envs)]
    is_recurrent = algorithm == "recurrent-ppo"
    stage_inputs = [] if is_recurrent else stages.find_stage_inputs(envs[0], seed)
    is_guided = bool(stage_inputs) and can_guide(envs[0])
    separates_stages = bool(stage_inputs) and "policy_kwargs" not in overrides

    kwargs = _default_kwargs(algorithm, envs[0].action_space, is_guided, config)
    if counterfactuals:
        kwargs["replay_buffer_class"] = CounterfactualBuffer
    if separates_stages:
        kwargs["policy_kwargs"] = stages.policy_kwargs_for(len(stage_inputs), config)
    if "policy_kwargs" in overrides:
        overrides["policy_kwargs"] = kwargs.get("policy_kwargs", {}) | overrides["policy_kwargs"]
    if overrides.get("replay_buffer_class") and algorithm in OFF_POLICY_ALGORITHMS:
        kwargs["n_steps"] = 1  # only the default buffer computes n-step returns
    kwargs.update(overrides)

    vector_env = _make_vector_env(algorithm, envs, is_guided, config)
    if action_units is not None:
        vector_env = RescaledActions(vector_env, action_units)
    policy = "MlpLstmPolicy" if is_recurrent else "MlpPolicy"
    model = algorithm_class(algorithm)(policy, vector_env, seed=seed, device=device, **kwargs)
    if separates_stages:
        stages.separate_stages(model.policy, stage_inputs, config)
    return model


def _default_kwargs(algorithm: str, action_space: gym.Space, is_guided: bool, config: TrainingConfig) -> dict[str, Any]:
    kwargs = {"gamma": config.gamma, **copy.deepcopy(config.algorithm_kwargs[algorithm])}
    if is_guided:
        kwargs["gamma"] = config.guided_gamma
        kwargs.update(config.guided_algorithm_kwargs.get(algorithm, {}))
    if algorithm in CONTINUOUS_ALGORITHMS:
        kwargs["gradient_steps"] = math.ceil(config.off_policy_updates_per_step * config.n_envs)
    if algorithm == "td3":
        kwargs["action_noise"] = gaussian_noise(action_space, config.off_policy_action_std)
    return kwargs


def _make_vector_env(algorithm: str, envs: list[Any], is_guided: bool, config: TrainingConfig) -> VecEnv:
    env_functions: list[Any] = [lambda env=env: env for env in envs]
    vector_env: VecEnv
    if is_guided:
        vector_env = GuidedVecEnv(env_functions, config)
    else:
        reward_scale = config.off_policy_reward_scale if algorithm in CONTINUOUS_ALGORITHMS else 1
        vector_env = ScaledVecEnv(env_functions, reward_scale)
    # Loggers and callbacks read the statistics of episodes from a monitor.
    return vector_env if is_wrapped(envs[0], Monitor) else VecMonitor(vector_env)


def as_agent(model: Any) -> Any:
    """Return a model as it should be played, at any point of its training. The model itself can go on learning."""
    agent = copy.copy(in_env_units(model))
    if hasattr(agent, "exploration_rate"):
        # DQN's `predict` takes random actions at this rate, which starts at 1 and falls as training goes on.
        agent.exploration_rate = agent.exploration_final_eps
    return agent


class ProgressCallback(BaseCallback):
    """Calls a function after each step, with the steps so far and the recent share of episodes that satisfy the spec.

    Training stops if the function returns False.
    """

    def __init__(self, report: Callable[[int, float], bool], config: TrainingConfig = DEFAULT_CONFIG) -> None:
        super().__init__()
        self._report = report
        self._recent_successes: deque[bool] = deque(maxlen=config.success_window)

    def _on_step(self) -> bool:
        for info, done in zip(self.locals["infos"], self.locals["dones"]):
            if done:
                self._recent_successes.append(info["is_success"])
        success_rate = sum(self._recent_successes) / max(1, len(self._recent_successes))
        return self._report(self.num_timesteps, success_rate)
