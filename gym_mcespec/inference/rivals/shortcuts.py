"""Shortcuts: rivals that steer straight for some of an episode's waypoints. They test whether a detour was meant."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from gym_mcespec.inference.rivals.policies import Actor
from gym_mcespec.inference.rivals.rival import Letter, Rival
from gym_mcespec.inference.rivals.waypoints import Plan, literals_of
from gym_mcespec.logic.literals import holds_in

# Steers one rollout. It takes the observation and the target, and returns an action, or None if it finds no path.
Controller = Callable[[np.ndarray, np.ndarray], np.ndarray | None]


class Steering(Protocol):
    """Knows how to head for a target observation. Observations and targets have the shape (features,)."""

    @property
    def can_steer(self) -> bool:
        """Whether the actions control any feature of the observation."""
        ...

    def has_arrived(self, observation: np.ndarray, target: np.ndarray) -> bool:
        """Return whether the controlled features are close enough to the target's."""
        ...

    def make_controller(self, rng: np.random.Generator) -> Controller:
        """Begin a rollout."""
        ...


class ShortcutPolicy:
    """Follows a plan, by heading for what the episode observed at each waypoint.

    Attributes:
        steering: Chooses the actions.
        plan: The waypoints to visit.
        targets: The observation to head for at each waypoint, of shape (waypoints, features).
        retreats: Where to go first if a waypoint still holds from an earlier visit, of the same shape.
    """

    def __init__(self, steering: Steering, plan: Plan, episode: Rival) -> None:
        self.steering = steering
        self.plan = plan
        self.targets = episode.features[[waypoint.middle_step for waypoint in plan.waypoints]]
        self.retreats = episode.features[[waypoint.away_step for waypoint in plan.waypoints]]

    def make_actor(self, rng: np.random.Generator) -> Actor:
        """Begin a rollout that heads for the first waypoint."""
        return _PlanFollower(self, rng).act

    def is_completed_by(self, rival: Rival) -> bool:
        """Return whether a rollout did what the plan says. One that got lost says nothing about the task."""
        if self.missed_by(rival):
            return False
        if self.plan.loop_start is not None:
            return not rival.terminated
        last_letter, _ = rival.runs[-1]
        return self.plan.waypoints[-1].holds_in(last_letter)

    def missed_by(self, rival: Rival) -> set[str]:
        """Return the literals of the plan that never hold in a rollout."""
        letters = {letter for letter, _ in rival.runs}
        planned = literals_of(self.plan.waypoints)
        return {literal for literal in planned if not any(holds_in(literal, letter) for letter in letters)}

    def delay_of(self, rival: Rival) -> float:
        """Return how much longer a rollout took than the episode, as a share of the episode's time. A loop has none."""
        if self.plan.loop_start is not None:
            return 0.0
        episode_time = max(waypoint.step for waypoint in self.plan.waypoints)
        return rival.steps / episode_time - 1


class _PlanFollower:
    """Keeps track of a shortcut's progress through its plan during one rollout."""

    def __init__(self, policy: ShortcutPolicy, rng: np.random.Generator) -> None:
        self._policy = policy
        self._controller = policy.steering.make_controller(rng)
        self._index = 0  # of the waypoint that it is heading for
        self._must_leave = False  # that waypoint is a further visit, and the last visit is not over

    def act(self, observe: Callable[[], np.ndarray], letter: Letter) -> np.ndarray | None:
        policy = self._policy
        waypoints = policy.plan.waypoints
        observation = observe()
        waypoint = waypoints[self._index]
        is_reached = waypoint.holds_in(letter)
        if not is_reached:
            self._must_leave = False

        next_index = self._index + 1 if self._index + 1 < len(waypoints) else policy.plan.loop_start
        if not is_reached and next_index is not None:
            # Before the last waypoint, being where the episode was is enough.
            is_reached = policy.steering.has_arrived(observation, policy.targets[self._index])
        if is_reached and not self._must_leave:
            if next_index is None:
                return None
            self._must_leave = bool(waypoint.literals & waypoints[next_index].literals)
            self._index = next_index

        targets = policy.retreats if self._must_leave else policy.targets
        return self._controller(observation, targets[self._index])
