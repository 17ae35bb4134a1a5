"""Running inference, from a problem to a result."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import McespecError, counted, listing, warn
from gym_mcespec.base.interrupts import at_checkpoints, checkpoint
from gym_mcespec.base.names import roles_in
from gym_mcespec.demos.labels import Labels
from gym_mcespec.demos.logs import Demos
from gym_mcespec.demos.requests import within_roles
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.engine import Engine, PaperEngine, SearchEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score, score_habits, score_paper
from gym_mcespec.inference.tabular.engine import Tabular
from gym_mcespec.inference.teacher.engine import ValueEngine
from gym_mcespec.inference.teacher.scorer import Scorer
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec, has_one_formula
from gym_mcespec.pipeline.scorers import refined, scorer_for, space_for
from gym_mcespec.pipeline.searches import EXPLORING, REFINING, Outcome, Stages, search
from gym_mcespec.pipeline.tables import search_table
from gym_mcespec.results.fit import check_fit
from gym_mcespec.results.ranking import Beliefs, Entry, FitCheck, Ranking, best_first, posterior, row_of
from gym_mcespec.results.result import Result
from gym_mcespec.results.routes import keeps_to_a_route
from gym_mcespec.results.survey import Survey
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.paper_space import PaperSpace
from gym_mcespec.search.patterns import SLOTS
from gym_mcespec.search.priors import Prior, given_log_priors
from gym_mcespec.search.space import SAME_SCORE, Found

# Under the paper's teacher, checking the fit explores the layouts anew. It is not worth more states than this.
_CHECK_STATES = 2_000_000
_ASSUMED = "The given part is assumed, not tested: every spec that was tried has it."
_ROUGH = "Only coarse samples of this world were scored, so the scores may be off by more than their errors suggest."


def _is_passive(spec: Spec) -> bool:
    return all(own.accepts([()]) for own in spec.forms.values() or [spec])


def _guess(tasks: Sequence[Entry], outcome: Outcome, problem: Problem) -> Entry | None:
    """For a player who keeps to a route: the likeliest task that asks for something, which most episodes do."""
    found = (entry for entry in tasks if entry.found is not outcome.root and entry.score.teacher)
    done = (entry for entry in found if entry.score.verdicts.mean() > 0.5 and not _is_passive(entry.found.spec))
    return next(done, None) if keeps_to_a_route(problem.demos) else None


class Job:
    def __init__(self, demos: Demos, problem: Problem, teacher: str, engines: EngineChoice, labels: Labels) -> None:
        self._demos, self._problem, self._labels = demos, problem, labels
        self._teacher, self._engines = teacher, engines
        self._survey, self._stages = Survey(problem), Stages(problem.deadline, teacher == "paper")
        self._remarks: list[str] = []
        self._scorer: Scorer | None = None  # under the teacher with habits

    def _speaks_of_roles(self, atoms: Iterable[str]) -> bool:
        return any(roles_in(name) and name in self._problem.demos[0].world.on_request for name in atoms)

    def _warn_of_missions(self) -> None:
        """For work in which no spec can tell the missions apart."""
        if (missions := len({demo.plain_mission for demo in self._problem.demos} - {""})) > 1:
            advice = "Try --by mission, or a search without options, which lets a spec speak of the mission"
            self._remarks.append(f"The episodes have {missions} missions, so one spec may not fit them all. {advice}.")
            warn(f"missions differ between episodes. {advice}")

    def _open(self) -> Tabular | ValueEngine:
        return (self._engines.for_search if self._teacher == "paper" else self._engines.for_habits)(self._problem)

    def _scores(self, engine: Engine, specs: Sequence[Spec]) -> list[Score]:
        if isinstance(engine, PaperEngine):
            if self._engines.name == "bdd" != engine.name:  # search ran on listed states
                return self._engines.run(self._problem, functools.partial(score_paper, specs=specs))
            return score_paper(engine, specs)
        assert isinstance(engine, ValueEngine)
        self._scorer = self._scorer or scorer_for(engine, not all(map(has_one_formula, specs)))
        return score_habits(self._scorer, specs)

    @contextlib.contextmanager
    def stoppable(self) -> Iterator[None]:
        """In this block a signal stops the work where the clock could."""
        with at_checkpoints():
            yield
            with self._stages.until(None):  # one that came while the engine closed must not cost the result
                pass

    def score(self, specs: list[Spec], prior: Prior) -> Result:
        if not any(spec.forms or self._speaks_of_roles(spec.atoms) for spec in specs):
            self._warn_of_missions()
        log_priors = given_log_priors(specs, prior) + list(map(self._labels.weight, specs))
        found = list(map(Found, specs, log_priors.tolist()))

        def result(engine: Engine) -> Result:
            return self._result(engine, Outcome(list(map(Entry, found, self._scores(engine, specs)))), None)

        self._problem.deadline.allow(None)  # the user asked for these scores, so only the findings can be left out
        if self._teacher == "paper":
            return self._engines.run(self._problem, result)
        with self._open() as engine:
            return result(engine)

    def search(self, options: SearchOptions, by_form: bool) -> Result:
        demos, stages = self._problem.demos, self._stages
        if not by_form and not self._speaks_of_roles({name for demo in demos for name in demo.circuit.atoms}):
            self._warn_of_missions()
        self._problem.deadline.allow(EXPLORING)
        try:
            engine = self._open()
        except OutOfTime:
            stages.end_early("its time budget ran out while the layouts were explored")
            return self._result(None, self._unfitted(options), options)
        with engine:
            if not engine.is_exact:
                self._survey.give_up()
            outcome = Outcome([])
            with stages.until(EXPLORING):  # its later stages set their own ends
                outcome = self._search(engine, options, by_form)
            if stages.stop and not any(entry.joint > -math.inf for entry in outcome.entries):
                outcome = self._unfitted(options)._replace(atoms=outcome.atoms)
            return self._result(engine, outcome, options)

    def _search(self, engine: Tabular | ValueEngine, options: SearchOptions, by_form: bool) -> Outcome:
        score, stages, atoms = functools.partial(self._scores, engine), self._stages, options.atoms
        if isinstance(engine, Tabular):
            return search(PaperSpace(engine, atoms, options.progress), options, score, self._survey, stages)
        if by_form:
            self._scorer = Scorer(engine, by_form)
            if outcome := search_table(self._scorer, options, score, stages):
                return outcome
            fewest = min(self._problem.demos, key=lambda demo: len(demo.sentence.roles))
            atoms = within_roles(fewest, frozenset().union(*engine.alphabet) if atoms is None else atoms)
        self._scorer = scorer_for(engine)
        space = space_for(self._scorer, atoms, options.progress)
        if self._engines.sampling and not engine.is_exact and not self._problem.is_learned:
            space.trusted = self._engines.sampling.atoms
        return search(space, options, score, self._survey, stages)

    def _unfitted(self, options: SearchOptions) -> Outcome:
        """When there was no time for any fit: `true` or the given part, at the theta of 0 at which all score 0."""
        demos, spec = self._problem.demos, Spec("true") if options.given is None else options.given
        traces, steps = Traces(demos), [np.zeros(len(demo.actions)) for demo in demos]
        verdicts = traces.verdicts(monitor_of(spec, traces.alphabet))
        score = Score(0.0, 0.0, verdicts.mean().item, verdicts, steps.copy, np.zeros(len(demos)))
        return Outcome([Entry(root := Found(spec, options.log_prior_of_true()), score)], root)

    def _with_forms(self, spec: Spec) -> Spec:
        """A formula with roles is known to hold only for the forms that the logs show."""
        if spec.forms or not self._speaks_of_roles(spec.atoms):
            return spec
        return Spec.by_form(dict.fromkeys((demo.sentence.form for demo in self._problem.demos), spec))

    def _result(self, engine: Engine | None, outcome: Outcome, options: SearchOptions | None) -> Result:
        """The scores are there, so an interruption from here on only cuts short what is made of them."""
        try:
            return self._conclude(engine, outcome, options)
        except KeyboardInterrupt:
            self._problem.deadline.interrupt()
            return self._conclude(engine, outcome, options)

    def _conclude(self, engine: Engine | None, outcome: Outcome, options: SearchOptions | None) -> Result:
        problem, root = self._problem, outcome.root
        if not (entries := best_first([entry for entry in outcome.entries if entry.joint > -math.inf])):
            raise McespecError("the prior rules out every spec that the search tried")
        # Where `true` leads for want of strong evidence, the likeliest task must still be named.
        count = max(options.top, 1 + (entries[0].found is root)) if options else len(entries)
        is_listed = [place < count or e.found is root or e.found.is_trusted for place, e in enumerate(entries)]
        listed = list(itertools.compress(entries, is_listed))
        others, is_settled = [entry for entry, shown in zip(entries, is_listed) if not shown], None
        if engine and not engine.is_exact:
            self._survey.give_up()
            problem.deadline.allow(REFINING)
            is_fitted = self._teacher == "paper" or listed[0].score.teacher
            listed, is_settled = (
                refined(listed, problem, self._engines, self._scorer, options) if is_fitted else (listed, False)
            )
            self._remarks += [_ROUGH] * any(entry.score.is_rough for entry in listed)
            shift = max(entry.joint for entry in listed) - entries[0].joint  # the unlisted get what the best did
            others = [entry._replace(score=entry.score._replace(total=entry.score.total + shift)) for entry in others]
        listed = best_first(listed)
        beliefs, evidence = self._beliefs(engine, listed + others, outcome)
        listed, evident, is_guess = self._verdict(listed, outcome, options)
        if options:
            listed = [Entry(found._replace(spec=self._with_forms(found.spec)), score) for found, score in listed]
        if options and options.given is not None:
            self._remarks.append(_ASSUMED)
        if self._labels:
            wrong = [demo.where for demo in self._labels.contradicting(listed[0].found.spec)]
            verdict = f"goes against these: {listing(wrong, 5, '; ')}" if wrong else "agrees with all"
            self._remarks.append(f"The logs have {counted(len(self._labels.demos), 'label')}. The best spec {verdict}.")
        problem.deadline.allow(None)
        asked = options.named_atoms() if options else [name for entry in listed for name in entry.found.spec.atoms]
        engine_name = "bdd" if listed[0].score.nodes else "tabular" if is_settled is None else "sampled"
        ranking = Ranking(
            specs=tuple(row_of(entry, evidence) for entry in listed),
            scores=tuple(entry.score for entry in listed),
            beliefs=beliefs,
            problem=problem,
            survey=self._survey,
            skipped=len(self._demos.skipped),
            engine="learned" if problem.is_learned else engine_name,
            teacher=self._teacher,
            task_evident=evident,
            is_guess=is_guess,
            stop=self._stages.stop,
            searched_atoms=outcome.atoms,
            step_scores=functools.cache(listed[0].score.step_scores),
            check=self._check,
            remarks=tuple(dict.fromkeys(self._remarks)),
            is_settled=is_settled,
            model=engine.facts(set(asked) - set(SLOTS)) if engine else None,
        )
        result = Result(ranking)
        problem.deadline.allow(1.0)
        if problem.deadline.is_set or self._engines.scheduler:
            _ = result.findings  # now, while the clock runs and the cluster is there
        problem.deadline.allow(None)
        if self._engines.scheduler:
            ranking.step_scores()
        checkpoint()
        return result

    def _verdict(
        self, listed: list[Entry], outcome: Outcome, options: SearchOptions | None
    ) -> tuple[list[Entry], bool, bool]:
        """The entries with the answer first; whether there is a task; and whether it is only a guess."""
        if options is None:
            return listed, max(entry.score.total for entry in listed) > SAME_SCORE, False
        # A task must clearly beat `true`, with its description at full length; and so must clauses the given part.
        odds, tasks = options.log_odds_for_task(), [entry for entry in listed if entry.found.spec.n_states > 1]
        bar = options.log_prior_of_true() + odds + SAME_SCORE
        evident = any(found.log_prior / outcome.price + score.total > bar for found, score in tasks)
        first = [entry for entry in listed if entry.found is outcome.root and entry.joint >= listed[0].joint - odds]
        guess = None if evident or self._stages.stop else _guess(tasks, outcome, self._problem)
        first = [guess] if guess else first
        return sorted(listed, key=lambda entry: not (first and entry is first[0])), evident or bool(guess), bool(guess)

    def _beliefs(self, engine: Engine | None, entries: list[Entry], outcome: Outcome) -> tuple[Beliefs, float]:
        """Also the log evidence. The first entry is the likeliest."""
        if isinstance(engine, SearchEngine):
            alphabet, ends_episode = engine.alphabet, engine.ends_episode.tolist()
        else:  # no states were listed, so any atom may also hold alone
            alone = {frozenset([name]) for entry in entries for name in entry.found.spec.atoms}
            alphabet = list(dict.fromkeys([*Traces(self._problem.demos).alphabet, *sorted(alone, key=min)]))
            ends_episode = [False] * len(alphabet)
        if not outcome.supports and all(has_one_formula(entry.found.spec) for entry in entries):
            evidence, weighted = posterior(entries, outcome.rest, alphabet)
            return Beliefs(alphabet, ends_episode, weighted, {}), evidence
        supports = outcome.supports if entries[0].found is outcome.entries[0].found else {}
        evidence = max(entries[0].joint + outcome.doubt, np.logaddexp.reduce([entry.joint for entry in entries]))
        return Beliefs(alphabet, ends_episode, [], supports), float(evidence)

    def _check(self, ranking: Ranking) -> FitCheck | None:
        """The check needs a model of noise that real teachers fit, so it always uses the teacher with habits."""
        if self._problem.is_learned and not self._scorer:
            return None
        if self._scorer:
            return check_fit(ranking, self._scorer)
        problem, engines = self._problem, self._engines
        settings = replace(problem.settings, max_states=min(problem.settings.max_states, _CHECK_STATES))
        engines = replace(engines, sampling=None) if ranking.is_settled is None else engines
        with engines.for_habits(Problem(problem.demos, settings, problem.deadline)) as engine:
            return check_fit(ranking, Scorer(engine))
