"""The seam between worlds and the teacher with habits: what each action is worth at each recorded step."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from gym_mcespec.demos.demo import Demo
from gym_mcespec.inference.engine import SearchEngine
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.forms import Part, split, walk

DISCOUNT = 0.97  # so a risk of 3% weighs as much as a step
UNCERTAIN, UNAVAILABLE = -1, -2  # in place of a successor: no outcome is likelier than not; the action is not on offer
VALUES, WAYS = range(2)  # the two rows that an engine gives for each step
_EFFORT, _USUAL_SHARE = 4.0, 0.2  # steps for each factor of e by which fewer episodes than that show an action


class Steps(NamedTuple):
    """The recorded steps. Episode e has those from `firsts[e]` to `firsts[e + 1]`."""

    firsts: np.ndarray
    actions: np.ndarray  # numbered among those that the logs show
    states: np.ndarray  # numbers that are equal where the states are, within an episode
    successors: np.ndarray  # [step, action]: where each action would most likely lead, numbered likewise
    places: np.ndarray  # numbers that are equal where layout, mission and state are, in any episode

    def of(self, episodes: Iterable[int]) -> np.ndarray:
        return np.concatenate([np.arange(self.firsts[i], self.firsts[i + 1]) for i in episodes])


class Steering(NamedTuple):
    """A fitted teacher while it attends, as an engine needs it to simulate one."""

    odds: np.ndarray  # the habit's, by `habits.situation`
    haste: float
    care: float
    further_care: float
    noise: float
    breadth: float


def used_actions(demos: Sequence[Demo]) -> list[int]:
    """The teacher considers no others."""
    return sorted({action for demo in demos for action in demo.actions}) or [0]


def efforts(demos: Sequence[Demo]) -> dict[str | None, np.ndarray]:
    """By mission: the further steps that each used action counts for in a plan.

    A player who picks things up only when shut in passes by the shortcuts that this would open. If plans took
    those freely, only a constraint could explain that. Episodes whose mission asks for other things have no say.
    """
    actions, examples = used_actions(demos), {demo.mission: demo for demo in demos}
    asks = {mission: _parts(demo) if len(examples) > 1 else frozenset() for mission, demo in examples.items()}
    is_shown = np.array([np.isin(actions, demo.actions) for demo in demos])
    by_parts = {}
    for parts in set(asks.values()):
        alike = is_shown[[asks[demo.mission] <= parts for demo in demos]]
        by_parts[parts] = _EFFORT * np.log(_USUAL_SHARE * (len(alike) + 1) / (alike.sum(0) + 1)).clip(0)
    return {mission: by_parts[parts] for mission, parts in asks.items()}


def _parts(demo: Demo) -> frozenset[str]:
    return frozenset(node.form for node in walk(split(demo.sentence.form)) if isinstance(node, Part))


class ValueEngine(SearchEngine, ABC):
    """Fitting and search use `steps` and `values` alone."""

    steps: Steps

    @abstractmethod
    def values(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """By [monitor, step, VALUES, action]: the value of taking the action, and acting best from then on.

        Until a monitor first accepts, that is the expected `DISCOUNT ** steps` to get there. From then on it is the
        discounted share of the time for which it is not lost. A step at which nothing is at stake has only zeros.
        A monitor that `can_lapse`, and did not accept at the start, always has the values of getting there.

        Row WAYS has how many best ways to success begin with each action, or zeros where those are not counted.
        """

    @abstractmethod
    def part(self, episodes: Sequence[int]) -> Self:
        """An engine for the episodes of some layouts, with the same actions and an alphabet of its own."""

    @abstractmethod
    def success_chance(self, monitor: Automaton, steering: Steering, episode: int, walks: int) -> float:
        """The share of so many walks in an episode's layout that succeed, if the teacher attends throughout."""

    @abstractmethod
    def best_way(self, monitor: Automaton, episode: int, step: int) -> list[int] | None:
        """The circuit's states along the likeliest best way to success, after so many of an episode's steps.

        None if the engine cannot vouch for one.
        """
