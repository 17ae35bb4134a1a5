"""The interface through which a demonstrator model scores each episode under each of several tasks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.spec import Spec


class EpisodeScores(NamedTuple):
    """Log likelihoods under one demonstrator that all tasks share. Only their differences mean anything.

    Attributes:
        by_task: That of each episode under each task, of shape (tasks, episodes).
        penalty: What the demonstrator pays for its parameters, once for the whole log.
    """

    by_task: np.ndarray
    penalty: float = 0.0


class EpisodeScorer(ABC):
    """Scores single episodes, so that each may have a task of its own.

    Attributes:
        demos: The episodes.
        traces: Their traces, over the letters that the model knows.
        atom_costs: The nats that the prior charges for each atom that was fitted to the episodes.
    """

    demos: Sequence[Trajectory]
    traces: Traces
    atom_costs: Mapping[str, float] = MappingProxyType({})

    @abstractmethod
    def presence(self, atoms: Sequence[str]) -> dict[str, float]:
        """Return, for each atom, the share of the layouts that have it."""

    @abstractmethod
    def score(self, specs: Sequence[Spec], assignment: np.ndarray) -> EpisodeScores:
        """Fit the demonstrator as if episode i had the task `specs[assignment[i]]`, and score every pair under it."""
