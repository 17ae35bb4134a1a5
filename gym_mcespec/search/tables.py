"""The search for a table: a formula for each part of the missions' sentences, and a meaning for each joining word.

One entry is changed at a time, for as long as that gains. The prior is a Chinese restaurant process, which expects
parts to share a formula as often as not. So a part with few episodes takes the formula of the others, unless its
episodes say otherwise.
"""

import functools
import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.base.names import roles_in
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.annotations import Annotations
from gym_mcespec.inference.habits.demonstrator import HabitDemonstrator
from gym_mcespec.inference.habits.scorer import HabitsScorer, TaskMonitors, is_trivial
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.forms import MEANINGS, Joined, Part, compose, count_roles, split, walk
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.spec import Spec, from_formula
from gym_mcespec.search.config import DEFAULT_CONFIG, SearchConfig
from gym_mcespec.search.products import minimal

Choice = Formula | str  # A part's formula, or the name of a joining word's meaning.
Choices = tuple[Choice, ...]  # A whole table: the choice for each part, and then for each joining word.
_TRUE = Formula("true")
_RANKED_DIGITS = 6  # Log posteriors that agree to this many digits tie.


class TableSearch:
    """Optimises a table by coordinate ascent, among the formulas that it has been offered.

    `best` is a whole table at every moment, so the search can be stopped at any point.

    Attributes:
        parts: The distinct parts of the sentences.
        words: The distinct joining words.
        root: The table that asks for nothing.
        best: The best table so far.
        scores: The score, up to a constant, of each table that the latest sweep has tried.
        is_partial: Whether some forms of mission are too slow to take part in the comparisons of formulas.
    """

    def __init__(
        self,
        scorer: HabitsScorer,
        progress: Progress | None,
        annotations: Annotations,
        config: SearchConfig = DEFAULT_CONFIG,
    ) -> None:
        self._scorer = scorer
        self._deadline = scorer.engine.problem.deadline
        self._progress = progress
        self._annotations = annotations
        self._config = config.table

        self._trees = {form: split(form) for form in scorer.groups}
        nodes = [node for tree in self._trees.values() for node in walk(tree)]
        self.parts = list(dict.fromkeys(node.form for node in nodes if isinstance(node, Part)))
        self.words = list(dict.fromkeys(node.word for node in nodes if isinstance(node, Joined)))
        self._affordable_forms = self._choose_affordable_forms()
        self.is_partial = len(self._affordable_forms) < len(self._trees)

        self._meaning_log_priors = {
            name: math.log(getattr(config.prior.meanings, meaning.kind)) for name, meaning in MEANINGS.items()
        }
        self._log_priors: dict[Formula, float] = {_TRUE: math.log(config.prior.no_task)}
        self._options: list[list[Choice]] = [[_TRUE] for _ in self.parts]
        self._options += [list(MEANINGS) for _ in self.words]

        self.root: Choices = (_TRUE,) * len(self.parts) + ("both",) * len(self.words)
        self.best = self.root
        self.scores: dict[Choices, float] = {}
        self._initial = self.root  # The forms that are not affordable keep these choices.
        self._guides: list[HabitDemonstrator] = []  # The demonstrators under which the current sweep screens.

        self._spec_of = functools.cache(from_formula)
        self._monitor = functools.cache(self._build_monitor)
        self._stop_score = functools.cache(self._compute_stop_score)
        self._annotation_log_likelihood = functools.cache(self._compute_annotation_log_likelihood)

    def _choose_affordable_forms(self) -> set[str]:
        """Choose the forms with the least work for each episode, and in any case one form for each entry."""
        work = {}
        work_per_episode = {}
        for form, group in self._scorer.groups.items():
            n_parts = sum(isinstance(node, Part) for node in walk(self._trees[form]))
            work[form] = group.engine.work * 2**n_parts  # Each part doubles the states of a monitor.
            work_per_episode[form] = work[form] / len(group.episodes)

        chosen: set[str] = set()
        covered: set[str] = set()
        total_work = 0
        for form in sorted(work, key=lambda form: work_per_episode[form]):
            entries = {node.form if isinstance(node, Part) else node.word for node in walk(self._trees[form])}
            if self._can_afford(total_work + work[form]) or not entries <= covered:
                chosen.add(form)
                covered |= entries
                total_work += work[form]
        return chosen

    def _can_afford(self, work: int) -> bool:
        return work <= self._config.affordable_work

    def offer(self, formula: Formula, log_prior: float, found_for: str | None = None) -> None:
        """Let a formula be tried for the part that it was found for, and for any other that often satisfies it."""
        self._log_priors[formula] = max(log_prior, self._log_priors.get(formula, -math.inf))
        roles = [role for name in formula.atoms() for role in roles_in(name)]
        n_roles = max(roles, default=-1) + 1
        for part, options in zip(self.parts, self._options):
            self._deadline.check()
            if formula in options or n_roles > count_roles(part):
                continue
            if part == found_for or self._share_satisfying(part, formula) >= self._config.min_satisfied_share:
                options.append(formula)

    def _share_satisfying(self, part: str, formula: Formula) -> float:
        """Return the share of the part's occurrences in which the episode satisfies the formula."""
        verdicts = []
        for form, tree in self._trees.items():
            if form not in self._affordable_forms:
                continue
            for node in walk(tree):
                if isinstance(node, Part) and node.form == part:
                    monitor = self._monitor(form, compose(node, {part: formula}, {}))
                    verdicts.append(self._scorer.groups[form].stops.statistics([monitor]).verdicts[0])
        return float(np.concatenate(verdicts).mean())

    def start_from(self, formulas: Mapping[str, Formula]) -> None:
        """Begin with these formulas for some of the parts. Each must have been offered."""
        part_choices = tuple(formulas.get(part, _TRUE) for part in self.parts)
        self.best = part_choices + self.root[len(self.parts) :]

    def run(self) -> None:
        """Sweep over the entries until a sweep ends with a table that an earlier one began with."""
        self._initial = self.best
        # Where the episodes stop gives a first meaning to each word, and needs no Q-values.
        for entry in range(len(self.parts), len(self._options)):
            variants = self._variants(entry)
            self.best = max(variants, key=lambda choices: self.log_prior(choices) + self._rough_stop_score(choices))
        self._initial = self.best

        swept_from = set()
        while self.best not in swept_from:
            swept_from.add(self.best)
            self._sweep()

    def _sweep(self) -> None:
        """Fit a demonstrator to the best table, and improve each entry in turn under that demonstrator."""
        task = self._task(self.best, self._initial)
        self.scores = {}
        if is_trivial(task):
            self._guides = self._scorer.fitter.initial_guesses()
        else:
            self._guides = [self._scorer.fit(task).demonstrator]
        for entry in reversed(range(len(self._options))):
            self._take_best(self._variants(entry))
        self._take_best([self.best, *self._tables_of_one_formula()])

    def _take_best(self, tables: list[Choices]) -> None:
        """Make the best of these tables `best`. The current one stays if it is among them and none is better."""
        tables = sorted(tables, key=lambda choices: (choices != self.best, -self._rough_stop_score(choices)))
        self.best = tables[0]
        for choices in tables:
            to_beat = round(self._log_posterior(self.best), _RANKED_DIGITS)
            if round(self._log_posterior(choices), _RANKED_DIGITS) > to_beat:
                self.best = choices

    def _variants(self, entry: int) -> list[Choices]:
        """Return the best table with each choice for one entry."""
        variants = [(*self.best[:entry], choice, *self.best[entry + 1 :]) for choice in self._options[entry]]
        if entry < len(self.parts):
            return variants
        # A demonstrator may do parts in the text's order whether or not it must. Only its stops show what is required.
        floor = max(map(self._rough_stop_score, variants)) - self._config.word_stop_margin
        return [choices for choices in variants if self._rough_stop_score(choices) >= floor]

    def _tables_of_one_formula(self) -> list[Choices]:
        """Return the tables that keep the best meanings, and give all parts the same formula."""
        n_parts = len(self.parts)
        tables = []
        for formula in self._options[0]:
            if all(formula in options for options in self._options[:n_parts]):
                tables.append((formula,) * n_parts + self.best[n_parts:])
        return tables

    def spec(self, choices: Choices) -> Spec:
        """Make a spec of a table."""
        formulas, meanings = self._unpack(choices)
        return Spec.by_form({part: self._spec_of(formula) for part, formula in formulas.items()}, meanings)

    def log_prior(self, choices: Choices) -> float:
        """Return a table's log prior, plus the log likelihood of the annotations under it."""
        formulas, meanings = self._unpack(choices)
        total = sum(self._meaning_log_priors[meaning] for meaning in meanings.values())
        n_uses: Counter[Formula] = Counter()
        for position, formula in enumerate(formulas.values(), start=1):
            # The n-th part takes a formula with probability (earlier uses + the formula's own prior) / n.
            log_weight = self._log_priors[formula]
            if n_uses[formula] > 0:
                log_weight = math.log(n_uses[formula] + math.exp(log_weight))
            total += log_weight - math.log(position)
            n_uses[formula] += 1
        return total + self._annotation_log_likelihood(choices)

    def log_posterior_gaps(self, entry: int) -> dict[Choices, float]:
        """Return the log posterior of each scored variant of one entry, less that of the best table."""
        gaps = {}
        if self.best in self.scores:
            for choices in self._variants(entry):
                if choices in self.scores:
                    gaps[choices] = self._log_posterior(choices) - self._log_posterior(self.best)
        gaps[self.best] = 0.0
        return gaps

    def has_one_formula(self) -> bool:
        """Return whether the best table asks for the same formula under every mission."""
        formulas, _ = self._unpack(self.best)
        distinct = set(formulas.values())
        if len(distinct) != 1:
            return False
        # Joined parts have different roles, so a formula that speaks of a role differs from part to part.
        has_roles = any(roles_in(name) for name in distinct.pop().atoms())
        return not (self.words and has_roles)

    def _unpack(self, choices: Choices) -> tuple[dict[str, Formula], dict[str, str]]:
        """Return a table's formula for each part, and its meaning for each joining word."""
        formulas = [choice for choice in choices if isinstance(choice, Formula)]
        meanings = [choice for choice in choices if isinstance(choice, str)]
        return dict(zip(self.parts, formulas)), dict(zip(self.words, meanings))

    def _build_monitor(self, form: str, formula: Formula) -> Automaton:
        alphabet = self._scorer.groups[form].engine.alphabet
        return minimal(monitor_of(self._spec_of(formula), alphabet))

    def _task(self, choices: Choices, fallback: Choices) -> TaskMonitors:
        """Return a monitor for each form: by `choices` if the form is affordable, and otherwise by `fallback`."""
        chosen_entries = self._unpack(choices)
        fallback_entries = self._unpack(fallback)
        monitors = []
        for form, tree in self._trees.items():
            formulas, meanings = chosen_entries if form in self._affordable_forms else fallback_entries
            monitors.append(self._monitor(form, compose(tree, formulas, meanings)))
        return tuple(monitors)

    def _log_posterior(self, choices: Choices) -> float:
        """Return a table's log posterior up to a constant. It is scored if this sweep has not yet done so."""
        if choices not in self.scores:
            self._deadline.check()
            self.scores[choices] = self._screen(choices)
            if self._progress:
                self._progress(f"tables of formulas scored: {len(self.scores):,}")
        return self.log_prior(choices) + self.scores[choices]

    def _screen(self, choices: Choices) -> float:
        """Score a table's steps and stops, unless the stops alone put it far behind the best."""
        if self._rough_stop_score(choices) <= self._rough_stop_score(self.best) - self._config.stop_margin:
            return -math.inf
        task = self._task(choices, self._initial)
        steps_score = self._scorer.screen(task, self._scorer.costs(task), self._guides)
        if self.is_partial and self.best in self.scores:
            # The stops can only lower a score, and those of the long sentences are slow to count.
            ceiling = self.log_prior(choices) + steps_score
            if ceiling <= self._log_posterior(self.best) - self._config.stop_margin:
                return -math.inf
        return steps_score + self._stop_score(choices, choices)

    def _compute_stop_score(self, choices: Choices, fallback: Choices) -> float:
        """Return the log likelihood of where the episodes stop, or minus infinity if a monitor is too large."""
        try:
            stops = self._scorer.stop_statistics([self._task(choices, fallback)])
        except TooLargeError:
            return -math.inf
        return float(self._scorer.stop_log_likelihoods(stops)[0])

    def _rough_stop_score(self, choices: Choices) -> float:
        """Score the stops with the initial formulas in the forms that are not affordable.

        Those long sentences are slow even to translate. They do keep their say on the joining words.
        """
        n_parts = len(self.parts)
        return self._stop_score(choices, self._initial[:n_parts] + choices[n_parts:])

    def _compute_annotation_log_likelihood(self, choices: Choices) -> float:
        if not self._annotations:
            return 0.0
        return self._annotations.log_weight(self.spec(choices))
