"""A search from start to end, under either teacher: screen many specs, merge the equivalent, fit the best exactly."""

import contextlib
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gym_mcespec.base.deadline import Deadline, OutOfTime
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.engine import SearchEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score, score_paper, scores_of
from gym_mcespec.inference.tabular.engine import Tabular
from gym_mcespec.inference.teacher.fitting import Fitter
from gym_mcespec.inference.teacher.habits import Habit
from gym_mcespec.inference.teacher.model import Teacher, WholeEngine
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.results.equivalence import merge_equivalent
from gym_mcespec.results.ranking import Entry, best_first
from gym_mcespec.results.survey import Survey
from gym_mcespec.search.habit_space import HabitSpace
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.paper_space import PaperSpace
from gym_mcespec.search.space import Found, Screened, Shortlist, Space

# The share of the time budget by which each stage must end. The findings have the rest.
_SCREENING, _MERGING, _FITTING, _FINISHING = 0.55, 0.62, 0.8, 0.86
_SPARE_ROWS = 4  # beyond the rows asked for, since some will merge and exact fits may change the order
_SLOW_FITS, _ROWS_IF_SLOW = 20_000_000, 3  # past so many nodes a fit, only so many specs are fitted
_PASSES_A_FIT = 10  # under chance
_FIRST_LEADERS = 2  # how many conjunctions of simple clauses are fitted to choose the habit for search
_TRIED_PLAIN = 8  # of those conjunctions, under the plain habit too
_CONTENDING = 10.0  # nats behind the best, within which such a fit goes on to the last round


class Outcome(NamedTuple):
    entries: list[Entry]
    rest: list[Screened]
    root: Found  # `true`, or the given part alone
    atoms: Sequence[str]
    price: float  # the share of their descriptions' length that the priors charge
    stop: str | None  # why it ended early


def _with_row(shortlist: Shortlist, wanted: Found, space: Space) -> Shortlist:
    """It takes the place of the same behaviour among the unlisted, and the score by which its equivalents are found."""
    (*found, root), rest, own = shortlist.found, shortlist.rest, space.monitor(wanted.spec).key()
    if own in (keys := [space.monitor(other.spec).key() for other in found]):
        found[keys.index(own)] = found[keys.index(own)]._replace(is_news=True)
        return Shortlist([*found, root], rest)
    score = next((other.score for other in rest if other.monitor.key() == own), math.nan)
    rest = [other for other in rest if other.monitor.key() != own]
    return Shortlist([*found, wanted._replace(score=score), root], rest)


class Stages:
    def __init__(self, deadline: Deadline) -> None:
        self._deadline = deadline
        self.stop: str | None = None  # why the work ended early

    @contextlib.contextmanager
    def _stage(self, share: float) -> Iterator[None]:
        """Work that may be stopped at any point, leaving the best so far."""
        self._deadline.allow(share)
        try:
            yield
        except OutOfTime:
            self.stop = self.stop or "its time budget ran out"
        except KeyboardInterrupt:
            self.stop = "it was interrupted"


class Search(Stages, ABC):
    engine: SearchEngine

    def __init__(self, problem: Problem, options: SearchOptions, survey: Survey) -> None:
        super().__init__(problem.deadline)
        self._options, self._survey = options, survey

    @abstractmethod
    def run(self) -> Outcome: ...

    @abstractmethod
    def _score(self, found: Sequence[Found]) -> dict[int, Score]:
        """Exact scores, of as many as time allows."""

    def _rows(self) -> int:
        work = self.engine.work * (1 if self.engine.has_closed_form else _PASSES_A_FIT)
        return min(self._options.top, _ROWS_IF_SLOW) if work > _SLOW_FITS else self._options.top + _SPARE_ROWS

    def _search(self, space: Space, earlier: Sequence[Found] = ()) -> Outcome:
        """If it is stopped, what an `earlier` pass found is ranked too."""
        searcher = self._options.searcher(space)
        with self._stage(_SCREENING):
            searcher.run()
        found, rest = searcher.shortlist(self._rows())
        if self._options.kind == "dfa":  # formula search weighs the labels as it goes
            found = [f._replace(log_prior=f.log_prior + self._options.labels.weight(f.spec)) for f in found]
        if self.stop:
            known = {entry.spec for entry in found}
            found = [*(entry._replace(score=math.nan) for entry in earlier if entry.spec not in known), *found]
        return self._finish(Shortlist(found, rest), space, searcher.price)

    def _finish(self, shortlist: Shortlist, space: Space, price: float) -> Outcome:
        if not self.engine.is_exact:
            self._survey.give_up()
        with self._stage(_MERGING):
            shortlist = merge_equivalent(shortlist, self._survey)
        found = [entry for entry in shortlist.found if entry.is_news]
        scores = self._score(found)
        entries = [Entry(entry, scores[i]) for i, entry in enumerate(found) if i in scores]
        fitted = {id(entry.found) for entry in entries}
        rest = [
            Screened(monitor_of(other.spec, space.alphabet).minimal(), other.log_prior, other.score)
            for other in shortlist.found
            if id(other) not in fitted and not math.isnan(other.score)
        ]
        return Outcome(entries, [*rest, *shortlist.rest], found[-1], space.atoms, price, self.stop)


