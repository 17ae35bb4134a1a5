"""Two ways in which an episode's length misleads a search, and the guards against them."""

import math

import numpy as np

from gym_mcespec.inference.problem import SCORE, Problem
from gym_mcespec.inference.tabular.engine import Tabular
from gym_mcespec.search.space import distinct_atoms, reach_and_avoid

_LONG_STEPS, _LONG_FACTOR = 20, 2
_FAINT = 0.25


def aimless_episodes(engine: Tabular) -> list[int]:
    """The episodes that are far longer than most, and show far less purpose a step.

    Left in, they would reward any clause that merely tells long random walks from purposeful ones.
    """
    lengths = np.array([len(demo.actions) for demo in engine.problem.demos]).clip(1)
    long = lengths >= max(_LONG_STEPS, _LONG_FACTOR * np.median(lengths))
    atoms = distinct_atoms(engine.alphabet)
    if not long.any() or not atoms:
        return []
    monitors = reach_and_avoid(atoms, engine.alphabet)
    thetas = np.tile([3.0, 10.0, engine.problem.theta_cap], (len(monitors), 1))
    purpose = engine.curves(monitors)(np.arange(len(monitors)), thetas)[..., SCORE].max((0, 1)).clip(0) / lengths
    return np.flatnonzero(long & (purpose < _FAINT * np.median(purpose[~long]))).tolist()


def without(problem: Problem, episodes: list[int]) -> Problem:
    left_out = set(episodes)
    return Problem([demo for i, demo in enumerate(problem.demos) if i not in left_out], problem.settings)


def with_fair_horizons(problem: Problem, lead: float) -> Problem | None:
    """The problem with horizons that do not depend on how episodes ended; None if `lead` is beyond doubt.

    A random walk that is cut off where the env ends it seems to arrive just in time. That is worth an
    exponential variable of one nat an episode, and their sum seldom passes the bound used here.
    """
    if problem.settings.horizon != "episode":
        return None
    longest = max(problem.horizons)
    cut = [
        horizon < longest and (demo.ended or not demo.world.kind.models_endings)
        for demo, horizon in zip(problem.demos, problem.horizons)
    ]
    if lead >= 1.25 * sum(cut) + 4 * math.sqrt(sum(cut)):
        return None
    return Problem(
        problem.demos,
        problem.settings,
        [longest if short else h for short, h in zip(cut, problem.horizons)],
    )
