"""Building a circuit from fields, actions and random variables."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import accumulate, pairwise

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import SIZE_BITS, Circuit, RandomVariable
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, Gates, Word, any_of
from gym_mcespec.circuits.words import below, constant, equals, select, width_for

# Signals of which at most one is true.
OneHot = list[Bit]

# A float counts as a simple fraction if it is this close to one whose denominator is at most this.
_FRACTION_TOLERANCE = 1e-14
_MAX_DENOMINATOR = 1 << 20

# `Builder.pick` draws a number below 840, the least common multiple of 1 to 8. Its 11 coins hold that number's
# remainders modulo 8, 3, 5 and 7, from which the remainder modulo any count up to 8 can be read.
_MAX_OPTIONS = 8
_PICK_CODES = tuple((n % 8) | ((n % 3) << 3) | ((n % 5) << 5) | ((n % 7) << 8) for n in range(8 * 3 * 5 * 7))
_PICK_VARIABLE = RandomVariable(
    n_coins=11,
    codes=_PICK_CODES[:_MAX_OPTIONS],
    weights=(1.0,) * _MAX_OPTIONS,
    has_variable_size=True,
    fair_codes=_PICK_CODES,
)


def check_epsilon(epsilon: float) -> None:
    """Refuse a tolerance on probabilities that is out of range."""
    if not isinstance(epsilon, float) or not 1e-15 <= epsilon <= 0.1:
        raise McespecError(f"epsilon must be from 1e-15 to 0.1, not {epsilon!r}")


def integer_weights(probabilities: Sequence[float], epsilon: float) -> list[int]:
    """Return whole numbers in proportion to the probabilities: exactly for simple fractions, else within epsilon."""
    n_bits = max(1, math.ceil(math.log2(2 / epsilon)))
    denominator = 1 << n_bits
    cumulative = [min(total, 1.0) for total in accumulate(probabilities[:-1])]

    fractions = [Fraction(total).limit_denominator(min(denominator, _MAX_DENOMINATOR)) for total in cumulative]
    tolerance = min(_FRACTION_TOLERANCE, epsilon / 2)
    are_simple = all(abs(fraction - total) <= tolerance for fraction, total in zip(fractions, cumulative))
    common_denominator = math.lcm(*(fraction.denominator for fraction in fractions))
    if are_simple and common_denominator <= denominator:
        denominator = common_denominator
        numerators = [int(fraction * denominator) for fraction in fractions]
    else:
        numerators = [round(total * denominator) for total in cumulative]

    weights = [high - low for low, high in pairwise([0, *numerators, denominator])]
    divisor = math.gcd(*weights)
    return [weight // divisor for weight in weights]


class Builder:
    """Collects the parts of a circuit. Add fields and random variables, compute with their signals, and call `finish`.

    Attributes:
        gates: The graph that all the signals are in.
        epsilon: How far a modelled probability may be from the one asked for.
        action_bits: The action, as a number.
        action: The action, one-hot: `action[a]` is true if the agent chose action a.
        done: Whether the episode has ended.
        allowed: Whether the action and the coins are valid. Narrow it with `&=`.
        fields: The name and width of each field so far.
        latches: The signals of all the fields, in order.
        coins: The signals of all the coins, in order.
        random_variables: What the coins stand for.
        sizes: The size of each random variable whose size varies, as consecutive words.
    """

    def __init__(self, n_actions: int, epsilon: float) -> None:
        check_epsilon(epsilon)
        self.gates = Gates()
        self.epsilon = epsilon
        self.action_bits = self.gates.inputs(width_for(n_actions))
        self.action = [equals(self.action_bits, action) for action in range(n_actions)]
        self.done = self.gates.inputs(1)[0]
        self.allowed = TRUE
        self.fields: list[tuple[str, int]] = []
        self.latches: Word = []
        self.coins: Word = []
        self.random_variables: list[RandomVariable] = []
        self.sizes: Word = []

    def field(self, name: str, width: int) -> Word:
        """Add a field to the state, and return its present value."""
        word = self.gates.inputs(width)
        self.fields.append((name, width))
        self.latches += word
        return word

    def add_coins(self, variable: RandomVariable) -> Word:
        """Add the coins of a random variable, and return them."""
        coins = self.gates.inputs(variable.n_coins)
        self.coins += coins
        self.random_variables.append(variable)
        return coins

    def sample(self, probabilities: Sequence[float]) -> OneHot:
        """Draw one of several values with these probabilities, at each step.

        Each value takes a range of codes, from the lowest up. The codes that are left over are not valid.
        """
        weights = integer_weights(probabilities, self.epsilon)
        possible = [value for value, weight in enumerate(weights) if weight]
        if len(possible) == 1:
            return [TRUE if weight else FALSE for weight in weights]
        boundaries = [0, *accumulate(weights)]
        n_codes = boundaries[-1]
        variable = RandomVariable(
            n_coins=width_for(n_codes),
            codes=[boundaries[value] for value in possible],
            weights=[weights[value] / n_codes for value in possible],
        )
        coins = self.add_coins(variable)
        is_below = [below(coins, boundary) for boundary in boundaries]
        self.allowed &= is_below[-1]
        return [below_end & ~below_start for below_start, below_end in pairwise(is_below)]

    def pick(self, options: Sequence[Bit]) -> OneHot:
        """Draw uniformly among those of up to eight options that are true. If none is true, none is drawn.

        Which codes are valid does not depend on the state, so a later pick cannot skew an earlier one.
        """
        coins = self.add_coins(_PICK_VARIABLE)
        remainders = {1: [], 2: coins[:1], 4: coins[:2], 8: coins[:3], 3: coins[3:5], 5: coins[5:8], 7: coins[8:]}
        self.allowed &= below(remainders[3], 3) & below(remainders[5], 5) & below(remainders[7], 7)

        def remainder_is(value: int, modulus: int) -> Bit:
            if modulus == 6:
                return equals(remainders[2], value % 2) & equals(remainders[3], value % 3)
            return equals(remainders[modulus], value)

        *counts_before, n_true = _running_counts(options)
        size = constant(1, SIZE_BITS)
        for count in range(2, len(n_true)):
            size = select(n_true[count], constant(count, SIZE_BITS), size)
        self.sizes += select(self.done, constant(1, SIZE_BITS), size)

        # The drawn number modulo the count of true options is the rank, among them, of the one that is picked.
        drawn_rank = []
        for rank in range(len(options)):
            larger_counts = range(rank + 1, len(n_true))
            drawn_rank.append(any_of(n_true[count] & remainder_is(rank, count) for count in larger_counts))
        picked = []
        for option, option_rank in zip(options, counts_before):
            has_drawn_rank = any_of(has_rank & is_drawn for has_rank, is_drawn in zip(option_rank, drawn_rank))
            picked.append(option & has_drawn_rank)
        return picked

    def finish(self, after: Word, ends: Bit, wins: Bit, atoms: Mapping[str, Bit]) -> Circuit:
        """Make the circuit.

        Args:
            after: The next value of every field, in order.
            ends: Whether this step ends the episode.
            wins: Whether this step wins the env's own game.
            atoms: Each atom, as a function of the fields' present values. Those that never hold are left out.
        """
        valid = below(self.action_bits, len(self.action)) & (self.done | self.allowed)
        state = [*self.latches, self.done]
        next_state = [*select(self.done, self.latches, after), self.done | ends]
        step_inputs = state + self.action_bits + self.coins
        step_outputs = [*next_state, valid, wins & ~self.done, *self.sizes]
        names = tuple(name for name, bit in atoms.items() if bit.literal != FALSE.literal)
        return Circuit(
            fields=tuple(self.fields),
            n_actions=len(self.action),
            random_variables=tuple(self.random_variables),
            step=self.gates.netlist(step_inputs, step_outputs),
            atoms=names,
            labels=self.gates.netlist(state, [atoms[name] for name in names]),
        )


def _running_counts(bits: Sequence[Bit]) -> list[OneHot]:
    """Count true signals. Entry `[i][n]` of the result says that exactly n of the first i signals are true."""
    counts = [[TRUE]]
    for bit in bits:
        as_many = [*counts[-1], FALSE]
        one_fewer = [FALSE, *counts[-1]]
        counts.append([(same & ~bit) | (fewer & bit) for same, fewer in zip(as_many, one_fewer)])
    return counts
