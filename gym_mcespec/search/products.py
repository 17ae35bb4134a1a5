"""`Automaton.product` and `minimal` compiled, with the very same numbering.

Search makes thousands. The plain versions stay, so that reading a spec does not load the compiler.
"""

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.logic.automaton import Automaton

_MOST_CELLS = 8_000_000  # of the table of all pairs of states


@njit()
def _reachable(table: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The states breadth first, and the place of each in that order."""
    order, place, count = np.empty(len(table), np.int32), np.full(len(table), -1, np.int32), 0
    for i in range(-1, len(table)):
        if i == count:
            break
        for target in starts if i < 0 else table[order[i]]:
            if place[target] < 0:
                order[count], place[target] = target, count
                count += 1
    return order[:count], place


@njit()
def _rows_agree(table: np.ndarray, block: np.ndarray, first: int, second: int) -> bool:
    letter = 0
    while letter < table.shape[1] and block[table[first, letter]] == block[table[second, letter]]:
        letter += 1
    return letter == table.shape[1]


@njit()
def _refine(table: np.ndarray, live: np.ndarray, block: np.ndarray, finer: np.ndarray, members: np.ndarray) -> int:
    """Split the blocks by their states' successors, and count the new ones. `members` gets the first state of each."""
    slots, count = np.full(2 * len(live) + 1, -1, np.int32), 0
    for state in live:
        code = np.int64(block[state])
        for target in table[state]:
            code = (code * 1_000_003 + block[target]) & 0xFFFFFFFFFF
        slot = code % len(slots)
        while slots[slot] >= 0:
            member = members[slots[slot]]
            if block[member] == block[state] and _rows_agree(table, block, member, state):
                break
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0:
            slots[slot], members[count] = count, state
            count += 1
        finer[state] = slots[slot]
    return count


@njit()
def _minimal_product(
    left: np.ndarray, left_accepting: np.ndarray, right: np.ndarray, right_accepting: np.ndarray, either: bool
) -> tuple[np.ndarray, np.ndarray]:
    size, letters = len(left) * len(right), left.shape[1]
    table, block = np.empty((size, letters), np.int32), np.empty(size, np.int32)
    accepts = np.empty(size, np.bool_)
    for pair in range(size):
        mine, theirs = divmod(pair, len(right))
        both = (left_accepting[mine], right_accepting[theirs])
        block[pair] = accepts[pair] = (both[0] or both[1]) if either else (both[0] and both[1])
        for letter in range(letters):
            table[pair, letter] = left[mine, letter] * len(right) + right[theirs, letter]
    start = np.zeros(1, np.int32)
    live, _ = _reachable(table, start)
    members, finer, count, previous = np.empty(size, np.int32), np.empty(size, np.int32), 0, -1
    while count != previous:
        previous = count
        count = _refine(table, live, block, finer, members)
        block, finer = finer, block
    merged, identity = np.empty((count, letters), np.int32), np.empty(count, np.int32)
    for kind in range(count):
        identity[kind] = kind
        for letter in range(letters):
            merged[kind, letter] = block[table[members[kind], letter]]
    # Nobody asks about the empty word, so any state with the start's row can be the start.
    start[0] = -1
    for kind in _reachable(merged, merged[0])[0]:
        if start[0] < 0 and _rows_agree(merged, identity, kind, np.int32(0)):
            start[0] = kind
    if start[0] < 0:
        start[0], accepts[0] = 0, False
    order, place = _reachable(merged, start)
    result, accepting = np.empty((len(order), letters), np.int32), np.empty(len(order), np.bool_)
    for i, kind in enumerate(order):
        accepting[i] = accepts[members[kind]]
        for letter in range(letters):
            result[i, letter] = place[merged[kind, letter]]
    return result, accepting


def product(left: Automaton, right: Automaton, op: str = "&") -> Automaton:
    if len(left) * right.table.size > _MOST_CELLS:
        return left.product(right, np.logical_and if op == "&" else np.logical_or)
    tables = [np.ascontiguousarray(automaton.table, np.int32) for automaton in (left, right)]
    return Automaton(*_minimal_product(tables[0], left.accepting, tables[1], right.accepting, op == "|"))


def minimal(automaton: Automaton) -> Automaton:
    return product(automaton, Automaton(np.zeros((1, automaton.table.shape[1]), np.int32), np.ones(1, bool)))


def minimal_given_endings(monitor: Automaton, ends_episode: np.ndarray) -> Automaton:
    """Minimise a monitor, given that nothing follows the letters that always end the episode."""
    if not ends_episode.any():
        return minimal(monitor)
    count = len(monitor)
    verdicts = np.repeat([[count], [count + 1]], len(ends_episode), 1)
    table = np.concatenate([monitor.table, verdicts], dtype=np.int32)
    table[:count, ends_episode] = count + monitor.accepting[monitor.table[:, ends_episode]]
    return minimal(Automaton(table, np.append(monitor.accepting, [False, True])))
