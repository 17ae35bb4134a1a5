"""A demonstrator that takes a shortest way to win the env, or to satisfy a spec."""

from collections.abc import Iterable

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.circuits.strata import Strata
from gym_mcespec.circuits.transforms import WON, with_won_atom
from gym_mcespec.logic.automaton import letter_of
from gym_mcespec.logic.spec import Spec, automaton_of
from gym_mcespec.planning.distances import (
    DISCOUNT,
    SMALL_WORLD,
    DistanceTable,
    complete_distances,
    sampled_distances,
    steps_for,
)
from gym_mcespec.planning.strata_search import Plan, find_plan
from gym_mcespec.worlds.essentials import strata_for
from gym_mcespec.worlds.requests import LiveEpisode
from gym_mcespec.worlds.world import World

_TIE = 1 - 1e-9
_QUICK_STATES = 300_000
_PATIENCE = 3  # searches for a shortest way that fail in a row, after which no more are tried
Node = tuple[int, int]


class Planner:
    """Every shortest way is equally likely, as the maximum entropy model expects of a good teacher."""

    def __init__(
        self, world: World, spec: Spec | None, rng: np.random.Generator, max_states: int, quick: int = _QUICK_STATES
    ) -> None:
        """Where the world can be sampled, a shortest way is sought among only `quick` states. Past that any will do."""
        self._quick, self._failures = quick, 0
        self._world, self._rng, self._max_states = world, rng, max_states
        self._wins_env, self._task = spec is None, Spec(f"F {WON}") if spec is None else spec
        self.is_large = False  # then a deterministic world is explored only as far as each plan reaches
        self.explored = 0  # states, in such partial explorations
        self._distances: DistanceTable | None = None

    def start(self) -> None:
        """Call this after each reset, and after `World.start`."""
        self._spec = self._task.for_form(self._world.relations().sentence.form)
        self._monitor, self._episode = automaton_of(self._spec), LiveEpisode(self._world, self._spec.atoms)
        circuit = self._episode.circuit()
        self._can_win = circuit.step.outputs[circuit.n_latches + 1] != 0
        self._circuit = with_won_atom(circuit) if self._wins_env else circuit
        self._q, self._distances, self._expected = 0, None, set[int]()
        self._outline, self._start = self._world.kind.outline(self._world.layout), self._circuit.initial
        self._strata: Strata | None = None  # once this episode has proved too large to list
        self._plan: Plan = []  # from its end
        self.observe(None)
        # A spec that holds from the start is one to keep holding, for as long as the env allows.
        self._keeps = bool(self._monitor.accepting[self._q])

    def observe(self, action: int | None) -> None:
        """Call this after each step."""
        self._episode.last_action = action
        if not self._wins_env:
            self._q = int(self._monitor.table[self._q, letter_of(self._spec.atoms, self._episode.atoms())])

    def _explore(self, circuit: Circuit) -> DistanceTable:
        whole = bool(circuit.dice) or self._keeps
        most = min(self._max_states, self._quick) if self._outline else self._max_states
        if whole or not self.is_large:
            try:
                return complete_distances(circuit, self._spec, most if whole else min(SMALL_WORLD, most))
            except TooLargeError:
                if whole:
                    raise
                self.is_large = True
        explorer = Explorer(circuit, most)
        while True:
            explorer.deepen(enough=2 * explorer.weight + 1000)
            distances = DistanceTable(explorer, self._spec)
            value = distances.values[self._q, 0]
            if explorer.complete or (value > 0 and round(steps_for(value)) < len(explorer.within)):
                self.explored += explorer.count
                return distances

    def act(self) -> int | None:
        """The next action; None once the spec is satisfied, or can no longer be."""
        hopeless = self._wins_env and not self._can_win
        if hopeless or (self._monitor.accepting[self._q] and not self._keeps):
            return None
        not_yet_won = [0] if self._wins_env else []
        state = self._circuit.pack([*self._episode.state(), *not_yet_won])
        if self._strata is None:
            try:
                if self._failures < _PATIENCE:
                    return self._shortest_action(state)
            except TooLargeError:
                if self._outline is None:
                    raise
                self._failures += 1
            assert self._outline is not None
            self.is_large, self._distances = True, None
            self._strata = strata_for(self._circuit, self._outline, [self._start], self._spec.atoms, fine=True)
        if self._keeps or any(die.variable for die in self._circuit.dice):
            return self._sampled_action(state, self._strata)
        return self._planned_action(state, self._strata)

    def _planned_action(self, state: int, strata: Strata) -> int | None:
        if not self._plan or self._plan[-1][0] != state:  # noise or a slip may have left the plan
            circuit = self._circuit.starting_at(state)
            self._plan = (find_plan(circuit, self._spec, self._q, strata, self._rng, self._max_states) or [])[::-1]
        return self._plan.pop()[1] if self._plan else None

    def _sampled_action(self, state: int, strata: Strata) -> int | None:
        """Where no fixed plan can serve, do what is best for the state that stands for this one."""
        if self._distances is None or self._distances.number(state) < 0:
            self._distances = sampled_distances(self._circuit.starting_at(state), self._spec, strata, self._max_states)
        return self._best_action(self._distances, state)

    def _shortest_action(self, state: int) -> int | None:
        distances = self._distances
        # A partial table is only right along the plan, which noise may have left.
        if distances is None or not (distances.explorer.complete or distances.number(state) in self._expected):
            distances = self._distances = self._explore(self._circuit.starting_at(state))
            self._failures = 0
            self._ways: dict[Node, float] = {}
        return self._best_action(distances, state)

    def _best_action(self, distances: DistanceTable, state: int) -> int | None:
        node = (distances.number(state), self._q)
        if distances.values[self._q, node[0]] == 0:
            return None
        best = self._best(distances, node)
        if not best:
            return None
        weights = np.ones(len(best))
        if not self._circuit.dice and not self._keeps:
            self._count_ways(distances, best.values())
            weights = np.array([self._ways[following] for following in best.values()])
        action = int(self._rng.choice(list(best), p=weights / weights.sum()))
        self._expected = {best[action][0]}
        return action

    def _best(self, distances: DistanceTable, node: Node) -> dict[int, Node]:
        """The optimal actions, each with its first outcome."""
        options = {a: outcomes for a in range(self._circuit.n_actions) if (outcomes := distances.outcomes(*node, a))}
        worth = {
            a: DISCOUNT * sum(p * distances.values[q, s] for p, s, q in outcomes) for a, outcomes in options.items()
        }
        return {a: options[a][0][1:] for a in options if worth[a] >= _TIE * max(worth.values())}

    def _count_ways(self, distances: DistanceTable, nodes: Iterable[Node]) -> None:
        stack = list(nodes)
        while stack:
            node = stack[-1]
            following = (
                []
                if node in self._ways or self._monitor.accepting[node[1]]
                else list(self._best(distances, node).values())
            )
            if uncounted := [other for other in following if other not in self._ways]:
                stack += uncounted
            else:
                self._ways.setdefault(stack.pop(), sum(self._ways[other] for other in following) or 1.0)
