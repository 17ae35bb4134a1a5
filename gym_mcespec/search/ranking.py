"""From scores and priors to the rows of a result."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from gym_mcespec.base.errors import McespecError, TooLargeError, brief, one_of
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Scores
from gym_mcespec.logic.spec import Spec, formula_of
from gym_mcespec.search.result import ScoredSpec
from gym_mcespec.search.space import Found
from gym_mcespec.search.survey import Survey, differ

Prior = str | Callable[[Spec], float] | None


def checked_prior(prior: Callable[[Spec], float]) -> Callable[[Spec], float]:
    def log_weight(spec: Spec) -> float:
        value = prior(spec)
        if not isinstance(value, int | float | np.number) or not value < math.inf:
            raise McespecError(f"the prior must give a log weight below infinity, not {brief(value)} for {spec}")
        return float(value)

    return log_weight


def given_log_priors(specs: Sequence[Spec], prior: Prior) -> np.ndarray:
    """Normalised over the candidates. By "size", each operator, atom or DFA state halves a spec's weight."""
    if callable(prior):
        weights = np.array([checked_prior(prior)(spec) for spec in specs])
        if weights.max() == -math.inf:
            raise McespecError("the prior rules out every candidate")
    else:
        one_of("prior", prior or "uniform", ("uniform", "size"))
        formulas = [formula_of(spec) for spec in specs]
        sizes = [
            formula.size() if formula else 2 * spec.n_states for spec, formula in zip(specs, formulas, strict=False)
        ]
        weights = -math.log(2) * np.array(sizes) * (prior == "size")
    return weights - np.logaddexp.reduce(weights)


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
    for (i, j), differs in zip(pairs, apart, strict=False):
        if not differs and not {i, j} & merged:
            merged.add(j)
            if formula_of(found[j].spec):
                found[i] = found[i]._replace(alike=tuple(dict.fromkeys((*found[i].alike, str(found[j].spec)))))
    return [i for i in range(len(found)) if i not in merged]
