"""Beam search over conjunctions and disjunctions of clauses."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.annotations import Annotations
from gym_mcespec.inference.habits.pursuit import MAX_RECURRENCES
from gym_mcespec.logic.spec import Spec
from gym_mcespec.search.candidates import Candidate, CandidatePool, best_first
from gym_mcespec.search.clauses import (
    Clause,
    Clauses,
    atoms_in,
    conjunction_of,
    count_steps,
    is_passive,
    without_each_clause,
)
from gym_mcespec.search.config import SearchConfig
from gym_mcespec.search.ongoing import propose_ongoing_clauses
from gym_mcespec.search.patterns import AVOID, REACH, REACH_EITHER, FilledPattern, Pattern
from gym_mcespec.search.priors import PriorFunction
from gym_mcespec.search.scorer import CandidateScorer
from gym_mcespec.search.selection import select_shortlist
from gym_mcespec.search.shortlist import FoundSpec, Shortlist
from gym_mcespec.search.steps import StepSearch

_SCORE_DIGITS = 6  # Scores that agree to this many digits are equal but for rounding.


class _Extension(NamedTuple):
    """A clause that was added to a parent, and the candidate that this gave."""

    body: FilledPattern
    child: Candidate


class FormulaSearch:
    """Searches for the formula with the highest log posterior, by adding one clause at a time.

    A *simple* clause has at most one atom. Every simple clause is tried on every parent, and their gains rank the
    atoms. The larger patterns are then filled with the best atoms only.

    Attributes:
        prior_scale: The factor on all log priors. A formula's prior always counts in full.
    """

    prior_scale = 1.0

    def __init__(
        self,
        scorer: CandidateScorer,
        patterns: Sequence[Pattern],
        given: Spec | None,
        user_prior: PriorFunction | None,
        beam_width: int,
        seed: int,
        annotations: Annotations,
        config: SearchConfig,
    ) -> None:
        self._scorer = scorer
        self._has_user_prior = user_prior is not None
        self._beam_width = beam_width
        self._config = config
        self._rng = np.random.default_rng(seed)
        self._pool = CandidatePool(scorer, patterns, given, user_prior, annotations, config)

        self._larger_patterns: list[Pattern] = []
        self._simple_clauses: list[FilledPattern] = []
        for pattern in patterns:
            if len(pattern.slots) <= 1:
                self._simple_clauses.extend(pattern.fillings(scorer.literals))
            elif len(pattern.slots) <= len(scorer.literals):
                self._larger_patterns.append(pattern)

        self._unscreened_recurrences: list[FilledPattern] = []
        for clause in propose_ongoing_clauses(scorer, config.ongoing):
            if clause.is_recurrence and not scorer.screens_recurrence:
                self._unscreened_recurrences.append(clause)
            else:
                self._simple_clauses.append(clause)

        self._useless_clauses: set[FilledPattern] = set()  # They added nothing to the best spec.
        self._expanded: set[Candidate] = set()
        self._gains_alone = dict.fromkeys(scorer.literals, 0.0)  # Each literal's best gain as a task's only clause.

    def run(self) -> None:
        """Search to the end. If this is stopped at any point, `shortlist` gives the best candidates so far."""
        step_search = StepSearch(self._pool, self._config)
        # Reaching and avoiding come first: alone each may explain little, and a larger pattern would crowd it out.
        seeds = [candidate for candidate in self._join_simple_clauses() if self._is_promising(candidate)]
        # So do steps, since the beam would take long to spell a few of them, and then only as a tangle of clauses.
        seeds += step_search.propose()

        parents = [self._pool.root]
        for _ in range(self._config.beam.max_clauses):
            children = [child for parent in parents for child in self._expand(parent)]
            parents = self._choose_parents(children + seeds + step_search.improve_best())
            if not parents:
                break
        self._revise_best(step_search)

    def shortlist(self, count: int, ties: bool = True) -> Shortlist:
        """Return about `count` of the best specs so far. With `ties`, add those that may be the same task as one."""
        specs, unnamed = select_shortlist(self._pool, self._simple_clauses, count, ties, self._config.shortlist)
        # Patrols are fitted only if the search found something, since random actions keep coming back as well.
        if self._unscreened_recurrences and self._pool.best().score > 0:
            *leaders, root = specs
            specs = [*leaders, *self._name_patrols(), root]
        return Shortlist(specs, unnamed)

    def _join_simple_clauses(self) -> list[Candidate]:
        """Join simple clauses greedily, and return the best few formulas of each length."""
        pool = self._pool
        width = self._config.beam.greedy_width
        pool.fit([pool.root])

        kept: list[Candidate] = []
        parents = [pool.root]
        while parents and len(parents[0].clauses) < self._config.beam.max_clauses:
            to_beat = parents[0].log_posterior if kept else -math.inf
            children: list[Candidate] = []
            for parent in parents:
                extensions = self._screen_extensions(parent, self._simple_clauses_for(parent))
                children.extend(extension.child for extension in extensions)

            ranked = best_first(children)
            # A passive spec loses little when it is screened under the wrong parameters, and would crowd out the rest.
            active = [child for child in ranked if not is_passive(child.clauses)]
            pool.fit(ranked[:width] + active[: self._scorer.n_fitted])

            gaining = [child for child in children if child.log_posterior > to_beat and child.score > 0]
            parents = best_first(gaining)[:width]
            pool.fit(parents)
            kept += parents
            if self._is_slow():
                floor = self._floor()
                parents = [parent for parent in parents if parent.log_posterior >= floor]
        return kept

    def _revise_best(self, step_search: StepSearch) -> None:
        """Extend the best formula without each of its clauses, since an early one may have stood in for better ones."""
        pool = self._pool
        while True:
            step_search.improve_best()
            pool.fit_leaders()
            shorter = [pool.add(clauses) for clauses in without_each_clause(pool.best().clauses)]
            pool.fit(shorter)

            parents = dict.fromkeys([pool.best(), *shorter])
            unexpanded = [parent for parent in parents if parent not in self._expanded]
            if not unexpanded:
                break
            for parent in unexpanded:
                self._expand(parent)
        pool.fit_leaders()

    def _is_slow(self) -> bool:
        """Return whether to try fewer candidates. The monitor of many steps is slow even in a small world."""
        if self._scorer.is_slow:
            return True
        best = self._pool.best()
        n_steps = sum(count_steps(clause.body) for clause in best.clauses)
        return n_steps > 2 and self._scorer.is_slow_with(best.monitor)

    def _floor(self) -> float:
        """Return the lowest log posterior that can still matter."""
        config = self._config.beam
        best = self._pool.best().log_posterior
        if self._is_slow():
            return best - config.margin
        return min(config.share_of_best * best, best - config.margin)

    def _is_promising(self, candidate: Candidate) -> bool:
        """Return whether a formula has earned half of what its prior costs. Noise seldom earns that much.

        Such a formula may pay off with one more clause.
        """
        prior_cost = max(0.0, self._pool.root.log_prior - candidate.log_prior)
        return candidate.score > prior_cost / 2

    def _simple_clauses_for(self, parent: Candidate) -> list[FilledPattern]:
        """Return the simple clauses to try. A slow search drops one once it has added nothing to the best spec."""
        may_drop = self._scorer.is_frugal and self._scorer.screens_closely
        if may_drop and parent.clauses and self._is_slow():
            return [body for body in self._simple_clauses if body not in self._useless_clauses]
        return self._simple_clauses

    def _choose_parents(self, candidates: list[Candidate]) -> list[Candidate]:
        """Fill the beam. Of candidates with equal scores only one is taken, since the episodes see no difference."""
        floor = self._floor()
        by_score: dict[float, Candidate] = {}
        for candidate in best_first(candidates):
            if candidate not in self._expanded and candidate.log_posterior >= floor:
                by_score.setdefault(round(candidate.score, _SCORE_DIGITS), candidate)
        return list(by_score.values())[: self._beam_width]

    def _expand(self, parent: Candidate) -> list[Candidate]:
        """Score the parent with one more clause, and return the children that may lead somewhere."""
        config = self._config.beam
        self._expanded.add(parent)
        stem = parent.clauses  # The parent may get a likelier spelling while it is extended.
        if len(stem) >= config.max_clauses:
            return []

        extensions = self._screen_extensions(parent, self._simple_clauses_for(parent))
        gains = dict.fromkeys(self._scorer.literals, 0.0)
        for body, child in extensions:
            for name in body.atoms:
                gains[name] = max(gains[name], child.score - parent.score)
        if not stem:
            self._gains_alone = gains
        extensions += self._screen_extensions(parent, self._larger_clauses_for(stem, gains))

        children = best_first(child for _, child in extensions if child is not parent)[: self._scorer.n_fitted]
        self._pool.fit(children)
        to_beat = parent.log_posterior - config.max_setback
        if stem:
            return [child for child in children if child.log_posterior > to_beat]
        return [child for child in children if child.log_posterior > to_beat or self._is_promising(child)]

    def _larger_clauses_for(self, stem: Clauses, gains: dict[str, float]) -> list[FilledPattern]:
        """Fill the patterns of two and three slots with the literals that are in use, or that gain the most."""
        config = self._config.beam
        used = atoms_in(stem)
        ranked = self._rank_literals(used, gains)
        for_two, for_three = config.atoms_per_pattern_if_slow if self._is_slow() else config.atoms_per_pattern

        bodies: list[FilledPattern] = []
        for pattern in self._larger_patterns:
            n_literals = for_two if len(pattern.slots) == 2 else for_three
            bodies.extend(pattern.fillings(ranked[:n_literals]))
        if not self._scorer.is_frugal:
            return bodies

        gaining = {name for name in ranked if gains[name] > config.promising_gain}
        promising = used | gaining if stem else set(ranked[:2])
        return [body for body in bodies if not promising.isdisjoint(body.atoms)]

    def _rank_literals(self, used: set[str], gains: dict[str, float]) -> list[str]:
        """Put the used literals first, and then sort by gain. The seed only orders those that tie."""

        def rank(name: str) -> tuple[bool, float]:
            relevance = gains[name] + self._config.beam.relevance_weight * self._gains_alone[name]
            return name not in used, -round(relevance, _SCORE_DIGITS)

        shuffled = self._rng.permutation(self._scorer.literals).tolist()
        return sorted(shuffled, key=rank)

    def _screen_extensions(self, parent: Candidate, bodies: Iterable[FilledPattern]) -> list[_Extension]:
        """Join each body to the parent, and screen the children that the bounds do not rule out."""
        stem = parent.clauses
        floor = self._floor()
        extensions = self._add_extensions(stem, bodies, floor)
        extensions = self._drop_hopeless(stem, extensions, floor)

        is_best = bool(stem) and parent.log_posterior >= self._pool.best().log_posterior
        self._pool.screen([child for _, child in extensions], parent)
        if is_best:
            min_useful_score = parent.score + self._config.beam.promising_gain
            self._useless_clauses.update(body for body, child in extensions if child.score < min_useful_score)
        return extensions

    def _add_extensions(self, stem: Clauses, bodies: Iterable[FilledPattern], floor: float) -> list[_Extension]:
        """Add to the pool each extension of the stem whose verdicts on the episodes allow it to reach the floor."""
        scorer = self._scorer
        pool = self._pool
        stem_verdicts = scorer.traces.verdicts(pool.monitor(stem))
        parent_verdicts = stem_verdicts if stem else None
        stem_bodies = [clause.body for clause in stem]

        extensions = []
        for body in bodies:
            scorer.check_time()
            if body in stem_bodies or self._has_idle_alternative(body):
                continue
            is_exempt = self._has_user_prior or _is_always_scored(stem, body)
            for op, verdicts in self._joined_verdicts(stem_verdicts, body).items():
                clauses = (*stem, Clause(op, body))
                if not scorer.is_plausible(verdicts, parent_verdicts) or not pool.is_within_limits(clauses):
                    continue
                if is_exempt or pool.log_prior(clauses) + scorer.ceiling(verdicts) >= floor:
                    extensions.append(_Extension(body, pool.add(clauses)))
        return extensions

    def _has_idle_alternative(self, body: FilledPattern) -> bool:
        """Return whether the clause is `F(a | b)`, and one of its atoms alone holds in just the same episodes.

        No demonstrator then stopped at the other atom. It could only gain by excusing the rest of an odd episode.
        """
        if body.pattern is not REACH_EITHER:
            return False
        verdicts = self._pool.body_verdicts(body)
        alone = [self._pool.body_verdicts(FilledPattern(REACH, (name,))) for name in body.atoms]
        return any(np.array_equal(verdicts, atom_verdicts) for atom_verdicts in alone)

    def _joined_verdicts(self, stem_verdicts: np.ndarray, body: FilledPattern) -> dict[str, np.ndarray]:
        """Return the verdicts on the episodes for each operator with which the body is worth joining to a stem."""
        body_verdicts = self._pool.body_verdicts(body)
        joined = {"&": stem_verdicts & body_verdicts}
        # A disjunct can only help by rescuing episodes, and a few may simply be unrelated to the task.
        n_rescued = np.count_nonzero(body_verdicts & ~stem_verdicts)
        if n_rescued > len(stem_verdicts) // self._config.beam.episodes_per_rescue:
            joined["|"] = stem_verdicts | body_verdicts
        return joined

    def _drop_hopeless(self, stem: Clauses, extensions: list[_Extension], floor: float) -> list[_Extension]:
        """Drop the unscored children whose monitors show that they cannot reach the floor."""
        unscored = [child for body, child in extensions if not child.is_scored and not _is_always_scored(stem, body)]
        unscored = list(dict.fromkeys(unscored))
        if not unscored:
            return extensions
        targets = np.array([floor - child.log_prior for child in unscored])
        can_reach = self._scorer.can_reach([child.monitor for child in unscored], targets)
        hopeless = {child for child, is_hopeful in zip(unscored, can_reach) if not is_hopeful}
        return [extension for extension in extensions if extension.child not in hopeless]

    def _name_patrols(self) -> list[FoundSpec]:
        """Name the patrols, or conjunctions of recurrences, that the scorer cannot screen. They get an exact fit later.

        Each is named alone, and also with all that the best spec avoids.
        """
        best = self._pool.best().clauses
        avoided = [body for _, body in best if isinstance(body, FilledPattern) and body.pattern is AVOID]
        used = atoms_in(best)

        def rank(recurrence: FilledPattern) -> tuple[bool, float]:
            (name,) = recurrence.atoms
            return name not in used, -self._gains_alone[name]

        recurrences = sorted(self._unscreened_recurrences, key=rank)[:MAX_RECURRENCES]
        specs = []
        for size in range(1, MAX_RECURRENCES + 1):
            for patrol in itertools.combinations(recurrences, size):
                variants = [conjunction_of(*patrol)]
                if avoided:
                    variants.append(conjunction_of(*patrol, *avoided))
                for clauses in variants:
                    if self._pool.is_within_limits(clauses):
                        specs.append(self._pool.name_unscored(clauses))
        return specs


def _is_always_scored(stem: Clauses, body: FilledPattern) -> bool:
    """Return whether this is a simple clause on its own. Those are always scored, since they rank the atoms."""
    return not stem and len(body.atoms) <= 1
