"""The choice of an engine for a problem."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

from gym_mcespec.base.errors import McespecError, TooLargeError, one_of, whole_number
from gym_mcespec.inference.config import HabitsConfig
from gym_mcespec.inference.engine import PaperEngine
from gym_mcespec.inference.habits.engine import ValueEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.sampling import Sampling
from gym_mcespec.inference.tabular.paper_engine import TabularPaperEngine
from gym_mcespec.inference.tabular.value_engine import TabularValueEngine
from gym_mcespec.inference.tabular.value_layout import ValueLayoutBuilder

ENGINES = ("auto", "tabular", "bdd", "sampled")
# The tabular engine tries every assignment to the coins of a user's circuit, which is slow beyond this many.
_MAX_TABULAR_COINS = 8

WorkResult = TypeVar("WorkResult")


@dataclass(frozen=True)
class EngineChoice:
    """The options that say how scores are computed. Of these, only sampling changes a score.

    Attributes:
        name: One of `ENGINES`.
        workers: The number of threads. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to use in place of threads.
        sampling: How large layouts are sampled, or None if the engine must be exact.
    """

    name: str = "auto"
    workers: int | None = None
    scheduler: str | None = None
    sampling: Sampling | None = None

    def __post_init__(self) -> None:
        one_of("engine", self.name, ENGINES)
        if self.workers is not None:
            whole_number("workers", self.workers, 1)
        if self.name == "bdd" and self.scheduler:
            raise McespecError("the bdd engine runs in one process. Use the tabular engine with a scheduler")

    def sampled(self, exact_states: int, atoms: Iterable[str], seed: int) -> "EngineChoice":
        """Return this choice with sampling set up, unless it names an exact engine.

        "auto" samples the layouts that have more than `exact_states` states, and "sampled" samples all.
        """
        if self.name not in ("auto", "sampled"):
            return self
        if self.name == "sampled":
            exact_states = 0
        return replace(self, sampling=Sampling(exact_states, frozenset(atoms), level=0, seed=seed))

    def finer(self, level: int, atoms: Iterable[str]) -> "EngineChoice":
        """Return this choice with another level of sampling, which also keeps some further atoms right."""
        assert self.sampling is not None
        sampling = replace(self.sampling, level=level, atoms=self.sampling.atoms.union(atoms))
        return replace(self, sampling=sampling)

    def paper_engine(self, problem: Problem) -> TabularPaperEngine:
        """Open the engine that can score thousands of monitors under the paper's model."""
        return TabularPaperEngine(problem, self.workers, self.scheduler, self.sampling)

    def habits_engine(self, problem: Problem, config: HabitsConfig, whole: Problem | None = None) -> ValueEngine:
        """Open an engine for the model with habits.

        If the problem has only some of the episodes of a `whole`, the demonstrator's actions are those of the whole.
        """
        builder = ValueLayoutBuilder.for_problem(whole or problem, config.values, self.sampling)
        return TabularValueEngine(problem, builder, config, self.workers, self.scheduler)

    def run(self, problem: Problem, work: Callable[[PaperEngine], WorkResult]) -> tuple[PaperEngine, WorkResult]:
        """Do some work with the first engine for the paper's model that can hold the problem, and leave that open."""
        if self.name == "bdd":
            return self._run_with("bdd", problem, work)
        if self.name != "auto" or self.scheduler:
            return self._run_with("tabular", problem, work)

        names = ("bdd", "tabular") if _has_many_raw_coins(problem) else ("tabular", "bdd")
        refusals = {}
        for name in names:
            try:
                return self._run_with(name, problem, work)
            except TooLargeError as error:
                refusals[name] = str(error)  # The error itself would keep the explored states alive.
        raise TooLargeError(refusals["tabular"])

    def _run_with(
        self, name: str, problem: Problem, work: Callable[[PaperEngine], WorkResult]
    ) -> tuple[PaperEngine, WorkResult]:
        engine: PaperEngine
        if name == "bdd":
            from gym_mcespec.inference.bdd.engine import BddEngine  # This loads the SAT solver.

            engine = BddEngine(problem, gives_up_early=self.name == "auto")
        else:
            engine = self.paper_engine(problem)
        try:
            return engine, work(engine)
        except BaseException:
            engine.close()
            raise


def _has_many_raw_coins(problem: Problem) -> bool:
    """Return whether some circuit has many coins whose outcomes it does not list, as a user's circuit may."""
    for group in problem.groups:
        for variable in group.circuit.random_variables:
            if variable.weights is None and variable.n_coins > _MAX_TABULAR_COINS:
                return True
    return False
