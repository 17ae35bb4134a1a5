"""Scoring tasks in a learned model: by the steps as far as they can be trusted, and else by outcomes."""

import numpy as np

from gym_mcespec.inference.learned.engine import LearnedValues
from gym_mcespec.inference.learned.outcomes import Outcomes
from gym_mcespec.inference.teacher.costs import Costs
from gym_mcespec.inference.teacher.scorer import Scorer, Task, is_trivial


class LearnedScorer(Scorer):
    engine: LearnedValues

    def __init__(self, engine: LearnedValues) -> None:
        super().__init__(engine)
        self.outcomes, self.weight = Outcomes(engine), engine.coverage

    def _gain(self, task: Task, costs: Costs, evidence: float) -> float:
        return self.weight * super()._gain(task, costs, evidence) + self.by_outcomes(task)

    def by_outcomes(self, task: Task, weights: np.ndarray | None = None) -> float:
        return (
            0.0 if is_trivial(task) or self.weight == 1 else (1 - self.weight) * self.outcomes.score(task[0], weights)
        )
