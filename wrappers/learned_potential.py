"""A potential from a model that is learned from logs."""

import functools
import math
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.logs import Demos, episodes_of
from gym_mcespec.inference.learned.engine import LearnedValues
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.inference.teacher.engine import DISCOUNT
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.labelled.spaces import numbers


@functools.lru_cache(maxsize=1)  # the envs of a vector env share it
def _engine(demos: Demos) -> LearnedValues:
    return LearnedValues(Problem(episodes_of(demos), Settings()), 0)


class LearnedPotential:
    """What the best way from an observation is worth, at the learner's discount."""

    def __init__(self, demos: Demos, spec: Spec, gamma: float) -> None:
        engine = _engine(demos)
        monitor, self._model, self._size = (
            monitor_of(spec, engine.alphabet),
            engine.model,
            engine.data.features.shape[1],
        )
        is_kept = bool(monitor.accepting[monitor.table[0, engine.logged_words.letters[:, 0]]].all())
        values = engine.solver.solve(monitor, is_kept).values.clip(0, 1)
        power = self._model.hold * math.log(max(gamma, 0.5)) / math.log(DISCOUNT)
        self._values = values if is_kept or gamma == 1 else values**power
        self._table, self.knows_a_way = monitor.table, bool(values[~monitor.accepting].any() or is_kept)

    def __call__(self, observation: Any, monitor_state: int) -> float:
        if len(features := numbers(observation)) != self._size:
            raise McespecError(f"the env's observations have {len(features)} numbers, and the logs' {self._size}")
        nodes, weights = self._model.nodes_near(features[None])
        return float(
            np.dot(weights[0], self._values[self._table[monitor_state, self._model.letters[nodes[0]]], nodes[0]])
        )
