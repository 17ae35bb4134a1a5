"""Starting a policy network by cloning logs, in an env that has no model to plan in."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch

from gym_mcespec.agents.warm_start import imitate
from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.labels import is_demonstration
from gym_mcespec.demos.logs import Demos, episodes_of
from gym_mcespec.worlds.labelled.kind import LabelledKind
from gym_mcespec.worlds.labelled.spaces import as_action, restored
from gym_mcespec.worlds.modifiers import stack_of
from gym_mcespec.worlds.observations import view_of
from gym_mcespec.wrappers import SpecReward

_UPDATES = 2000  # about, however many steps the logs have
_BATCH = 256
_LEAST_SPREAD = 0.1  # of a Gaussian policy, as a share of the actions' own, so that it still explores


def _observations(env: SpecReward, kind: LabelledKind, demo: Demo) -> list[Any]:
    """Each with what the wrappers inside would make of it."""
    assert demo.rollout
    if demo.rollout.has_features != kind.has_features:
        raise McespecError(f"{demo.where}: the log and the env must both use the features function, or neither")
    if kind.has_features:
        return [(None, own) for own in demo.rollout.features]
    views, pairs = [own for own in stack_of(env) if isinstance(own, gym.ObservationWrapper)][::-1], []
    for stored in demo.rollout.observations:
        seen = own = restored(kind.tap.observation_space, stored)
        for view in views:
            seen = view.observation(seen)
        pairs.append((seen, own))
    return pairs


def _first_layers(policy: Any) -> list[tuple[torch.Tensor, torch.Tensor]]:
    if hasattr(policy, "lstm_actor"):
        return [(policy.lstm_actor.weight_ih_l0, policy.lstm_actor.bias_ih_l0)]
    return [(net[0].weight, net[0].bias) for net in (policy.mlp_extractor.policy_net, policy.mlp_extractor.value_net)]


def clone(model: Any, env: SpecReward, demos: Demos) -> None:
    """From the episodes that satisfy the spec, up to where it would end them."""
    kind, space = env._world.kind, env.action_space
    assert isinstance(kind, LabelledKind)
    if len(view_of(env)) > sum(isinstance(own, gym.ObservationWrapper) for own in stack_of(env)):
        warn("an observation wrapper keeps a memory, so the logs cannot be shown through it, and training starts cold")
        return
    observations, actions, returns, lengths = list[Any](), list[Any](), list[float](), list[int]()
    for demo in filter(is_demonstration, episodes_of(demos)):
        assert demo.rollout
        if not demo.rollout.has_actions:
            warn("the logs have no actions to clone, so training starts cold")
            return
        try:
            shown, own_returns = env._imagine(_observations(env, kind, demo), demo.trace())
            actions += [as_action(space, action) for action in demo.rollout.actions[: len(shown)]]
        except McespecError as error:
            raise McespecError(f"{demo.where}: it does not fit the env: {error}") from None
        observations, returns, lengths = (
            observations + shown,
            returns + own_returns,
            lengths + [len(shown)] * bool(shown),
        )
    if not lengths:
        warn("no episode of the logs satisfies the spec, so training starts cold")
        return
    # The network learns from scaled inputs, and the scaling then goes into its first layers. The share of the time
    # that has passed is left out: it would be an easy way to learn the episodes by heart.
    inputs = np.array(observations)
    mean, spread = inputs.mean(0), inputs.std(0)
    scale = np.where(np.isin(inputs, (0, 1)).all(0), 1, 1 / np.where(spread > 1e-6, spread, 1)).astype(np.float32)
    scale[-1] = 0
    labels = np.array(actions)
    if isinstance(space, gym.spaces.Box):
        labels = labels.clip(space.low, space.high).reshape(len(labels), -1)
    epochs = -(-_UPDATES // -(-len(inputs) // _BATCH))
    imitate(model, (inputs - mean) * scale, labels, returns, lengths, epochs)
    with torch.no_grad():
        for weight, bias in _first_layers(model.policy):
            weight *= torch.as_tensor(scale, device=model.device)
            bias -= weight @ torch.as_tensor(mean, device=model.device)
        if isinstance(space, gym.spaces.Box):
            least = torch.as_tensor(np.log(_LEAST_SPREAD * labels.std(0) + 1e-6), device=model.device)
            model.policy.log_std.copy_(torch.maximum(model.policy.log_std, least))
