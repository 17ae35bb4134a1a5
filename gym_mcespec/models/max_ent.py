"""The paper's demonstrator model: the policy of maximum causal entropy that satisfies the spec often enough."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.config import HabitsConfig, MaxEntConfig
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score, score_paper
from gym_mcespec.inference.tabular.engine import Tabular
from gym_mcespec.inference.teacher.scorer import Scorer
from gym_mcespec.logic.spec import Spec
from gym_mcespec.models.base import Refinement, Resources
from gym_mcespec.models.fit_check import check_fit
from gym_mcespec.models.modelled import WorldDiagnostics, WorldModel
from gym_mcespec.models.refining import Rescored, work_of
from gym_mcespec.models.searches import Outcome, search
from gym_mcespec.results.ranking import Diagnostics, Entry, FitCheck, Ranking
from gym_mcespec.results.survey import Survey
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.paper_space import PaperSpace

_PASSES_UNDER_CHANCE = 40  # over a layout's nodes, for one fit


class MaxEntDiagnostics(WorldDiagnostics):
    title = "the paper's"

    def __init__(self, engine_name: str, survey: Survey, engines: EngineChoice, config: MaxEntConfig) -> None:
        super().__init__(engine_name, survey)
        self._engines = engines
        self._config = config

    def describe(self, ranking: Ranking) -> str:
        return "Teacher model: the paper's, which acts uniformly but for the spec."

    def check_fit(self, ranking: Ranking) -> FitCheck | None:
        """The check needs a model of noise that real players fit, so it borrows the one with habits."""
        problem = ranking.problem
        most_states = min(problem.settings.max_states, self._config.most_checked_states)
        smaller = Problem(problem.demos, replace(problem.settings, max_states=most_states), problem.deadline)
        engines = replace(self._engines, sampling=None) if ranking.is_settled is None else self._engines
        with engines.for_habits(smaller) as engine:
            return check_fit(ranking, Scorer(engine, HabitsConfig()))


class MaxEnt(WorldModel):
    """A player with a task is as random as it can be while it does the task as often as it does."""

    name = "paper"

    def __init__(self, problem: Problem, resources: Resources, config: MaxEntConfig | None = None) -> None:
        self.config = config or MaxEntConfig()
        super().__init__(problem, resources, self.config.refinement)

    def score_given(self, specs: Sequence[Spec]) -> list[Score]:
        self.engine, scores = self.engines.run(self.problem, functools.partial(score_paper, specs=specs))
        return scores

    def _open_for_search(self) -> Tabular:
        return self.engines.for_search(self.problem)

    def _search(self, options: SearchOptions, by_form: bool) -> Outcome:
        assert isinstance(self.engine, Tabular)
        space = PaperSpace(self.engine, self.config, options.atoms, options.progress)
        return search(space, options, self._score_found, self.stages, self.survey, fits_together=True)

    def _score_found(self, specs: Sequence[Spec]) -> list[Score]:
        """Search always runs on listed states, but the user may have asked for the diagrams' scores."""
        assert isinstance(self.engine, Tabular)
        if self.engines.name != "bdd":
            return score_paper(self.engine, specs)
        diagrams, scores = self.engines.run(self.problem, functools.partial(score_paper, specs=specs))
        diagrams.close()
        return scores

    def _rescore(self, entries: Sequence[Entry], engines: EngineChoice) -> Rescored:
        with engines.for_search(self.problem) as engine:
            scores = score_paper(engine, [entry.found.spec for entry in entries])
        # Findings still use the coarse sample, so that the finer one can be let go.
        scores = [new._replace(step_scores=old.score.step_scores) for new, old in zip(scores, entries)]
        passes = _PASSES_UNDER_CHANCE if engine.has_chance else 1
        return Rescored(scores, work_of(engine, passes * len(entries)), share=1.0)

    def guess_reason(self, entry: Entry) -> str | None:
        """A player without habits keeps to no route, so the evidence is all there is."""
        return None

    def diagnostics(self, refinement: Refinement, asked: Sequence[str]) -> Diagnostics:
        return MaxEntDiagnostics(self._engine_name(refinement), self.survey, self.engines, self.config)
