"""Scoring given specs, under either teacher."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.engine import PaperEngine
from gym_mcespec.inference.fitting import fit
from gym_mcespec.inference.teacher.fitting import Fitter
from gym_mcespec.inference.teacher.model import Monitor, Teacher, TeacherEngine
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec


class Score(NamedTuple):
    """One spec, fitted to the episodes."""

    total: float
    theta: float
    chance: float  # that the fitted policy satisfies the spec
    verdicts: np.ndarray
    step_scores: Callable[[], list[np.ndarray]]  # what each action of each episode adds
    nodes: int | None = None
    teacher: Teacher | None = None  # None for the paper's
    gains: np.ndarray | None = None  # by episode, if they came for free
    standard_error: float = 0.0  # of a sampled total

    def by_episode(self) -> np.ndarray:
        return np.array([steps.sum() for steps in self.step_scores()]) if self.gains is None else self.gains


def score_paper(engine: PaperEngine, specs: Sequence[Spec]) -> list[Score]:
    prepared, traces = engine.prepare(specs), Traces(engine.problem.demos)
    verdicts = np.array([traces.verdicts(monitor_of(spec, traces.alphabet)) for spec in specs])
    fitted = fit(prepared.curves, verdicts.mean(1), engine.problem)
    return [
        Score(
            float(fitted.scores[i].sum()),
            float(theta),
            float(fitted.chance[i]),
            verdicts[i],
            functools.partial(prepared.step_scores, i, theta),
            prepared.nodes[i] if prepared.nodes else None,
            gains=fitted.scores[i],
        )
        for i, theta in enumerate(fitted.theta)
    ]


def scores_of(fitter: Fitter) -> dict[int, Score]:
    """The scores of the monitors that were fitted, as far as time allows."""
    engine, monitors = fitter.engine, fitter.monitors
    scores = {}
    for i, fitted in sorted(fitter.fits.items(), key=lambda item: -item[1].score):
        teacher, monitor = fitted.teacher, monitors[i]
        with contextlib.suppress(OutOfTime):
            chance = engine.success_chance(monitor, teacher) if fitted.chance is None else fitted.chance
            steps = functools.cache(functools.partial(engine.step_scores, monitor, teacher))
            scores[i] = Score(
                fitted.score, teacher.theta, chance, fitter.verdicts[i], steps, None, teacher, fitted.gains
            )
    return scores


def score_habits(
    engine: TeacherEngine[Monitor], monitors: Sequence[Monitor], log_priors: Sequence[float]
) -> list[Score]:
    fitter = Fitter(engine, monitors, log_priors)
    fitter.run()
    fitter.explain_timeouts()
    scores = scores_of(fitter)
    return [scores[i] for i in range(len(monitors))]
