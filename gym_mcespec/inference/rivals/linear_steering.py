"""Steering towards an observation in a continuous env, by a regression of what the actions do."""

from collections.abc import Sequence

import numpy as np
from gymnasium import spaces

from gym_mcespec.inference.rivals.actions import action_bounds, encode_actions, is_continuous
from gym_mcespec.inference.rivals.config import LinearSteeringConfig
from gym_mcespec.inference.rivals.rival import Rival
from gym_mcespec.inference.rivals.shortcuts import Controller

_MIN_SCALE = 1e-9  # a standard deviation below this counts as none
_UNIT_SAMPLES = 200  # so many states are enough to measure what the choice of action can change


class LinearSteering:
    """Heads for a target along a straight line, at the demonstrator's own pace. It knows no atom and no task.

    The change of the observation over the next few steps is regressed on the products of the observation and the mean
    action, so that a heading can turn the effect of a throttle. Distances count only positions: the features that the
    actions control, directly or through a velocity, and that are not themselves a velocity.

    It is fitted to some episodes and blind rivals that kept all their steps. `leg_steps` is the usual number of steps
    from one waypoint to the next.

    Attributes:
        position_features: The columns of the observation that are positions.
    """

    def __init__(
        self,
        episodes: Sequence[Rival],
        blind: Sequence[Rival],
        space: spaces.Space,
        leg_steps: float,
        config: LinearSteeringConfig,
        rng: np.random.Generator,
    ) -> None:
        self._config = config
        lookahead = int(np.clip(config.lookahead_share * leg_steps, 1, config.max_lookahead))
        rollouts = [rollout for rollout in (*episodes, *blind) if rollout.steps >= lookahead]
        self._input_features = _smoothest_features(rollouts, config.max_inputs)
        states, mean_actions, changes = self._draw_samples(rollouts, space, lookahead, rng)

        self._mean = states.mean(axis=0)
        self._scale = states.std(axis=0).clip(_MIN_SCALE)
        state_terms = _with_intercept((states - self._mean) / self._scale)
        action_terms = _with_intercept(mean_actions)
        products = (action_terms[:, :, None] * state_terms[:, None]).reshape(len(states), -1)
        weights, errors = _ridge_regression(products, changes, config.ridge)
        _, errors_without_actions = _ridge_regression(state_terms, changes, config.ridge)

        is_controlled = errors < (1 - config.min_control) * errors_without_actions
        is_position = _find_positions(is_controlled, _find_velocities(blind, self._input_features, space, config))
        self.position_features = self._input_features[is_position]

        # The effect of each candidate action is linear in the state terms: (candidates, positions, state terms).
        self._candidates = _candidate_actions(space, episodes, config.candidate_actions, rng)
        candidate_terms = _with_intercept(encode_actions(space, self._candidates))
        weights = weights.reshape(action_terms.shape[1], state_terms.shape[1], -1)[:, :, is_position]
        effects = np.einsum("ca,asp->cps", candidate_terms, weights)

        # A unit of each position is what the choice of action can change, so that no direction is favoured.
        sampled_effects = effects @ state_terms[:_UNIT_SAMPLES].T
        self._units = np.sqrt(sampled_effects.var(axis=0).mean(axis=1)).clip(_MIN_SCALE)
        self._effects = effects / self._units[:, None]
        moves = np.concatenate([self._in_units(np.diff(episode.features, axis=0)) for episode in episodes])
        self._stride = float(np.quantile(np.linalg.norm(moves, axis=1), config.pace_quantile))
        self._lookahead_distance = lookahead * self._stride

    @property
    def can_steer(self) -> bool:
        """Whether there are positions, and the demonstrator moves them."""
        return len(self.position_features) > 0 and self._lookahead_distance > 0

    def has_arrived(self, observation: np.ndarray, target: np.ndarray) -> bool:
        """Return whether the position is within a part of a stride of the target's."""
        offset = self._in_units(target - observation)
        return bool(offset @ offset < (self._config.arrival * self._stride) ** 2)

    def make_controller(self, rng: np.random.Generator) -> Controller:
        """Return the controller, which is the same for every rollout."""
        return self._choose_action

    def _choose_action(self, observation: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Choose the candidate whose predicted change is nearest to a straight move towards the target."""
        offset = self._in_units(target - observation)
        distance = np.sqrt(offset @ offset)
        braking_distance = self._config.braking * self._lookahead_distance
        wanted = offset * (self._lookahead_distance / max(distance, braking_distance))
        state = (observation[self._input_features] - self._mean) / self._scale
        predicted = self._effects[:, :, 0] + self._effects[:, :, 1:] @ state
        misses = predicted - wanted
        return self._candidates[np.einsum("cp,cp->c", misses, misses).argmin()]

    def _in_units(self, differences: np.ndarray) -> np.ndarray:
        """Turn differences of observations, of shape (..., features), into moves of shape (..., positions)."""
        return differences[..., self.position_features] / self._units

    def _draw_samples(
        self, rollouts: Sequence[Rival], space: spaces.Space, lookahead: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return states, the mean action over the following steps, and the change over those steps, by sample."""
        states = []
        mean_actions = []
        changes = []
        for rollout in rollouts:
            assert rollout.actions is not None
            features = rollout.features[:, self._input_features]
            action_sums = np.pad(encode_actions(space, rollout.actions), ((1, 0), (0, 0))).cumsum(axis=0)
            states.append(features[:-lookahead])
            mean_actions.append((action_sums[lookahead:] - action_sums[:-lookahead]) / lookahead)
            changes.append(features[lookahead:] - features[:-lookahead])
        all_states = np.concatenate(states)
        kept = rng.permutation(len(all_states))[: self._config.max_samples]
        return all_states[kept], np.concatenate(mean_actions)[kept], np.concatenate(changes)[kept]


def _with_intercept(rows: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(rows)), rows])


