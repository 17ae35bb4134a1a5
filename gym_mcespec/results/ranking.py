"""The ranking: the scored specs in order, with everything else that inference found."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score
from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.readings import Readings
from gym_mcespec.logic.spec import Spec, dfa_of, formula_of, has_one_formula
from gym_mcespec.mixtures.scorer import EpisodeScorer
from gym_mcespec.results.config import FindingsConfig


@dataclass(frozen=True)
class ScoredSpec:
    """One row of the ranking: a spec, its score, and the parameters that were fitted for it.

    Attributes:
        spec: The spec.
        relative_log_likelihood: The log likelihood of the recorded actions, less that under `true`, in nats. Under
            the habits model, each side pays for its fitted parameters. Under the rivals model, it is that of the
            episodes' ranks among their rival rollouts.
        log_prior: The spec's log prior. It includes the prior of the specs that search found equivalent, and is 3.9
            lower for each `does_task` annotation that the spec contradicts.
        posterior: The spec's share of prior times likelihood, among all the specs that were scored.
        theta: What satisfying the spec is worth to the demonstrator, in nats.
        satisfied: The number of episodes that satisfy the spec.
        satisfaction_probability: The probability that the fitted policy satisfies the spec, averaged over the
            episodes. Under the habits model it is simulated, for a demonstrator who attends throughout. The rivals
            model fits no policy, so there it is the share of the episodes that satisfy the spec.
        verdicts: For each episode, whether it satisfies the spec.
        nodes: The number of nodes in the decision diagrams. It is None unless the bdd engine scored the spec.
        equivalent: Other specs that no trace in these layouts tells from this one.
        haste: The inverse temperature for time: what a wasted step costs the demonstrator while it attends, in nats.
            It is None under the paper's model, and the prior mean under the rivals model.
        unrelated: The share of the steps that are not about the task, which is 1 less `attention`.
        standard_error: The standard error of `relative_log_likelihood`, in nats. It comes from sampling the layouts,
            or from the scatter of the episodes' ranks among rivals. It is 0 for an exact score, and None if there was
            no time or room to estimate it.
        attention: The share of the steps at which the demonstrator attends to the task. It is None under the paper's
            model. Under the rivals model it is the share of the episodes that speak for the spec.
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
    haste: float | None = None
    unrelated: float | None = None
    standard_error: float | None = 0.0
    attention: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the row as plain data.

        Returns:
            What `infer --json` prints for the row. Keys that do not apply to it are left out.
        """
        row: dict[str, Any] = {
            "spec": str(self.spec),
            "relative_log_likelihood": self.relative_log_likelihood,
            "log_prior": self.log_prior,
            "posterior": self.posterior,
            "theta": self.theta,
            "satisfied": self.satisfied,
            "satisfaction_probability": self.satisfaction_probability,
            "english": self.spec.english(),
            "standard_error": self.standard_error,
        }
        for key in ("haste", "unrelated", "attention", "nodes"):
            value = getattr(self, key)
            if value is not None:
                row[key] = value
        if self.equivalent:
            row["equivalent"] = list(self.equivalent)
        if has_one_formula(self.spec) and not formula_of(self.spec):
            row["dfa"] = dfa_of(self.spec)
        if self.spec.forms:
            row["forms"] = {form: str(spec) for form, spec in self.spec.forms.items()}
        if self.spec.joins:
            row["joins"] = self.spec.joins
        return row


class Beliefs(NamedTuple):
    """The posterior over all the specs that were scored, whether or not they have a row.

    Attributes:
        alphabet: The letters that the monitors read.
        ends_episode: For each letter, whether no step ever follows it.
        weighted: Each spec's monitor with its posterior. It is empty where specs depend on the mission's form.
        form_supports: In that case, the support of the best spec's meaning for each form and each joining word.
    """

    alphabet: Alphabet
    ends_episode: Sequence[bool]
    weighted: list[tuple[Automaton, float]]
    form_supports: Mapping[str, float]


class SampledRollout(NamedTuple):
    """The numbers of some steps of a rollout, from 0 to its last, and what signals can read after them."""

    steps: Sequence[int]
    readings: Readings


class StateSample(NamedTuple):
    """Some states of an env without a model, from which the report draws where each atom holds.

    Attributes:
        features: The observations, with shape (n_states, n_features).
        letters: The true atoms in each of those states.
        rivals: Some whole rivals, against which the report plots the episodes' signals.
    """

    features: np.ndarray
    letters: list[frozenset[str]]
    rivals: list[SampledRollout]


class ModelSummary(NamedTuple):
    """What the text, the JSON and the report show of the demonstrator model.

    Attributes:
        name: The model's name as `--teacher` takes it.
        title: The model's name in a few words.
        engine: The name of what computed the scores.
        scores_steps: Whether single steps have scores of their own, so that one can be called surprising.
        facts: The value of `Result.model`.
    """

    name: str
    title: str
    engine: str
    scores_steps: bool
    facts: dict[str, Any] | None


@dataclass(frozen=True)
class Ranking:
    """Everything that inference found. The findings are worked out from this, and `Result` presents both.

    Attributes:
        specs: The rows, the answer first.
        scores: The full score of each row, with its fitted demonstrator.
        beliefs: The posterior over all the specs that were scored.
        problem: The episodes, the settings and the deadline.
        skipped: The number of episodes that could not be read and were left out.
        model: The demonstrator model that scored the specs.
        task_evident: Whether the answer is a task, as against `true` for want of evidence.
        guess_reason: Why the best spec is named although it does not clearly beat `true`, if that is so.
        is_shared_part: Whether the first row is what the likely specs share. The likeliest spec is then the second.
        stop_reason: Why the search ended early, if it did.
        searched_atoms: The atoms that the search used. It is empty if the specs were given.
        given: The part of the task that the search assumed, if there was one.
        remarks: Sentences from the earlier stages of inference, which become caveats.
        untried: Sentences on what the episodes suggest and the search could not try.
        is_settled: Whether the best spec's lead is beyond the sampling error. It is None if the scores are exact.
        step_scores: Returns what each action adds to the best spec's score, as one array for each episode. This may
            take a while, so it is only called on demand.
        state_sample: Returns states for the report to draw, or None if the env has a model. It is likewise slow.
        episode_scorer: Returns what scores each episode under a task of its own, or None if the log cannot be split.
        config: The thresholds that decide what the findings say.
    """

    specs: tuple[ScoredSpec, ...]
    scores: tuple[Score, ...]
    beliefs: Beliefs
    problem: Problem
    skipped: int
    model: ModelSummary
    task_evident: bool
    guess_reason: str | None
    is_shared_part: bool
    stop_reason: str | None
    searched_atoms: Sequence[str]
    given: Formula | None
    remarks: tuple[str, ...]
    untried: tuple[str, ...]
    is_settled: bool | None
    step_scores: Callable[[], Sequence[np.ndarray]]
    state_sample: Callable[[], StateSample | None]
    episode_scorer: Callable[[], EpisodeScorer | None]
    config: FindingsConfig = field(default_factory=FindingsConfig)

    @property
    def best(self) -> ScoredSpec:
        """The first row."""
        return self.specs[0]

    @property
    def by_form(self) -> bool:
        """Whether some row's formula depends on the mission's form."""
        return not all(has_one_formula(row.spec) for row in self.specs)

    @property
    def complete(self) -> bool:
        """Whether the search ran to its end."""
        return self.stop_reason is None

    @property
    def episodes(self) -> int:
        """The number of episodes that were scored."""
        return len(self.problem.demos)

    @property
    def unlisted_posterior(self) -> float:
        """The total posterior of the scored specs that have no row."""
        return max(0.0, 1 - sum(row.posterior for row in self.specs))

    def without_engine(self) -> "Ranking":
        """Return a copy that can be pickled, in which all that the report needs has already been computed."""
        # Nothing reads the rows' own lazy values any more, so they are replaced by empty ones.
        scores = tuple(score._replace(step_scores=list, satisfaction_probability=float) for score in self.scores)
        step_scores = self.step_scores()
        state_sample = self.state_sample()
        return replace(
            self,
            scores=scores,
            problem=Problem(self.problem.demos, self.problem.settings),
            step_scores=lambda: step_scores,
            state_sample=lambda: state_sample,
            episode_scorer=lambda: None,
        )
