"""From scores and priors to the rows of a result."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.spec import Spec, dfa_of, formula_of, has_one_formula
from gym_mcespec.results.survey import Survey
from gym_mcespec.search.space import Found, Screened


@dataclass(frozen=True)
class ScoredSpec:
    """One row of the ranking.

    Attributes:
        spec: The spec.
        relative_log_likelihood: The log likelihood of the recorded actions, less that under `true`. Under the
            teacher with habits, each side pays for its fitted parameters. Against rival rollouts, it is that of the
            episodes' ranks among their rivals.
        log_prior: Its log prior, with that of the specs that search found equivalent, and less 3.9 for each label
            that it contradicts.
        posterior: Its share of prior times likelihood, among all the specs that were scored.
        theta: What satisfying the spec is worth to the teacher, in nats.
        satisfied: How many episodes satisfy the spec.
        satisfaction_probability: The fitted policy's chance of satisfying it, averaged over the episodes. With
            habits it is simulated, for a teacher who attends throughout. Rival rollouts fit no policy, so there it is
            the share of the episodes that satisfy the spec.
        verdicts: Whether each episode satisfies it.
        nodes: The size of the diagrams, from the bdd engine.
        equivalent: Other specs that no trace in these layouts tells from this one.
        haste: What a wasted step costs the teacher while it attends; None under the paper's teacher. Against rival
            rollouts it is the prior mean.
        unrelated: The share of the steps that are not about the task, which is 1 less `attention`.
        standard_error: Of `relative_log_likelihood`, in nats, from sampled layouts or from the scatter of the
            episodes' ranks among rivals. It is 0 for an exact score, and None if there was no time or room to
            estimate it.
        attention: The share of the steps at which the teacher attends to the task; None under the paper's teacher.
            Against rival rollouts it is the share of the episodes that speak for the spec.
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
        """The row as plain data.

        Returns:
            What `infer --json` prints for it.
        """
        keys = ("relative_log_likelihood", "log_prior", "posterior", "theta", "satisfied", "satisfaction_probability")
        row = {"spec": str(self.spec)} | {key: getattr(self, key) for key in keys} | {"english": self.spec.english()}
        row["standard_error"] = self.standard_error
        extras = {
            "haste": self.haste,
            "unrelated": self.unrelated,
            "attention": self.attention,
            "nodes": self.nodes,
            "equivalent": list(self.equivalent) or None,
            "dfa": dfa_of(self.spec) if has_one_formula(self.spec) and not formula_of(self.spec) else None,
            "forms": {form: str(own) for form, own in self.spec.forms.items()} or None,
            "joins": self.spec.joins or None,
        }
        return row | {key: value for key, value in extras.items() if value is not None}


@dataclass(frozen=True)
class Misfit:
    """An episode that the best spec does not explain. Episodes and steps count from 1."""

    episode: int
    where: str
    reason: str


@dataclass(frozen=True)
class ClauseSupport:
    """A part of the best spec, and the posterior of all the scored specs that agree with it."""

    clause: str
    english: str
    support: float


class Path(NamedTuple):
    """A rollout as the report draws it. It has `features` for some of its `steps`, and the true atoms for all."""

    features: np.ndarray
    steps: Sequence[int]
    trace: Sequence[frozenset[str]]


@dataclass(frozen=True)
class Witness:
    """A rival rollout that does the rest of the best spec and breaks one clause. Episodes count from 1."""

    clause: str
    english: str
    episode: int
    where: str
    rival: str  # how it was made
    path: Path = field(repr=False, compare=False)


class FitCheck(NamedTuple):
    misfits: tuple[Misfit, ...] = ()
    sentences: tuple[str, ...] = ()
    share_after: float = 0.0  # of the steps, that come after the spec holds


class Beliefs(NamedTuple):
    """The whole posterior, as monitors."""

    alphabet: Alphabet
    ends_episode: Sequence[bool]
    weighted: list[tuple[Automaton, float]]  # none where specs have a formula for each form
    by_entry: Mapping[str, float]  # then instead the support of the best spec's forms and joining words


class Diagnostics:
    """What a demonstrator model has to say about its own result. Each model overrides what applies to it.

    Attributes:
        title: The model's name in a few words.
        engine_name: What computed the scores.
        scores_steps: Whether single steps have scores of their own, so that one can be called surprising.
        survey: Answers which traces are possible, if the world has a model.
        settling_advice: How to tell two specs apart that explain the episodes equally well.
    """

    title = engine_name = settling_advice = ""
    scores_steps = False
    survey: Survey | None = None

    def describe(self, ranking: "Ranking") -> str:
        """Name the model, and say what was fitted."""
        return ""

    def precision(self, ranking: "Ranking") -> str:
        """Say what the scores rest on, unless they are exact."""
        return ""

    def facts(self, ranking: "Ranking") -> dict[str, Any] | None:
        """Return `Result.model`."""
        return None

    def habits(self, ranking: "Ranking") -> tuple[str, ...]:
        """List what the player tends to do, whatever the task."""
        return ()

    def check_fit(self, ranking: "Ranking") -> FitCheck | None:
        """Check that the best spec fits the episodes, if the model can."""
        return None

    def fit_notes(self, ranking: "Ranking", check: FitCheck | None) -> list[str]:
        """Say what that check leaves open."""
        return []

    def no_task_sentence(self, ranking: "Ranking") -> str | None:
        """Say that no task is evident, if there is more to say than that."""
        return None

    def blind_spot(self, ranking: "Ranking") -> str | None:
        """Say why no task could have shown in these logs, if so."""
        return None

    def doubts(self, ranking: "Ranking", clauses: Sequence[ClauseSupport]) -> list[str]:
        """List what must be read before the spec. Any such sentence makes the answer a best guess."""
        return []

    def caveats(self, ranking: "Ranking") -> list[str]:
        """List further notes that are always shown."""
        return []

    def details(self, ranking: "Ranking") -> list[str]:
        """List the notes that need `--verbose`."""
        return []

    def untested(self, ranking: "Ranking") -> tuple[str, ...]:
        """List the clauses that hold in every episode, and that the model could not test."""
        return ()

    def witnesses(self, ranking: "Ranking") -> tuple[Witness, ...]:
        """Return a witness for each clause of the best spec that has one."""
        return ()

    def sample(self) -> tuple[np.ndarray, list[frozenset[str]]] | None:
        """Return some observations with their true atoms, for an env that has no grid to draw."""
        return None

    def detached(self) -> "Diagnostics":
        """Return what the text and the page need of it, without any engine."""
        plain = Diagnostics()
        plain.title = self.title
        plain.engine_name = self.engine_name
        plain.scores_steps = self.scores_steps
        return plain


