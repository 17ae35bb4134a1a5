"""The formulas that a search has tried, with their priors and scores.

Formulas with the same monitor over the world's letters are one candidate, and are called its spellings.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.demos.annotations import Annotations
from gym_mcespec.logic.alphabet import IndexedAlphabet
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.literals import atom_of, with_negations
from gym_mcespec.logic.partial_order import PartialOrder
from gym_mcespec.logic.spec import Spec, automaton_of, from_formula
from gym_mcespec.search.clauses import ClauseBody, Clauses, atoms_in, formula_of_clauses
from gym_mcespec.search.config import SearchConfig
from gym_mcespec.search.formula_prior import FormulaPrior
from gym_mcespec.search.patterns import Pattern
from gym_mcespec.search.priors import PriorFunction
from gym_mcespec.search.products import product
from gym_mcespec.search.scorer import CandidateScorer
from gym_mcespec.search.shortlist import FoundSpec

ROUNDING_ERROR = 1e-9  # A log probability must gain more than this to count as better.
_RANKED_DIGITS = 9  # Rankings ignore later digits, so that rounding errors do not decide ties.
_SMALL_PATTERN_STATES = 5  # A few patterns with at most this many states never come near the limits on a spec.


@dataclass(eq=False)
class Candidate:
    """One behaviour, with all the formulas for it that the search has tried.

    Attributes:
        clauses: The spelling with the highest prior so far.
        log_prior: The log prior of that spelling, plus the log likelihood of the annotations.
        monitor: The canonical monitor, which includes the given part of the task.
        score: The best score so far. It is minus infinity until the candidate has been scored.
        is_fitted: Whether the score comes from a full fit, and not only from screening.
        spellings: The log prior of each spelling.
    """

    clauses: Clauses
    log_prior: float
    monitor: Automaton
    score: float = -math.inf
    is_fitted: bool = False
    spellings: dict[Clauses, float] = field(default_factory=dict)

    @property
    def is_scored(self) -> bool:
        """Whether it has been screened or fitted."""
        return self.score != -math.inf

    @property
    def log_posterior(self) -> float:
        """The unnormalised log posterior."""
        return self.log_prior + self.score


def best_first(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Sort candidates by their log posterior, and drop repeats. Those that tie keep their order."""
    return sorted(dict.fromkeys(candidates), key=lambda candidate: -candidate.log_posterior)


