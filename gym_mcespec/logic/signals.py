"""Signals, which give a number for each state, and threshold atoms, which compare a signal with a number.

A threshold atom is an ordinary atom whose name is its canonical text, `str(threshold)`. `signal_parser` reads it back.
"""

from __future__ import annotations

import abc
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gym_mcespec.base.errors import McespecError, counted
from gym_mcespec.logic.readings import ObservationLayout, Readings, Vector

Point = tuple[float, ...]

_COMPARISONS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
}


def format_number(number: float) -> str:
    """Print a number with the fewest digits that give it back exactly."""
    without_negative_zero = float(number) + 0.0
    return repr(without_negative_zero).removesuffix(".0")


def format_point(point: Point) -> str:
    """Print a constant point, as in `[0.5, -1]`."""
    return f"[{', '.join(format_number(number) for number in point)}]"


class Signal(abc.ABC):
    """A number for each state. Its text is `str(signal)`.

    Attributes:
        implied: For a signal that is an atom by itself, the comparison and the number that make it one.
    """

    implied: ClassVar[tuple[str, float] | None] = None

    @abc.abstractmethod
    def values(self, readings: Readings) -> np.ndarray:
        """Return the signal in each state, of shape `(n_states,)`. It is NaN where `info` lacks its key."""

    def vectors(self) -> list[Vector]:
        """Return what it reads of the observation."""
        return [value for value in vars(self).values() if isinstance(value, Vector)]

    def columns(self, layout: ObservationLayout) -> set[int]:
        """Return the columns of the observation that it reads."""
        return {column for vector in self.vectors() for column in layout.columns(vector)}


@dataclass(frozen=True)
class Number(Signal):
    """One number of the observation, as in `obs[0]`."""

    vector: Vector

    def values(self, readings: Readings) -> np.ndarray:
        """Return the number in each state."""
        numbers = readings.numbers(self.vector)
        if numbers.shape[1] != 1:
            raise McespecError(f"{self.vector} has {numbers.shape[1]} numbers. Choose one, or take their norm")
        return numbers[:, 0]

    def __str__(self) -> str:
        return str(self.vector)


@dataclass(frozen=True)
class Info(Signal):
    """A number of `info`, as in `info.x_velocity`."""

    key: str

    def values(self, readings: Readings) -> np.ndarray:
        """Return the number in each state."""
        return readings.info_values(self.key)

    def __str__(self) -> str:
        return f"info.{self.key}"


@dataclass(frozen=True)
class InfoFlag(Info):
    """An entry of `info` as an atom, as in `info.is_success`. It holds where the entry is there and is not zero."""

    implied = (">", 0.5)

    def values(self, readings: Readings) -> np.ndarray:
        """Return 1 where the flag is set, and 0 where it is not."""
        return np.abs(np.sign(readings.info_values(self.key)))


@dataclass(frozen=True)
class Terminated(Signal):
    """The atom `terminated`, which holds in the state where the env ends the episode, but not at a time limit."""

    implied = (">", 0.5)

    def values(self, readings: Readings) -> np.ndarray:
        """Return 1 in a terminal state, and 0 in any other."""
        return readings.terminated.astype(float)

    def __str__(self) -> str:
        return "terminated"


@dataclass(frozen=True)
class Abs(Signal):
    """The absolute value of a number, as in `abs(obs[2])`."""

    signal: Number | Info

    def values(self, readings: Readings) -> np.ndarray:
        """Return the absolute value in each state."""
        return np.abs(self.signal.values(readings))

    def vectors(self) -> list[Vector]:
        """Return what it reads of the observation."""
        return self.signal.vectors()

    def __str__(self) -> str:
        return f"abs({self.signal})"


@dataclass(frozen=True)
class Norm(Signal):
    """The Euclidean length of a vector, as in `norm(obs[8:10])`."""

    vector: Vector

    def values(self, readings: Readings) -> np.ndarray:
        """Return the length in each state."""
        return np.linalg.norm(readings.numbers(self.vector), axis=1)

    def __str__(self) -> str:
        return f"norm({self.vector})"


