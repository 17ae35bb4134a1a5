"""What is kept of an episode or of a rival rollout."""

import enum
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.demo import Demo

Letter = frozenset[str]  # the atoms that are true in a state
Runs = list[tuple[Letter, int]]  # a trace, as each letter with the number of states in a row that have it
FULL_PLAN = 0  # the variant of the shortcuts that steer for all of an episode's waypoints


class Role(enum.IntEnum):
    """How a rollout was made."""

    DEMONSTRATION = 0
    RESTART = 1  # blind play from the episode's start
    BRANCH = 2  # a part of the episode, and then blind play
    SHORTCUT = 3  # steers straight for later states of the episode
    PREFIX = 4  # the episode, cut short


class Rival(NamedTuple):
    """A rollout that an episode is compared with, or the episode itself.

    Attributes:
        episode: The episode's place in the logs.
        role: How it was made.
        variant: Rivals of one episode and role that were made in the same way share this number.
        runs: Its trace.
        terminated: Whether the env ended it.
        features: Its observations at the `sampled_steps`, of shape (states, numbers).
        actions: Its actions, of shape (steps, numbers), if `features` has all of its observations.
        every: The steps from one sampled observation to the next.
        delay: For a shortcut, how much later than the episode it got to the last waypoint, as a share of that time.
        error: The exception of the env's `step` at which it ends, if any.
    """

    episode: int
    role: Role
    variant: int
    runs: Runs
    terminated: bool
    features: np.ndarray
    actions: np.ndarray | None = None
    every: int = 1
    delay: float = 0.0
    error: str | None = None

    @property
    def steps(self) -> int:
        return sum(length for _, length in self.runs) - 1

    def sampled_steps(self) -> list[int]:
        return [*range(0, self.steps, self.every), self.steps]

    def trace(self) -> list[Letter]:
        return [letter for letter, length in self.runs for _ in range(length)]


def runs_of(trace: Sequence[Letter]) -> Runs:
    return [(letter, len(list(repeats))) for letter, repeats in itertools.groupby(trace)]


def demonstration(episode: int, demo: Demo) -> Rival:
    assert demo.rollout
    actions = demo.rollout.actions if demo.rollout.has_actions else None
    return Rival(episode, Role.DEMONSTRATION, 0, runs_of(demo.trace()), demo.ended, demo.rollout.features, actions)


def prefixes(episode: Rival, count: int) -> list[Rival]:
    """Cut an episode short at evenly spaced points."""
    trace = episode.trace()
    cuts = np.unique(np.arange(1, count + 1) * episode.steps // (count + 1)).tolist()
    return [
        Rival(episode.episode, Role.PREFIX, 0, runs_of(trace[: cut + 1]), False, episode.features[: cut + 1])
        for cut in cuts
    ]
