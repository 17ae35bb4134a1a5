"""Arithmetic on words, which are unsigned numbers made of signals."""

from collections.abc import Iterable

from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, Word, all_of, conjoin


def width_for(count: int) -> int:
    """Return the number of bits needed to tell `count` values apart."""
    return (count - 1).bit_length()


def constant(value: int, width: int) -> Word:
    """Return a word that always has this value."""
    return [TRUE if (value >> i) & 1 else FALSE for i in range(width)]


def choose(condition: Bit, then: Bit, otherwise: Bit) -> Bit:
    """Return the signal that equals `then` where the condition holds, and `otherwise` elsewhere."""
    if then.literal == otherwise.literal:
        return then
    gates = condition.gates or then.gates or otherwise.gates
    if_so = conjoin(gates, condition.literal, then.literal)
    if_not = conjoin(gates, condition.literal ^ 1, otherwise.literal)
    neither = conjoin(gates, if_so ^ 1, if_not ^ 1)
    return Bit(gates, neither ^ 1)


def select(condition: Bit, then: Word, otherwise: Word) -> Word:
    """Return the word that equals `then` where the condition holds, and `otherwise` elsewhere."""
    return [choose(condition, then_bit, otherwise_bit) for then_bit, otherwise_bit in zip(then, otherwise)]


def equals(word: Word, value: int) -> Bit:
    """Return the signal that the word has this value."""
    if not 0 <= value < (1 << len(word)):
        return FALSE
    gates = None
    literal = TRUE.literal
    for i, bit in enumerate(word):
        gates = gates or bit.gates
        matches = bit.literal if (value >> i) & 1 else bit.literal ^ 1
        literal = conjoin(gates, literal, matches)
    return Bit(gates, literal)


def same(left: Word, right: Word) -> Bit:
    """Return the signal that two words are equal."""
    return all_of(~(left_bit ^ right_bit) for left_bit, right_bit in zip(left, right))


def below(word: Word, bound: int) -> Bit:
    """Return the signal that the word is less than `bound`."""
    if bound >= (1 << len(word)):
        return TRUE
    is_below = FALSE  # This compares the bits so far, and each higher bit overrules it unless the two are equal there.
    for i, bit in enumerate(word):
        is_below = (~bit | is_below) if (bound >> i) & 1 else (~bit & is_below)
    return is_below


def shift(word: Word, up: Bit, down: Bit) -> Word:
    """Return the word plus one where `up` holds, and minus one where `down` holds. It wraps around."""
    result = []
    carry = up
    borrow = down
    for bit in word:
        result.append(bit ^ (carry | borrow))
        carry &= bit
        borrow &= ~bit
    return result


def member(word: Word, values: Iterable[int]) -> Bit:
    """Return the signal that the word is one of `values`, by Shannon expansion of their truth table."""
    expanded: dict[tuple[int, int], Bit] = {}

    def expand(truth_table: int, width: int) -> Bit:
        n_entries = 1 << width
        if truth_table == 0:
            return FALSE
        if truth_table.bit_count() == n_entries:
            return TRUE
        if (truth_table, width) not in expanded:
            half = n_entries // 2
            if_set = expand(truth_table >> half, width - 1)
            if_clear = expand(truth_table & ((1 << half) - 1), width - 1)
            expanded[truth_table, width] = choose(word[width - 1], if_set, if_clear)
        return expanded[truth_table, width]

    return expand(sum(1 << value for value in set(values)), len(word))
