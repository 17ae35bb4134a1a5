"""These functions check that the env, the logs, the algorithm and the callbacks fit together."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.callbacks import BaseCallback, CheckpointCallback, EvalCallback

from gym_mcespec.agents.algorithms import CONTINUOUS_ALGORITHMS
from gym_mcespec.agents.training_arguments import TrainingArguments
from gym_mcespec.agents.views import find_spec_reward
from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.demos.logs import Demos, trajectories_of
from gym_mcespec.worlds.action_tables import count_actions
from gym_mcespec.worlds.making import make_env, reset
from gym_mcespec.worlds.world import World


def inspect_live_env(arguments: TrainingArguments) -> gym.Env:
    """Check the user's live env, and return it as it is to be copied."""
    env = make_env(arguments.env, arguments.kwargs, arguments.wrappers)
    original = World(env).env
    if find_spec_reward(env):
        raise McespecError("the env is under SpecReward already, which train adds itself. Pass the env without it")
    return original


def check_action_space(algorithm: str, space: gym.Space) -> None:
    """Refuse an algorithm for continuous actions if the env has others."""
    is_bounded_box = isinstance(space, gym.spaces.Box) and space.is_bounded()
    if algorithm in CONTINUOUS_ALGORITHMS and not is_bounded_box:
        raise McespecError(f"{algorithm} needs continuous actions with bounds, and the env's are {space}. Use ppo")


def check_env_without_model(world: World, demos: Demos | None) -> None:
    """Refuse actions or logs that do not suit the env."""
    if np.any(getattr(world.env.action_space, "start", 0)):
        raise McespecError(f"Stable-Baselines3 needs actions that are numbered from 0, not {world.env.action_space}")
    if demos:
        for trajectory in trajectories_of(demos):
            if trajectory.observed is None:
                raise McespecError(f"{trajectory.source}: it is of a modelled env, and the env to train in has none")


def check_callbacks(callbacks: Any) -> list[BaseCallback]:
    """Return one callback, or a list of them, as a list."""
    listed = list(callbacks) if isinstance(callbacks, list | tuple) else [callbacks]
    for callback in listed:
        if not isinstance(callback, BaseCallback):
            raise McespecError(
                f"a callback must be an instance of Stable-Baselines3's BaseCallback, not {brief(callback)}"
            )
    return listed


def warn_of_learner_units(callbacks: Sequence[BaseCallback]) -> None:
    """Warn of the callbacks that would play or save a model whose actions are not yet in the env's units."""
    for callback in callbacks:
        warn_of_learner_units(getattr(callback, "callbacks", ()))
        if isinstance(callback, CheckpointCallback | EvalCallback):
            warn(
                f"{type(callback).__name__} gets a model whose actions are scaled to about [-1, 1], unlike the env's. "
                "The agent file and its checkpoints are in the env's units"
            )


def takes_actions_away(world: World, n_steps: int) -> bool:
    """Return whether a random walk meets a state in which some action is not available. This steps the env."""
    env = world.env
    if not world.has_model:
        return env.has_wrapper_attr("action_masks") and not isinstance(env.action_space, gym.spaces.Box)
    if world.dynamics.trusted and world.offered_actions() is None:
        return False
    rng = np.random.default_rng(0)
    for _ in range(n_steps):
        actions = world.available_actions()
        if len(actions) < count_actions(env):
            return True
        _, _, terminated, truncated, _ = env.step(int(rng.choice(actions)))
        if terminated or truncated:
            reset(env, None)
            world.start()
    return False
