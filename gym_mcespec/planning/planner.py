"""A demonstrator that takes a shortest path to winning the env's game, or to satisfying a spec."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.circuits.gates import FALSE
from gym_mcespec.circuits.strata import Strata
from gym_mcespec.circuits.transforms import WON, with_won_atom
from gym_mcespec.logic.automaton import letter_of
from gym_mcespec.logic.spec import Spec, automaton_of
from gym_mcespec.planning.distances import (
    DISCOUNT,
    SMALL_WORLD,
    DistanceTable,
    complete_distances,
    expected_value,
    sampled_distances,
    steps_for,
)
from gym_mcespec.planning.strata_search import Plan, find_plan
from gym_mcespec.worlds.outlines import strata_for
from gym_mcespec.worlds.requested_atoms import LiveEpisode
from gym_mcespec.worlds.world import World

# An action whose Q-value is this share of the best one is optimal too. The gap allows for rounding.
_TIE_RATIO = 1 - 1e-9
_MAX_EXACT_STATES = 300_000
# After so many searches for a shortest path have failed in a row, no more are tried.
_MAX_FAILURES = 3
# Each round of a partial exploration doubles the states, and adds this many more.
_EXTRA_STATES = 1000


class _Node(NamedTuple):
    """A state of the product of a world's graph and a monitor."""

    state_id: int
    monitor_state: int


