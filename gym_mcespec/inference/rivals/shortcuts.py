"""Shortcuts: rivals that steer straight for some of an episode's waypoints. They test whether a detour was meant."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gym_mcespec.inference.rivals.policies import Actor
from gym_mcespec.inference.rivals.rival import Letter, Rival
from gym_mcespec.logic.literals import atom_of, holds_in

_RECURRING = 3  # visits to each of two waypoints, or to the only one, that make an episode a patrol
_MOST_CHANGES = 12  # waypoints, at the start of an episode, that are left out or swapped one at a time


class Steering(Protocol):
    @property
    def can_steer(self) -> bool:
        """Whether the actions control any number of the observation."""
        ...

    def has_arrived(self, here: np.ndarray, target: np.ndarray) -> bool: ...

    def pilot(self, rng: np.random.Generator) -> Callable[[np.ndarray, np.ndarray], np.ndarray | None]:
        """Begin a rollout. The function takes the observation and the target, and gives None if it finds no way."""
        ...


class Waypoint(NamedTuple):
    """A step of an episode at which some literals turn true, and the step in the middle of that visit."""

    literals: frozenset[str]
    step: int
    middle: int

    def holds_in(self, letter: Letter) -> bool:
        return all(holds_in(literal, letter) for literal in self.literals)


Plan = tuple[Waypoint, ...]


def _onsets(episode: Rival, literals: Sequence[str]) -> list[Waypoint]:
    truths = [frozenset(name for name in literals if holds_in(name, letter)) for letter, _ in episode.runs]
    starts = [0, *itertools.accumulate(length for _, length in episode.runs)]
    waypoints = []
    for run in range(1, len(truths)):
        if new := truths[run] - truths[run - 1]:
            end = next((later for later in range(run, len(truths)) if not new <= truths[later]), len(truths))
            waypoints.append(Waypoint(new, starts[run], (starts[run] + starts[end] - 1) // 2))
    return waypoints


def waypoints_of(episodes: Sequence[Rival], literals: Sequence[str], common_share: float) -> list[Plan]:
    """For each episode, the steps at which a literal turns true that does so in many episodes, or at its very end."""
    onsets = [_onsets(episode, literals) for episode in episodes]
    counts = Counter(name for own in onsets for name in {name for point in own for name in point.literals})
    rare = {name for name, count in counts.items() if count < common_share * len(episodes)}
    return [
        _without([point for point in own if point.step < episode.steps], rare)
        + tuple(point for point in own if point.step == episode.steps)
        for episode, own in zip(episodes, onsets)
    ]


def _without(waypoints: Sequence[Waypoint], literals: set[str]) -> Plan:
    reduced = (point._replace(literals=point.literals - literals) for point in waypoints)
    return tuple(point for point in reduced if point.literals)


def is_patrol(waypoints: Plan, episode: Rival) -> bool:
    """Whether the episode keeps coming back to its last waypoint until it is cut off."""
    visits = sum(bool(point.literals & waypoints[-1].literals) for point in waypoints)
    return not episode.terminated and visits >= _RECURRING and waypoints[-1].step > episode.steps / 2


def plans_for(waypoints: Plan, patrols: bool, rng: np.random.Generator) -> list[Plan]:
    """List the ways to go, the most telling first: straight to the end, through all waypoints, and with one change."""
    literals = sorted({name for point in waypoints for name in point.literals})
    if patrols:
        changed = [_without(waypoints, {name}) for name in literals]
    else:
        *earlier, last = waypoints
        changed = [(*_without(earlier, {name}), last) for name in literals]
        for place in range(min(len(earlier), _MOST_CHANGES)):
            changed.append(waypoints[:place] + waypoints[place + 1 :])
            changed.append((*waypoints[:place], waypoints[place + 1], waypoints[place], *waypoints[place + 2 :]))
    changed = [changed[i] for i in rng.permutation(len(changed))]
    return [plan for plan in dict.fromkeys([waypoints[-1:], waypoints, *changed]) if plan]


class Shortcut(NamedTuple):
    """Steers for each waypoint in turn, and stops at the last one or else begins again.

    Attributes:
        targets: The observation to head for, by waypoint.
    """

    steering: Steering
    plan: Plan
    targets: np.ndarray
    patrols: bool

    @classmethod
    def of(cls, steering: Steering, plan: Plan, episode: Rival, patrols: bool) -> "Shortcut":
        targets = episode.features[[point.middle for point in plan]]
        return cls(steering, plan, targets, patrols)

    def actor(self, rng: np.random.Generator) -> Actor:
        return _Traveller(self, rng).act

    def is_completed_by(self, runs: Sequence[tuple[Letter, int]], terminated: bool) -> bool:
        """A shortcut that lost its way says nothing about the task."""
        return not terminated if self.patrols else self.plan[-1].holds_in(runs[-1][0])


class _Traveller:
    def __init__(self, shortcut: Shortcut, rng: np.random.Generator) -> None:
        self._shortcut = shortcut
        self._pilot = shortcut.steering.pilot(rng)
        self._place = 0
        self._may_count = True  # False while the waypoint still holds from the visit to the one before it

    def _has_reached(self, here: np.ndarray, letter: Letter) -> bool:
        steering, plan, targets, patrols = self._shortcut
        holds = plan[self._place].holds_in(letter)
        self._may_count = self._may_count or not holds
        if holds and self._may_count:
            return True
        is_last = self._place == len(plan) - 1 and not patrols
        return (holds or not is_last) and steering.has_arrived(here, targets[self._place])

    def act(self, observe: Callable[[], np.ndarray], letter: Letter) -> np.ndarray | None:
        _, plan, targets, patrols = self._shortcut
        here = observe()
        if self._has_reached(here, letter):
            if self._place == len(plan) - 1 and not patrols:
                return None
            passed = {atom_of(name) for name in plan[self._place].literals}
            self._place = (self._place + 1) % len(plan)
            self._may_count = passed.isdisjoint(map(atom_of, plan[self._place].literals))
        return self._pilot(here, targets[self._place])
