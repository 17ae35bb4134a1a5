"""The subsets of a log that may have a task of their own."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from gym_mcespec.auditing.config import VerdictConfig
from gym_mcespec.auditing.timelines import NEVER, timeline_of
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.spec import Spec
from gym_mcespec.results.result import Result


class Subset(NamedTuple):
    """Some episodes of a log.

    Attributes:
        episodes: The episodes.
        price: The nats that a task pays for being judged on just these.
    """

    episodes: list[Trajectory]
    price: float


def failures_in(spec: Spec, episodes: Sequence[Trajectory]) -> list[Trajectory]:
    """Return the episodes that violate a spec by what they leave undone, and not by breaking a rule."""
    timeline = timeline_of(spec, episodes)
    return list(itertools.compress(episodes, ~timeline.verdicts & (timeline.losses == NEVER)))


def suspect_subsets(spec: Spec, episodes: Sequence[Trajectory], result: Result, config: VerdictConfig) -> list[Subset]:
    """Return the groups that a search told apart and that violate the spec, or else the episodes that ran out of time.

    A split has already paid for its groups. Failures have not, and even those of random play seem to head somewhere.
    """
    subsets = []
    for group in result.findings.groups:
        members = [episodes[number - 1] for number in group.episodes]
        if group.spec is not None and (~timeline_of(spec, members).verdicts).sum() >= config.min_telling:
            subsets.append(Subset(members, 0.0))
    unfinished = [episode for episode in failures_in(spec, episodes) if not episode.terminated]
    if not subsets and config.min_failures <= len(unfinished) < len(episodes):
        subsets.append(Subset(unfinished, math.log(math.comb(len(episodes), len(unfinished)))))
    return subsets
