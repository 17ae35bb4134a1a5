"""A demonstrator that takes a shortest way to win the env, or to satisfy a spec."""

from collections.abc import Iterable

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.circuits.transforms import WON, with_won_atom
from gym_mcespec.logic.automaton import letter_of
from gym_mcespec.logic.spec import Spec, automaton_of
from gym_mcespec.planning.distances import DISCOUNT, SMALL_WORLD, DistanceTable, complete_distances, steps_for
from gym_mcespec.worlds.requests import LiveEpisode
from gym_mcespec.worlds.world import World

_TIE = 1 - 1e-9
Node = tuple[int, int]


class Planner:
    """Every shortest way is equally likely, as the maximum entropy model expects of a good teacher."""

    def __init__(self, world: World, spec: Spec | None, rng: np.random.Generator, max_states: int) -> None:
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
        if whole or not self.is_large:
            try:
                return complete_distances(
                    circuit, self._spec, self._max_states if whole else min(SMALL_WORLD, self._max_states)
                )
            except TooLargeError:
                if whole:
                    raise
                self.is_large = True
        explorer = Explorer(circuit, self._max_states)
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
        distances = self._distances
        # A partial table is only right along the plan, which noise may have left.
        if distances is None or not (distances.explorer.complete or distances.number(state) in self._expected):
            distances = self._distances = self._explore(self._circuit.starting_at(state))
            self._ways: dict[Node, float] = {}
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
