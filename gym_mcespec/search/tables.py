"""Search for a formula for each sentence form, and a meaning for each joining word.

One entry is changed at a time, while that gains. The prior expects forms to share a formula as often as not, so a
form with few episodes takes that of the others unless its episodes say otherwise.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.base.names import roles_in
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.labels import Labels
from gym_mcespec.inference.teacher.scorer import Scorer, Task, is_trivial
from gym_mcespec.inference.teacher.stops import log_likelihoods
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.forms import MEANINGS, Joined, Part, compose, count_roles, split, walk
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.spec import Spec, from_formula
from gym_mcespec.search.clauses import NO_TASK
from gym_mcespec.search.products import minimal

Choice = Formula | str  # a part's formula, or a joining word's meaning
Choices = tuple[Choice, ...]  # for the parts, and then for the words
TRUE = Formula("true")
_LEAST_SHARE = 0.25  # of the episodes with a part, that must satisfy a formula for it to be tried there
_BEHIND = 15.0  # nats: a table that explains the stops so much worse than the best one is not scored
_BEHIND_FOR_WORDS = 4.0  # likewise, among the meanings of a joining word
_AFFORDABLE = 80_000_000  # of work in the forms on which variants are compared


class TableSearch:
    def __init__(self, scorer: Scorer, progress: Progress | None, labels: Labels) -> None:
        self._label_weight = functools.cache(lambda choices: labels.weight(self.spec(choices)) if labels else 0.0)
        self._stops = functools.cache(self._stop_log_likelihood)
        self._scorer, self._deadline = scorer, scorer.engine.problem.deadline
        self._progress = progress or (lambda text: None)
        self._trees = {form: split(form) for form in scorer.parts}
        nodes = [node for tree in self._trees.values() for node in walk(tree)]
        self.parts = list(dict.fromkeys(node.form for node in nodes if isinstance(node, Part)))
        self.words = list(dict.fromkeys(node.word for node in nodes if isinstance(node, Joined)))
        self.log_priors: dict[Formula, float] = {TRUE: math.log(NO_TASK)}
        self._options: list[dict[Choice, None]] = [{TRUE: None} for _ in self.parts]
        self._options += [dict.fromkeys(MEANINGS) for _ in self.words]
        self._spec_of = functools.cache(from_formula)
        self._monitors: dict[tuple[str, Formula], Automaton] = {}
        self.root: Choices = (*[TRUE] * len(self.parts), *["both"] * len(self.words))
        self.best = self._first = self.root
        self._affordable = self._cheapest_forms()
        self.is_partial = len(self._affordable) < len(self._trees)
        self.scores: dict[Choices, float] = {}

    def _cheapest_forms(self) -> set[str]:
        """As many as are affordable, and in any case one for each entry. Each part doubles a monitor's states."""
        nodes = {form: list(walk(tree)) for form, tree in self._trees.items()}
        parts = {form: sum(isinstance(node, Part) for node in own) for form, own in nodes.items()}
        work = {form: part.engine.work << parts[form] for form, part in self._scorer.parts.items()}
        chosen, covered, spent = set[str](), set[str](), 0
        for form in sorted(work, key=lambda own: work[own] / len(self._scorer.parts[own].episodes)):
            entries = {node.form if isinstance(node, Part) else node.word for node in nodes[form]}
            if spent + work[form] <= _AFFORDABLE or entries - covered:
                chosen, covered, spent = chosen | {form}, covered | entries, spent + work[form]
        return chosen

    def offer(self, formula: Formula, log_prior: float, found_for: str | None = None) -> None:
        """Let it be tried for the part that it was found for, and for any other that often satisfies it."""
        self.log_priors[formula] = max(log_prior, self.log_priors.get(formula, -math.inf))
        needed = max((number + 1 for name in formula.atoms() for number in roles_in(name)), default=0)
        for part, options in zip(self.parts, self._options):
            self._deadline.check()
            if formula in options or needed > count_roles(part):
                continue
            if part == found_for or self._share_satisfying(part, formula) >= _LEAST_SHARE:
                options[formula] = None

    def _share_satisfying(self, part: str, formula: Formula) -> float:
        verdicts = [
            self._scorer.parts[form].stops.read([self._monitor(form, compose(node, {part: formula}, {}))]).verdicts[0]
            for form, tree in self._trees.items()
            for node in walk(tree)
            if form in self._affordable and isinstance(node, Part) and node.form == part
        ]
        return float(np.concatenate(verdicts).mean())

    def _monitor(self, form: str, formula: Formula) -> Automaton:
        if (form, formula) not in self._monitors:
            alphabet = self._scorer.parts[form].engine.alphabet
            self._monitors[form, formula] = minimal(monitor_of(self._spec_of(formula), alphabet))
        return self._monitors[form, formula]

    def _entries(self, choices: Choices) -> tuple[dict[str, Formula], dict[str, str]]:
        parts = dict(zip(self.parts, (choice for choice in choices if isinstance(choice, Formula))))
        return parts, dict(zip(self.words, (choice for choice in choices if isinstance(choice, str))))

    def _task(self, choices: Choices, elsewhere: Choices) -> Task:
        """With other choices in the forms that are not affordable."""
        own, other = self._entries(choices), self._entries(elsewhere)
        return tuple(
            self._monitor(form, compose(tree, *(own if form in self._affordable else other)))
            for form, tree in self._trees.items()
        )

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

    def _merit(self, choices: Choices) -> float:
        """The log prior and the score, up to a constant."""
        if choices not in self.scores:
            self._deadline.check()
            scorer, score = self._scorer, -math.inf
            if self._rough_stops(choices) > self._rough_stops(self.best) - _BEHIND:
                task = self._task(choices, self._first)
                score = scorer.screen(task, scorer.costs(task), self._teachers) + self._stops(choices, choices)
            self.scores[choices] = score
            self._progress(f"tables of formulas scored: {len(self.scores):,}")
        return self.log_prior(choices) + self.scores[choices]

    def _stop_log_likelihood(self, choices: Choices, elsewhere: Choices) -> float:
        try:
            return float(log_likelihoods(self._scorer.read([self._task(choices, elsewhere)]).counts)[0])
        except TooLargeError:
            return -math.inf

    def _rough_stops(self, choices: Choices) -> float:
        """Long sentences are slow even to translate. They keep their say on the joining words."""
        return self._stops(choices, (*self._first[: len(self.parts)], *choices[len(self.parts) :]))

    def gaps(self, entry: int) -> dict[Choices, float]:
        """The merit of each scored choice for one entry, less that of the best."""
        scored = [own for own in self._variants(entry) if own in self.scores and self.best in self.scores]
        return {own: self._merit(own) - self._merit(self.best) for own in scored} | {self.best: 0.0}

    def is_plain(self) -> bool:
        """Whether the best table is one formula for all missions."""
        formulas = set(self._entries(self.best)[0].values())
        return len(formulas) == 1 and not (self.words and any(map(roles_in, formulas.pop().atoms())))

    def _variants(self, entry: int) -> list[Choices]:
        """The best table with each choice for one entry."""
        best = self.best
        variants = [(*best[:entry], choice, *best[entry + 1 :]) for choice in self._options[entry]]
        if entry < len(self.parts):
            return variants
        # A teacher may do parts in the text's order whether or not it must. Only the stops show what is required.
        least = max(map(self._rough_stops, variants)) - _BEHIND_FOR_WORDS
        return [own for own in variants if self._rough_stops(own) >= least]

    def _shared(self) -> Iterator[Choices]:
        """The best table with one formula for all parts."""
        count = len(self.parts)
        for formula in self._options[0]:
            if all(formula in options for options in self._options[:count]):
                yield (*[formula] * count, *self.best[count:])

    def start_from(self, formulas: Mapping[str, Formula]) -> None:
        self.best = (*(formulas.get(part, TRUE) for part in self.parts), *self.root[len(self.parts) :])

    def _take_best(self, variants: list[Choices]) -> None:
        """The best so far stays if it is among them and none is better."""
        variants.sort(key=lambda own: (own != self.best, -self._rough_stops(own)))
        self.best = variants[0]
        for other in variants:
            self.best = max(self.best, other, key=lambda choices: round(self._merit(choices), 6))

    def run(self) -> None:
        """`best` is the best so far at every point, so the work can be stopped. Each sweep fits a teacher."""
        self._first = self.best
        for entry in range(len(self.parts), len(self._options)):  # the stops give a start, and need no values
            self.best = max(self._variants(entry), key=lambda own: self.log_prior(own) + self._rough_stops(own))
        self._first, tried = self.best, set()
        while self.best not in tried:
            tried.add(self.best)
            task, self.scores = self._task(self.best, self._first), {}
            self._teachers = self._scorer.fitter.guesses() if is_trivial(task) else [self._scorer.fit(task).teacher]
            for entry in reversed(range(len(self._options))):
                self._take_best(self._variants(entry))
            self._take_best([self.best, *self._shared()])
