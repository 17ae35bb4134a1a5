"""Checking that an env is the one in which some episodes were played.

Rivals that were rolled out in another env could make any demonstrator look purposeful. Each function here takes a
callback `spend`, which it tells of the env steps that it is about to take.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.labelled.config import LikenessConfig
from gym_mcespec.demos.labelled.origin import TOLERANCE, Origin
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.worlds.labelled.spaces import as_action, as_vector
from gym_mcespec.worlds.making import env_errors

Spend = Callable[[int], None]

_CONFIG = LikenessConfig()
# An episode's opening is played once, and twice more if it has no seed.
_PLAYS_PER_EPISODE = 3
# A feature that never changes must not cause a division by zero.
_MIN_DEVIATION = 1e-9
_LIKELY_CAUSE = "A wrapper, an argument or the options of reset may be missing"


def obstacle_to_stepping(
    origin: Origin, trajectories: Sequence[Trajectory], budget: int, spend: Spend, config: LikenessConfig = _CONFIG
) -> str | None:
    """Say why rivals should not be rolled out in the env, or return None if they can. `budget` is in env steps."""
    n_checked = min(config.max_episodes, _affordable_episodes(budget, config))
    if n_checked == 0:
        return "the budget of env steps is too small"
    if origin.world is None:
        return origin.obstacle
    if origin.labels_differ:
        return "it gives other labels than the recorded env did. That one may have been changed after it was made"

    unseeded = []
    stride = math.ceil(len(trajectories) / n_checked)
    for trajectory in trajectories[::stride]:
        observed = trajectory.require_observed()
        n_steps = _opening_length(trajectory, config)
        spend(n_steps)
        try:
            if observed.has_actions:
                for action in np.unique(observed.actions, axis=0):
                    as_action(origin.world.env.action_space, action)  # this refuses what is no action of the env
            opening = _play_opening(origin, trajectory, 0, n_steps)
        except McespecError as error:
            return f"it is not the env of {trajectory.source}: {error}"
        differs = _gaps(observed.features, opening).any(axis=1)
        if trajectory.start.is_seeded and differs.any():
            return (
                f"it is not the env of {trajectory.source}: step {differs.argmax()} goes another way in it. "
                f"{_LIKELY_CAUSE}"
            )
        if n_steps > 0 and not trajectory.start.is_seeded:
            unseeded.append(trajectory)
    if unseeded and _begins_otherwise(origin, unseeded, spend, config):
        return f"its episodes begin in another way than the logs'. {_LIKELY_CAUSE}"
    return None


def without_idle_seeds(
    origin: Origin, trajectories: Sequence[Trajectory], budget: int, spend: Spend, config: LikenessConfig = _CONFIG
) -> list[Trajectory] | None:
    """Drop the episodes' seeds if the env does not repeat itself under a seed, as when it draws from `np.random`.

    Return None if it does repeat itself, or if that cannot be found out.
    """
    first = trajectories[0]
    if _affordable_episodes(budget, config) == 0 or origin.world is None or not first.start.is_seeded:
        return None
    n_steps = _opening_length(first, config)
    spend(2 * n_steps)
    try:
        opening = _play_opening(origin, first, 0, n_steps)
        repeated = _play_opening(origin, first, 0, n_steps)
    except McespecError:
        return None
    if not _gaps(opening, repeated).any():
        return None

    unseeded = []
    for trajectory in trajectories:
        start = replace(trajectory.start, seed=None, rng_state=None)
        unseeded.append(replace(trajectory, start=start))
    return unseeded


def seeds_like(
    origin: Origin, trajectories: Sequence[Trajectory], spend: Spend, config: LikenessConfig = _CONFIG
) -> list[int | None]:
    """For each trajectory, find a seed with which the env starts about where it did, if there is one."""
    starts = _candidate_starts(origin, trajectories[0], spend, config)
    logged = [trajectory.require_observed().features for trajectory in trajectories]
    deviations = _deviations(logged)
    seeds: list[int | None] = []
    for features in logged:
        distances = np.abs((starts - features[0]) / deviations).max(axis=1)
        is_near = distances.min() < config.same_start_distance
        seeds.append(int(distances.argmin()) if is_near else None)
    return seeds


def _begins_otherwise(origin: Origin, trajectories: Sequence[Trajectory], spend: Spend, config: LikenessConfig) -> bool:
    """Return whether trajectories without a seed are unlike the env's episodes.

    The opening of each is played from the two starts that are nearest to its own. In the right env, the log is about
    as near to the first of these as they are to each other.
    """
    starts = _candidate_starts(origin, trajectories[0], spend, config)
    logged = [trajectory.require_observed().features for trajectory in trajectories]
    deviations = _deviations([starts, *logged])
    distance_from_logs = 0.0
    distance_between_plays = 0.0
    for trajectory, features in zip(trajectories, logged):
        n_steps = _opening_length(trajectory, config)
        spend(2 * n_steps)
        start_distances = np.linalg.norm((starts - features[0]) / deviations, axis=1)
        nearest_seed, next_seed = start_distances.argsort()[:2].tolist()
        nearest = _play_opening(origin, trajectory, nearest_seed, n_steps)
        next_nearest = _play_opening(origin, trajectory, next_seed, n_steps)
        distance_from_logs += float(np.linalg.norm(_gaps(features, nearest) / deviations))
        distance_between_plays += float(np.linalg.norm((nearest - next_nearest) / deviations))
    return distance_from_logs > config.unlike_ratio * distance_between_plays


def _affordable_episodes(budget: int, config: LikenessConfig) -> int:
    """Return the number of episodes that can be compared within the allowed share of a budget."""
    return int(config.budget_share * budget) // (_PLAYS_PER_EPISODE * config.opening_steps)


def _opening_length(trajectory: Trajectory, config: LikenessConfig) -> int:
    """Return the number of a trajectory's steps that are compared. Without actions, none can be played."""
    if not trajectory.require_observed().has_actions:
        return 0
    return min(config.opening_steps, trajectory.n_steps)


