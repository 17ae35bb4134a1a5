"""The demonstrator model with habits: a Boltzmann policy over optimal action values, with lapses of attention."""

import functools
from collections.abc import Sequence

from gym_mcespec.demos.requests import within_roles
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.config import HabitsConfig
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score, rescore_habits, score_habits
from gym_mcespec.inference.teacher.engine import ValueEngine
from gym_mcespec.inference.teacher.scorer import Scorer
from gym_mcespec.logic.spec import Spec, has_one_formula
from gym_mcespec.models.base import Refinement, Resources
from gym_mcespec.models.habit_notes import HabitDiagnostics
from gym_mcespec.models.modelled import WorldModel
from gym_mcespec.models.refining import Rescored, work_of
from gym_mcespec.models.routes import ROUTE, keeps_to_a_route
from gym_mcespec.models.searches import Outcome, search
from gym_mcespec.models.tables import search_table
from gym_mcespec.results.ranking import Diagnostics, Entry
from gym_mcespec.search.habit_space import HabitSpace
from gym_mcespec.search.options import SearchOptions


class Habits(WorldModel):
    """A player with a task takes short ways while it attends to it, and otherwise follows its habits."""

    name = "habits"
    speaks_of_forms = True

    def __init__(self, problem: Problem, resources: Resources, config: HabitsConfig | None = None) -> None:
        self.config = config or HabitsConfig()
        super().__init__(problem, resources, self.config.refinement)
        self._scorer: Scorer | None = None

    def score_given(self, specs: Sequence[Spec]) -> list[Score]:
        self.engine = engine = self._open_for_search()
        self._scorer = Scorer(engine, self.config, by_form=not all(map(has_one_formula, specs)))
        return score_habits(self._scorer, specs)

    def _open_for_search(self) -> ValueEngine:
        return self.engines.for_habits(self.problem)

    def _search(self, options: SearchOptions, by_form: bool) -> Outcome:
        engine, atoms = self.engine, options.atoms
        assert isinstance(engine, ValueEngine)
        if by_form:
            self._scorer = Scorer(engine, self.config, by_form=True)
            outcome = search_table(self._scorer, options, functools.partial(score_habits, self._scorer), self.stages)
            if outcome:
                return outcome
            fewest = min(self.problem.demos, key=lambda demo: len(demo.sentence.roles))
            atoms = within_roles(fewest, frozenset().union(*engine.alphabet) if atoms is None else atoms)
        self._scorer = Scorer(engine, self.config)
        space = HabitSpace(self._scorer, atoms, options.progress)
        if self.engines.sampling and not engine.is_exact:
            space.trusted = self.engines.sampling.atoms
        return search(space, options, functools.partial(score_habits, self._scorer), self.stages, self.survey)

    def _is_fitted(self, entry: Entry) -> bool:
        return entry.score.teacher is not None

    def _rescore(self, entries: Sequence[Entry], engines: EngineChoice) -> Rescored:
        coarse, problem = self._scorer, self.problem
        assert coarse
        most = self.config.refinement.most_resampled or coarse.engine.weight
        groups = problem.groups[:: -(-coarse.engine.weight // most)]
        episodes = sorted(number for group in groups for number in group.numbers)
        some = Problem([problem.demos[i] for i in episodes], problem.settings, problem.deadline, problem.progress)
        with engines.for_habits(some, problem) as engine:
            fine = Scorer(engine, self.config, coarse.by_form)
            scores = [rescore_habits(coarse, fine, episodes, found.spec, score) for found, score in entries]
        return Rescored(scores, work_of(engine, len(entries)), share=len(episodes) / len(problem.demos))

    def guess_reason(self, entry: Entry) -> str | None:
        return ROUTE if self._is_fitted(entry) and keeps_to_a_route(self.problem.demos) else None

    def diagnostics(self, refinement: Refinement, asked: Sequence[str]) -> Diagnostics:
        return HabitDiagnostics(self._engine_name(refinement), self.survey, self._scorer)
