"""One clock for all the stages of a job."""

import copy
import math
import numbers
import time

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.interrupts import checkpoint

_GRACE_SECONDS = 0.5  # for each stage that follows an interruption


class OutOfTime(Exception):
    """The current stage has used its part of the time budget."""


class Deadline:
    """Long loops call `check`. Each stage may run until its share of the budget has passed.

    Work that can be stopped there by the clock can be by Ctrl-C too, so `check` is also where that arrives.
    """

    def __init__(self, seconds: float | None = None) -> None:
        if seconds is not None and not (isinstance(seconds, numbers.Real) and seconds >= 0):
            raise McespecError(f"time_budget must be a number of seconds, not {brief(seconds)}")
        self._start, self._seconds = time.monotonic(), math.inf if seconds is None else seconds
        self.is_set, self.is_interrupted = self._seconds < math.inf, False
        self.allow(1.0)

    def allow(self, share: float | None) -> None:
        """Let the next stage run until this share of the budget has passed; with None, to its end."""
        self.end = math.inf if share is None else self._start + share * self._seconds
        if self.is_interrupted and share is not None:
            self.end = min(self.end, time.monotonic() + _GRACE_SECONDS)

    def interrupt(self) -> None:
        """Leave the later stages just enough time to make something of the work so far."""
        self.is_set = self.is_interrupted = True

    def branch(self) -> "Deadline":
        """The same clock for other threads, which can be stopped by itself."""
        return copy.copy(self)

    def stop(self) -> None:
        self.end = -math.inf

    def seconds_left(self) -> float:
        return max(0.0, self.end - time.monotonic())

    def rest(self, share: float = 1.0) -> "Deadline":
        """A new clock for a share of the time that is left."""
        return Deadline(share * self.seconds_left() if self.is_set else None)

    def check(self) -> None:
        checkpoint()
        if time.monotonic() >= self.end:
            raise OutOfTime


NO_DEADLINE = Deadline()
