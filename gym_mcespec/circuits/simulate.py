"""Compiled kernels that step a circuit on 64 states a word, and number the states that appear."""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit

_WORDS = 32  # simulated side by side, so that each gate is a few vector instructions
_ONE = np.uint64(1)
NO_CONTROLS = np.zeros((1, 0), np.uint64)  # for a netlist that reads only latches


class Rolls(NamedTuple):
    """The combinations of the dice's faces."""

    weights: np.ndarray
    faces: np.ndarray  # [roll, variable die]
    n_simulated: int  # the actions that have rows; any further ones are unknown to the circuit


class Store(NamedTuple):
    """The explorer's growing arrays. The last three are those of `explore.Graph`."""

    table: np.ndarray  # open addressing, from a state's hash to its number
    states: np.ndarray
    last_edge: np.ndarray  # the newest edge into each state, by which equal outcomes are merged
    starts: np.ndarray
    targets: np.ndarray
    chances: np.ndarray


@njit(nogil=True)
def _transpose(block: np.ndarray) -> None:
    """Transpose a 64x64 bit matrix in place, by swapping ever smaller squares."""
    span, mask = 32, np.uint64(0xFFFFFFFF)
    while span:
        for base in range(0, 64, 2 * span):
            for i in range(base, base + span):
                swap = ((block[i] >> np.uint64(span)) ^ block[i + span]) & mask
                block[i] ^= swap << np.uint64(span)
                block[i + span] ^= swap
        span >>= 1
        mask ^= mask << np.uint64(span)


