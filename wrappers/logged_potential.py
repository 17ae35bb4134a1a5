"""In an env without a model, logged episodes stand in for the distance to satisfying a spec."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.logs import Demos, trajectories_of
from gym_mcespec.demos.thresholds import with_names, with_thresholds
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.automaton import Automaton, letter_of
from gym_mcespec.logic.spec import Spec, automaton_of, names_of
from gym_mcespec.worlds.labelled.spaces import as_vector
from gym_mcespec.wrappers.shaping_config import ShapingConfig


class _Neighbours(NamedTuple):
    """The logged states that share one state of the monitor."""

    tree: KDTree  # of their scaled features
    steps_to_go: np.ndarray  # from each of them to its episode's success


class LoggedPotential:
    """A nearest-neighbour potential: Phi(s) = gamma ** (d(s, x) + steps_to_go(x) - 1).

    Here x is the nearest state of a successful episode in which the monitor was where it is now. The distance d is
    Euclidean on standardised features, in units of the logs' mean step.

    Attributes:
        has_successes: Whether any logged episode satisfies the spec. If not, `value` cannot be used.
    """

    def __init__(self, demos: Demos, spec: Spec, gamma: float, config: ShapingConfig) -> None:
        monitor = automaton_of(spec)
        self._discount = float(np.clip(gamma, config.min_logged_discount, config.max_logged_discount))
        self._can_accept = monitor.can_accept()
        self._neighbours: dict[int, _Neighbours] = {}

        features = []
        runs = []
        for trajectory in with_thresholds(with_names(trajectories_of(demos), names_of(spec)), spec.atoms):
            if trajectory.observed is None:
                raise McespecError(f"{trajectory.source}: its env has a model, and this env has none")
            run = _monitor_run(trajectory, spec, monitor)
            if monitor.accepting[run[-1]]:
                features.append(trajectory.observed.features)
                runs.append(run)
        self.has_successes = bool(features)
        if not self.has_successes:
            return

        self._features = np.concatenate(features)  # shape (states, features)
        self._monitor_states = np.concatenate(runs)
        self._steps_to_go = np.concatenate([_steps_to_success(monitor.accepting[run]) for run in runs])

        std = self._features.std(axis=0)
        std = np.where(std > 0, std, np.inf)  # a constant feature is ignored
        moves = np.concatenate([np.diff(episode_features, axis=0) for episode_features in features])
        mean_step_length = np.linalg.norm(moves / std, axis=1).mean() or 1.0
        self._scale = std * mean_step_length

    def value(self, observation: Any, monitor_state: int) -> float:
        """Return the potential of the bare env's observation, or of its feature vector."""
        features = as_vector(observation)
        if len(features) != len(self._scale):
            raise McespecError(f"the env's observations have {len(features)} numbers, and the logs' {len(self._scale)}")
        if not self._can_accept[monitor_state]:
            return 0.0
        if monitor_state not in self._neighbours:
            self._neighbours[monitor_state] = self._index_states(monitor_state)
        tree, steps_to_go = self._neighbours[monitor_state]
        distance, nearest = tree.query(features / self._scale)
        # The reward comes with the last step, which is therefore not discounted.
        return float(self._discount ** max(distance + steps_to_go[nearest] - 1, 0))

    def _index_states(self, monitor_state: int) -> _Neighbours:
        is_in_state = self._monitor_states == monitor_state
        if is_in_state.any():
            return _Neighbours(KDTree(self._features[is_in_state] / self._scale), self._steps_to_go[is_in_state])
        # No episode was in this state of the monitor, so every logged state counts as if it were at the start.
        steps_to_go = np.full(len(self._features), self._steps_to_go.max())
        return _Neighbours(KDTree(self._features / self._scale), steps_to_go)


def _monitor_run(trajectory: Trajectory, spec: Spec, monitor: Automaton) -> np.ndarray:
    """Return the monitor's state at each state of a trajectory, shape (steps + 1,)."""
    states = []
    state = 0
    for atoms in trajectory.trace():
        state = monitor.table[state, letter_of(spec.atoms, atoms)]
        states.append(state)
    return np.array(states)


def _steps_to_success(is_accepting: np.ndarray) -> np.ndarray:
    """Count the steps from each state of an episode to the one from which the spec holds until the end."""
    success_time = np.flatnonzero(~is_accepting).max(initial=-1) + 1
    return (success_time - np.arange(len(is_accepting))).clip(0)
