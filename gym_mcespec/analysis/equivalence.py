"""Merging the specs of a search that no trace in the episodes' layouts tells apart."""

import contextlib

import numpy as np

from gym_mcespec.analysis.reachability import Reachability, differ
from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.logic.spec import formula_of
from gym_mcespec.search.shortlist import SAME_SCORE, FoundSpec, Shortlist

_MAX_NAMED_EQUIVALENTS = 6  # in one row


def merge_equivalent(shortlist: Shortlist, reachability: Reachability) -> Shortlist:
    """Merge each spec into an equivalent one with a higher prior, which then has the sum of both priors.

    The shortlist's last spec, which is `true` or the given part, is never merged into another. Specs that cannot be
    compared in the time and room that there is stay apart, which errs towards doubt.
    """
    remaining = dict(enumerate(shortlist.specs))
    root = len(shortlist.specs) - 1
    order = sorted(remaining, key=lambda index: (index != root, -remaining[index].log_prior))
    with contextlib.suppress(TooLargeError, OutOfTime):
        for position, index in enumerate(order):
            kept = remaining.get(index)
            if kept is None or not kept.is_contender:
                continue
            # Equivalent specs have equal scores, so only ties need a look at the world.
            later = [other for other in order[position + 1 :] if other in remaining]
            tied = [other for other in later if abs(remaining[other].score - kept.score) < SAME_SCORE]
            differences = reachability.are_possible([differ(kept.spec, remaining[other].spec) for other in tied])
            for other, differs in zip(tied, differences):
                if not differs:
                    remaining[index] = _merge(remaining[index], remaining.pop(other))
    return Shortlist(list(remaining.values()), shortlist.unnamed)


def _merge(kept: FoundSpec, other: FoundSpec) -> FoundSpec:
    names = list(kept.equivalents)
    if formula_of(other.spec):  # a DFA has no short name
        names.append(str(other.spec))
    return kept._replace(
        log_prior=float(np.logaddexp(kept.log_prior, other.log_prior)),
        equivalents=tuple(dict.fromkeys(names))[:_MAX_NAMED_EQUIVALENTS],
        is_trusted=kept.is_trusted or other.is_trusted,
    )