@njit(nogil=True)
def simulate(
    ands: np.ndarray, outputs: np.ndarray, n_latches: int, n_inputs: int, states: np.ndarray, controls: np.ndarray
) -> np.ndarray:
    """The output bits for each state with each control (action and coins), a row of words each."""
    n_controls, state_words = len(controls), states.shape[1]
    lanes = len(states) * n_controls
    result = np.empty((lanes, (len(outputs) + 63) // 64), np.uint64)
    values = np.zeros((1 + n_inputs + len(ands), _WORDS), np.uint64)
    block = np.zeros(64, np.uint64)
    for first in range(0, lanes, 64 * _WORDS):
        used = min(_WORDS, (lanes - first + 63) // 64)
        for w in range(used):
            start = first + 64 * w
            for column in range(state_words + controls.shape[1]):
                state, control = divmod(start, n_controls)
                latched = column < state_words
                for lane in range(min(64, lanes - start)):
                    block[lane] = states[state, column] if latched else controls[control, column - state_words]
                    control += 1
                    if control == n_controls:
                        state, control = state + 1, 0
                _transpose(block)
                offset = 64 * column if latched else n_latches + 64 * (column - state_words)
                for bit in range(min(64, (n_latches if latched else n_inputs) - offset)):
                    values[1 + offset + bit, w] = block[bit]
        for gate in range(len(ands)):
            left, right = np.uint64(ands[gate, 0]), np.uint64(ands[gate, 1])
            flip_left, flip_right = np.uint64(0) - (left & _ONE), np.uint64(0) - (right & _ONE)
            a, b, out = left >> _ONE, right >> _ONE, np.uint64(1 + n_inputs + gate)
            for w in range(used):
                values[out, w] = (values[a, w] ^ flip_left) & (values[b, w] ^ flip_right)
        for w in range(used):
            start = first + 64 * w
            for column in range(result.shape[1]):
                for bit in range(64):
                    literal = outputs[64 * column + bit] if 64 * column + bit < len(outputs) else 0
                    block[bit] = values[literal >> 1, w] ^ (np.uint64(0) - np.uint64(literal & 1))
                _transpose(block)
                for lane in range(min(64, lanes - start)):
                    result[start + lane, column] = block[lane]
    return result


@njit(nogil=True, inline="always")
def _slot(table: np.ndarray, states: np.ndarray, rows: np.ndarray, row: int) -> int:
    """Where a row's state is in the open-addressed table, or the empty place where it belongs."""
    code = np.uint64(0)
    for w in range(states.shape[1]):
        code = (code ^ rows[row, w]) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(32)
    slot = int(np.int64(code >> _ONE)) & (len(table) - 1)
    while table[slot] >= 0:
        equal = True
        for w in range(states.shape[1]):
            equal &= states[table[slot], w] == rows[row, w]
        if equal:
            break
        slot = (slot + 1) & (len(table) - 1)
    return slot


@njit(nogil=True)
def index_states(states: np.ndarray, count: int, size: int) -> np.ndarray:
    table = np.full(size, -1, np.int32)
    for i in range(count):
        table[_slot(table, states, states, i)] = i
    return table


@njit(nogil=True)
def look_up(table: np.ndarray, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
    found = np.empty(len(rows), np.int32)
    for i in range(len(rows)):
        found[i] = table[_slot(table, states, rows, i)]
    return found


@njit(nogil=True)
def add_keys(table: np.ndarray, keys: np.ndarray, count: int, rows: np.ndarray) -> np.ndarray:
    """Append the rows that are new to the first `count` keys, and return their numbers."""
    fresh, added = np.empty(len(rows), np.int64), 0
    for row in range(len(rows)):
        slot = _slot(table, keys, rows, row)
        if table[slot] < 0:
            table[slot], fresh[added] = count + added, row
            for w in range(keys.shape[1]):
                keys[count + added, w] = rows[row, w]
            added += 1
    return fresh[:added]


@njit(nogil=True)
def stratum_keys(
    essential: np.ndarray, own: np.ndarray, states: np.ndarray, arrangement: np.ndarray, buckets: int, seed: int
) -> np.ndarray:
    """The essential words, and then the bucket of the arrangement. Where `own` is a number, that is used instead."""
    keys = np.empty((len(states), essential.shape[1] + 1), np.uint64)
    for i in range(len(states)):
        code = np.uint64(seed)
        for w in range(states.shape[1]):
            code = (code ^ (states[i, w] & arrangement[w])) * np.uint64(0x9E3779B97F4A7C15)
            code = (code ^ code >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
        for w in range(essential.shape[1]):
            keys[i, w] = essential[i, w]
        keys[i, -1] = (code >> np.uint64(32)) % np.uint64(buckets) if own[i] < 0 else np.uint64(buckets + own[i])
    return keys


@njit(nogil=True)
def add_transitions(
    store: Store, count: int, first: int, going_on: np.ndarray, rows: np.ndarray, rolls: Rolls, n_actions: int
) -> np.ndarray:
    """Append the simulated transitions of states `first` onwards, and return the row that gave each new state.

    Only states that are `going_on` have rows. A row holds the next state's words,
    then a word of `valid` and four bits of sides per variable die.
    """
    (table, states, last_edge, starts, targets, chances), (weights, faces, n_simulated) = store, rolls
    words, n_rolls = states.shape[1], len(weights)
    edge, row, known, origins = starts[first * n_actions], -1, count, np.empty(len(rows), np.int64)
    for pair in range(len(going_on) * n_actions):
        begin, total = edge, 0.0
        if going_on[pair // n_actions] and pair % n_actions < n_simulated:
            for roll in range(n_rolls):
                row += 1
                flags = np.int64(rows[row, words])
                weight = weights[roll] if flags & 1 else 0.0
                for die in range(faces.shape[1]):
                    sides = flags >> (1 + 4 * die) & 15
                    weight = weight / sides if faces[roll, die] < sides else 0.0
                if weight == 0.0:
                    continue
                slot = _slot(table, states, rows, row)
                if table[slot] < 0:
                    table[slot], last_edge[count], origins[count - known] = count, -1, row
                    for w in range(words):
                        states[count, w] = rows[row, w]
                    count += 1
                target = table[slot]
                total += weight
                if n_rolls > 1 and last_edge[target] >= begin:
                    chances[last_edge[target]] += weight
                else:
                    targets[edge], chances[edge] = target, weight
                    if n_rolls > 1:
                        last_edge[target] = edge
                    edge += 1
            for e in range(begin, edge):
                chances[e] /= total
        starts[first * n_actions + pair + 1] = edge
    return origins[: count - known]
