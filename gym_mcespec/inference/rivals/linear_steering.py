"""Steering towards an observation in a continuous env, by a regression of what the actions do."""

from collections.abc import Callable, Sequence

import numpy as np
from gymnasium import spaces

from gym_mcespec.inference.rivals.actions import bounds_of, encode
from gym_mcespec.inference.rivals.config import SteeringConfig
from gym_mcespec.inference.rivals.rival import Rival

_NEARLY_BEST = 0.95  # of the best correlation, since an observation may hold one velocity twice


def _regress(inputs: np.ndarray, outputs: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the ridge regression's weights, and each output's squared error."""
    gram = inputs.T @ inputs + ridge * len(inputs) * np.eye(inputs.shape[1])
    weights = np.linalg.solve(gram, inputs.T @ outputs)
    return weights, np.square(inputs @ weights - outputs).sum(axis=0)


def _standardised(rows: np.ndarray) -> np.ndarray:
    return (rows - rows.mean(axis=0)) / rows.std(axis=0).clip(1e-12)


def _smooth_numbers(rollouts: Sequence[Rival], count: int) -> np.ndarray:
    """Choose the numbers that move, and move least from step to step for their spread. Noise comes last."""
    changes = np.concatenate([np.diff(rollout.features, axis=0) for rollout in rollouts])
    spread = np.concatenate([rollout.features for rollout in rollouts]).std(axis=0)
    moving = np.flatnonzero(changes.std(axis=0) > 1e-9)
    roughness = changes.std(axis=0)[moving] / spread[moving]
    return np.sort(moving[roughness.argsort()[:count]])


def _velocities(blind: Sequence[Rival], numbers: np.ndarray, space: spaces.Space, config: SteeringConfig) -> np.ndarray:
    """Mark the pairs of numbers in which the first is the velocity of the second.

    A velocity predicts a number's change better than the action or any other number does. Only blind play can show
    that, since along a route that turns, one position predicts the change of another.
    """
    states = _standardised(np.concatenate([rollout.features[1:, numbers] for rollout in blind]))
    changes = _standardised(np.concatenate([np.diff(rollout.features[:, numbers], axis=0) for rollout in blind]))
    actions = np.concatenate([encode(space, rollout.actions) for rollout in blind if rollout.actions is not None])
    correlations = np.abs(states.T @ changes) / len(states)
    np.fill_diagonal(correlations, 0.0)
    _, errors = _regress(_standardised(actions), changes, config.ridge)
    by_actions = np.sqrt((1 - errors / len(states)).clip(0))
    bar = np.maximum(by_actions, _NEARLY_BEST * correlations.max(axis=0, initial=0.0))
    return correlations > np.maximum(bar, config.velocity_correlation)


def _options(space: spaces.Space, logged: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    low, high = bounds_of(space)
    if isinstance(space, spaces.Discrete):
        return np.arange(low[0], high[0] + 1)[:, None]
    drawn = rng.uniform(low, high, (count, len(low)))
    if not isinstance(space, spaces.Box) or space.dtype.kind != "f":
        drawn = drawn.round()
    return np.unique(np.vstack([logged[rng.integers(len(logged), size=count)], drawn]), axis=0)


class LinearSteering:
    """Heads for a target along a straight line, at the player's own pace. It knows no atom and no task.

    The change of the observation over the next few steps is regressed on the products of the observation and the mean
    action, so that a heading can turn the effect of a throttle. Distances count only positions: the numbers that the
    actions control, directly or through a velocity, and that are not themselves a velocity.
    """

    def __init__(
        self,
        episodes: Sequence[Rival],
        blind: Sequence[Rival],
        space: spaces.Space,
        leg_steps: float,
        config: SteeringConfig,
        rng: np.random.Generator,
    ) -> None:
        self._config = config
        lookahead = int(np.clip(config.lookahead_share * leg_steps, 1, config.most_lookahead))
        rollouts = [rollout for rollout in (*episodes, *blind) if rollout.steps >= lookahead]
        self._inputs = _smooth_numbers(rollouts, config.most_inputs)
        states, actions, changes = self._samples(rollouts, space, lookahead, rng)
        self._mean = states.mean(axis=0)
        self._spread = states.std(axis=0).clip(1e-9)
        situations = np.column_stack([np.ones(len(states)), (states - self._mean) / self._spread])
        pushes = np.column_stack([np.ones(len(actions)), actions])
        products = (pushes[:, :, None] * situations[:, None]).reshape(len(states), -1)
        weights, errors = _regress(products, changes, config.ridge)
        _, errors_without_actions = _regress(situations, changes, config.ridge)

        velocities = _velocities(blind, self._inputs, space, config)
        is_position = errors < (1 - config.least_control) * errors_without_actions
        is_position |= velocities[is_position].any(axis=0)
        is_velocity = velocities.any(axis=1)
        if (is_position & ~is_velocity).any():
            is_position &= ~is_velocity
        self._positions = self._inputs[is_position]
        logged = np.concatenate([episode.actions for episode in episodes if episode.actions is not None])
        self._options = _options(space, logged, config.options, rng)
        option_pushes = np.column_stack([np.ones(len(self._options)), encode(space, self._options)])
        weights = weights.reshape(pushes.shape[1], situations.shape[1], -1)[:, :, is_position]
        effects = np.einsum("op,psn->ons", option_pushes, weights)

        # A unit of each position is what the choice of action can change, so that no direction is favoured.
        self._units = np.sqrt((effects @ situations[:200].T).var(axis=0).mean(axis=1)).clip(1e-9)
        self._effects = effects / self._units[:, None]
        moves = np.concatenate([self._scaled(np.diff(episode.features, axis=0)) for episode in episodes])
        self._stride = float(np.quantile(np.linalg.norm(moves, axis=1), config.pace_quantile))
        self._pace = lookahead * self._stride

    def _samples(
        self, rollouts: Sequence[Rival], space: spaces.Space, lookahead: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return states, the mean action over the following steps, and the change over those steps."""
        states, actions, changes = [], [], []
        for rollout in rollouts:
            assert rollout.actions is not None
            features = rollout.features[:, self._inputs]
            sums = np.pad(encode(space, rollout.actions), ((1, 0), (0, 0))).cumsum(axis=0)
            states.append(features[:-lookahead])
            actions.append((sums[lookahead:] - sums[:-lookahead]) / lookahead)
            changes.append(features[lookahead:] - features[:-lookahead])
        kept = rng.permutation(sum(map(len, states)))[: self._config.most_samples]
        return np.concatenate(states)[kept], np.concatenate(actions)[kept], np.concatenate(changes)[kept]

    @property
    def can_steer(self) -> bool:
        return len(self._positions) > 0 and self._pace > 0

    def _scaled(self, features: np.ndarray) -> np.ndarray:
        return features[..., self._positions] / self._units

    def has_arrived(self, here: np.ndarray, target: np.ndarray) -> bool:
        way = self._scaled(target - here)
        return bool(way @ way < (self._config.arrival * self._stride) ** 2)

    def pilot(self, rng: np.random.Generator) -> Callable[[np.ndarray, np.ndarray], np.ndarray | None]:
        return self._action

    def _action(self, here: np.ndarray, target: np.ndarray) -> np.ndarray:
        way = self._scaled(target - here)
        wanted = way * (self._pace / max(np.sqrt(way @ way), self._config.braking * self._pace))
        situation = (here[self._inputs] - self._mean) / self._spread
        misses = self._effects[:, :, 0] + self._effects[:, :, 1:] @ situation - wanted
        return self._options[np.einsum("on,on->o", misses, misses).argmin()]
