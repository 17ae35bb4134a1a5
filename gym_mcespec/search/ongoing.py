"""Clauses for tasks that go on: staying, coming back, and repeating a step. The episodes propose; the score decides.

Such a clause has a number fitted to the episodes, or only makes sense where they end with a stay. So it is not
among the patterns that are tried everywhere.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.counts import Count
from gym_mcespec.search.patterns import Filled, Pattern, is_glance

# Prior weights, beside those of `patterns.BUILT_IN`.
_STAY = Pattern("F G a", 0.15)
_RECURRENCE_WEIGHT = 0.15
_COUNT_WEIGHT = 0.03

_STAYING_SHARE = 0.3  # of the episodes, that must end with a stay
_SHORTEST_STAY = 0.05  # of an episode
_MOST_GAP = 0.4  # of an episode; with longer gaps, one visit would do
_USUAL_QUANTILE = 0.75
_OUTLIER = 1.5  # times the usual longest gap. An episode with a longer one counts as failing
_COUNTED_SHARE = 0.8  # of the episodes, that must have the count
_MOMENTARY = 1.5  # states a visit
_MOST_TIMES = 8


@functools.cache
def _recurrence(gap: int) -> Pattern:
    return Pattern(f"G F[0:{gap}] a", _RECURRENCE_WEIGHT, is_bounded=True)


@functools.cache
def _count(times: int, by_visit: bool, has_sequel: bool) -> Pattern:
    return Pattern(str(Count("a", times, by_visit, "b" if has_sequel else None).formula()), _COUNT_WEIGHT)


def run_to_a_limit(demos: Sequence[Demo]) -> np.ndarray:
    """Mark the episodes that met a time limit. A log need not say so, so equally long ones count too."""
    lengths = np.array([len(demo.actions) for demo in demos])
    return np.array([not demo.ended for demo in demos]) & (
        [demo.cut_off for demo in demos] | (lengths == lengths.max())
    )


def _stays(truth: np.ndarray) -> bool:
    return bool(truth[-max(2, round(_SHORTEST_STAY * len(truth))) :].all() and not truth.all())


def _longest_gap(truth: np.ndarray) -> int:
    """Count the most states in a row without the literal, at the start and the end too."""
    return int(np.diff(np.flatnonzero(np.concatenate([[True], truth, [True]]))).max()) - 1


def _visits(truth: np.ndarray) -> int:
    return int(np.count_nonzero(truth[1:] & ~truth[:-1]) + truth[0])


def _recurring_clauses(literal: str, truths: Sequence[np.ndarray]) -> Iterator[Filled]:
    """`truths` says when the literal holds, for each episode that ran to its limit."""
    gaps = np.array([_longest_gap(truth) for truth in truths])
    usual = np.quantile(gaps, _USUAL_QUANTILE)
    gaps = gaps[gaps <= _OUTLIER * usual]
    # The next episode may well have a longer gap than any so far.
    bound = int(2 * gaps.max() - np.median(gaps))
    comes_back = np.quantile([_visits(truth) for truth in truths], _USUAL_QUANTILE) > 1
    if comes_back and 0 < usual <= _MOST_GAP * np.median([len(truth) for truth in truths]):
        yield Filled(_recurrence(bound), (literal,))


def _counted_clauses(literal: str, truths: dict[str, list[np.ndarray]]) -> Iterator[Filled]:
    """Count visits, unless they last a single state or the player minds the number of states and not that of visits."""
    own = truths[literal]
    states, visits = [int(truth.sum()) for truth in own], list(map(_visits, own))
    is_steady = states.count(min(states)) > len(own) / 2 and len(set(visits)) > 1
    by_visit = sum(states) > _MOMENTARY * sum(visits) and not is_steady
    counts = visits if by_visit else states
    times = int(np.quantile(counts, 1 - _COUNTED_SHARE, method="lower"))
    if not 2 <= times <= _MOST_TIMES:
        return
    last = [name for name in truths if name != literal and np.mean([t[-1] for t in truths[name]]) >= _COUNTED_SHARE]
    # One fewer is scored too, so that the exact number gets a support.
    for count, sequel in itertools.product(range(max(2, times - 1), times + 1), [None, *last]):
        yield Filled(_count(count, by_visit, sequel is not None), (literal,) if sequel is None else (literal, sequel))


def is_recurrence(clause: Filled) -> bool:
    return clause.pattern.is_bounded


def ongoing_clauses(demos: Sequence[Demo], traces: Traces, literals: Sequence[str]) -> list[Filled]:
    """Propose the clauses that the episodes suggest."""
    words = [np.array(word) for word in traces.words]
    columns = {name: np.array([name in letter for letter in traces.alphabet]) for name in literals}
    truths = {name: [column[word] for word in words] for name, column in columns.items()}
    is_full = run_to_a_limit(demos)
    has_ended = np.array([demo.ended for demo in demos])
    clauses: list[Filled] = []
    # Where the agent looks changes with every turn, and few tasks are about that but to look there once.
    for name in itertools.filterfalse(is_glance, literals):
        # A player who may stop at will has no need to stay.
        if np.mean((is_full | has_ended) & [_stays(truth) for truth in truths[name]]) >= _STAYING_SHARE:
            clauses.append(Filled(_STAY, (name,)))
        lasting = list(itertools.compress(truths[name], is_full)) if is_full.mean() > 0.5 else []
        # A player who keeps coming back has a count only because its time runs out.
        clauses += list(_recurring_clauses(name, lasting) if lasting else ()) or _counted_clauses(name, truths)
    return clauses
