"""An inference problem: the episodes to explain, each with its horizon, grouped by layout."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gym_mcespec.base.deadline import NO_DEADLINE, Deadline
from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.progress import Progress
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.inference.settings import Settings
from gym_mcespec.worlds.outlines import Outline

_MIN_THETA_CAP = 100.0  # With a short horizon, scores have levelled off long before this.

Item = TypeVar("Item")


@dataclass
class LayoutGroup:
    """The episodes that share a layout, a start and a mission. It is plain data, so it can go to another machine.

    Attributes:
        circuit: The layout's dynamics, starting where these episodes do.
        episodes: The index of each episode among the problem's.
        horizons: The horizon of each episode.
        states: The packed states of each episode.
        actions: The actions of each episode.
        outline: What sampling needs to know about the layout, or None if its kind of world cannot be sampled.
        mission: The text of the mission.
    """

    circuit: Circuit
    episodes: list[int] = field(default_factory=list)
    horizons: list[int] = field(default_factory=list)
    states: list[list[int]] = field(default_factory=list)
    actions: list[list[int]] = field(default_factory=list)
    outline: Outline | None = None
    mission: str | None = None


class Problem:
    """The episodes that specs are scored on, and the terms on which that is done.

    Attributes:
        demos: The demonstrations, in the order of the log.
        settings: The options that say what is scored.
        deadline: The clock that long loops check.
        progress: A function to report progress to.
        annotated: Episodes with an annotation. They are not scored, but search may speak of their atoms.
        horizons: The horizon of each demonstration.
        groups: The demonstrations by layout. There are no groups if the env has no model.
        theta_cap: The upper bound on a fitted theta. It is at least twice the entropy of uniformly random actions over
            the horizon, so that a policy can all but surely take the only path that succeeds.
    """

    def __init__(
        self,
        demos: Sequence[Trajectory],
        settings: Settings,
        deadline: Deadline = NO_DEADLINE,
        progress: Progress | None = None,
        annotated: Sequence[Trajectory] = (),
    ) -> None:
        self.demos = demos
        self.settings = settings
        self.deadline = deadline
        self.progress = progress
        self.annotated = annotated
        self.horizons = [_horizon_of(demo, settings) for demo in demos]
        self.groups = _group_by_layout(demos, self.horizons)
        self._log_order = np.argsort([episode for group in self.groups for episode in group.episodes])

        n_actions = max(demo.n_actions for demo in demos)
        self.theta_cap = max(_MIN_THETA_CAP, 2 * max(self.horizons) * math.log(n_actions))

    def gather(self, by_group: Sequence[np.ndarray], axis: int) -> np.ndarray:
        """Join an array from each group along its axis of episodes, in the order of the log."""
        return np.concatenate(by_group, axis).take(self._log_order, axis)

    def in_log_order(self, by_group: Sequence[Sequence[Item]]) -> list[Item]:
        """Join a list from each group, which has an item for each of its episodes, in the order of the log."""
        items = [item for group_items in by_group for item in group_items]
        return [items[i] for i in self._log_order]


def _horizon_of(demo: Trajectory, settings: Settings) -> int:
    """Return the number of decisions that the demonstrator of an episode planned for."""
    if settings.end_prob == 1 and demo.n_steps > 1:
        raise McespecError(f"{demo.source}: it has {demo.n_steps} steps, but an end probability of 1 allows one")
    if settings.horizon == "episode":
        return demo.n_steps
    horizon = int(settings.horizon)
    if demo.n_steps > horizon:
        raise McespecError(f"{demo.source}: it has {demo.n_steps} steps, more than the horizon of {horizon}")
    if demo.replay is not None and demo.replay.time_limit:
        return min(horizon, demo.replay.time_limit)
    return horizon


def _group_by_layout(demos: Sequence[Trajectory], horizons: Sequence[int]) -> list[LayoutGroup]:
    groups: dict[tuple[Circuit, int, str | None], LayoutGroup] = {}
    for episode, (demo, horizon) in enumerate(zip(demos, horizons)):
        replay = demo.replay
        if replay is None:
            continue
        start = replay.states[0]
        key = (replay.circuit, start, demo.mission)
        if key not in groups:
            outline = replay.world.dynamics.outline(replay.layout)
            groups[key] = LayoutGroup(replay.circuit.starting_at(start), outline=outline, mission=demo.mission)
        group = groups[key]
        group.episodes.append(episode)
        group.horizons.append(horizon)
        group.states.append(replay.states)
        group.actions.append(demo.actions)
    return list(groups.values())
