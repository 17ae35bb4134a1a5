"""Bit-parallel simulation of a circuit on many states at once.

Here a *word* is a 64-bit integer, and a state is a row of words. A *control* is an action and a setting of the coins,
packed likewise. Each pair of a state and a control is simulated in one *lane*, which is one bit position of a word. So
one machine instruction evaluates a gate in 64 lanes.
"""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import Netlist

# So many words of lanes are simulated side by side, which makes each gate a few vector instructions.
_BATCH_WORDS = 32
_CACHE_LINE_WORDS = 8
_ZERO = np.uint64(0)
_ONE = np.uint64(1)

# The one, empty control of a netlist that reads only latches.
NO_CONTROLS = np.zeros((1, 0), np.uint64)


def as_words(values: Sequence[int], n_bits: int) -> np.ndarray:
    """Split integers of `n_bits` bits into words, the least significant first. The shape is (n_values, n_words)."""
    n_words = (n_bits + 63) // 64
    data = bytearray().join([value.to_bytes(8 * n_words, "little") for value in values])
    return np.frombuffer(data, np.uint64).reshape(len(values), n_words)


def as_integer(words: np.ndarray) -> int:
    """Join a row of words into one integer."""
    return int.from_bytes(words.tobytes(), "little")


def are_done(states: np.ndarray, n_latches: int) -> np.ndarray:
    """Return for each state whether its last latch, `done`, is set."""
    word, bit = divmod(n_latches - 1, 64)
    return states[:, word] >= np.uint64(1 << bit)


def evaluate_on_states(netlist: Netlist, states: np.ndarray) -> np.ndarray:
    """Simulate a netlist that reads only latches. The result has a row of words for each state."""
    return simulate(netlist.ands, netlist.outputs, netlist.n_inputs, netlist.n_inputs, states, NO_CONTROLS)


class StepSimulator:
    """Simulates a circuit's step from many states, under every pair of some actions and some settings of the coins.

    Attributes:
        n_controls: The number of those pairs.
    """

    def __init__(self, circuit: Circuit, actions: Sequence[int], coin_settings: Sequence[int]) -> None:
        self._circuit = circuit
        n_action_bits = circuit.n_action_bits
        controls = [action | (coins << n_action_bits) for action in actions for coins in coin_settings]
        self._controls = as_words(controls, n_action_bits + circuit.n_coins)
        self.n_controls = len(controls)

        n_latches = circuit.n_latches
        next_latches = circuit.step.outputs[:n_latches]
        padding = np.zeros(-n_latches % 64, np.int32)
        valid = circuit.step.outputs[n_latches : n_latches + 1]
        sizes = circuit.step.outputs[n_latches + 2 :]
        self._outputs = np.concatenate([next_latches, padding, valid, sizes])

    def step(self, states: np.ndarray) -> np.ndarray:
        """Return a row for each state, action and setting of the coins, in that order of nesting.

        A row holds the words of the next state, and then the flags. Bit 0 of those is `valid`, and the sizes of the
        random variables whose size varies follow it.
        """
        step = self._circuit.step
        return simulate(step.ands, self._outputs, self._circuit.n_latches, step.n_inputs, states, self._controls)


