"""Choosing an engine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from gym_mcespec.base.errors import McespecError, TooLargeError, one_of, whole_number
from gym_mcespec.inference.engine import PaperEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular.engine import Tabular
from gym_mcespec.inference.tabular.habits.engine import HabitTabular
from gym_mcespec.inference.teacher.model import WholeEngine

ENGINES = ("auto", "tabular", "bdd")
_FEW_COINS = 8  # the tabular engine tries every code of a user's coins, which is slow beyond this many
Outcome = TypeVar("Outcome")


def _bdd(problem: Problem, briefly: bool) -> PaperEngine:
    from gym_mcespec.inference.bdd.engine import Bdd  # loads its kernels and the SAT solver

    return Bdd(problem, briefly)


def _has_many_raw_coins(problem: Problem) -> bool:
    dice = (die for group in problem.groups for die in group.circuit.dice)
    return any(die.weights is None and die.n_coins > _FEW_COINS for die in dice)


@dataclass(frozen=True)
class EngineChoice:
    """The options that say how scores are computed. They never change a score."""

    name: str = "auto"
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        one_of("engine", self.name, ENGINES)
        whole_number("workers", 1 if self.workers is None else self.workers, 1)
        if self.name == "bdd" and self.scheduler:
            raise McespecError("the bdd engine runs in one process. Use the tabular engine with a scheduler")

    def for_search(self, problem: Problem) -> Tabular:
        """The engine that can score thousands of monitors under the paper's teacher."""
        return Tabular(problem, self.workers, self.scheduler)

    def for_habits(self, problem: Problem) -> WholeEngine:
        return HabitTabular(problem, self.workers, self.scheduler)

    def run(self, problem: Problem, work: Callable[[PaperEngine], Outcome]) -> Outcome:
        """Do the work with the first engine for the paper's teacher that can hold the problem."""

        def attempt(name: str) -> Outcome:
            with _bdd(problem, self.name == "auto") if name == "bdd" else self.for_search(problem) as engine:
                return work(engine)

        if self.name != "auto" or self.scheduler:
            return attempt("bdd" if self.name == "bdd" else "tabular")
        refusals = {}
        for name in ("bdd", "tabular") if _has_many_raw_coins(problem) else ("tabular", "bdd"):
            try:
                return attempt(name)
            except TooLargeError as error:
                refusals[name] = str(error)  # not the error itself, which would keep the explored states alive
        raise TooLargeError(refusals["tabular"])
