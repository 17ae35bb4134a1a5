"""One clock for all the stages of a job that has a time budget."""

import copy
import math
import numbers
import time

from gym_mcespec.base.errors import McespecError, brief

# How long each stage may still run after an interruption.
_GRACE_SECONDS = 0.5


class OutOfTime(Exception):
    """The current stage has used its share of the time budget."""


class Deadline:
    """A time budget, of which each stage of a job may use a share. Long loops call `check`.

    Attributes:
        end: When the current stage must stop, on the clock of `time.monotonic`.
        is_set: Whether time is limited at all, by a budget or by an interruption.
        is_interrupted: Whether the user has asked the job to stop.
    """

    def __init__(self, seconds: float | None = None) -> None:
        if seconds is None:
            seconds = math.inf
        elif not (isinstance(seconds, numbers.Real) and seconds >= 0):
            raise McespecError(f"time_budget must be a number of seconds, not {brief(seconds)}")
        self._start = time.monotonic()
        self._seconds = seconds
        self.end = self._start + seconds
        self.is_set = seconds < math.inf
        self.is_interrupted = False

    def allow(self, share: float | None) -> None:
        """Let the next stage run until this share of the budget has passed. With None, let it run to its end."""
        if share is None:
            self.end = math.inf
            return
        self.end = self._start + share * self._seconds
        if self.is_interrupted:
            self.end = min(self.end, time.monotonic() + _GRACE_SECONDS)

    def interrupt(self) -> None:
        """Leave the later stages just enough time to make something of the work so far."""
        self.is_set = True
        self.is_interrupted = True

    def branch(self) -> "Deadline":
        """Return a copy for other threads, which can be stopped without stopping this one."""
        return copy.copy(self)

    def stop(self) -> None:
        """End the current stage, so that the next `check` raises."""
        self.end = -math.inf

    def seconds_left(self) -> float:
        """Return how long the current stage may still run."""
        return max(0.0, self.end - time.monotonic())

    def rest(self, share: float = 1.0) -> "Deadline":
        """Return a new deadline whose budget is a share of the time that is left."""
        if not self.is_set:
            return Deadline()
        return Deadline(share * self.seconds_left())

    def check(self) -> None:
        """Raise `OutOfTime` if the current stage must stop."""
        if time.monotonic() >= self.end:
            raise OutOfTime


NO_DEADLINE = Deadline()