def _standardise(rows: np.ndarray) -> np.ndarray:
    return (rows - rows.mean(axis=0)) / rows.std(axis=0).clip(1e-12)


def _ridge_regression(inputs: np.ndarray, outputs: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights, of shape (inputs, outputs), and the sum of each output's squared errors."""
    gram = inputs.T @ inputs + ridge * len(inputs) * np.eye(inputs.shape[1])
    weights = np.linalg.solve(gram, inputs.T @ outputs)
    return weights, np.square(inputs @ weights - outputs).sum(axis=0)


def _smoothest_features(rollouts: Sequence[Rival], count: int) -> np.ndarray:
    """Choose the features that move, and move least from step to step for their spread. Noise comes last."""
    changes = np.concatenate([np.diff(rollout.features, axis=0) for rollout in rollouts])
    change_spreads = changes.std(axis=0)
    spreads = np.concatenate([rollout.features for rollout in rollouts]).std(axis=0)
    moving = np.flatnonzero(change_spreads > _MIN_SCALE)
    roughness = change_spreads[moving] / spreads[moving]
    return np.sort(moving[roughness.argsort()[:count]])


def _find_velocities(
    blind: Sequence[Rival], features: np.ndarray, space: spaces.Space, config: LinearSteeringConfig
) -> np.ndarray:
    """Return a matrix whose entry (i, j) says that the i-th of these features is the velocity of the j-th.

    A velocity predicts a feature's change better than the action or any other feature does. Only blind rivals can show
    that, since along a route that turns, one position predicts the change of another.
    """
    states = _standardise(np.concatenate([rival.features[1:, features] for rival in blind]))
    changes = _standardise(np.concatenate([np.diff(rival.features[:, features], axis=0) for rival in blind]))
    actions = np.concatenate([encode_actions(space, rival.actions) for rival in blind if rival.actions is not None])
    correlations = np.abs(states.T @ changes) / len(states)
    np.fill_diagonal(correlations, 0.0)
    _, errors = _ridge_regression(_standardise(actions), changes, config.ridge)
    action_correlations = np.sqrt((1 - errors / len(states)).clip(0))
    nearly_best = config.velocity_tolerance * correlations.max(axis=0, initial=0.0)
    thresholds = np.maximum(np.maximum(action_correlations, nearly_best), config.velocity_correlation)
    return correlations > thresholds


def _find_positions(is_controlled: np.ndarray, is_velocity_of: np.ndarray) -> np.ndarray:
    """Mark the features that are controlled, directly or through a velocity. Velocities count if nothing else does."""
    is_reachable = is_controlled | is_velocity_of[is_controlled].any(axis=0)
    is_position = is_reachable & ~is_velocity_of.any(axis=1)
    return is_position if is_position.any() else is_reachable


def _candidate_actions(
    space: spaces.Space, episodes: Sequence[Rival], count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return all discrete actions, or else `count` logged ones and `count` uniform ones, as (candidates, numbers)."""
    low, high = action_bounds(space)
    if isinstance(space, spaces.Discrete):
        return np.arange(low[0], high[0] + 1)[:, None]
    uniform = rng.uniform(low, high, (count, len(low)))
    if not is_continuous(space):
        uniform = uniform.round()
    logged = np.concatenate([episode.actions for episode in episodes if episode.actions is not None])
    drawn = logged[rng.integers(len(logged), size=count)]
    return np.unique(np.vstack([drawn, uniform]), axis=0)
