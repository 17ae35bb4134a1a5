"""Tasks that are steps in a partial order, and the formulas that say so.

A step is done at the first position at which one of its atoms holds and all the steps before it are done. So an atom
that comes too early does no harm, and a trace does the task exactly if it does each chain of steps in turn.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.formula import Formula, atom, eventually, join

Step = tuple[str, ...]  # The step's alternatives, sorted. Any one of these atoms does it.
Ordering = tuple[int, int]  # The indices of an earlier step and a later one.


@dataclass(frozen=True)
class PartialOrder:
    """Some steps, of which some must be done before others. Use `of` or `chain` to make one.

    Attributes:
        steps: The steps, sorted so that each comes after all that must be done before it.
        before: For each step, the indices of all the steps that must be done first, directly or not.
    """

    steps: tuple[Step, ...]
    before: tuple[frozenset[int], ...]

    is_passive = False  # Doing nothing never does a step.

    @classmethod
    def of(cls, steps: Sequence[Step], orderings: Iterable[Ordering] = ()) -> PartialOrder:
        """Make the order that the orderings imply. Its steps are sorted, so their indices may change."""
        before: list[set[int]] = [set() for _ in steps]
        for first, second in orderings:
            before[second].add(first)
        # Warshall's algorithm gives the transitive closure.
        for middle in range(len(steps)):
            for predecessors in before:
                if middle in predecessors:
                    predecessors |= before[middle]

        old_indices = sorted(range(len(steps)), key=lambda index: (len(before[index]), steps[index]))
        sorted_steps = tuple(steps[index] for index in old_indices)
        sorted_before = tuple(frozenset(map(old_indices.index, before[index])) for index in old_indices)
        return cls(sorted_steps, sorted_before)

    @classmethod
    def chain(cls, steps: Sequence[Step]) -> PartialOrder:
        """Make the order in which each step follows the one before."""
        return cls.of(steps, itertools.pairwise(range(len(steps))))

    @cached_property
    def atoms(self) -> tuple[str, ...]:
        """The atoms of all the steps, sorted."""
        return tuple(sorted({name for step in self.steps for name in step}))

    @cached_property
    def orderings(self) -> frozenset[Ordering]:
        """All the pairs of steps of which the first must be done before the second."""
        return frozenset((first, second) for second, predecessors in enumerate(self.before) for first in predecessors)

    @cached_property
    def direct(self) -> list[Ordering]:
        """The orderings that the others do not imply, sorted. They are the edges of the Hasse diagram."""
        direct = []
        for first, second in self.orderings:
            if not any(first in self.before[middle] for middle in self.before[second]):
                direct.append((first, second))
        return sorted(direct)

    @cached_property
    def unordered(self) -> list[Ordering]:
        """The pairs of steps that may be done in either order, each with its lower index first."""
        pairs = itertools.combinations(range(len(self.steps)), 2)
        return [pair for pair in pairs if pair not in self.orderings]

    @property
    def is_plain(self) -> bool:
        """Whether any two steps that share an atom have another step between them. Else one visit could serve both."""
        adjacent = self.direct + self.unordered
        return all(set(self.steps[first]).isdisjoint(self.steps[second]) for first, second in adjacent)

    @property
    def is_long(self) -> bool:
        """Whether it reads better as a list of steps than as clauses."""
        return len(self.steps) > 2 and bool(self.orderings) and self.is_plain

    @cached_property
    def stages(self) -> dict[frozenset[int], int]:
        """Each set of steps that can be all that is done so far, with the number of sequences that lead to it.

        Smaller sets come first, so the empty set is the first stage and the set of all steps the last.
        """
        level: Counter[frozenset[int]] = Counter([frozenset()])
        stages = dict(level)
        for _ in self.steps:
            next_level: Counter[frozenset[int]] = Counter()
            for done, n_sequences in level.items():
                for index, predecessors in enumerate(self.before):
                    if index not in done and predecessors <= done:
                        next_level[done | {index}] += n_sequences
            stages.update(next_level)
            level = next_level
        return stages

    def only(self, kept: Iterable[int]) -> PartialOrder:
        """Return the steps with these indices, in the order that they had."""
        new_index = {index: position for position, index in enumerate(sorted(kept))}
        orderings = []
        for first, second in self.orderings:
            if first in new_index and second in new_index:
                orderings.append((new_index[first], new_index[second]))
        return PartialOrder.of([self.steps[index] for index in new_index], orderings)

    def without(self, index: int) -> PartialOrder:
        """Return the order without one step. What came before that step still comes before what followed it."""
        return self.only(set(range(len(self.steps))) - {index})

    def with_step(self, step: Step, after: Iterable[int], before: Iterable[int]) -> PartialOrder:
        """Return the order with one more step, which comes after some of the steps and before some others."""
        new_index = len(self.steps)
        orderings = list(self.orderings)
        orderings += [(index, new_index) for index in after]
        orderings += [(new_index, index) for index in before]
        return PartialOrder.of([*self.steps, step], orderings)

    def parts(self) -> list[PartialOrder]:
        """Return the connected components, which are the groups of steps that no ordering links to each other."""
        groups: list[set[int]] = []
        for index, predecessors in enumerate(self.before):
            linked = [group for group in groups if group & predecessors]
            groups = [group for group in groups if group not in linked]
            groups.append({index}.union(*linked))
        return [self.only(group) for group in sorted(groups, key=min)]

    def formula(self) -> Formula:
        """Write the task with nested `F`. A step that follows several others appears under each of them."""
        first_steps = [index for index, predecessors in enumerate(self.before) if not predecessors]
        return join("&", [self._formula_from(index) for index in first_steps])

    def _formula_from(self, index: int) -> Formula:
        """Return the formula of one step and all that follow it."""
        alternatives = join("|", [atom(name) for name in self.steps[index]])
        following = [self._formula_from(second) for first, second in self.direct if first == index]
        return eventually(alternatives, *following)

    def monitor(self, alphabet: Sequence[frozenset[str]]) -> Automaton:
        """Return a monitor whose states are the `stages`. They may be more than the alphabet needs."""
        # Letters that meet the same steps act alike, so the table is built with one column for each such class.
        classes: dict[tuple[int, ...], int] = {}
        class_of_letter = []
        for letter in alphabet:
            met = tuple(index for index, step in enumerate(self.steps) if not letter.isdisjoint(step))
            class_of_letter.append(classes.setdefault(met, len(classes)))

        state_of = {done: state for state, done in enumerate(self.stages)}
        rows = []
        for done in self.stages:
            rows.append([state_of[self._advance(done, met)] for met in classes])
        accepting = np.zeros(len(rows), bool)
        accepting[-1] = True
        return Automaton(np.array(rows, np.int32), accepting).reading(np.array(class_of_letter))

    def _advance(self, done: frozenset[int], met: Sequence[int]) -> frozenset[int]:
        """Return the stage after a letter that meets some steps. One letter can do several steps in turn."""
        for index in met:
            if self.before[index] <= done:
                done = done | {index}
        return done


class _NestedStep(NamedTuple):
    """A step as a formula writes it. Steps with the same atoms and the same steps after them are one and the same."""

    step: Step
    following: tuple[_NestedStep, ...]


def _read_nested_step(formula: Formula) -> _NestedStep | None:
    """Read a formula of the shape `F(a & F ... & F ...)` that is steps throughout. Return None for any other."""
    if formula.op != "F":
        return None
    conjuncts = formula.args[0].conjuncts()
    present = [part for part in conjuncts if part.op != "F"]
    if len(present) != 1:
        return None
    alternatives = present[0].args if present[0].op == "|" else present
    if any(alternative.op != "atom" for alternative in alternatives):
        return None

    following = []
    for part in conjuncts:
        if part.op == "F":
            nested = _read_nested_step(part)
            if nested is None:
                return None
            following.append(nested)
    step = tuple(sorted({alternative.name for alternative in alternatives}))
    return _NestedStep(step, tuple(following))


def read_steps(formula: Formula) -> tuple[PartialOrder, list[Formula]]:
    """Split a conjunction into the steps that it asks for, and its other clauses."""
    indices: dict[tuple[Step, frozenset[int]], int] = {}

    def index_of(nested: _NestedStep) -> int:
        following = frozenset(index_of(later) for later in nested.following)
        return indices.setdefault((nested.step, following), len(indices))

    other_clauses = []
    for clause in formula.conjuncts():
        nested = _read_nested_step(clause)
        if nested is None:
            other_clauses.append(clause)
        else:
            index_of(nested)

    steps = []
    orderings = []
    for (step, following), index in indices.items():
        steps.append(step)
        orderings += [(index, later) for later in following]
    return PartialOrder.of(steps, orderings), other_clauses
