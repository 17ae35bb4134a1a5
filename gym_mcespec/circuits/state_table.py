"""Kernels that number states as they are found, with a hash table.

A *key* is the row of 64-bit words by which a state is known. Keys are stored in an array, and a key's id is its row
there. The table uses open addressing with linear probing: its length is a power of two, and each slot holds an id, or
-1 if it is empty.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.circuit import SIZE_BITS

# 2**64 divided by the golden ratio, as in Fibonacci hashing.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HALF_WORD = np.uint64(32)
_SIZE_MASK = (1 << SIZE_BITS) - 1


class OutcomeTable(NamedTuple):
    """The outcomes of the random variables that are simulated for each action.

    Attributes:
        weights: The weight of each outcome, shape (n_outcomes,).
        value_ids: The value of each random variable whose size varies, shape (n_outcomes, n_such_variables).
    """

    weights: np.ndarray
    value_ids: np.ndarray


class GraphBuffers(NamedTuple):
    """The arrays of a growing graph, which must have room for all that is added to them.

    Attributes:
        table: The hash table of the keys.
        keys: The key of each state, shape (capacity, n_words).
        last_edge: The newest edge into each state, by which outcomes that lead to the same state are merged.
        starts: As in `explore.Graph`.
        targets: As in `explore.Graph`.
        probabilities: As in `explore.Graph`.
    """

    table: np.ndarray
    keys: np.ndarray
    last_edge: np.ndarray
    starts: np.ndarray
    targets: np.ndarray
    probabilities: np.ndarray


@njit(nogil=True, forceinline=True)
def _find_slot(table: np.ndarray, keys: np.ndarray, rows: np.ndarray, row: int) -> int:
    """Return the slot of the key with which `rows[row]` begins, or the empty slot where that key belongs."""
    n_words = keys.shape[1]
    code = np.uint64(0)
    for word in range(n_words):
        code = (code ^ rows[row, word]) * _HASH_MULTIPLIER
        code ^= code >> _HALF_WORD
    slot_mask = len(table) - 1
    slot = int(np.int64(code >> np.uint64(1))) & slot_mask
    while table[slot] >= 0:
        is_equal = True
        for word in range(n_words):
            is_equal &= keys[table[slot], word] == rows[row, word]
        if is_equal:
            break
        slot = (slot + 1) & slot_mask
    return slot


@njit(nogil=True)
def index_keys(keys: np.ndarray, n_keys: int, n_slots: int) -> np.ndarray:
    """Return a new table of the first `n_keys` keys. `n_slots` must be a power of two that is larger than that."""
    table = np.full(n_slots, -1, np.int32)
    for key_id in range(n_keys):
        table[_find_slot(table, keys, keys, key_id)] = key_id
    return table


@njit(nogil=True)
def look_up(table: np.ndarray, keys: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the id of each row, or -1 for one that is not among the keys."""
    ids = np.empty(len(rows), np.int32)
    for row in range(len(rows)):
        ids[row] = table[_find_slot(table, keys, rows, row)]
    return ids


@njit(nogil=True)
def add_keys(table: np.ndarray, keys: np.ndarray, n_keys: int, rows: np.ndarray) -> np.ndarray:
    """Append the rows that are new to the first `n_keys` keys, and return their indices in `rows`."""
    new_rows = np.empty(len(rows), np.int64)
    n_added = 0
    for row in range(len(rows)):
        slot = _find_slot(table, keys, rows, row)
        if table[slot] >= 0:
            continue
        key_id = n_keys + n_added
        table[slot] = key_id
        for word in range(keys.shape[1]):
            keys[key_id, word] = rows[row, word]
        new_rows[n_added] = row
        n_added += 1
    return new_rows[:n_added]


