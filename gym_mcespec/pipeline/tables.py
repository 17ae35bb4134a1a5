"""A search over logs with several forms of mission, from start to end."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.names import roles_in
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.labels import Labels
from gym_mcespec.demos.requests import roles_vary
from gym_mcespec.inference.scoring import scores_of
from gym_mcespec.inference.teacher.by_form import FormsEngine, Monitors
from gym_mcespec.inference.teacher.fitting import Fitter
from gym_mcespec.inference.teacher.model import Teacher
from gym_mcespec.logic.forms import MEANINGS, Joined, Part, split, walk
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.spec import formula_of, from_formula
from gym_mcespec.pipeline.searches import HabitSearch, Stages
from gym_mcespec.results.ranking import Entry, best_first
from gym_mcespec.results.survey import Survey
from gym_mcespec.search.formulas import log_prior_of_one
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.patterns import BUILT_IN, SLOTS, ClausePrior, Pattern, action_patterns
from gym_mcespec.search.space import Found, distinct_atoms, presence_of
from gym_mcespec.search.tables import Choice, Choices, TableSearch

# The share of the time budget by which each stage must end.
_PROPOSING, _CLIMBING, _FITTING, _FINISHING = 0.45, 0.7, 0.8, 0.86
_FEW_EPISODES = 3  # a form with fewer gets no search of its own
_PROPOSALS = 6  # from each such search
_PROPOSING_WORK, _PROPOSING_EPISODES = 3_000_000, 6  # it takes as many episodes as that work allows, and at least these
_ENOUGH_ALONE = 8  # episodes of each part alone, from which the parts are settled before the joining words
_MOST_FITTED, _FITTED_IF_SLOW, _PLAUSIBLE = 4, 1, 10.0  # besides the best table, and within so many nats of it
_REACH, _REACH_BOTH = (next(p for p in BUILT_IN if p.text == text) for text in ("F a", "F(a & b)"))


class TableOutcome(NamedTuple):
    entries: list[Entry]  # the best first
    evidence: float
    supports: dict[str, float]  # of the best one's entries, by form or joining word
    atoms: list[str]
    stop: str | None


class KnownParts(NamedTuple):
    """What the episodes with one part say, for those with several."""

    formulas: dict[str, Formula]
    log_priors: dict[Formula, float]
    supports: dict[str, float]


def needs_table(demos: Sequence[Demo]) -> bool:
    """Several forms do; so does one that joins parts and has more roles than any pattern has places."""
    sentence = demos[0].sentence
    is_long = len(sentence.roles) > len(SLOTS) and isinstance(split(sentence.form), Joined) and roles_vary(demos)
    return is_long or any(demo.sentence.form != sentence.form for demo in demos)


def parts_alone(demos: Sequence[Demo]) -> list[Demo]:
    """The episodes whose mission has one part, if others join parts and these show every part often enough."""
    trees = [split(demo.sentence.form) for demo in demos]
    alone = [demo for demo, tree in zip(demos, trees) if isinstance(tree, Part)]
    counts = Counter(demo.sentence.form for demo in alone)
    parts = {node.form for tree in trees for node in walk(tree) if isinstance(node, Part)}
    return alone if len(alone) < len(demos) and all(counts[part] >= _ENOUGH_ALONE for part in parts) else []


def _is_stricter(formula: Formula, task: Formula) -> bool:
    """Whether it asks for all that the task does. `true` is no task."""
    return task.op != "true" and (from_formula(formula) & ~from_formula(task)).n_states == 1


def _agrees(other: Choice, best: Choice) -> bool:
    if isinstance(other, str) or isinstance(best, str):
        return MEANINGS[str(other)].gist == MEANINGS[str(best)].gist
    return other == best or _is_stricter(other, best)


def _support(gaps: dict[Choices, float], entry: int, best: Choices) -> float:
    total = float(np.logaddexp.reduce(list(gaps.values())))
    return sum(math.exp(gap - total) for own, gap in gaps.items() if _agrees(own[entry], best[entry]))


class FormsSearch(Stages):
    """Forms that stand alone are searched as any log is. That proposes formulas for the parts of all sentences."""

    def __init__(self, engine: FormsEngine, options: SearchOptions, known: KnownParts | None = None) -> None:
        super().__init__(engine.problem.deadline)
        self._engine, self._options, self._known = engine, options, known
        self._tables = TableSearch(engine, options.progress, options.labels)
        self._atoms = distinct_atoms(engine.alphabet, options.atoms)

    def _propose_searched(self) -> None:
        engine, tables, leaders = self._engine, self._tables, dict[str, Formula]()
        forms = [form for form in tables.parts if len(engine.episodes.get(form, ())) >= _FEW_EPISODES]
        for done, form in enumerate(forms):
            seconds = self._deadline.seconds_left() / (len(forms) - done) if self._deadline.is_set else None
            with engine.shortest(form, _PROPOSING_WORK, _PROPOSING_EPISODES, Deadline(seconds)) as part:
                outcome = HabitSearch(part, replace(self._options, labels=Labels()), Survey(part.problem)).run()
            self.stop = self.stop or outcome.stop
            for entry in best_first(outcome.entries)[:_PROPOSALS]:
                if not (formula := formula_of(entry.found.spec)):
                    continue
                # A slow table gets no habit fitted, and "never hold a ball" would make up for the other forms' pickups.
                if tables.is_slow and form in leaders and _is_stricter(formula, leaders[form]):
                    continue
                tables.offer(formula, entry.found.log_prior, form)
                leaders.setdefault(form, formula)
            tables.start_from(leaders)

    def _propose_simple(self) -> None:
        """Reaching an atom, with or without an action, or two atoms of roles at once."""
        actions = action_patterns(self._atoms)
        drawing = ClausePrior([*BUILT_IN, *actions], presence_of(self._engine.problem.demos, self._atoms))
        telling = [name for name in self._atoms if roles_in(name)]
        clauses: list[tuple[Pattern, tuple[str, ...]]] = [(p, (a,)) for p in (_REACH, *actions) for a in self._atoms]
        clauses += [(_REACH_BOTH, pair) for pair in itertools.combinations(telling, 2)]
        for pattern, atoms in clauses:
            self._tables.offer(pattern.formula(atoms), log_prior_of_one(drawing.log_chance(pattern, atoms)))

    def _fitter(self, chosen: list[Choices]) -> Fitter[Monitors]:
        tables = self._tables
        return Fitter(self._engine, list(map(tables.monitors, chosen)), list(map(tables.log_prior, chosen)))

    def _fit(self, fitter: Fitter[Monitors]) -> None:
        if self._tables.is_slow:  # the habit that the episodes show without a task must do
            fitter.refit([self._teacher] * len(fitter.monitors))
        else:
            fitter.run([self._teacher.habit])

    def known_parts(self) -> KnownParts | None:
        """After `climb`. None unless each part has got a formula that speaks of its roles."""
        tables, variants = self._tables, self._variants()
        formulas = {part: own for part, own in zip(tables.parts, tables.best) if isinstance(own, Formula)}
        if self.stop or not all(any(map(roles_in, formula.atoms())) for formula in formulas.values()):
            return None
        supports = {part: _support(variants[i], i, tables.best) for i, part in enumerate(tables.parts)}
        return KnownParts(formulas, tables.log_priors, supports)

    def is_plain(self) -> bool:
        """Whether one formula serves all missions, so that the ordinary search, which tries many more, will do."""
        formulas = set(self._tables.best[: len(self._tables.parts)])
        atoms = [name for formula in formulas if isinstance(formula, Formula) for name in formula.atoms()]
        return not self.stop and len(formulas) == 1 and not (self._tables.words and any(map(roles_in, atoms)))

    def climb(self) -> None:
        self._teacher = Teacher(self._engine.habits.without_task)
        with self._stage(_PROPOSING):
            if self._known:
                self._tables.fix(self._known.formulas, self._known.log_priors)
            else:
                self._propose_searched()
        with self._stage(_CLIMBING):
            if not self._known:
                self._propose_simple()
            for _ in range(1 if self._tables.is_slow else 2):  # a habit is fitted with a spec, so they take turns
                fitter = self._fitter([self._tables.best])
                self._fit(fitter)
                self._teacher, before = fitter.fits[0].teacher, self._tables.best
                self._tables.run(self._teacher)
                if self._tables.best == before:
                    break

    def _variants(self) -> list[dict[Choices, float]]:
        """For each entry, the merit of each screened choice, less that of the best."""
        tables = self._tables
        if tables.best not in tables.scores:
            return []
        return [
            {own: tables.merit(own) - tables.merit(tables.best) for own in tables.variants(i) if own in tables.scores}
            for i in range(len(tables.best))
        ]

    def finish(self) -> TableOutcome | None:
        """None if there was no time for any fit."""
        tables, variants = self._tables, self._variants()
        gaps = {own: gap for entry in variants for own, gap in entry.items() if own != tables.best}
        rivals = sorted((own for own in gaps if gaps[own] > -_PLAUSIBLE), key=lambda own: -gaps[own])
        most = _FITTED_IF_SLOW if tables.is_slow else _MOST_FITTED
        chosen = list(dict.fromkeys([tables.best, *rivals[:most], tables.root]))
        fitter = self._fitter(chosen)
        with self._stage(_FITTING):
            self._fit(fitter)
            fitter.explain_timeouts()
        self._deadline.allow(_FINISHING)
        entries = {
            chosen[i]: Entry(Found(tables.spec(chosen[i]), tables.log_prior(chosen[i])), score)
            for i, score in scores_of(fitter).items()
        }
        if tables.best not in entries:
            return None
        order = sorted(entries, key=lambda own: -round(entries[own].joint, 9))
        # Entries are taken to be independent. Exact fits replace the screened gaps where there are any.
        base, evidence, supports = entries[tables.best].joint, 0.0, {}
        for i, (key, entry) in enumerate(zip([*tables.parts, *tables.words], variants)):
            gaps = {own: entries[own].joint - base if own in entries else gap for own, gap in entry.items()}
            supports[key] = _support(gaps, i, order[0])
            evidence += float(np.logaddexp.reduce(list(gaps.values())))
        supports |= self._known.supports if self._known else {}
        evidence = max(base + evidence, float(np.logaddexp.reduce([entry.joint for entry in entries.values()])))
        listed = [entries[own] for own in order]
        return TableOutcome(listed, evidence, supports, self._atoms, self.stop)
