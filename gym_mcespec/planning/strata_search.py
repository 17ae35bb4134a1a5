"""Planning in a world that is too large to list: a breadth-first search that expands one state of each stratum.

Every step of such a plan is real. It may not be shortest, since a state that was passed over may have had a shorter
path. In a stochastic world, the plan assumes the likeliest outcome at each step.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import too_large
from gym_mcespec.circuits.simulate import StepSimulator, are_done, as_integer, as_words, evaluate_on_states
from gym_mcespec.circuits.state_table import add_keys, index_keys
from gym_mcespec.circuits.strata import Strata, StratumKeys
from gym_mcespec.logic.automaton import letter_of
from gym_mcespec.logic.spec import Spec, automaton_of

# Each state along a path, with the action to take there.
Plan = list[tuple[int, int]]

# A search that finds nothing is repeated with this many times the buckets, up to so many searches in all.
_BUCKET_GROWTH = 8
_MAX_SEARCHES = 3
_INITIAL_SLOTS = 16


class _Level(NamedTuple):
    """The nodes at one depth of the search.

    Attributes:
        states: The world's states, as rows of 64-bit words.
        monitor_states: The monitor's state at each.
        sources: How each was reached from the level before: `parent * n_actions + index of the action`.
    """

    states: np.ndarray
    monitor_states: np.ndarray
    sources: np.ndarray

    def select(self, indices: np.ndarray) -> "_Level":
        """Return the nodes at these indices."""
        return _Level(self.states[indices], self.monitor_states[indices], self.sources[indices])


class _SpecLetters:
    """A function from states, as rows of 64-bit words, to the letters of a spec's automaton."""

    def __init__(self, circuit: Circuit, spec: Spec) -> None:
        positions = [i for i, name in enumerate(circuit.atoms) if name in spec.atoms]
        self._labels = circuit.labels.select(positions)
        # This lists the subsets of those atoms in the order of their bit masks.
        choices = [((), (circuit.atoms[i],)) for i in reversed(positions)]
        subsets = [itertools.chain(*choice) for choice in itertools.product(*choices)]
        self._letter_of_mask = np.array([letter_of(spec.atoms, subset) for subset in subsets])

    def __call__(self, states: np.ndarray) -> np.ndarray:
        # A spec's atoms fit in one word. The sum reads that word, and gives 0 if the circuit has none of them.
        masks = evaluate_on_states(self._labels, states).sum(axis=1).astype(np.int64)
        return self._letter_of_mask[masks]


class _Search:
    """One breadth-first search, in the product of a circuit's strata and a spec's automaton."""

    def __init__(self, circuit: Circuit, spec: Spec, monitor_state: int, strata: Strata, actions: list[int]) -> None:
        self._n_latches = circuit.n_latches
        self._actions = actions
        self._monitor = automaton_of(spec)
        self._letters_of = _SpecLetters(circuit, spec)
        self._stratum_keys = StratumKeys(strata, circuit.n_latches)
        self._pose_mask = ~as_words([strata.arrangement], circuit.n_latches)
        likeliest = max(circuit.outcomes(), key=lambda outcome: outcome.weight)
        self._simulator = StepSimulator(circuit, actions, [likeliest.coins])

        start = _Level(as_words([circuit.initial], circuit.n_latches), np.array([monitor_state]), np.array([0]))
        self._levels = [start]
        self._keys = self._keys_of(start)
        self._n_keys = 1
        self._table = index_keys(self._keys, self._n_keys, _INITIAL_SLOTS)

    def run(self, max_states: int) -> Plan | None:
        """Return a plan that satisfies the spec, or None if the search finds none."""
        can_accept = self._monitor.can_accept()
        while len(self._levels[-1].states):
            successors, is_valid = self._expand(self._levels[-1])
            goals = np.flatnonzero(is_valid & self._monitor.accepting[successors.monitor_states])
            if len(goals):
                return self._trace_back(int(goals[0]))
            is_open = is_valid & can_accept[successors.monitor_states] & ~are_done(successors.states, self._n_latches)
            self._levels.append(self._keep_new(successors.select(np.flatnonzero(is_open))))
            if self._n_keys > max_states:
                raise too_large(f"the states within {len(self._levels) - 1} steps are", max_states)
        return None

    def count_poses(self) -> int:
        """Return how many distinct pairs of the agent's pose and a monitor state the search has reached."""
        poses = np.concatenate([level.states & self._pose_mask for level in self._levels])
        monitor_states = np.concatenate([level.monitor_states for level in self._levels])
        rows = np.column_stack([poses, monitor_states.astype(np.uint64)])
        return len(np.unique(rows.view(f"V{rows[0].nbytes}")))

    def _expand(self, level: _Level) -> tuple[_Level, np.ndarray]:
        """Return the result of every action at every node, and whether each is valid."""
        rows = self._simulator.step(level.states)
        n_words = level.states.shape[1]
        states = np.ascontiguousarray(rows[:, :n_words])
        is_valid = (rows[:, n_words] & np.uint64(1)) > 0
        monitor_states_before = np.repeat(level.monitor_states, len(self._actions))
        monitor_states = self._monitor.table[monitor_states_before, self._letters_of(states)]
        return _Level(states, monitor_states, np.arange(len(rows))), is_valid

    def _keys_of(self, nodes: _Level) -> np.ndarray:
        return np.column_stack([self._stratum_keys(nodes.states), nodes.monitor_states.astype(np.uint64)])

    def _keep_new(self, nodes: _Level) -> _Level:
        """Return the first node of each stratum and monitor state that is new, and mark those as seen."""
        max_keys = self._n_keys + len(nodes.states)
        if max_keys > len(self._keys):
            self._keys = np.resize(self._keys, (2 * max_keys, self._keys.shape[1]))
            self._table = index_keys(self._keys, self._n_keys, 1 << (4 * max_keys).bit_length())
        new = add_keys(self._table, self._keys, self._n_keys, self._keys_of(nodes))
        self._n_keys += len(new)
        return nodes.select(new)

    def _trace_back(self, source: int) -> Plan:
        """Return the plan that ends with this step out of the last level."""
        plan = []
        for level in reversed(self._levels):
            node, action_index = divmod(source, len(self._actions))
            plan.append((as_integer(level.states[node]), self._actions[action_index]))
            source = int(level.sources[node])
        return plan[::-1]


def find_plan(
    circuit: Circuit, spec: Spec, monitor_state: int, strata: Strata, rng: np.random.Generator, max_states: int
) -> Plan | None:
    """Plan from the circuit's initial state and this state of the spec's automaton.

    Returns:
        A plan that satisfies the spec, or None if ever finer strata show no path.
    """
    n_poses_before = 0
    for attempt in range(_MAX_SEARCHES):
        actions = rng.permutation(circuit.n_actions).tolist()  # This breaks ties differently each time.
        finer_strata = replace(strata, buckets=_BUCKET_GROWTH**attempt)
        search = _Search(circuit, spec, monitor_state, finer_strata, actions)
        plan = search.run(max_states)
        if plan:
            return plan
        n_poses = search.count_poses()
        if n_poses <= n_poses_before:  # Finer strata led nowhere new, so merging is not what blocks the path.
            return None
        n_poses_before = n_poses
    return None
