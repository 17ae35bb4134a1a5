"""The demonstrator model with habits: a Boltzmann policy over optimal Q-values, with lapses of attention."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from gym_mcespec.analysis.diagnostics import Diagnostics
from gym_mcespec.analysis.posterior import FittedSpec
from gym_mcespec.base.names import is_event
from gym_mcespec.demos.requests import within_roles
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.config import HabitsConfig
from gym_mcespec.inference.habits.engine import Q_VALUES, ValueEngine
from gym_mcespec.inference.habits.scorer import HabitsScorer
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score, rescore_habits, score_habits
from gym_mcespec.logic.spec import Spec, has_one_formula
from gym_mcespec.models.base import Refinement, RunOptions
from gym_mcespec.models.engine_based import EngineBasedModel
from gym_mcespec.models.form_search import FormSearchRun, suits_one_formula
from gym_mcespec.models.habit_diagnostics import HabitDiagnostics
from gym_mcespec.models.refining import Rescored, work_of
from gym_mcespec.models.routes import STEADY_ROUTE, keeps_to_a_route
from gym_mcespec.models.searching import SearchRun
from gym_mcespec.models.stages import Outcome
from gym_mcespec.search.atoms import passing_variants
from gym_mcespec.search.habit_scorer import HabitCandidateScorer
from gym_mcespec.search.options import SearchOptions


class Habits(EngineBasedModel):
    """A demonstrator takes short paths while it attends to its task, and otherwise follows its habits."""

    name = "habits"
    supports_forms = True
    tries_places = True

    def __init__(self, problem: Problem, run_options: RunOptions, config: HabitsConfig | None = None) -> None:
        self.config = config or HabitsConfig()
        super().__init__(problem, run_options, self.config.refinement)
        self._scorer: HabitsScorer | None = None

    def score_given(self, specs: Sequence[Spec]) -> list[Score]:
        self.engine = self._open_search_engine()
        by_form = not all(has_one_formula(spec) for spec in specs)
        self._scorer = HabitsScorer(self.engine, by_form)
        return score_habits(self._scorer, specs)

    def guess_reason(self, task: FittedSpec) -> str | None:
        if self._has_real_score(task) and keeps_to_a_route(self.problem.demos, self.stages.config.guess):
            return STEADY_ROUTE
        return None

    def diagnostics(self, refinement: Refinement, named_atoms: Sequence[str]) -> Diagnostics:
        return HabitDiagnostics(refinement, self.reachability, self._scorer, self.stages.config.guess)

    def _open_search_engine(self) -> ValueEngine:
        return self.engines.habits_engine(self.problem, self.config)

    def _search(self, options: SearchOptions, by_form: bool) -> Outcome:
        engine = self.engine
        assert isinstance(engine, ValueEngine)
        atoms = self._atoms_to_search(engine) if options.atoms is None else options.atoms
        if not by_form:
            self._scorer = HabitsScorer(engine)
            return self._search_one_formula(self._scorer, options, atoms)

        self._scorer = HabitsScorer(engine, by_form=True)
        tables = FormSearchRun(self._scorer, options, self.stages).run()
        # One formula for all the missions can only speak of the roles that every mission has.
        with_fewest_roles = min(self.problem.demos, key=lambda demo: len(demo.sentence.roles))
        atoms = within_roles(with_fewest_roles, atoms)
        if tables is None:
            self._scorer = HabitsScorer(engine)
            return self._search_one_formula(self._scorer, options, atoms)
        if self.stages.stop_reason or not suits_one_formula(self.problem.demos):
            return tables

        # A table gives the parts of a sentence only simple formulas, so the ordinary search may find a better task.
        formulas = self._search_one_formula(HabitsScorer(engine), options, atoms)
        return max(tables, formulas, key=_best_log_joint)

    def _atoms_to_search(self, engine: ValueEngine) -> list[str]:
        """Return the atoms for a search of one formula, where the user has chosen none.

        A sample merges states that differ in things like the colour of an open door. Formulas over such atoms can gain
        much in a coarse sample and lose it all in a finer one, so those that come and go with the seed are left out.
        """
        atoms = sorted(name for name in frozenset().union(*engine.alphabet) if not is_event(name))
        if engine.is_exact or not self.engines.sampling:
            return atoms
        clutter = passing_variants(self.problem.demos, atoms, self.stages.config.min_sampled_presence)
        return [name for name in atoms if name not in clutter or name in self.engines.sampling.atoms]

    def _search_one_formula(self, scorer: HabitsScorer, options: SearchOptions, atoms: Sequence[str]) -> Outcome:
        candidate_scorer = HabitCandidateScorer(scorer, atoms, options.progress, options.config.scorer)
        if self.engines.sampling and not scorer.engine.is_exact:
            candidate_scorer.trusted_atoms = self.engines.sampling.atoms
        score = functools.partial(score_habits, scorer)
        path_lengths = None if scorer.engine.is_exact else functools.partial(_path_lengths, scorer)
        return SearchRun(
            candidate_scorer,
            score,
            options,
            self.stages,
            self.reachability,
            finds_shared_part=True,
            path_lengths=path_lengths,
        ).run()

    def _has_real_score(self, fitted: FittedSpec) -> bool:
        return fitted.score.demonstrator is not None

    def _rescore(self, fitted_specs: Sequence[FittedSpec], engines: EngineChoice) -> Rescored:
        problem = self.problem
        coarse = self._scorer
        assert coarse is not None
        episodes = self._episodes_to_resample(coarse.engine.weight)
        demos = [problem.demos[index] for index in episodes]
        subproblem = Problem(demos, problem.settings, problem.deadline, problem.progress)
        with engines.habits_engine(subproblem, self.config, problem) as engine:
            fine = HabitsScorer(engine, coarse.by_form)
            scores = [rescore_habits(coarse, fine, episodes, fitted.spec, fitted.score) for fitted in fitted_specs]
        work = work_of(engine, len(fitted_specs), self.stages.config.settling)
        return Rescored(scores, work, resampled_share=len(episodes) / len(problem.demos))

    def _episodes_to_resample(self, n_states: int) -> list[int]:
        """Choose the episodes of evenly spaced layouts, given the number of states that all have when coarse."""
        max_states = self.config.refinement.max_resampled or n_states
        stride = math.ceil(n_states / max_states)
        return sorted(index for group in self.problem.groups[::stride] for index in group.episodes)


def _best_log_joint(outcome: Outcome) -> float:
    return max((fitted.log_joint for fitted in outcome.fitted), default=-math.inf)


def _path_lengths(scorer: HabitsScorer, spec: Spec) -> np.ndarray:
    """Return the number of steps in which a spec can be done from each episode's start, or infinity if it cannot."""
    offsets = scorer.engine.steps.offsets
    first_steps = offsets[:-1][np.diff(offsets) > 0]
    values = scorer.q_values(scorer.task(spec))[first_steps, Q_VALUES].max(axis=1)
    with np.errstate(divide="ignore"):
        return np.log(values) / math.log(scorer.config.values.discount)
