"""The options that say what is scored."""

import math
from dataclasses import dataclass

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, one_of, probability, whole_number


def horizon_for(end_prob: float, tolerance: float) -> int:
    """The horizon by which an episode has ended early with probability at least `1 - tolerance`.

    Args:
        end_prob: The chance that an episode ends after each step.
        tolerance: The chance of outlasting the horizon that is left over.

    Returns:
        The number of decisions.

    Raises:
        McespecError: Either is not a probability, or no horizon will do.

    Example:
        >>> horizon_for(0.125, 0.01)
        35
    """
    probability("end_prob", end_prob)
    probability("tolerance", tolerance)
    if end_prob == 0 or tolerance in (0, 1):
        raise McespecError("a tolerance between 0 and 1 gives a horizon only with an end probability above 0")
    return 1 if end_prob == 1 else max(1, math.ceil(math.log(tolerance) / math.log1p(-end_prob) - 1e-12))


def check_theta(theta: float) -> None:
    if isinstance(theta, bool) or not isinstance(theta, int | float) or not 0 <= theta < 1e9:
        raise McespecError(f"theta must be a number from 0 to 1e9, not {brief(theta)}")


@dataclass(frozen=True)
class Settings:
    horizon: int | str = "episode"
    end_prob: float = 0.0
    fit: str | None = None
    theta: float | None = None
    competency: float | None = None
    max_states: int = limits.WORLD_STATES

    def __post_init__(self) -> None:
        if self.horizon != "episode":
            whole_number("horizon, unless it is 'episode',", self.horizon, 1)
            if int(self.horizon) > limits.EPISODE_STEPS:
                raise TooLargeError(f"the horizon {self.horizon} is past the limit of {limits.EPISODE_STEPS:,} steps")
        probability("end_prob", self.end_prob)
        whole_number("max_states", self.max_states, 1)
        if self.max_states > 200_000_000:  # transitions are numbered with 32 bits
            raise McespecError(f"max_states can be at most 200,000,000, not {self.max_states:,}")
        if self.fit is not None:
            one_of("fit", self.fit, ("likelihood", "match"))
        if self.theta is not None:
            check_theta(self.theta)
        if self.competency is not None:
            probability("competency", self.competency)
        both = self.theta is not None and (self.fit or self.competency is not None)
        if both or (self.fit == "likelihood" and self.competency is not None):
            raise McespecError("fit, theta and competency each set theta, so give only one of them")
