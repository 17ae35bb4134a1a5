"""Blind policies, whose actions do not depend on the state. They are the null model: a demonstrator without a task."""

import abc
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from gymnasium import spaces

from gym_mcespec.inference.rivals.actions import action_bounds, encode_actions, is_continuous
from gym_mcespec.inference.rivals.config import BlindConfig
from gym_mcespec.inference.rivals.policies import Actor

MANNERS = ("uniform", "sticky", "smooth")
_TANH_SLOPE = 0.8  # with this slope, (1 + tanh) / 2 is close to the normal CDF


class BlindPolicy(abc.ABC):
    """Draws a stream of actions without looking at the env."""

    @abc.abstractmethod
    def draw_actions(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield actions without end, each as a row of numbers."""

    def make_actor(self, rng: np.random.Generator) -> Actor:
        """Begin a new stream of actions."""
        actions = self.draw_actions(rng)
        return lambda observe, letter: next(actions)


class ShuffledPolicy(BlindPolicy):
    """Takes the logs' own actions in stretches, so it has the demonstrator's biases and knows nothing of the state.

    After a stretch it jumps to a step that follows a similar action. It is therefore as persistent as the demonstrator.
    If it were less so, any smooth random demonstrator would seem to have a purpose.
    """

    def __init__(self, episode_actions: Sequence[np.ndarray], space: spaces.Space, config: BlindConfig) -> None:
        lengths = [len(actions) for actions in episode_actions]
        self._config = config
        self._actions = np.concatenate(episode_actions)
        self._encoded = encode_actions(space, self._actions)
        self._episode_ends = np.repeat(np.cumsum(lengths), lengths)
        self._steps_with_successor = np.flatnonzero(np.arange(len(self._actions)) + 1 < self._episode_ends)
        # A stretch as long as an episode would simply play that episode again.
        mean_stretch = np.clip(np.median(lengths) / 3, 1, config.stretch)
        self._jump_probability = 1 / mean_stretch

    def draw_actions(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield stretches of geometric length. A stretch stops early at the end of its episode."""
        start = int(rng.integers(len(self._actions)))
        while True:
            end = min(start + rng.geometric(self._jump_probability), self._episode_ends[start])
            yield from self._actions[start:end]
            start = self._jump_from(end - 1, rng)

    def _jump_from(self, step: int, rng: np.random.Generator) -> int:
        """Choose a step whose previous action is like the action of this step."""
        if len(self._steps_with_successor) == 0:
            return int(rng.integers(len(self._actions)))
        drawn = rng.integers(len(self._steps_with_successor), size=self._config.jump_candidates)
        candidates = self._steps_with_successor[drawn]
        distances = np.square(self._encoded[candidates] - self._encoded[step]).sum(axis=1)
        return int(candidates[distances.argmin()]) + 1


class BorrowedPolicy(BlindPolicy):
    """Takes the actions of one logged episode from some step on, and then repeats its last one.

    In another episode's place it goes through the same motions, such as closing a gripper or coming to rest, and
    misses only what the demonstrator must look at the state for.
    """

    def __init__(self, actions: np.ndarray, first_step: int) -> None:
        self._actions = actions[min(first_step, len(actions) - 1) :]

    def draw_actions(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield those actions."""
        yield from self._actions
        yield from itertools.repeat(self._actions[-1])


class RandomPolicy(BlindPolicy):
    """Draws actions from the whole action space, in one of the `MANNERS`.

    Uniform actions are independent, sticky ones are mostly repeated, and smooth ones follow an AR(1) process.
    """

    def __init__(self, space: spaces.Space, manner: str, config: BlindConfig) -> None:
        self._low, self._high = action_bounds(space)
        self._is_continuous = is_continuous(space)
        self._manner = manner
        self._config = config

    def draw_actions(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield actions whose numbers are each about uniform within their bounds."""
        smoothness = self._config.smoothness
        size = len(self._low)
        quantiles = rng.random(size)
        noise = rng.normal(size=size)
        while True:
            if self._manner == "smooth":
                noise = smoothness * noise + np.sqrt(1 - smoothness**2) * rng.normal(size=size)
                quantiles = 0.5 + 0.5 * np.tanh(_TANH_SLOPE * noise)
            elif self._manner == "uniform" or rng.random() > self._config.stickiness:
                quantiles = rng.random(size)
            yield self._action_at(quantiles)

    def _action_at(self, quantiles: np.ndarray) -> np.ndarray:
        if self._is_continuous:
            return self._low + quantiles * (self._high - self._low)
        whole_numbers = np.floor(self._low + quantiles * (self._high - self._low + 1))
        return np.minimum(whole_numbers, self._high)
