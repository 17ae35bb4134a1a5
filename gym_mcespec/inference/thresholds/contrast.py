"""Finding the threshold on a signal that the episodes pass and their blind rivals do not."""

import enum
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.inference.thresholds.atoms import PricedSignal, ProposedAtom, place_threshold
from gym_mcespec.inference.thresholds.config import ThresholdConfig
from gym_mcespec.inference.thresholds.survey import Survey
from gym_mcespec.logic.signals import Abs, Norm, Number, Signal, Terminated, Threshold

SIGNS = (1, -1)
_MIN_STAY = 2  # states
_PRECISION = 1e-5  # a signal that varies by a smaller share of its size is constant but for rounding


class Mode(enum.IntEnum):
    """What a rollout must do with an atom."""

    REACH = 0  # F a
    STAY = 1  # F G a
    KEEP = 2  # G a


class Cut(NamedTuple):
    """The best threshold on one signal, before it is rounded.

    Attributes:
        gain: The log likelihood ratio of the episodes' passing it at their own rate, against the rivals' rate.
        sign: 1 if the signal must be high, and -1 if it must be low.
        mode: When it must be so.
        level: The lowest value of `sign * signal` that passes.
        passes: Whether each rollout passes.
    """

    gain: float
    sign: int
    mode: Mode
    level: float
    passes: np.ndarray


class Finding(NamedTuple):
    """An atom, and the cut from which it was rounded."""

    atom: ProposedAtom
    cut: Cut

    @property
    def net_gain(self) -> float:
        """What it gains beyond its cost."""
        return self.cut.gain - self.atom.cost


def rate_gain(episode_rates: np.ndarray, rival_rates: np.ndarray, luck: float) -> np.ndarray:
    """Return the KL divergence of the episodes' rate of passing from the rivals', or 0 where it is not higher."""
    p = np.minimum((rival_rates + luck) / (1 + luck), 1 - 1e-9)
    q = np.clip(episode_rates, p, 1 - 1e-9)
    return q * np.log(q / p) + (1 - q) * np.log((1 - q) / (1 - p))


