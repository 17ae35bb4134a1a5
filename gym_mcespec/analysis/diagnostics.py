"""The interface through which a demonstrator model contributes to the findings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from gym_mcespec.analysis.reachability import Reachability
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.spec import Spec
from gym_mcespec.mixtures.scorer import EpisodeScorer
from gym_mcespec.results.findings import ClauseSupport, Misfit, Witness
from gym_mcespec.results.ranking import Ranking, StateSample


class FitCheck(NamedTuple):
    """The outcome of checking whether the best spec fits the episodes.

    Attributes:
        misfits: The episodes that it does not fit.
        sentences: What is wrong and what to try, for the headline. It is empty if the spec fits.
        share_after_success: If the spec fits, the share of the steps that come after it holds.
        score_against_habit: The best spec's score under the model with habits, whichever model ranked it.
    """

    misfits: tuple[Misfit, ...] = ()
    sentences: tuple[str, ...] = ()
    share_after_success: float = 0.0
    score_against_habit: float = 0.0


class Diagnostics(ABC):
    """What a demonstrator model has to say about its own result.

    Each model has a subclass, which overrides the methods that apply to it. The defaults say nothing.

    Attributes:
        title: The model's name in a few words.
        engine_name: The name of what computed the scores.
        tie_advice: A sentence on how to tell apart two specs that explain the episodes equally well.
        scores_steps: Whether single steps have scores of their own, so that one can be called surprising.
        reachability: Answers which traces are possible. It is None if the env has no model.
    """

    title: str
    engine_name: str
    tie_advice: str
    scores_steps: bool = False
    reachability: Reachability | None = None

    @abstractmethod
    def describe(self, ranking: Ranking) -> str:
        """Name the model, and say what was fitted."""

    @abstractmethod
    def precision(self, ranking: Ranking) -> str:
        """Say what the scores rest on. Return an empty string if they are exact."""

    def facts(self, best: Spec) -> dict[str, Any] | None:
        """Return the value of `Result.model`."""
        return None

    def habits(self, ranking: Ranking) -> tuple[str, ...]:
        """List what the demonstrator tends to do, whatever the task."""
        return ()

    def check_fit(self, ranking: Ranking) -> FitCheck | None:
        """Check whether the best spec fits the episodes. Return None if the model cannot tell."""
        return None

    def fit_caveats(self, ranking: Ranking, check: FitCheck | None) -> list[str]:
        """Say what that check leaves open."""
        return []

    def no_task_sentence(self, ranking: Ranking) -> str | None:
        """Return a sentence to use in place of the usual one that no task is evident, if there is more to say."""
        return None

    def blind_spot(self, ranking: Ranking) -> str | None:
        """Say why no task could have shown in these logs, if that is so."""
        return None

    def doubts(self, ranking: Ranking, clauses: Sequence[ClauseSupport]) -> list[str]:
        """List what must be read before the spec. Any such sentence makes the answer a best guess."""
        return []

    def caveats(self, ranking: Ranking) -> list[str]:
        """List further notes that are always shown."""
        return []

    def details(self, ranking: Ranking) -> list[str]:
        """List the notes that only `--verbose` shows."""
        return []

    def untested(self, ranking: Ranking) -> tuple[str, ...]:
        """List the clauses that hold in every episode, but that the model could not test."""
        return ()

    def witnesses(self, ranking: Ranking) -> tuple[Witness, ...]:
        """Return a witness for each clause of the best spec that has one."""
        return ()

    def episode_scorer(self, demos: Sequence[Trajectory]) -> EpisodeScorer | None:
        """Return what scores each episode under a task of its own, or None if the model cannot do that here."""
        return None

    def sample_states(self) -> StateSample | None:
        """Return some observations with their true atoms, for an env that has no grid to draw."""
        return None
