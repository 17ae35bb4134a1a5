"""All the states of some episodes and their blind rivals, end to end."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.inference.rivals.rival import Rival, RivalKind
from gym_mcespec.logic.readings import ObservationLayout, Readings


class Survey:
    """Rollouts that kept every state. Its arrays have an entry for each rollout, and the episodes come first.

    Attributes:
        rollouts: The episodes and then the rivals.
        n_episodes: The number of episodes.
        readings: What signals can read in all their states.
        firsts: The index of each rollout's first state.
        lasts: The index of its last state.
        terminated: Whether the env ended it.
        is_rival: Whether it is a rival.
        is_restart: Whether it shows play without a task. Where there are no restarts, every rival must serve.
        stops: For each episode, whether the demonstrator stopped it, before any time limit.
    """

    def __init__(self, episodes: Sequence[Rival], rivals: Sequence[Rival], layout: ObservationLayout) -> None:
        self.rollouts = [*episodes, *rivals]
        self.n_episodes = len(episodes)
        readings = Readings.concatenate([rollout.readings(layout) for rollout in self.rollouts])
        # Signals read whole columns, which is much quicker if those are contiguous.
        self.readings = Readings(np.asfortranarray(readings.observations), layout, readings.terminated, readings.info)
        lengths = np.array([len(rollout.features) for rollout in self.rollouts])
        self.lasts = lengths.cumsum() - 1
        self.firsts = self.lasts - lengths + 1
        self.terminated = np.array([rollout.terminated for rollout in self.rollouts])
        self.is_rival = np.arange(len(self.rollouts)) >= self.n_episodes
        is_restart = np.array([rollout.kind == RivalKind.RESTART for rollout in self.rollouts])
        self.is_restart = is_restart if is_restart.any() else self.is_rival
        episode_lengths = lengths[: self.n_episodes]
        self.stops = ~self.terminated[: self.n_episodes] & (episode_lengths < episode_lengths.max())

    @property
    def episodes(self) -> list[Rival]:
        """The episodes alone."""
        return self.rollouts[: self.n_episodes]

    def by_episode(self, values: np.ndarray) -> list[np.ndarray]:
        """Split an array with a row for each state, and return the rows of each episode."""
        return np.split(values, self.lasts[: self.n_episodes] + 1)[:-1]
