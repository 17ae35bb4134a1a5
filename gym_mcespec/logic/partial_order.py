"""Tasks that are steps in a partial order, and the formulas that say so.

A step is done at the first position at which one of its atoms holds and all the steps before it are done. So an
atom that comes too early does no harm, and a trace does the task just if it does each chain of steps in turn.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.formula import Formula, atom, join

Step = tuple[str, ...]  # its alternatives, sorted
Ordering = tuple[int, int]  # the numbers of an earlier step and a later one


@dataclass(frozen=True)
class PartialOrder:
    """`of` makes one, and numbers its steps so that none comes before an earlier number."""

    steps: tuple[Step, ...]
    before: tuple[frozenset[int], ...]  # for each step, all that must be done first

    is_passive = False  # doing nothing does not do it

    @classmethod
    def of(cls, steps: Sequence[Step], orderings: Iterable[Ordering] = ()) -> PartialOrder:
        before: list[set[int]] = [set() for _ in steps]
        for first, second in orderings:
            before[second].add(first)
        for middle, own in itertools.product(range(len(steps)), before):
            if middle in own:
                own |= before[middle]
        order = sorted(range(len(steps)), key=lambda i: (len(before[i]), steps[i]))
        return cls(tuple(steps[i] for i in order), tuple(frozenset(map(order.index, before[i])) for i in order))

    @classmethod
    def chain(cls, steps: Sequence[Step]) -> PartialOrder:
        return cls.of(steps, itertools.pairwise(range(len(steps))))

    @cached_property
    def atoms(self) -> tuple[str, ...]:
        return tuple(sorted({name for step in self.steps for name in step}))

    @cached_property
    def orderings(self) -> frozenset[Ordering]:
        return frozenset((first, second) for second, own in enumerate(self.before) for first in own)

    @cached_property
    def direct(self) -> list[Ordering]:
        """The orderings that the others do not imply."""
        return sorted((a, b) for a, b in self.orderings if not any(a in self.before[c] for c in self.before[b]))

    @cached_property
    def unordered(self) -> list[Ordering]:
        return [pair for pair in itertools.combinations(range(len(self.steps)), 2) if pair not in self.orderings]

    @property
    def is_plain(self) -> bool:
        """Whether steps that share an atom have another step between them. Else one visit could serve both."""
        return all(set(self.steps[a]).isdisjoint(self.steps[b]) for a, b in [*self.direct, *self.unordered])

    @property
    def is_long(self) -> bool:
        """Whether it reads better as a list of steps than as clauses."""
        return len(self.steps) > 2 and bool(self.orderings) and self.is_plain

    @cached_property
    def stages(self) -> dict[frozenset[int], int]:
        """Each set of steps that can be all that is done so far, with the number of sequences that lead to it."""
        level = Counter([frozenset[int]()])
        stages = dict(level)
        for _ in self.steps:
            level, previous = Counter(), level
            for (done, count), (step, needed) in itertools.product(previous.items(), enumerate(self.before)):
                if step not in done and needed <= done:
                    level[done | {step}] += count
            stages |= level
        return stages

    def only(self, kept: Iterable[int]) -> PartialOrder:
        """Some of the steps, in the order that they had."""
        number = {step: i for i, step in enumerate(sorted(kept))}
        orderings = [(number[a], number[b]) for a, b in self.orderings if a in number and b in number]
        return PartialOrder.of([self.steps[step] for step in number], orderings)

    def without(self, step: int) -> PartialOrder:
        return self.only(set(range(len(self.steps))) - {step})

    def with_step(self, step: Step, after: Iterable[int], before: Iterable[int]) -> PartialOrder:
        new = len(self.steps)
        return PartialOrder.of(
            [*self.steps, step], [*self.orderings, *((i, new) for i in after), *((new, i) for i in before)]
        )

    def parts(self) -> list[PartialOrder]:
        """The groups of steps that no ordering links to each other."""
        groups: list[set[int]] = []
        for step, needed in enumerate(self.before):
            linked = [group for group in groups if group & needed]
            groups = [*(group for group in groups if group not in linked), {step}.union(*linked)]
        return [self.only(group) for group in sorted(groups, key=min)]

    def formula(self) -> Formula:
        def onwards(step: int) -> Formula:
            following = [onwards(second) for first, second in self.direct if first == step]
            return Formula("F", (join("&", [join("|", list(map(atom, self.steps[step]))), *following]),))

        return join("&", [onwards(step) for step, needed in enumerate(self.before) if not needed])

    def monitor(self, alphabet: Sequence[frozenset[str]]) -> Automaton:
        """Its states are the `stages`, which may be more than the letters need."""
        number = {done: i for i, done in enumerate(self.stages)}
        kinds: dict[tuple[int, ...], int] = {}
        holding = (tuple(i for i, step in enumerate(self.steps) if not letter.isdisjoint(step)) for letter in alphabet)
        kind_of = np.array([kinds.setdefault(steps, len(kinds)) for steps in holding])

        def advance(done: frozenset[int], steps: Sequence[int]) -> int:
            for step in steps:
                done = done | {step} if self.before[step] <= done else done
            return number[done]

        table = np.array([[advance(done, steps) for steps in kinds] for done in number], np.int32)
        return Automaton(table, np.arange(len(number)) == len(number) - 1).reading(kind_of)


def _first_step(formula: Formula) -> tuple[Step, list[Formula]] | None:
    """For `F(a & F ... & F ...)` that is steps throughout: its first, and the formulas of those that follow."""
    if formula.op != "F":
        return None
    now = [part for part in formula.args[0].conjuncts() if part.op != "F"]
    later = [part for part in formula.args[0].conjuncts() if part.op == "F"]
    if len(now) != 1 or not all(map(_first_step, later)):
        return None
    alternatives = now[0].args if now[0].op == "|" else now
    if any(own.op != "atom" for own in alternatives):
        return None
    return tuple(sorted({own.name for own in alternatives})), later


def read_steps(formula: Formula) -> tuple[PartialOrder, list[Formula]]:
    """The steps that a conjunction asks for, and its other clauses."""
    numbers: dict[tuple[Step, frozenset[int]], int] = {}  # a step is known by its atoms and by what follows it

    def number(own: Formula) -> int | None:
        if (found := _first_step(own)) is None:
            return None
        following = frozenset(step for step in map(number, found[1]) if step is not None)
        return numbers.setdefault((found[0], following), len(numbers))

    others = [clause for clause in formula.conjuncts() if number(clause) is None]
    orderings = [(first, second) for (_, following), first in numbers.items() for second in following]
    return PartialOrder.of([step for step, _ in numbers], orderings), others
