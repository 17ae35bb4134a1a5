"""The paper's demonstrator model: the policy of maximum causal entropy that satisfies the spec often enough."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from gym_mcespec.analysis.diagnostics import Diagnostics, FitCheck
from gym_mcespec.analysis.posterior import FittedSpec
from gym_mcespec.analysis.reachability import Reachability
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.config import HabitsConfig, MaxEntConfig
from gym_mcespec.inference.habits.scorer import HabitsScorer
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score, score_paper
from gym_mcespec.inference.tabular.paper_engine import TabularPaperEngine
from gym_mcespec.logic.spec import Spec
from gym_mcespec.models.base import Refinement, RunOptions
from gym_mcespec.models.engine_based import EngineBasedDiagnostics, EngineBasedModel
from gym_mcespec.models.fit_check import check_fit
from gym_mcespec.models.refining import Rescored, work_of
from gym_mcespec.models.searching import SearchRun
from gym_mcespec.models.stages import Outcome
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.search.max_ent_scorer import MaxEntCandidateScorer
from gym_mcespec.search.options import SearchOptions


class MaxEnt(EngineBasedModel):
    """A demonstrator acts as randomly as it can while still doing its task as often as it does."""

    name = "paper"

    def __init__(self, problem: Problem, run_options: RunOptions, config: MaxEntConfig | None = None) -> None:
        self.config = config or MaxEntConfig()
        super().__init__(problem, run_options, self.config.refinement)

    def score_given(self, specs: Sequence[Spec]) -> list[Score]:
        self.engine, scores = self.engines.run(self.problem, functools.partial(score_paper, specs=specs))
        return scores

    def guess_reason(self, task: FittedSpec) -> str | None:
        """Never guess. This demonstrator has no habit that could explain a route, so the score is all the evidence."""
        return None

    def diagnostics(self, refinement: Refinement, named_atoms: Sequence[str]) -> Diagnostics:
        return MaxEntDiagnostics(refinement, self.reachability, self.engines, self.config)

    def _open_search_engine(self) -> TabularPaperEngine:
        return self.engines.paper_engine(self.problem)

    def _search(self, options: SearchOptions, by_form: bool) -> Outcome:
        assert isinstance(self.engine, TabularPaperEngine)
        scorer = MaxEntCandidateScorer(self.engine, self.config, options.atoms, options.progress, options.config.scorer)
        search = SearchRun(scorer, self._score_leaders, options, self.stages, self.reachability, fits_in_one_batch=True)
        return search.run()

    def _score_leaders(self, specs: Sequence[Spec]) -> list[Score]:
        """Score specs in full. A search always runs on the tabular engine, but the user may have asked for bdd."""
        assert isinstance(self.engine, TabularPaperEngine)
        if self.engines.name != "bdd":
            return score_paper(self.engine, specs)
        bdd_engine, scores = self.engines.run(self.problem, functools.partial(score_paper, specs=specs))
        bdd_engine.close()
        return scores

    def _rescore(self, fitted_specs: Sequence[FittedSpec], engines: EngineChoice) -> Rescored:
        with engines.paper_engine(self.problem) as engine:
            fine_scores = score_paper(engine, [fitted.spec for fitted in fitted_specs])
        # The findings keep using the coarse sample's step scores, so that the finer sample can be let go.
        scores = [
            fine._replace(step_scores=fitted.score.step_scores) for fine, fitted in zip(fine_scores, fitted_specs)
        ]

        settling = self.stages.config.settling
        passes_per_spec = settling.passes_per_stochastic_fit if engine.is_stochastic else 1
        work = work_of(engine, passes_per_spec * len(fitted_specs), settling)
        return Rescored(scores, work, resampled_share=1.0)


class MaxEntDiagnostics(EngineBasedDiagnostics):
    """What a result says of the paper's model."""

    title = "the paper's"

    def __init__(
        self, refinement: Refinement, reachability: Reachability, engines: EngineChoice, config: MaxEntConfig
    ) -> None:
        super().__init__(refinement, reachability)
        self._engines = engines
        self._config = config

    def describe(self, ranking: Ranking) -> str:
        return "Teacher model: the paper's, which acts uniformly but for the spec."

    def check_fit(self, ranking: Ranking) -> FitCheck | None:
        """Check the fit under the model with habits, since the check needs noise like that of real demonstrators."""
        problem = ranking.problem
        max_states = min(problem.settings.max_states, self._config.max_checked_states)
        smaller_problem = Problem(problem.demos, replace(problem.settings, max_states=max_states), problem.deadline)
        engines = self._engines
        if ranking.is_settled is None:  # the scores are exact, so the check must be too
            engines = replace(engines, sampling=None)
        with engines.habits_engine(smaller_problem, HabitsConfig()) as engine:
            return check_fit(ranking, HabitsScorer(engine))
