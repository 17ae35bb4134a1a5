"""The interfaces of the engines. `teacher.engine` adds the one for the teacher with habits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gym_mcespec.inference.fitting import Curves
from gym_mcespec.inference.problem import Problem
from gym_mcespec.logic.spec import Spec


class Engine:
    """Computes the likelihood of a problem's episodes. It raises `TooLargeError` for one that it cannot hold."""

    name: ClassVar[str]  # as `--engine` has it
    is_exact = True  # False if some layout was sampled

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def close(self) -> None:
        """Let go of threads and clusters."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class SearchEngine(Engine):
    """An engine that scores thousands of monitors over one alphabet, as search needs."""

    alphabet: list[frozenset[str]]  # the sets of true atoms that occur in the problem's layouts
    ends_episode: np.ndarray  # for each letter, whether no step ever follows it
    has_chance: bool  # without, one pass over a layout is enough
    work: int  # about the nodes that one monitor state costs
    weight: int  # the states that were explored


class Prepared(NamedTuple):
    """Some specs, ready to be scored at any theta."""

    curves: Curves
    # From a spec's index and a theta to what each action of each episode adds to the score.
    step_scores: Callable[[int, float], list[np.ndarray]]
    nodes: list[int] | None = None  # the size of each spec's diagrams, if there are any


class PaperEngine(Engine, ABC):
    """An engine for the paper's teacher."""

    @abstractmethod
    def prepare(self, specs: Sequence[Spec]) -> Prepared:
        """Do the work that does not depend on theta."""
