"""Running inference, from a problem to a result."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import McespecError, counted, listing, warn
from gym_mcespec.base.names import roles_in
from gym_mcespec.demos.labels import Labels
from gym_mcespec.demos.logs import Demos
from gym_mcespec.demos.verdicts import Traces, spec_for
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.engine import Engine, PaperEngine, SearchEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score, score_habits, score_paper, scores_of
from gym_mcespec.inference.teacher.by_form import FormsEngine
from gym_mcespec.inference.teacher.fitting import Fitter
from gym_mcespec.inference.teacher.model import Comparison, Teacher, TeacherEngine
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec, has_one_formula
from gym_mcespec.pipeline.refining import Rescored, cost_of, refine
from gym_mcespec.pipeline.searches import HabitSearch, PaperSearch, Search
from gym_mcespec.pipeline.tables import FormsSearch, KnownParts, TableOutcome
from gym_mcespec.results.ranking import Beliefs, Entry, Ranking, best_first, posterior, row_of
from gym_mcespec.results.result import Result
from gym_mcespec.results.survey import Survey
from gym_mcespec.search.formulas import believed
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.priors import Prior, given_log_priors
from gym_mcespec.search.space import SAME_SCORE, Found, Screened

# Under the paper's teacher, checking the fit explores the layouts anew. It is not worth more states than this.
_CHECK_STATES = 2_000_000
_HASTY = 2.0  # with this much haste, a horizon of a few steps past the episode is as good as any
_EXPLORING = 0.7  # of the time budget; the later stages' shares are in `searches`
_REFINING = 0.93  # likewise


def _monitor(engine: TeacherEngine, spec: Spec) -> Any:
    if isinstance(engine, FormsEngine):
        return tuple(engine.monitor(form, spec.for_form(form)) for form in engine.parts)
    return monitor_of(spec, engine.alphabet)


def _as_believed(entries: Iterable[Entry], no_task: Found) -> list[Entry]:
    return [
        Entry(found._replace(log_prior=believed(found.log_prior, found is not no_task)), score)
        for found, score in entries
    ]


class Job:
    def __init__(self, demos: Demos, problem: Problem, teacher: str, engines: EngineChoice, labels: Labels) -> None:
        self._labels = labels
        self._demos, self._problem, self._teacher, self._engines = demos, problem, teacher, engines
        self._survey = Survey(problem)
        self._remarks: list[str] = []
        self._searched_atoms: Sequence[str] = ()
        self._stop: str | None = None
        self._is_settled: bool | None = None

    def _warn_of_missions(self) -> None:
        """For work in which no spec can tell the missions apart."""
        if (missions := len({demo.plain_mission for demo in self._problem.demos} - {""})) > 1:
            advice = "Try --by mission, or a search without options, which lets a spec speak of the mission"
            self._remarks.append(f"The episodes have {missions} missions, so one spec may not fit them all. {advice}.")
            warn(f"missions differ between episodes. {advice}")

    def _speaks_of_roles(self, atoms: Iterable[str]) -> bool:
        world = self._problem.demos[0].world
        return any(roles_in(name) and name in world.on_request for name in atoms)

    def _with_forms(self, entry: Entry) -> Entry:
        """A formula with roles is known to hold only for the forms that the logs show."""
        if entry.found.spec.forms or not self._speaks_of_roles(entry.found.spec.atoms):
            return entry
        forms = dict.fromkeys((demo.sentence.form for demo in self._problem.demos), entry.found.spec)
        return entry._replace(found=entry.found._replace(spec=Spec.by_form(forms)))

    def score(self, specs: list[Spec], prior: Prior) -> Result:
        if not any(spec.forms or self._speaks_of_roles(spec.atoms) for spec in specs):
            self._warn_of_missions()
        log_priors = (given_log_priors(specs, prior) + list(map(self._labels.weight, specs))).tolist()

        def result(engine: Engine, scores: list[Score]) -> Result:
            entries = [Entry(Found(s, p), score) for s, p, score in zip(specs, log_priors, scores) if p > -math.inf]
            evident = max(entry.score.total for entry in entries) > SAME_SCORE
            return self._result(engine, entries, entries, [], evident)

        def by_paper(engine: PaperEngine) -> Result:
            return result(engine, score_paper(engine, specs))

        self._problem.deadline.allow(None)  # the user asked for these scores, so only the findings can be left out
        if self._teacher == "paper":
            return self._engines.run(self._problem, by_paper)
        with self._engines.for_habits(self._problem) as engine:
            if all(map(has_one_formula, specs)):
                monitors = [monitor_of(spec, engine.alphabet) for spec in specs]
                return result(engine, score_habits(engine, monitors, log_priors))
            return self._score_by_form(FormsEngine(engine), specs, log_priors)

    def _score_by_form(self, engine: FormsEngine, specs: list[Spec], log_priors: list[float]) -> Result:
        scores = score_habits(engine, [_monitor(engine, spec) for spec in specs], log_priors)
        entries = [Entry(Found(spec, prior), score) for spec, prior, score in zip(specs, log_priors, scores)]
        listed = best_first([entry for entry in entries if entry.joint > -math.inf])
        evidence = float(np.logaddexp.reduce([entry.joint for entry in listed]))
        evident = max(entry.score.total for entry in listed) > SAME_SCORE
        return self._by_form_result(engine, TableOutcome(listed, evidence, {}, [], None), evident)

    def learn_parts(self, options: SearchOptions) -> KnownParts | None:
        try:
            with self._engines.for_habits(self._problem) as whole:
                search = FormsSearch(FormsEngine(whole), options)
                search.climb()
                return search.known_parts()
        except OutOfTime:
            return None

    def search_by_form(self, options: SearchOptions, known: KnownParts | None) -> Result | None:
        """None if one formula serves all the forms, and the ordinary search should find it."""
        self._problem.deadline.allow(_EXPLORING)
        try:
            whole = self._engines.for_habits(self._problem)
        except OutOfTime:
            return self._out_of_time(options)
        with whole:
            try:
                search = FormsSearch(engine := FormsEngine(whole), options, known)
            except OutOfTime:
                return self._out_of_time(options)
            search.climb()
            if search.is_plain():
                return None
            if (outcome := search.finish()) is None:
                self._stop = search.stop or "its time budget ran out"
                return self._unfitted(None, options)
            return self._by_form_result(engine, outcome, outcome.entries[0].found.spec.n_states > 1)

    def _by_form_result(self, engine: FormsEngine, outcome: TableOutcome, evident: bool) -> Result:
        self._searched_atoms, self._stop = outcome.atoms, outcome.stop
        listed = self._refined(engine, outcome.entries)
        shift = max(entry.joint for entry in listed) - outcome.entries[0].joint
        evidence = max(outcome.evidence + shift, float(np.logaddexp.reduce([entry.joint for entry in listed])))
        listed = best_first(listed)
        supports = outcome.supports if listed[0].found is outcome.entries[0].found else {}
        beliefs = Beliefs(engine.alphabet, engine.ends_episode.tolist(), [], supports)
        compare = functools.partial(self._compare, engine, listed[0])
        return self._present(engine, listed, evidence, beliefs, compare, evident)

    def _refined(self, engine: Engine | None, entries: list[Entry]) -> list[Entry]:
        """With standard errors, if the engine sampled. Findings still use its coarse sample, which is quicker."""
        if engine is None or engine.is_exact:
            return entries
        self._survey.give_up()
        self._problem.deadline.allow(_REFINING)
        entries, self._is_settled = refine(entries, self._rescore)
        return entries

    def _rescore(self, entries: list[Entry], level: int) -> Rescored:
        specs, demos = [entry.found.spec for entry in entries], self._problem.demos
        atoms = {name for spec in specs for demo in demos for name in spec_for(spec, demo).atoms}
        engines = self._engines.finer(level, atoms)
        if self._teacher == "paper":
            with engines.for_search(self._problem) as paper:
                scores, work = score_paper(paper, specs), cost_of(paper, len(specs))
        else:
            with engines.for_habits(self._problem) as whole:
                engine: TeacherEngine = whole if all(map(has_one_formula, specs)) else FormsEngine(whole)
                fitter = Fitter(engine, [_monitor(engine, spec) for spec in specs], [0.0] * len(specs))
                fitter.refit([entry.score.teacher for entry in entries if entry.score.teacher])
                fitted, work = scores_of(fitter), cost_of(whole, len(specs))
                if len(fitted) < len(specs):
                    raise OutOfTime
                scores = [fitted[i]._replace(gains=fitted[i].by_episode()) for i in range(len(specs))]
        return Rescored([new._replace(step_scores=old.score.step_scores) for new, old in zip(scores, entries)], work)

    def _out_of_time(self, options: SearchOptions) -> Result:
        self._stop = "its time budget ran out while the layouts were explored"
        return self._unfitted(None, options)

    def search(self, options: SearchOptions) -> Result:
        demos = self._problem.demos
        if not self._speaks_of_roles({name for demo in demos for name in demo.circuit.atoms}):
            self._warn_of_missions()
        self._problem.deadline.allow(_EXPLORING)
        try:
            if self._teacher == "paper":
                search: Search = PaperSearch(self._problem, self._engines, options, self._survey)
            else:
                search = HabitSearch(self._engines.for_habits(self._problem), options, self._survey)
        except OutOfTime:
            return self._out_of_time(options)
        with search.engine:
            outcome = search.run()
            self._searched_atoms, self._stop = outcome.atoms, outcome.stop
            entries = [entry for entry in outcome.entries if entry.joint > -math.inf]
            if not entries and not self._stop:
                raise McespecError("the prior rules out every spec that the search tried")
            if not entries:
                return self._unfitted(search.engine, options)
            ranked = best_first(entries)
            # Where `true` leads only for want of strong evidence, the likeliest task must still be named.
            listed = ranked[: max(options.top, 2 if ranked[0].found is outcome.root else 1)]
            listed += [e for e in entries if e.found is outcome.root and all(e is not other for other in listed)]
            # Whether a task is evident is judged with every description at its full length.
            evident = any(
                entry.found.spec.n_states > 1
                and entry.found.log_prior / outcome.price + entry.score.total > options.log_prior_of_true() + SAME_SCORE
                for entry in listed
            )
            listed, no_task = list(map(self._with_forms, listed)), outcome.root if options.has_usual_prior() else None
            return self._result(search.engine, listed, entries, outcome.rest, evident, no_task)

    def _unfitted(self, engine: Engine | None, options: SearchOptions) -> Result:
        """When there was no time for any fit: `true` or the given part, at the theta of 0 at which all score 0."""
        demos, spec = self._problem.demos, Spec("true") if options.given is None else options.given
        traces, steps = Traces(demos), [np.zeros(len(demo.actions)) for demo in demos]
        verdicts = traces.verdicts(monitor_of(spec, traces.alphabet))
        score = Score(0.0, 0.0, float(verdicts.mean()), verdicts, lambda: steps)
        entry = Entry(Found(spec, options.log_prior_of_true()), score)
        return self._result(engine, [entry], [entry], [], False, entry.found if options.has_usual_prior() else None)

    def _result(
        self,
        engine: Engine | None,
        listed: list[Entry],
        entries: list[Entry],
        rest: list[Screened],
        evident: bool,
        no_task: Found | None = None,
    ) -> Result:
        """`no_task` is the entry that search's prior favoured. It may stay first, but loses that favour."""
        problem, refined = self._problem, self._refined(engine, listed)
        if refined is not listed:  # the unlisted specs get what refining gave the best
            shift, specs = max(e.joint for e in refined) - max(e.joint for e in listed), {id(e.score) for e in listed}
            others = [e for e in entries if id(e.score) not in specs]
            entries = [*refined, *(e._replace(score=e.score._replace(total=e.score.total + shift)) for e in others)]
        listed = best_first(refined)
        if no_task:
            listed, entries = _as_believed(listed, no_task), _as_believed(entries, no_task)
            listed[1:] = best_first(listed[1:])
            rest = [other._replace(log_prior=believed(other.log_prior, True)) for other in rest]
        if isinstance(engine, SearchEngine):
            alphabet, ends_episode = engine.alphabet, engine.ends_episode.tolist()
        else:  # no states were listed, so any atom may also hold alone
            alone = {frozenset([name]) for entry in entries for name in entry.found.spec.atoms}
            alphabet = list(dict.fromkeys([*Traces(problem.demos).alphabet, *sorted(alone, key=min)]))
            ends_episode = [False] * len(alphabet)
        evidence, weighted = posterior(entries, rest, alphabet)
        compare = functools.partial(self._compare, engine, listed[0])
        return self._present(engine, listed, evidence, Beliefs(alphabet, ends_episode, weighted, {}), compare, evident)

    def _present(
        self,
        engine: Engine | None,
        listed: list[Entry],
        evidence: float,
        beliefs: Beliefs,
        compare: Callable[[], Sequence[Comparison]],
        evident: bool,
    ) -> Result:
        problem, teacher = self._problem, listed[0].score.teacher
        horizons = engine.horizons if isinstance(engine, TeacherEngine) else [0]
        if teacher and teacher.theta and teacher.haste < _HASTY and min(horizons) < max(horizons):
            self._remarks.append(
                f"Some layouts are too large to look {max(horizons)} steps ahead, and have horizons from "
                f"{min(horizons)}. That can add about one nat an episode to a task's score."
            )
        if self._labels:
            wrong = [demo.where for demo in self._labels.contradicting(listed[0].found.spec)]
            verdict = f"goes against these: {listing(wrong, 5, '; ')}" if wrong else "agrees with all"
            self._remarks.append(f"The logs have {counted(len(self._labels.demos), 'label')}. The best spec {verdict}.")
        ranking = Ranking(
            specs=tuple(row_of(entry, evidence) for entry in listed),
            scores=tuple(entry.score for entry in listed),
            beliefs=beliefs,
            problem=problem,
            survey=self._survey,
            skipped=len(self._demos.skipped),
            engine="bdd" if listed[0].score.nodes else "tabular" if self._is_settled is None else "sampled",
            teacher=self._teacher,
            task_evident=evident,
            stop=self._stop,
            searched_atoms=self._searched_atoms,
            step_scores=functools.cache(listed[0].score.step_scores),
            compare=functools.cache(compare),
            remarks=tuple(self._remarks),
            is_settled=self._is_settled,
        )
        result = Result(ranking)
        problem.deadline.allow(1.0)
        if problem.deadline.is_set or self._engines.scheduler:
            _ = result.findings  # now, while the clock runs and the cluster is there
        problem.deadline.allow(None)
        if self._engines.scheduler:
            ranking.step_scores()
        return result

    def _compare(self, engine: Engine | None, best: Entry) -> list[Comparison]:
        """The check needs a model of noise that real teachers fit, so it always uses the teacher with habits."""

        def compare(engine: TeacherEngine, teacher: Teacher | None) -> list[Comparison]:
            if not (engine.is_exact or engine.has_closed_form):
                return []  # simulations would seem to double back, between merged states that chance keeps apart
            monitor = _monitor(engine, best.found.spec)
            if teacher is None:
                fitter = Fitter(engine, [monitor], [0.0])
                fitter.run()
                teacher = fitter.fits[0].teacher
            return engine.compare(monitor, teacher)

        if isinstance(engine, TeacherEngine):
            return compare(engine, best.score.teacher)
        settings = self._problem.settings
        settings = replace(settings, max_states=min(settings.max_states, _CHECK_STATES))
        engines = self._engines if self._is_settled is not None else replace(self._engines, sampling=None)
        with engines.for_habits(Problem(self._problem.demos, settings, self._problem.deadline)) as own:
            return compare(own, None)
