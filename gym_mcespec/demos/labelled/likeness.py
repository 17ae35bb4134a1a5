"""Whether an env is the one that played some rollouts. If not, play in it would make their player look purposeful."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.labelled.origin import TOLERANCE, Origin
from gym_mcespec.demos.labelled.rollout import Rollout
from gym_mcespec.worlds.labelled.spaces import as_action, numbers
from gym_mcespec.worlds.making import env_errors

_FIRST_STEPS = 10  # rounded actions may take a replay far off, but not so soon
_CHECKED, _STARTS = 10, 200  # episodes; and resets, among which those without a seed find their like
_UNLIKE = 3.0  # times as far from the log as two of the env's own episodes are from each other
_CHECKING_SHARE = 0.25  # of the budget of env steps, at most
_ALIKE = 0.15  # standard deviations of the logged observations, within which two starts count as the same
_CAUSE = "A wrapper, an argument or the options of reset may be missing"


def _opening(origin: Origin, rollout: Rollout, seed: int, steps: int) -> np.ndarray:
    """The observations under its first actions. If the env ends sooner, the last is repeated."""
    assert origin.world
    env, is_over = origin.world.env, False
    origin.begin(rollout, seed)
    rows = [numbers(origin.kind.observation())]
    if len(rows[0]) != rollout.features.shape[1]:
        raise McespecError(f"its observations have {len(rows[0])} numbers, and the log's {rollout.features.shape[1]}")
    for action in rollout.actions[:steps]:
        with env_errors("take a recorded action"):
            is_over = is_over or any(env.step(as_action(env.action_space, action))[2:4])
        rows.append(numbers(origin.kind.observation()))
    return np.array(rows)


def _gaps(was: np.ndarray, now: np.ndarray) -> np.ndarray:
    return (np.abs(was[: len(now)] - now) - TOLERANCE * (1 + np.abs(now))).clip(0)


def _starts(origin: Origin, rollout: Rollout, spend: Callable[[int], None]) -> np.ndarray:
    """Return the first observation under each of the first seeds."""
    rows = []
    for seed in range(_STARTS):
        spend(0)
        rows.append(_opening(origin, rollout, seed, 0)[0])
    return np.array(rows)


def seeds_like(origin: Origin, rollouts: Sequence[Rollout], spend: Callable[[int], None]) -> list[int | None]:
    """For each rollout, find a seed with which the env starts about where it did, if there is one."""
    rollouts = [getattr(own, "rollout", own) for own in rollouts]
    starts = _starts(origin, rollouts[0], spend)
    spread = np.concatenate([own.features for own in rollouts]).std(0).clip(1e-9)
    distances = [np.abs((starts - own.features[0]) / spread).max(axis=1) for own in rollouts]
    return [int(own.argmin()) if own.min() < _ALIKE else None for own in distances]


def _is_unlike(origin: Origin, rollouts: Sequence[Rollout], spend: Callable[[int], None]) -> bool:
    """For rollouts without a seed: each is played from the two starts that are nearest to its own."""
    starts = _starts(origin, rollouts[0], spend)
    spread = np.concatenate([starts, *(own.features for own in rollouts)]).std(0).clip(1e-9)
    from_logs = from_each_other = 0.0
    for rollout in rollouts:
        spend(2 * min(_FIRST_STEPS, len(rollout.actions)))
        seeds = np.linalg.norm((starts - rollout.features[0]) / spread, axis=1).argsort()[:2].tolist()
        first, second = (_opening(origin, rollout, seed, _FIRST_STEPS) for seed in seeds)
        from_logs += float(np.linalg.norm(_gaps(rollout.features, first) / spread))
        from_each_other += float(np.linalg.norm((first - second) / spread))
    return from_logs > _UNLIKE * from_each_other


def obstacle_to_stepping(
    origin: Origin, demos: Sequence[Demo], budget: int, spend: Callable[[int], None]
) -> str | None:
    """Say why the env should not be stepped, if so. `spend` is told of the steps that finding this out takes."""
    if not (count := min(_CHECKED, int(_CHECKING_SHARE * budget) // (3 * _FIRST_STEPS))):
        return "the budget of env steps is too small"
    if not origin.world:
        return origin.obstacle
    unseeded = []
    for demo in demos[:: -(-len(demos) // count)]:
        assert demo.rollout
        actions = demo.rollout.actions if demo.rollout.has_actions else demo.rollout.actions[:0]
        spend(steps := min(_FIRST_STEPS, len(actions)))
        try:
            for action in np.unique(actions, axis=0):
                as_action(origin.world.env.action_space, action)
            gaps = _gaps(demo.rollout.features, _opening(origin, demo.rollout, 0, steps)).any(1)
        except McespecError as error:
            return f"it is not the env of {demo.where}: {error}"
        if demo.rollout.is_seeded and gaps.any():
            return f"it is not the env of {demo.where}: step {gaps.argmax()} goes another way in it. {_CAUSE}"
        if steps and not demo.rollout.is_seeded:
            unseeded.append(demo.rollout)
    if unseeded and _is_unlike(origin, unseeded, spend):
        return f"its episodes begin in another way than the logs'. {_CAUSE}"
    return None


def without_idle_seeds(
    origin: Origin, demos: Sequence[Demo], budget: int, spend: Callable[[int], None]
) -> list[Demo] | None:
    """Drop the episodes' seeds if the env does not repeat itself under a seed, as when it draws from `np.random`."""
    first = demos[0].rollout
    assert first
    if budget < 3 * _FIRST_STEPS / _CHECKING_SHARE or not origin.world or not first.is_seeded:
        return None
    steps = min(_FIRST_STEPS, len(first.actions)) if first.has_actions else 0
    spend(2 * steps)
    try:
        if not _gaps(_opening(origin, first, 0, steps), _opening(origin, first, 0, steps)).any():
            return None
    except McespecError:
        return None
    return [replace(demo, start=replace(demo.start, seed=None, rng_state=None)) for demo in demos]
