"""Explaining where the env ends a rollout, and telling the episodes' endings from those of blind play."""

from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.inference.thresholds.atoms import PricedSignal, ProposedAtom, place_threshold
from gym_mcespec.inference.thresholds.config import ThresholdConfig
from gym_mcespec.inference.thresholds.contrast import SIGNS, orient, rate_gain
from gym_mcespec.inference.thresholds.survey import Survey
from gym_mcespec.logic.readings import ObservationLayout, Readings
from gym_mcespec.logic.signals import Abs, Distance, Norm, Signal, Terminated, Threshold


class Endings(NamedTuple):
    """What is known of the env's endings.

    Attributes:
        atoms: The atom that marks them, and then any that marks the episodes' own kind of ending.
        rule: Atoms of which one holds just where the env ended a rollout, if there are such.
        arrival: The formula for the episodes' own kind of ending, if that is to come to rest or near to something.
            Unlike going out of bounds, that is no accident.
    """

    atoms: tuple[ProposedAtom, ...] = ()
    rule: tuple[ProposedAtom, ...] = ()
    arrival: str | None = None


def explain_endings(
    survey: Survey, signals: Sequence[PricedSignal], rates: Set[int], config: ThresholdConfig, deadline: Deadline
) -> Endings:
    """Find the atoms for the env's endings. `rates` holds the columns that are rates of change.

    A rule only replaces `terminated` where the ending is sought. The env may have endings that no rollout met, and a
    spec that avoids only the known ones would allow those.
    """
    if not survey.terminated.any():
        return Endings()
    rule = _find_rule(survey, signals, config, deadline)
    terminated = ProposedAtom(Threshold.flag(Terminated()), config.ending_cost)

    own = _own_clause(survey, rule, config)
    if own is not None:
        is_arrival = isinstance(own.threshold.signal, Norm | Distance) and own.threshold.comparison == "<"
    else:
        layout = survey.readings.layout
        sizes = [priced for priced in signals if _is_a_speed_or_distance(priced.signal, rates, layout)]
        own = _find_arrival(survey, sizes, config, deadline)
        is_arrival = True
    if own is not None:
        arrival = f"F({terminated.name} & {own.name})" if is_arrival else None
        return Endings((terminated, own._replace(cost=config.ending_cost)), rule, arrival)

    if len(rule) == 1 and _ends_sooner_than_blind_play(survey):
        return Endings((rule[0]._replace(cost=config.ending_cost),), rule)
    return Endings((terminated,), rule)


def _is_a_speed_or_distance(signal: Signal, rates: Set[int], layout: ObservationLayout) -> bool:
    return isinstance(signal, Norm | Distance) or (isinstance(signal, Abs) and bool(signal.columns(layout) & rates))


def _find_rule(
    survey: Survey, signals: Sequence[PricedSignal], config: ThresholdConfig, deadline: Deadline
) -> tuple[ProposedAtom, ...]:
    """Return a few atoms of which one holds in every terminal state, and none in any other. There may be no such."""
    is_terminal = survey.readings.terminated
    if is_terminal.sum() < config.min_endings:
        return ()
    candidates = []
    for priced in signals:
        deadline.check()
        values = priced.signal.values(survey.readings)
        for sign in SIGNS:
            oriented = orient(values, sign)
            survived = oriented[~is_terminal].max()
            at_endings = oriented[is_terminal]
            explains = at_endings > survived
            if explains.sum() >= config.min_endings and np.isfinite(survived):
                span = float(np.ptp(oriented[np.isfinite(oriented)]))
                atom = place_threshold(priced, sign, survived, at_endings[explains].min(), span, margin_share=0.0)
                candidates.append((atom, explains))
    candidates.sort(key=lambda candidate: candidate[0].cost)

    rule: list[ProposedAtom] = []
    is_unexplained = np.ones(is_terminal.sum(), bool)
    while candidates and len(rule) < config.max_ending_clauses:
        atom, explains = max(candidates, key=lambda candidate: (candidate[1] & is_unexplained).sum())
        rule.append(atom)
        is_unexplained &= ~explains
        if not is_unexplained.any():
            return tuple(rule)
    return ()


def _ends_sooner_than_blind_play(survey: Survey) -> bool:
    """Return whether the env ends the episodes sooner than it ends blind play, more often than later."""
    times = np.where(survey.terminated, survey.lasts - survey.firsts, np.inf)
    episode_times = times[: survey.n_episodes, None]
    restart_times = times[survey.is_restart]
    return bool((episode_times < restart_times).sum() > (episode_times > restart_times).sum())


def _split_endings(survey: Survey, config: ThresholdConfig) -> tuple[Readings, Readings] | None:
    """Return the terminal states of the episodes and those of the restarts, if there are enough to compare."""
    of_episodes = survey.terminated & ~survey.is_rival
    of_restarts = survey.terminated & survey.is_restart
    if of_episodes.sum() < config.min_success_share * survey.n_episodes or of_restarts.sum() < config.min_endings:
        return None
    return survey.readings[survey.lasts[of_episodes]], survey.readings[survey.lasts[of_restarts]]


def _own_clause(survey: Survey, rule: Sequence[ProposedAtom], config: ThresholdConfig) -> ProposedAtom | None:
    """Return the atom of the rule by which the episodes end and the restarts do not, if there is one."""
    endings = _split_endings(survey, config)
    if endings is None:
        return None
    for atom in rule:
        own_share, blind_share = (atom.threshold.holds(states).mean() for states in endings)
        if min(own_share, 1 - blind_share) >= config.ending_kind_share:
            return atom
    return None


def _find_arrival(
    survey: Survey, sizes: Sequence[PricedSignal], config: ThresholdConfig, deadline: Deadline
) -> ProposedAtom | None:
    """Return a bound on a size that is far smaller at the episodes' endings than at the restarts', if there is one."""
    endings = _split_endings(survey, config)
    if endings is None:
        return None
    weight = min(*map(len, endings), config.counted_episodes)

    best_atom = None
    best_net_gain = 0.0
    for priced in sizes:
        deadline.check()
        own, blind = (priced.signal.values(states) for states in endings)
        if not np.median(own) < config.arrival_ratio * np.median(blind):
            continue
        span = float(blind.max())
        resolution = config.exact_share * span
        own, blind = (resolution * np.round(values / resolution) for values in (own, blind))
        own_rates = (own <= own[:, None]).mean(axis=1)
        blind_rates = (blind <= own[:, None]).mean(axis=1)
        gains = weight * rate_gain(own_rates, blind_rates, config.luck)
        best = gains.argmax()
        if min(own_rates[best], 1 - blind_rates[best]) < config.ending_kind_share:
            continue

        failing = blind[blind > own[best]].min()
        atom = place_threshold(priced, -1, -failing, -own[best], span, config.margin_share)
        net_gain = gains[best] - atom.cost
        if (own == own[best]).mean() >= config.ending_kind_share:  # one exact value shows the env's own condition
            net_gain += config.exact_bonus
        if net_gain > best_net_gain:
            best_atom = atom
            best_net_gain = net_gain
    return best_atom
