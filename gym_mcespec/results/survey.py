"""Questions about all the traces that layouts allow."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.base.names import roles_in
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import Explorer, Graph
from gym_mcespec.inference.problem import Problem
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec
from gym_mcespec.planning.distances import shortest_witness
from gym_mcespec.worlds.making import reset
from gym_mcespec.worlds.requests import LiveEpisode

# A monitor for the traces asked about, over any alphabet.
Question = Callable[[Alphabet], Automaton]
# Past the horizon, a layout is explored until it is complete or has this many states.
_ENOUGH_STATES = 20_000
_BEYOND_SHARE = 50  # but to no more than one in so many of the states allowed, since the last level may be far larger
_MOST_STATES = 1_000_000  # in one layout; these questions are not worth more
_KEPT_STATES = 1_000_000  # in all layouts, for the next questions
_SEEDS_TO_TRY = 25
_SEED_BUDGET = 500_000


def differ(first: Spec, second: Spec) -> Question:
    return lambda letters: monitor_of(first, letters).product(monitor_of(second, letters), np.logical_xor)


def accepted_by(*specs: Spec) -> Question:
    def monitor(letters: Alphabet) -> Automaton:
        result = monitor_of(specs[0], letters)
        for spec in specs[1:]:
            result = result.product(monitor_of(spec, letters), np.logical_and)
        return result

    return monitor


class _Explored(NamedTuple):
    graph: Graph
    label: np.ndarray
    letters: list[frozenset[str]]
    weight: int
    complete: bool


class Survey:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._monitors: dict[tuple[Question, tuple[frozenset[str], ...]], Automaton] = {}
        self._kept: dict[int, _Explored] = {}
        self._room, self._refusal = _KEPT_STATES, ""
        self.letters: set[frozenset[str]] = set()
        self.complete = True  # whether every layout that was asked about was explored in full

    def give_up(self) -> None:
        """The world is known to be too large, so no time is spent on finding that out."""
        self._refusal = "the world was sampled"

    def _explore(self, circuit: Circuit, horizon: int, limit: int) -> _Explored:
        explorer = Explorer(circuit, limit, deadline=self._problem.deadline)
        explorer.deepen(horizon)
        explorer.deepen(enough=min(_ENOUGH_STATES, limit // _BEYOND_SHARE))
        return _Explored(explorer.graph(), *explorer.labels(), explorer.weight, explorer.complete)

    def _layout(self, number: int) -> _Explored:
        if number in self._kept:
            return self._kept[number]
        if self._refusal:
            raise TooLargeError(self._refusal)
        group = self._problem.groups[number]
        try:
            layout = self._explore(
                group.circuit, max(group.horizons), min(self._problem.settings.max_states, _MOST_STATES)
            )
        except TooLargeError as error:
            self._refusal = str(error)
            raise
        if layout.weight <= self._room:
            self._kept[number], self._room = layout, self._room - layout.weight
        return layout

    def _shortest(self, layout: _Explored, questions: Iterable[Question]) -> list[int]:
        self.letters.update(layout.letters)
        lengths = []
        for question in questions:
            self._problem.deadline.check()
            if (key := (question, tuple(layout.letters))) not in self._monitors:
                self._monitors[key] = question(layout.letters)
            monitor = self._monitors[key]
            lengths.append(shortest_witness(layout.graph, layout.label, monitor.table, monitor.accepting))
        return lengths

    def possible(self, questions: Sequence[Question]) -> list[bool]:
        """For each question, whether some trace in the episodes' layouts answers it."""
        open_ = list(questions)
        for number in range(len(self._problem.groups)):
            if not open_:
                break
            lengths = self._shortest(layout := self._layout(number), open_)
            self.complete &= layout.complete
            open_ = [question for question, length in zip(open_, lengths) if length < 0]
        return [question not in open_ for question in questions]

    def separating_seed(self, first: Spec, second: Spec) -> int | None:
        """An unused seed in whose layout their shortest ways differ in length, so that a good episode decides.

        It is not enough that some trace tells them apart, since no player of either need take it.
        """
        demos = self._problem.demos
        world, used = demos[0].world, {demo.episode.seed for demo in demos}
        if demos[0].episode.env is None:
            return None
        questions = [accepted_by(first), accepted_by(second)]
        horizon, budget = int(np.median(self._problem.horizons)), _SEED_BUDGET
        atoms = world.on_request.intersection([*first.atoms, *second.atoms])
        n_roles = max((number + 1 for name in atoms for number in roles_in(name)), default=0)
        for seed in [seed for seed in range(len(used) + _SEEDS_TO_TRY) if seed not in used][:_SEEDS_TO_TRY]:
            reset(world.env, seed)
            world.start()
            start = world.state()
            if any(world.layout == demo.layout and start == demo.values(0)[: len(start)] for demo in demos):
                continue
            if len(world.relations().sentence.roles) < n_roles:
                continue
            try:
                layout = self._explore(LiveEpisode(world, atoms).circuit(), horizon, _SEED_BUDGET)
            except TooLargeError:
                break
            one, other = self._shortest(layout, questions)
            if one != other and min(one, other) >= 0:
                return seed
            if (budget := budget - layout.weight) < 0:
                break
        return None
