"""Potentials for reward shaping. They lie in [0, 1], so that neither a loop nor a failure ever earns."""

import numpy as np

from gym_mcespec.base.errors import TooLargeError, warn
from gym_mcespec.logic.spec import Spec, automaton_of
from gym_mcespec.worlds.world import World

SHAPINGS = ("none", "monitor", "model")


class Potential:
    """How near the agent is to satisfying a spec."""

    def __init__(self, world: World, spec: Spec, shaping: str) -> None:
        self._world, self._spec, self.shaping = world, spec, shaping
        automaton = automaton_of(spec)
        # Atoms seldom come true together, so progress counts one at a time where that is possible.
        singles = automaton.reading(np.array([0, *(1 << i for i in range(len(spec.atoms)))]))
        alive = automaton.can_accept()
        distances = np.where(singles.can_accept(), singles.distances(), automaton.distances())
        farthest = max(1, distances[alive].max(initial=0))
        # Half, so that the verdict stays worth more than any progress towards it.
        self._progress = np.where(alive, 0.5 * (1 - distances / farthest), 0.0).tolist()

    def start(self) -> None:
        """Call this after each reset."""
        if self.shaping != "model":
            return
        from gym_mcespec.planning.distances import SMALL_WORLD, complete_distances  # loads the compiler

        try:
            self._distances = complete_distances(self._world.circuit(), self._spec, SMALL_WORLD)
        except TooLargeError:
            warn(
                f"{self._world.env_id or 'this world'} is too large to shape by the model "
                f"(over {SMALL_WORLD:,} states), so progress through the monitor is used"
            )
            self.shaping = "monitor"

    def __call__(self, monitor_state: int) -> float:
        if self.shaping != "model":
            return self._progress[monitor_state]
        return self._distances.nearness(self._world.state(), monitor_state)
