"""Logged episodes are turned into what a learner would have seen, and been paid, under its `SpecReward`."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.demos.logs import Demos, trajectories_of
from gym_mcespec.demos.thresholds import with_names, with_thresholds
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.spec import names_of
from gym_mcespec.worlds.labelled.spaces import as_action, restore
from gym_mcespec.worlds.observation_wrappers import observation_wrappers_of
from gym_mcespec.worlds.wrapper_stack import stack_of
from gym_mcespec.wrappers import SpecReward


@dataclass(frozen=True)
class LoggedEpisode:
    """A logged episode, up to where `SpecReward` would have ended it.

    Attributes:
        observations: The observation at the start and after each step, shape (steps + 1, observation size).
        actions: The actions in the env's units, shape (steps, *action shape).
        rewards: The spec's reward with its shaping, shape (steps,).
        has_verdict: False if the log stops where the episode would have gone on.
        is_worth_cloning: Whether it is a demonstration that satisfies the spec.
        final_potential: The shaping potential of the last state. It is 0 after a verdict.
    """

    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    has_verdict: bool
    is_worth_cloning: bool
    final_potential: float


def replay_logs(env: SpecReward, demos: Demos, gamma: float) -> list[LoggedEpisode]:
    """Convert each episode that has a step, or warn that none can be. The env must have been reset."""
    if _may_keep_memory(env):
        warn("an observation wrapper keeps a memory, so the logs cannot be shown through it, and training starts cold")
        return []
    trajectories = trajectories_of(demos)
    _warn_of_other_envs(env, trajectories)
    episodes = []
    task = env.monitor.task
    for trajectory in with_thresholds(with_names(trajectories, names_of(task)), task.atoms):
        if not trajectory.require_observed().has_actions:
            warn("the logs have no actions to clone, so training starts cold")
            return []
        if trajectory.n_steps == 0:
            continue
        try:
            episodes.append(_replay(env, trajectory, gamma))
        except McespecError as error:
            raise McespecError(f"{trajectory.source}: it does not fit the env: {error}") from None
    return episodes


def _warn_of_other_envs(env: SpecReward, trajectories: Sequence[Trajectory]) -> None:
    env_id = env.env_world.env_id
    for trajectory in trajectories:
        if env_id is not None and trajectory.env_id not in (None, env_id):
            warn(
                f"{trajectory.source}: the log is of {trajectory.env_id}, whose observations and actions may mean "
                f"something else in {env_id}"
            )
            return


def _replay(env: SpecReward, trajectory: Trajectory, gamma: float) -> LoggedEpisode:
    shown = _logged_observations(env, trajectory)
    trace = trajectory.trace()
    readings = trajectory.readings
    monitor = copy.copy(env.monitor)  # the env's own run is left as it is

    def observe(step: int) -> Any:
        env_observation, features = shown[step]
        return env.observer.observe(env_observation, features, monitor.state, step / monitor.step_limit)

    def potential_at(step: int) -> float:
        _, features = shown[step]
        return env.potential.value(monitor.state, features, trace[step], readings[step : step + 1])

    monitor.read_start(trace[0], are_known=True)
    observations = [observe(0)]
    potential = potential_at(0)
    rewards = []
    for step in range(1, trajectory.n_steps + 1):
        monitor.read(trace[step])
        observations.append(observe(step))
        has_ended = step >= monitor.step_limit or (trajectory.terminated and step == trajectory.n_steps)
        is_over = has_ended or monitor.ends_episode(monitor.state)
        previous_potential = potential
        potential = 0.0 if is_over else potential_at(step)
        rewards.append(monitor.payment(monitor.state, is_over) + gamma * potential - previous_potential)
        if is_over:
            break
    return LoggedEpisode(
        observations=np.array(observations),
        actions=_env_actions(env.action_space, trajectory.require_observed().actions[: len(rewards)]),
        rewards=np.array(rewards),
        has_verdict=is_over,
        is_worth_cloning=trajectory.is_demonstration and monitor.accepting[monitor.state],
        final_potential=potential,
    )


def _env_actions(space: gym.Space, logged: np.ndarray) -> np.ndarray:
    actions = np.array([as_action(space, action) for action in logged])
    if isinstance(space, gym.spaces.Box):
        return actions.clip(space.low, space.high)
    return actions


def _logged_observations(env: SpecReward, trajectory: Trajectory) -> list[tuple[Any, Any]]:
    """For each logged state, return what the env's wrappers would show, and the bare observation or its features."""
    labelled = env.env_world.labelled
    assert labelled is not None
    observed = trajectory.require_observed()
    if observed.uses_feature_function != labelled.has_features:
        raise McespecError(f"{trajectory.source}: the log and the env must both use the features function, or neither")
    if labelled.has_features:
        return [(None, features) for features in observed.features]
    wrappers = _stateless_wrappers(env)
    pairs = []
    for stored in observed.observations:
        bare_observation = restore(labelled.probe.observation_space, stored)
        observation = bare_observation
        for wrapper in wrappers:
            observation = wrapper.observation(observation)
        pairs.append((observation, bare_observation))
    return pairs


def _may_keep_memory(env: SpecReward) -> bool:
    """Return whether a wrapper changes observations that cannot be asked to map one at a time."""
    wrappers = _stateless_wrappers(env)
    if len(observation_wrappers_of(env)) > len(wrappers):
        return True
    labelled = env.env_world.labelled
    assert labelled is not None
    mapped_space = wrappers[-1].observation_space if wrappers else labelled.probe.observation_space
    return not labelled.has_features and mapped_space != env.env.observation_space


def _stateless_wrappers(env: gym.Env) -> list[gym.ObservationWrapper]:
    """List the wrappers that map one observation at a time, innermost first."""
    return [wrapper for wrapper in reversed(list(stack_of(env))) if isinstance(wrapper, gym.ObservationWrapper)]
