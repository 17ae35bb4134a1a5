"""Listing the reachable states of a circuit, breadth first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.deadline import NO_DEADLINE, Deadline
from gym_mcespec.base.errors import McespecError, TooLargeError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.simulate import NO_CONTROLS, Rolls, Store, add_transitions, index_states, look_up, simulate

_BATCH = 1 << 16
# Budgets per allowed state.
_TRANSITIONS = 8
_SIMULATIONS = 25
_STATES_PER_ROLL = 100


def too_large(what: str, max_states: int) -> TooLargeError:
    return TooLargeError(
        f"too large for exact work: {what} past the limit set by --max-states {max_states:,}. "
        "Use shorter episodes (or a shorter --horizon, if you set one), a smaller env or fewer layouts, "
        "or raise --max-states (each million takes about 200 MB)"
    )


class Graph(NamedTuple):
    """Action a in state s leads to `targets[e]` with `chances[e]`, for e from `starts[s * n_actions + a]`
    up to the next start. State 0 is the first; done and unexpanded states have no transitions.
    """

    n_actions: int
    starts: np.ndarray
    targets: np.ndarray
    chances: np.ndarray
    done: np.ndarray


def as_words(values: Sequence[int], bits: int) -> np.ndarray:
    count = (bits + 63) // 64
    data = bytearray().join([value.to_bytes(8 * count, "little") for value in values])
    return np.frombuffer(data, np.uint64).reshape(len(values), count)


def _grown(array: np.ndarray, size: int) -> np.ndarray:
    if size <= len(array):
        return array
    larger = np.empty((size + size // 2, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


class Explorer:
    """The states within some number of steps of the circuit's initial state. It can be deepened."""

    def __init__(
        self,
        circuit: Circuit,
        max_states: int = limits.WORLD_STATES,
        spent: int = 0,
        actions: Sequence[int] | None = None,
        deadline: Deadline = NO_DEADLINE,
    ) -> None:
        """`spent` is the part of `max_states` that other layouts have taken.

        Given `actions`, in rising order, only those are tried, and the graph numbers them from 0. A state
        that allows none of them counts as done.
        """
        self.actions = list(range(circuit.n_actions) if actions is None else actions)
        self._restricted, self._deadline = not set(range(circuit.n_actions)) <= set(self.actions), deadline
        self.circuit, self.max_states, self._spent = circuit, max_states, spent
        rolls, weights, faces = self._choose_rolls()
        bits = circuit.n_action_bits
        known = [action for action in self.actions if action < circuit.n_actions]
        controls = [action | coins << bits for action in known for coins in rolls]
        self._controls = as_words(controls, bits + circuit.n_coins)
        self._rolls = Rolls(weights, faces, len(known))
        outputs, latches = circuit.step.outputs, circuit.n_latches
        padding = np.zeros(-latches % 64, np.int32)
        self._outputs = np.concatenate([outputs[:latches], padding, outputs[latches:][:1], outputs[latches + 2 :]])
        self._states = as_words([circuit.initial], latches)
        self._keys = self._keys_of(self._states)
        self._merges = self._keys is not self._states
        self._table = index_states(self._keys, 1, 16)
        self._last_edge = np.full(1, -1, np.int32)
        self._starts, self._targets, self._chances = np.zeros(1, np.int32), np.empty(0, np.int32), np.empty(0)
        self.count, self._expanded, self._simulated = 1, 0, 0
        self.within = [1]  # within[t] states can be reached in at most t steps

    def _choose_rolls(self) -> tuple[list[int], np.ndarray, np.ndarray]:
        """The coins to try, with the fields of `Rolls`."""
        if self.circuit.n_rolls > max(64, self.max_states // _STATES_PER_ROLL):
            raise too_large(f"each action has {self.circuit.n_rolls:,} chance outcomes,", self.max_states)
        coins, weights, faces = zip(*self.circuit.rolls())
        return list(coins), np.array(weights), np.array(faces, np.int64)

    def _keys_of(self, states: np.ndarray) -> np.ndarray:
        """States with equal keys count as one. Here that is only equal states."""
        return states

    @property
    def is_exact(self) -> bool:
        return not self._merges

    @property
    def complete(self) -> bool:
        return self._expanded == self.count

    @property
    def weight(self) -> int:
        """What this counts for against `max_states`."""
        return max(self.count, int(self._starts[self._expanded * len(self.actions)]) // _TRANSITIONS)

    def deepen(self, depth: float = np.inf, enough: float = np.inf) -> None:
        """Go on to `depth` steps, or stop between levels once there is `enough` weight."""
        while len(self.within) <= depth and not self.complete and self.weight < enough:
            level_end = self.count
            # Checked ahead, since a level that cannot be finished need not be begun.
            self._simulated += int((~self._done(self._expanded, level_end)).sum()) * len(self._controls)
            if self._simulated > _SIMULATIONS * self.max_states:
                raise too_large(f"the outcomes to try within {len(self.within)} steps are", self.max_states)
            while self._expanded < level_end:
                self._deadline.check()
                self._expand(min(level_end, self._expanded + max(1, _BATCH // max(1, len(self._controls)))))
                if self._spent + self.weight > self.max_states:
                    others = ", with those of the other layouts," if self._spent else ""
                    raise too_large(f"the states within {len(self.within)} steps{others} are", self.max_states)
            self.within.append(self.count)

    def _simulate(self, states: np.ndarray) -> np.ndarray:
        step = self.circuit.step
        return simulate(step.ands, self._outputs, self.circuit.n_latches, step.n_inputs, states, self._controls)

    def _expand(self, end: int) -> None:
        first, words, known = self._expanded, self._states.shape[1], self.count
        going_on = ~self._done(first, end)
        rows = keyed = self._simulate(self._states[first:end][going_on])
        most = known + len(rows)
        self._states, self._last_edge = _grown(self._states, most), _grown(self._last_edge, most)
        self._keys = _grown(self._keys, most) if self._merges else self._states
        if self._merges:
            keyed = np.hstack([self._keys_of(rows[:, :words]), rows[:, words:]])
        if 3 * most > 2 * len(self._table):
            self._table = index_states(self._keys, known, 1 << (3 * most).bit_length())
        edges = int(self._starts[first * len(self.actions)]) + len(rows)
        self._targets, self._chances = _grown(self._targets, edges), _grown(self._chances, edges)
        self._starts = _grown(self._starts, end * len(self.actions) + 1)
        store = Store(self._table, self._keys, self._last_edge, self._starts, self._targets, self._chances)
        origins = add_transitions(store, known, first, going_on, keyed, self._rolls, len(self.actions))
        self.count, self._expanded = known + len(origins), end
        if self._merges:
            self._states[known : self.count] = rows[origins, :words]

    def _done(self, first: int, end: int) -> np.ndarray:
        bit = self.circuit.n_latches - 1
        return self._states[first:end, bit >> 6] >= np.uint64(1 << (bit & 63))

    def graph(self) -> Graph:
        n_actions = len(self.actions)
        known = self._expanded * n_actions
        edges = self._starts[known]
        self._starts = _grown(self._starts, self.count * n_actions + 1)
        starts = self._starts[: self.count * n_actions + 1]
        starts[known:] = edges
        done = self._done(0, self.count)
        stuck = (np.diff(starts[: known + 1 : n_actions]) == 0) & ~done[: self._expanded]
        if stuck.any() and not self._restricted:
            raise McespecError(NO_VALID_ACTION)
        done[: self._expanded] |= stuck
        return Graph(n_actions, starts, self._targets[:edges], self._chances[:edges], done)

    def choices(self) -> np.ndarray:
        """The number of outcomes of each action, in each expanded state that is not done."""
        n_actions = len(self.actions)
        counts = np.diff(self._starts[: self._expanded * n_actions + 1]).reshape(-1, n_actions)
        return counts[counts.any(axis=1)]

    def find(self, states: Sequence[int]) -> np.ndarray:
        """The number of each state; -1 for one that has not been reached."""
        return look_up(self._table, self._keys, self._keys_of(as_words(states, self.circuit.n_latches)))

    def packed_states(self) -> np.ndarray:
        """Each state's latches, as a row of words."""
        return self._states[: self.count].copy()

    def state(self, number: int) -> int:
        return int.from_bytes(self._states[number].tobytes(), "little")

    def labels(self) -> tuple[np.ndarray, list[frozenset[str]]]:
        """For each state an index into the list of the distinct sets of true atoms."""
        net, atoms = self.circuit.labels, self.circuit.atoms
        if not atoms:
            return np.zeros(self.count, np.int32), [frozenset()]
        rows = simulate(net.ands, net.outputs, net.n_inputs, net.n_inputs, self._states[: self.count], NO_CONTROLS)
        keys = rows[:, 0] if rows.shape[1] == 1 else rows.view(f"V{rows[0].nbytes}")[:, 0]
        distinct = np.unique(keys)
        masks = [int.from_bytes(key.tobytes(), "little") for key in distinct]
        sets = [frozenset(name for i, name in enumerate(atoms) if mask >> i & 1) for mask in masks]
        return np.searchsorted(distinct, keys).astype(np.int32), sets


NO_VALID_ACTION = "the world has a reachable state that is not done and allows no action. Let it end there"