def simulate(
    ands: np.ndarray, outputs: np.ndarray, n_latches: int, n_inputs: int, states: np.ndarray, controls: np.ndarray
) -> np.ndarray:
    """Evaluate a netlist on each state with each control.

    Args:
        ands: The netlist's gates, shape (n_gates, 2).
        outputs: The literals to output.
        n_latches: How many of the inputs come from the state. The others come from the control.
        n_inputs: The number of inputs.
        states: Shape (n_states, n_state_words).
        controls: Shape (n_controls, n_control_words).

    Returns:
        The output bits, shape (n_states * n_controls, n_output_words).
    """
    result = np.empty((len(states) * len(controls), (len(outputs) + 63) // 64), np.uint64)
    _simulate_into(result, ands, outputs, n_latches, n_inputs, states, controls)
    return result


@njit(nogil=True)
def _simulate_into(
    result: np.ndarray,
    ands: np.ndarray,
    outputs: np.ndarray,
    n_latches: int,
    n_inputs: int,
    states: np.ndarray,
    controls: np.ndarray,
) -> None:
    """Fill in the result of `simulate`. A kernel is quicker to call if it returns no array."""
    n_lanes = len(result)
    values = _allocate_values(1 + n_inputs + len(ands))
    block = np.zeros(64, np.uint64)
    for batch_start in range(0, n_lanes, 64 * _BATCH_WORDS):
        n_words = min(_BATCH_WORDS, (n_lanes - batch_start + 63) // 64)
        for word in range(n_words):
            _load_inputs(values, word, batch_start + 64 * word, n_latches, n_inputs, states, controls, block)
        _evaluate_gates(values, n_words, ands, n_inputs)
        for word in range(n_words):
            _store_outputs(values, word, batch_start + 64 * word, outputs, result, block)


@njit(nogil=True, forceinline=True)
def _allocate_values(n_variables: int) -> np.ndarray:
    """Return zeros for the value of each variable in each lane, shape (n_variables, _BATCH_WORDS).

    Rows start on cache lines. With Numba's own alignment, 512-bit instructions may straddle two, and run slower.
    """
    n_words = n_variables * _BATCH_WORDS
    buffer = np.zeros(n_words + _CACHE_LINE_WORDS, np.uint64)
    address_in_words = np.int64(buffer.ctypes.data) // 8
    start = -address_in_words % _CACHE_LINE_WORDS
    return buffer[start : start + n_words].reshape(n_variables, _BATCH_WORDS)


@njit(nogil=True, forceinline=True)
def _load_inputs(
    values: np.ndarray,
    word: int,
    first_lane: int,
    n_latches: int,
    n_inputs: int,
    states: np.ndarray,
    controls: np.ndarray,
    block: np.ndarray,
) -> None:
    """Set `values[:, word]` of the inputs, for the 64 lanes from `first_lane`. `block` is scratch space."""
    n_controls = len(controls)
    n_state_words = states.shape[1]
    n_lanes = min(64, len(states) * n_controls - first_lane)
    for column in range(n_state_words + controls.shape[1]):
        is_latches = column < n_state_words
        state, control = divmod(first_lane, n_controls)
        for lane in range(n_lanes):
            block[lane] = states[state, column] if is_latches else controls[control, column - n_state_words]
            control += 1
            if control == n_controls:
                state += 1
                control = 0
        _transpose(block)
        if is_latches:
            first_input = 64 * column
            end_input = n_latches
        else:
            first_input = n_latches + 64 * (column - n_state_words)
            end_input = n_inputs
        for bit in range(min(64, end_input - first_input)):
            values[1 + first_input + bit, word] = block[bit]


@njit(nogil=True, forceinline=True)
def _evaluate_gates(values: np.ndarray, n_words: int, ands: np.ndarray, n_inputs: int) -> None:
    """Set the first `n_words` words of each gate's values."""
    for gate in range(len(ands)):
        # Unsigned indices spare Numba's check for negative ones, which would keep the loop from being vectorised.
        left = np.uint64(ands[gate, 0])
        right = np.uint64(ands[gate, 1])
        left_variable = left >> _ONE
        right_variable = right >> _ONE
        gate_variable = np.uint64(1 + n_inputs + gate)
        # A mask is all ones if the literal is inverted, and else all zeros.
        left_mask = _ZERO - (left & _ONE)
        right_mask = _ZERO - (right & _ONE)
        for word in range(n_words):
            left_value = values[left_variable, word] ^ left_mask
            right_value = values[right_variable, word] ^ right_mask
            values[gate_variable, word] = left_value & right_value


@njit(nogil=True, forceinline=True)
def _store_outputs(
    values: np.ndarray, word: int, first_lane: int, outputs: np.ndarray, result: np.ndarray, block: np.ndarray
) -> None:
    """Write the rows of `result` for the 64 lanes from `first_lane`. `block` is scratch space."""
    n_lanes = min(64, len(result) - first_lane)
    for column in range(result.shape[1]):
        for bit in range(64):
            output = 64 * column + bit
            literal = outputs[output] if output < len(outputs) else 0
            mask = _ZERO - np.uint64(literal & 1)
            block[bit] = values[literal >> 1, word] ^ mask
        _transpose(block)
        for lane in range(n_lanes):
            result[first_lane + lane, column] = block[lane]


@njit(nogil=True)
def _transpose(block: np.ndarray) -> None:
    """Transpose a 64 by 64 bit matrix in place, by swapping ever smaller squares."""
    span = 32
    mask = np.uint64(0xFFFFFFFF)
    while span:
        for base in range(0, 64, 2 * span):
            for i in range(base, base + span):
                difference = ((block[i] >> np.uint64(span)) ^ block[i + span]) & mask
                block[i] ^= difference << np.uint64(span)
                block[i + span] ^= difference
        span >>= 1
        mask ^= mask << np.uint64(span)
