"""A search from start to end for a table, which gives each form of mission a formula of its own."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gym_mcespec.analysis.wording import short_list
from gym_mcespec.base.names import roles_in
from gym_mcespec.demos.annotations import Annotations
from gym_mcespec.demos.requests import roles_vary
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.inference.habits.scorer import HabitsScorer
from gym_mcespec.inference.scoring import score_habits
from gym_mcespec.logic.forms import MEANINGS, Joined, split
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.spec import formula_of, from_formula, is_constant
from gym_mcespec.models.stages import Outcome, Stages
from gym_mcespec.search.atoms import atoms_of_roles, distinct_atoms, presence_of
from gym_mcespec.search.formula_prior import FormulaPrior
from gym_mcespec.search.habit_scorer import HabitCandidateScorer
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.patterns import BUILT_IN, REACH, REACH_BOTH, SLOTS, FilledPattern, action_patterns
from gym_mcespec.search.shortlist import SAME_SCORE, FoundSpec
from gym_mcespec.search.tables import Choice, Choices, TableSearch


def needs_table(demos: Sequence[Trajectory]) -> bool:
    """Return whether the missions have several forms, or one that joins parts whose roles vary."""
    form = demos[0].sentence.form
    if isinstance(split(form), Joined) and roles_vary(demos):
        return True
    return any(demo.sentence.form != form for demo in demos)


def suits_one_formula(demos: Sequence[Trajectory]) -> bool:
    """Return whether the missions have one form, with so few roles that a pattern can speak of them all."""
    sentence = demos[0].sentence
    return len(sentence.roles) <= len(SLOTS) and all(demo.sentence.form == sentence.form for demo in demos)


class _Entry(NamedTuple):
    """The choices for one entry of the best table.

    Attributes:
        best: The best table's choice.
        gaps: The log posterior of each scored choice, less that of the best one.
        tied: The other choices that agree with the best one, both in their gist and on all the evidence.
    """

    best: Choice
    gaps: dict[Choice, float]
    tied: list[Choice]

    @property
    def log_total_odds(self) -> float:
        """The log of the posterior of all the choices, divided by that of the best one."""
        return float(np.logaddexp.reduce(list(self.gaps.values())))

    @property
    def log_tie_odds(self) -> float:
        """The same for the best choice and those that tie with it, which count as one."""
        return float(np.logaddexp.reduce([self.gaps[choice] for choice in (self.best, *self.tied)]))

    def support(self, choice: Choice) -> float:
        """Return the posterior of the choices that agree with this one."""
        log_total = self.log_total_odds
        return sum(math.exp(gap - log_total) for other, gap in self.gaps.items() if _agrees(other, choice))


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

        engine = self._scorer.engine
        named = atoms_of_roles(engine.alphabet, engine.problem.demos).intersection(self._atoms)
        prior = FormulaPrior([*BUILT_IN, *with_action], self._presence(named), self._options.config.prior, named)
        for clause in clauses:
            self._tables.offer(clause.formula(), prior.log_prior_of_single(clause))

    def _presence(self, role_atoms: frozenset[str]) -> dict[str, float]:
        """Return the share of the layouts that have each atom. That of a role is taken in the form that has it most.

        Only a target that is a door can be open. So `open_target` is rare in a log, however well it suits its form.
        """
        presence = presence_of(self._scorer.engine.problem.demos, self._atoms)
        for group in self._scorer.groups.values():
            for name, share in presence_of(group.engine.problem.demos, sorted(role_atoms)).items():
                presence[name] = max(presence[name], share)
        return presence

    def _fit_leaders(self) -> Outcome:
        """Work out the support of each entry of the best table, and score that table and its neighbours in full."""
        tables = self._tables
        keys = [*tables.parts, *tables.words]
        # The entries are taken to be independent, so each is weighed against its own variants.
        entries = [self._weigh(index) for index in range(len(keys))]
        shared_table = tuple(self._shared_choice(entry) for entry in entries)

        leaders = {}
        for table in self._choose_leaders(entries, shared_table):
            log_prior = tables.log_prior(table)
            if table != tables.root:
                log_prior += sum(entry.log_tie_odds for entry, choice in zip(entries, table) if choice == entry.best)
            leaders[table] = FoundSpec(tables.spec(table), log_prior, score=tables.scores.get(table, 0.0))
        self._scorer.refit_null_stops([self._scorer.task(found.spec) for found in leaders.values()])
        outcome = Outcome(
            fitted=self._stages.fit(list(leaders.values()), lambda specs: score_habits(self._scorer, specs)),
            root=leaders[tables.root],
            atoms=self._atoms,
            form_supports={key: entry.support(choice) for key, entry, choice in zip(keys, entries, shared_table)},
            log_total_odds=sum(entry.log_total_odds - entry.log_tie_odds for entry in entries),
            remarks=_tie_remarks(keys, entries),
            shared=leaders[shared_table] if shared_table != tables.best else None,
        )
        self._stages.best_so_far = outcome
        return outcome

    def _weigh(self, index: int) -> _Entry:
        """Compare the scored choices for one entry of the best table."""
        tables = self._tables
        best = tables.best[index]
        gaps = {}
        tied = []
        for variant, gap in tables.log_posterior_gaps(index).items():
            choice = variant[index]
            gaps[choice] = gap
            if choice == best or not _agrees(choice, best):
                continue
            if abs(tables.scores[variant] - tables.scores[tables.best]) < SAME_SCORE:
                tied.append(choice)
        return _Entry(best, gaps, tied)

    def _shared_choice(self, entry: _Entry) -> Choice:
        """Return the best choice. If that is a doubtful formula, return the likeliest part of it that is not."""
        min_support = self._stages.config.shared_part.min_support
        if isinstance(entry.best, str) or entry.support(entry.best) >= min_support:
            return entry.best
        for choice in sorted(entry.gaps, key=lambda choice: -entry.gaps[choice]):
            if entry.gaps[choice] > -math.inf and _agrees(entry.best, choice) and entry.support(choice) >= min_support:
                return choice
        return entry.best

    def _choose_leaders(self, entries: Sequence[_Entry], shared_table: Choices) -> list[Choices]:
        """Return the best table, its plausible runners-up, the shared table, and the table that asks for nothing."""
        best = self._tables.best
        gaps = {}
        for index, entry in enumerate(entries):
            for choice, gap in entry.gaps.items():
                if choice != entry.best and choice not in entry.tied and gap > -self._config.plausible_nats:
                    gaps[(*best[:index], choice, *best[index + 1 :])] = gap
        runners_up = sorted(gaps, key=lambda table: -gaps[table])
        # Where the search could not afford all the forms, each full fit is costly.
        n_runners_up = 1 if self._tables.is_partial else self._config.n_runners_up
        return list(dict.fromkeys([best, *runners_up[:n_runners_up], shared_table, self._tables.root]))


def _tie_remarks(keys: Sequence[str], entries: Sequence[_Entry]) -> tuple[str, ...]:
    """Name the meanings of joining words that count as the best one, since other episodes might tell them from it.

    Formulas that tie are not named. They only add clauses that never bind, of which there is no end.
    """
    readings = []
    for key, entry in zip(keys, entries):
        readings += [f'"{key}" means {choice}' for choice in entry.tied if isinstance(choice, str)]
    if not readings:
        return ()
    return (f"These readings agree with the best one on all the evidence, and count as it: {short_list(readings)}.",)


def _agrees(other: Choice, best: Choice) -> bool:
    """Return whether another choice for one entry supports the best one.

    Meanings of a joining word agree if they have the same gist. A formula agrees if it asks for all that the best one
    does, unless that is `true`.
    """
    if isinstance(other, str) or isinstance(best, str):
        return MEANINGS[str(other)].gist == MEANINGS[str(best)].gist
    if other == best:
        return True
    return best.op != "true" and is_constant(from_formula(other) & ~from_formula(best))
