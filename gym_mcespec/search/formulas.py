"""Beam search over conjunctions and disjunctions of patterns.

The prior is a story: there may be no task; otherwise draw a pattern by its weight and its atoms by theirs,
then keep adding clauses with `&` or `|` until the story stops.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.labels import Labels, verdicts_with
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.spec import Spec, automaton_of, from_formula
from gym_mcespec.search.patterns import ClausePrior, Pattern
from gym_mcespec.search.products import product
from gym_mcespec.search.space import SAME_SCORE, Found, Screened, Shortlist, Space

NO_TASK = 0.5
_STOP = 0.5  # the chance that no further clause follows
JOIN = {"&": 0.45, "|": 0.05}
_PASSIVE = 0.25  # the weight of a task that doing nothing satisfies; few people set one
_MAX_CLAUSES = 6
# Patterns of two and three atoms are filled from this many of the most promising atoms.
_ATOMS_FOR, _ATOMS_IF_SLOW = {2: 8, 3: 5}, {2: 4, 3: 3}
# A parent is worth extending while it is within so many nats of the best merit, or unless that is slow, has this share.
_SHARE, _MARGIN = 0.7, 12.0
_SETBACK = 2.0  # nats that a child may lose on its parent, and still be extended
_PLAIN_BEAM = 2  # how many conjunctions of one-atom clauses are extended in the first, greedy pass
_RELEVANCE_WEIGHT = 0.1  # atoms are ranked by their gain on the parent, and by this share of their gain alone
_PROMISING = 1.0  # nats that an atom gains on the parent in a clause of its own
_RESCUE_SHARE = 10  # an alternative is tried if it rescues more than one episode in so many
_RESPELLED = 100  # how many leaders are tried without each clause, in case it is redundant
_SPELLINGS_TRIED, _SPELLINGS_SHOWN = 8, 3
_TIES = 6  # how many specs with the best one's score are listed
_PLAUSIBLE = 4.0  # nats behind the best, within which every spec is listed
# Specs that tie with a listed one may be the same task. So many, within so many nats of the best, are checked.
_CHECKED_TIES, _TIE_MARGIN = 40, 8.0


class Clause(NamedTuple):
    op: str  # how it joins all the clauses before it
    pattern: Pattern
    atoms: tuple[str, ...]


Clauses = tuple[Clause, ...]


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


def _formula(clauses: Clauses) -> Formula:
    result = Formula("true")
    if all(clause.op == "&" for clause in clauses):  # what is to be done reads best before what is not
        clauses = tuple(sorted(clauses, key=lambda clause: clause.pattern.is_passive))
    for i, (op, pattern, atoms) in enumerate(clauses):
        result = join(op, [result, pattern.formula(atoms)]) if i else pattern.formula(atoms)
    return result


def log_prior_of_one(log_chance: float) -> float:
    """Of a task of one clause, which is drawn with this chance."""
    return math.log((1 - NO_TASK) * _STOP) + log_chance


def _is_passive(clauses: Clauses) -> bool:
    passive = True
    for op, pattern, _ in clauses:
        passive = (passive and pattern.is_passive) if op == "&" else (passive or pattern.is_passive)
    return passive


def _adds_news(candidate: Candidate, listed: list[Candidate]) -> bool:
    """False for the many unlikely ways to decorate a listed spec, which would crowd out real alternatives."""
    if not listed or candidate.merit > listed[0].merit - _PLAUSIBLE:
        return True
    if abs(candidate.score - listed[0].score) < SAME_SCORE:  # perhaps the same task, which is worth saying
        return sum(abs(other.score - candidate.score) < SAME_SCORE for other in listed) < _TIES
    parts = {clause[1:] for clause in candidate.clauses}
    return not any(
        other.clauses
        and ({clause[1:] for clause in other.clauses} <= parts or abs(other.score - candidate.score) < SAME_SCORE)
        for other in listed
    )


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
        self._labels = labels or Labels()
        self._labelled = self._labels.traces([*space.atoms, *(name for p in patterns for name in p.spec.atoms)])
        self._label_verdicts: dict[tuple[Pattern, tuple[str, ...]], np.ndarray] = {}
        self._given_verdicts = self._labels.verdicts(Spec("true") if given is None else given)
        self._space, self._given, self._prior, self._beam = space, given, prior, beam
        self._rng = np.random.default_rng(seed)
        self._usable = [pattern for pattern in patterns if len(pattern.slots) <= len(space.atoms)]
        self._drawing = ClausePrior(patterns, space.presence)
        self._simple = [(p, atoms) for p in self._usable if len(p.slots) <= 1 for atoms in p.fillings(space.atoms)]
        self._columns = {name: np.array([name in letter for letter in space.alphabet]) for name in space.atoms}
        self._known = None if given is None else space.monitor(given)
        self._parts: dict[tuple[Pattern, tuple[str, ...]], Automaton] = {}
        self._parts_verdicts: dict[tuple[Pattern, tuple[str, ...]], np.ndarray] = {}
        self._own: dict[Clauses, Automaton] = {
            (): Automaton(np.zeros((1, len(space.alphabet)), np.int32), np.ones(1, bool))
        }
        self._candidates: dict[bytes, Candidate] = {}
        self._useless: set[tuple[Pattern, tuple[str, ...]]] = set()
        self._expanded: set[Candidate] = set()
        self._relevance = dict.fromkeys(space.atoms, 0.0)
        self._root = self._candidate(())

    def _run_simple(self) -> list[Candidate]:
        """Join one-atom clauses greedily, and return the best of each length."""
        self._score([self._root], None)
        plain, parents = list[Candidate](), [self._root]
        while parents and len(parents[0].clauses) < _MAX_CLAUSES:
            floor = parents[0].merit if plain else -math.inf
            children = [child for parent in parents for _, child in self._children(parent, self._simple_for(parent))]
            ranked = sorted(dict.fromkeys(children), key=lambda c: -c.merit)
            # A spec that asks for nothing to be done loses little under a wrong teacher, and would crowd out the rest.
            active = [c for c in ranked if not _is_passive(c.clauses)]
            self._score([*ranked[:_PLAIN_BEAM], *active[: self._space.n_fitted]], None)
            gaining = [c for c in dict.fromkeys(children) if c.merit > floor and c.score > 0]
            parents = sorted(gaining, key=lambda c: -c.merit)[:_PLAIN_BEAM]
            self._score(parents, None)
            plain += parents
            parents = [c for c in parents if c.merit >= self._floor()] if self._space.is_slow else parents
        return plain

    def run(self) -> None:
        # Reaching and avoiding come first: alone each may explain little, and a larger pattern would crowd it out.
        plain, parents = [c for c in self._run_simple() if self._is_promising(c)], [self._root]
        for _ in range(_MAX_CLAUSES):
            gains = [child for parent in parents for child in self._expand(parent)]
            parents = self._choose(gains + plain)
            if not parents:
                break
        # An early clause may have stood in for later, better ones, so try the best without each of its own.
        while True:
            best = self._leaders()[0].clauses
            shorter = [self._candidate(best[:i] + best[i + 1 :]) for i in range(len(best))]
            self._score(shorter, None)
            fresh = [c for c in dict.fromkeys([self._leaders()[0], *shorter]) if c not in self._expanded]
            if not fresh:
                self._score(self._leaders()[: self._space.n_fitted], None)
                return
            for candidate in fresh:
                self._expand(candidate)

    def _simple_for(self, parent: Candidate) -> list[tuple[Pattern, tuple[str, ...]]]:
        """In a slow search, a one-atom clause is dropped once it has added nothing to the best spec."""
        if not (self._space.is_frugal and self._space.is_slow and parent.clauses):
            return self._simple
        return [part for part in self._simple if part not in self._useless]

    def _is_promising(self, candidate: Candidate) -> bool:
        """A clause that has earned half its cost may pay off with another. Noise seldom earns that much."""
        return candidate.score > max(0.0, self._root.log_prior - candidate.log_prior) / 2

    def _floor(self) -> float:
        """The least merit that can still matter."""
        best = max(candidate.merit for candidate in self._candidates.values())
        return best - _MARGIN if self._space.is_slow else min(_SHARE * best, best - _MARGIN)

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
        if len(parent.clauses) >= _MAX_CLAUSES:
            return []
        stem = parent.clauses
        children = self._children(parent, self._simple_for(parent))
        gain = dict.fromkeys(self._space.atoms, 0.0)
        for clause, child in children:
            for name in clause.atoms:
                gain[name] = max(gain[name], child.score - parent.score)
        self._relevance = self._relevance if stem else gain
        used = {name for clause in stem for name in clause.atoms}
        # Only the order of atoms that the scores cannot separate is left to the seed.
        shuffled = self._rng.permutation(self._space.atoms).tolist()
        ranked = sorted(
            shuffled, key=lambda n: (n not in used, -round(gain[n] + _RELEVANCE_WEIGHT * self._relevance[n], 6))
        )
        counts = _ATOMS_IF_SLOW if self._space.is_slow else _ATOMS_FOR
        larger = [
            (p, atoms) for p in self._usable if len(p.slots) > 1 for atoms in p.fillings(ranked[: counts[len(p.slots)]])
        ]
        if self._space.is_frugal:
            promising = {*used, *(n for n in ranked if gain[n] > _PROMISING)} if stem else set(ranked[:2])
            larger = [(p, atoms) for p, atoms in larger if promising.intersection(atoms)]
        children += self._children(parent, larger)
        found = sorted({child: None for _, child in children if child is not parent}, key=lambda c: -c.merit)
        self._score(found[: self._space.n_fitted], None)
        return [
            c
            for c in found[: self._space.n_fitted]
            if c.merit > parent.merit - _SETBACK or (not stem and self._is_promising(c))
        ]

    def _children(
        self, parent: Candidate, parts: Iterable[tuple[Pattern, tuple[str, ...]]]
    ) -> list[tuple[Clause, Candidate]]:
        space, stem, floor, children = self._space, parent.clauses, self._floor(), []
        holds = space.traces.verdicts(self._monitor(stem))
        for pattern, atoms in parts:
            space.check_time()
            if any((pattern, atoms) == other[1:] for other in stem):
                continue
            own = self._verdicts(pattern, atoms)
            joined = {"&": holds & own}
            # An alternative can only help by rescuing episodes, and a few may simply be unrelated to the task.
            if (own & ~holds).sum() > len(holds) // _RESCUE_SHARE:
                joined["|"] = holds | own
            for op, verdicts in joined.items():
                if not space.is_plausible(verdicts, holds if stem else None):
                    continue
                clauses = (*stem, Clause(op, pattern, atoms))
                # Simple clauses alone are always scored, since they rank the atoms.
                is_simple = len(atoms) <= 1 and not stem
                if is_simple or self._prior or self._log_prior(clauses) + space.ceiling(verdicts) >= floor:
                    children.append((clauses[-1], self._candidate(clauses)))
        doubtful = list(
            {child: None for clause, child in children if (stem or len(clause.atoms) > 1) and child.score == -math.inf}
        )
        targets = np.array([floor - c.log_prior for c in doubtful])
        hopeful = self._space.can_reach([c.monitor for c in doubtful], targets) if doubtful else np.zeros(0, bool)
        hopeless = {child for child, hope in zip(doubtful, hopeful) if not hope}
        children = [(clause, child) for clause, child in children if child not in hopeless]
        is_best = bool(stem) and all(parent.merit >= other.merit for other in self._candidates.values())
        self._score([child for _, child in children], parent)
        if is_best:
            self._useless.update(clause[1:] for clause, child in children if child.score < parent.score + _PROMISING)
        return children

    def _part(self, pattern: Pattern, atoms: tuple[str, ...]) -> Automaton:
        if (pattern, atoms) not in self._parts:
            names, alphabet = dict(zip(pattern.slots, atoms)), self._space.alphabet
            letters = np.zeros(len(alphabet), np.int64)
            for i, slot in enumerate(pattern.spec.atoms):
                letters += (
                    self._columns[names[slot]] if slot in names else np.array([slot in x for x in alphabet])
                ) << i
            self._parts[pattern, atoms] = self._space.canonical(automaton_of(pattern.spec).reading(letters))
        return self._parts[pattern, atoms]

    def _verdicts(self, pattern: Pattern, atoms: tuple[str, ...]) -> np.ndarray:
        if (pattern, atoms) not in self._parts_verdicts:
            self._parts_verdicts[pattern, atoms] = self._space.traces.verdicts(self._part(pattern, atoms))
        return self._parts_verdicts[pattern, atoms]

    def _monitor(self, clauses: Clauses) -> Automaton:
        if clauses not in self._own:
            op, pattern, atoms = clauses[-1]
            part = self._part(pattern, atoms)
            self._own[clauses] = part if len(clauses) == 1 else product(self._monitor(clauses[:-1]), part, op)
        return self._own[clauses]

    def _log_prior(self, clauses: Clauses) -> float:
        if self._prior:
            return float(self._prior(self._spec(clauses)))
        if not clauses:
            return math.log(NO_TASK)
        ops = [clause.op for clause in clauses[1:]]
        # Clauses joined by one operator could have been drawn in any order.
        runs = [len(list(run)) for _, run in itertools.groupby(ops[:1] + ops)]
        story = log_prior_of_one(0.0) + sum(math.log(JOIN[op]) for op in ops)
        story += math.log(_PASSIVE) if _is_passive(clauses) else 0.0
        return (
            story
            + sum(self._drawing.log_chance(c.pattern, c.atoms) for c in clauses)
            + sum(math.lgamma(run + 1) for run in runs)
        )

    def _label_weight(self, clauses: Clauses) -> float:
        """By the formula itself, since labelled episodes may have letters that the monitors do not know."""
        if not self._labels:
            return 0.0
        verdicts = np.ones_like(self._given_verdicts)
        for i, (op, pattern, atoms) in enumerate(clauses):
            if (pattern, atoms) not in self._label_verdicts:
                own = verdicts_with(self._labelled, pattern.spec, dict(zip(pattern.slots, atoms)))
                self._label_verdicts[pattern, atoms] = own
            own = self._label_verdicts[pattern, atoms]
            verdicts = verdicts | own if i and op == "|" else verdicts & own
        return self._labels.log_likelihood(verdicts & self._given_verdicts)

    def _candidate(self, clauses: Clauses) -> Candidate:
        monitor, log_prior = self._monitor(clauses), self._log_prior(clauses) + self._label_weight(clauses)
        if self._known is not None:
            monitor = product(self._known, monitor)
        if clauses and not monitor.accepting.any():
            log_prior = -math.inf  # nobody sets it, though it would agree with every "no" and cancel a given part
        candidate = self._candidates.setdefault(monitor.key(), Candidate(clauses, log_prior, monitor))
        if log_prior > candidate.log_prior + 1e-9:
            candidate.clauses, candidate.log_prior = clauses, log_prior
        candidate.alike[clauses] = log_prior
        return candidate

    def _score(self, candidates: list[Candidate], parent: Candidate | None) -> None:
        """Screen the children of a parent. Without one, fit them in full."""
        space, is_fit = self._space, parent is None or self._space.fits_at_once
        if parent is not None:
            space.guide(parent.monitor)
        due = [c for c in dict.fromkeys(candidates) if not c.is_fitted and (is_fit or c.score == -math.inf)]
        size = space.batch_size(is_fit)
        for start in range(0, len(due), size):
            batch = due[start : start + size]
            for candidate, score in zip(batch, (space.fit if is_fit else space.screen)([c.monitor for c in batch])):
                space.scored += candidate.score == -math.inf
                candidate.score, candidate.is_fitted = max(candidate.score, float(score)), is_fit
            best = max(self._candidates.values(), key=lambda c: c.merit)
            space.progress(f"specs scored: {space.scored:,}; best: {_formula(best.clauses)}")

    def _leaders(self) -> list[Candidate]:
        return sorted(self._candidates.values(), key=lambda c: -round(c.merit, 9))

    def _spec(self, clauses: Clauses) -> Spec:
        if self._given is None:
            return from_formula(_formula(clauses))
        return self._given & from_formula(_formula(clauses)) if clauses else self._given

    def _found(self, candidate: Candidate, simple: set[bytes]) -> Found:
        # A long way to write a simple clause, or a reordering, would be no news.
        spellings = (
            self._spec(other)
            for other in sorted(candidate.alike, key=lambda other: -candidate.alike[other])
            if not any(len(x.atoms) > 1 and self._part(*x[1:]).key() in simple for x in other)
        )
        spec, *others = dict.fromkeys([self._spec(candidate.clauses), *itertools.islice(spellings, _SPELLINGS_TRIED)])
        score = candidate.score if candidate.score > -math.inf else 0.0  # time ran out before even the root's
        return Found(spec, candidate.log_prior, tuple(map(str, others[:_SPELLINGS_SHOWN])), score)

    def shortlist(self, count: int, ties: bool = True) -> Shortlist:
        """The best behaviours so far, those that tie with them, and the one with no clause."""
        for c in self._leaders()[:_RESPELLED]:
            for i in range(len(clauses := c.clauses)):
                self._candidate(clauses[:i] + clauses[i + 1 :])  # a clause may be redundant
        scored = [c for c in self._leaders() if c.merit > -math.inf]
        leaders, tied, rest = list[Candidate](), list[Candidate](), list[Candidate]()
        trusted = self._space.trusted
        within = (c for c in scored if c.clauses and all(trusted.issuperset(clause.atoms) for clause in c.clauses))
        best_trusted = next(within, None) if trusted else None
        for c in scored:
            if c is best_trusted or (len(leaders) < count and _adds_news(c, leaders)):
                leaders.append(c)
            elif (
                ties
                and len(tied) < _CHECKED_TIES
                and c.merit > scored[0].merit - _TIE_MARGIN
                and any(abs(c.score - other.score) < SAME_SCORE for other in leaders)
            ):
                tied.append(c)
            else:
                rest.append(c)
        root, simple = self._root, {self._part(*part).key() for part in self._simple}
        found = [self._found(c, simple)._replace(is_trusted=c is best_trusted) for c in leaders if c is not root]
        found += [
            Found(self._spec(c.clauses), c.log_prior, score=c.score, is_news=False) for c in tied if c is not root
        ]
        return Shortlist(
            [*found, self._found(root, simple)],
            [Screened(c.monitor, c.log_prior, c.score) for c in rest if c is not root],
        )
