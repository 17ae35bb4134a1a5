"""Listing the reachable states of a circuit and their transitions, breadth first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.deadline import NO_DEADLINE, Deadline
from gym_mcespec.base.errors import McespecError, TooLargeError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.simulate import StepSimulator, are_done, as_integer, as_words, evaluate_on_states
from gym_mcespec.circuits.state_table import GraphBuffers, OutcomeTable, add_transitions, index_keys, look_up

NO_VALID_ACTION = "the world has a reachable state that is not done and allows no action. Let it end there"

# About so many steps are simulated at once, which bounds both memory and the time between looks at the deadline.
_BATCH_STEPS = 1 << 16
_INITIAL_SLOTS = 16

# `max_states` also bounds the memory that edges take, and the time that simulation takes.
_EDGES_PER_STATE = 8
_SIMULATIONS_PER_STATE = 25
_STATES_PER_OUTCOME = 100
_OUTCOMES_ALWAYS_ALLOWED = 64


def too_large(what: str, max_states: int) -> TooLargeError:
    """Return the error for a world that is past `max_states`. `what` is the subject and verb of its sentence."""
    return TooLargeError(
        f"too large for exact work: {what} past the limit set by --max-states {max_states:,}. "
        "Use shorter episodes (or a shorter --horizon, if you set one), a smaller env or fewer layouts, "
        "or raise --max-states (each million takes about 200 MB)"
    )


class Graph(NamedTuple):
    """The transitions of an MDP, in compressed sparse row form.

    With `pair = s * n_actions + a`, the edges of action a in state s are `range(starts[pair], starts[pair + 1])`.
    State 0 is the initial state. States that are done, or have not been expanded, have no edges.

    Attributes:
        n_actions: The number of actions.
        starts: The first edge of each pair of a state and an action, shape (n_states * n_actions + 1,).
        targets: The state that each edge leads to, shape (n_edges,).
        probabilities: The probability of each edge, shape (n_edges,).
        done: Whether the episode has ended in each state, shape (n_states,).
    """

    n_actions: int
    starts: np.ndarray
    targets: np.ndarray
    probabilities: np.ndarray
    done: np.ndarray


class Explorer:
    """The states within some number of steps of a circuit's initial state. Call `deepen` to explore further.

    States get ids in the order in which they are found. A state is *expanded* once its transitions are known.

    Attributes:
        circuit: The circuit.
        actions: The circuit's action for each action of the graph.
        max_states: The limit on `weight`, together with that of other layouts.
        count: The number of states found.
        within: Entry t is the number of states that can be reached in at most t steps.
    """

    # Whether a key is a whole state. A subclass that merges states overrides this and `_keys_of`.
    is_exact = True

    def __init__(
        self,
        circuit: Circuit,
        max_states: int = limits.WORLD_STATES,
        spent: int = 0,
        actions: Sequence[int] | None = None,
        deadline: Deadline = NO_DEADLINE,
    ) -> None:
        """Start with only the initial state.

        Args:
            circuit: The circuit to explore.
            max_states: Past this weight, `TooLargeError` is raised.
            spent: The part of `max_states` that other layouts have taken.
            actions: If given, in rising order, only these are tried, and the graph numbers them from 0. A state that
                allows none of them counts as done.
            deadline: Is checked between batches of states.
        """
        self.circuit = circuit
        self.max_states = max_states
        self.actions = list(range(circuit.n_actions) if actions is None else actions)
        self._spent = spent
        self._deadline = deadline

        coin_settings, self._outcomes = self._choose_outcomes()
        simulated_actions = [action for action in self.actions if action < circuit.n_actions]
        self._n_simulated_actions = len(simulated_actions)
        self._simulator = StepSimulator(circuit, simulated_actions, coin_settings)

        self.count = 1
        self.within = [1]
        self._n_expanded = 0
        self._n_simulations = 0
        self._states = as_words([circuit.initial], circuit.n_latches)
        keys = self._keys_of(self._states)
        self._buffers = GraphBuffers(
            table=index_keys(keys, 1, _INITIAL_SLOTS),
            keys=keys,
            last_edge=np.full(1, -1, np.int32),
            starts=np.zeros(1, np.int32),
            targets=np.empty(0, np.int32),
            probabilities=np.empty(0),
        )

    @property
    def complete(self) -> bool:
        """Whether every reachable state has been expanded."""
        return self._n_expanded == self.count

    @property
    def weight(self) -> int:
        """What this counts for against `max_states`: its states, or more if they have many edges."""
        return max(self.count, self._n_edges // _EDGES_PER_STATE)

    @property
    def _n_edges(self) -> int:
        return int(self._buffers.starts[self._n_expanded * len(self.actions)])

    def deepen(self, depth: float = np.inf, enough: float = np.inf) -> None:
        """Explore up to `depth` steps from the start, or stop between two levels once `weight` reaches `enough`."""
        while len(self.within) <= depth and not self.complete and self.weight < enough:
            self._expand_level()
            self.within.append(self.count)

    def graph(self) -> Graph:
        """Return the transitions found so far. The arrays are views, which further exploration may overwrite."""
        n_actions = len(self.actions)
        n_edges = self._n_edges
        n_expanded_pairs = self._n_expanded * n_actions
        n_pairs = self.count * n_actions
        self._buffers = self._buffers._replace(starts=_with_capacity(self._buffers.starts, n_pairs + 1))
        starts = self._buffers.starts[: n_pairs + 1]
        starts[n_expanded_pairs:] = n_edges

        done = self._are_done(0, self.count)
        edges_by_state = np.diff(starts[: n_expanded_pairs + 1 : n_actions])
        is_stuck = (edges_by_state == 0) & ~done[: self._n_expanded]
        tries_all_actions = set(self.actions).issuperset(range(self.circuit.n_actions))
        if tries_all_actions and is_stuck.any():
            raise McespecError(NO_VALID_ACTION)
        done[: self._n_expanded] |= is_stuck
        probabilities = self._buffers.probabilities[:n_edges]
        return Graph(n_actions, starts, self._buffers.targets[:n_edges], probabilities, done)

    def choices(self) -> np.ndarray:
        """Count the edges of each action in each expanded state that is not done. The shape is (n_such, n_actions)."""
        n_actions = len(self.actions)
        starts = self._buffers.starts[: self._n_expanded * n_actions + 1]
        n_edges = np.diff(starts).reshape(-1, n_actions)
        return n_edges[n_edges.any(axis=1)]

    def find(self, states: Sequence[int]) -> np.ndarray:
        """Return the id of each state, or -1 for one that has not been reached."""
        keys = self._keys_of(as_words(states, self.circuit.n_latches))
        return look_up(self._buffers.table, self._buffers.keys, keys)

    def state(self, state_id: int) -> int:
        """Return the state that has this id."""
        return as_integer(self._states[state_id])

    def packed_states(self) -> np.ndarray:
        """Return the latches of every state as 64-bit words, shape (count, n_words)."""
        return self._states[: self.count].copy()

    def letters(self) -> tuple[np.ndarray, list[frozenset[str]]]:
        """Return the letter of each state, and the alphabet: the distinct sets of true atoms, which letters index."""
        if not self.circuit.atoms:
            return np.zeros(self.count, np.int32), [frozenset()]
        masks = evaluate_on_states(self.circuit.labels, self._states[: self.count])
        if masks.shape[1] > 1:
            masks = masks.view(f"V{masks[0].nbytes}")  # Whole rows as opaque values sort far quicker than by `axis`.
        masks = masks[:, 0]
        distinct_masks = np.unique(masks)
        alphabet = [self.circuit.atoms_in(as_integer(mask)) for mask in distinct_masks]
        return np.searchsorted(distinct_masks, masks).astype(np.int32), alphabet

    def _choose_outcomes(self) -> tuple[list[int], OutcomeTable]:
        """Return the settings of the coins to try, with their weights. Here those are all the outcomes."""
        n_outcomes = self.circuit.n_outcomes
        if n_outcomes > max(_OUTCOMES_ALWAYS_ALLOWED, self.max_states // _STATES_PER_OUTCOME):
            raise too_large(f"each action has {n_outcomes:,} chance outcomes,", self.max_states)
        coin_settings, weights, value_ids = zip(*self.circuit.outcomes())
        return list(coin_settings), OutcomeTable(np.array(weights), np.array(value_ids, np.int64))

    def _keys_of(self, states: np.ndarray) -> np.ndarray:
        """Return the key of each state. States with equal keys count as one."""
        return states

    def _simulate(self, states: np.ndarray) -> np.ndarray:
        """Return the rows of `StepSimulator.step` for these states."""
        return self._simulator.step(states)

    def _are_done(self, first: int, end: int) -> np.ndarray:
        return are_done(self._states[first:end], self.circuit.n_latches)

    def _expand_level(self) -> None:
        """Expand all the states that have been found so far."""
        level_end = self.count
        depth = len(self.within)
        n_controls = self._simulator.n_controls

        # This is checked ahead, since a level that cannot be finished need not be begun.
        n_running = int((~self._are_done(self._n_expanded, level_end)).sum())
        self._n_simulations += n_running * n_controls
        if self._n_simulations > _SIMULATIONS_PER_STATE * self.max_states:
            raise too_large(f"the outcomes to try within {depth} steps are", self.max_states)

        batch_size = max(1, _BATCH_STEPS // max(1, n_controls))
        while self._n_expanded < level_end:
            self._deadline.check()
            self._expand_until(min(level_end, self._n_expanded + batch_size))
            if self._spent + self.weight > self.max_states:
                others = ", with those of the other layouts," if self._spent else ""
                raise too_large(f"the states within {depth} steps{others} are", self.max_states)

    def _expand_until(self, end: int) -> None:
        """Expand the states whose ids are below `end`."""
        first = self._n_expanded
        n_known = self.count
        n_words = self._states.shape[1]
        is_running = ~self._are_done(first, end)
        rows = self._simulate(self._states[first:end][is_running])
        keyed_rows = rows
        if not self.is_exact:
            keyed_rows = np.hstack([self._keys_of(rows[:, :n_words]), rows[:, n_words:]])

        self._reserve(n_states=n_known + len(rows), n_edges=self._n_edges + len(rows), n_expanded=end)
        source_rows = np.empty(len(rows), np.int64)
        n_new = add_transitions(
            self._buffers,
            n_known,
            first,
            is_running,
            keyed_rows,
            self._outcomes,
            len(self.actions),
            self._n_simulated_actions,
            source_rows,
        )
        n_states = n_known + n_new
        if not self.is_exact:
            self._states[n_known:n_states] = rows[source_rows[:n_new], :n_words]
        self.count = n_states
        self._n_expanded = end

    def _reserve(self, n_states: int, n_edges: int, n_expanded: int) -> None:
        """Grow the arrays so that they can hold so many states, edges and expanded states."""
        buffers = self._buffers
        self._states = _with_capacity(self._states, n_states)
        keys = self._states if self.is_exact else _with_capacity(buffers.keys, n_states)
        table = buffers.table
        if 3 * n_states > 2 * len(table):  # Linear probing slows down once the table is two thirds full.
            table = index_keys(keys, self.count, 1 << (3 * n_states).bit_length())
        self._buffers = GraphBuffers(
            table=table,
            keys=keys,
            last_edge=_with_capacity(buffers.last_edge, n_states),
            starts=_with_capacity(buffers.starts, n_expanded * len(self.actions) + 1),
            targets=_with_capacity(buffers.targets, n_edges),
            probabilities=_with_capacity(buffers.probabilities, n_edges),
        )


def _with_capacity(array: np.ndarray, length: int) -> np.ndarray:
    """Return the array if it has `length` rows, and else a copy with room for half as many again."""
    if length <= len(array):
        return array
    larger = np.empty((length + length // 2, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