@dataclass(frozen=True)
class Distance(Signal):
    """The Euclidean distance to another vector or to a point, as in `distance(obs[0:2], [0.5, 1])`."""

    vector: Vector
    target: Vector | Point

    def values(self, readings: Readings) -> np.ndarray:
        """Return the distance in each state."""
        numbers = readings.numbers(self.vector)
        targets = readings.numbers(self.target) if isinstance(self.target, Vector) else np.array(self.target)
        _check_size(self.vector, numbers, self.target_text, targets.shape[-1])
        return np.linalg.norm(numbers - targets, axis=1)

    @property
    def target_text(self) -> str:
        """The other vector or the point, as it is written."""
        return str(self.target) if isinstance(self.target, Vector) else format_point(self.target)

    def __str__(self) -> str:
        return f"distance({self.vector}, {self.target_text})"


@dataclass(frozen=True)
class Inside(Signal):
    """The atom of a box with its edges, given by its lowest and highest corner: `inside(obs[0:2], [0, 0], [1, 2])`."""

    implied = (">=", 0.0)

    vector: Vector
    low: Point
    high: Point

    def values(self, readings: Readings) -> np.ndarray:
        """Return the distance to the box's surface, which is positive within it and negative outside."""
        numbers = readings.numbers(self.vector)
        _check_size(self.vector, numbers, format_point(self.low), len(self.low))
        depths = np.minimum(numbers - self.low, self.high - numbers)
        distance_outside = np.linalg.norm(np.minimum(depths, 0), axis=1)
        return np.where(distance_outside > 0, -distance_outside, depths.min(axis=1))

    def __str__(self) -> str:
        return f"inside({self.vector}, {format_point(self.low)}, {format_point(self.high)})"


def _check_size(vector: Vector, numbers: np.ndarray, other: str, other_size: int) -> None:
    if numbers.shape[1] != other_size:
        raise McespecError(f"{vector} has {counted(numbers.shape[1], 'number')}, and {other} has {other_size}")


@dataclass(frozen=True)
class Threshold:
    """An atom that compares a signal with a number. It is false where the signal is missing.

    Attributes:
        signal: What is compared.
        comparison: One of <, <=, >, >= and ==.
        number: What it is compared with.
    """

    signal: Signal
    comparison: str
    number: float

    @classmethod
    def flag(cls, signal: Signal) -> Threshold:
        """Return the atom that a signal such as `terminated` is by itself."""
        assert signal.implied is not None
        return cls(signal, *signal.implied)

    @property
    def is_flag(self) -> bool:
        """Whether it is a yes or no, so that its margin says nothing of how near a state is."""
        return isinstance(self.signal, Terminated | InfoFlag)

    @property
    def info_key(self) -> str | None:
        """The key of `info` that it reads, if any."""
        signal = self.signal.signal if isinstance(self.signal, Abs) else self.signal
        return signal.key if isinstance(signal, Info) else None

    def holds(self, readings: Readings) -> np.ndarray:
        """Return whether the atom is true in each state, of shape `(n_states,)`."""
        return self.compare(self.signal.values(readings))

    def compare(self, values: np.ndarray) -> np.ndarray:
        """Return whether the atom is true at each of these values of its signal."""
        return _COMPARISONS[self.comparison](values, self.number)

    def margin(self, readings: Readings) -> np.ndarray:
        """Return how far each state is on the true side, in the signal's units. It is negative on the false side."""
        excess = self.signal.values(readings) - self.number
        if self.comparison == "==":
            return -np.abs(excess)
        return excess if self.comparison.startswith(">") else -excess

    def __str__(self) -> str:
        if self.signal.implied is not None:
            return str(self.signal)
        return f"{self.signal} {self.comparison} {format_number(self.number)}"