class PaperSearch(Search):
    engine: Tabular

    def __init__(self, problem: Problem, engines: EngineChoice, options: SearchOptions, survey: Survey) -> None:
        super().__init__(problem, options, survey)
        self._engines = engines
        self.engine = engines.for_search(problem)

    def run(self) -> Outcome:
        return self._search(PaperSpace(self.engine, self._options.atoms, self._options.progress))

    def _score(self, found: Sequence[Found]) -> dict[int, Score]:
        # All at once is quicker, but leaves nothing if time runs out.
        order = sorted(range(len(found)), key=lambda i: -found[i].log_prior - found[i].score)
        scores: dict[int, Score] = {}
        with self._stage(_FINISHING):
            for part in [[i] for i in order] if self._deadline.is_set else [order]:
                specs = [found[i].spec for i in part]
                if self._engines.name != "bdd":
                    scores.update(zip(part, score_paper(self.engine, specs)))
                else:
                    work = functools.partial(score_paper, specs=specs)
                    scores.update(zip(part, self._engines.run(self.engine.problem, work)))
        return scores


class HabitSearch(Search):
    """Search needs a habit, and a habit must be fitted together with a spec. So they take turns."""

    engine: WholeEngine

    def __init__(self, engine: WholeEngine, options: SearchOptions, survey: Survey) -> None:
        super().__init__(engine.problem, options, survey)
        self.engine = engine
        self._teacher = self._best = Teacher(self.engine.habits.without_task)
        self._contenders: list[tuple[Found, Habit]] = []  # that search would misjudge, since they need another habit

    def _space(self) -> HabitSpace:
        return HabitSpace(self.engine, self._teacher, self._options.atoms, self._options.progress)

    def run(self) -> Outcome:
        space = self._space()
        simple = self._options.formula_searcher(space)
        with self._stage(_SCREENING):
            simple.run_simple()
            *tasks, root = simple.shortlist(_TRIED_PLAIN, ties=False).found
            chosen = [*tasks[:_FIRST_LEADERS], *simple.best_clause(), *self._best_if_plain(tasks), root]
            leaders = list({found.spec: found for found in chosen}.values())
            self._choose_habit(leaders)
        if self.stop:
            return self._finish(simple.shortlist(self._options.top), space, simple.price)
        outcome = self._search(self._space(), leaders[:-1])
        if self.stop or not self._habit_misled(outcome):
            return outcome
        self._teacher = self._best
        again = self._search(self._space())
        return outcome._replace(stop=self.stop) if self.stop else again

    def _best_if_plain(self, tasks: Sequence[Found]) -> list[Found]:
        """The habit of `true` takes over all it can of a task, such as closing a door just after opening it."""
        habits = self.engine.habits
        if habits.without_task is habits.plain or not (tasks := [found for found in tasks if found.score > 0]):
            return []
        space = HabitSpace(self.engine, Teacher(habits.plain), self._options.atoms, None)
        scores = space.merits([space.monitor(found.spec) for found in tasks])[0]
        return [max(zip(tasks, scores), key=lambda pair: pair[0].log_prior + pair[1])[0]]

    def _choose_habit(self, leaders: Sequence[Found]) -> None:
        fitter = self._fitter(leaders)
        fitter.run()
        self._teacher = fitter.fits[fitter.leader()].teacher
        joints = [fitter.joint(i) for i in range(len(leaders))]
        self._contenders = [
            (found, habit)
            for i, found in enumerate(leaders[:-1])
            if (habit := fitter.fits[i].teacher.habit) is not self._teacher.habit
            and joints[i] > max(max(joints) - _CONTENDING, joints[-1])
        ]

    def _finish(self, shortlist: Shortlist, space: Space, price: float) -> Outcome:
        if self._options.kind == "formulas":
            for contender, _ in self._contenders:
                shortlist = _with_row(shortlist, contender, space)
        return super()._finish(shortlist, space, price)

    def _habit_misled(self, outcome: Outcome) -> bool:
        """Whether the best spec needs another kind of habit than search used, and was not search's favourite."""
        known = [entry for entry in outcome.entries if not math.isnan(entry.found.score)]
        screened = max(known, key=lambda entry: round(entry.found.log_prior + entry.found.score, 9))
        return self._best.habit.form != self._teacher.habit.form and screened is not best_first(outcome.entries)[0]

    def _fitter(self, found: Sequence[Found]) -> Fitter:
        monitors = [monitor_of(entry.spec, self.engine.alphabet) for entry in found]
        return Fitter(self.engine, monitors, [entry.log_prior for entry in found])

    def _score(self, found: Sequence[Found]) -> dict[int, Score]:
        fitter = self._fitter(found)
        with self._stage(_FITTING):
            fitter.run([self._teacher.habit, *(habit for _, habit in self._contenders)])
            fitter.explain_timeouts()
            self._best = fitter.fits[fitter.leader()].teacher
        self._deadline.allow(_FINISHING)
        scores = scores_of(fitter)
        if len(scores) < len(found):
            self.stop = self.stop or "its time budget ran out"
        return scores
