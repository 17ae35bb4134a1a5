"""The formulas that a search has tried, one for each behaviour, with their priors and scores."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.demos.labels import Labels
from gym_mcespec.logic.alphabet import IndexedAlphabet
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.literals import with_negations
from gym_mcespec.logic.partial_order import PartialOrder
from gym_mcespec.logic.spec import Spec, automaton_of, from_formula
from gym_mcespec.search.clauses import Clauses, Part, formula_of_clauses, log_prior_of
from gym_mcespec.search.patterns import ClausePrior, Pattern
from gym_mcespec.search.products import product
from gym_mcespec.search.space import Found, Space

_MOST_STEP_STATES = 1000  # of a candidate with a partial order
_SMALL_PATTERN = 5  # states


@dataclass(eq=False)
class Candidate:
    """One behaviour, and its likeliest spelling so far."""

    clauses: Clauses
    log_prior: float
    monitor: Automaton
    score: float = -math.inf
    is_fitted: bool = False
    alike: dict[Clauses, float] = field(default_factory=dict)

    @property
    def merit(self) -> float:
        return self.log_prior + self.score


class Candidates:
    def __init__(
        self,
        space: Space,
        patterns: Sequence[Pattern],
        given: Spec | None,
        prior: Callable[[Spec], float] | None,
        labels: Labels,
    ) -> None:
        self.space, self._given, self._prior, self._labels = space, given, prior, labels
        self._labelled = labels.traces([*space.atoms, *(name for p in patterns for name in p.spec.atoms)])
        self._labelled.alphabet = with_negations(self._labelled.alphabet, space.literals)
        self._given_verdicts = labels.verdicts(Spec("true") if given is None else given)
        self._drawing, self._alphabet = ClausePrior(patterns, space.presence), IndexedAlphabet(space.alphabet)
        self._known = None if given is None else space.monitor(given)
        self.part_monitor = functools.cache(self._part_monitor)
        self.part_verdicts = functools.cache(self._part_verdicts)
        self._label_verdicts = functools.cache(self._verdicts_of_labelled)
        self._monitors: dict[Clauses, Automaton] = {
            (): Automaton(np.zeros((1, len(space.alphabet)), np.int32), np.ones(1, bool))
        }
        self._by_behaviour: dict[bytes, Candidate] = {}
        self.root = self.add(())

    def _part_monitor(self, part: Part) -> Automaton:
        return self.space.canonical(part.monitor(self._alphabet))

    def _part_verdicts(self, part: Part) -> np.ndarray:
        return self.space.traces.verdicts(self.part_monitor(part))

    def _verdicts_of_labelled(self, part: Part) -> np.ndarray:
        """Labelled episodes may have letters that the search's monitors do not know."""
        return self._labelled.verdicts(part.monitor(self._labelled.alphabet))

    def monitor(self, clauses: Clauses) -> Automaton:
        """Without the given part."""
        if clauses not in self._monitors:
            op, own = clauses[-1].op, self.part_monitor(clauses[-1].part)
            self._monitors[clauses] = own if len(clauses) == 1 else product(self.monitor(clauses[:-1]), own, op)
        return self._monitors[clauses]

    def is_within_limits(self, clauses: Clauses) -> bool:
        """Whether a spec can surely be made of them. Only steps and bounds come near the limits."""
        orders = [part for _, part in clauses if isinstance(part, PartialOrder)]
        specs = [part.pattern.spec for _, part in clauses if not isinstance(part, PartialOrder)]
        if not orders and all(spec.n_states <= _SMALL_PATTERN for spec in specs):
            return True
        specs += [] if self._given is None else [self._given]
        atoms = {name for _, part in clauses for name in part.formula().atoms()}
        atoms.update(() if self._given is None else self._given.atoms)
        # However many clauses can fail, failure is one state.
        states = 1 + math.prod(len(order.stages) for order in orders) * math.prod(map(_open_states, specs))
        return (
            len(atoms) <= limits.SPEC_ATOMS
            and states <= (_MOST_STEP_STATES if orders else limits.MONITOR_STATES)
            and states << len(atoms) <= limits.MONITOR_CELLS // 2
        )

    def log_prior(self, clauses: Clauses) -> float:
        return float(self._prior(self.spec(clauses))) if self._prior else log_prior_of(clauses, self._drawing)

    def _label_weight(self, clauses: Clauses) -> float:
        if not self._labels:
            return 0.0
        verdicts = np.ones_like(self._given_verdicts)
        for i, (op, part) in enumerate(clauses):
            own = self._label_verdicts(part)
            verdicts = verdicts | own if i and op == "|" else verdicts & own
        return self._labels.log_likelihood(verdicts & self._given_verdicts)

    def add(self, clauses: Clauses) -> Candidate:
        """The candidate that behaves as they do. It may be known already, under this spelling or another."""
        monitor, log_prior = self.monitor(clauses), self.log_prior(clauses) + self._label_weight(clauses)
        if self._known is not None:
            monitor = product(self._known, monitor)
        if clauses and not monitor.accepting.any():
            log_prior = -math.inf  # nobody sets it, though it would agree with every "no" and cancel a given part
        candidate = self._by_behaviour.setdefault(monitor.key(), Candidate(clauses, log_prior, monitor))
        if log_prior > candidate.log_prior + 1e-9:
            candidate.clauses, candidate.log_prior = clauses, log_prior
        candidate.alike[clauses] = log_prior
        return candidate

    def unscreened(self, clauses: Clauses) -> Found:
        """Name a spec that the space cannot score."""
        return Found(self.spec(clauses), self.log_prior(clauses) + self._label_weight(clauses), score=math.nan)

    def screen(self, children: Iterable[Candidate], parent: Candidate) -> None:
        self.space.guide(parent.monitor)
        self._score(children, self.space.fits_at_once)

    def fit(self, candidates: Iterable[Candidate]) -> None:
        self._score(candidates, True)

    def fit_leaders(self) -> None:
        """A fit may set a candidate back, and so bring up others."""
        while due := [c for c in self.leaders()[: self.space.n_fitted] if not c.is_fitted]:
            self.fit(due)

    def _score(self, candidates: Iterable[Candidate], is_fit: bool) -> None:
        space = self.space
        due = [c for c in dict.fromkeys(candidates) if not c.is_fitted and (is_fit or c.score == -math.inf)]
        size = space.batch_size(is_fit)
        for start in range(0, len(due), size):
            batch = due[start : start + size]
            for candidate, score in zip(batch, (space.fit if is_fit else space.screen)([c.monitor for c in batch])):
                space.scored += candidate.score == -math.inf
                candidate.score, candidate.is_fitted = max(candidate.score, float(score)), is_fit
            best = "best" if self._given is None else "best addition"
            space.progress(f"specs scored: {space.scored:,}; {best}: {formula_of_clauses(self.best().clauses)}")

    def best(self) -> Candidate:
        return max(self._by_behaviour.values(), key=lambda c: round(c.merit, 9))

    def leaders(self) -> list[Candidate]:
        return sorted(self._by_behaviour.values(), key=lambda c: -round(c.merit, 9))

    def spec(self, clauses: Clauses) -> Spec:
        if self._given is None:
            return from_formula(formula_of_clauses(clauses))
        return self._given & from_formula(formula_of_clauses(clauses)) if clauses else self._given


def _open_states(spec: Spec) -> int:
    return max(1, int(automaton_of(spec).can_accept().sum()))
