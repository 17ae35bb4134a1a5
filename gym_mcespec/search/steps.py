"""Search for tasks of many steps: the episodes' order proposes, and the score decides."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gym_mcespec.logic.formula import join
from gym_mcespec.logic.partial_order import PartialOrder, Step, read_steps
from gym_mcespec.search.candidates import Candidate, Candidates
from gym_mcespec.search.clauses import MAX_CLAUSES, Clause, Clauses, Part, count_steps
from gym_mcespec.search.patterns import AVOID, Filled, as_patterns
from gym_mcespec.search.step_prior import MAX_STEPS
from gym_mcespec.search.visits import Gaps, Visits

_MOST_STAGES = 256  # as many as eight steps have in any order
# The share of the episodes that must still do the task: after any change, and after one that has many variants.
_MANY, _NEARLY_ALL = 0.5, 0.8
_PLACES = 4  # that are tried for a step
_PAIRED_ATOMS, _PAIRS = 12, 6  # alternatives are drawn from so many of the commonest atoms, and so many pairs tried
_WORTH_FITTING = 8.0  # nats behind its parent
_WORTH_PRUNING = 2.0  # nats by which the episodes' own order must outscore the best spec; a step costs about that


class Task(NamedTuple):
    order: PartialOrder
    rules: tuple[Part, ...]  # the other clauses, all of which must hold


def _task_of(clauses: Clauses) -> Task | None:
    """None unless they are a conjunction in which no two steps could be the same."""
    if any(clause.op != "&" for clause in clauses):
        return None
    rules = tuple(part for _, part in clauses if not count_steps(part))
    order, _ = read_steps(join("&", [part.formula() for _, part in clauses if part not in rules]))
    return Task(order, rules) if order.is_plain else None


class StepSearch:
    """Climbs by one change at a time, so the best task's neighbours are all scored, and give its parts' support."""

    def __init__(self, candidates: Candidates) -> None:
        self._candidates, self._space = candidates, candidates.space
        self._visits, self._climbed = Visits(self._space.traces), set[Candidate]()
        met = {name: int(self._visits.meets((name,)).sum()) for name in self._space.literals}
        # Of atoms that as many episodes meet, the one that they meet less often is less likely to lie on the way.
        self._atoms = sorted(filter(met.get, met), key=lambda name: (-met[name], self._visits.count((name,))))

    def propose(self) -> list[Candidate]:
        """Start from all that nearly every episode does, in the strictest order that they keep.

        That scores about as well as any part of it, so it is pruned only if it outscores the best spec.
        """
        best = self._candidates.best()
        task = Task(PartialOrder.of([]), tuple(part for _, part in best.clauses if part.is_passive))
        for name in self._atoms:
            task = next(filter(self._is_allowed, self._placed(task, [(name,)], _NEARLY_ALL, 1)), task)
        if len(task.order.steps) < 2:
            return []
        self._candidates.fit([start := self._add(task)])
        return [self._climb(task)] if start.score > max(best.score, 0.0) + _WORTH_PRUNING else []

    def improve_best(self) -> list[Candidate]:
        """Climb from the best candidate that is steps and rules. Where that is slow, it must have two steps."""
        tasks = (_task_of(leader.clauses) for leader in self._candidates.leaders())
        task = next(filter(None, tasks))  # the root is one
        if len(task.order.steps) < (2 if self._space.is_slow else 1) or not self._is_allowed(task):
            return []
        return [self._climb(task)]

    def _climb(self, task: Task) -> Candidate:
        self._candidates.fit([current := self._add(task)])
        while current not in self._climbed:
            self._climbed.add(current)
            # What a task lacks comes first, since a step may seem idle until the others are there.
            for change in (self._constrained, self._longer, self._looser, self._reordered, self._with_alternatives):
                if better := self._best_of(change(task), current):
                    current, task = better
                    break
        return current

    def _best_of(self, tasks: Iterable[Task], parent: Candidate) -> tuple[Candidate, Task] | None:
        """None if none beats the parent."""
        children: dict[Candidate, Task] = {}
        for task in filter(self._is_allowed, tasks):
            self._space.check_time()
            children.setdefault(self._add(task), task)
        children.pop(parent, None)
        self._candidates.screen(children, parent)
        best = max(children, key=lambda child: child.merit, default=None)
        if best is None or best.merit < parent.merit - _WORTH_FITTING:
            return None
        self._candidates.fit([best])
        return (best, children[best]) if best.merit > parent.merit + 1e-9 else None

    def _spellings(self, task: Task) -> list[Clauses]:
        """A few steps may be likelier as patterns."""
        patterns = as_patterns(task.order)
        spellings: list[list[Part]] = [[task.order]] if len(task.order.steps) > 1 else []
        spellings += [] if patterns is None else [list(patterns)]
        joined = (tuple(Clause("&", part) for part in (*parts, *task.rules)) for parts in spellings)
        return [clauses for clauses in joined if len(clauses) <= MAX_CLAUSES]

    def _is_allowed(self, task: Task) -> bool:
        order = task.order
        if not self._space.presence.keys() >= set(order.atoms):  # users' patterns may name others
            return False
        if not (0 < len(order.steps) <= MAX_STEPS and order.is_plain and len(order.stages) <= _MOST_STAGES):
            return False
        spellings = self._spellings(task)
        return bool(spellings) and self._candidates.is_within_limits(spellings[0])

    def _add(self, task: Task) -> Candidate:
        return [self._candidates.add(clauses) for clauses in self._spellings(task)][-1]

    def _holds(self, task: Task) -> np.ndarray:
        return np.logical_and.reduce([self._candidates.part_verdicts(part) for part in (task.order, *task.rules)])

    def _keeping(self, share: float, task: Task, variants: Iterable[Task]) -> Iterator[Task]:
        least = max(1, share * self._holds(task).sum())
        return (variant for variant in variants if self._holds(variant).sum() >= least)

    def _placed(self, task: Task, steps: Iterable[Step], share: float, places: int) -> Iterator[Task]:
        holds = self._holds(task)
        gaps = Gaps(self._visits, task.order, holds)
        for step in steps:
            self._space.check_time()
            for after, before, _ in gaps.placements(step, share * holds.sum(), places):
                yield task._replace(order=task.order.with_step(step, after, before))

    def _constrained(self, task: Task) -> Iterator[Task]:
        rules = (Filled(AVOID, (name,)) for name in self._space.literals if name not in task.order.atoms)
        variants = (task._replace(rules=(*task.rules, rule)) for rule in rules if rule not in task.rules)
        return self._keeping(_MANY, task, variants)

    def _longer(self, task: Task) -> Iterator[Task]:
        return self._placed(task, [(name,) for name in self._atoms], _MANY, _PLACES)

    def _looser(self, task: Task) -> Iterator[Task]:
        order = task.order
        for shorter in map(order.without, range(len(order.steps))):
            # Without what lay between them, a step and its repeat are one.
            for own in [shorter] if shorter.is_plain else map(shorter.without, range(len(shorter.steps))):
                yield task._replace(order=own)
        for ordering in order.direct:
            yield task._replace(order=PartialOrder.of(order.steps, order.orderings - {ordering}))
        for rule in task.rules:
            yield task._replace(rules=tuple(other for other in task.rules if other != rule))

    def _reordered(self, task: Task) -> Iterator[Task]:
        order = task.order
        pairs = [pair for first, second in order.unordered for pair in ((first, second), (second, first))]
        stricter = (task._replace(order=PartialOrder.of(order.steps, [*order.orderings, pair])) for pair in pairs)
        yield from self._keeping(_NEARLY_ALL, task, stricter)
        for number, step in enumerate(order.steps):
            yield from self._placed(task._replace(order=order.without(number)), [step], _MANY, _PLACES)

    def _with_alternatives(self, task: Task) -> Iterator[Task]:
        order, doing = task.order, self._holds(task).sum()

        def changed(number: int, atoms: Iterable[str]) -> Task:
            steps = (*order.steps[:number], tuple(sorted(atoms)), *order.steps[number + 1 :])
            return task._replace(order=PartialOrder.of(steps, order.orderings))

        for number, step in enumerate(order.steps):
            yield from (changed(number, set(step) - {name}) for name in step if len(step) > 1)
            if doing < len(self._space.traces.words):  # else there is no episode to rescue
                wider = (changed(number, {*step, name}) for name in self._atoms[:_PAIRED_ATOMS] if name not in step)
                yield from (variant for variant in wider if self._holds(variant).sum() > doing)
        pairs = sorted(itertools.combinations(sorted(self._atoms[:_PAIRED_ATOMS]), 2), key=self._visits.count)
        yield from itertools.islice(self._placed(task, pairs, _NEARLY_ALL, 1), _PAIRS)
