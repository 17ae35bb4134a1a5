"""Episodes grouped by layout, each with its horizon."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gym_mcespec.base.deadline import NO_DEADLINE, Deadline
from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.progress import Progress
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.demo import Demo
from gym_mcespec.inference.settings import Settings
from gym_mcespec.worlds.kind import Outline
from gym_mcespec.worlds.modifiers import time_limit

# What an engine gives for each episode at each theta: the score and the satisfaction probability,
# with their derivatives by theta.
N_RESULTS = 5
SCORE, SLOPE, CURVATURE, CHANCE, CHANCE_SLOPE = range(N_RESULTS)
Item = TypeVar("Item")


@dataclass
class Group:
    """The episodes that share a layout, a start and a mission. Plain data, so that it can go to another machine."""

    circuit: Circuit
    numbers: list[int] = field(default_factory=list)
    horizons: list[int] = field(default_factory=list)
    states: list[list[int]] = field(default_factory=list)
    actions: list[list[int]] = field(default_factory=list)
    outline: Outline | None = None
    mission: str | None = None


def horizon_of(demo: Demo, settings: Settings) -> int:
    steps = len(demo.actions)
    if settings.end_prob == 1 and steps > 1:
        raise McespecError(f"{demo.where}: it has {steps} steps, but an end probability of 1 allows one")
    if settings.horizon == "episode":
        return steps
    horizon = int(settings.horizon)
    if steps > horizon:
        raise McespecError(f"{demo.where}: it has {steps} steps, more than the horizon of {horizon}")
    return min(horizon, time_limit(demo.episode.modifiers) or horizon)


class Problem:
    def __init__(
        self,
        demos: Sequence[Demo],
        settings: Settings,
        deadline: Deadline = NO_DEADLINE,
        progress: Progress | None = None,
        labelled: Sequence[Demo] = (),
    ) -> None:
        """The `labelled` episodes are not scored, but search may speak of their atoms."""
        self.progress, self.labelled = progress, labelled
        self.demos, self.settings, self.deadline = demos, settings, deadline
        self.horizons = [horizon_of(demo, settings) for demo in demos]
        groups: dict[tuple[Circuit, int, str | None], Group] = {}
        for number, (demo, horizon) in enumerate(zip(demos, self.horizons)):
            key = (demo.circuit, demo.states[0], demo.mission)
            if key not in groups:
                groups[key] = Group(
                    demo.circuit.starting_at(demo.states[0]),
                    outline=demo.world.kind.outline(demo.layout),
                    mission=demo.mission,
                )
            groups[key].numbers.append(number)
            groups[key].horizons.append(horizon)
            groups[key].states.append(demo.states)
            groups[key].actions.append(demo.actions)
        self.groups = list(groups.values())
        self._order = np.argsort([number for group in self.groups for number in group.numbers])
        n_actions = max(demo.circuit.n_actions for demo in demos)
        self.theta_cap = max(100.0, 2 * max(self.horizons) * math.log(n_actions))

    def gather(self, parts: Sequence[np.ndarray], axis: int) -> np.ndarray:
        """Join the groups' results along their episode axis, in the log's order."""
        return np.concatenate(parts, axis).take(self._order, axis)

    def in_log_order(self, parts: Sequence[Sequence[Item]]) -> list[Item]:
        """Likewise for a list an episode from each group."""
        flat = [item for part in parts for item in part]
        return [flat[i] for i in self._order]
