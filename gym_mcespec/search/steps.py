"""Local search for tasks of many steps. The order of events in the episodes proposes changes, and the score decides."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gym_mcespec.logic.formula import join
from gym_mcespec.logic.partial_order import PartialOrder, Step, read_steps
from gym_mcespec.search.candidates import ROUNDING_ERROR, Candidate, CandidatePool
from gym_mcespec.search.clauses import ClauseBody, Clauses, conjunction_of, count_steps
from gym_mcespec.search.config import SearchConfig
from gym_mcespec.search.patterns import AVOID, FilledPattern, as_patterns
from gym_mcespec.search.visits import Gaps, Visits


class StepTask(NamedTuple):
    """A task that consists of steps and rules.

    Attributes:
        order: The steps.
        rules: The other clauses, all of which must hold.
    """

    order: PartialOrder
    rules: tuple[ClauseBody, ...]

    def with_order(self, order: PartialOrder) -> "StepTask":
        """Return the task with other steps and the same rules."""
        return StepTask(order, self.rules)


def _as_step_task(clauses: Clauses) -> StepTask | None:
    """Split clauses into steps and rules. Return None unless they are a conjunction whose steps are all distinct."""
    if any(clause.op != "&" for clause in clauses):
        return None
    rules = tuple(body for _, body in clauses if count_steps(body) == 0)
    step_formulas = [body.formula() for _, body in clauses if count_steps(body) > 0]
    order, _ = read_steps(join("&", step_formulas))
    if not order.is_plain:
        return None
    return StepTask(order, rules)


class StepSearch:
    """Optimises a task by one change at a time.

    So all of the best task's neighbours get scored, and their scores later give the support of each of its parts.
    """

    def __init__(self, pool: CandidatePool, config: SearchConfig) -> None:
        self._pool = pool
        self._scorer = pool.scorer
        self._config = config.steps
        self._max_clauses = config.beam.max_clauses
        self._visits = Visits(self._scorer.traces)
        self._visited: set[Candidate] = set()
        self._literals = self._rank_literals()

    def _rank_literals(self) -> list[str]:
        """Return the literals that some episode meets, from that which the most episodes meet.

        Of two that tie, the one with fewer visits comes first, since it is less likely to be met only in passing.
        """
        n_episodes = {name: int(self._visits.meets((name,)).sum()) for name in self._scorer.literals}
        met = [name for name in n_episodes if n_episodes[name] > 0]
        return sorted(met, key=lambda name: (-n_episodes[name], self._visits.count((name,))))

    def propose(self) -> list[Candidate]:
        """Optimise from all that nearly every episode does, in the strictest order that they keep.

        That task scores about as well as any part of it, so it is only pruned if it outscores the best spec.
        The result is one candidate, or none.
        """
        best = self._pool.best()
        passive_rules = tuple(body for _, body in best.clauses if body.is_passive)
        task = StepTask(PartialOrder.of([]), passive_rules)
        for name in self._literals:
            for longer in self._with_inserted(task, [(name,)], self._config.strict_kept_share, n_placements=1):
                if self._is_allowed(longer):
                    task = longer
                    break
        if len(task.order.steps) < 2:
            return []

        start = self._add(task)
        self._pool.fit([start])
        if start.score > max(best.score, 0.0) + self._config.proposal_margin:
            return [self._optimise(task)]
        return []

    def improve_best(self) -> list[Candidate]:
        """Optimise from the best candidate that consists of steps and rules. The result is one candidate, or none."""
        tasks = (_as_step_task(candidate.clauses) for candidate in self._pool.ranked())
        task = next(task for task in tasks if task is not None)  # The root is always one.
        min_steps = 2 if self._scorer.is_slow else 1
        if len(task.order.steps) < min_steps or not self._is_allowed(task):
            return []
        return [self._optimise(task)]

    def _optimise(self, task: StepTask) -> Candidate:
        """Move to a better neighbour until there is none, or until an earlier run has been here."""
        # What a task lacks comes first, since a step may seem idle until the others are there.
        neighbourhoods = (self._with_rule, self._with_step, self._loosened, self._reordered, self._with_alternatives)
        current = self._add(task)
        self._pool.fit([current])
        while current not in self._visited:
            self._visited.add(current)
            for neighbours_of in neighbourhoods:
                improvement = self._find_improvement(neighbours_of(task), current)
                if improvement is not None:
                    current, task = improvement
                    break
        return current

    def _find_improvement(self, neighbours: Iterable[StepTask], parent: Candidate) -> tuple[Candidate, StepTask] | None:
        """Screen the neighbours, fit the best, and return it if it beats the parent."""
        tasks: dict[Candidate, StepTask] = {}
        for task in neighbours:
            if self._is_allowed(task):
                self._scorer.check_time()
                tasks.setdefault(self._add(task), task)
        tasks.pop(parent, None)
        self._pool.screen(tasks, parent)

        best = max(tasks, key=lambda child: child.log_posterior, default=None)
        if best is None or best.log_posterior < parent.log_posterior - self._config.fit_margin:
            return None
        self._pool.fit([best])
        if best.log_posterior > parent.log_posterior + ROUNDING_ERROR:
            return best, tasks[best]
        return None

    def _spellings(self, task: StepTask) -> list[Clauses]:
        """Spell the task with a partial order, and with patterns if possible. For few steps those are likelier."""
        spellings = []
        if len(task.order.steps) > 1:
            spellings.append(conjunction_of(task.order, *task.rules))
        patterns = as_patterns(task.order)
        if patterns is not None:
            spellings.append(conjunction_of(*patterns, *task.rules))
        return [clauses for clauses in spellings if len(clauses) <= self._max_clauses]

    def _is_allowed(self, task: StepTask) -> bool:
        """Return whether the task has a prior and a spelling, and is within the limits on size."""
        order = task.order
        if any(name not in self._scorer.presence for name in order.atoms):  # A user's pattern may name other atoms.
            return False
        if not 0 < len(order.steps) <= self._config.max_steps:
            return False
        if not order.is_plain or len(order.stages) > self._config.max_stages:
            return False
        spellings = self._spellings(task)
        return bool(spellings) and self._pool.is_within_limits(spellings[0])

    def _add(self, task: StepTask) -> Candidate:
        """Add every spelling of an allowed task to the pool, and return its candidate."""
        candidates = [self._pool.add(clauses) for clauses in self._spellings(task)]
        return candidates[-1]

    def _verdicts(self, task: StepTask) -> np.ndarray:
        """Mark the episodes that do the task."""
        verdicts = [self._pool.body_verdicts(body) for body in (task.order, *task.rules)]
        return np.logical_and.reduce(verdicts)

    def _keeping_share(self, share: float, task: StepTask, variants: Iterable[StepTask]) -> Iterator[StepTask]:
        """Yield the variants that are done by at least a share of as many episodes as the task is."""
        min_episodes = max(1, share * self._verdicts(task).sum())
        for variant in variants:
            if self._verdicts(variant).sum() >= min_episodes:
                yield variant

    def _with_inserted(
        self, task: StepTask, steps: Iterable[Step], share: float, n_placements: int
    ) -> Iterator[StepTask]:
        """Yield the task with one of the steps inserted, wherever a share of the episodes that do it still would."""
        verdicts = self._verdicts(task)
        gaps = Gaps(self._visits, task.order, verdicts)
        for step in steps:
            self._scorer.check_time()
            for placement in gaps.placements(step, share * verdicts.sum(), n_placements):
                yield task.with_order(task.order.with_step(step, placement.after, placement.before))

    def _with_rule(self, task: StepTask) -> Iterator[StepTask]:
        """Yield the task with one more literal to avoid."""
        variants = []
        for name in self._scorer.literals:
            rule = FilledPattern(AVOID, (name,))
            if name not in task.order.atoms and rule not in task.rules:
                variants.append(StepTask(task.order, (*task.rules, rule)))
        return self._keeping_share(self._config.kept_share, task, variants)

    def _with_step(self, task: StepTask) -> Iterator[StepTask]:
        """Yield the task with one more step."""
        steps = [(name,) for name in self._literals]
        return self._with_inserted(task, steps, self._config.kept_share, self._config.placements)

    def _loosened(self, task: StepTask) -> Iterator[StepTask]:
        """Yield the task without one step, one ordering, or one rule."""
        order = task.order
        for index in range(len(order.steps)):
            shorter = order.without(index)
            if shorter.is_plain:
                yield task.with_order(shorter)
            else:
                # Without the step that lay between them, a step and its repeat are one. So another must go too.
                for second_index in range(len(shorter.steps)):
                    yield task.with_order(shorter.without(second_index))
        for ordering in order.direct:
            yield task.with_order(PartialOrder.of(order.steps, order.orderings - {ordering}))
        for dropped in task.rules:
            yield StepTask(order, tuple(rule for rule in task.rules if rule != dropped))

    def _reordered(self, task: StepTask) -> Iterator[StepTask]:
        """Yield the task with one more ordering, or with one step moved."""
        config = self._config
        order = task.order
        stricter = []
        for first, second in order.unordered:
            for ordering in ((first, second), (second, first)):
                stricter.append(task.with_order(PartialOrder.of(order.steps, [*order.orderings, ordering])))
        yield from self._keeping_share(config.strict_kept_share, task, stricter)

        for index, step in enumerate(order.steps):
            shorter = task.with_order(order.without(index))
            yield from self._with_inserted(shorter, [step], config.kept_share, config.placements)

    def _with_alternatives(self, task: StepTask) -> Iterator[StepTask]:
        """Yield the task with one alternative fewer or more in a step, or with a new step of two alternatives."""
        config = self._config
        common_literals = self._literals[: config.alternative_atoms]
        n_satisfied = self._verdicts(task).sum()
        has_episodes_to_rescue = n_satisfied < len(self._scorer.trajectories)

        for index, step in enumerate(task.order.steps):
            if len(step) > 1:
                for name in step:
                    yield _with_replaced_step(task, index, set(step) - {name})
            if not has_episodes_to_rescue:
                continue
            for name in common_literals:
                if name in step:
                    continue
                wider = _with_replaced_step(task, index, {*step, name})
                if self._verdicts(wider).sum() > n_satisfied:
                    yield wider

        pairs = sorted(itertools.combinations(sorted(common_literals), 2), key=self._visits.count)
        with_pair = self._with_inserted(task, pairs, config.strict_kept_share, n_placements=1)
        yield from itertools.islice(with_pair, config.alternative_pairs)


def _with_replaced_step(task: StepTask, index: int, alternatives: Iterable[str]) -> StepTask:
    steps = list(task.order.steps)
    steps[index] = tuple(sorted(alternatives))
    return task.with_order(PartialOrder.of(steps, task.order.orderings))
