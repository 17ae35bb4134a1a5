"""Choosing an engine."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

from gym_mcespec.base.errors import McespecError, TooLargeError, one_of, whole_number
from gym_mcespec.inference.engine import PaperEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.sampling import Sampling
from gym_mcespec.inference.tabular.engine import Tabular
from gym_mcespec.inference.tabular.value_engine import TabularValues
from gym_mcespec.inference.tabular.value_layout import ValueRecipe
from gym_mcespec.inference.teacher.engine import ValueEngine

ENGINES = ("auto", "tabular", "bdd", "sampled")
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
    """The options that say how scores are computed. Only sampling changes a score."""

    name: str = "auto"
    workers: int | None = None
    scheduler: str | None = None
    sampling: Sampling | None = None  # None where the engine must be exact

    def __post_init__(self) -> None:
        one_of("engine", self.name, ENGINES)
        whole_number("workers", 1 if self.workers is None else self.workers, 1)
        if self.name == "bdd" and self.scheduler:
            raise McespecError("the bdd engine runs in one process. Use the tabular engine with a scheduler")

    def sampled(self, exact_states: int, atoms: Iterable[str], seed: int) -> "EngineChoice":
        """The same choice, which under "auto" samples the layouts that have more than so many states."""
        if self.name not in ("auto", "sampled"):
            return self
        return replace(self, sampling=Sampling(exact_states if self.name == "auto" else 0, frozenset(atoms), 0, seed))

    def finer(self, level: int, atoms: Iterable[str]) -> "EngineChoice":
        assert self.sampling is not None
        return replace(self, sampling=replace(self.sampling, level=level, atoms=self.sampling.atoms.union(atoms)))

    def for_search(self, problem: Problem) -> Tabular:
        """The engine that can score thousands of monitors under the paper's teacher."""
        return Tabular(problem, self.workers, self.scheduler, self.sampling)

    def for_habits(self, problem: Problem, whole: Problem | None = None) -> ValueEngine:
        """If the problem has only some episodes of a `whole`, the teacher's actions are still those of that."""
        return TabularValues(problem, ValueRecipe.of(whole or problem, self.sampling), self.workers, self.scheduler)

    def run(self, problem: Problem, work: Callable[[PaperEngine], Outcome]) -> tuple[PaperEngine, Outcome]:
        """Do the work with the first engine for the paper's teacher that can hold the problem, and leave that open."""

        def attempt(name: str) -> tuple[PaperEngine, Outcome]:
            engine = _bdd(problem, self.name == "auto") if name == "bdd" else self.for_search(problem)
            try:
                return engine, work(engine)
            except BaseException:
                engine.close()
                raise

        if self.name != "auto" or self.scheduler:
            return attempt("bdd" if self.name == "bdd" else "tabular")
        refusals = {}
        for name in ("bdd", "tabular") if _has_many_raw_coins(problem) else ("tabular", "bdd"):
            try:
                return attempt(name)
            except TooLargeError as error:
                refusals[name] = str(error)  # not the error itself, which would keep the explored states alive
        raise TooLargeError(refusals["tabular"])
