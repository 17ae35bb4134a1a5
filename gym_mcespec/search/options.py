"""The options that steer a search, and the searches that they set up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from gym_mcespec.base.errors import McespecError, brief, did_you_mean, one_of, whole_number
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.annotations import Annotations
from gym_mcespec.logic.signal_parser import canonical_atom
from gym_mcespec.logic.spec import Spec, has_one_formula, warn_of_pitfalls
from gym_mcespec.logic.vocabulary import check_atoms
from gym_mcespec.search.config import DEFAULT_CONFIG, SearchConfig
from gym_mcespec.search.dfas import DfaSearch
from gym_mcespec.search.formulas import FormulaSearch
from gym_mcespec.search.patterns import SLOTS, action_patterns, with_user_patterns
from gym_mcespec.search.priors import Prior, PriorFunction, checked_prior
from gym_mcespec.search.scorer import CandidateScorer

_MIN_LOG_PRIOR_OF_TRUE = -1e9  # All other specs are compared with `true`, so its log prior must be finite.


@dataclass(frozen=True)
class SearchOptions:
    """The user's choices for one search, which are checked at once.

    Attributes:
        kind: What to search for: "formulas" or "dfa".
        atoms: The atoms to use. None means all that vary.
        patterns: The user's patterns, which are tried besides the built-in ones.
        given: A known part of the task, to which the search adds.
        prior: The user's prior. None and "size" both mean the built-in one.
        top: The number of specs to list.
        beam: The width of the beam in formula search.
        dfa_states: The most states of a DFA.
        seed: The seed of the search's random choices.
        progress: A function that is given lines of progress.
        thresholds: Whether to propose threshold atoms. With None that is done if labels are lacking or fall short.
        annotations: The episodes of which someone has said whether they do the task.
        config: The tunable numbers.
    """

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
    thresholds: bool | None = None
    annotations: Annotations = field(default_factory=Annotations)
    config: SearchConfig = DEFAULT_CONFIG

    def __post_init__(self) -> None:
        one_of("search", self.kind, ("formulas", "dfa"))
        whole_number("top", self.top, 1)
        whole_number("beam", self.beam, 1)
        whole_number("dfa_states", self.dfa_states, 2)
        whole_number("seed", self.seed, 0)
        if isinstance(self.atoms, str) or isinstance(self.patterns, str):
            raise McespecError("atoms and patterns are lists, even of one")
        if self.atoms is not None:
            # A formula knows a threshold only by its canonical text.
            object.__setattr__(self, "atoms", [canonical_atom(name) for name in self.atoms])
        if self.given is not None and not has_one_formula(self.given):
            raise McespecError("the given part of a task is one formula, not one for each form of mission")
        if self.patterns and self.kind == "dfa":
            raise McespecError("patterns go with formula search, not with DFA search")
        if not callable(self.prior) and self.prior not in (None, "size"):
            raise McespecError("a search ranks by description length or by a prior of your own, never uniformly")

    def check_atoms(self, vocabulary: frozenset[str]) -> None:
        """Raise an error if the options name an atom that is not in the world's vocabulary."""
        for name in self.atoms or ():
            if name not in vocabulary:
                raise McespecError(f"unknown atom {brief(name)}.{did_you_mean(name, vocabulary)}")
        for pattern in with_user_patterns(self.patterns):
            warn_of_pitfalls(pattern.spec)
            check_atoms(pattern.spec, vocabulary | set(SLOTS))
        if self.given is not None:
            check_atoms(self.given, vocabulary)

    def has_usual_prior(self) -> bool:
        """Return whether the search is for a whole formula under the built-in prior.

        Only then may it give each form of mission a formula of its own.
        """
        return self.kind == "formulas" and self.given is None and not callable(self.prior)

    def named_atoms(self) -> list[str]:
        """Return the atoms that the options themselves mention. A pattern's slots are none."""
        names = list(self.atoms or ())
        for pattern in with_user_patterns(self.patterns):
            names.extend(name for name in pattern.spec.atoms if name not in SLOTS)
        if self.given is not None:
            names.extend(self.given.atoms)
        return names

    def log_prior_of_true(self) -> float:
        """Return the log prior of `true`, plus the log likelihood of the annotations under it."""
        true = Spec("true")
        user_prior = self._user_prior()
        if user_prior is None:
            log_prior = math.log(self.config.prior.no_task)
        else:
            log_prior = max(user_prior(true), _MIN_LOG_PRIOR_OF_TRUE)
        return log_prior + self.annotations.log_weight(true)

    def log_odds_for_task(self) -> float:
        """Return the log posterior odds against `true` from which a task is evident."""
        if self.kind == "formulas" and not callable(self.prior):
            return math.log(self.config.prior.task_odds)
        return 0.0

    def make_searcher(self, scorer: CandidateScorer) -> FormulaSearch | DfaSearch:
        """Set up the kind of search that the options ask for."""
        if self.kind == "dfa":
            return DfaSearch(scorer, self.dfa_states, self.given, self._user_prior(), self.seed, self.config.annealing)
        return self.make_formula_searcher(scorer)

    def make_formula_searcher(self, scorer: CandidateScorer) -> FormulaSearch:
        """Set up a formula search."""
        patterns = [*with_user_patterns(self.patterns), *action_patterns(scorer.atoms)]
        return FormulaSearch(
            scorer, patterns, self.given, self._user_prior(), self.beam, self.seed, self.annotations, self.config
        )

    def _user_prior(self) -> PriorFunction | None:
        return checked_prior(self.prior) if callable(self.prior) else None