class CandidatePool:
    """Holds a formula search's candidates, and scores each behaviour only once.

    A candidate enters the pool whole, and its score and prior only ever rise. So the pool can be ranked after an
    interruption at any point.

    Attributes:
        scorer: What scores the candidates.
        root: The candidate with no clauses, which is `true` or the given part of the task.
        body_monitor: Returns the canonical monitor of one clause, from a cache.
        body_verdicts: Returns one clause's verdict on each demonstration, from a cache.
    """

    def __init__(
        self,
        scorer: CandidateScorer,
        patterns: Sequence[Pattern],
        given: Spec | None,
        user_prior: PriorFunction | None,
        annotations: Annotations,
        config: SearchConfig,
    ) -> None:
        self.scorer = scorer
        self._config = config
        self._given = given
        self._user_prior = user_prior
        self._built_in_prior = FormulaPrior(patterns, scorer.presence, config.prior, scorer.role_atoms)
        self._alphabet = IndexedAlphabet(scorer.alphabet)

        # Annotated episodes may have letters that the search's monitors do not know, so they get their own alphabet.
        pattern_atoms = [name for pattern in patterns for name in pattern.spec.atoms]
        self._annotations = annotations
        self._annotated_traces = annotations.traces([*scorer.atoms, *pattern_atoms])
        self._annotated_traces.alphabet = with_negations(self._annotated_traces.alphabet, scorer.literals)
        self._given_annotated_verdicts = annotations.verdicts(Spec("true") if given is None else given)
        self._given_monitor = None if given is None else scorer.monitor(given)

        self.body_monitor = functools.cache(self._build_body_monitor)
        self.body_verdicts = functools.cache(self._judge_demonstrations)
        self._annotated_verdicts = functools.cache(self._judge_annotated_episodes)
        self._monitors: dict[Clauses, Automaton] = {(): Automaton.constant(True, len(scorer.alphabet))}
        self._by_monitor: dict[bytes, Candidate] = {}
        self.root = self.add(())

    def _build_body_monitor(self, body: ClauseBody) -> Automaton:
        return self.scorer.canonical(body.monitor(self._alphabet))

    def _judge_demonstrations(self, body: ClauseBody) -> np.ndarray:
        return self.scorer.traces.verdicts(self.body_monitor(body))

    def _judge_annotated_episodes(self, body: ClauseBody) -> np.ndarray:
        traces = self._annotated_traces
        return traces.verdicts(body.monitor(traces.alphabet))

    def monitor(self, clauses: Clauses) -> Automaton:
        """Return the monitor of the clauses alone, without the given part of the task."""
        monitor = self._monitors.get(clauses)
        if monitor is None:
            op, body = clauses[-1]
            monitor = self.body_monitor(body)
            if len(clauses) > 1:
                monitor = product(self.monitor(clauses[:-1]), monitor, op)
            self._monitors[clauses] = monitor
        return monitor

    def spec(self, clauses: Clauses) -> Spec:
        """Return the spec of the clauses together with the given part of the task."""
        if self._given is None:
            return from_formula(formula_of_clauses(clauses))
        if not clauses:
            return self._given
        return self._given & from_formula(formula_of_clauses(clauses))

    def is_within_limits(self, clauses: Clauses) -> bool:
        """Return whether the clauses surely make a spec. Only steps and bounded operators come near a limit."""
        orders = [body for _, body in clauses if isinstance(body, PartialOrder)]
        specs = [body.pattern.spec for _, body in clauses if not isinstance(body, PartialOrder)]
        if not orders and all(spec.n_states <= _SMALL_PATTERN_STATES for spec in specs):
            return True

        atoms = {name for _, body in clauses for name in body.formula().atoms()}
        if self._given is not None:
            specs.append(self._given)
            atoms.update(self._given.atoms)

        n_stages = math.prod(len(order.stages) for order in orders)
        n_live_states = math.prod(_count_live_states(spec) for spec in specs)
        n_states = n_stages * n_live_states + 1  # However many clauses can fail, failure is one state.
        n_cells = n_states * 2 ** len(atoms)
        max_states = self._config.beam.max_states_with_steps if orders else limits.MONITOR_STATES
        return len(atoms) <= limits.SPEC_ATOMS and n_states <= max_states and n_cells <= limits.MONITOR_CELLS // 2

    def log_prior(self, clauses: Clauses) -> float:
        """Return the log prior of the clauses, without regard to the annotations."""
        cost = 0.0
        if self.scorer.proposal.atoms:
            cost = self.scorer.proposal.cost_of({atom_of(literal) for literal in atoms_in(clauses)})
        if self._user_prior:
            return float(self._user_prior(self.spec(clauses))) - cost
        return self._built_in_prior.log_prior(clauses) - cost

    def _annotation_log_likelihood(self, clauses: Clauses) -> float:
        if not self._annotations:
            return 0.0
        verdicts = np.ones_like(self._given_annotated_verdicts)
        for index, (op, body) in enumerate(clauses):
            if op == "|" and index > 0:
                verdicts = verdicts | self._annotated_verdicts(body)
            else:
                verdicts = verdicts & self._annotated_verdicts(body)
        return self._annotations.log_likelihood(verdicts & self._given_annotated_verdicts)

    def add(self, clauses: Clauses) -> Candidate:
        """Return the candidate that behaves as the clauses do. It may be known already, under any spelling."""
        monitor = self.monitor(clauses)
        log_prior = self.log_prior(clauses) + self._annotation_log_likelihood(clauses)
        if self._given_monitor is not None:
            monitor = product(self._given_monitor, monitor)
        if clauses and not monitor.accepting.any():
            # Nobody sets an impossible task, though it would agree with every "no" and cancel a given part.
            log_prior = -math.inf

        candidate = self._by_monitor.setdefault(monitor.key(), Candidate(clauses, log_prior, monitor))
        if log_prior > candidate.log_prior + ROUNDING_ERROR:
            # In this order, an interruption cannot leave the old spelling with the new one's higher prior.
            candidate.clauses = clauses
            candidate.log_prior = log_prior
        candidate.spellings[clauses] = log_prior
        return candidate

    def name_unscored(self, clauses: Clauses) -> FoundSpec:
        """Make a spec of clauses that the scorer cannot score. They do not enter the pool."""
        spec = self.spec(clauses)
        log_prior = self.log_prior(clauses) + self._annotation_log_likelihood(clauses)
        return FoundSpec(spec, log_prior, score=math.nan)

    def screen(self, children: Iterable[Candidate], parent: Candidate) -> None:
        """Give a quick score to those of a parent's children that have none."""
        self.scorer.guide(parent.monitor)
        self._score(children, is_fit=self.scorer.fits_at_once)

    def fit(self, candidates: Iterable[Candidate]) -> None:
        """Fit those of the candidates that have not been fitted."""
        self._score(candidates, is_fit=True)

    def fit_leaders(self) -> None:
        """Fit the best candidates, and again any others that the new scores bring up among them."""
        while True:
            leaders = self.ranked()[: self.scorer.n_fitted]
            if all(leader.is_fitted for leader in leaders):
                return
            self.fit(leaders)

    def _score(self, candidates: Iterable[Candidate], is_fit: bool) -> None:
        scorer = self.scorer
        due = [candidate for candidate in dict.fromkeys(candidates) if not candidate.is_fitted]
        if not is_fit:
            due = [candidate for candidate in due if not candidate.is_scored]

        score_monitors = scorer.fit if is_fit else scorer.screen
        batch_size = scorer.batch_size(is_fit)
        for start in range(0, len(due), batch_size):
            batch = due[start : start + batch_size]
            scores = score_monitors([candidate.monitor for candidate in batch])
            for candidate, score in zip(batch, scores):
                if not candidate.is_scored:
                    scorer.n_scored += 1
                candidate.score = max(candidate.score, float(score))
                candidate.is_fitted = is_fit
            self._report_progress()

    def _report_progress(self) -> None:
        title = "best" if self._given is None else "best addition"
        formula = formula_of_clauses(self.best().clauses)
        self.scorer.report(f"specs scored: {self.scorer.n_scored:,}; {title}: {formula}")

    def best(self) -> Candidate:
        """Return the candidate with the highest log posterior. Of several, it is the one that was added first."""
        return max(self._by_monitor.values(), key=_rounded_log_posterior)

    def ranked(self) -> list[Candidate]:
        """Return all candidates, from the highest log posterior down."""
        return sorted(self._by_monitor.values(), key=_rounded_log_posterior, reverse=True)


def _rounded_log_posterior(candidate: Candidate) -> float:
    return round(candidate.log_posterior, _RANKED_DIGITS)


def _count_live_states(spec: Spec) -> int:
    """Count the monitor's states from which it can still accept, and count at least one."""
    return max(1, int(automaton_of(spec).can_accept().sum()))
