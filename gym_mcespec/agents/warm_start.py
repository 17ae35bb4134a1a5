"""Starting a policy network by imitating the planner."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.utils import ConstantSchedule
from torch.nn.functional import cross_entropy, mse_loss
from torch.nn.utils.rnn import pad_sequence

from gym_mcespec.agents.guidance import GuidedEnvs
from gym_mcespec.logic.spec import Spec
from gym_mcespec.planning.distances import SMALL_WORLD
from gym_mcespec.planning.planner import Planner
from gym_mcespec.worlds.making import reset
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers import SpecReward

_NOISE = 0.2  # random actions, so that the network also sees how to recover
_SMOOTHING = 0.03  # so that no action starts out impossible
_EPOCHS, _BATCH, _RATE = 12, 256, 2e-3
_EPISODES_A_BATCH = 16
_OTHER_STAGES, _GUIDED_EPOCHS = 5, 4
_FINE_RATE = 3e-4  # afterwards: at the usual rate, noise can undo a policy that is already good
_MODEL_STATES, _ALL_STATES = 1_000_000, 30_000_000  # to explore for one plan, and for all


def warm_start(model: Any, env: SpecReward, spec: Spec, steps: int, seed: int, advance: Callable[[int], None]) -> int:
    """Clone the maximum causal entropy policy in its limit of a large theta and the tightest horizon.

    The env's rewards also teach the critic. Returns the env steps taken.
    """
    rng, world = np.random.default_rng([seed, 2]), World(env)
    planner = Planner(world, spec, rng, _MODEL_STATES, SMALL_WORLD)
    observations, labels, returns, lengths, taken = [], [], [], [], 0
    is_guided, imagined = isinstance(model.get_env(), GuidedEnvs), list[tuple[Any, int]]()
    while taken < steps and planner.explored < _ALL_STATES:
        observation, _ = reset(env, None if taken else seed)
        world.start()
        planner.start()
        rewards, over = [], False
        while not over and (label := planner.act()) is not None:
            observations.append(observation)
            labels.append(label)
            imagined += _in_other_stages(env, rng) if is_guided else []
            # In a large world every detour would mean planning anew.
            strays = not planner.is_large and rng.random() < _NOISE
            action = int(rng.choice(world.available_actions())) if strays else label
            observation, reward, over, _, _ = env.step(action)
            planner.observe(action)
            rewards.append(float(reward))
        total, backwards = 0.0, []
        for reward in reversed(rewards):
            backwards.append(total := reward + model.gamma * total)
        returns += backwards[::-1]
        lengths += [len(rewards)] if rewards else []
        taken += max(1, len(rewards))
        advance(taken)
    for observation, label in imagined:
        observations.append(observation)
        labels.append(label)
    if labels:
        # A guided critic looks only a few steps ahead, which it soon learns by itself.
        returns, epochs = ([0.0] * len(labels), _GUIDED_EPOCHS) if is_guided else (returns, _EPOCHS)
        imitate(model, np.array(observations), np.array(labels), returns, lengths, epochs)
    return taken


def _in_other_stages(env: SpecReward, rng: np.random.Generator) -> list[tuple[Any, int]]:
    """What the agent would see here, and should do, in some other states of the monitor.

    The steps of one stage look much alike, so a few hundred episodes alone are learned by heart.
    """
    if not (env._potential and env._potential.is_exact):
        return []
    others = env._other_states()
    chosen = (others[i] for i in rng.permutation(len(others))[:_OTHER_STAGES])
    pairs = ((shown, env._potential.best_actions(state)) for state, shown, _ in chosen)
    return [(shown, best[rng.integers(len(best))]) for shown, best in pairs if best]


def imitate(
    model: Any, observations: np.ndarray, labels: np.ndarray, returns: list[float], lengths: list[int], epochs: int
) -> None:
    """The steps come episode by episode, and the episodes have these `lengths`."""
    data = [torch.as_tensor(own, device=model.device) for own in (observations, labels, returns)]
    if hasattr(model.policy, "lstm_actor"):
        _fit(model, _losses_by_episode(model.policy, epochs, *(own.split(lengths) for own in data)))
    else:
        _fit(model, _losses_by_step(model.policy, epochs, *data))
    model.learning_rate, model.lr_schedule = _FINE_RATE, ConstantSchedule(_FINE_RATE)


def _loss(
    policy: Any, actor: torch.Tensor, critic: torch.Tensor, labels: torch.Tensor, returns: torch.Tensor
) -> torch.Tensor:
    """From what the actor and the critic take in."""
    latent, values = (
        policy.mlp_extractor.forward_actor(actor),
        policy.value_net(policy.mlp_extractor.forward_critic(critic)),
    )
    if isinstance(policy.action_space, gym.spaces.Discrete):
        surprise = cross_entropy(policy.action_net(latent), labels, label_smoothing=_SMOOTHING)
    else:
        surprise = -policy._get_action_dist_from_latent(latent).log_prob(labels.float()).mean()
    return surprise + mse_loss(values[:, 0], returns)


def _losses_by_step(
    policy: Any, epochs: int, observations: torch.Tensor, labels: torch.Tensor, returns: torch.Tensor
) -> Iterator[torch.Tensor]:
    for _ in range(epochs):
        for batch in torch.randperm(len(labels)).split(_BATCH):
            yield _loss(policy, observations[batch], observations[batch], labels[batch], returns[batch])


def _losses_by_episode(policy: Any, epochs: int, *data: Sequence[torch.Tensor]) -> Iterator[torch.Tensor]:
    """A policy with a memory must see whole episodes."""
    for _ in range(epochs):
        for batch in torch.randperm(len(data[0])).split(_EPISODES_A_BATCH):
            observations, labels, returns = (pad_sequence([own[i] for i in batch]) for own in data)
            real = pad_sequence([torch.ones_like(data[2][i], dtype=torch.bool) for i in batch])
            memory = policy.lstm_actor(observations)[0][real]
            yield _loss(policy, memory, memory.detach(), labels[real], returns[real])


def _fit(model: Any, losses: Iterator[torch.Tensor]) -> None:
    optimiser = torch.optim.Adam(model.policy.parameters(), lr=_RATE)
    for loss in losses:
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
