"""What is kept of an episode or of a rival rollout."""

import enum
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.readings import ObservationLayout, Readings
from gym_mcespec.logic.signals import Threshold

Letter = frozenset[str]  # the atoms that are true in a state
Runs = list[tuple[Letter, int]]  # a run-length coded trace: each letter, and how many states in a row have it
FULL_PLAN = 0  # the variant of the shortcuts that steer for all of an episode's waypoints


class RivalKind(enum.IntEnum):
    """How a rollout was made."""

    DEMONSTRATION = 0  # it is a logged episode
    RESTART = 1  # it acts blindly from the episode's start
    BRANCH = 2  # it replays a part of the episode, and then acts blindly
    SHORTCUT = 3  # it steers straight for later states of the episode
    PREFIX = 4  # it is the episode, cut short


class Rival(NamedTuple):
    """A rollout that an episode is compared with, or the episode itself.

    Attributes:
        episode: The episode's index in the logs.
        kind: How it was made.
        variant: Rivals of one episode and kind that were made in the same way share this number.
        runs: Its trace.
        terminated: Whether the env ended it.
        features: Its observations at the `sampled_steps`, of shape (states, features).
        actions: Its actions, of shape (steps, numbers), if `features` has all of its observations.
        every: The steps from one sampled observation to the next.
        delay: For a shortcut, how much later than the episode it got to the last waypoint, as a share of that time.
        error: The exception of the env's `step` at which it ends, if any.
        info: The flags and numbers of the env's `info` at the `sampled_steps`, where threshold atoms may need them.
    """

    episode: int
    kind: RivalKind
    variant: int
    runs: Runs
    terminated: bool
    features: np.ndarray
    actions: np.ndarray | None = None
    every: int = 1
    delay: float = 0.0
    error: str | None = None
    info: Mapping[str, np.ndarray] | None = None

    @classmethod
    def from_trajectory(cls, episode: int, trajectory: Trajectory) -> "Rival":
        """Describe the logged episode that has this index."""
        observed = trajectory.require_observed()
        return cls(
            episode=episode,
            kind=RivalKind.DEMONSTRATION,
            variant=0,
            runs=runs_of(trajectory.trace()),
            terminated=trajectory.terminated,
            features=observed.features,
            actions=observed.actions if observed.has_actions else None,
            info=trajectory.readings.info,
        )

    @property
    def steps(self) -> int:
        """The number of its steps, which is one less than that of its states."""
        return sum(length for _, length in self.runs) - 1

    def sampled_steps(self) -> list[int]:
        """Return the step after which each row of `features` was observed."""
        return [*range(0, self.steps, self.every), self.steps]

    def trace(self) -> list[Letter]:
        """Return the letter of each state."""
        return [letter for letter, length in self.runs for _ in range(length)]

    def readings(self, layout: ObservationLayout) -> Readings:
        """Return what signals can read at the `sampled_steps`."""
        return Readings.of_episode(self.features, layout, self.terminated, self.info or {})

    def with_thresholds(self, thresholds: Sequence[Threshold], layout: ObservationLayout) -> "Rival":
        """Add these atoms to its trace. It must have kept every state."""
        readings = self.readings(layout)
        trace = self.trace()
        for threshold in thresholds:
            name = frozenset([str(threshold)])
            holds = threshold.holds(readings).tolist()
            trace = [letter | name if is_true else letter for letter, is_true in zip(trace, holds, strict=True)]
        return self._replace(runs=runs_of(trace))

    def thinned(self, every: int) -> "Rival":
        """Keep only the readings after every so many steps, and the last. It must have kept every state."""
        thinned = self._replace(every=every)
        steps = thinned.sampled_steps()
        info = {key: values[steps] for key, values in (self.info or {}).items()}
        return thinned._replace(features=self.features[steps], info=info)

    def run_offsets(self) -> list[int]:
        """Return the step at which each run begins, and then the number of states."""
        return [0, *itertools.accumulate(length for _, length in self.runs)]


def runs_of(trace: Sequence[Letter]) -> Runs:
    """Run-length code a trace."""
    return [(letter, len(list(repeats))) for letter, repeats in itertools.groupby(trace)]


def make_prefixes(episode: Rival, count: int) -> list[Rival]:
    """Cut an episode short at up to `count` evenly spaced steps."""
    trace = episode.trace()
    cuts = sorted({number * episode.steps // (count + 1) for number in range(1, count + 1)})
    prefixes = []
    for cut in cuts:
        runs = runs_of(trace[: cut + 1])
        features = episode.features[: cut + 1]
        info = {key: values[: cut + 1] for key, values in (episode.info or {}).items()}
        prefixes.append(Rival(episode.episode, RivalKind.PREFIX, 0, runs, False, features, info=info))
    return prefixes
