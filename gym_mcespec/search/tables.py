"""Search for a formula for each sentence form, and a meaning for each joining word.

One entry is changed at a time, while that gains. The prior expects forms to share a formula as often as not, so a
form with few episodes takes that of the others unless its episodes say otherwise.
"""

import contextlib
import functools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.base.names import roles_in
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.labels import Labels
from gym_mcespec.inference.teacher.by_form import FormsEngine, Monitors
from gym_mcespec.inference.teacher.closed_form import fit_curves
from gym_mcespec.inference.teacher.model import TASK_COST, Teacher
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.forms import MEANINGS, Joined, Part, Tree, compose, count_roles, split, walk
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.spec import Spec, from_formula
from gym_mcespec.search.formulas import NO_TASK
from gym_mcespec.search.habit_space import slack_for

Choice = Formula | str  # a part's formula, or a joining word's meaning
Choices = tuple[Choice, ...]  # for the parts, and then for the words
TRUE = Formula("true")
_PRECISION = 0.01  # of theta and haste, relative
_LEAST_SHARE = 0.25  # of the episodes with a part, that must satisfy a formula for it to be tried there
# From this much work, a table is not scored if it explains the stops worse than the best one by so many nats.
_SLOW_WORK, _BEHIND = 10_000_000, 15.0


class TableSearch:
    def __init__(self, engine: FormsEngine, progress: Progress | None, labels: Labels) -> None:
        self._label_weight = functools.cache(lambda choices: labels.weight(self.spec(choices)) if labels else 0.0)
        self._stops = functools.cache(self._stop_log_likelihood)
        self._engine, self._progress = engine, progress or (lambda text: None)
        self._trees = {form: split(form) for form in engine.parts}
        nodes = [node for tree in self._trees.values() for node in walk(tree)]
        self.parts = list(dict.fromkeys(node.form for node in nodes if isinstance(node, Part)))
        self.words = list(dict.fromkeys(node.word for node in nodes if isinstance(node, Joined)))
        self.log_priors: dict[Formula, float] = {TRUE: math.log(NO_TASK)}
        self._options: list[dict[Choice, None]] = [{TRUE: None} for _ in self.parts]
        self._options += [dict.fromkeys(MEANINGS) for _ in self.words]
        self._spec_of = functools.cache(from_formula)
        self._monitors: dict[tuple[str, Formula], Automaton] = {}
        self.root: Choices = (*[TRUE] * len(self.parts), *["both"] * len(self.words))
        self.best, self._teacher = self.root, Teacher(engine.habits.without_task)
        self.scores: dict[Choices, float] = {}
        self.is_slow = engine.work > _SLOW_WORK

    def offer(self, formula: Formula, log_prior: float, found_for: str | None = None) -> None:
        """Let it be tried for the part that it was found for, and for any other that often satisfies it."""
        self.log_priors[formula] = max(log_prior, self.log_priors.get(formula, -math.inf))
        needed = max((number + 1 for name in formula.atoms() for number in roles_in(name)), default=0)
        for part, options in zip(self.parts, self._options):
            self._engine.problem.deadline.check()
            if formula in options or needed > count_roles(part):
                continue
            if part == found_for or self._share_satisfying(part, formula) >= _LEAST_SHARE:
                options[formula] = None

    def fix(self, formulas: Mapping[str, Formula], log_priors: Mapping[Formula, float]) -> None:
        """Leave only the joining words to be found."""
        self.log_priors.update(log_priors)
        self._options[: len(self.parts)] = [{formulas[part]: None} for part in self.parts]
        self.start_from(formulas)

    def _share_satisfying(self, part: str, formula: Formula) -> float:
        verdicts = [
            self._engine.parts[form].stops.count([self._monitor(form, node, {part: formula}, {})])[1][0]
            for form, tree in self._trees.items()
            for node in walk(tree)
            if isinstance(node, Part) and node.form == part
        ]
        return float(np.concatenate(verdicts).mean())

    def _monitor(self, form: str, tree: Tree, parts: Mapping[str, Formula], joins: Mapping[str, str]) -> Automaton:
        formula = compose(tree, parts, joins)
        if (form, formula) not in self._monitors:
            self._monitors[form, formula] = self._engine.monitor(form, self._spec_of(formula))
        return self._monitors[form, formula]

    def _entries(self, choices: Choices) -> tuple[dict[str, Formula], dict[str, str]]:
        parts = dict(zip(self.parts, (choice for choice in choices if isinstance(choice, Formula))))
        return parts, dict(zip(self.words, (choice for choice in choices if isinstance(choice, str))))

    def monitors(self, choices: Choices) -> Monitors:
        parts, joins = self._entries(choices)
        return tuple(self._monitor(form, tree, parts, joins) for form, tree in self._trees.items())

    def spec(self, choices: Choices) -> Spec:
        parts, joins = self._entries(choices)
        return Spec.by_form({part: self._spec_of(formula) for part, formula in parts.items()}, joins)

    def log_prior(self, choices: Choices) -> float:
        parts, joins = self._entries(choices)
        total, earlier = sum(math.log(MEANINGS[meaning].weight) for meaning in joins.values()), Counter[Formula]()
        for number, formula in enumerate(parts.values(), 1):
            new = self.log_priors[formula]
            total += (math.log(earlier[formula] + math.exp(new)) if earlier[formula] else new) - math.log(number)
            earlier[formula] += 1
        return total + self._label_weight(choices)

    def merit(self, choices: Choices) -> float:
        """The log prior and the score, up to a constant."""
        if choices not in self.scores:
            engine, score = self._engine, -math.inf
            engine.problem.deadline.check()
            with contextlib.suppress(TooLargeError):
                monitors, stops = self.monitors(choices), self._stops(choices)
                if not self.is_slow or stops > self._stops(self.best) - _BEHIND:
                    curves = engine.curves([monitors], self._teacher.habit, slack_for(self._teacher, engine.horizons))
                    score = float(fit_curves(curves, engine.theta_cap, _PRECISION).gain[0]) + stops - TASK_COST
            self.scores[choices] = score
            self._progress(f"tables of formulas scored: {len(self.scores):,}")
        return self.log_prior(choices) + self.scores[choices]

    def _stop_log_likelihood(self, choices: Choices) -> float:
        try:
            return self._engine.stop_log_likelihood(self.monitors(choices))[0]
        except TooLargeError:
            return -math.inf

    def variants(self, entry: int) -> Iterator[Choices]:
        """The best table with each choice for one entry, its own included."""
        best = self.best
        return ((*best[:entry], choice, *best[entry + 1 :]) for choice in self._options[entry])

    def _shared(self) -> Iterator[Choices]:
        """The best table with one formula for all parts."""
        count = len(self.parts)
        for formula in self._options[0]:
            if all(formula in options for options in self._options[:count]):
                yield (*[formula] * count, *self.best[count:])

    def start_from(self, formulas: Mapping[str, Formula]) -> None:
        self.best = (*(formulas.get(part, TRUE) for part in self.parts), *self.root[len(self.parts) :])

    def _take_best(self, others: Sequence[Choices]) -> None:
        for other in sorted(others, key=self._stops, reverse=True) if self.is_slow else others:
            self.best = max(self.best, other, key=lambda choices: round(self.merit(choices), 6))

    def run(self, teacher: Teacher) -> None:
        """`best` is the best so far at every point, so the work can be stopped."""
        self._teacher, self.scores, before = teacher, {}, None
        while self.best != before:
            before = self.best
            for entry in reversed(range(len(self._options))):
                self._take_best(list(self.variants(entry)))
            self._take_best(list(self._shared()))
