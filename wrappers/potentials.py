"""Potential-based reward shaping adds gamma * Phi(next state) - Phi(state) to each reward.

Every potential Phi here lies in [0, 1], so that neither a loop nor a failure ever earns anything.
"""

import contextlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_mcespec.base.errors import McespecError, TooLargeError, warn
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.logs import Logs, as_demos
from gym_mcespec.logic.readings import Readings
from gym_mcespec.logic.spec import Spec, automaton_of
from gym_mcespec.planning.distances import SMALL_WORLD, DistanceTable, complete_distances, sampled_distances
from gym_mcespec.worlds.outlines import strata_for
from gym_mcespec.worlds.requested_atoms import LiveEpisode
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers.margin_potential import MarginPotential, thresholds_with_margins
from gym_mcespec.wrappers.plain_values import from_argument
from gym_mcespec.wrappers.shaping_config import ShapingConfig

if TYPE_CHECKING:
    from gym_mcespec.wrappers.logged_potential import LoggedPotential

SHAPINGS = ("none", "monitor", "margin", "model")


def shaping_without_model(task: Spec) -> str:
    """Name the densest shaping that needs neither a model nor logs."""
    return "margin" if thresholds_with_margins(task) else "monitor"


class Potential:
    """Measures how near the agent is to satisfying a spec.

    The arguments `shaping`, `gamma` and `logs` are those of `SpecReward`.

    Attributes:
        shaping: The shaping in use. "model" turns into "margin" or "monitor", with a warning, where it cannot be had.
        current: The potential of the episode's current state. `SpecReward` keeps it up to date.
    """

    def __init__(self, world: World, task: Spec, shaping: str, gamma: float, logs: Logs | None) -> None:
        self.shaping = shaping
        self.current = 0.0
        self._world = world
        self._task = task
        self._config = ShapingConfig()
        self._spec: Spec | None = None
        self._n_sampled_layouts = 0
        self._sampling_cost = 0
        self._n_lookups = 0

        self._from_logs: LoggedPotential | None = None
        if shaping != "none" and world.has_model and logs is not None:
            raise McespecError("this env has a model, so it has no use for logs")
        if shaping == "margin" and not thresholds_with_margins(task):
            raise McespecError("shaping by margin needs an atom that compares a number, such as obs[0] > 0.5")
        if shaping == "model" and not world.has_model:
            self._learn_from_logs(task, gamma, logs)

    @property
    def is_exact(self) -> bool:
        """Whether it counts this episode's true steps to go, in a deterministic world that was listed in full."""
        if self.shaping != "model" or self._from_logs or self._n_sampled_layouts:
            return False
        return not self._distances.explorer.circuit.is_stochastic

    def start(self, spec: Spec, episode: LiveEpisode) -> None:
        """Prepare for an episode, or for a layout that has changed. `spec` is what the task asks in it."""
        if self.shaping == "none":
            return
        if spec is not self._spec:
            self._monitor_progress = _monitor_progress(spec, self._config.max_monitor_potential)
            if self.shaping == "margin":
                self._from_margins = MarginPotential(spec, self._monitor_progress)
            self._spec = spec
        self._episode = episode
        if self.shaping != "model" or self._from_logs:
            return
        if self._is_sampling_too_costly():
            self._fall_back("has episodes too short to be worth a model of each layout")
            return
        try:
            self._distances = self._compute_distances(episode.circuit(), spec)
        except TooLargeError:
            self._fall_back("is too large to shape by the model")

    def value(
        self, monitor_state: int, features: Any, true_atoms: Iterable[str], logged: Readings | None = None
    ) -> float:
        """Return the potential of the world's current state with the monitor in the given state.

        A potential from logs reads `features`, which is the bare env's observation or its feature vector. One from
        margins reads `true_atoms`, and the readings of a `logged` state if that is meant instead of the current one.
        """
        if self.shaping == "none":
            return 0.0
        if self.shaping == "monitor":
            return self._monitor_progress[monitor_state]
        if self.shaping == "margin":
            readings = self._episode.readings() if logged is None else logged
            return self._from_margins.value(monitor_state, true_atoms, readings)
        if self._from_logs:
            return self._from_logs.value(features, monitor_state)
        self._n_lookups += 1
        return self._distances.nearness(self._episode.state(), monitor_state)

    def best_actions(self, monitor_state: int) -> list[int]:
        """List the actions that begin a shortest path to satisfaction, if any. The potential must be exact."""
        table = self._distances
        state_id = table.state_id(table.explorer.circuit.pack(self._episode.state()))
        q_values = []
        for action in range(table.graph.n_actions):
            outcomes = table.outcomes(state_id, monitor_state, action)
            q_values.append(sum(table.values[successor, next_id] for _, next_id, successor in outcomes))
        best = max(q_values)
        return [action for action, q_value in enumerate(q_values) if q_value == best and q_value > 0]

    def _learn_from_logs(self, task: Spec, gamma: float, logs: Logs | None) -> None:
        if logs is None:
            other = shaping_without_model(task)
            raise McespecError(f'this env has no model. Give logs to take its place, or use shaping="{other}"')
        from gym_mcespec.wrappers.logged_potential import LoggedPotential  # imports SciPy

        self._from_logs = LoggedPotential(as_demos(from_argument(logs)), task, gamma, self._config)
        if not self._from_logs.has_successes:
            self._fall_back("has no known way to satisfy the spec")

    def _fall_back(self, cause: str) -> None:
        self.shaping = shaping_without_model(self._task)
        substitute = "each threshold's margin" if self.shaping == "margin" else "progress through the monitor"
        warn(f"{self._world.env_id or 'this world'} {cause}, so {substitute} is used for shaping")

    def _is_sampling_too_costly(self) -> bool:
        if self._n_sampled_layouts < self._config.trial_episodes:
            return False
        return self._sampling_cost > self._config.max_cost_per_step * self._n_lookups

    def _compute_distances(self, circuit: Circuit, spec: Spec) -> DistanceTable:
        """Count the steps to satisfaction in the whole layout, or else in a sample of it."""
        outline = self._world.dynamics.outline(self._world.layout)
        if outline is None:  # the world cannot be sampled
            return complete_distances(circuit, spec, SMALL_WORLD)
        # Once one layout has been too large to list, the others are spared the attempt.
        if not self._n_sampled_layouts:
            with contextlib.suppress(TooLargeError):
                return complete_distances(circuit, spec, SMALL_WORLD)
        strata = strata_for(circuit, outline, [circuit.initial], spec.atoms, fine=True)
        table = sampled_distances(circuit, spec, strata, self._config.max_sampled_states)
        self._n_sampled_layouts += 1
        self._sampling_cost += self._config.sampling_overhead + table.explorer.weight
        return table


def _monitor_progress(spec: Spec, max_potential: float) -> list[float]:
    """Give each state of the monitor a potential that falls evenly with its distance from acceptance."""
    automaton = automaton_of(spec)
    # Atoms seldom come true together, so distances count one atom at a time wherever that can lead to acceptance.
    single_atom_letters = [1 << bit for bit in range(len(spec.atoms))]
    one_at_a_time = automaton.reading(np.array([0, *single_atom_letters]))
    distances = np.where(one_at_a_time.can_accept(), one_at_a_time.distances(), automaton.distances())
    can_accept = automaton.can_accept()
    max_distance = max(1, distances[can_accept].max(initial=0))
    return np.where(can_accept, max_potential * (1 - distances / max_distance), 0.0).tolist()
