"""The stages of inference. The time budget or Ctrl-C may cut any of them short without losing the work so far."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from gym_mcespec.analysis.posterior import FittedSpec
from gym_mcespec.base.deadline import Deadline, OutOfTime
from gym_mcespec.inference.scoring import Score
from gym_mcespec.logic.spec import Spec
from gym_mcespec.models.config import ProcedureConfig
from gym_mcespec.search.shortlist import FoundSpec, ScoredMonitor

ScoreFunction = Callable[[Sequence[Spec]], list[Score]]  # scores specs in full


@dataclass(frozen=True)
class Outcome:
    """The specs that were scored, whether a search found them or the user gave them.

    Attributes:
        fitted: The specs that were scored in full.
        root: The spec from which a search started: `true`, or the given part alone.
        screened: The specs that a search only scored roughly.
        atoms: The atoms that a search used.
        prior_scale: The share of a description's length that the log priors charge.
        form_supports: If the first spec has a formula for each form of mission, the support of its meaning for each
            form and each joining word. If there is a `shared` spec, the supports are of that one's meanings.
        log_total_odds: In that case, the log of the total posterior of all such tables, divided by the first one's.
        untried: Sentences on what the episodes suggest and the search could not try.
        remarks: Sentences on how the search counted the specs, which become caveats.
        shared: The fitted spec that has only what the likely specs share, if none of them leads clearly.
    """

    fitted: list[FittedSpec]
    root: FoundSpec | None = None
    screened: Sequence[ScoredMonitor] = ()
    atoms: Sequence[str] = ()
    prior_scale: float = 1.0
    form_supports: Mapping[str, float] = field(default_factory=dict)
    log_total_odds: float = 0.0
    untried: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    shared: FoundSpec | None = None


class Stages:
    """Gives each stage its share of the time, and remembers whether any was cut short.

    Attributes:
        deadline: The clock of the whole inference.
        config: The tunable numbers of the procedure.
        best_so_far: What to answer with if Ctrl-C comes between two stages. It is None while there is no answer.
    """

    def __init__(self, deadline: Deadline, config: ProcedureConfig) -> None:
        self.deadline = deadline
        self.config = config
        self.best_so_far: Outcome | None = None
        self._timeout_reason: str | None = None

    @property
    def stop_reason(self) -> str | None:
        """Why the work ended early, if it did."""
        if self.deadline.is_interrupted:
            return "it was interrupted"
        return self._timeout_reason

    def note_timeout(self, reason: str) -> None:
        """Record that a stage ran out of time. The first reason is kept."""
        if self._timeout_reason is None:
            self._timeout_reason = reason

    @contextlib.contextmanager
    def until(self, share: float | None) -> Iterator[None]:
        """Run a stage until this share of the time budget has passed, or without a limit if it is None.

        The clock or Ctrl-C may end the block at any point, and the code after it then runs as usual.
        """
        self.deadline.allow(share)
        try:
            yield
        except OutOfTime:
            self.note_timeout("its time budget ran out")
        except KeyboardInterrupt:
            self.deadline.interrupt()

    def fit(self, specs: Sequence[FoundSpec], score: ScoreFunction, in_one_batch: bool = False) -> list[FittedSpec]:
        """Score as many of the specs in full as the time allows, the likeliest first.

        Args:
            specs: The specs.
            score: The function that scores them.
            in_one_batch: Whether it is quicker to score all at once. A batch that is stopped leaves nothing, so this
                is only done if there is no time budget.

        Returns:
            Those that were scored, in the order given.
        """
        order = sorted(range(len(specs)), key=lambda index: -specs[index].log_posterior)
        scores: dict[int, Score] = {}

        def fit_batch(indices: list[int]) -> None:
            batch_scores = score([specs[index].spec for index in indices])
            scores.update(zip(indices, batch_scores))

        with self.until(self.config.time_shares.fitting):
            if in_one_batch and not self.deadline.is_set:
                fit_batch(order)
            else:
                for index in order:
                    fit_batch([index])
        if self.deadline.is_interrupted and order and not scores:
            # Without any fit the whole search would be lost. A second Ctrl-C still ends this.
            with self.until(None):
                fit_batch(order[:1])
        return [FittedSpec(specs[index], scores[index]) for index in sorted(scores)]
