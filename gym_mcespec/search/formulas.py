"""Beam search over conjunctions and disjunctions of clauses."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gym_mcespec.demos.labels import Labels
from gym_mcespec.inference.teacher.pursuit import MOST_RECURRENCES
from gym_mcespec.logic.spec import Spec
from gym_mcespec.search.candidates import Candidate, Candidates
from gym_mcespec.search.clauses import MAX_CLAUSES, Clause, count_steps, is_passive
from gym_mcespec.search.ongoing import is_recurrence, ongoing_clauses
from gym_mcespec.search.patterns import AVOID, Filled, Pattern
from gym_mcespec.search.shortlist import shortlist
from gym_mcespec.search.space import Found, Shortlist, Space
from gym_mcespec.search.steps import StepSearch

# Patterns of two and three atoms are filled from this many of the most promising atoms.
_ATOMS_FOR, _ATOMS_IF_SLOW = {2: 8, 3: 5}, {2: 4, 3: 3}
# A parent is worth extending while it is within so many nats of the best merit, or unless that is slow, has this share.
_SHARE, _MARGIN = 0.7, 12.0
_SETBACK = 2.0  # nats that a child may lose on its parent, and still be extended
_PLAIN_BEAM = 2  # how many conjunctions of one-atom clauses are extended in the first, greedy pass
_RELEVANCE_WEIGHT = 0.1  # atoms are ranked by their gain on the parent, and by this share of their gain alone
_PROMISING = 1.0  # nats that an atom gains on the parent in a clause of its own
_RESCUE_SHARE = 10  # an alternative is tried if it rescues more than one episode in so many


class FormulaSearch:
    price = 1.0  # a formula's description always counts in full

    def __init__(
        self,
        space: Space,
        patterns: Sequence[Pattern],
        given: Spec | None,
        prior: Callable[[Spec], float] | None,
        beam: int,
        seed: int,
        labels: Labels | None = None,
    ) -> None:
        self._space, self._has_own_prior, self._beam = space, prior is not None, beam
        self._candidates = Candidates(space, patterns, given, prior, labels or Labels())
        self._root, self._rng = self._candidates.root, np.random.default_rng(seed)
        self._usable = [pattern for pattern in patterns if len(pattern.slots) <= len(space.literals)]
        self._simple = [part for p in self._usable if len(p.slots) <= 1 for part in p.fillings(space.literals)]
        ongoing = ongoing_clauses(space.demos, space.traces, space.literals)
        self._recurrences = [clause for clause in ongoing if is_recurrence(clause)]
        self._simple += [clause for clause in ongoing if space.screens_recurrence or not is_recurrence(clause)]
        self._useless: set[Filled] = set()
        self._expanded: set[Candidate] = set()
        self._relevance = dict.fromkeys(space.literals, 0.0)

    def _run_simple(self) -> list[Candidate]:
        """Join one-atom clauses greedily, and return the best of each length."""
        fit = self._candidates.fit
        fit([self._root])
        plain, parents = list[Candidate](), [self._root]
        while parents and len(parents[0].clauses) < MAX_CLAUSES:
            floor = parents[0].merit if plain else -math.inf
            children = [child for parent in parents for _, child in self._children(parent, self._simple_for(parent))]
            ranked = sorted(dict.fromkeys(children), key=lambda c: -c.merit)
            # A spec that asks for nothing to be done loses little under a wrong teacher, and would crowd out the rest.
            active = [c for c in ranked if not is_passive(c.clauses)]
            fit([*ranked[:_PLAIN_BEAM], *active[: self._space.n_fitted]])
            gaining = [c for c in dict.fromkeys(children) if c.merit > floor and c.score > 0]
            parents = sorted(gaining, key=lambda c: -c.merit)[:_PLAIN_BEAM]
            fit(parents)
            plain += parents
            parents = [c for c in parents if c.merit >= self._floor()] if self._is_slow() else parents
        return plain

    def run(self) -> None:
        candidates, steps = self._candidates, StepSearch(self._candidates)
        # Reaching and avoiding come first: alone each may explain little, and a larger pattern would crowd it out.
        plain, parents = [c for c in self._run_simple() if self._is_promising(c)], [self._root]
        # So do steps, since the beam would take long to spell a few of them, and then only as a tangle of clauses.
        plain += steps.propose()
        for _ in range(MAX_CLAUSES):
            gains = [child for parent in parents for child in self._expand(parent)]
            parents = self._choose(gains + plain + steps.improve_best())
            if not parents:
                break
        # An early clause may have stood in for later, better ones, so try the best without each of its own.
        while True:
            steps.improve_best()
            candidates.fit_leaders()
            best = candidates.best().clauses
            shorter = [candidates.add(best[:i] + best[i + 1 :]) for i in range(len(best))]
            candidates.fit(shorter)
            fresh = [c for c in dict.fromkeys([candidates.best(), *shorter]) if c not in self._expanded]
            if not fresh:
                candidates.fit_leaders()
                return
            for candidate in fresh:
                self._expand(candidate)

    def _is_slow(self) -> bool:
        """Many steps make large monitors, and so slow the search even in a small world."""
        best = self._candidates.best()
        is_long = sum(count_steps(part) for _, part in best.clauses) > 2
        return self._space.is_slow or (is_long and self._space.is_slow_with(best.monitor))

    def _simple_for(self, parent: Candidate) -> list[Filled]:
        """In a slow search, a one-atom clause is dropped once it has added nothing to the best spec."""
        if not (self._space.is_frugal and self._space.screens_closely and self._is_slow() and parent.clauses):
            return self._simple
        return [part for part in self._simple if part not in self._useless]

    def _is_promising(self, candidate: Candidate) -> bool:
        """A clause that has earned half its cost may pay off with another. Noise seldom earns that much."""
        return candidate.score > max(0.0, self._root.log_prior - candidate.log_prior) / 2

    def _floor(self) -> float:
        """The least merit that can still matter."""
        best = self._candidates.best().merit
        return best - _MARGIN if self._is_slow() else min(_SHARE * best, best - _MARGIN)

    def _choose(self, children: list[Candidate]) -> list[Candidate]:
        floor = self._floor()
        chosen: dict[float, Candidate] = {}
        for child in sorted(children, key=lambda c: -c.merit):
            if child not in self._expanded and child.merit >= floor:
                chosen.setdefault(round(child.score, 6), child)  # equal scores mean the episodes see no difference
        return list(chosen.values())[: self._beam]

    def _expand(self, parent: Candidate) -> list[Candidate]:
        """Score the parent with one more clause, and return the children that may lead somewhere."""
        self._expanded.add(parent)
        if len(parent.clauses) >= MAX_CLAUSES:
            return []
        stem = parent.clauses
        children = self._children(parent, self._simple_for(parent))
        gain = dict.fromkeys(self._space.literals, 0.0)
        for part, child in children:
            for name in part.atoms:
                gain[name] = max(gain[name], child.score - parent.score)
        self._relevance = self._relevance if stem else gain
        used = {name for clause in stem for name in clause.part.atoms}
        # Only the order of atoms that the scores cannot separate is left to the seed.
        shuffled = self._rng.permutation(self._space.literals).tolist()
        ranked = sorted(
            shuffled, key=lambda n: (n not in used, -round(gain[n] + _RELEVANCE_WEIGHT * self._relevance[n], 6))
        )
        counts = _ATOMS_IF_SLOW if self._is_slow() else _ATOMS_FOR
        larger = [part for p in self._usable if len(p.slots) > 1 for part in p.fillings(ranked[: counts[len(p.slots)]])]
        if self._space.is_frugal:
            promising = {*used, *(n for n in ranked if gain[n] > _PROMISING)} if stem else set(ranked[:2])
            larger = [part for part in larger if promising.intersection(part.atoms)]
        children += self._children(parent, larger)
        found = sorted({child: None for _, child in children if child is not parent}, key=lambda c: -c.merit)
        self._candidates.fit(found[: self._space.n_fitted])
        return [
            c
            for c in found[: self._space.n_fitted]
            if c.merit > parent.merit - _SETBACK or (not stem and self._is_promising(c))
        ]

    def _children(self, parent: Candidate, parts: Iterable[Filled]) -> list[tuple[Filled, Candidate]]:
        space, candidates, stem, floor, children = self._space, self._candidates, parent.clauses, self._floor(), []
        holds = space.traces.verdicts(candidates.monitor(stem))
        for part in parts:
            space.check_time()
            if any(part == other.part for other in stem):
                continue
            own = candidates.part_verdicts(part)
            joined = {"&": holds & own}
            # An alternative can only help by rescuing episodes, and a few may simply be unrelated to the task.
            if (own & ~holds).sum() > len(holds) // _RESCUE_SHARE:
                joined["|"] = holds | own
            for op, verdicts in joined.items():
                clauses = (*stem, Clause(op, part))
                if not space.is_plausible(verdicts, holds if stem else None) or not candidates.is_within_limits(
                    clauses
                ):
                    continue
                # Simple clauses alone are always scored, since they rank the atoms.
                is_simple = len(part.atoms) <= 1 and not stem
                if is_simple or self._has_own_prior or candidates.log_prior(clauses) + space.ceiling(verdicts) >= floor:
                    children.append((part, candidates.add(clauses)))
        doubtful = list(
            {child: None for part, child in children if (stem or len(part.atoms) > 1) and child.score == -math.inf}
        )
        targets = np.array([floor - c.log_prior for c in doubtful])
        hopeful = space.can_reach([c.monitor for c in doubtful], targets) if doubtful else np.zeros(0, bool)
        hopeless = {child for child, hope in zip(doubtful, hopeful) if not hope}
        children = [(part, child) for part, child in children if child not in hopeless]
        is_best = bool(stem) and parent.merit >= candidates.best().merit
        candidates.screen([child for _, child in children], parent)
        if is_best:
            self._useless.update(part for part, child in children if child.score < parent.score + _PROMISING)
        return children

    def _patrols(self) -> list[Found]:
        """Name the recurrences that a space cannot screen, for an exact fit. Each may avoid what the best spec does."""
        best = self._candidates.best().clauses
        rules = tuple(Clause("&", part) for _, part in best if isinstance(part, Filled) and part.pattern is AVOID)
        used = {name for clause in best for name in clause.part.atoms}
        ranked = sorted(self._recurrences, key=lambda own: (own.atoms[0] not in used, -self._relevance[own.atoms[0]]))
        found: list[Found] = []
        for count in range(1, MOST_RECURRENCES + 1):
            for chosen in itertools.combinations(ranked[:MOST_RECURRENCES], count):
                patrol = tuple(Clause("&", part) for part in chosen)
                variants = filter(self._candidates.is_within_limits, dict.fromkeys([patrol, patrol + rules]))
                found += map(self._candidates.unscreened, variants)
        return found

    def shortlist(self, count: int, ties: bool = True) -> Shortlist:
        found, rest = shortlist(self._candidates, self._simple, count, ties)
        # They are fitted only where the search found something, since aimless play keeps coming back as well.
        if not self._space.screens_recurrence and self._candidates.best().score > 0:
            found = [*found[:-1], *self._patrols(), found[-1]]
        return Shortlist(found, rest)
