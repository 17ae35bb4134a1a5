"""The signals on which thresholds are tried, each with its cost under the prior."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence, Set

import numpy as np

from gym_mcespec.inference.thresholds.atoms import PricedSignal
from gym_mcespec.inference.thresholds.config import SignalPriorConfig
from gym_mcespec.inference.thresholds.survey import Survey
from gym_mcespec.logic.readings import ObservationLayout
from gym_mcespec.logic.signals import Abs, Distance, Info, InfoFlag, Norm, Number, Signal

# The task must not be read off the reward, of which `info` often holds a part or a sum. The rest is bookkeeping.
_IGNORED_INFO = re.compile(
    r"reward|(^|[._])(rews?|rwd|returns?)($|[._])|^(r|score)$|^episode\.|^TimeLimit\.", re.IGNORECASE
)
_VECTOR_SIZES = (2, 3)


def list_signals(survey: Survey, rates: Set[int], config: SignalPriorConfig) -> list[PricedSignal]:
    """List the signals that change within some rollout. Any other is a fact about the start, and no aim.

    `rates` holds the columns that are rates of change. Neighbours only make a vector if all or none of them are.
    """
    layout = survey.readings.layout
    observations = survey.readings.observations
    highest = np.maximum.reduceat(observations, survey.firsts)
    lowest = np.minimum.reduceat(observations, survey.firsts)
    moves = (highest - lowest).max(axis=0) > 0
    is_setting = ~moves & (highest.max(axis=0) > lowest.min(axis=0))
    has_both_signs = (lowest.min(axis=0) < 0) & (highest.max(axis=0) > 0)

    numbers = {column: Number(layout.vector([column])) for column in np.flatnonzero(moves).tolist()}
    absolutes = [Abs(number) for column, number in numbers.items() if has_both_signs[column]]
    parts = [part for part in dict.fromkeys(layout.parts.values()) if len(part) > 1]
    runs = [run for run in neighbouring_columns(layout) if len({column in rates for column in run}) == 1]
    moving = [run for run in runs if moves[run].all()]
    vectors = dict.fromkeys([*(part for part in parts if moves[part].any()), *moving])
    norms = [Norm(layout.vector(vector)) for vector in vectors]

    part_pairs = [(one, other) for one, other in itertools.combinations(parts, 2) if moves[[*one, *other]].any()]
    targets = [run for run in runs if is_setting[run].all()]
    target_pairs = (pair for pair in itertools.product(moving, targets) if not set(pair).issubset(parts))

    def distances(pairs: Iterator[tuple[range, range]]) -> list[Distance]:
        alike = (pair for pair in pairs if len(pair[0]) == len(pair[1]))
        kept = itertools.islice(alike, config.max_distances)
        return [Distance(layout.vector(one), layout.vector(other)) for one, other in kept]

    signals = _share(config.number, list(numbers.values()))
    signals += _share(config.absolute, absolutes)
    signals += _share(config.norm, norms)
    signals += _share(config.distance, distances(iter(part_pairs)))
    signals += _share(config.target, distances(target_pairs))
    signals += _share(config.info, _info_signals(survey))
    return signals


def neighbouring_columns(layout: ObservationLayout) -> Iterator[range]:
    """Yield each run of two or three columns that lies within one part of the observation."""
    parts = [part for part in layout.parts.values() if len(part) > 1]
    edges = {edge for part in parts for edge in (part.start, part.stop)}
    for size in _VECTOR_SIZES:
        for start in range(layout.size - size + 1):
            run = range(start, start + size)
            if edges.isdisjoint(run[1:]):
                yield run


def _info_signals(survey: Survey) -> list[Signal]:
    """List the entries of `info` that both the logs and the env have. One that only the logs have would always win."""
    n_logged_states = survey.lasts[survey.n_episodes - 1] + 1
    signals: list[Signal] = []
    for key, values in survey.readings.info.items():
        is_known = np.isfinite(values)
        if _IGNORED_INFO.search(key) or not is_known[:n_logged_states].any() or not is_known[n_logged_states:].any():
            continue
        known = values[is_known]
        if np.isin(known, (0, 1)).all():
            signals.append(InfoFlag(key))
            continue
        signals.append(Info(key))
        if known.min() < 0 < known.max():
            signals.append(Abs(Info(key)))
    return signals


def _share(weight: float, signals: Sequence[Signal]) -> list[PricedSignal]:
    return [PricedSignal(signal, math.log(len(signals) / weight)) for signal in signals]
