"""In an env that has no model to plan in, the network starts by cloning logged episodes."""

import dataclasses
import math
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from gym_mcespec.agents.action_units import RescaledActions
from gym_mcespec.agents.config import TrainingConfig
from gym_mcespec.agents.imitation import ExpertData, imitate
from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.demos.logs import Demos, trajectories_of
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.worlds.labelled.spaces import as_action, restore
from gym_mcespec.worlds.observation_wrappers import observation_wrappers_of
from gym_mcespec.worlds.wrapper_stack import stack_of
from gym_mcespec.wrappers import SpecReward

_EPSILON = 1e-6  # a standard deviation below this counts as zero


def clone_logs(model: Any, env: SpecReward, demos: Demos, config: TrainingConfig) -> None:
    """Fit the model to the episodes that satisfy the spec, or warn that it cannot be. The env must have been reset."""
    data = _collect_expert_data(env, demos, config.gamma)
    if data is None:
        return
    vector_env = model.get_env()
    if isinstance(vector_env, RescaledActions):
        actions = vector_env.to_learner_units(data.actions.reshape(-1, *model.action_space.shape))
        data = dataclasses.replace(data, actions=actions.reshape(data.actions.shape).astype(np.float32))
    # The network learns from standardised inputs, and the standardisation then goes into its first layers.
    mean = data.observations.mean(axis=0)
    scale = _input_scale(data.observations)
    standardised = ExpertData((data.observations - mean) * scale, data.actions, data.returns, data.episode_lengths)
    batches_per_epoch = math.ceil(len(data.observations) / config.imitation_batch_size)
    imitate(model, standardised, math.ceil(config.cloning_updates / batches_per_epoch), config)

    with torch.no_grad():
        for weight, bias in _first_layers(model.policy):
            weight *= torch.as_tensor(scale, device=model.device)
            bias -= weight @ torch.as_tensor(mean, device=model.device)
        if isinstance(env.action_space, gym.spaces.Box):
            min_std = config.min_action_std_share * data.actions.std(axis=0) + _EPSILON
            min_log_std = torch.as_tensor(np.log(min_std), device=model.device)
            model.policy.log_std.copy_(torch.maximum(model.policy.log_std, min_log_std))


def _collect_expert_data(env: SpecReward, demos: Demos, gamma: float) -> ExpertData | None:
    """Gather the steps to clone. If there are none, warn and return None."""
    if _may_keep_memory(env):
        warn("an observation wrapper keeps a memory, so the logs cannot be shown through it, and training starts cold")
        return None
    space = env.action_space
    observations = []
    actions = []
    returns = []
    episode_lengths = []
    for trajectory in trajectories_of(demos):
        if not trajectory.is_demonstration:
            continue
        observed = trajectory.require_observed()
        if not observed.has_actions:
            warn("the logs have no actions to clone, so training starts cold")
            return None
        try:
            episode_observations, episode_returns = _as_seen_by_learner(env, trajectory, gamma)
            actions += [as_action(space, action) for action in observed.actions[: len(episode_observations)]]
        except McespecError as error:
            raise McespecError(f"{trajectory.source}: it does not fit the env: {error}") from None
        observations += episode_observations
        returns += episode_returns
        if episode_observations:
            episode_lengths.append(len(episode_observations))
    if not episode_lengths:
        warn("no episode of the logs satisfies the spec, so training starts cold")
        return None
    action_array = np.array(actions)
    if isinstance(space, gym.spaces.Box):
        action_array = action_array.clip(space.low, space.high).reshape(len(actions), -1)
    return ExpertData(np.array(observations), action_array, returns, episode_lengths)


def _as_seen_by_learner(env: SpecReward, trajectory: Trajectory, gamma: float) -> tuple[list[Any], list[float]]:
    """Return the observation before each step of a logged episode, and the shaped return from there.

    The steps go up to where the env would end the episode. There are none if the episode does not satisfy the spec.
    """
    logged = _logged_observations(env, trajectory)
    monitor = env.monitor
    monitor_states = monitor.states_along(trajectory.trace())
    holds = [monitor.accepting[state] for state in monitor_states]
    reward_time: float
    if monitor.judge == "early" and not holds[0] and any(holds):
        n_steps = holds.index(True)
        reward_time = n_steps
    elif holds[-1]:
        n_steps = len(holds) - 1
        reward_time = n_steps if monitor.step_limit == math.inf else monitor.step_limit
    else:
        return [], []

    observations = []
    returns = []
    for step, (env_observation, features) in enumerate(logged[:n_steps]):
        state = monitor_states[step]
        # The shaping terms of the remaining steps add up to minus the potential.
        returns.append(gamma ** max(0, reward_time - step - 1) - env.potential.value(state, features))
        observations.append(env.observer.observe(env_observation, features, state, step / monitor.step_limit))
    return observations, returns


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


def _input_scale(observations: np.ndarray) -> np.ndarray:
    """Return the factor that standardises each input. Binary and constant inputs keep their scale."""
    std = observations.std(axis=0)
    std = np.where(std > _EPSILON, std, 1)
    is_binary = np.isin(observations, (0, 1)).all(axis=0)
    scale = np.where(is_binary, 1, 1 / std).astype(np.float32)
    # The last input is the share of the time that has passed, an easy way to learn the episodes by heart.
    scale[-1] = 0
    return scale


def _first_layers(policy: Any) -> list[tuple[torch.Tensor, torch.Tensor]]:
    """List the weight and bias of each layer that reads the observation."""
    if hasattr(policy, "lstm_actor"):
        return [(policy.lstm_actor.weight_ih_l0, policy.lstm_actor.bias_ih_l0)]
    networks = (policy.mlp_extractor.policy_net, policy.mlp_extractor.value_net)
    return [(network[0].weight, network[0].bias) for network in networks]
