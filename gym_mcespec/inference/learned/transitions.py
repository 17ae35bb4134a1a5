"""Experience in flat arrays, and what a learned model of it must offer."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.learned.experience import Experience
from gym_mcespec.logic.alphabet import Alphabet


class Transitions(NamedTuple):
    """Step i leads from state `sources[i]` to the next state. The logs' steps come first."""

    features: np.ndarray  # by state
    letters: np.ndarray
    done: np.ndarray
    sources: np.ndarray  # by step
    actions: np.ndarray
    kinds: np.ndarray
    trajectories: np.ndarray
    typical_steps: float  # of an episode, as short as the player or aimless play makes it

    @classmethod
    def of(cls, experience: Experience, alphabet: Alphabet) -> "Transitions":
        trajectories, wholes = experience.all, filter(None, [experience.logged, experience.aimless])
        column, lengths = {letter: i for i, letter in enumerate(alphabet)}, [len(own.kinds) for own in trajectories]
        lasts = np.cumsum(np.add(lengths, 1)) - 1
        done = np.zeros(lasts[-1] + 1, bool)
        done[lasts] = [own.terminated for own in trajectories]
        return cls(
            np.concatenate([own.features for own in trajectories]),
            np.array([column[letter] for own in trajectories for letter in own.letters], np.int32),
            done,
            np.delete(np.arange(len(done)), lasts),
            np.concatenate([own.actions for own in trajectories]),
            np.concatenate([own.kinds for own in trajectories]),
            np.repeat(np.arange(len(lengths)), lengths),
            min(float(np.median([len(own.kinds) for own in whole])) for whole in wholes),
        )

    @property
    def n_kinds(self) -> int:
        return int(self.kinds.max()) + 1

    def held_out(self) -> np.ndarray:
        """By step: a fifth of the trajectories, or the end of a lone one."""
        if self.trajectories[-1]:
            return np.random.default_rng(0).permutation(self.trajectories[-1] + 1)[self.trajectories] % 5 == 0
        return np.arange(len(self.kinds)) >= 0.8 * len(self.kinds)


class LearnedModel(ABC):
    """A graph of states.

    Attributes:
        graph: Each kind of action is on offer in each node that is not done.
        letters: Each node's.
        hold: The env's steps that an edge stands for.
    """

    graph: Graph
    letters: np.ndarray
    hold = 1

    def without_gaps(self) -> Graph:
        """For aimless play, which does not keep to what is known. A pair's chances need not add up to 1."""
        return self.graph

    @abstractmethod
    def edges_from(self, features: np.ndarray) -> Graph:
        """From some further states to the nodes. An action of which nothing is known has no edge."""

    @abstractmethod
    def nodes_near(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By [state, neighbour]: nodes, and weights that add up to 1, or to 0 if none is near."""

    @abstractmethod
    def accuracy(self) -> float:
        """From 0 to 1: how well such a model predicts steps that it is not fitted on."""
