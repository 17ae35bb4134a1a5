"""Blind play: actions that do not depend on the state. It is the null hypothesis, of a player without a task."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from gymnasium import spaces

from gym_mcespec.inference.rivals.actions import bounds_of, encode

_CANDIDATES = 32  # places that a jump chooses from
_STICKINESS = 0.9
_SMOOTHNESS = 0.95
MANNERS = ("uniform", "sticky", "smooth")


class BlindPlay(Protocol):
    def actions(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield actions without end, each as a row of numbers."""
        ...


class ShuffledPlay:
    """Plays the logs' own actions in stretches, so it has the player's biases and knows nothing of the state.

    After a stretch it jumps to a step that follows a similar action. It is therefore as persistent as the player. If it
    were less so, any smooth random player would seem to have a purpose.
    """

    def __init__(self, episodes: Sequence[np.ndarray], space: spaces.Space, stretch: int) -> None:
        lengths = [len(actions) for actions in episodes]
        self._actions = np.concatenate(episodes)
        self._codes = encode(space, self._actions)
        self._ends = np.repeat(np.cumsum(lengths), lengths)
        self._continuing = np.flatnonzero(np.arange(len(self._actions)) + 1 < self._ends)
        # A stretch as long as an episode would simply play that episode again.
        self._jump_chance = 1 / np.clip(np.median(lengths) / 3, 1, stretch)

    def actions(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        first = int(rng.integers(len(self._actions)))
        while True:
            end = min(first + rng.geometric(self._jump_chance), self._ends[first])
            yield from self._actions[first:end]
            first = self._jump_from(end - 1, rng)

    def _jump_from(self, step: int, rng: np.random.Generator) -> int:
        if not len(self._continuing):
            return int(rng.integers(len(self._actions)))
        candidates = self._continuing[rng.integers(len(self._continuing), size=_CANDIDATES)]
        distances = np.square(self._codes[candidates] - self._codes[step]).sum(axis=1)
        return int(candidates[distances.argmin()]) + 1


class RandomPlay:
    """Draws actions from the whole action space, in one of the `MANNERS`."""

    def __init__(self, space: spaces.Space, manner: str) -> None:
        self._low, self._high = bounds_of(space)
        self._is_whole = not isinstance(space, spaces.Box) or space.dtype.kind != "f"
        self._manner = manner

    def _action_at(self, shares: np.ndarray) -> np.ndarray:
        if self._is_whole:
            return np.minimum(np.floor(self._low + shares * (self._high - self._low + 1)), self._high)
        return self._low + shares * (self._high - self._low)

    def actions(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        size = len(self._low)
        shares = rng.random(size)
        drift = rng.normal(size=size)
        while True:
            if self._manner == "smooth":
                drift = _SMOOTHNESS * drift + np.sqrt(1 - _SMOOTHNESS**2) * rng.normal(size=size)
                shares = 0.5 + 0.5 * np.tanh(0.8 * drift)  # about uniform, since that is near the normal CDF
            elif self._manner == "uniform" or rng.random() > _STICKINESS:
                shares = rng.random(size)
            yield self._action_at(shares)
