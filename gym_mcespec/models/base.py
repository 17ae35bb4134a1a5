"""The interface of a demonstrator model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score
from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.logic.spec import Spec
from gym_mcespec.models.searches import Outcome, Stages
from gym_mcespec.results.ranking import Diagnostics, Entry
from gym_mcespec.search.options import SearchOptions


class Resources(NamedTuple):
    """What the user lets a model spend."""

    engines: EngineChoice
    seed: int
    env_steps: int | None = None


class Refinement(NamedTuple):
    """The entries after a second look.

    Attributes:
        listed: Those that get a row, with their standard errors.
        others: The rest, on the same scale.
        is_settled: Whether the leader's lead is beyond those errors. None if the scores are exact.
        held_back: The share of the posterior that is kept for tasks which the model could not test.
        remarks: What users should know of all that.
    """

    listed: list[Entry]
    others: list[Entry]
    is_settled: bool | None = None
    held_back: float = 0.0
    remarks: tuple[str, ...] = ()


class DemonstratorModel(ABC):
    """Says how likely the episodes are if the player has a given task, against a player who has none.

    The driver calls `score_given` or `search`, then `refine` and the rest, and at last `close`.

    Attributes:
        name: The model's name as `--teacher` has it.
        speaks_of_forms: Whether it can score a spec with a formula for each form of mission.
        stages: The clock of the work, which also knows why that ended early.
    """

    name: ClassVar[str]
    speaks_of_forms: ClassVar[bool] = False

    def __init__(self, problem: Problem, resources: Resources) -> None:
        self.problem = problem
        self.resources = resources
        self.stages = Stages(problem.deadline)

    @abstractmethod
    def score_given(self, specs: Sequence[Spec]) -> list[Score]:
        """Score all of these specs, however little time there is."""

    @abstractmethod
    def search(self, options: SearchOptions, by_form: bool) -> Outcome:
        """Screen many specs and fit the best, as far as the time allows."""

    @abstractmethod
    def refine(self, listed: list[Entry], others: list[Entry]) -> Refinement:
        """Take a second look at the leaders."""

    @abstractmethod
    def letters(self) -> tuple[Alphabet, Sequence[bool]] | None:
        """Return the letters that can occur, if they are known, and for each whether it ends the episode."""

    @abstractmethod
    def guess_reason(self, entry: Entry) -> str | None:
        """Say why a task that most episodes do is worth naming, although it does not clearly beat `true`."""

    @abstractmethod
    def diagnostics(self, refinement: Refinement, asked: Sequence[str]) -> Diagnostics:
        """Return what the model has to say about its result. Users have `asked` about some atoms."""

    @abstractmethod
    def close(self) -> None:
        """Let go of threads and clusters."""
