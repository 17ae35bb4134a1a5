"""What inference returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from gym_mcespec.base.files import PathLike, write_text
from gym_mcespec.inference.policy import Policy
from gym_mcespec.inference.problem import Problem
from gym_mcespec.logic.spec import Spec, formula_of


@dataclass(frozen=True)
class ScoredSpec:
    """One row of the ranking.

    Attributes:
        relative_log_likelihood: The log likelihood of the recorded actions, less that under `true`.
        satisfied: How many episodes satisfy the spec; `verdicts` says which.
        satisfaction_probability: The fitted policy's chance of satisfying it, averaged over the episodes.
        nodes: The size of the diagrams, from the bdd engine.
        equivalent: Other specs that no trace in these layouts tells from this one.
    """

    spec: Spec
    relative_log_likelihood: float
    log_prior: float
    posterior: float
    theta: float
    satisfied: int
    satisfaction_probability: float
    verdicts: tuple[bool, ...] = field(repr=False)
    nodes: int | None = None
    equivalent: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The row as `infer --json` prints it."""
        keys = ("relative_log_likelihood", "log_prior", "posterior", "theta", "satisfied", "satisfaction_probability")
        row = {"spec": str(self.spec)} | {key: getattr(self, key) for key in keys} | {"english": self.spec.english()}
        extras = {
            "nodes": self.nodes,
            "equivalent": list(self.equivalent),
            "dfa": None if formula_of(self.spec) else self.spec.to_dict()["dfa"],
        }
        return row | {key: value for key, value in extras.items() if value}


@dataclass(frozen=True)
class Surprise:
    """An action that the best spec's policy finds unlikely. Episodes and steps count from 1."""

    episode: int
    where: str
    step: int
    action: str
    times_less_likely: float  # than under `true`


@dataclass(frozen=True)
class Findings:
    """What the logs do and do not tell.

    Attributes:
        milestones: The atoms that every trace satisfying the best spec passes, in the order seen.
        violations: The numbers, from 1, of the episodes that violate the best spec.
        surprises: The steps that surprise it most, the worst first.
        rival: A runner-up that the logs leave close, if there is one.
        separating_seed: A seed whose layout would tell the best spec from that rival.
        notes: All of that in sentences, with any caveats.
    """

    milestones: tuple[str, ...]
    violations: tuple[int, ...]
    surprises: tuple[Surprise, ...]
    rival: str | None
    separating_seed: int | None
    notes: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class Result:
    """Specs ranked by posterior, the best first.

    Attributes:
        task_evident: Whether any spec beats `true`.
        complete: False if the time budget or Ctrl-C stopped the search.
    """

    specs: tuple[ScoredSpec, ...]
    episodes: int
    skipped: int
    engine: str
    task_evident: bool
    complete: bool
    _problem: Problem
    _step_scores: Callable[[], Sequence[Any]]
    _remarks: tuple[str, ...] = ()

    @property
    def best(self) -> ScoredSpec:
        """The first row."""
        return self.specs[0]

    @cached_property
    def findings(self) -> Findings:
        """What the logs do and do not tell. It is worked out on first use."""
        from gym_mcespec.search.findings import examine

        return examine(self)

    def policy(self, episode: int = 0, row: int = 0) -> Policy:
        """The fitted policy of a row's spec, in the layout and horizon of an episode. Both count from 0."""
        return Policy._for_episode(self.specs[row].spec, self.specs[row].theta, self._problem, episode)

    def to_dict(self) -> dict[str, Any]:
        """What `infer --json` prints."""
        findings = self.findings
        return {
            "episodes": self.episodes,
            "specs": [row.to_dict() for row in self.specs],
            "skipped": self.skipped,
            "engine": self.engine,
            "task_evident": self.task_evident,
            "complete": self.complete,
            "milestones": list(findings.milestones),
            "violations": list(findings.violations),
            "surprises": [vars(surprise) for surprise in findings.surprises],
            "separating_seed": findings.separating_seed,
            "notes": list(findings.notes),
        }

    def write_report(self, path: PathLike) -> None:
        """Write one self-contained HTML page."""
        from gym_mcespec.report.page import render_page

        write_text(path, render_page(self))

    def _repr_html_(self) -> str:
        from gym_mcespec.report.page import render_summary

        return render_summary(self)

    def __str__(self) -> str:
        from gym_mcespec.report.text import render_text

        return render_text(self)

    def __repr__(self) -> str:
        return f"<Result: {self.best.spec} ({self.best.posterior:.0%}) from {self.episodes} episodes>"
