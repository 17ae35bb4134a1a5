"""Running inference: choosing the engine, shortlisting, and judging whether a task is evident."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, did_you_mean, one_of, warn, whole_number
from gym_mcespec.demos.logs import Demos, Logs, as_demos, episodes_of, vocabulary_of
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import ENGINES, Scores, score_bdd, score_tabular
from gym_mcespec.inference.settings import Settings
from gym_mcespec.inference.tabular import Tabular
from gym_mcespec.logic.spec import Spec, SpecLike, as_spec, check_atoms
from gym_mcespec.search.dfas import DfaSearch
from gym_mcespec.search.formulas import FormulaSearch
from gym_mcespec.search.patterns import SLOTS, with_user_patterns
from gym_mcespec.search.ranking import Prior, checked_prior, given_log_priors, merge_equivalent, rank
from gym_mcespec.search.result import Result
from gym_mcespec.search.space import Found, OutOfTime, Progress, Space

from gym_mcespec.search.plan import Plan

# Search hands on this many times the rows asked for, since some will merge.
_SPARE_ROWS = 2
# A spec that leads only through aimless episodes is left out if, without them, it trails by more than this.
_AIMLESS_SLACK = 1.0


class Job:
    def __init__(self, demos: Demos, problem: Problem, engine: str, workers: int | None, scheduler: str | None) -> None:
        self._demos, self._problem, self._engine, self._remote = demos, problem, engine, bool(scheduler)
        self._open = lambda problem: contextlib.closing(Tabular(problem, workers, scheduler))
        self._remarks: list[str] = []
        if (missions := len({demo.mission for demo in problem.demos} - {None})) > 1:
            self._remarks.append(f"The episodes have {missions} different missions, so one spec may not fit them all. Try --by mission.")
            warn(self._remarks[-1])

    def score(self, specs: list[Spec], prior: Prior) -> Result:
        vocabulary = vocabulary_of(self._demos)
        for spec in specs:
            check_atoms(spec, vocabulary)
        found = [Found(spec, log_prior, 0.0) for spec, log_prior in zip(specs, given_log_priors(specs, prior))]

        def result(scores: Scores) -> Result:
            evident = bool(scores.fit.scores.sum(1).max() > 1e-6)
            return self._result(found, scores, [i for i, f in enumerate(found) if f.log_prior > -math.inf], evident, True)

        if self._engine == "bdd":
            return result(score_bdd(self._problem, specs))
        try:
            with self._open(self._problem) as engine:
                return result(score_tabular(engine, specs))
        except TooLargeError as error:
            if self._engine == "tabular" or self._remote:
                raise
            refusal = str(error)
        # Outside the handler, so that the explored states are freed first.
        with contextlib.suppress(TooLargeError):
            return result(score_bdd(self._problem, specs))
        raise TooLargeError(refusal)

    def search(self, plan: Plan) -> Result:
        plan.check_atoms(vocabulary_of(self._demos))
        with self._open(self._problem) as engine:
            searcher, complete = plan.searcher(engine), True
            try:
                searcher.run()
            except (OutOfTime, KeyboardInterrupt) as stop:
                cause = "its time budget ran out" if isinstance(stop, OutOfTime) else "it was interrupted"
                self._remarks.append(f"The search stopped early, since {cause}. This is the best so far.")
                complete = False
            found = searcher.found(_SPARE_ROWS * plan.top)
            specs = [entry.spec for entry in found]
            scores = score_tabular(engine, specs)
            null = next(i for i, spec in enumerate(specs) if str(spec) == str(plan.given or "true"))
            kept = self._shortlist(found, scores, null, plan.top)
            priors = np.array([entry.log_prior for entry in found])
            if isinstance(searcher, DfaSearch):
                priors = searcher.full_log_prior(priors)
            evident = self._lead(scores, priors, kept, plan) > 0
            if not evident or not self._may_be_stopping_bias(self._lead(scores, priors, kept, plan)):
                scores = score_bdd(self._problem, specs) if self._engine == "bdd" else scores
                return self._result(found, scores, kept, evident, complete)
            own = self._result(found, score_bdd(self._problem, specs) if self._engine == "bdd" else scores, kept, True, complete)
        return self._recheck(own, found, priors, kept, plan)

    def _shortlist(self, found: list[Found], scores: Scores, null: int, top: int) -> list[int]:
        kept = merge_equivalent(found, scores, self._problem)
        joint = [entry.log_prior + total for entry, total in zip(found, scores.fit.scores.sum(1))]
        leader = max(kept, key=lambda i: found[i].merit)
        settings = self._problem.settings
        if settings.competency is None and settings.fit != "match":
            propped = [i for i in kept if joint[i] > joint[leader] and found[i].merit < found[leader].merit - _AIMLESS_SLACK]
            if propped := [i for i in propped if i != null]:
                rival = found[max(propped, key=joint.__getitem__)].spec
                self._remarks.append(f"{rival} would lead, but only through episodes that look aimless, so it is left out.")
                kept = [i for i in kept if i not in propped]
        kept = sorted(kept, key=lambda i: -joint[i])[:top]
        return kept + [null] * (null not in kept and joint[null] > -math.inf)

    @staticmethod
    def _lead(scores: Scores, priors: np.ndarray, kept: list[int], plan: Plan) -> float:
        """By how many nats the best spec beats `true`."""
        log_null = checked_prior(plan.prior)(Spec("true")) if callable(plan.prior) else -math.log(2)
        return float((scores.fit.scores.sum(1) + priors)[kept].max()) - max(log_null, -1e9) - 1e-6

    def _cut_short(self) -> list[bool]:
        """Which episodes have a horizon that was set by how they ended."""
        problem = self._problem
        by_episode, longest = problem.settings.horizon == "episode", max(problem.horizons)
        return [by_episode and horizon < longest and (demo.ended or bool(demo.episode.terminated) or not demo.world.reader.models_endings) for demo, horizon in zip(problem.demos, problem.horizons)]

    def _may_be_stopping_bias(self, lead: float) -> bool:
        # A random walk that is cut off where it ends seems to arrive just in time. That is worth one nat
        # an episode on average, and the sum of these exponential variables seldom passes this bound.
        count = sum(self._cut_short())
        return count > 0 and lead < 1.25 * count + 4 * math.sqrt(count)

    def _recheck(self, own: Result, found: list[Found], priors: np.ndarray, kept: list[int], plan: Plan) -> Result:
        """Score the same specs with horizons that do not depend on how episodes ended."""
        problem = self._problem
        longest = max(problem.horizons)
        fair = Problem(problem.demos, problem.settings, [longest if cut else h for cut, h in zip(self._cut_short(), problem.horizons)])
        try:
            with self._open(fair) as engine:
                scores = score_tabular(engine, [entry.spec for entry in found])
                if self._lead(scores, priors, kept, plan) > 0:
                    return own
                self._problem = fair
                self._remarks.append(
                    f"{own.best.spec} leads only because episodes stop where the env ends them, "
                    f"so these scores give such episodes the longest one's horizon of {longest}."
                )
                return self._result(found, scores, kept, False, own.complete)
        except TooLargeError:
            warn("the evidence is weak, and the world is too large to check that it is no effect of how episodes end")
            return own

    def _result(self, found: list[Found], scores: Scores, kept: list[int], evident: bool, complete: bool) -> Result:
        order, rows = rank(found, scores, kept)
        steps: Callable[[], Any] = functools.cache(lambda: scores.step_scores(order[0]))
        if self._remote:
            steps()  # the cluster is let go before anyone could ask
        engine = "bdd" if scores.nodes else "tabular"
        return Result(rows, len(self._demos), len(self._demos.skipped), engine, evident, complete, self._problem, steps, tuple(self._remarks))
