"""Stable-Baselines3 does not save whether a model was trained under `VecNormalize`. This module looks for traces of it.

A model keeps two observations in private attributes: the last one that it was *shown*, and a *raw* one. Under
`VecNormalize` the first is the second, normalised. Without it, an on-policy learner has no raw observation, but an
off-policy learner keeps the observation of the step before. For those, the question is whether the env itself could
have given the shown observation after the raw one. If a release drops the attributes, nothing is found.
"""

import copy
import math
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from scipy import stats

from gym_mcespec.agents.global_state import isolated_generators, seed_generators
from gym_mcespec.agents.views.recorder import copy_wrapped_env
from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.worlds.dry_run import dry_run
from gym_mcespec.worlds.making import reset
from gym_mcespec.worlds.minigrid.internals import silenced

_TRIAL_STEPS = 300
_TRIAL_RESETS = 20
# A short trial only roughly shows what the training met, so all densities are Student's t, which has heavy tails.
_DEGREES_OF_FREEDOM = 3
# A model is played without a warning if its observations are so many times likelier without `VecNormalize`.
_MIN_ODDS = 10

_ADVICE = (
    "Give the statistics that it saved, as in --normalize vecnormalize.pkl; "
    "or --normalize none if observations were not normalised"
)


class _LastObservations(NamedTuple):
    """One part of the observations that a model keeps. Both arrays have the shape (envs, *part's shape)."""

    key: str | None  # the part's key in a `Dict` space
    raw: np.ndarray
    shown: np.ndarray


def refuse_if_normalised(model: Any, name: str) -> None:
    """Refuse a model whose own attributes prove that it was trained under `VecNormalize`."""
    is_off_policy = hasattr(model, "replay_buffer")
    for part in _changed_parts(model):
        # Normalised observations are always float32, whatever the env gives.
        if not is_off_policy or part.raw.dtype != part.shown.dtype:
            raise McespecError(f"{name}: the agent was trained under VecNormalize. {_ADVICE}")


def check_against_env(model: Any, name: str, env: gym.Env) -> None:
    """Refuse an off-policy model, or warn of it, unless its last observations look like the env's own."""
    parts = [part for part in _changed_parts(model) if _may_be_normalised(part)]
    if not parts:
        return
    doubt = f"{name} may have been trained under VecNormalize, which its file does not say. {_ADVICE}"
    episodes = _play_trial(model, env)
    if not episodes:
        warn(doubt)
        return
    log_odds = []
    for part in parts:
        space: Any = model.observation_space if part.key is None else model.observation_space[part.key]
        played = [_stack(observations, part.key) for observations in episodes]
        if _only_shown_leaves_bounds(part, played, space):
            raise McespecError(
                f"{name}: the agent's last observation is outside the bounds that the env keeps to, "
                f"as under VecNormalize. {_ADVICE}"
            )
        log_odds.append(_log_odds_of_raw(part, played))
    # A single part of a dict may have been normalised, so the others must not outvote it.
    is_cleared = sum(log_odds) >= math.log(_MIN_ODDS) and min(log_odds) > -math.log(_MIN_ODDS)
    if not is_cleared:
        warn(doubt)


def _changed_parts(model: Any) -> list[_LastObservations]:
    """List the parts of the observation in which the shown one differs from the raw one."""
    raw = getattr(model, "_last_original_obs", None)
    shown = getattr(model, "_last_obs", None)
    if raw is None or shown is None:
        return []
    if isinstance(raw, dict):
        parts = [_LastObservations(key, raw[key], shown[key]) for key in raw]
    else:
        parts = [_LastObservations(None, raw, shown)]
    return [part for part in parts if not np.array_equal(part.raw, part.shown)]


def _may_be_normalised(part: _LastObservations) -> bool:
    """Return False if the type rules it out, or a number that is not 0 has stayed as it was or become exactly 0."""
    if part.shown.dtype != np.float32:
        return False
    is_exact = (part.shown == part.raw) | (part.shown == 0)
    return not (is_exact & (part.raw != 0)).any()


