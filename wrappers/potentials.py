"""Potentials for reward shaping. They lie in [0, 1], so that neither a loop nor a failure ever earns."""

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_mcespec.base.errors import TooLargeError, warn
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.logic.spec import Spec, automaton_of
from gym_mcespec.worlds.requests import LiveEpisode
from gym_mcespec.worlds.world import World

if TYPE_CHECKING:
    from gym_mcespec.planning.distances import DistanceTable
    from gym_mcespec.wrappers.logged_potential import LoggedPotential

SHAPINGS = ("none", "monitor", "model")
_SAMPLED_STATES = 300_000
# Sampling a layout costs its states and so many more. After a few episodes, it may cost at most so many a step.
_FIXED_COST, _TRIAL_EPISODES, _MOST_COST = 5000, 10, 500


def _progress(spec: Spec) -> list[float]:
    """By the monitor's state."""
    automaton = automaton_of(spec)
    # Atoms seldom come true together, so progress counts one at a time where that is possible.
    singles = automaton.reading(np.array([0, *(1 << i for i in range(len(spec.atoms)))]))
    alive = automaton.can_accept()
    distances = np.where(singles.can_accept(), singles.distances(), automaton.distances())
    farthest = max(1, distances[alive].max(initial=0))
    # Half, so that the verdict stays worth more than any progress towards it.
    return np.where(alive, 0.5 * (1 - distances / farthest), 0.0).tolist()


class Potential:
    """How near the agent is to satisfying a spec."""

    def __init__(self, world: World, shaping: str, from_logs: "LoggedPotential | None" = None) -> None:
        self._world, self.shaping, self._from_logs = world, shaping, from_logs
        if from_logs and not from_logs.knows_a_way:
            self._fall_back("has no known way to satisfy the spec")
        self._spec: Spec | None = None
        self._sampled = self._cost = self._steps = 0

    def start(self, spec: Spec, episode: LiveEpisode) -> None:
        """Call this after each reset."""
        if spec is not self._spec:
            self._spec, self._progress = spec, _progress(spec)
        self._episode = episode
        if self.shaping != "model" or self._from_logs:
            return
        if self._sampled >= _TRIAL_EPISODES and self._cost > _MOST_COST * self._steps:
            self._fall_back("has episodes too short to be worth a model of each layout")
            return
        try:
            self._distances = self._distances_in(episode.circuit(), spec)
        except TooLargeError:
            self._fall_back("is too large to shape by the model")

    @property
    def is_exact(self) -> bool:
        """Whether it counts this episode's true steps to go: nothing is taken from logs, sampled or left to chance."""
        if self.shaping != "model" or self._from_logs or self._sampled:
            return False
        return not self._distances.explorer.circuit.dice

    def _fall_back(self, cause: str) -> None:
        warn(f"{self._world.env_id or 'this world'} {cause}, so progress through the monitor is used for shaping")
        self.shaping = "monitor"

    def _distances_in(self, circuit: Circuit, spec: Spec) -> "DistanceTable":
        """Once one layout has been too large to list, all are sampled, which spares each the attempt."""
        from gym_mcespec.planning import distances  # loads the compiler
        from gym_mcespec.worlds.essentials import strata_for

        outline = self._world.kind.outline(self._world.layout)
        if outline is None:
            return distances.complete_distances(circuit, spec, distances.SMALL_WORLD)
        if not self._sampled:
            with contextlib.suppress(TooLargeError):
                return distances.complete_distances(circuit, spec, distances.SMALL_WORLD)
        strata = strata_for(circuit, outline, [circuit.initial], spec.atoms, fine=True)
        table = distances.sampled_distances(circuit, spec, strata, _SAMPLED_STATES)
        self._sampled, self._cost = self._sampled + 1, self._cost + _FIXED_COST + table.explorer.weight
        return table

    def best_actions(self, monitor_state: int) -> list[int]:
        """Those that begin a shortest way from here, if it is exact and there is a way."""
        table = self._distances
        number = table.number(table.explorer.circuit.pack(self._episode.state()))
        worth = [
            sum(table.values[q, state] for _, state, q in table.outcomes(number, monitor_state, action))
            for action in range(table.graph.n_actions)
        ]
        return [action for action, own in enumerate(worth) if own > 0 and own == max(worth)]

    def __call__(self, monitor_state: int, observation: Any) -> float:
        """Only values from logs use the observation, which is the env's own."""
        if self.shaping != "model":
            return self._progress[monitor_state]
        if self._from_logs:
            return self._from_logs(observation, monitor_state)
        self._steps += 1
        return self._distances.nearness(self._episode.state(), monitor_state)
