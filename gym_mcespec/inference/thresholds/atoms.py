"""A proposed atom, and the choice of a round number for it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gym_mcespec.logic.signals import Signal, Threshold

_DIRECTION_COST = math.log(2)
_FINENESS_COST = math.log(2)  # for saying how fine the number is
_USUAL_TOLERANCE = 0.2  # a number may differ by this share from the usual one, to be rounder
_MAX_DIGITS = 17  # a float has no more


class PricedSignal(NamedTuple):
    """A signal, the nats that the prior charges for it, and any number near which the prior expects its threshold."""

    signal: Signal
    cost: float
    usual: float | None = None


class ProposedAtom(NamedTuple):
    """A threshold atom for the search.

    Attributes:
        threshold: The atom.
        cost: The nats that the prior charges a spec for using it.
        allowed: The lowest and the highest number that would fit the rollouts about as well. A flag has none.
    """

    threshold: Threshold
    cost: float
    allowed: tuple[float, float] | None = None

    @property
    def name(self) -> str:
        """The atom's name in formulas."""
        return str(self.threshold)


def round_steps(largest: float) -> Iterator[float]:
    """Yield the steps of ever finer round numbers, such as 1, 0.5, 0.1 and 0.05, from one of at least `largest`."""
    first_exponent = math.ceil(math.log10(largest))
    for exponent in range(first_exponent, first_exponent - _MAX_DIGITS, -1):
        yield float(f"1e{exponent}")
        yield float(f"5e{exponent - 1}")


def round_to(number: float, step: float) -> float:
    """Return the nearest multiple of a round step, as the float that prints with the fewest digits."""
    decimals = -math.floor(math.log10(step))
    return round(round(number / step) * step, decimals)


def roundest_between(low: float, high: float) -> tuple[float, float]:
    """Return the roundest number strictly between two others, and its step. Ties go to the middle."""
    middle = (low + high) / 2
    for step in round_steps(2 * max(abs(low), abs(high))):
        number = round_to(middle, step)
        if low < number < high:
            return number, step
    return middle, high - low


def place_threshold(
    priced: PricedSignal, sign: int, failing: float, passing: float, span: float, margin_share: float
) -> ProposedAtom:
    """Make the atom that holds above a round number if `sign` is 1, and below it if `sign` is -1.

    Args:
        priced: The signal.
        sign: The direction.
        failing: The highest value of `sign * signal` at which the atom must not hold.
        passing: The lowest value of `sign * signal` at which it must hold.
        span: The width of the signal's range. The number costs the log of how many equally round ones fit in it.
        margin_share: The share of the gap that is left free on either side of the number.

    Returns:
        The atom, with its cost and range.
    """
    if priced.signal.implied is not None:
        return ProposedAtom(Threshold.flag(priced.signal), priced.cost)
    low, high = sorted((float(sign * failing), float(sign * passing)))
    margin = margin_share * (high - low)
    lowest = low + margin
    highest = high - margin
    if priced.usual is not None:
        nearest = min(max(priced.usual, lowest), highest)
        lowest = max(lowest, nearest * (1 - _USUAL_TOLERANCE))
        highest = min(highest, nearest * (1 + _USUAL_TOLERANCE))
    number, step = roundest_between(lowest, highest)
    number_cost = math.log(max(1.0, span / step)) + _FINENESS_COST
    threshold = Threshold(priced.signal, ">" if sign > 0 else "<", number)
    return ProposedAtom(threshold, priced.cost + _DIRECTION_COST + number_cost, (low, high))
