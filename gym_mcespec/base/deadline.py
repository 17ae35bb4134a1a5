"""One clock for all the stages of a job."""

import math
import numbers
import time

from gym_mcespec.base.errors import McespecError, brief


class OutOfTime(Exception):
    """The current stage has used its part of the time budget."""


class Deadline:
    """Long loops call `check`. Each stage may run until its share of the budget has passed."""

    def __init__(self, seconds: float | None = None) -> None:
        if seconds is not None and not (isinstance(seconds, numbers.Real) and seconds >= 0):
            raise McespecError(f"time_budget must be a number of seconds, not {brief(seconds)}")
        self._start, self._seconds = time.monotonic(), math.inf if seconds is None else seconds
        self.is_set = self._seconds < math.inf
        self.allow(1.0)

    def allow(self, share: float | None) -> None:
        """Let the next stage run until this share of the budget has passed; with None, to its end."""
        self.end = math.inf if share is None else self._start + share * self._seconds

    def seconds_left(self) -> float:
        return max(0.0, self.end - time.monotonic())

    def rest(self, share: float = 1.0) -> "Deadline":
        """A new clock for a share of the time that is left."""
        return Deadline(share * self.seconds_left() if self.is_set else None)

    def check(self) -> None:
        if time.monotonic() >= self.end:
            raise OutOfTime


NO_DEADLINE = Deadline()
