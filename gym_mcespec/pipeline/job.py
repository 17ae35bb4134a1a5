"""Running inference: choosing the engine, shortlisting, and judging whether a task is evident."""

import contextlib
import functools
import math

import numpy as np

from gym_mcespec.base.errors import TooLargeError, listing, warn
from gym_mcespec.demos.logs import Demos, vocabulary_of
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.engine import Engine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Scores, score
from gym_mcespec.inference.tabular.engine import Tabular
from gym_mcespec.logic.spec import Spec, check_atoms
from gym_mcespec.results.ranking import Ranking, merge_equivalent, rank
from gym_mcespec.results.result import Result
from gym_mcespec.search.evidence import aimless_episodes, with_fair_horizons, without
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.priors import Prior, given_log_priors
from gym_mcespec.search.space import Found, OutOfTime

# Search hands on this many times the rows asked for, since some will merge.
_SPARE_ROWS = 2
_NOTHING = 1e-6  # nats


class Job:
    def __init__(self, demos: Demos, problem: Problem, engines: EngineChoice) -> None:
        self._demos, self._problem, self._engines = demos, problem, engines
        self._remarks: list[str] = []
        self._complete = True
        if (missions := len({demo.plain_mission for demo in problem.demos} - {""})) > 1:
            advice = "Try --by mission"
            self._remarks.append(f"The episodes have {missions} missions, so one spec may not fit them all. {advice}.")
            warn(f"missions differ between episodes. {advice}")

    def score(self, specs: list[Spec], prior: Prior) -> Result:
        vocabulary = vocabulary_of(self._demos)
        for spec in specs:
            check_atoms(spec, vocabulary)
        found = [Found(spec, log_prior) for spec, log_prior in zip(specs, given_log_priors(specs, prior))]
        kept = [i for i, entry in enumerate(found) if entry.log_prior > -math.inf]

        def ranked(engine: Engine) -> Result:
            scores = score(engine, specs)
            return self._result(self._problem, found, scores, kept, bool(scores.fit.scores.sum(1).max() > _NOTHING))

        return self._engines.run(self._problem, ranked)

    def search(self, options: SearchOptions) -> Result:
        options.check_atoms(vocabulary_of(self._demos))
        problem = self._problem
        with self._engines.for_search(problem) as engine, contextlib.ExitStack() as stack:
            aimless = aimless_episodes(engine)
            guide = stack.enter_context(self._engines.for_search(without(problem, aimless))) if aimless else engine
            found, priors = self._find(options, guide)
            specs = [entry.spec for entry in found]
            scores = score(engine, specs)
            kept = merge_equivalent(found, scores, problem)
            if aimless:
                kept = self._without_aimless_leaders(found, scores, score(guide, specs), kept, aimless)
            joint = _joint(found, scores)
            kept = sorted(kept, key=lambda i: -joint[i])[: options.top]
            null = next(i for i, spec in enumerate(specs) if spec is options.given or str(spec) == "true")
            if null not in kept and joint[null] > -math.inf:
                kept.append(null)

            def lead(of: Scores) -> float:
                """By how many nats the best spec beats `true`."""
                return float((of.fit.scores.sum(1) + priors)[kept].max()) - options.log_prior_of_true() - _NOTHING

            final = scores
            if self._engines.name not in ("auto", engine.name):
                final = self._engines.run(problem, lambda other: score(other, specs))
            result = self._result(problem, found, final, kept, lead(scores) > 0)
        fair = with_fair_horizons(problem, lead(scores)) if result.task_evident else None
        if fair is None:
            return result
        try:
            with self._engines.for_search(fair) as engine:
                if lead(scores := score(engine, specs)) > 0:
                    return result
                self._remarks.append(
                    f"{result.best.spec} leads only because episodes stop where the env ends them, so these "
                    f"scores give such episodes the longest one's horizon of {max(fair.horizons)}."
                )
                return self._result(fair, found, scores, kept, False)
        except TooLargeError:
            warn("the evidence is weak, and the world is too large to check that it is no effect of how episodes end")
            return result

    def _find(self, options: SearchOptions, engine: Tabular) -> tuple[list[Found], np.ndarray]:
        """What search found, and the log priors by which evidence for it is judged."""
        searcher = options.searcher(engine)
        try:
            searcher.run()
        except (OutOfTime, KeyboardInterrupt) as stop:
            cause = "its time budget ran out" if isinstance(stop, OutOfTime) else "it was interrupted"
            self._remarks.append(f"The search stopped early, since {cause}. This is the best so far.")
            self._complete = False
        found = searcher.found(_SPARE_ROWS * options.top)
        return found, np.array([entry.log_prior for entry in found]) / searcher.price

    def _without_aimless_leaders(
        self, found: list[Found], scores: Scores, guided: Scores, kept: list[int], aimless: list[int]
    ) -> list[int]:
        """Leave out the specs that lead only through aimless episodes, and say so."""
        joint, merit = _joint(found, scores), _joint(found, guided)
        leader = max(kept, key=lambda i: merit[i])
        inflated = sorted(
            (i for i in kept if joint[i] > joint[leader] and found[i].spec.n_states > 1), key=lambda i: -merit[i]
        )
        numbers = listing([i + 1 for i in aimless], 10)
        remark = f"Long episodes that look aimless ({numbers}) count in the scores, but did not steer the search."
        if inflated:
            behind = merit[leader] - merit[inflated[0]]
            remark += " Specs that lead only through them are not listed. "
            remark += f"Without them the nearest, {found[inflated[0]].spec}, trails by {behind:.1f} nats."
        self._remarks.append(remark)
        return [i for i in kept if i not in inflated]

    def _result(self, problem: Problem, found: list[Found], scores: Scores, kept: list[int], evident: bool) -> Result:
        order, rows = rank(found, scores, kept)
        steps = functools.cache(lambda: scores.step_scores(order[0]))
        if self._engines.scheduler:
            steps()  # the cluster is let go before anyone could ask
        skipped, remarks = len(self._demos.skipped), tuple(self._remarks)
        return Result(Ranking(rows, problem, skipped, scores.engine, evident, self._complete, steps, remarks))


def _joint(found: list[Found], scores: Scores) -> list[float]:
    return [entry.log_prior + float(total) for entry, total in zip(found, scores.fit.scores.sum(1))]
