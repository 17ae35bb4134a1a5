"""Making one entry of specs that no trace tells apart."""

import contextlib

import numpy as np

from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.logic.spec import formula_of
from gym_mcespec.results.survey import Survey, differ
from gym_mcespec.search.space import SAME_SCORE, Found, Shortlist

_NAMED = 6  # equivalent specs that a row names


def _joined(kept: Found, other: Found) -> Found:
    names = (*kept.alike, str(other.spec)) if formula_of(other.spec) else kept.alike
    log_prior = float(np.logaddexp(kept.log_prior, other.log_prior))
    alike = tuple(dict.fromkeys(names))[:_NAMED]
    return kept._replace(log_prior=log_prior, alike=alike, is_trusted=kept.is_trusted or other.is_trusted)


def merge_equivalent(shortlist: Shortlist, survey: Survey) -> Shortlist:
    """A spec joins a likelier one that is the same in these layouts, and adds to its prior. The last one stays."""
    found, root = dict(enumerate(shortlist.found)), len(shortlist.found) - 1
    order = sorted(found, key=lambda i: (i != root, -found[i].log_prior))
    # What cannot be checked stays apart, which errs towards doubt.
    with contextlib.suppress(TooLargeError, OutOfTime):
        for place, i in enumerate(order):
            if i in found and found[i].is_news:
                # Specs that differ on no trace have equal scores, so only those need the world's answer.
                ties = [
                    j for j in order[place + 1 :] if j in found and abs(found[j].score - found[i].score) < SAME_SCORE
                ]
                for j, differs in zip(ties, survey.possible([differ(found[i].spec, found[j].spec) for j in ties])):
                    if not differs:
                        found[i] = _joined(found[i], found.pop(j))
    return Shortlist(list(found.values()), shortlist.rest)
