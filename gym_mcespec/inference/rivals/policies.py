"""The policies that rivals play. Each is plain data, so that it can go to another process."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gym_mcespec.inference.rivals.blind import BlindPlay
from gym_mcespec.inference.rivals.rival import Letter, Rival

_MOST_COPIED = 2000  # logged states

# From a function that gives the observation, and the true atoms, to the action. None ends the rollout.
Actor = Callable[[Callable[[], np.ndarray], Letter], np.ndarray | None]


class Policy(Protocol):
    def actor(self, rng: np.random.Generator) -> Actor:
        """Begin a rollout."""
        ...


class Replay(NamedTuple):
    """Takes an episode's own actions."""

    actions: np.ndarray

    def actor(self, rng: np.random.Generator) -> Actor:
        remaining = iter(self.actions)
        return lambda observe, letter: next(remaining, None)


class Blind(NamedTuple):
    play: BlindPlay

    def actor(self, rng: np.random.Generator) -> Actor:
        actions = self.play.actions(rng)
        return lambda observe, letter: next(actions)


class Copy:
    """Takes the action of the nearest logged state. It stands in for a replay where the logs have no seeds."""

    def __init__(self, episodes: Sequence[Rival]) -> None:
        states = np.concatenate([episode.features[:-1] for episode in episodes])
        actions = np.concatenate([episode.actions for episode in episodes if episode.actions is not None])
        every = -(-len(states) // _MOST_COPIED)
        spread = states.std(axis=0)
        self._mean = states.mean(axis=0)
        self._scale = np.where(spread > 0, spread, np.inf)
        self._states = (states[::every] - self._mean) / self._scale
        self._half_norms = np.square(self._states).sum(axis=1) / 2
        self._actions = actions[::every]

    def actor(self, rng: np.random.Generator) -> Actor:
        def act(observe: Callable[[], np.ndarray], letter: Letter) -> np.ndarray:
            here = (observe() - self._mean) / self._scale
            return self._actions[(self._half_norms - self._states @ here).argmin()]

        return act
