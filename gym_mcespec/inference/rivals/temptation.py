"""Scoring specs by the shortcuts that the demonstrator passed up."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.judging import NEVER, Judgement
from gym_mcespec.inference.rivals.rival import FULL_PLAN, Letter, Rival, RivalKind
from gym_mcespec.inference.rivals.rival_set import Comparison, RivalSet
from gym_mcespec.logic.automaton import Automaton


class Temptations:
    """A choice model in which the demonstrator picks its episode or one of its shortcuts.

    The episode has weight 1, and a shortcut r has weight w(r) exp(A(r)). The advantage A depends on the spec, and is 0
    without a task. `unsteered` holds the atoms that the shortcuts cannot bring about.
    """

    def __init__(self, rivals: RivalSet, config: RivalsConfig, unsteered: frozenset[str]) -> None:
        self._rivals = rivals
        self._config = config
        self._shortcuts = np.flatnonzero(rivals.kinds == RivalKind.SHORTCUT)
        self._weights = _shortcut_weights([rivals.rollouts[index] for index in self._shortcuts.tolist()], config)
        # Letters that differ only in unsteered atoms have the same representative, which is the first of them.
        first_indices: dict[Letter, int] = {}
        self._representatives = []
        for index, letter in enumerate(rivals.alphabet):
            self._representatives.append(first_indices.setdefault(letter - unsteered, index))

    def score(self, monitors: Sequence[Automaton], judgement: Judgement) -> Comparison:
        """Compare the probability of picking the episodes under each monitor with that without a task."""
        weights_with_task = self._weights * np.exp(self._advantages(judgement))
        total_without_task = 1 + self._rivals.sum_by_episode(self._weights, self._shortcuts)
        total_with_task = 1 + self._rivals.sum_by_episode(weights_with_task, self._shortcuts)
        ratios = total_without_task / total_with_task  # of shape (monitors, hastes, episodes)
        may_gain = self._is_fair_test(monitors, judgement)[:, None]
        ratios = np.where(may_gain, ratios, np.minimum(ratios, 1.0))
        return Comparison.over_grid(np.log(ratios))

    def slack(self, judgement: Judgement) -> np.ndarray:
        """For each episode, divide its time to success under the first monitor by that of its quickest shortcut.

        The result is 0 where either is lacking.
        """
        n_episodes = self._rivals.n_episodes
        success = judgement.success[0]
        successful = self._shortcuts[success[self._shortcuts] > 0]
        quickest = np.full(n_episodes, np.inf)
        np.minimum.at(quickest, self._rivals.episodes[successful], success[successful])
        return success[:n_episodes].clip(0) / quickest

    def _advantages(self, judgement: Judgement) -> np.ndarray:
        """Return each shortcut's advantage A over its episode, in an array of shape (monitors, hastes, shortcuts).

        It is haste times the share of the time saved if both succeed. It is theta if only the shortcut succeeds, and
        minus theta if only the episode does.
        """
        config = self._config
        episodes = self._rivals.episodes[self._shortcuts]
        episode_times = judgement.success[:, None, episodes]
        shortcut_times = judgement.success[:, None, self._shortcuts]
        min_scales = np.maximum(config.min_time_scale * self._rivals.steps[episodes], 1)
        scales = np.maximum(episode_times, min_scales)
        hastes = np.array(config.hastes)[:, None]
        by_time = np.clip(hastes * (episode_times - shortcut_times) / scales, -config.theta, config.theta)

        episode_succeeds = episode_times != NEVER
        shortcut_succeeds = shortcut_times != NEVER
        by_verdict = config.theta * (shortcut_succeeds.astype(int) - episode_succeeds.astype(int))
        return np.where(episode_succeeds & shortcut_succeeds, by_time, by_verdict)

    def _is_fair_test(self, monitors: Sequence[Automaton], judgement: Judgement) -> np.ndarray:
        """Mark, by monitor and episode, where a failing shortcut is not just the steering's fault.

        The shortcut through all the waypoints tries to do all that the episode did, so it must not leave the spec
        undone. Nor may the spec depend on an atom that the steering cannot bring about.
        """
        rivals = self._rivals
        shortcuts = self._shortcuts
        succeeds = judgement.success[:, shortcuts] != NEVER
        decided = judgement.decided[:, shortcuts]
        is_decided_early = (decided != NEVER) & (decided < rivals.steps[shortcuts])
        follows_full_plan = rivals.variants[shortcuts] == FULL_PLAN
        n_settled = rivals.sum_by_episode(follows_full_plan & (succeeds | is_decided_early), shortcuts)
        ignores_unsteered = [(monitor.table == monitor.table[:, self._representatives]).all() for monitor in monitors]
        return (n_settled > 0) & np.array(ignores_unsteered)[:, None]


def _shortcut_weights(shortcuts: Sequence[Rival], config: RivalsConfig) -> np.ndarray:
    """Return w, which says how tempting each shortcut is whatever the spec.

    The shortcuts of one plan share a weight. One that is slower than the episode loses weight. One that leaves out a
    detour gains weight by the time that this saves against the full plan: a costly detour is likelier to be meant.
    """
    plan_sizes = Counter((shortcut.episode, shortcut.variant) for shortcut in shortcuts)
    mean_full_delays: dict[int, float] = defaultdict(float)
    for shortcut in shortcuts:
        if shortcut.variant == FULL_PLAN:
            mean_full_delays[shortcut.episode] += shortcut.delay / plan_sizes[shortcut.episode, FULL_PLAN]

    weights = []
    for shortcut in shortcuts:
        saving = 0.0
        if shortcut.variant != FULL_PLAN:
            saving = np.clip(mean_full_delays[shortcut.episode] - shortcut.delay, 0.0, config.max_saving)
        lateness = max(0.0, shortcut.delay - config.tolerance)
        share = config.shortcut_weight / plan_sizes[shortcut.episode, shortcut.variant]
        weights.append(share * np.exp(config.delay_cost * (saving - lateness)))
    return np.array(weights)
