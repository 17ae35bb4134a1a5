"""The scorer, search space and second look that suit a problem. Those for learned models load SciPy, so come late."""

from collections.abc import Sequence
from typing import Any

from gym_mcespec.base.progress import Progress
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.teacher.scorer import Scorer
from gym_mcespec.pipeline.refining import refine
from gym_mcespec.results.ranking import Entry
from gym_mcespec.search.habit_space import HabitSpace
from gym_mcespec.search.options import SearchOptions


def scorer_for(engine: Any, by_form: bool = False) -> Scorer:
    if by_form or not engine.problem.is_learned:
        return Scorer(engine, by_form)
    from gym_mcespec.inference.learned.scorer import LearnedScorer

    return LearnedScorer(engine)


def space_for(scorer: Any, atoms: Sequence[str] | None, progress: Progress | None) -> HabitSpace:
    if not scorer.engine.problem.is_learned:
        return HabitSpace(scorer, atoms, progress)
    from gym_mcespec.search.learned_space import LearnedSpace

    return LearnedSpace(scorer, atoms, progress)


def refined(
    entries: list[Entry], problem: Problem, engines: EngineChoice, scorer: Any, options: SearchOptions | None
) -> tuple[list[Entry], bool]:
    """Scores that are not exact, with their errors; and whether the leader is beyond doubt."""
    if not problem.is_learned:
        return refine(entries, problem, engines, scorer)
    from gym_mcespec.pipeline.bagging import bag

    return bag(entries, scorer, options.log_prior_of_true() if options else 0.0)
