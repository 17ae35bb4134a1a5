"""The interfaces of the engines. `habits.engine` adds the one for the model with habits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gym_mcespec.inference.curves import Curves
from gym_mcespec.inference.problem import Problem
from gym_mcespec.logic.spec import Spec


class Engine:
    """Computes what a demonstrator model needs to know about a problem's layouts.

    An engine raises `TooLargeError` for a problem that it cannot hold. It is a context manager that closes itself.

    Attributes:
        name: Its value of `--engine`.
        problem: The episodes and the settings.
        is_exact: False if some layout was sampled.
    """

    name: ClassVar[str]
    is_exact = True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def close(self) -> None:
        """Release any threads and any connection to a cluster."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class SearchEngine(Engine):
    """An engine that scores thousands of monitors over one alphabet, as search needs.

    Attributes:
        alphabet: The sets of true atoms that occur in the problem's layouts.
        ends_episode: Whether no step ever follows a letter, shape (letters,).
        is_stochastic: False if all transitions are deterministic, so that one pass over a layout is enough.
        work: About the number of nodes that are visited for each state of a monitor.
        weight: What the explored layouts count for against `max_states`, which is about their number of states.
    """

    alphabet: list[frozenset[str]]
    ends_episode: np.ndarray
    is_stochastic: bool
    work: int
    weight: int


class PreparedSpecs(NamedTuple):
    """Some specs that are ready to be scored at any theta.

    Attributes:
        curves: Their scores and satisfaction probabilities as functions of theta.
        step_scores: Takes a spec's index and a theta, and returns what each action of each episode adds to the score.
        nodes: The size of each spec's decision diagrams, if the engine builds any.
    """

    curves: Curves
    step_scores: Callable[[int, float], list[np.ndarray]]
    nodes: list[int] | None = None


class PaperEngine(Engine, ABC):
    """An engine for the paper's model."""

    @abstractmethod
    def prepare(self, specs: Sequence[Spec]) -> PreparedSpecs:
        """Do the work that does not depend on theta."""