@dataclass(frozen=True)
class Ranking:
    """All that inference found. Findings, text and pages are made from this, and `Result` presents them."""

    specs: tuple[ScoredSpec, ...]
    scores: tuple[Score, ...]  # of those rows
    beliefs: Beliefs
    problem: Problem
    skipped: int
    teacher: str  # the demonstrator model's name
    diagnostics: Diagnostics
    task_evident: bool
    guess_reason: str | None  # why the best spec is named although it does not clearly beat `true`
    stop: str | None  # why the search ended early
    searched_atoms: Sequence[str]  # none if the specs were given
    step_scores: Callable[[], Sequence[np.ndarray]]  # what each action adds to the best spec's score
    given: Formula | None  # the part of the task that the search assumed
    remarks: tuple[str, ...]
    untried: tuple[str, ...]  # sentences on what the episodes suggest and the search could not try
    is_settled: bool | None  # whether sampling leaves the best spec's lead beyond doubt; None if the scores are exact

    @property
    def best(self) -> ScoredSpec:
        return self.specs[0]

    @property
    def by_form(self) -> bool:
        """Whether some row's formula depends on the mission's form."""
        return not all(has_one_formula(row.spec) for row in self.specs)

    @property
    def complete(self) -> bool:
        return self.stop is None

    @property
    def episodes(self) -> int:
        return len(self.problem.demos)

    @property
    def unlisted(self) -> float:
        """The posterior of the scored specs that have no row."""
        return max(0.0, 1 - sum(row.posterior for row in self.specs))

    def detached(self) -> "Ranking":
        """Without the engine. It can then be shown, but not examined anew."""
        problem = Problem(self.problem.demos, self.problem.settings)
        return replace(
            self,
            scores=tuple(score._replace(step_scores=list, chance=float) for score in self.scores),
            problem=problem,
            diagnostics=self.diagnostics.detached(),
            step_scores=functools.partial(list, self.step_scores()),
        )


class Entry(NamedTuple):
    found: Found
    score: Score

    @property
    def joint(self) -> float:
        return self.found.log_prior + self.score.total

    def shifted(self, nats: float) -> "Entry":
        return self._replace(score=self.score._replace(total=self.score.total + nats))

    def with_spec(self, spec: Spec) -> "Entry":
        return self._replace(found=self.found._replace(spec=spec))


def best_first(entries: Sequence[Entry]) -> list[Entry]:
    """Ties keep their order."""
    return sorted(entries, key=lambda entry: -round(entry.joint, 9))


def posterior(
    entries: Sequence[Entry], rest: Sequence[Screened], alphabet: Alphabet, held_back: float
) -> tuple[float, list[tuple[Automaton, float]]]:
    """The log evidence, and every scored behaviour's monitor with its posterior. Those sum to `1 - held_back`."""
    joints = [entry.joint for entry in entries]
    tasks = [e for e in best_first(entries) if e.found.spec.n_states > 1 and not math.isnan(e.found.score)]
    if tasks:
        # Search only screened the rest. Those that matter resemble the best task, and get what exact fitting gave it.
        correction, best = tasks[0].score.total - tasks[0].found.score, max(joints)
        joints += [min(best, other.log_prior + other.score + correction) for other in rest]
    evidence = float(np.logaddexp.reduce(joints)) - math.log1p(-held_back)
    monitors = [monitor_of(entry.found.spec, alphabet).minimal() for entry in entries] + [s.monitor for s in rest]
    return evidence, [(monitor, math.exp(joint - evidence)) for monitor, joint in zip(monitors, joints)]


def row_of(entry: Entry, evidence: float) -> ScoredSpec:
    found, score = entry
    steps = np.concatenate([[], *score.attention])
    attention = float(steps.sum() / max(1, len(steps))) if score.haste is not None else None
    return ScoredSpec(
        spec=found.spec,
        relative_log_likelihood=score.total,
        log_prior=float(found.log_prior) + 0.0,
        posterior=math.exp(entry.joint - evidence),
        theta=score.theta,
        satisfied=int(score.verdicts.sum()),
        satisfaction_probability=score.chance(),
        verdicts=tuple(score.verdicts.tolist()),
        nodes=score.nodes,
        equivalent=found.alike,
        haste=score.haste,
        unrelated=None if attention is None else 1 - attention,
        standard_error=score.standard_error if score.standard_error < math.inf else None,
        attention=attention,
    )
