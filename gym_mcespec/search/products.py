"""Compiled versions of `Automaton.product` and `Automaton.minimal`, which number the states in the very same way.

A search makes thousands of products. The plain versions remain, so that reading a spec does not load the compiler.
"""

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.logic.automaton import Automaton

_MAX_CELLS = 8_000_000  # The kernel tabulates all pairs of states, so larger products go to the plain version.
_HASH_MULTIPLIER = 1_000_003
_HASH_MASK = 2**40 - 1  # It keeps the next multiplication within 64 bits.


def product(left: Automaton, right: Automaton, op: str = "&") -> Automaton:
    """Return the minimal automaton that runs both automata and joins their verdicts with "&" or "|"."""
    if len(left) * right.table.size > _MAX_CELLS:
        return left.product(right, np.logical_and if op == "&" else np.logical_or)
    left_table = np.ascontiguousarray(left.table, np.int32)
    right_table = np.ascontiguousarray(right.table, np.int32)
    # The kernel writes into these, since one that returns arrays must defer signals, which takes longer than its work.
    n_pairs = len(left) * len(right)
    table = np.empty((n_pairs, left_table.shape[1]), np.int32)
    accepting = np.empty(n_pairs, bool)
    n_states = _minimal_product(left_table, left.accepting, right_table, right.accepting, op == "|", table, accepting)
    return Automaton(table[:n_states].copy(), accepting[:n_states].copy())


def minimal(automaton: Automaton) -> Automaton:
    """Return the smallest automaton for the same non-empty words."""
    n_letters = automaton.table.shape[1]
    return product(automaton, Automaton.constant(True, n_letters))


def minimal_given_endings(monitor: Automaton, ends_episode: np.ndarray) -> Automaton:
    """Minimise a monitor, given that nothing follows the letters that `ends_episode` marks."""
    if not ends_episode.any():
        return minimal(monitor)
    # Such a letter now leads straight to one of two new traps, by the verdict that it gave.
    n_states = len(monitor)
    failure = n_states
    success = n_states + 1
    trap_rows = np.repeat([[failure], [success]], len(ends_episode), axis=1)
    table = np.concatenate([monitor.table, trap_rows], dtype=np.int32)
    verdicts = monitor.accepting[monitor.table[:, ends_episode]]
    table[:n_states, ends_episode] = np.where(verdicts, success, failure)
    return minimal(Automaton(table, np.append(monitor.accepting, [False, True])))


@njit()
def _minimal_product(
    left: np.ndarray,
    left_accepting: np.ndarray,
    right: np.ndarray,
    right_accepting: np.ndarray,
    is_union: bool,
    table: np.ndarray,
    accepting: np.ndarray,
) -> int:
    """Write the minimal product of two automata into the first rows of `table` and `accepting`, and count its states.

    Those two arrays have a row for each pair of states, and first hold the whole product.
    """
    n_pairs, n_letters = table.shape
    for pair in range(n_pairs):
        left_state, right_state = divmod(pair, len(right))
        if is_union:
            accepting[pair] = left_accepting[left_state] or right_accepting[right_state]
        else:
            accepting[pair] = left_accepting[left_state] and right_accepting[right_state]
        for letter in range(n_letters):
            table[pair, letter] = left[left_state, letter] * len(right) + right[right_state, letter]
    merged_table, merged_accepting = _merge_equivalent_states(table, accepting)
    return _renumber_from_start(merged_table, merged_accepting, table, accepting)


