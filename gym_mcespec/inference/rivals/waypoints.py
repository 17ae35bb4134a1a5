"""Waypoints, the steps at which an episode makes something true, and plans for visiting some of them."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.rivals.config import ShortcutConfig
from gym_mcespec.inference.rivals.rival import Letter, Rival
from gym_mcespec.logic.literals import holds_in, searchable_literals


class Waypoint(NamedTuple):
    """A step of an episode at which some literals turn true.

    Attributes:
        literals: Those literals.
        step: That step.
        middle_step: The step in the middle of the visit that begins there.
        away_step: The step in the middle of the stretch before it, in which the literals did not all hold.
    """

    literals: frozenset[str]
    step: int
    middle_step: int
    away_step: int

    def holds_in(self, letter: Letter) -> bool:
        """Return whether all its literals are true under a letter."""
        return all(holds_in(literal, letter) for literal in self.literals)


Waypoints = tuple[Waypoint, ...]


class Plan(NamedTuple):
    """What a shortcut steers for.

    Attributes:
        waypoints: The waypoints in the order of the visits.
        loop_start: The index of the waypoint that follows the last one, or None if the shortcut stops there.
    """

    waypoints: Waypoints
    loop_start: int | None = None


def find_waypoints(episodes: Sequence[Rival], config: ShortcutConfig) -> list[Waypoints]:
    """For each episode, find the steps at which a literal turns true that does so in many episodes, or at its end."""
    literals = searchable_literals([episode.runs for episode in episodes])
    candidates = [_all_waypoints(episode, literals) for episode in episodes]
    episode_counts: Counter[str] = Counter()
    for waypoints in candidates:
        episode_counts.update(literals_of(waypoints))
    rare = {literal for literal, count in episode_counts.items() if count < config.common_share * len(episodes)}

    found = []
    for episode, waypoints in zip(episodes, candidates):
        before_end = [waypoint for waypoint in waypoints if waypoint.step < episode.steps]
        at_end = [waypoint for waypoint in waypoints if waypoint.step == episode.steps]
        found.append((*without_literals(before_end, rare), *at_end))
    return found


def literals_of(waypoints: Sequence[Waypoint]) -> set[str]:
    """Return the literals of all these waypoints."""
    return {literal for waypoint in waypoints for literal in waypoint.literals}


def without_literals(waypoints: Sequence[Waypoint], literals: set[str]) -> Waypoints:
    """Remove these literals from the waypoints, and drop the waypoints that have none left."""
    reduced = [waypoint._replace(literals=waypoint.literals - literals) for waypoint in waypoints]
    return tuple(waypoint for waypoint in reduced if waypoint.literals)


def is_commonplace(waypoint: Waypoint, restarts: Sequence[Rival]) -> bool:
    """Return whether most restarts get to a waypoint as soon. It is then no achievement, and tempts nobody."""
    n_in_time = 0
    for restart in restarts:
        changes = zip(restart.run_offsets()[1:], restart.runs[1:])
        if any(step <= waypoint.step and waypoint.holds_in(letter) for step, (letter, _) in changes):
            n_in_time += 1
    return n_in_time > len(restarts) / 2


def is_patrol(waypoints: Waypoints, episode: Rival, config: ShortcutConfig) -> bool:
    """Return whether the episode keeps coming back to its last waypoint until it is cut off."""
    last = waypoints[-1]
    visits = [waypoint for waypoint in waypoints if waypoint.literals & last.literals]
    return not episode.terminated and len(visits) >= config.patrol_visits and last.step > episode.steps / 2


def make_plans(waypoints: Waypoints, patrols: bool, config: ShortcutConfig, rng: np.random.Generator) -> list[Plan]:
    """List the plans for an episode, the most telling first.

    The first visits all the waypoints. The second goes straight to the last one, or gives a patrol up half-way. The
    others each make one change, and come in random order.
    """
    literals = sorted(literals_of(waypoints))
    if patrols:
        first_half = waypoints[: (len(waypoints) + 1) // 2]
        plans = [Plan(waypoints, loop_start=0), Plan(first_half, loop_start=len(first_half) - 1)]
        changed = [Plan(without_literals(waypoints, {literal}), loop_start=0) for literal in literals]
    else:
        plans = [Plan(waypoints), Plan(waypoints[-1:])]
        *earlier, last = waypoints
        changed = [Plan((*without_literals(earlier, {literal}), last)) for literal in literals]
        for index in range(min(len(earlier), config.max_changed_waypoints)):
            before = waypoints[:index]
            first, second = waypoints[index : index + 2]
            after = waypoints[index + 2 :]
            changed.append(Plan((*before, second, *after)))  # one is left out
            changed.append(Plan((*before, second, first, *after)))  # two are swapped
    plans += [changed[index] for index in rng.permutation(len(changed))]
    return [plan for plan in dict.fromkeys(plans) if plan.waypoints]


def _all_waypoints(episode: Rival, literals: Sequence[str]) -> list[Waypoint]:
    """Return a waypoint for each step at which any of the literals turns true."""
    true_literals = []
    for letter, _ in episode.runs:
        true_literals.append(frozenset(literal for literal in literals if holds_in(literal, letter)))
    offsets = episode.run_offsets()
    n_runs = len(episode.runs)

    waypoints = []
    for run in range(1, n_runs):
        new = true_literals[run] - true_literals[run - 1]
        if not new:
            continue
        visit_end = run
        while visit_end < n_runs and new <= true_literals[visit_end]:
            visit_end += 1
        absence_start = run
        while absence_start > 0 and not new <= true_literals[absence_start - 1]:
            absence_start -= 1
        middle_step = (offsets[run] + offsets[visit_end] - 1) // 2
        away_step = (offsets[absence_start] + offsets[run] - 1) // 2
        waypoints.append(Waypoint(new, offsets[run], middle_step, away_step))
    return waypoints
