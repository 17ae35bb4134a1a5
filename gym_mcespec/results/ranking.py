"""From scores and priors to the rows of a result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Scores
from gym_mcespec.logic.spec import Spec, formula_of
from gym_mcespec.results.survey import Survey, differ
from gym_mcespec.search.space import Found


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
        """The row as plain data.

        Returns:
            What `infer --json` prints for it.
        """
        keys = ("relative_log_likelihood", "log_prior", "posterior", "theta", "satisfied", "satisfaction_probability")
        row = {"spec": str(self.spec)} | {key: getattr(self, key) for key in keys} | {"english": self.spec.english()}
        extras = {
            "nodes": self.nodes,
            "equivalent": list(self.equivalent),
            "dfa": None if formula_of(self.spec) else self.spec.to_dict()["dfa"],
        }
        return row | {key: value for key, value in extras.items() if value}


@dataclass(frozen=True)
class Ranking:
    """All that inference found. Findings, text and pages are made from this, and `Result` presents them."""

    specs: tuple[ScoredSpec, ...]
    problem: Problem
    skipped: int
    engine: str
    task_evident: bool
    complete: bool
    step_scores: Callable[[], Sequence[np.ndarray]]  # what each action adds to the best spec's score
    remarks: tuple[str, ...]

    @property
    def best(self) -> ScoredSpec:
        return self.specs[0]

    @property
    def episodes(self) -> int:
        return len(self.problem.demos)


def rank(found: Sequence[Found], scores: Scores, kept: Sequence[int]) -> tuple[list[int], tuple[ScoredSpec, ...]]:
    """The indices and rows of the `kept` specs, best first. Ties keep their order."""
    totals = scores.fit.scores.sum(1)
    joint = {i: found[i].log_prior + totals[i] for i in kept}
    order = sorted(kept, key=lambda i: -round(joint[i], 9))
    evidence = np.logaddexp.reduce(list(joint.values()))
    return order, tuple(
        ScoredSpec(
            spec=found[i].spec,
            relative_log_likelihood=float(totals[i]),
            log_prior=float(found[i].log_prior) + 0.0,
            posterior=math.exp(joint[i] - evidence),
            theta=float(scores.fit.theta[i]),
            satisfied=int(scores.verdicts[i].sum()),
            satisfaction_probability=float(scores.fit.chance[i]),
            verdicts=tuple(scores.verdicts[i].tolist()),
            nodes=scores.nodes[i] if scores.nodes else None,
            equivalent=found[i].alike,
        )
        for i in order
    )


def merge_equivalent(found: list[Found], scores: Scores, problem: Problem) -> list[int]:
    """The indices of the specs that stay. One that no trace tells from a likelier spec joins that one's `alike`."""
    by_prior = sorted(range(len(found)), key=lambda i: -found[i].log_prior)
    # Specs that differ on no trace have equal scores, so only those need the world's answer.
    pairs = [
        (i, j)
        for place, j in enumerate(by_prior)
        for i in by_prior[:place]
        if np.array_equal(scores.verdicts[i], scores.verdicts[j])
        and np.allclose(scores.fit.scores[i], scores.fit.scores[j], rtol=0, atol=1e-6)
    ]
    try:
        apart = Survey(problem).possible([differ(found[i].spec, found[j].spec) for i, j in pairs])
    except TooLargeError:
        apart = [True] * len(pairs)
    merged: set[int] = set()
    for (i, j), differs in zip(pairs, apart):
        if not differs and not {i, j} & merged:
            merged.add(j)
            if formula_of(found[j].spec):
                found[i] = found[i]._replace(alike=tuple(dict.fromkeys((*found[i].alike, str(found[j].spec)))))
    return [i for i in range(len(found)) if i not in merged]
