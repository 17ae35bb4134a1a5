"""Building circuits: fields, actions and dice."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import accumulate, pairwise

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import SIDES_BITS, Circuit, Die
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, Gates, Word, any_of
from gym_mcespec.circuits.words import below, constant, equals, select, width_for

OneHot = list[Bit]
MAX_SIDES = 8
_PICK_CODES = tuple(face % 8 | face % 3 << 3 | face % 5 << 5 | face % 7 << 8 for face in range(8 * 3 * 5 * 7))


def check_epsilon(epsilon: float) -> None:
    if not isinstance(epsilon, float) or not 1e-15 <= epsilon <= 0.1:
        raise McespecError(f"epsilon must be from 1e-15 to 0.1, not {epsilon!r}")


def share_out(chances: Sequence[float], epsilon: float) -> list[int]:
    """Whole numbers in the proportion of `chances`: exactly if these are simple fractions, else within epsilon."""
    scale = 1 << max(1, math.ceil(math.log2(2 / epsilon)))
    bounds = [min(total, 1.0) for total in accumulate(chances[:-1])]
    simple = [Fraction(bound).limit_denominator(min(scale, 1 << 20)) for bound in bounds]
    exact = all(abs(fraction - bound) <= min(1e-14, epsilon / 2) for fraction, bound in zip(simple, bounds))
    if exact and (common := math.lcm(*(fraction.denominator for fraction in simple))) <= scale:
        cuts, scale = [int(fraction * common) for fraction in simple], common
    else:
        cuts = [round(bound * scale) for bound in bounds]
    counts = [high - low for low, high in pairwise([0, *cuts, scale])]
    divisor = math.gcd(*counts)
    return [count // divisor for count in counts]


class Builder:
    """Collects a circuit's parts. `action[a]` is true if the agent chose action a."""

    def __init__(self, n_actions: int, epsilon: float) -> None:
        check_epsilon(epsilon)
        self.gates, self.epsilon = Gates(), epsilon
        self.action_bits = self.gates.inputs(width_for(n_actions))
        self.action = [equals(self.action_bits, a) for a in range(n_actions)]
        self.done = self.gates.inputs(1)[0]
        self.allowed = TRUE
        self.fields: list[tuple[str, int]] = []
        self.latches: Word = []
        self.coins: Word = []
        self.dice: list[Die] = []
        self.sides: Word = []

    def field(self, name: str, width: int) -> Word:
        word = self.gates.inputs(width)
        self.fields.append((name, width))
        self.latches += word
        return word

    def toss(self, die: Die) -> Word:
        coins = self.gates.inputs(die.n_coins)
        self.coins += coins
        self.dice.append(die)
        return coins

    def roll(self, chances: Sequence[float]) -> OneHot:
        """One of several outcomes. Outcome 0 takes the lowest codes, and left-over codes are invalid."""
        counts = share_out(chances, self.epsilon)
        cuts = [0, *accumulate(counts)]
        faces = [i for i, count in enumerate(counts) if count]
        if len(faces) == 1:
            return [TRUE if count else FALSE for count in counts]
        coins = self.toss(Die(width_for(cuts[-1]), [cuts[i] for i in faces], [counts[i] / cuts[-1] for i in faces]))
        under = [below(coins, cut) for cut in cuts]
        self.allowed &= under[-1]
        return [high & ~low for low, high in pairwise(under)]

    def pick(self, options: Sequence[Bit]) -> OneHot:
        """One of the true options, up to eight, each as likely as the others; none if none is true.

        A fair die of 8, 3, 5 and 7 sides each gives a remainder modulo any count up to 8. So which codes
        are invalid does not depend on the state, and later picks cannot skew earlier ones.
        """
        coins = self.toss(Die(11, _PICK_CODES[:MAX_SIDES], [1.0] * MAX_SIDES, variable=True, fair_codes=_PICK_CODES))
        mod = {1: [], 2: coins[:1], 4: coins[:2], 8: coins[:3], 3: coins[3:5], 5: coins[5:8], 7: coins[8:]}
        self.allowed &= below(mod[3], 3) & below(mod[5], 5) & below(mod[7], 7)

        def remainder_is(value: int, count: int) -> Bit:
            if count == 6:
                return equals(mod[2], value % 2) & equals(mod[3], value % 3)
            return equals(mod[count], value)

        tally, tallies = [TRUE], []  # tally[n]: exactly n of the options so far are true
        for option in options:
            tallies.append(tally)
            tally = [(same & ~option) | (fewer & option) for same, fewer in zip([*tally, FALSE], [FALSE, *tally])]
        sides = constant(1, SIDES_BITS)
        for count in range(2, len(tally)):
            sides = select(tally[count], constant(count, SIDES_BITS), sides)
        self.sides += select(self.done, constant(1, SIDES_BITS), sides)
        rank = [
            any_of(tally[count] & remainder_is(value, count) for count in range(value + 1, len(tally)))
            for value in range(len(options))
        ]
        return [option & any_of(map(Bit.__and__, before, rank)) for option, before in zip(options, tallies)]

    def finish(self, after: Word, ends: Bit, wins: Bit, atoms: Mapping[str, Bit]) -> Circuit:
        """`after` is the next value of every field, and `atoms` speak of the present ones."""
        valid = below(self.action_bits, len(self.action)) & (self.done | self.allowed)
        state = [*self.latches, self.done]
        following = [*select(self.done, self.latches, after), self.done | ends]
        names = tuple(name for name, bit in atoms.items() if bit.literal != 0)
        return Circuit(
            fields=tuple(self.fields),
            n_actions=len(self.action),
            dice=tuple(self.dice),
            step=self.gates.netlist(
                state + self.action_bits + self.coins, [*following, valid, wins & ~self.done, *self.sides]
            ),
            atoms=names,
            labels=self.gates.netlist(state, [atoms[name] for name in names]),
        )
