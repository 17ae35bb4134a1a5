"""A search from start to end for a table, which gives each form of mission a formula of its own."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gym_mcespec.base.names import roles_in
from gym_mcespec.demos.annotations import Annotations
from gym_mcespec.demos.requests import roles_vary
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.inference.habits.scorer import HabitsScorer
from gym_mcespec.inference.scoring import score_habits
from gym_mcespec.logic.forms import MEANINGS, Joined, split
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.spec import formula_of, from_formula
from gym_mcespec.models.stages import Outcome, Stages
from gym_mcespec.search.atoms import distinct_atoms, presence_of
from gym_mcespec.search.formula_prior import FormulaPrior
from gym_mcespec.search.habit_scorer import HabitCandidateScorer
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.patterns import BUILT_IN, REACH, REACH_BOTH, SLOTS, FilledPattern, action_patterns
from gym_mcespec.search.shortlist import FoundSpec
from gym_mcespec.search.tables import Choice, Choices, TableSearch


def needs_table(demos: Sequence[Trajectory]) -> bool:
    """Tell whether a search for one formula would not do for these missions.

    That is so if they have several forms, or one that joins parts and has more roles than any pattern has slots.
    """
    sentence = demos[0].sentence
    if len(sentence.roles) > len(SLOTS) and isinstance(split(sentence.form), Joined) and roles_vary(demos):
        return True
    return any(demo.sentence.form != sentence.form for demo in demos)


class FormSearchRun:
    """One search for a table, under the model with habits. The scorer must group the episodes by form."""

    def __init__(self, scorer: HabitsScorer, options: SearchOptions, stages: Stages) -> None:
        self._scorer = scorer
        self._options = options
        self._stages = stages
        self._config = stages.config.forms
        self._tables = TableSearch(scorer, options.progress, options.annotations, options.config)
        self._atoms = distinct_atoms(scorer.engine.alphabet, options.atoms)

    def run(self) -> Outcome | None:
        """Search as far as the time allows. After Ctrl-C, make the best of the tables so far.

        Returns:
            None if one formula serves all the missions. The ordinary search, which tries many more, then does better.
        """
        time_shares = self._stages.config.time_shares
        try:
            with self._stages.until(time_shares.proposing):
                self._propose_searched_formulas()
            with self._stages.until(time_shares.screening):
                self._propose_simple_formulas()
                self._tables.run()
            if not self._stages.stop_reason and self._tables.has_one_formula():
                return None
            return self._fit_leaders()
        except KeyboardInterrupt:
            self._stages.deadline.interrupt()
            return self._fit_leaders()

    def _propose_searched_formulas(self) -> None:
        """Search the episodes of each form that stands alone. Its best formulas may also suit parts of sentences."""
        leaders: dict[str, Formula] = {}
        for form in self._tables.parts:
            group = self._scorer.groups.get(form)
            if group is None or len(group.episodes) < self._config.min_episodes:
                continue
            ranked = self._search_alone(HabitsScorer(group.engine))
            threshold = ranked[0].log_posterior - self._config.plausible_nats
            for found in ranked:
                formula = formula_of(found.spec)
                if formula and found.log_posterior > threshold:
                    self._tables.offer(formula, found.log_prior, form)
                    leaders.setdefault(form, formula)
            self._tables.start_from(leaders)

    def _search_alone(self, scorer: HabitsScorer) -> list[FoundSpec]:
        """Run a quick formula search on the episodes of one form. Return its leaders, the best first."""
        options = replace(self._options, annotations=Annotations(), beam=1)
        candidate_scorer = HabitCandidateScorer(scorer, options.atoms, options.progress, options.config.scorer)
        searcher = options.make_formula_searcher(candidate_scorer)
        searcher.run()
        shortlist = searcher.shortlist(self._config.n_proposals, ties=False)
        return sorted(shortlist.specs, key=lambda found: -found.log_posterior)

    def _propose_simple_formulas(self) -> None:
        """Propose to reach an atom, with or without an action, or to reach two atoms of roles at once."""
        with_action = action_patterns(self._atoms)
        clauses = []
        for pattern in (REACH, *with_action):
            clauses += [FilledPattern(pattern, (name,)) for name in self._atoms]
        role_atoms = [name for name in self._atoms if roles_in(name)]
        clauses += [FilledPattern(REACH_BOTH, pair) for pair in itertools.combinations(role_atoms, 2)]

        presence = presence_of(self._scorer.engine.problem.demos, self._atoms)
        prior = FormulaPrior([*BUILT_IN, *with_action], presence, self._options.config.prior)
        for clause in clauses:
            self._tables.offer(clause.formula(), prior.log_prior_of_single(clause))

    def _fit_leaders(self) -> Outcome:
        """Work out the support of each entry of the best table, and score that table and its neighbours in full."""
        tables = self._tables
        supports = {}
        log_total_odds = 0.0
        all_gaps: dict[Choices, float] = {}
        # The entries are taken to be independent, so each is weighed against its own variants.
        for entry, key in enumerate([*tables.parts, *tables.words]):
            gaps = tables.log_posterior_gaps(entry)
            log_total = float(np.logaddexp.reduce(list(gaps.values())))
            agreeing = [gap for variant, gap in gaps.items() if _agrees(variant[entry], tables.best[entry])]
            supports[key] = sum(math.exp(gap - log_total) for gap in agreeing)
            log_total_odds += log_total
            all_gaps.update(gaps)

        leaders = {}
        for table in self._choose_leaders(all_gaps):
            leaders[table] = FoundSpec(tables.spec(table), tables.log_prior(table), score=tables.scores.get(table, 0.0))
        self._scorer.credit_stops([self._scorer.task(found.spec) for found in leaders.values()])
        outcome = Outcome(
            fitted=self._stages.fit(list(leaders.values()), lambda specs: score_habits(self._scorer, specs)),
            root=leaders[tables.root],
            atoms=self._atoms,
            form_supports=supports,
            log_total_odds=log_total_odds,
        )
        self._stages.best_so_far = outcome
        return outcome

    def _choose_leaders(self, gaps: dict[Choices, float]) -> list[Choices]:
        """Return the best table, its plausible runners-up, and the table that asks for nothing."""
        plausible = [table for table, gap in gaps.items() if gap > -self._config.plausible_nats]
        plausible.sort(key=lambda table: -gaps[table])
        # Where the search could not afford all the forms, each full fit is costly.
        n_runners_up = 1 if self._tables.is_partial else self._config.n_runners_up
        return list(dict.fromkeys([self._tables.best, *plausible[: 1 + n_runners_up], self._tables.root]))


def _agrees(other: Choice, best: Choice) -> bool:
    """Tell whether another choice for one entry supports the best one.

    Meanings of a joining word agree if they have the same gist. A formula agrees if it asks for all that the best one
    does, unless that is `true`.
    """
    if isinstance(other, str) or isinstance(best, str):
        return MEANINGS[str(other)].gist == MEANINGS[str(best)].gist
    if other == best:
        return True
    return best.op != "true" and (from_formula(other) & ~from_formula(best)).n_states == 1
