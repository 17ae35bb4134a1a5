"""Arithmetic on words of signals."""

from collections.abc import Iterable

from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, Word, all_of, conjoin


def width_for(count: int) -> int:
    """The bits needed to tell `count` values apart."""
    return (count - 1).bit_length()


def constant(value: int, width: int) -> Word:
    return [TRUE if value >> i & 1 else FALSE for i in range(width)]


def choose(condition: Bit, then: Bit, otherwise: Bit) -> Bit:
    if then.literal == otherwise.literal:
        return then
    gates, test = condition.gates or then.gates or otherwise.gates, condition.literal
    if_so, if_not = conjoin(gates, test, then.literal), conjoin(gates, test ^ 1, otherwise.literal)
    return Bit(gates, conjoin(gates, if_so ^ 1, if_not ^ 1) ^ 1)


def select(condition: Bit, then: Word, otherwise: Word) -> Word:
    return [choose(condition, a, b) for a, b in zip(then, otherwise)]


def equals(word: Word, value: int) -> Bit:
    if not 0 <= value < 1 << len(word):
        return FALSE
    gates, literal = None, TRUE.literal
    for i, bit in enumerate(word):
        literal = conjoin(gates := gates or bit.gates, literal, bit.literal ^ ~value >> i & 1)
    return Bit(gates, literal)


def same(left: Word, right: Word) -> Bit:
    return all_of(~(a ^ b) for a, b in zip(left, right))


def below(word: Word, bound: int) -> Bit:
    if bound >= 1 << len(word):
        return TRUE
    result = FALSE
    for i, bit in enumerate(word):
        result = ~bit | result if bound >> i & 1 else ~bit & result
    return result


def shift(word: Word, up: Bit, down: Bit) -> Word:
    """The word plus one where `up` holds and minus one where `down` does, wrapping around."""
    result = []
    for bit in word:
        result.append(bit ^ (up | down))
        up, down = up & bit, down & ~bit
    return result


def member(word: Word, values: Iterable[int]) -> Bit:
    """Whether the word is one of `values`, by Shannon expansion of their truth table."""
    memo: dict[tuple[int, int], Bit] = {}

    def expand(table: int, width: int) -> Bit:
        if table == 0:
            return FALSE
        if table.bit_count() == 1 << width:
            return TRUE
        if (table, width) not in memo:
            half = 1 << width - 1
            high, low = expand(table >> half, width - 1), expand(table & (1 << half) - 1, width - 1)
            memo[table, width] = choose(word[width - 1], high, low)
        return memo[table, width]

    return expand(sum(1 << value for value in set(values)), len(word))
