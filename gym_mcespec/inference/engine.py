"""The one interface to the engines."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gym_mcespec.inference.fitting import Curves
from gym_mcespec.inference.problem import Problem
from gym_mcespec.logic.spec import Spec


class Prepared(NamedTuple):
    """Some specs, ready to be scored at any theta."""

    curves: Curves
    # From a spec's index and a theta to what each action of each episode adds to the score.
    step_scores: Callable[[int, float], list[np.ndarray]]
    nodes: list[int] | None = None  # the size of each spec's diagrams, if there are any


class Engine(ABC):
    """Computes the likelihood of a problem's episodes. An engine is exact, or raises `TooLargeError`."""

    name: ClassVar[str]  # as `--engine` has it

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def prepare(self, specs: Sequence[Spec]) -> Prepared:
        """Do the work that does not depend on theta."""

    def close(self) -> None:  # noqa: B027
        """Let go of threads and clusters."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