def _play_trial(model: Any, env: gym.Env) -> list[list[Any]]:
    """Let the model play a copy of the env, and return each episode's observations. If that fails, return none.

    Once the trial's steps are used up, further episodes hold only their start.
    """
    episodes: list[list[Any]] = []
    steps_left = _TRIAL_STEPS
    try:
        with isolated_generators(), dry_run(), silenced():
            seed_generators(np.random.default_rng(0))
            env = copy_wrapped_env(env)
            while steps_left > 0 or len(episodes) < _TRIAL_RESETS:
                observations = _play_episode(model, env, seed=len(episodes), max_steps=steps_left)
                steps_left -= len(observations) - 1
                episodes.append(observations)
    except Exception:  # users' envs and wrappers can fail in any way when they are copied
        return []
    return episodes


def _play_episode(model: Any, env: gym.Env, seed: int, max_steps: int) -> list[Any]:
    observation, _ = reset(env, seed)
    observations = [copy.deepcopy(observation)]
    for _ in range(max_steps):
        action, _ = model.predict(observation)
        if isinstance(env.action_space, gym.spaces.Discrete):
            action = int(action)
        observation, _, terminated, truncated, _ = env.step(action)
        observations.append(copy.deepcopy(observation))
        if terminated or truncated:
            break
    return observations


def _stack(observations: list[Any], key: str | None) -> np.ndarray:
    """Return one part of an episode's observations, shape (observations, numbers)."""
    parts = observations if key is None else [observation[key] for observation in observations]
    return np.array(parts, float).reshape(len(parts), -1)


def _only_shown_leaves_bounds(part: _LastObservations, played: list[np.ndarray], space: gym.spaces.Box) -> bool:
    def is_within_bounds(observations: np.ndarray) -> bool:
        rows = observations.reshape(len(observations), -1)
        return bool(((space.low.ravel() <= rows) & (rows <= space.high.ravel())).all())

    keeps_to_bounds = is_within_bounds(part.raw) and is_within_bounds(np.concatenate(played))
    return keeps_to_bounds and not is_within_bounds(part.shown)


def _log_odds_of_raw(part: _LastObservations, played: list[np.ndarray]) -> float:
    """Return log p(shown | it is the env's own) - log p(shown | it is normalised).

    The env's own observation is one step on from the raw one, or else the start of a new episode. A normalised
    one has mean 0 and variance 1. The numbers in an observation are taken to be independent.
    """
    raw = part.raw.reshape(len(part.raw), -1).astype(float)  # shape (envs, numbers)
    shown = part.shown.reshape(raw.shape).astype(float)
    moves = np.concatenate([np.diff(episode, axis=0) for episode in played])
    starts = np.array([episode[0] for episode in played])

    as_step = _log_ratios(shown, raw, np.sqrt((moves**2).mean(axis=0)))
    as_start = _log_ratios(shown, starts.mean(axis=0), starts.std(axis=0))
    return float((np.logaddexp(as_step, as_start) - math.log(2)).sum())


def _log_ratios(shown: np.ndarray, expected: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """For each env, compare a density around the expected observation with that of normalised ones, shape (envs,)."""
    varies = spread > 0
    as_expected = stats.t.logpdf(shown, _DEGREES_OF_FREEDOM, expected, np.where(varies, spread, 1))
    as_normalised = stats.t.logpdf(shown, _DEGREES_OF_FREEDOM)
    log_ratios = as_expected - as_normalised
    # A number that never varied in play has no density. It counts for the expectation if it meets it, else against.
    is_met = np.isclose(shown, expected)
    fixed_log_ratios = np.where(is_met, math.log(_MIN_ODDS), -math.log(_MIN_ODDS))
    # But a number that is always 0 stays so when it is normalised.
    fixed_log_ratios = np.where(is_met & (shown == 0), 0, fixed_log_ratios)
    return np.where(varies, log_ratios, fixed_log_ratios).sum(axis=1)
