"""Reachability queries: whether a layout allows any trace of a given kind, and how long the shortest one is."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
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
from gym_mcespec.worlds.requested_atoms import LiveEpisode
from gym_mcespec.worlds.world import World

# A query describes a set of traces. Each layout has its own letters, so it builds their monitor for any alphabet.
Query = Callable[[Alphabet], Automaton]


def differ(first: Spec, second: Spec) -> Query:
    """Return the query for traces that satisfy one of two specs and not the other."""

    def build_monitor(alphabet: Alphabet) -> Automaton:
        return monitor_of(first, alphabet).product(monitor_of(second, alphabet), np.logical_xor)

    return build_monitor


def accepted_by(first: Spec, *others: Spec) -> Query:
    """Return the query for traces that satisfy all of these specs."""

    def build_monitor(alphabet: Alphabet) -> Automaton:
        monitor = monitor_of(first, alphabet)
        for spec in others:
            monitor = monitor.product(monitor_of(spec, alphabet), np.logical_and)
        return monitor

    return build_monitor


@dataclass(frozen=True)
class ReachabilityConfig:
    """How much exploring goes into milestones, equivalent specs and separating seeds.

    Attributes:
        max_layout_states: A layout with more states within the episodes' horizon is given up.
        enough_states: Past the horizon, a layout is explored until it is complete or has so many states.
        headroom_factor: That also stops at the limit on states divided by this, since the last level of a
            breadth-first search may be far larger than the one before.
        max_cached_states: Explored layouts are kept for later queries, up to so many states in all.
        n_seeds: So many unused seeds are tried in the search for a separating seed.
        max_seed_states: That search ends once it has explored so many states.
    """

    max_layout_states: int = 1_000_000
    enough_states: int = 20_000
    headroom_factor: int = 50
    max_cached_states: int = 1_000_000
    n_seeds: int = 25
    max_seed_states: int = 500_000


class _ExploredLayout(NamedTuple):
    graph: Graph
    state_letters: np.ndarray  # for each state, its index into `alphabet`
    alphabet: list[frozenset[str]]
    size: int  # as counted against the limits on states
    complete: bool


class Reachability:
    """Answers queries about the layouts of a problem's episodes, which it explores on demand.

    Its methods raise `TooLargeError` for a layout with too many states, and `OutOfTime` at the problem's deadline.

    Attributes:
        letters: The sets of true atoms in all the layouts that have been queried.
        complete: Whether each of the episodes' layouts that has been queried was explored in full.
    """

    def __init__(self, problem: Problem, config: ReachabilityConfig | None = None) -> None:
        self.letters: set[frozenset[str]] = set()
        self.complete = True
        self._problem = problem
        self._config = config or ReachabilityConfig()
        self._monitors: dict[tuple[Query, tuple[frozenset[str], ...]], Automaton] = {}
        self._cached_layouts: dict[int, _ExploredLayout] = {}
        self._cached_states = 0
        self._refusal: str | None = None  # why no further layout is explored

    def mark_too_large(self) -> None:
        """Record that the world had to be sampled, so that no time is spent on finding it too large again."""
        self._refusal = "the world was sampled"

    def are_possible(self, queries: Sequence[Query]) -> list[bool]:
        """Tell, for each query, whether some trace in one of the episodes' layouts matches it."""
        unmatched = list(queries)
        for group_index in range(len(self._problem.groups)):
            if not unmatched:
                break
            layout = self._episode_layout(group_index)
            lengths = self._shortest_lengths(layout, unmatched)
            self.complete &= layout.complete
            unmatched = [query for query, length in zip(unmatched, lengths) if length < 0]
        return [query not in unmatched for query in queries]

    def find_separating_seed(self, first: Spec, second: Spec) -> int | None:
        """Find an unused seed in whose layout the shortest paths of two specs differ in length. This resets the env.

        One good episode from that seed then decides between them. It would not be enough that some trace tells them
        apart, since a demonstrator of neither need take it.
        """
        first_demo = self._problem.demos[0]
        if first_demo.env_id is None:
            return None
        world = first_demo.require_replay().world
        queries = [accepted_by(first), accepted_by(second)]
        horizon = int(np.median(self._problem.horizons))
        requested_atoms = world.requested([*first.atoms, *second.atoms])
        n_roles = max((role + 1 for name in requested_atoms for role in roles_in(name)), default=0)

        explored_states = 0
        for seed in self._unused_seeds():
            reset(world.env, seed)
            world.start()
            if self._is_logged_start(world) or len(world.relations().sentence.roles) < n_roles:
                continue
            try:
                circuit = LiveEpisode(world, requested_atoms).circuit()
                layout = self._explore(circuit, horizon, self._config.max_seed_states)
            except TooLargeError:
                return None
            first_length, second_length = self._shortest_lengths(layout, queries)
            if first_length != second_length and min(first_length, second_length) >= 0:
                return seed
            explored_states += layout.size
            if explored_states > self._config.max_seed_states:
                return None
        return None

    def _unused_seeds(self) -> Iterable[int]:
        used = {demo.start.seed for demo in self._problem.demos}
        unused = (seed for seed in itertools.count() if seed not in used)
        return itertools.islice(unused, self._config.n_seeds)

    def _is_logged_start(self, world: World) -> bool:
        """Return whether some episode starts in the layout and state that the world is in now."""
        start = world.state()
        for demo in self._problem.demos:
            replay = demo.require_replay()
            # Atoms on request may have added fields to the end of an episode's states.
            if replay.layout == world.layout and replay.state_at(0)[: len(start)] == start:
                return True
        return False

    def _explore(self, circuit: Circuit, horizon: int, max_states: int) -> _ExploredLayout:
        explorer = Explorer(circuit, max_states, deadline=self._problem.deadline)
        explorer.deepen(horizon)
        explorer.deepen(enough=min(self._config.enough_states, max_states // self._config.headroom_factor))
        graph = explorer.graph()
        state_letters, alphabet = explorer.letters()
        return _ExploredLayout(graph, state_letters, alphabet, explorer.weight, explorer.complete)

    def _episode_layout(self, group_index: int) -> _ExploredLayout:
        """Explore the layout of one group of episodes, or take it from the cache."""
        if group_index in self._cached_layouts:
            return self._cached_layouts[group_index]
        if self._refusal:
            raise TooLargeError(self._refusal)
        group = self._problem.groups[group_index]
        max_states = min(self._problem.settings.max_states, self._config.max_layout_states)
        try:
            layout = self._explore(group.circuit, max(group.horizons), max_states)
        except TooLargeError as error:
            self._refusal = str(error)
            raise
        if self._cached_states + layout.size <= self._config.max_cached_states:
            self._cached_layouts[group_index] = layout
            self._cached_states += layout.size
        return layout

    def _shortest_lengths(self, layout: _ExploredLayout, queries: Iterable[Query]) -> list[int]:
        """Return the number of steps in the shortest trace that matches each query. It is negative if none does."""
        self.letters.update(layout.alphabet)
        lengths = []
        for query in queries:
            self._problem.deadline.check()
            key = (query, tuple(layout.alphabet))
            if key not in self._monitors:
                self._monitors[key] = query(layout.alphabet)
            monitor = self._monitors[key]
            lengths.append(shortest_witness(layout.graph, layout.state_letters, monitor.table, monitor.accepting))
        return lengths
