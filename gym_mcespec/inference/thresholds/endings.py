"""Explaining where the env ends a rollout, and telling the episodes' endings from those of blind play."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.inference.thresholds.atoms import PricedSignal, ProposedAtom, place_threshold
from gym_mcespec.inference.thresholds.config import ThresholdConfig
from gym_mcespec.inference.thresholds.contrast import SIGNS, orient, rate_gain
from gym_mcespec.inference.thresholds.survey import Survey


def find_ending_rule(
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


def seeks_ending(survey: Survey) -> bool:
    """Return whether the env ends the episodes sooner than it ends blind play, more often than later."""
    times = np.where(survey.terminated, survey.lasts - survey.firsts, np.inf)
    episode_times = times[: survey.n_episodes, None]
    restart_times = times[survey.is_restart]
    return bool((episode_times < restart_times).sum() > (episode_times > restart_times).sum())


def find_own_ending(
    survey: Survey, signals: Sequence[PricedSignal], config: ThresholdConfig, deadline: Deadline
) -> ProposedAtom | None:
    """Return an atom that tells the episodes' endings from the restarts', as a landing from a crash, or None."""
    of_episodes = survey.terminated & ~survey.is_rival
    of_restarts = survey.terminated & survey.is_restart
    if of_episodes.sum() < config.min_success_share * survey.n_episodes or of_restarts.sum() < config.min_endings:
        return None
    weight = min(of_episodes.sum(), of_restarts.sum(), config.counted_episodes)
    last_states = survey.readings[survey.lasts]

    best_atom = None
    best_net_gain = 0.0
    for priced in signals:
        deadline.check()
        values = priced.signal.values(last_states)
        if not np.isfinite(values[survey.terminated]).all():
            continue
        for sign in SIGNS:
            own = sign * values[of_episodes]
            blind = sign * values[of_restarts]
            own_rates = (own >= own[:, None]).mean(axis=1)
            blind_rates = (blind >= own[:, None]).mean(axis=1)
            gains = weight * rate_gain(own_rates, blind_rates, config.luck)
            best = gains.argmax()
            if min(own_rates[best], 1 - blind_rates[best]) < config.ending_kind_share:
                continue
            span = float(np.ptp(values[survey.terminated]))
            atom = place_threshold(priced, sign, blind[blind < own[best]].max(), own[best], span, config.margin_share)
            if gains[best] - atom.cost > best_net_gain:
                best_atom = atom
                best_net_gain = gains[best] - atom.cost
    return best_atom
