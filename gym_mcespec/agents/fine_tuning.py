"""A policy that starts out good must survive the start of reinforcement learning.

A new critic's gradients are noise, so the actor waits while the critic warms up. Even a trained critic is wrong about
actions that it has not seen, so a clone also keeps rehearsing the logs, as in TD3+BC (Fujimoto and Gu, NeurIPS 2021).
Both work through hooks on the actor's optimiser, so the algorithms themselves are unchanged.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import ConstantSchedule

from gym_mcespec.agents.config import TrainingConfig
from gym_mcespec.agents.imitation import Batch, ExpertData, actor_loss, has_separate_actor, shuffled_batches


def lower_learning_rate(model: Any, config: TrainingConfig) -> None:
    """Make the model learn at the rate for fine-tuning."""
    model.learning_rate = config.fine_tuning_learning_rate
    model.lr_schedule = ConstantSchedule(config.fine_tuning_learning_rate)


@contextlib.contextmanager
def warming_up_critic(model: Any, config: TrainingConfig) -> Iterator[None]:
    """Discard the gradients of a separate actor in the first env steps of this block."""
    if not has_separate_actor(model.policy):
        yield
        return

    def discard_early_gradients(optimiser: torch.optim.Optimizer, *_: Any) -> None:
        if model.num_timesteps <= config.critic_warm_up_steps:
            optimiser.zero_grad()

    with model.policy.actor.optimizer.register_step_pre_hook(discard_early_gradients):
        yield


@contextlib.contextmanager
def rehearsing(model: Any, data: ExpertData, config: TrainingConfig) -> Iterator[None]:
    """Follow each update of the actor in this block by one of behavioural cloning.

    Cloning has an optimiser of its own. Adam normalises each one's gradients, so neither loss needs a weight.
    """
    policy = model.policy
    actor = policy.actor if has_separate_actor(policy) else policy
    # A likelihood would shrink a free standard deviation, and so end exploration.
    parameters = [parameter for name, parameter in actor.named_parameters() if name != "log_std"]
    optimiser = torch.optim.Adam(parameters)
    batches = _endless_batches(policy, data, config)

    def rehearse(learner_optimiser: torch.optim.Optimizer, *_: Any) -> None:
        optimiser.param_groups[0]["lr"] = learner_optimiser.param_groups[0]["lr"]
        optimiser.zero_grad()
        actor_loss(policy, next(batches), config).backward()
        optimiser.step()

    with actor.optimizer.register_step_post_hook(rehearse):
        yield


def _endless_batches(policy: Any, data: ExpertData, config: TrainingConfig) -> Iterator[Batch]:
    while True:
        # The last input is the share of the time that has passed. It is random, so that no episode is learned by it.
        observations = data.observations.copy()
        observations[:, -1] = np.random.permutation(observations[:, -1])
        yield from shuffled_batches(policy, dataclasses.replace(data, observations=observations), config)
