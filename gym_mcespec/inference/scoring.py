"""Scoring given specs, with any engine."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.engine import Engine
from gym_mcespec.inference.fitting import Fit, fit
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec


class Scores(NamedTuple):
    engine: str
    fit: Fit
    verdicts: np.ndarray  # [spec, episode]
    nodes: list[int] | None
    # From a spec's index to what each action of each episode adds to its score.
    step_scores: Callable[[int], list[np.ndarray]]


def score(engine: Engine, specs: Sequence[Spec]) -> Scores:
    prepared, traces = engine.prepare(specs), Traces(engine.problem.demos)
    verdicts = np.array([traces.verdicts(monitor_of(spec, traces.alphabet)) for spec in specs])
    fitted = fit(prepared.curves, verdicts.mean(1), engine.problem)
    return Scores(engine.name, fitted, verdicts, prepared.nodes, lambda i: prepared.step_scores(i, fitted.theta[i]))
