"""The types in which a search hands over its results."""

import math
from typing import NamedTuple

from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec

SAME_SCORE = 1e-6  # Scores that differ by fewer nats are equal but for rounding.


class ScoredMonitor(NamedTuple):
    """A candidate that was scored but not made into a spec. It only counts towards the posterior's total."""

    monitor: Automaton
    log_prior: float
    score: float


class FoundSpec(NamedTuple):
    """A candidate that a search has made into a spec.

    Attributes:
        spec: The spec.
        log_prior: Its log prior.
        equivalents: Other formulas that behave the same.
        score: The score that the search gave it, or NaN if it could not give one.
        is_contender: Whether it deserves a row of its own. Otherwise it only ties with such a spec, and is named if
            the two prove to be the same task.
        is_trusted: Whether it is the best spec over the atoms that a sampled world keeps right. Other specs may owe
            their lead to the sample.
    """

    spec: Spec
    log_prior: float
    equivalents: tuple[str, ...] = ()
    score: float = 0.0
    is_contender: bool = True
    is_trusted: bool = False

    @property
    def log_posterior(self) -> float:
        """The unnormalised log posterior. It is minus infinity for a spec without a score."""
        if math.isnan(self.score):
            return -math.inf
        return self.log_prior + self.score


class Shortlist(NamedTuple):
    """All that a search has scored.

    Attributes:
        specs: The best candidates. The last one is always `true`, or else the given part of the task alone.
        unnamed: All the other candidates.
    """

    specs: list[FoundSpec]
    unnamed: list[ScoredMonitor]
