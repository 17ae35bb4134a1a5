"""Scoring specs by the shortcuts that the player passed up."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.judging import NEVER, Judgement
from gym_mcespec.inference.rivals.rival import FULL_PLAN, Letter, Rival, Role
from gym_mcespec.inference.rivals.rival_set import Comparison, RivalSet
from gym_mcespec.logic.automaton import Automaton

_SHORTEST_SCALE = 0.2  # time saved is a share of the episode's time, or of this share of its length if that is more


def _weights(shortcuts: Sequence[Rival], config: RivalsConfig) -> np.ndarray:
    """Weigh each shortcut by how tempting it is, whatever the spec.

    The shortcuts of one plan share a weight. One that is slower than the episode loses weight. One that leaves out a
    detour gains weight by the time that this saves against the full plan: a costly detour is likelier to be meant.
    """
    plan_sizes = Counter((shortcut.episode, shortcut.variant) for shortcut in shortcuts)
    full_delays: dict[int, float] = defaultdict(float)
    for shortcut in shortcuts:
        if shortcut.variant == FULL_PLAN:
            full_delays[shortcut.episode] += shortcut.delay / plan_sizes[shortcut.episode, FULL_PLAN]
    weights = []
    for shortcut in shortcuts:
        saving = 0.0 if shortcut.variant == FULL_PLAN else full_delays[shortcut.episode] - shortcut.delay
        temptation = np.clip(saving, 0.0, config.most_saving) - max(0.0, shortcut.delay - config.tolerance)
        share = config.shortcut_weight / plan_sizes[shortcut.episode, shortcut.variant]
        weights.append(share * np.exp(config.delay_cost * temptation))
    return np.array(weights)


class Temptations:
    """The player picks its episode or one of its shortcuts, in proportion to their weights times exp(advantage)."""

    def __init__(self, rivals: RivalSet, config: RivalsConfig, unsteered: frozenset[str]) -> None:
        self._rivals = rivals
        self._config = config
        self._shortcuts = np.flatnonzero(rivals.roles == Role.SHORTCUT)
        self._weights = _weights([rivals.rollouts[place] for place in self._shortcuts.tolist()], config)
        # Letters that differ only in the atoms that shortcuts cannot bring about have the same representative.
        firsts: dict[Letter, int] = {}
        self._representatives = [firsts.setdefault(letter - unsteered, i) for i, letter in enumerate(rivals.alphabet)]

    def score(self, monitors: Sequence[Automaton], judgement: Judgement) -> Comparison:
        rivals, shortcuts = self._rivals, self._shortcuts
        without_task = 1 + rivals.sum_by_episode(self._weights, shortcuts)
        with_task = 1 + rivals.sum_by_episode(self._weights * np.exp(self._advantages(judgement)), shortcuts)
        ratios = without_task / with_task  # of shape (monitors, hastes, episodes)
        may_gain = self._can_speak_for(monitors, judgement)[:, None]
        return Comparison.over_grid(np.log(np.where(may_gain, ratios, np.minimum(ratios, 1.0))))

    def _advantages(self, judgement: Judgement) -> np.ndarray:
        """Return each shortcut's advantage over its episode, in an array of shape (monitors, hastes, shortcuts).

        It is haste times the share of the time saved if both succeed. It is theta if only the shortcut succeeds, and
        minus theta if only the episode does.
        """
        theta = self._config.theta
        episodes = self._rivals.episodes[self._shortcuts]
        episode_times = judgement.success[:, None, episodes]
        shortcut_times = judgement.success[:, None, self._shortcuts]
        scales = np.maximum(episode_times, np.maximum(_SHORTEST_SCALE * self._rivals.steps[episodes], 1))
        hastes = np.array(self._config.hastes)[:, None]
        by_haste = np.clip(hastes * (episode_times - shortcut_times) / scales, -theta, theta)
        episode_succeeds = episode_times != NEVER
        shortcut_succeeds = shortcut_times != NEVER
        by_verdict = theta * (shortcut_succeeds.astype(int) - episode_succeeds)
        return np.where(episode_succeeds & shortcut_succeeds, by_haste, by_verdict)

    def _can_speak_for(self, monitors: Sequence[Automaton], judgement: Judgement) -> np.ndarray:
        """Mark, by monitor and episode, where a failing shortcut is not just the steering's fault.

        The shortcut through all the waypoints tries to do all that the episode did, so it must not leave the spec
        undone. Nor may the spec depend on an atom that the steering cannot bring about.
        """
        rivals, shortcuts = self._rivals, self._shortcuts
        decided = judgement.decided[:, shortcuts]
        is_settled = (judgement.success[:, shortcuts] != NEVER) | (
            (decided != NEVER) & (decided < rivals.steps[shortcuts])
        )
        tries_all = rivals.variants[shortcuts] == FULL_PLAN
        is_steerable = [(monitor.table == monitor.table[:, self._representatives]).all() for monitor in monitors]
        return (rivals.sum_by_episode(tries_all & is_settled, shortcuts) > 0) & np.array(is_steerable)[:, None]

    def slack(self, judgement: Judgement) -> np.ndarray:
        """For each episode, divide its time to success under the first monitor by that of its quickest shortcut.

        The result is 0 where either is lacking.
        """
        success = judgement.success[0]
        shortcuts = self._shortcuts[success[self._shortcuts] > 0]
        quickest = np.full(self._rivals.n_episodes, np.inf)
        np.minimum.at(quickest, self._rivals.episodes[shortcuts], success[shortcuts])
        return success[: self._rivals.n_episodes].clip(0) / quickest
