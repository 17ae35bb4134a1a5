"""Choosing which of a formula search's candidates to name."""

import itertools
import math
from collections.abc import Iterable

from gym_mcespec.logic.partial_order import PartialOrder
from gym_mcespec.search.candidates import Candidate, Candidates
from gym_mcespec.search.clauses import Part
from gym_mcespec.search.space import SAME_SCORE, Found, Screened, Shortlist

_RESPELLED = 100  # how many leaders are tried without each clause, in case it is redundant
_SPELLINGS_TRIED, _SPELLINGS_SHOWN = 8, 3
_MOST_RESPELLED_STATES = 300  # a larger monitor takes long to build
_TIES = 6  # how many specs with the best one's score are listed
_PLAUSIBLE = 4.0  # nats behind the best, within which every spec is listed
# Specs that tie with a listed one may be the same task. So many, within so many nats of the best, are checked.
_CHECKED_TIES, _TIE_MARGIN = 40, 8.0


def _adds_news(candidate: Candidate, listed: list[Candidate]) -> bool:
    """False for the many unlikely ways to decorate a listed spec, which would crowd out real alternatives."""
    if not listed or candidate.merit > listed[0].merit - _PLAUSIBLE:
        return True
    if abs(candidate.score - listed[0].score) < SAME_SCORE:  # perhaps the same task, which is worth saying
        return sum(abs(other.score - candidate.score) < SAME_SCORE for other in listed) < _TIES
    parts = {clause.part for clause in candidate.clauses}
    return not any(
        other.clauses
        and ({clause.part for clause in other.clauses} <= parts or abs(other.score - candidate.score) < SAME_SCORE)
        for other in listed
    )


def _found(candidates: Candidates, candidate: Candidate, simple: set[bytes]) -> Found:
    # A long way to write a simple clause, or a reordering, would be no news. Nor would the many that steps imply.
    has_steps = any(isinstance(part, PartialOrder) for _, part in candidate.clauses)
    spellings = (
        candidates.spec(other)
        for other in sorted(candidate.alike, key=lambda other: -candidate.alike[other])
        if not any(len(part.atoms) > 1 and candidates.part_monitor(part).key() in simple for _, part in other)
        and not (has_steps and set(candidate.clauses) < set(other))
    )
    tried = _SPELLINGS_TRIED if len(candidate.monitor) <= _MOST_RESPELLED_STATES else 0
    spec, *others = dict.fromkeys([candidates.spec(candidate.clauses), *itertools.islice(spellings, tried)])
    score = candidate.score if candidate.score > -math.inf else 0.0  # time ran out before even the root's
    return Found(spec, candidate.log_prior, tuple(map(str, others[:_SPELLINGS_SHOWN])), score)


def shortlist(candidates: Candidates, simple_parts: Iterable[Part], count: int, ties: bool) -> Shortlist:
    """The best behaviours so far, those that tie with them, and the one with no clause."""
    for c in candidates.leaders()[:_RESPELLED]:
        for i in range(len(clauses := c.clauses)):
            candidates.add(clauses[:i] + clauses[i + 1 :])  # a clause may be redundant
    scored = [c for c in candidates.leaders() if c.merit > -math.inf]
    leaders, tied, rest = list[Candidate](), list[Candidate](), list[Candidate]()
    trusted = candidates.space.trusted
    within = (c for c in scored if c.clauses and all(trusted.issuperset(part.atoms) for _, part in c.clauses))
    best_trusted = next(within, None) if trusted else None
    for c in scored:
        if c is best_trusted or (len(leaders) < count and _adds_news(c, leaders)):
            leaders.append(c)
        elif (
            ties
            and len(tied) < _CHECKED_TIES
            and c.merit > scored[0].merit - _TIE_MARGIN
            and any(abs(c.score - other.score) < SAME_SCORE for other in leaders)
        ):
            tied.append(c)
        else:
            rest.append(c)
    root, simple = candidates.root, {candidates.part_monitor(part).key() for part in simple_parts}
    found = [_found(candidates, c, simple)._replace(is_trusted=c is best_trusted) for c in leaders if c is not root]
    found += [
        Found(candidates.spec(c.clauses), c.log_prior, score=c.score, is_news=False) for c in tied if c is not root
    ]
    return Shortlist(
        [*found, _found(candidates, root, simple)],
        [Screened(c.monitor, c.log_prior, c.score) for c in rest if c is not root],
    )
