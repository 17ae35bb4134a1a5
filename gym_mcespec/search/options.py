"""The options that steer a search."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from gym_mcespec.base.errors import McespecError, brief, did_you_mean, one_of, whole_number
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.labels import Labels
from gym_mcespec.logic.spec import Spec, check_atoms, has_one_formula, warn_of_pitfalls
from gym_mcespec.search.clauses import NO_TASK
from gym_mcespec.search.dfas import DfaSearch
from gym_mcespec.search.formulas import FormulaSearch
from gym_mcespec.search.patterns import SLOTS, action_patterns, with_user_patterns
from gym_mcespec.search.priors import Prior, checked_prior
from gym_mcespec.search.space import Space


@dataclass(frozen=True)
class SearchOptions:
    kind: str
    atoms: Sequence[str] | None
    patterns: Sequence[str]
    given: Spec | None
    prior: Prior
    top: int
    beam: int
    dfa_states: int
    seed: int
    progress: Progress | None
    labels: Labels = field(default_factory=Labels)

    def __post_init__(self) -> None:
        one_of("search", self.kind, ("formulas", "dfa"))
        for name, least in (("top", 1), ("beam", 1), ("dfa_states", 2), ("seed", 0)):
            whole_number(name, getattr(self, name), least)
        if isinstance(self.atoms, str) or isinstance(self.patterns, str):
            raise McespecError("atoms and patterns are lists, even of one")
        if self.given is not None and not has_one_formula(self.given):
            raise McespecError("the given part of a task is one formula, not one for each form of mission")
        if self.patterns and self.kind == "dfa":
            raise McespecError("patterns go with formula search, not with DFA search")
        if not callable(self.prior) and self.prior not in (None, "size"):
            raise McespecError("a search ranks by description length or by a prior of your own, never uniformly")

    def check_atoms(self, vocabulary: frozenset[str]) -> None:
        for name in self.atoms or ():
            if name not in vocabulary:
                raise McespecError(f"unknown atom {brief(name)}.{did_you_mean(name, vocabulary)}")
        for pattern in with_user_patterns(self.patterns):
            check_atoms(warn_of_pitfalls(pattern.spec), vocabulary | set(SLOTS))
        if self.given is not None:
            check_atoms(self.given, vocabulary)

    def has_usual_prior(self) -> bool:
        """That over whole formulas. Only with it may the search give each form of mission a formula of its own."""
        return self.kind == "formulas" and self.given is None and not callable(self.prior)

    def named_atoms(self) -> list[str]:
        """Those that the options themselves speak of."""
        in_patterns = [name for pattern in with_user_patterns(self.patterns) for name in pattern.spec.atoms]
        return [*(self.atoms or ()), *in_patterns, *(self.given.atoms if self.given is not None else ())]

    def log_prior_of_true(self) -> float:
        own = max(checked_prior(self.prior)(Spec("true")), -1e9) if callable(self.prior) else math.log(NO_TASK)
        return own + self.labels.weight(Spec("true"))

    def log_odds_for_task(self) -> float:
        """To invent a task is worse than to miss one, so under the built-in prior on formulas it takes nine to one."""
        return math.log(9) if self.kind == "formulas" and not callable(self.prior) else 0.0

    def _own_prior(self) -> Callable[[Spec], float] | None:
        return checked_prior(self.prior) if callable(self.prior) else None

    def formula_searcher(self, space: Space) -> FormulaSearch:
        patterns = [*with_user_patterns(self.patterns), *action_patterns(space.atoms)]
        return FormulaSearch(space, patterns, self.given, self._own_prior(), self.beam, self.seed, self.labels)

    def searcher(self, space: Space) -> FormulaSearch | DfaSearch:
        if self.kind == "dfa":
            return DfaSearch(space, self.dfa_states, self.given, self._own_prior(), self.seed)
        return self.formula_searcher(space)
