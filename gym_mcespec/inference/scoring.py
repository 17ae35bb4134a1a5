"""Scoring given specs with either engine."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.fitting import Curves, Fit, fit
from gym_mcespec.inference.monitors import monitor_of
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular import Tabular
from gym_mcespec.inference.verdicts import Traces
from gym_mcespec.logic.spec import Spec

ENGINES = ("auto", "tabular", "bdd")


class Scores(NamedTuple):
    fit: Fit
    verdicts: np.ndarray  # [spec, episode]
    nodes: list[int] | None
    # From a spec's index to what each action of each episode adds to its score.
    step_scores: Callable[[int], list[np.ndarray]]


def _fit(problem: Problem, specs: Sequence[Spec], curves: Curves) -> tuple[Fit, np.ndarray]:
    traces = Traces(problem.demos)
    verdicts = np.array([traces.verdicts(monitor_of(spec, traces.alphabet)) for spec in specs])
    return fit(curves, verdicts.mean(1), problem), verdicts


def score_tabular(engine: Tabular, specs: Sequence[Spec]) -> Scores:
    monitors = [monitor_of(spec, engine.alphabet) for spec in specs]
    fitted, verdicts = _fit(engine.problem, specs, engine.curves(monitors))
    return Scores(fitted, verdicts, None, lambda i: engine.step_scores(monitors[i], fitted.theta[i]))


def score_bdd(problem: Problem, specs: Sequence[Spec], briefly: bool = False) -> Scores:
    from gym_mcespec.inference.bdd import Diagrams

    diagrams = Diagrams(problem, specs, briefly)
    fitted, verdicts = _fit(problem, specs, diagrams.curves)
    return Scores(fitted, verdicts, diagrams.nodes, lambda i: diagrams.step_scores(i, fitted.theta[i]))