class Planner:
    """Chooses the actions of a live episode, by planning in the world's model.

    It draws uniformly among shortest paths, as the maximum entropy model expects of a good demonstrator. In a layout
    that is too large for that, it plans over strata, and its paths may be longer.

    Attributes:
        is_large: Whether a layout has proved too large to list. A deterministic one is then explored only as far as
            each plan reaches.
        explored: The number of states in all such partial explorations.
    """

    def __init__(
        self,
        world: World,
        spec: Spec | None,
        rng: np.random.Generator,
        max_states: int,
        max_exact_states: int = _MAX_EXACT_STATES,
    ) -> None:
        """Make a planner. Call `start` before the first `act`.

        Args:
            world: The world to act in.
            spec: The task, or None to win the env's own game.
            rng: Draws among equally good actions.
            max_states: The most states that any search may hold.
            max_exact_states: In a world that has strata, a shortest path is sought among only so many states.
        """
        self._world = world
        self._rng = rng
        self._max_states = max_states
        self._max_exact_states = max_exact_states
        self._plays_env_game = spec is None
        self._task = Spec(f"F {WON}") if spec is None else spec
        self._n_failures = 0
        self.is_large = False
        self.explored = 0

    def start(self) -> None:
        """Begin an episode. Call this after each reset, and after `World.start`."""
        world = self._world
        self._spec = self._task.for_form(world.relations().sentence.form)
        self._monitor = automaton_of(self._spec)
        self._episode = LiveEpisode(world, self._spec.atoms)
        self._outline = world.dynamics.outline(world.layout)
        self._circuit = self._episode.circuit()
        self._is_hopeless = False
        if self._plays_env_game:
            wins = self._circuit.step.outputs[self._circuit.n_latches + 1]
            self._is_hopeless = wins == FALSE.literal
            self._circuit = with_won_atom(self._circuit)

        self._distances: DistanceTable | None = None
        self._n_paths: dict[_Node, float] = {}  # The number of shortest paths from each node of that table.
        self._expected_state_id: int | None = None
        self._strata: Strata | None = None  # This is set once the episode has proved too large to list.
        self._reversed_plan: Plan = []

        self._monitor_state = 0
        self.observe(None)
        # A spec that holds from the start is one to keep holding, for as long as the env allows.
        self._is_maintaining = bool(self._monitor.accepting[self._monitor_state])

    def observe(self, action: int | None) -> None:
        """Follow a step that the env has taken. Call this after each one."""
        self._episode.last_action = action
        if not self._plays_env_game:
            letter = letter_of(self._spec.atoms, self._episode.atoms())
            self._monitor_state = int(self._monitor.table[self._monitor_state, letter])

    def act(self) -> int | None:
        """Return the next action, or None once the spec is satisfied or can no longer be."""
        is_finished = self._monitor.accepting[self._monitor_state] and not self._is_maintaining
        if is_finished or self._is_hopeless:
            return None
        state = self._current_state()
        if self._strata is None and self._n_failures < _MAX_FAILURES:
            try:
                return self._act_on_exact_distances(state)
            except TooLargeError:
                if self._outline is None:
                    raise
                self._n_failures += 1
        if self._strata is None:
            self._strata = self._switch_to_strata()
        has_variable_sizes = any(variable.has_variable_size for variable in self._circuit.random_variables)
        if self._is_maintaining or has_variable_sizes:  # No fixed plan can serve.
            return self._act_on_sampled_distances(state, self._strata)
        return self._act_on_plan(state, self._strata)

    def _current_state(self) -> int:
        fields = list(self._episode.state())
        if self._plays_env_game:
            fields.append(0)  # This is the field `won`.
        return self._circuit.pack(fields)

    def _switch_to_strata(self) -> Strata:
        assert self._outline is not None
        self.is_large = True
        self._distances = None
        return strata_for(self._circuit, self._outline, [self._circuit.initial], self._spec.atoms, fine=True)

    def _act_on_exact_distances(self, state: int) -> int | None:
        """Take a step along a shortest path."""
        distances = self._distances
        # A partial table is right only along the plan, which noise may have left.
        if distances is None or not (
            distances.explorer.complete or distances.state_id(state) == self._expected_state_id
        ):
            distances = self._compute_distances(self._circuit.starting_at(state))
            self._distances = distances
            self._n_paths = {}
            self._n_failures = 0
        return self._draw_best_action(distances, state)

    def _act_on_sampled_distances(self, state: int, strata: Strata) -> int | None:
        """Do what is best for the state that stands for this one's stratum."""
        if self._distances is None or self._distances.state_id(state) < 0:
            self._distances = sampled_distances(self._circuit.starting_at(state), self._spec, strata, self._max_states)
        return self._draw_best_action(self._distances, state)

    def _act_on_plan(self, state: int, strata: Strata) -> int | None:
        """Follow a fixed plan, and plan again if noise or a slip has left it."""
        if self._reversed_plan:
            planned_state, action = self._reversed_plan.pop()
            if planned_state == state:
                return action
        circuit = self._circuit.starting_at(state)
        plan = find_plan(circuit, self._spec, self._monitor_state, strata, self._rng, self._max_states)
        if not plan:
            self._reversed_plan = []
            return None
        self._reversed_plan = plan[::-1]
        _, action = self._reversed_plan.pop()
        return action

    def _compute_distances(self, circuit: Circuit) -> DistanceTable:
        """Return a table that is right for the circuit's initial state, and along the shortest paths from it."""
        max_states = self._max_states
        if self._outline:
            max_states = min(max_states, self._max_exact_states)
        if circuit.is_stochastic or self._is_maintaining:
            return complete_distances(circuit, self._spec, max_states)
        if not self.is_large:
            try:
                return complete_distances(circuit, self._spec, min(SMALL_WORLD, max_states))
            except TooLargeError:
                self.is_large = True
        return self._compute_partial_distances(circuit, max_states)

    def _compute_partial_distances(self, circuit: Circuit, max_states: int) -> DistanceTable:
        """Explore a deterministic circuit ever deeper, until the explored part holds a shortest path."""
        explorer = Explorer(circuit, max_states)
        while True:
            explorer.deepen(enough=2 * explorer.weight + _EXTRA_STATES)
            distances = DistanceTable(explorer, self._spec)
            value = distances.values[self._monitor_state, 0]
            has_shortest_path = value > 0 and round(steps_for(value)) < len(explorer.within)
            if explorer.complete or has_shortest_path:
                self.explored += explorer.count
                return distances

    def _draw_best_action(self, distances: DistanceTable, state: int) -> int | None:
        """Draw an optimal action. In a deterministic world, each is as likely as the shortest paths that it begins."""
        node = _Node(distances.state_id(state), self._monitor_state)
        if distances.values[node.monitor_state, node.state_id] == 0:
            return None
        next_nodes = self._best_actions(distances, node)
        if not next_nodes:
            return None
        if self._circuit.is_stochastic or self._is_maintaining:
            weights = np.ones(len(next_nodes))
        else:
            self._count_paths(distances, next_nodes.values())
            weights = np.array([self._n_paths[next_node] for next_node in next_nodes.values()])
        action = int(self._rng.choice(list(next_nodes), p=weights / weights.sum()))
        self._expected_state_id = next_nodes[action].state_id
        return action

    def _best_actions(self, distances: DistanceTable, node: _Node) -> dict[int, _Node]:
        """Return the optimal actions at a node, each with the first node that it may lead to."""
        q_values = {}
        first_successors = {}
        for action in range(self._circuit.n_actions):
            successors = distances.outcomes(node.state_id, node.monitor_state, action)
            if successors:
                q_values[action] = DISCOUNT * expected_value(successors, distances.values)
                first_successors[action] = successors[0]
        threshold = _TIE_RATIO * max(q_values.values(), default=0.0)
        return {
            action: _Node(successor.state_id, successor.monitor_state)
            for action, successor in first_successors.items()
            if q_values[action] >= threshold
        }

    def _count_paths(self, distances: DistanceTable, nodes: Iterable[_Node]) -> None:
        """Fill `_n_paths` for these nodes, depth first. Paths can be too long for recursion."""
        stack = list(nodes)
        while stack:
            node = stack[-1]
            if node in self._n_paths:
                stack.pop()
                continue
            next_nodes = []
            if not self._monitor.accepting[node.monitor_state]:
                next_nodes = list(self._best_actions(distances, node).values())
            uncounted = [next_node for next_node in next_nodes if next_node not in self._n_paths]
            if uncounted:
                stack += uncounted
            elif next_nodes:
                self._n_paths[node] = sum(self._n_paths[next_node] for next_node in next_nodes)
            else:
                self._n_paths[node] = 1.0
