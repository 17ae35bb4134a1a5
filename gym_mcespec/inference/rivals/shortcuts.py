"""Shortcuts: rivals that steer straight for some of an episode's waypoints. They test whether a detour was meant."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gym_mcespec.inference.rivals.policies import Actor
from gym_mcespec.inference.rivals.rival import Letter, Rival
from gym_mcespec.logic.literals import holds_in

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
    """A step of an episode at which some literals turn true.

    Attributes:
        middle: The step in the middle of that visit.
        away: The step in the middle of the stretch before it, in which they did not all hold.
    """

    literals: frozenset[str]
    step: int
    middle: int
    away: int

    def holds_in(self, letter: Letter) -> bool:
        return all(holds_in(literal, letter) for literal in self.literals)


Waypoints = tuple[Waypoint, ...]


def _onsets(episode: Rival, literals: Sequence[str]) -> list[Waypoint]:
    truths = [frozenset(name for name in literals if holds_in(name, letter)) for letter, _ in episode.runs]
    starts = [0, *itertools.accumulate(length for _, length in episode.runs)]
    waypoints = []
    for run in range(1, len(truths)):
        if new := truths[run] - truths[run - 1]:
            end = next((later for later in range(run, len(truths)) if not new <= truths[later]), len(truths))
            left = next((earlier + 1 for earlier in reversed(range(run)) if new <= truths[earlier]), 0)
            middle = (starts[run] + starts[end] - 1) // 2
            waypoints.append(Waypoint(new, starts[run], middle, (starts[left] + starts[run] - 1) // 2))
    return waypoints


def waypoints_of(episodes: Sequence[Rival], literals: Sequence[str], common_share: float) -> list[Waypoints]:
    """For each episode, the steps at which a literal turns true that does so in many episodes, or at its very end."""
    onsets = [_onsets(episode, literals) for episode in episodes]
    counts = Counter(name for own in onsets for name in literals_of(tuple(own)))
    rare = {name for name, count in counts.items() if count < common_share * len(episodes)}
    return [
        without([point for point in own if point.step < episode.steps], rare)
        + tuple(point for point in own if point.step == episode.steps)
        for episode, own in zip(episodes, onsets)
    ]


def literals_of(waypoints: Waypoints) -> set[str]:
    return {name for point in waypoints for name in point.literals}


def without(waypoints: Sequence[Waypoint], literals: set[str]) -> Waypoints:
    reduced = (point._replace(literals=point.literals - literals) for point in waypoints)
    return tuple(point for point in reduced if point.literals)


def is_commonplace(waypoint: Waypoint, restarts: Sequence[Rival]) -> bool:
    """Whether most blind play gets there as soon. Such a place is no achievement, so a shortcut to it tempts nobody."""

    def gets_there(rival: Rival) -> bool:
        return any(step <= waypoint.step and waypoint.holds_in(letter) for step, letter in _changes(rival))

    return sum(map(gets_there, restarts)) > len(restarts) / 2


def _changes(rival: Rival) -> Iterator[tuple[int, Letter]]:
    steps = itertools.accumulate(length for _, length in rival.runs)
    return zip(steps, (letter for letter, _ in rival.runs[1:]))


def is_patrol(waypoints: Waypoints, episode: Rival) -> bool:
    """Whether the episode keeps coming back to its last waypoint until it is cut off."""
    visits = sum(bool(point.literals & waypoints[-1].literals) for point in waypoints)
    return not episode.terminated and visits >= _RECURRING and waypoints[-1].step > episode.steps / 2


class Plan(NamedTuple):
    """The waypoints to steer for. After the last one a shortcut goes on from `loop_start`, or stops if that is None."""

    waypoints: Waypoints
    loop_start: int | None = None


def plans_for(waypoints: Waypoints, patrols: bool, rng: np.random.Generator) -> list[Plan]:
    """List the ways to go, the most telling first: through all waypoints, the quickest way, and with one change."""
    literals = sorted(literals_of(waypoints))
    if patrols:
        half = waypoints[: (len(waypoints) + 1) // 2]
        first = [Plan(waypoints, 0), Plan(half, len(half) - 1)]
        changed = [Plan(without(waypoints, {name}), 0) for name in literals]
    else:
        first = [Plan(waypoints), Plan(waypoints[-1:])]
        *earlier, last = waypoints
        changed = [Plan((*without(earlier, {name}), last)) for name in literals]
        for place in range(min(len(earlier), _MOST_CHANGES)):
            before, (one, other), after = waypoints[:place], waypoints[place : place + 2], waypoints[place + 2 :]
            changed.append(Plan((*before, other, *after)))
            changed.append(Plan((*before, other, one, *after)))
    changed = [changed[i] for i in rng.permutation(len(changed))]
    return [plan for plan in dict.fromkeys([*first, *changed]) if plan.waypoints]


class Shortcut(NamedTuple):
    """The policy that follows a plan.

    Attributes:
        targets: The observation to head for, by waypoint.
        retreats: Likewise, where to go first if the waypoint still holds from an earlier visit.
    """

    steering: Steering
    plan: Plan
    targets: np.ndarray
    retreats: np.ndarray

    @classmethod
    def of(cls, steering: Steering, plan: Plan, episode: Rival) -> "Shortcut":
        targets = episode.features[[point.middle for point in plan.waypoints]]
        retreats = episode.features[[point.away for point in plan.waypoints]]
        return cls(steering, plan, targets, retreats)

    def actor(self, rng: np.random.Generator) -> Actor:
        return _Traveller(self, rng).act

    def is_completed_by(self, rival: Rival) -> bool:
        """A shortcut that lost its way says nothing about the task."""
        if self.missed_by(rival):
            return False
        if self.plan.loop_start is not None:
            return not rival.terminated
        return self.plan.waypoints[-1].holds_in(rival.runs[-1][0])

    def missed_by(self, rival: Rival) -> set[str]:
        """Find the literals of the plan that never hold in the rival."""
        letters = {letter for letter, _ in rival.runs}
        return {name for name in literals_of(self.plan.waypoints) if not any(holds_in(name, own) for own in letters)}

    def delay_of(self, rival: Rival) -> float:
        if self.plan.loop_start is not None:
            return 0.0
        return rival.steps / max(point.step for point in self.plan.waypoints) - 1


class _Traveller:
    """Keeps a shortcut's place in its plan during one rollout."""

    def __init__(self, shortcut: Shortcut, rng: np.random.Generator) -> None:
        self._shortcut = shortcut
        self._pilot = shortcut.steering.pilot(rng)
        self._place = 0
        self._must_leave = False  # the waypoint is a further visit, and the last one is not over

    def act(self, observe: Callable[[], np.ndarray], letter: Letter) -> np.ndarray | None:
        steering, (waypoints, loop_start), targets, retreats = self._shortcut
        here = observe()
        holds = waypoints[self._place].holds_in(letter)
        self._must_leave = self._must_leave and holds
        following = self._place + 1 if self._place + 1 < len(waypoints) else loop_start
        # On the way, being where the episode was is enough.
        is_reached = holds or (following is not None and steering.has_arrived(here, targets[self._place]))
        if is_reached and not self._must_leave:
            if following is None:
                return None
            self._must_leave = not waypoints[self._place].literals.isdisjoint(waypoints[following].literals)
            self._place = following
        return self._pilot(here, (retreats if self._must_leave else targets)[self._place])