@njit()
def _merge_equivalent_states(table: np.ndarray, accepting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the automaton of the blocks of equivalent reachable states, by Moore's algorithm. Block 0 is the start."""
    n_states, n_letters = table.shape
    reachable, _ = _breadth_first(table, np.zeros(1, np.int32))
    block_of = np.empty(n_states, np.int32)
    for state in range(n_states):
        block_of[state] = 1 if accepting[state] else 0

    new_block_of = np.empty(n_states, np.int32)
    representatives = np.empty(n_states, np.int32)
    n_blocks = 0
    previous_n_blocks = -1
    while n_blocks != previous_n_blocks:
        previous_n_blocks = n_blocks
        n_blocks = _split_blocks(table, reachable, block_of, new_block_of, representatives)
        block_of, new_block_of = new_block_of, block_of

    merged_table = np.empty((n_blocks, n_letters), np.int32)
    merged_accepting = np.empty(n_blocks, np.bool_)
    for block in range(n_blocks):
        merged_accepting[block] = accepting[representatives[block]]
        for letter in range(n_letters):
            merged_table[block, letter] = block_of[table[representatives[block], letter]]
    return merged_table, merged_accepting


@njit()
def _split_blocks(
    table: np.ndarray, states: np.ndarray, block_of: np.ndarray, new_block_of: np.ndarray, representatives: np.ndarray
) -> int:
    """Split the blocks by the blocks of their states' successors, and return the number of new blocks.

    This fills in `new_block_of` for the given states, and `representatives` with the first state of each new block.
    """
    buckets = np.full(2 * len(states) + 1, -1, np.int32)  # A hash table of the new blocks, with linear probing.
    n_blocks = 0
    for state in states:
        row_hash = np.int64(block_of[state])
        for target in table[state]:
            row_hash = (row_hash * _HASH_MULTIPLIER + block_of[target]) & _HASH_MASK

        bucket = row_hash % len(buckets)
        while buckets[bucket] >= 0:
            other = representatives[buckets[bucket]]
            if block_of[other] == block_of[state] and _lead_to_same_blocks(table, block_of, other, state):
                break
            bucket = (bucket + 1) % len(buckets)

        if buckets[bucket] < 0:
            buckets[bucket] = n_blocks
            representatives[n_blocks] = state
            n_blocks += 1
        new_block_of[state] = buckets[bucket]
    return n_blocks


@njit()
def _lead_to_same_blocks(table: np.ndarray, block_of: np.ndarray, first: int, second: int) -> bool:
    n_letters = table.shape[1]
    letter = 0
    while letter < n_letters and block_of[table[first, letter]] == block_of[table[second, letter]]:
        letter += 1
    return letter == n_letters


@njit()
def _renumber_from_start(
    table: np.ndarray, accepting: np.ndarray, new_table: np.ndarray, new_accepting: np.ndarray
) -> int:
    """Choose the start of an automaton without equivalent states, and number the states breadth first from it.

    This writes the result into the first rows of `new_table` and `new_accepting`, and returns its number of states.
    """
    n_states, n_letters = table.shape
    identity = np.empty(n_states, np.int32)
    for state in range(n_states):
        identity[state] = state

    # Nobody asks about the empty word, so any state with the start's row can be the start.
    start = -1
    after_one_letter, _ = _breadth_first(table, table[0])
    for state in after_one_letter:
        if _lead_to_same_blocks(table, identity, state, np.int32(0)):
            start = state
            break
    if start < 0:
        start = 0
        accepting[0] = False

    order, new_number = _breadth_first(table, np.full(1, start, np.int32))
    for number, state in enumerate(order):
        new_accepting[number] = accepting[state]
        for letter in range(n_letters):
            new_table[number, letter] = new_number[table[state, letter]]
    return len(order)


@njit()
def _breadth_first(table: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the reachable states in breadth-first order, and each state's index in that order, or else -1."""
    order = np.empty(len(table), np.int32)
    index_of = np.full(len(table), -1, np.int32)
    n_found = 0
    n_expanded = 0
    targets = starts
    while True:
        for target in targets:
            if index_of[target] < 0:
                order[n_found] = target
                index_of[target] = n_found
                n_found += 1
        if n_expanded == n_found:
            return order[:n_found], index_of
        targets = table[order[n_expanded]]
        n_expanded += 1