def _play_opening(origin: Origin, trajectory: Trajectory, seed: int, n_steps: int) -> np.ndarray:
    """Play a trajectory's first actions, from `seed` if it has none of its own.

    Return the features, of shape `(n_steps + 1, n_features)`. If the env ends sooner, its last state is repeated.
    """
    assert origin.world is not None
    env = origin.world.env
    observed = trajectory.require_observed()
    origin.reset(trajectory.start, seed)
    rows = [as_vector(origin.kind.observation())]
    n_features = observed.features.shape[1]
    if len(rows[0]) != n_features:
        raise McespecError(f"its observations have {len(rows[0])} numbers, and the log's {n_features}")
    is_over = False
    for action in observed.actions[:n_steps]:
        if not is_over:
            with env_errors("take a recorded action"):
                _, _, terminated, truncated, _ = env.step(as_action(env.action_space, action))
                is_over = bool(terminated or truncated)
        rows.append(as_vector(origin.kind.observation()))
    return np.array(rows)


def _candidate_starts(origin: Origin, trajectory: Trajectory, spend: Spend, config: LikenessConfig) -> np.ndarray:
    """Return the first observation under each of the first seeds, of shape `(candidate_starts, n_features)`."""
    rows = []
    for seed in range(config.candidate_starts):
        spend(0)  # a reset costs no steps, but the caller may want to stop
        rows.append(_play_opening(origin, trajectory, seed, n_steps=0)[0])
    return np.array(rows)


def _deviations(feature_arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Return the standard deviation of each feature over all the rows of these arrays."""
    return np.concatenate(feature_arrays).std(axis=0).clip(_MIN_DEVIATION)


def _gaps(logged: np.ndarray, played: np.ndarray) -> np.ndarray:
    """Return by how much each played feature differs from the logged one, beyond what rounding explains."""
    differences = np.abs(logged[: len(played)] - played)
    return (differences - TOLERANCE * (1 + np.abs(played))).clip(0)
