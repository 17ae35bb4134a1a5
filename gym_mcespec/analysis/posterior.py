"""From the priors and scores of specs to their posterior, and to the rows of a result."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.scoring import Score
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec, is_constant
from gym_mcespec.results.ranking import ScoredSpec
from gym_mcespec.search.shortlist import FoundSpec, ScoredMonitor

_TIE_DECIMALS = 9  # scores that agree to so many decimals differ only by rounding


class FittedSpec(NamedTuple):
    """A spec that has been scored in full.

    Attributes:
        found: The spec and its prior, as the search found it or the user gave it.
        score: Its score under the demonstrator model.
    """

    found: FoundSpec
    score: Score

    @property
    def spec(self) -> Spec:
        """The spec itself."""
        return self.found.spec

    @property
    def is_task(self) -> bool:
        """Whether the spec depends on the trace, unlike `true` and `false`."""
        return not is_constant(self.spec)

    @property
    def log_joint(self) -> float:
        """The log of prior times likelihood, which is the log posterior but for a constant."""
        return self.found.log_prior + self.score.total

    def shifted(self, nats: float) -> "FittedSpec":
        """Return a copy whose score is so many nats higher."""
        return self._replace(score=self.score._replace(total=self.score.total + nats))

    def with_spec(self, spec: Spec) -> "FittedSpec":
        """Return a copy that has another spec with the same meaning."""
        return self._replace(found=self.found._replace(spec=spec))


def best_first(fitted_specs: Sequence[FittedSpec]) -> list[FittedSpec]:
    """Sort specs by their posterior. Ties keep their order."""
    return sorted(fitted_specs, key=lambda fitted: -round(fitted.log_joint, _TIE_DECIMALS))


def posterior(
    fitted_specs: Sequence[FittedSpec], screened: Sequence[ScoredMonitor], alphabet: Alphabet, held_back: float
) -> tuple[float, list[tuple[Automaton, float]]]:
    """Normalise prior times likelihood over all the specs that were scored.

    Args:
        fitted_specs: The specs that were scored in full.
        screened: The specs that the search only scored roughly.
        alphabet: The letters that the monitors read.
        held_back: The share of the posterior that is kept for tasks which the model could not test.

    Returns:
        The log evidence, and each spec's minimal monitor with its posterior. The posteriors sum to `1 - held_back`.
    """
    log_joints = [fitted.log_joint for fitted in fitted_specs]
    monitors = [monitor_of(fitted.spec, alphabet).minimal() for fitted in fitted_specs]

    tasks = [fitted for fitted in best_first(fitted_specs) if fitted.is_task and not math.isnan(fitted.found.score)]
    if tasks:
        # The screened specs that matter resemble the best task, so each gains what that gained by being fitted.
        gain_from_fitting = tasks[0].score.total - tasks[0].found.score
        highest = max(log_joints)
        for other in screened:
            log_joints.append(min(highest, other.log_prior + other.score + gain_from_fitting))
            monitors.append(other.monitor)

    log_evidence = float(np.logaddexp.reduce(log_joints)) - math.log1p(-held_back)
    posteriors = [math.exp(log_joint - log_evidence) for log_joint in log_joints]
    return log_evidence, list(zip(monitors, posteriors))


def make_row(fitted: FittedSpec, log_evidence: float) -> ScoredSpec:
    """Return the row of the ranking for a spec."""
    found, score = fitted
    attention = None
    unrelated = None
    if score.haste is not None:
        attention_by_step = np.concatenate([[], *score.attention])
        attention = float(attention_by_step.sum() / max(1, len(attention_by_step)))
        unrelated = 1 - attention
    return ScoredSpec(
        spec=found.spec,
        relative_log_likelihood=score.total,
        log_prior=float(found.log_prior) + 0.0,  # the sum turns -0.0 into 0.0
        posterior=math.exp(fitted.log_joint - log_evidence),
        theta=score.theta,
        satisfied=int(score.verdicts.sum()),
        satisfaction_probability=score.satisfaction_probability(),
        verdicts=tuple(score.verdicts.tolist()),
        nodes=score.nodes,
        equivalent=found.equivalents,
        haste=score.haste,
        unrelated=unrelated,
        standard_error=score.standard_error if score.standard_error < math.inf else None,
        attention=attention,
    )
