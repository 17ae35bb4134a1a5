"""Clauses for tasks that go on: staying, coming back, and repeating a step.

Such a clause has a number that is fitted to the episodes, or only makes sense if they end with a stay. So it is not
among the patterns that are tried everywhere. The episodes propose it, and the score then decides.

A *signal* here is a literal's truth value in each state of one episode, as a boolean array of shape (states,).
"""

import functools
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.counts import Count
from gym_mcespec.search.config import OngoingConfig
from gym_mcespec.search.patterns import FilledPattern, Pattern, is_about_facing
from gym_mcespec.search.scorer import CandidateScorer

_STAY = Pattern("F G a", "stay")


@functools.cache
def _recurrence_pattern(max_gap: int) -> Pattern:
    return Pattern(f"G F[0:{max_gap}] a", "recurrence")


@functools.cache
def _count_pattern(times: int, by_visit: bool, has_sequel: bool) -> Pattern:
    count = Count("a", times, by_visit, then="b" if has_sequel else None)
    return Pattern(str(count.formula()), "count")


def propose_ongoing_clauses(scorer: CandidateScorer, config: OngoingConfig) -> list[FilledPattern]:
    """Return the stays, recurrences and counts that the scorer's demonstrations suggest."""
    traces = [np.array(letters) for letters in scorer.traces.letters]
    signals: dict[str, list[np.ndarray]] = {}
    for literal in scorer.literals:
        holds_in_letter = np.array([literal in letter for letter in scorer.traces.alphabet])
        signals[literal] = [holds_in_letter[letters] for letters in traces]

    has_terminated = np.array([trajectory.terminated for trajectory in scorer.trajectories])
    has_timed_out = _mark_timed_out(scorer.trajectories) & ~has_terminated
    # A demonstrator that may stop at will has no need to stay.
    was_stopped_by_env = has_timed_out | has_terminated

    clauses = []
    for literal in scorer.literals:
        # Where the agent looks changes with every turn, and few tasks ask more than to look somewhere once.
        if is_about_facing(literal):
            continue
        stays = [_ends_with_stay(signal, config) for signal in signals[literal]]
        if np.mean(was_stopped_by_env & stays) >= config.staying_share:
            clauses.append(FilledPattern(_STAY, (literal,)))

        max_gap = None
        if has_timed_out.mean() > 0.5:
            max_gap = _fit_recurrence(list(itertools.compress(signals[literal], has_timed_out)), config)
        # A demonstrator that keeps coming back has a count only because its time runs out.
        if max_gap is None:
            clauses.extend(_propose_counts(literal, signals, config))
        else:
            clauses.append(FilledPattern(_recurrence_pattern(max_gap), (literal,)))
    return clauses


def propose_for_some_episodes(
    literal: str, signals: Sequence[np.ndarray], trajectories: Sequence[Trajectory], config: OngoingConfig
) -> dict[FilledPattern, int]:
    """Return the stay and the recurrence that any of the episodes which timed out suggest, and how many do so."""
    has_terminated = np.array([trajectory.terminated for trajectory in trajectories])
    timed_out = list(itertools.compress(signals, _mark_timed_out(trajectories) & ~has_terminated))
    counts = {FilledPattern(_STAY, (literal,)): sum(_ends_with_stay(signal, config) for signal in timed_out)}
    returning = [signal for signal in timed_out if _fit_recurrence([signal], config) is not None]
    max_gap = _fit_recurrence(returning, config) if returning else None
    if max_gap is not None:
        counts[FilledPattern(_recurrence_pattern(max_gap), (literal,))] = len(returning)
    return counts


def _mark_timed_out(trajectories: Sequence[Trajectory]) -> np.ndarray:
    """Mark the episodes that met a time limit. A log need not say so, so the longest episodes count too."""
    lengths = np.array([trajectory.n_steps for trajectory in trajectories])
    is_truncated = np.array([trajectory.truncated for trajectory in trajectories])
    return is_truncated | (lengths == lengths.max())


def _ends_with_stay(signal: np.ndarray, config: OngoingConfig) -> bool:
    """Return whether the literal comes to hold, and then holds for the last stretch of the episode."""
    min_length = max(2, round(config.min_stay * len(signal)))
    return bool(signal[-min_length:].all() and not signal.all())


def _longest_gap(signal: np.ndarray) -> int:
    """Count the most states in a row without the literal, at the start and the end too."""
    times = np.flatnonzero(np.concatenate([[True], signal, [True]]))
    return int(np.diff(times).max()) - 1


def _count_visits(signal: np.ndarray) -> int:
    """Count the stretches of states in which the literal holds."""
    held_before = np.concatenate([[False], signal[:-1]])
    return int(np.count_nonzero(signal & ~held_before))


def _fit_recurrence(signals: Sequence[np.ndarray], config: OngoingConfig) -> int | None:
    """Return the bound k of `G F[0:k] a` that suits episodes which timed out, or None if they do not keep returning."""
    gaps = np.array([_longest_gap(signal) for signal in signals])
    usual_gap = np.quantile(gaps, config.usual_quantile)
    usual_visits = np.quantile([_count_visits(signal) for signal in signals], config.usual_quantile)
    median_length = np.median([len(signal) for signal in signals])
    if usual_visits <= 1 or not 0 < usual_gap <= config.max_gap * median_length:
        return None

    gaps = gaps[gaps <= config.outlier_factor * usual_gap]
    # The next episode may well have a longer gap than any so far.
    return int(2 * gaps.max() - np.median(gaps))


def _propose_counts(
    literal: str, signals: Mapping[str, list[np.ndarray]], config: OngoingConfig
) -> list[FilledPattern]:
    """Propose the number of times that most episodes meet the literal, alone and before each usual last literal."""
    n_states = [int(signal.sum()) for signal in signals[literal]]
    n_visits = [_count_visits(signal) for signal in signals[literal]]
    # Visits are counted, unless they last a single state or the demonstrator minds only the number of states.
    visits_last = sum(n_states) > config.momentary_visit * sum(n_visits)
    has_steady_states = n_states.count(min(n_states)) > len(n_states) / 2 and len(set(n_visits)) > 1
    by_visit = visits_last and not has_steady_states

    counts = n_visits if by_visit else n_states
    usual_count = int(np.quantile(counts, 1 - config.counted_share, method="lower"))
    if not 2 <= usual_count <= config.max_count:
        return []

    sequels = []
    for other, other_signals in signals.items():
        if other != literal and np.mean([signal[-1] for signal in other_signals]) >= config.counted_share:
            sequels.append(other)

    clauses = []
    # One fewer is scored too, so that the exact number gets a support.
    for times in range(max(2, usual_count - 1), usual_count + 1):
        clauses.append(FilledPattern(_count_pattern(times, by_visit, has_sequel=False), (literal,)))
        for sequel in sequels:
            clauses.append(FilledPattern(_count_pattern(times, by_visit, has_sequel=True), (literal, sequel)))
    return clauses
