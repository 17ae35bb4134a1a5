"""What the episodes' outcomes say of a spec: whether it holds, and which atoms they meet.

Single steps are poor evidence in a learned model. A controller is not the shortest way, and the model's errors last
for many steps, so rival specs differ by tens of nats for no reason. Outcomes are far less touchy.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from gym_mcespec.inference.learned.engine import LearnedValues
from gym_mcespec.inference.learned.simulator import RELIABLE
from gym_mcespec.inference.learned.words import Course, Words, course, facts, first_and_last, once
from gym_mcespec.inference.teacher.scorer import rarity
from gym_mcespec.logic.automaton import Automaton

_ENOUGH = 15.0  # nats. Up to so many, several clauses together may beat aimless play better than any one does
# A predicted rate counts as so many episodes, so that a player's steady quirk costs a spec only a few nats. Players
# stray from the best way, and then meet more atoms than it does, seldom fewer. After success, only a further aim
# would meet more than aimless play does.
_TRUST_IF_FEWER, _TRUST_IF_MORE, _TRUST_IF_LATER = 8.0, 3.0, 20.0
_MISFIT = 12.0  # nats. A player who surprises the model by more is unlike it, and each further nat says less
_LEAST_RATE = 0.02
_ENDINGS = 2.0  # nats that a spec pays if it is already decided wherever the env ends aimless play


class Forecast(NamedTuple):
    """All that outcomes need of one monitor in one model."""

    logged: Course
    aimless: Course
    low: np.ndarray  # [a, b]: the least rate of each fact that its teacher would show
    high: np.ndarray
    is_later: np.ndarray  # [a, b]: whether it is an atom that the logs mostly meet only after success


def _beats(logged: np.ndarray, weights: np.ndarray, aimless: np.ndarray) -> float:
    """The log Bayes factor of a higher rate in the logs than in aimless play, against one rate for both."""
    (yes, no), (other_yes, other_no) = (weights @ logged, weights @ ~logged), (aimless.sum(), (~aimless).sum())
    apart = betaln(yes + 1, no + 1) + betaln(other_yes + 1, other_no + 1)
    factor = float(apart - betaln(yes + other_yes + 1, no + other_no + 1))
    return factor if yes * other_no > no * other_yes else -abs(factor)


class Outcomes:
    def __init__(self, engine: LearnedValues) -> None:
        self._engine, self._logged, self._aimless = engine, engine.logged_words, engine.aimless_words
        self._holds = atoms = engine.atom_letters
        self._true, self._asked = facts(self._logged, self._holds)
        self._first, _ = first_and_last(self._logged, self._holds)
        # Orders overlap, so all those of an atom together count as much as half a fact.
        others = max(1, (self._first < np.inf).sum(1).mean() - 1)
        self._shares = np.where(np.eye(len(atoms)), 1.0, 0.5 / others)
        self._forecasts: dict[tuple[bytes, bool], Forecast] = {}
        simple = [once(own, accepts) for own in self._holds for accepts in (True, False)]
        self._simple = [(course(self._logged, own), course(self._aimless, own)) for own in simple]
        self._chance = self._rates(self._aimless)
        self._bars: dict[bytes, tuple[float, float, float]] = {}

    def _rates(self, words: Words) -> np.ndarray:
        """NaN for a fact that is never asked."""
        true, asked = (own.sum(0) for own in facts(words, self._holds))
        return np.divide(true, asked, out=np.full(true.shape, np.nan), where=asked > 0)

    def _forecast(self, monitor: Automaton, is_rough: bool) -> Forecast:
        """Its teacher takes about the best way. Afterwards it may stand still, or wander as far as is safe."""
        if (key := (monitor.key(), is_rough)) in self._forecasts:
            return self._forecasts[key]
        logged, aimless = course(self._logged, monitor), course(self._aimless, monitor)
        self._engine.problem.deadline.check()
        further = np.where(logged.won < 0, 0, self._logged.lengths - 1 - logged.won)
        way, whole, share = self._engine.simulator.play(monitor, further, is_rough)
        if (logged.won == 0).all():  # it has nowhere to go, so it is aimless for as long as it can be
            way = self._aimless._replace(lengths=np.where(aimless.lost < 0, self._aimless.lengths, aimless.lost))
        # A model in which the task mostly fails knows little of how it is done.
        known = min(1.0, share / RELIABLE)
        rates = [
            known * self._rates(own) + (1 - known) * self._chance if share else self._chance for own in (way, whole)
        ]
        is_later = (logged.won[:, None] > 0) & (logged.won[:, None] < self._first) & (self._first < np.inf)
        self._forecasts[key] = Forecast(
            logged, aimless, np.fmin(*rates), np.fmax(*rates), np.diag(is_later.mean(0) > 0.5)
        )
        return self._forecasts[key]

    def _surprise(self, low: np.ndarray, high: np.ndarray, is_later: np.ndarray, weights: np.ndarray) -> float:
        """How much less likely the facts are at the best rates within these bounds than at their own."""
        yes, asked = (np.tensordot(weights, own, 1) for own in (self._true, self._asked))
        seen = yes / asked.clip(1e-9)
        trust = np.where(is_later, _TRUST_IF_LATER, np.where(seen > high, _TRUST_IF_MORE, _TRUST_IF_FEWER))

        def log_likelihoods(rates: np.ndarray) -> np.ndarray:
            a, b = (trust * own.clip(_LEAST_RATE, 1 - _LEAST_RATE) for own in (rates, 1 - rates))
            return betaln(a + yes, b + asked - yes) - betaln(a, b)

        expected = np.where(np.isnan(low), 0.5, np.clip(seen, low, high))
        nats = self._shares * (log_likelihoods(seen) - log_likelihoods(expected)).clip(0)
        return float(nats[is_later].sum() + _MISFIT * np.log1p(nats[~is_later].sum() / _MISFIT))

    def _against_aimless(self, logged: Course, aimless: Course, weights: np.ndarray) -> float:
        """Whether it holds more often in the logs, or else sooner."""
        gains = [_beats(logged.holds, weights, aimless.holds)]
        if len(times := logged.won[logged.holds & (logged.won > 0)]):
            soon = [own.holds & (own.won <= np.quantile(times, 0.75)) for own in (logged, aimless)]
            gains.append(_beats(soon[0], weights, soon[1]) - 2)  # the time was chosen to suit the logs
        return max(gains)

    def _bar(self, weights: np.ndarray) -> tuple[float, float, float]:
        """The most that beating aimless play counts for, the failures that come free, and `true`'s surprise."""
        if (key := weights.tobytes()) not in self._bars:
            gains = [self._against_aimless(*own, weights) for own in self._simple]
            failures = weights @ ~self._simple[np.argmax(gains)][0].holds
            self._bars[key] = (
                max(_ENOUGH, *gains),
                failures,
                self._surprise(self._chance, self._chance, np.zeros(self._chance.shape, bool), weights),
            )
        return self._bars[key]

    def _by_verdicts(self, logged: Course, aimless: Course, weights: np.ndarray) -> float:
        """Any clause that the logs obey makes aimless success rarer, so that is only evidence of some task."""
        most, free, surprise = self._bar(weights)
        failures = rarity(max(0.0, weights @ ~logged.holds - free), weights.sum() - free)
        ended = self._engine.aimless_ended
        is_open = (aimless.lost < 0) | (aimless.lost == self._aimless.lengths - 1)
        is_open &= (aimless.won <= 0) | (aimless.won == self._aimless.lengths - 1)
        endings = _ENDINGS * (~is_open & ended).sum() / max(1, ended.sum())
        return min(self._against_aimless(logged, aimless, weights), most) - failures - endings + surprise

    def ceiling(self, monitor: Automaton) -> float:
        """The most that it can score, with no need to solve it."""
        weights = np.ones(len(self._logged.lengths))
        return self._by_verdicts(course(self._logged, monitor), course(self._aimless, monitor), weights)

    def score(self, monitor: Automaton, weights: np.ndarray | None = None, is_rough: bool = False) -> float:
        """Against `true`, if each episode counts with its weight."""
        weights = np.ones(len(self._logged.lengths)) if weights is None else weights
        logged, aimless, low, high, is_later = self._forecast(monitor, is_rough)
        return self._by_verdicts(logged, aimless, weights) - self._surprise(low, high, is_later, weights)
