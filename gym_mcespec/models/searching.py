"""A search from start to end, under any model: screen many specs, merge the equivalent ones, and fit the best."""

import contextlib
import math
from dataclasses import replace

from gym_mcespec.analysis.equivalence import merge_equivalent
from gym_mcespec.analysis.posterior import FittedSpec, best_first
from gym_mcespec.analysis.reachability import Reachability
from gym_mcespec.base import limits
from gym_mcespec.base.errors import listing
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.literals import atom_of, expand_negations
from gym_mcespec.logic.spec import Spec, formula_of
from gym_mcespec.models.shared_part import PathLengths, SharedPartFinder
from gym_mcespec.models.stages import Outcome, ScoreFunction, Stages
from gym_mcespec.search.dfas import DfaSearch
from gym_mcespec.search.formulas import FormulaSearch
from gym_mcespec.search.ongoing import propose_ongoing_clauses
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.scorer import CandidateScorer
from gym_mcespec.search.shortlist import ScoredMonitor, Shortlist


class SearchRun:
    """One search for a single formula or DFA.

    Args:
        scorer: Scores the candidates roughly, under the demonstrator model.
        score: Scores the leaders in full.
        options: What the user asked of the search.
        stages: The clock.
        reachability: Tells which specs are equivalent. Without it, no two are known to be.
        fits_in_one_batch: Whether `score` is quicker for all the leaders at once.
        finds_shared_part: Whether the answer may be what the likely specs share, and not the likeliest spec.
        path_lengths: Measures detours for that, if the world is sampled.
    """

    def __init__(
        self,
        scorer: CandidateScorer,
        score: ScoreFunction,
        options: SearchOptions,
        stages: Stages,
        reachability: Reachability | None = None,
        fits_in_one_batch: bool = False,
        finds_shared_part: bool = False,
        path_lengths: PathLengths | None = None,
    ) -> None:
        self._scorer = scorer
        self._score = score
        self._options = options
        self._stages = stages
        self._reachability = reachability
        self._fits_in_one_batch = fits_in_one_batch
        self._finds_shared_part = finds_shared_part
        self._path_lengths = path_lengths
        self._searcher: FormulaSearch | DfaSearch = options.make_searcher(scorer)

    def run(self) -> Outcome:
        """Search as far as the time allows. After Ctrl-C, make the best of the candidates so far."""
        try:
            self._screen()
            return self._fit_leaders()
        except KeyboardInterrupt:
            self._stages.deadline.interrupt()
            return self._fit_leaders()

    def _screen(self) -> None:
        try:
            with self._stages.until(self._stages.config.time_shares.screening):
                self._searcher.run()
        except Exception as error:
            with contextlib.suppress(Exception):  # a prior of the user's may fail again
                specs = self._searcher.shortlist(1).specs
                best = max(specs, key=lambda found: found.log_posterior)
                if best is not specs[-1]:
                    error.add_note(f"The search did not finish. Its best spec so far was {best.spec}")
            raise

    def _shortlist(self) -> Shortlist:
        """Return the leaders, with equivalent ones merged. The last of them is the root."""
        options = self._options
        config = self._stages.config
        shortlist = self._searcher.shortlist(options.top + config.spare_rows, ties=self._reachability is not None)
        if options.kind == "dfa":  # formula search has weighed the annotations as it went
            specs = []
            for found in shortlist.specs:
                specs.append(found._replace(log_prior=found.log_prior + options.annotations.log_weight(found.spec)))
            shortlist = Shortlist(specs, shortlist.unnamed)
        if self._reachability is not None:
            with self._stages.until(config.time_shares.merging):
                shortlist = merge_equivalent(shortlist, self._reachability)
        return shortlist

    def _fit_leaders(self) -> Outcome:
        shortlist = self._shortlist()
        contenders = [found for found in shortlist.specs if found.is_contender]
        fitted_specs = self._stages.fit(contenders, self._score, self._fits_in_one_batch)

        # Leaders that were not fitted still count in the posterior, by their rough scores.
        screened = []
        for found in shortlist.specs:
            is_fitted = any(found is fitted.found for fitted in fitted_specs)
            if not is_fitted and not math.isnan(found.score):
                monitor = monitor_of(found.spec, self._scorer.alphabet).minimal()
                screened.append(ScoredMonitor(monitor, found.log_prior, found.score))

        untried: tuple[str, ...] = ()
        if fitted_specs:
            untried = self._untried_recurrences(best_first(fitted_specs)[0].spec)
        outcome = Outcome(
            fitted=fitted_specs,
            root=shortlist.specs[-1],
            screened=[*screened, *shortlist.unnamed],
            atoms=self._scorer.atoms,
            prior_scale=self._searcher.prior_scale,
            untried=untried,
        )
        self._stages.best_so_far = outcome
        with self._stages.until(self._stages.config.time_shares.fitting):
            outcome = self._with_shared_part(outcome)
        return outcome

    def _with_shared_part(self, outcome: Outcome) -> Outcome:
        """Add what the likely specs share, if none of them leads clearly."""
        if not self._finds_shared_part or self._stages.stop_reason or not self._options.has_usual_prior():
            return outcome
        if self._options.annotations or not outcome.fitted:  # an annotation may ask for a step that costs no detour
            return outcome
        config = self._stages.config.shared_part
        shared = SharedPartFinder(outcome.fitted, outcome.screened, self._scorer, self._path_lengths, config).find()
        if shared is None:
            return outcome
        if any(fitted.found is shared for fitted in outcome.fitted):
            return replace(outcome, shared=shared)

        (score,) = self._score([shared.spec])
        key = self._scorer.monitor(shared.spec).key()
        screened = [other for other in outcome.screened if other.monitor.key() != key]
        return replace(outcome, fitted=[*outcome.fitted, FittedSpec(shared, score)], screened=screened, shared=shared)

    def _untried_recurrences(self, best: Spec) -> tuple[str, ...]:
        """Name the recurrences that the episodes suggest, but that are too large to add to the best spec.

        Each recurrence multiplies the monitor's states by its bound, so a long patrol may not fit.
        """
        formula = formula_of(best)
        if formula is None:
            return ()
        bounded_atoms: set[str] = set()
        for node in formula.walk():
            if node.bounds is not None:
                bounded_atoms.update(node.atoms())

        too_large = []
        for clause in propose_ongoing_clauses(self._scorer, self._options.config.ongoing):
            if not clause.is_recurrence or atom_of(clause.atoms[0]) in bounded_atoms:
                continue
            if best.n_states * clause.pattern.spec.n_states > limits.MONITOR_STATES:
                too_large.append(str(expand_negations(clause.formula())))
        if not too_large:
            return ()
        return (f"The player also keeps up {listing(too_large, 3)}. With that the spec would be too large to try.",)
