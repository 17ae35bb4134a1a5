"""Running inference: choosing the engine, shortlisting, and judging whether a task is evident."""

import contextlib
import functools
import math
from collections.abc import Iterator

import numpy as np

from gym_mcespec.base.errors import TooLargeError, warn
from gym_mcespec.demos.logs import Demos, vocabulary_of
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Scores, score_bdd, score_tabular
from gym_mcespec.inference.tabular import Tabular
from gym_mcespec.logic.spec import Spec, check_atoms
from gym_mcespec.search.evidence import aimless_episodes, with_fair_horizons, without
from gym_mcespec.search.plan import Plan
from gym_mcespec.search.ranking import Prior, given_log_priors, merge_equivalent, rank
from gym_mcespec.search.result import Result
from gym_mcespec.search.space import Found, OutOfTime

# Search hands on this many times the rows asked for, since some will merge.
_SPARE_ROWS = 2
_FEW_COINS = 8
_NOTHING = 1e-6  # nats


class Job:
    def __init__(self, demos: Demos, problem: Problem, engine: str, workers: int | None, scheduler: str | None) -> None:
        self._demos, self._problem, self._engine = demos, problem, engine
        self._workers, self._scheduler = workers, scheduler
        self._remarks: list[str] = []
        self._complete = True
        if (missions := len({demo.errand for demo in problem.demos} - {""})) > 1:
            advice = "Try --by mission"
            self._remarks.append(f"The episodes have {missions} missions, so one spec may not fit them all. {advice}.")
            warn(f"missions differ between episodes. {advice}")

    @contextlib.contextmanager
    def _open(self, problem: Problem) -> Iterator[Tabular]:
        with contextlib.closing(Tabular(problem, self._workers, self._scheduler)) as engine:
            yield engine

    def score(self, specs: list[Spec], prior: Prior) -> Result:
        vocabulary = vocabulary_of(self._demos)
        for spec in specs:
            check_atoms(spec, vocabulary)
        found = [Found(spec, log_prior) for spec, log_prior in zip(specs, given_log_priors(specs, prior), strict=False)]
        kept = [i for i, entry in enumerate(found) if entry.log_prior > -math.inf]

        def result(scores: Scores) -> Result:
            return self._result(self._problem, found, scores, kept, bool(scores.fit.scores.sum(1).max() > _NOTHING))

        if self._engine == "bdd":
            return result(score_bdd(self._problem, specs))
        if self._engine == "auto" and not self._scheduler and self._has_many_raw_coins():
            with contextlib.suppress(TooLargeError):
                return result(score_bdd(self._problem, specs, briefly=True))
        try:
            with self._open(self._problem) as engine:
                return result(score_tabular(engine, specs))
        except TooLargeError as error:
            if self._engine == "tabular" or self._scheduler:
                raise
            refusal = str(error)
        # Outside the handler, so that the explored states are freed first.
        with contextlib.suppress(TooLargeError):
            return result(score_bdd(self._problem, specs, briefly=True))
        raise TooLargeError(refusal)

    def _has_many_raw_coins(self) -> bool:
        """Users' circuits do not say which coin codes act alike, so the tabular engine must try them all."""
        dice = (die for group in self._problem.groups for die in group.circuit.dice)
        return any(die.weights is None and die.n_coins > _FEW_COINS for die in dice)

    def search(self, plan: Plan) -> Result:
        plan.check_atoms(vocabulary_of(self._demos))
        problem = self._problem
        with self._open(problem) as engine, contextlib.ExitStack() as stack:
            aimless = aimless_episodes(engine)
            guide = stack.enter_context(self._open(without(problem, aimless))) if aimless else engine
            found, priors = self._find(plan, guide)
            specs = [entry.spec for entry in found]
            scores = score_tabular(engine, specs)
            kept = merge_equivalent(found, scores, problem)
            if aimless:
                kept = self._without_propped(found, scores, score_tabular(guide, specs), kept, aimless)
            joint = _joint(found, scores)
            kept = sorted(kept, key=lambda i: -joint[i])[: plan.top]
            null = next(i for i, spec in enumerate(specs) if spec is plan.given or str(spec) == "true")
            if null not in kept and joint[null] > -math.inf:
                kept.append(null)

            def lead(of: Scores) -> float:
                """By how many nats the best spec beats `true`."""
                return float((of.fit.scores.sum(1) + priors)[kept].max()) - plan.log_prior_of_true() - _NOTHING

            final = score_bdd(problem, specs) if self._engine == "bdd" else scores
            result = self._result(problem, found, final, kept, lead(scores) > 0)
        fair = with_fair_horizons(problem, lead(scores)) if result.task_evident else None
        if fair is None:
            return result
        try:
            with self._open(fair) as engine:
                if lead(scores := score_tabular(engine, specs)) > 0:
                    return result
                self._remarks.append(
                    f"{result.best.spec} leads only because episodes stop where the env ends them, so these "
                    f"scores give such episodes the longest one's horizon of {max(fair.horizons)}."
                )
                return self._result(fair, found, scores, kept, False)
        except TooLargeError:
            warn("the evidence is weak, and the world is too large to check that it is no effect of how episodes end")
            return result

    def _find(self, plan: Plan, engine: Tabular) -> tuple[list[Found], np.ndarray]:
        """What search found, and the log priors by which evidence for it is judged."""
        searcher = plan.searcher(engine)
        try:
            searcher.run()
        except (OutOfTime, KeyboardInterrupt) as stop:
            cause = "its time budget ran out" if isinstance(stop, OutOfTime) else "it was interrupted"
            self._remarks.append(f"The search stopped early, since {cause}. This is the best so far.")
            self._complete = False
        found = searcher.found(_SPARE_ROWS * plan.top)
        return found, np.array([entry.log_prior for entry in found]) / searcher.price

    def _without_propped(
        self, found: list[Found], scores: Scores, guided: Scores, kept: list[int], aimless: list[int]
    ) -> list[int]:
        """Leave out the specs that lead only through aimless episodes, and say so."""
        joint, merit = _joint(found, scores), _joint(found, guided)
        leader = max(kept, key=lambda i: merit[i])
        propped = sorted(
            (i for i in kept if joint[i] > joint[leader] and found[i].spec.n_states > 1), key=lambda i: -merit[i]
        )
        numbers = ", ".join(str(i + 1) for i in aimless[:10]) + " and more" * (len(aimless) > 10)
        remark = f"Long episodes that look aimless ({numbers}) count in the scores, but did not steer the search."
        if propped:
            behind = merit[leader] - merit[propped[0]]
            remark += " Specs that lead only through them are not listed. "
            remark += f"Without them the nearest, {found[propped[0]].spec}, trails by {behind:.1f} nats."
        self._remarks.append(remark)
        return [i for i in kept if i not in propped]

    def _result(self, problem: Problem, found: list[Found], scores: Scores, kept: list[int], evident: bool) -> Result:
        order, rows = rank(found, scores, kept)
        steps = functools.cache(lambda: scores.step_scores(order[0]))
        if self._scheduler:
            steps()  # the cluster is let go before anyone could ask
        counts, engine = (len(self._demos), len(self._demos.skipped)), "bdd" if scores.nodes else "tabular"
        return Result(rows, *counts, engine, evident, self._complete, problem, steps, tuple(self._remarks))


def _joint(found: list[Found], scores: Scores) -> list[float]:
    return [entry.log_prior + float(total) for entry, total in zip(found, scores.fit.scores.sum(1), strict=False)]
