"""A potential from logged episodes, for envs without a model."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.logs import Demos, episodes_of
from gym_mcespec.logic.automaton import Automaton, letter_of
from gym_mcespec.logic.spec import Spec, automaton_of
from gym_mcespec.worlds.labelled.spaces import numbers

_LEAST_DISCOUNT, _MOST_DISCOUNT = 0.5, 0.999  # without any discount, every state would be worth the same


class _Examples(NamedTuple):
    """The logged states in which the monitor was in one state, with the steps from each to success."""

    tree: KDTree
    steps_to_go: np.ndarray


def _monitor_states(demo: Demo, spec: Spec, monitor: Automaton) -> np.ndarray:
    states = [0]
    for letter in demo.trace():
        states.append(monitor.table[states[-1], letter_of(spec.atoms, letter)])
    return np.array(states[1:])


class LoggedPotential:
    """Values an observation by the way to a logged state, and from there along its episode to success.

    The value is gamma to the power of those steps. Only episodes that satisfy the spec count, and only states in which
    the monitor was where it is now. Distances are measured in the logs' typical steps.

    Attributes:
        knows_a_way: Whether any episode satisfies the spec.
    """

    def __init__(self, demos: Demos, spec: Spec, gamma: float) -> None:
        monitor = automaton_of(spec)
        self._discount = float(np.clip(gamma, _LEAST_DISCOUNT, _MOST_DISCOUNT))
        self._is_alive = monitor.can_accept()
        features, states, steps_to_go, moves = [], [], [], []
        for demo in episodes_of(demos):
            if demo.rollout is None:
                raise McespecError(f"{demo.where}: its env has a model, and this env has none")
            run = _monitor_states(demo, spec, monitor)
            if monitor.accepting[run[-1]]:
                success = np.flatnonzero(~monitor.accepting[run]).max(initial=-1) + 1
                features.append(demo.rollout.features)
                states.append(run)
                steps_to_go.append((success - np.arange(len(run))).clip(0))
                moves.append(np.diff(demo.rollout.features, axis=0))
        self.knows_a_way = bool(features)
        if not features:
            return
        self._features = np.concatenate(features)
        self._states = np.concatenate(states)
        self._steps_to_go = np.concatenate(steps_to_go)
        spread = self._features.std(axis=0)
        spread = np.where(spread > 0, spread, np.inf)
        self._scale = spread * (np.linalg.norm(np.concatenate(moves) / spread, axis=1).mean() or 1.0)
        self._examples: dict[int, _Examples] = {}

    def _examples_in(self, monitor_state: int) -> _Examples:
        """A state of the monitor that no episode was in takes all the logged states, as if at their start."""
        if monitor_state not in self._examples:
            chosen = self._states == monitor_state
            steps_to_go = self._steps_to_go[chosen]
            if not chosen.any():
                chosen = ~chosen
                steps_to_go = np.full(len(chosen), self._steps_to_go.max())
            self._examples[monitor_state] = _Examples(KDTree(self._features[chosen] / self._scale), steps_to_go)
        return self._examples[monitor_state]

    def __call__(self, observation: Any, monitor_state: int) -> float:
        if len(features := numbers(observation)) != len(self._scale):
            raise McespecError(f"the env's observations have {len(features)} numbers, and the logs' {len(self._scale)}")
        if not self._is_alive[monitor_state]:
            return 0.0
        tree, steps_to_go = self._examples_in(monitor_state)
        distance, nearest = tree.query(features / self._scale)
        # The reward comes with the last step, which is therefore not discounted.
        return float(self._discount ** max(distance + steps_to_go[nearest] - 1, 0))