@njit(nogil=True)
def stratum_keys(
    essentials: np.ndarray,
    protected_ids: np.ndarray,
    states: np.ndarray,
    arrangement: np.ndarray,
    n_buckets: int,
    seed: int,
) -> np.ndarray:
    """Return each state's key under `strata.Strata`: its essential signals, and then the bucket of its arrangement.

    Args:
        essentials: The essential signals of each state, shape (n_states, n_essential_words).
        protected_ids: For each state that must not be merged, an id that gives it a bucket of its own. Else -1.
        states: Shape (n_states, n_state_words).
        arrangement: The mask of the latches that are hashed, shape (n_state_words,).
        n_buckets: The number of values of the hash.
        seed: The seed of the hash.
    """
    keys = np.empty((len(states), essentials.shape[1] + 1), np.uint64)
    for i in range(len(states)):
        for word in range(essentials.shape[1]):
            keys[i, word] = essentials[i, word]
        if protected_ids[i] >= 0:
            keys[i, -1] = np.uint64(n_buckets + protected_ids[i])
            continue
        code = np.uint64(seed)
        for word in range(states.shape[1]):
            code = (code ^ (states[i, word] & arrangement[word])) * _HASH_MULTIPLIER
            code = (code ^ (code >> _HALF_WORD)) * _HASH_MULTIPLIER
        keys[i, -1] = (code >> _HALF_WORD) % np.uint64(n_buckets)
    return keys


@njit(nogil=True)
def add_transitions(
    buffers: GraphBuffers,
    n_known: int,
    first_state: int,
    is_running: np.ndarray,
    rows: np.ndarray,
    outcomes: OutcomeTable,
    n_actions: int,
    n_simulated_actions: int,
    source_rows: np.ndarray,
) -> int:
    """Append the transitions of consecutive states to a graph, and number the new states that they lead to.

    Args:
        buffers: The graph.
        n_known: The number of states that it has.
        first_state: The first of the states whose transitions are added.
        is_running: For each of those states, whether it is not done. Only such states have rows.
        rows: The rows of `StepSimulator.step`, with each next state replaced by its key.
        outcomes: The outcomes that were simulated for each action.
        n_actions: The number of actions in the graph.
        n_simulated_actions: How many of those have rows. The others are unknown to the circuit, and get no edges.
        source_rows: As long as `rows`. For each new state, it is filled with the row that first led to it.

    Returns:
        The number of new states.
    """
    table, keys, last_edge, starts, targets, probabilities = buffers
    weights, value_ids = outcomes
    n_words = keys.shape[1]
    n_outcomes = len(weights)
    first_pair = first_state * n_actions
    n_states = n_known
    n_edges = starts[first_pair]
    row = -1
    for pair in range(len(is_running) * n_actions):
        first_edge = n_edges
        if is_running[pair // n_actions] and pair % n_actions < n_simulated_actions:
            total_weight = 0.0
            for outcome in range(n_outcomes):
                row += 1
                flags = np.int64(rows[row, n_words])
                weight = weights[outcome] if flags & 1 else 0.0
                for variable in range(value_ids.shape[1]):
                    size = (flags >> (1 + SIZE_BITS * variable)) & _SIZE_MASK
                    weight = weight / size if value_ids[outcome, variable] < size else 0.0
                if weight == 0.0:
                    continue
                total_weight += weight

                slot = _find_slot(table, keys, rows, row)
                if table[slot] < 0:
                    table[slot] = n_states
                    for word in range(n_words):
                        keys[n_states, word] = rows[row, word]
                    last_edge[n_states] = -1
                    source_rows[n_states - n_known] = row
                    n_states += 1
                target = table[slot]

                # With one outcome there is nothing to merge, and skipping `last_edge` saves a cache miss.
                if n_outcomes > 1:
                    if last_edge[target] >= first_edge:
                        probabilities[last_edge[target]] += weight
                        continue
                    last_edge[target] = n_edges
                targets[n_edges] = target
                probabilities[n_edges] = weight
                n_edges += 1
            for edge in range(first_edge, n_edges):
                probabilities[edge] /= total_weight
        starts[first_pair + pair + 1] = n_edges
    return n_states - n_known
