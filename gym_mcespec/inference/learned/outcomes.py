"""What the episodes' outcomes say of a spec: whether it holds, and which atoms they meet.

Single steps are poor evidence in a learned model. A controller is not the shortest way, and the model's errors last
for many steps, so rival specs differ by tens of nats for no reason. Outcomes are far less touchy.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammaln

from gym_mcespec.inference.learned.engine import LearnedValues
from gym_mcespec.inference.learned.words import Course, Words, course, facts
from gym_mcespec.logic.automaton import Automaton

_ENOUGH = 15.0  # nats. Up to so many, several clauses together may beat aimless play better than any one does
_TRUST = 4.0  # a predicted rate counts as so many episodes, so a player's steady quirk costs a spec only a few nats
_LEAST_RATE = 0.02
_ENDINGS = 2.0  # nats for a spec that is still open wherever the env ends aimless play
_MOST_ORDERED = 12  # atoms


class Forecast(NamedTuple):
    """All that outcomes need of one monitor in one model."""

    logged: Course
    aimless: Course
    low: np.ndarray  # [a, b]: the least rate of each fact that its teacher would show
    high: np.ndarray


def _beats(logged: np.ndarray, weights: np.ndarray, aimless: np.ndarray) -> float:
    """The log Bayes factor of a higher rate in the logs than in aimless play, against one rate for both."""
    (yes, no), (other_yes, other_no) = (weights @ logged, weights @ ~logged), (aimless.sum(), (~aimless).sum())
    apart = betaln(yes + 1, no + 1) + betaln(other_yes + 1, other_no + 1)
    factor = float(apart - betaln(yes + other_yes + 1, no + other_no + 1))
    return factor if yes * other_no > no * other_yes else -abs(factor)


def _rarity(count: float, total: float) -> float:
    """As the scorer's, for counts that are weighted."""
    return float(gammaln(total + 4) - gammaln(count + 1) - gammaln(total + 4 - count))


class Outcomes:
    def __init__(self, engine: LearnedValues) -> None:
        self._engine, self._logged, self._aimless = engine, engine.logged_words, engine.aimless_words
        columns = [engine.alphabet.column(name) for name in frozenset().union(*engine.alphabet)]
        self._holds = atoms = np.unique([np.zeros(len(engine.alphabet), bool), *columns], axis=0)[bool(columns) :]
        self._true, self._asked = facts(self._logged, self._holds)
        self._shares = np.where(np.eye(len(atoms)), 1.0, 0.5 * (len(atoms) <= _MOST_ORDERED))
        self._forecasts: dict[bytes, Forecast] = {}
        tables = [np.array([own, np.ones_like(own)], np.int32) for own in self._holds]
        simple = [Automaton(table, np.array([kept, not kept])) for table in tables for kept in (False, True)]
        self._simple = [(course(self._logged, own), course(self._aimless, own)) for own in simple]
        self._chance = self._rates(self._aimless)
        self._bars: dict[bytes, tuple[float, float, float]] = {}

    def _rates(self, words: Words) -> np.ndarray:
        """NaN for a fact that is never asked."""
        true, asked = (own.sum(0) for own in facts(words, self._holds))
        return np.divide(true, asked, out=np.full(true.shape, np.nan), where=asked > 0)

    def _forecast(self, monitor: Automaton) -> Forecast:
        """Its teacher takes about the best way. Afterwards it may stand still, or wander as far as is safe."""
        if (key := monitor.key()) in self._forecasts:
            return self._forecasts[key]
        logged, aimless = course(self._logged, monitor), course(self._aimless, monitor)
        way, whole = self._engine.play(monitor, np.where(logged.won < 0, 0, self._logged.lengths - 1 - logged.won))
        if (logged.won == 0).all():  # it has nowhere to go, so it is aimless for as long as it can be
            way = self._aimless._replace(lengths=np.where(aimless.lost < 0, self._aimless.lengths, aimless.lost))
        rates = [self._rates(own) if len(own.lengths) else self._chance for own in (way, whole)]
        self._forecasts[key] = Forecast(logged, aimless, np.fmin(*rates), np.fmax(*rates))
        return self._forecasts[key]

    def _surprise(self, low: np.ndarray, high: np.ndarray, weights: np.ndarray) -> float:
        """The facts' negative log likelihood, at the rates that suit them best within these bounds."""
        yes, asked = (np.tensordot(weights, own, 1) for own in (self._true, self._asked))
        seen = yes / asked.clip(1e-9)
        rate = np.where(np.isnan(low), 0.5, np.clip(seen, low, high)).clip(_LEAST_RATE, 1 - _LEAST_RATE)
        a, b = _TRUST * rate, _TRUST * (1 - rate)
        return float((self._shares * (betaln(a, b) - betaln(a + yes, b + asked - yes))).sum())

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
            self._bars[key] = max(_ENOUGH, *gains), failures, self._surprise(self._chance, self._chance, weights)
        return self._bars[key]

    def _by_verdicts(self, logged: Course, aimless: Course, weights: np.ndarray) -> float:
        """Any clause that the logs obey makes aimless success rarer, so that is only evidence of some task."""
        most, free, surprise = self._bar(weights)
        failures = _rarity(max(0.0, weights @ ~logged.holds - free), weights.sum() - free)
        ended = self._engine.aimless_ended
        is_open = (aimless.lost < 0) | (aimless.lost == self._aimless.lengths - 1)
        is_open &= (aimless.won <= 0) | (aimless.won == self._aimless.lengths - 1)
        endings = _ENDINGS * (~is_open & ended).sum() / max(1, ended.sum())
        return min(self._against_aimless(logged, aimless, weights), most) - failures - endings + surprise

    def ceiling(self, monitor: Automaton) -> float:
        """The most that it can score, with no need to solve it."""
        weights, anything = np.ones(len(self._logged.lengths)), np.ones_like(self._chance)
        by_verdicts = self._by_verdicts(course(self._logged, monitor), course(self._aimless, monitor), weights)
        return by_verdicts - self._surprise(0 * anything, anything, weights)

    def score(self, monitor: Automaton, weights: np.ndarray | None = None) -> float:
        """Against `true`, if each episode counts with its weight."""
        weights = np.ones(len(self._logged.lengths)) if weights is None else weights
        logged, aimless, low, high = self._forecast(monitor)
        return self._by_verdicts(logged, aimless, weights) - self._surprise(low, high, weights)
