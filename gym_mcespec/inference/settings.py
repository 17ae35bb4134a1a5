"""The options that say what is scored."""

import math
from dataclasses import dataclass

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, one_of, probability, whole_number

_MAX_STATES_LIMIT = 200_000_000  # Transitions are numbered with 32 bits.
_THETA_LIMIT = 1e9
_ROUNDING = 1e-12  # This keeps rounding error from raising a whole number of steps to the next.


def horizon_for(end_prob: float, tolerance: float) -> int:
    """Return the horizon by which an episode has ended early with probability at least `1 - tolerance`.

    Args:
        end_prob: The probability that an episode ends after each step.
        tolerance: The probability that it may outlast the horizon.

    Returns:
        The number of decisions, which is `ceil(log(tolerance) / log(1 - end_prob))`.

    Raises:
        McespecError: Either argument is not a probability, or no horizon will do.

    Example:
        >>> horizon_for(0.125, 0.01)
        35
    """
    probability("end_prob", end_prob)
    probability("tolerance", tolerance)
    if end_prob == 0 or tolerance in (0, 1):
        raise McespecError("a tolerance between 0 and 1 gives a horizon only with an end probability above 0")
    if end_prob == 1:
        return 1
    steps = math.log(tolerance) / math.log1p(-end_prob)
    return max(1, math.ceil(steps - _ROUNDING))


def check_theta(theta: float) -> None:
    """Raise `McespecError` unless a user's theta is a number in the allowed range."""
    is_number = isinstance(theta, int | float) and not isinstance(theta, bool)
    if not is_number or not 0 <= theta < _THETA_LIMIT:
        raise McespecError(f"theta must be a number from 0 to 1e9, not {brief(theta)}")


@dataclass(frozen=True)
class Settings:
    """The options of `infer` that say what is scored. They are checked on construction.

    Attributes:
        horizon: The number of decisions in an episode, or "episode" for each episode's own length.
        end_prob: The probability that an episode ends after each step.
        fit: How theta is fitted: "likelihood", which None also means, or "match".
        theta: A fixed theta.
        competency: The satisfaction probability that theta is chosen to match.
        max_states: The limit on explored states.
    """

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
        if self.max_states > _MAX_STATES_LIMIT:
            raise McespecError(f"max_states can be at most {_MAX_STATES_LIMIT:,}, not {self.max_states:,}")
        self._check_theta_options()

    def _check_theta_options(self) -> None:
        if self.fit is not None:
            one_of("fit", self.fit, ("likelihood", "match"))
        if self.theta is not None:
            check_theta(self.theta)
        if self.competency is not None:
            probability("competency", self.competency)

        # A competency is a target to match, so it agrees with fit="match".
        has_competency = self.competency is not None
        fixed_and_fitted = self.theta is not None and (self.fit is not None or has_competency)
        fitted_in_two_ways = self.fit == "likelihood" and has_competency
        if fixed_and_fitted or fitted_in_two_ways:
            raise McespecError("fit, theta and competency each set theta, so give only one of them")
