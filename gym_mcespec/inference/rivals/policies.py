"""What a rival's policy is, and the policies that follow the logs. Each can be pickled for another process."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from gym_mcespec.inference.rivals.rival import Letter, Rival

# Chooses the actions of one rollout. It takes a function that gives the observation, which may be costly, and the true
# atoms. It returns an action as a row of numbers, or None to end the rollout.
Actor = Callable[[Callable[[], np.ndarray], Letter], np.ndarray | None]


class Policy(Protocol):
    """A way of acting that any number of rollouts can share."""

    def make_actor(self, rng: np.random.Generator) -> Actor:
        """Begin a rollout."""
        ...


class ReplayPolicy:
    """Takes an episode's actions, of shape (steps, numbers), in their order."""

    def __init__(self, actions: np.ndarray) -> None:
        self._actions = actions

    def make_actor(self, rng: np.random.Generator) -> Actor:
        """Begin at the first action."""
        remaining = iter(self._actions)
        return lambda observe, letter: next(remaining, None)


class NearestNeighbourPolicy:
    """Takes the action of the nearest logged state. It stands in for a replay where the logs have no seeds."""

    def __init__(self, episodes: Sequence[Rival], max_states: int) -> None:
        states = np.concatenate([episode.features[:-1] for episode in episodes])
        actions = np.concatenate([episode.actions for episode in episodes if episode.actions is not None])
        stride = math.ceil(len(states) / max_states)
        deviations = states.std(axis=0)
        self._mean = states.mean(axis=0)
        self._scale = np.where(deviations > 0, deviations, np.inf)  # constant features do not count
        self._states = (states[::stride] - self._mean) / self._scale
        self._half_squared_norms = np.square(self._states).sum(axis=1) / 2
        self._actions = actions[::stride]

    def make_actor(self, rng: np.random.Generator) -> Actor:
        """Return the actor, which is the same for every rollout."""
        return self._act

    def _act(self, observe: Callable[[], np.ndarray], letter: Letter) -> np.ndarray:
        state = (observe() - self._mean) / self._scale
        # Up to a constant, these are half the squared distances to the logged states.
        distances = self._half_squared_norms - self._states @ state
        return self._actions[distances.argmin()]