class Contrast:
    """Compares the episodes of a survey with all its rivals together.

    A rollout's *level* is the highest threshold that it passes: its maximum if it must reach the atom, the minimum of
    its last states if it must stay, and its minimum if it must keep the atom throughout.

    Args:
        survey: The rollouts.
        config: The tunable numbers.
        rates: The columns of the observation that are rates of change.
        earlier: The cut of a first clause. Only the rollouts that pass it can pass another.
    """

    def __init__(
        self, survey: Survey, config: ThresholdConfig, rates: Collection[int], earlier: Cut | None = None
    ) -> None:
        self._rates = set(rates)
        self._survey = survey
        self._config = config
        self._is_eligible = np.ones(len(survey.rollouts), bool) if earlier is None else earlier.passes
        self._weight = min(survey.n_episodes, config.counted_episodes)
        self._may_stay = survey.stops.mean() <= 0.5  # a demonstrator that stops at will has no need to stay

        lengths = survey.lasts - survey.firsts + 1
        stay_lengths = np.clip(np.round(config.stay_share * lengths).astype(int), _MIN_STAY, lengths)
        ends = survey.lasts + 1
        self._stay_states = np.concatenate([np.arange(end - size, end) for end, size in zip(ends, stay_lengths)])
        self._stay_firsts = stay_lengths.cumsum() - stay_lengths
        self._episode_bounds = np.column_stack([survey.firsts, survey.lasts])[: survey.n_episodes].ravel()

        eligible = self._is_eligible
        shares = (eligible[~survey.is_rival].mean(), eligible[survey.is_rival].mean())
        self._earlier_gain = self._weight * float(rate_gain(*shares, config.luck))

    def best(self, signals: Iterable[PricedSignal], deadline: Deadline) -> list[Finding]:
        """Return the atoms that gain more than they cost, at most one for each signal, and the best first."""
        cuts = []
        for priced in signals:
            deadline.check()
            cut = self.cut(priced.signal)
            if cut.gain > priced.cost:
                cuts.append((priced, cut))
        cuts.sort(key=lambda pair: pair[0].cost - pair[1].gain)
        finalists = cuts[: self._config.finalists]

        findings = []
        for priced, cut in finalists:
            if any(self._is_part_of(priced.signal, cut, whole.signal, whole_cut) for whole, whole_cut in finalists):
                continue
            atom = self._round(priced, cut)
            if not self._has_idle_side(atom.threshold, cut.mode):
                findings.append(Finding(atom, self.cut(priced.signal, atom.threshold.number, cut.sign)))
        return sorted((found for found in findings if found.net_gain > 0), key=lambda found: -found.net_gain)

    def cut(self, signal: Signal, number: float | None = None, sign: int | None = None) -> Cut:
        """Try each mode, with the given number and sign, or else with each episode's level and both signs.

        An episode that the demonstrator stops just as it first passes gains one more nat. Under `terminated`, so does
        one that the env ends.
        """
        survey = self._survey
        n_episodes = survey.n_episodes
        values = signal.values(survey.readings)
        signs = SIGNS if sign is None else (sign,)
        oriented = [orient(values, each_sign) for each_sign in signs]
        levels = np.array([self._levels(signed) for signed in oriented])  # of shape (signs, modes, rollouts)
        thresholds = levels[..., :n_episodes, None]
        if number is not None:
            thresholds = np.full((1, len(Mode), 1, 1), signs[0] * number)
        passes = (levels[..., None, :] >= thresholds) & self._is_eligible  # (signs, modes, thresholds, rollouts)
        episode_rates = passes[..., :n_episodes].mean(axis=-1)
        gains = rate_gain(episode_rates, passes[..., n_episodes:].mean(axis=-1), self._config.luck)

        ends = survey.terminated[:n_episodes] if isinstance(signal, Terminated) else survey.stops
        if ends.any():
            earlier_levels = np.array([self._levels_before_end(signed) for signed in oriented])
            fails_before_end = earlier_levels[:, None] < thresholds[:, Mode.REACH]
            gains[:, Mode.REACH] += (passes[:, Mode.REACH, :, :n_episodes] & fails_before_end & ends).mean(axis=-1)

        gains[episode_rates < self._config.min_success_share] = 0.0
        if not self._may_stay:
            gains[:, Mode.STAY] = 0.0
        if -1 in signs and self._is_a_speed(signal):
            gains[signs.index(-1)] *= self._config.rest_share
        highest = np.fmax.reduce(values)
        if not highest - np.fmin.reduce(values) > _PRECISION * abs(highest):
            gains[:] = 0.0
        best = np.unravel_index(gains.argmax(), gains.shape)
        gain = self._weight * float(gains[best]) - self._earlier_gain
        return Cut(gain, signs[best[0]], Mode(int(best[1])), thresholds[best].item(), passes[best].copy())

    def _is_part_of(self, signal: Signal, cut: Cut, whole: Signal, whole_cut: Cut) -> bool:
        """Return whether a cut keeps one number of a vector small, where keeping the whole small gains about as much.

        Blind play comes nearer in one number than in all, so that bound would be rounded less, and win for no reason.
        """
        if not (isinstance(signal, Abs) and isinstance(whole, Norm)):
            return False
        layout = self._survey.readings.layout
        columns = signal.columns(layout)
        is_alike = cut.sign == whole_cut.sign == -1 and cut.mode == whole_cut.mode
        gains_as_much = whole_cut.gain > cut.gain - self._config.alternative_margin
        return is_alike and gains_as_much and bool(columns) and columns < whole.columns(layout)

    def _has_idle_side(self, threshold: Threshold, mode: Mode) -> bool:
        """Return whether an atom holds in two opposite regions, and the episodes meet it in one only.

        A large absolute value is such an atom. So is a small sine, which holds where the cosine is near 1 or -1.
        """
        if not isinstance(threshold.signal, Abs):
            return False
        lasts = self._survey.lasts[: self._survey.n_episodes]
        readings = self._survey.readings[lasts if mode == Mode.STAY else slice(lasts[-1] + 1)]
        sides = threshold.signal.signal.values(readings)
        if threshold.comparison == "<":
            cosine = self._find_cosine(threshold.signal)
            if cosine is None:
                return False
            sides = readings.observations[:, cosine]
        return len(np.unique(np.sign(sides[threshold.holds(readings)]))) < len(SIGNS)

    def _find_cosine(self, sine: Signal) -> int | None:
        """Return the column that lies on the unit circle with a signal at every start, if there is one."""
        starts = self._survey.readings[self._survey.firsts]
        squares = np.square(starts.observations) + np.square(sine.values(starts))[:, None]
        is_on_circle = np.isclose(squares, 1).all(axis=0)
        varies = np.ptp(starts.observations, axis=0) > 0
        columns = np.flatnonzero(is_on_circle & varies)
        return int(columns[0]) if len(columns) else None

    def _is_a_speed(self, signal: Signal) -> bool:
        """Return whether a signal is the size of something that has a rate in it."""
        reads_a_rate = not self._rates.isdisjoint(signal.columns(self._survey.readings.layout))
        return reads_a_rate and not isinstance(signal, Number)

    def _levels(self, oriented: np.ndarray) -> list[np.ndarray]:
        """Return each rollout's level under each mode."""
        return [
            np.maximum.reduceat(oriented, self._survey.firsts),
            np.minimum.reduceat(oriented[self._stay_states], self._stay_firsts),
            np.minimum.reduceat(oriented, self._survey.firsts),
        ]

    def _levels_before_end(self, oriented: np.ndarray) -> np.ndarray:
        """Return what each episode reaches before its last state."""
        return np.maximum.reduceat(oriented, self._episode_bounds)[::2]

    def _round(self, priced: PricedSignal, cut: Cut) -> ProposedAtom:
        """Place the threshold between the episodes and the nearest failures.

        The episodes show how well the demonstrator does, and not what its task tolerates. Branches are no failures for
        this purpose, since they may have kept the episode's success.
        """
        survey = self._survey
        config = self._config
        values = priced.signal.values(survey.readings)
        oriented = orient(values, cut.sign)
        levels = self._levels(oriented)[cut.mode]
        # Only the last state decides whether a rollout satisfies `F G a`.
        deciding = (oriented[survey.lasts] if cut.mode == Mode.STAY else levels)[survey.is_restart]
        known = oriented[np.isfinite(oriented)]
        span = float(np.ptp(known))
        # A number flattens near its peak, as a cosine does. A rival that gets that close is lucky, and no failure.
        peak = known.max() - config.peak_share * span
        is_at_peak = cut.mode == Mode.STAY and isinstance(priced.signal, Number) and cut.level > peak
        success_level = peak if is_at_peak else cut.level
        failures = deciding[(deciding < success_level) & np.isfinite(deciding)]
        if len(failures):
            failing = float(np.quantile(failures, 1 - config.stray_share))
        else:
            failing = float(known[known < success_level].max(initial=known.min() - 1))

        earlier_levels = self._levels_before_end(oriented)
        stops_at_it = survey.stops & (earlier_levels < cut.level) & cut.passes[: survey.n_episodes]
        if cut.mode == Mode.REACH and stops_at_it.mean() > 0.5:
            failing = max(failing, float(np.quantile(earlier_levels[stops_at_it], 1 - config.early_share)))

        episode_levels = levels[: survey.n_episodes]
        passing = float(episode_levels[episode_levels > (failing + cut.level) / 2].min(initial=cut.level))
        atom = place_threshold(priced, cut.sign, failing, passing, span, config.margin_share)
        if not is_at_peak:
            return atom
        nearest = min(passing, peak)
        farthest = nearest - config.peak_reach * (nearest - failing)
        nearer_atom = place_threshold(priced, cut.sign, farthest, nearest, span, config.margin_share)
        return nearer_atom._replace(allowed=atom.allowed)


def orient(values: np.ndarray, sign: int) -> np.ndarray:
    """Return `sign * values`, with the lowest possible value where the signal is missing."""
    return np.fmax(sign * values, -np.inf)
