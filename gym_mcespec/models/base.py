"""The interface of a demonstrator model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from gym_mcespec.analysis.diagnostics import Diagnostics
from gym_mcespec.analysis.posterior import FittedSpec
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score
from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.logic.spec import Spec
from gym_mcespec.models.config import ProcedureConfig
from gym_mcespec.models.stages import Outcome, Stages
from gym_mcespec.search.options import SearchOptions


class RunOptions(NamedTuple):
    """How a demonstrator model is run, whichever it is.

    Attributes:
        engines: The engine that was asked for, and the threads or the cluster that may be used.
        seed: The seed of any random draws.
        env_steps: The most steps to take in an env without a model. None leaves that to the model's config.
        procedure: The tunable numbers of searching, fitting and refining.
    """

    engines: EngineChoice
    seed: int
    env_steps: int | None = None
    procedure: ProcedureConfig = ProcedureConfig()


class Refinement(NamedTuple):
    """The fitted specs after a model has taken a second look at them.

    Attributes:
        listed: The specs that get a row, with their standard errors.
        unlisted: The other specs, with their scores on the same scale.
        is_settled: Whether the best spec's lead is beyond those errors. It is None if the scores are exact.
        held_back: The share of the posterior that is kept for tasks which the model could not test.
        remarks: Sentences on all that, which become caveats.
    """

    listed: list[FittedSpec]
    unlisted: list[FittedSpec]
    is_settled: bool | None = None
    held_back: float = 0.0
    remarks: tuple[str, ...] = ()


class DemonstratorModel(ABC):
    """Says how likely the episodes are if the demonstrator has a given task, as against having none.

    The pipeline calls `score_given` or `search`, then `refine`, then the other methods, and at last `close`.

    Attributes:
        name: The model's name as `--teacher` takes it.
        supports_forms: Whether it can score a spec that has a formula for each form of mission.
        tries_places: Whether a search may try the places where episodes end. That takes a model which can tell heading
            for a place from drifting there by habit.
        problem: The episodes, the settings and the deadline.
        run_options: The engine, the seed and the limits that the user chose.
        stages: The clock of the work, which also knows why that ended early.
    """

    name: ClassVar[str]
    supports_forms: ClassVar[bool] = False
    tries_places: ClassVar[bool] = False

    def __init__(self, problem: Problem, run_options: RunOptions) -> None:
        self.problem = problem
        self.run_options = run_options
        self.stages = Stages(problem.deadline, run_options.procedure)

    @abstractmethod
    def score_given(self, specs: Sequence[Spec]) -> list[Score]:
        """Score all of these specs, however little time there is."""

    @abstractmethod
    def search(self, options: SearchOptions, by_form: bool) -> Outcome:
        """Screen many specs and fit the best, as far as the time allows.

        With `by_form`, each form of mission may get a formula of its own. As soon as the other methods can be called,
        this sets `stages.best_so_far`, so that Ctrl-C no longer costs the result.
        """

    @abstractmethod
    def refine(self, listed: list[FittedSpec], unlisted: list[FittedSpec]) -> Refinement:
        """Correct the scores where they are approximate, and say whether they settle which spec leads."""

    @abstractmethod
    def letters(self) -> tuple[Alphabet, Sequence[bool]] | None:
        """Return the letters that can occur, and for each whether it ends the episode. Return None if unknown."""

    @abstractmethod
    def guess_reason(self, task: FittedSpec) -> str | None:
        """Say why a task that most episodes do is worth naming although it does not clearly beat `true`, if it is."""

    @abstractmethod
    def diagnostics(self, refinement: Refinement, named_atoms: Sequence[str]) -> Diagnostics:
        """Return what the model has to say about its result. The user's specs or options speak of `named_atoms`."""

    @abstractmethod
    def close(self) -> None:
        """Let go of threads and clusters."""
