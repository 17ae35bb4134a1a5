"""Scoring specs by how the episodes rank among their rivals. docs/method.md gives the equations."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.judging import NEVER, Judgement
from gym_mcespec.inference.rivals.rival import Rival, RivalKind
from gym_mcespec.inference.rivals.rival_set import Comparison, RivalSet
from gym_mcespec.inference.rivals.temptation import Temptations
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.signals import Terminated


class RivalScorer(RivalSet):
    """Answers two questions: `evidence` says whether there is a task, and `score` says which.

    Attributes:
        config: The model's tunable numbers.
        temptations: The part of the score that comes from the shortcuts.
    """

    def __init__(
        self, rollouts: Sequence[Rival], config: RivalsConfig, unsteered: frozenset[str] = frozenset()
    ) -> None:
        super().__init__(rollouts)
        self.config = config
        self.temptations = Temptations(self, config, unsteered)
        self._blind_rivals = np.flatnonzero(
            np.isin(self.kinds, (RivalKind.RESTART, RivalKind.BRANCH, RivalKind.PREFIX))
        )

        # A rival ends like its episode if one atom changes at both endings. Others may change with it by coincidence.
        changes = [_atoms_changed_at_ending(rollout) for rollout in rollouts]
        self._ends_like_episode = np.zeros(len(rollouts), bool)
        for rival in range(self.n_episodes, len(rollouts)):
            self._ends_like_episode[rival] = bool(changes[rival] & changes[self.episodes[rival]])

    def evidence(self, judgement: Judgement) -> np.ndarray:
        """Return each monitor's log likelihood ratio against no task, from the episodes' ranks among the restarts.

        Only the restarts are what a demonstrator without a task would have done. Where they come from several blind
        policies, the episodes must beat each. Without restarts there are only the prefixes to go by.
        """
        is_restart = self.kinds == RivalKind.RESTART
        if is_restart.any():
            groups = [is_restart & (self.variants == variant) for variant in np.unique(self.variants[is_restart])]
        else:
            groups = [self.kinds == RivalKind.PREFIX]
        totals = []
        for in_group in groups:
            rivals = np.flatnonzero(in_group)
            totals.append(self._compare_ranks(self.margins(judgement, rivals), rivals).totals)
        return np.min(totals, axis=0)

    def score(self, monitors: Sequence[Automaton]) -> Comparison:
        """Add up what the blind rivals, the shortcuts and the episodes' endings say for each monitor.

        Any demonstrator differs from its rivals in more ways than its task asks for, and enough episodes would make
        each such quirk certain. So the parts are tempered, as in a coarsened posterior.
        """
        config = self.config
        judgement = self.judge(monitors)
        n_compared = max(1, len(np.unique(self.episodes[self._blind_rivals])))

        blind_power = config.effective_episodes / (config.effective_episodes + n_compared)
        blind = self._compare_with_blind_rivals(judgement).temper(blind_power)
        shortcut_power = min(1.0, config.max_episodes / n_compared)
        shortcuts = self.temptations.score(monitors, judgement).temper(shortcut_power)
        ending_gain = config.ending_gain * min(1.0, config.max_episodes / self.n_episodes)
        endings = np.where(self._ends_as_verdict_changes(judgement), ending_gain, 0.0)

        totals = blind.totals + shortcuts.totals + endings.sum(axis=1) + self._ending_bonus(judgement)
        return Comparison(totals, blind.gains + shortcuts.gains + endings)

    def share_beaten(self, judgement: Judgement) -> float:
        """Return the share of the blind rivals that do worse than their episode under the first monitor."""
        margins = self.margins(judgement, self._blind_rivals)[0]
        if len(margins) == 0:
            return 0.0
        return float((margins > 0).mean())

    def _compare_ranks(self, margins: np.ndarray, rivals: np.ndarray) -> Comparison:
        """Compare two distributions of each episode's quantile u among its rivals.

        Without a task u is uniform. With one, its CDF is (1 - epsilon) u^beta + epsilon u. Ties leave u in an interval,
        so the likelihood ratio is the CDF's mean slope over that interval.
        """
        group_sizes = 1 + self.sum_by_episode(np.ones(len(rivals)), rivals)
        n_beaten = self.sum_by_episode(margins > 0, rivals)
        n_beaten_or_tied = self.sum_by_episode(margins >= 0, rivals)
        u_low = (n_beaten / group_sizes)[:, None]
        u_high = ((1 + n_beaten_or_tied) / group_sizes)[:, None]
        beta = np.array(self.config.skills)[:, None]
        slopes = (u_high**beta - u_low**beta) / (u_high - u_low)  # of shape (monitors, skills, episodes)
        ratios = [(1 - epsilon) * slopes + epsilon for epsilon in self.config.lapse_rates]
        return Comparison.over_grid(np.log(np.concatenate(ratios, axis=1)))

    def _compare_with_blind_rivals(self, judgement: Judgement) -> Comparison:
        """Rank the episodes among all their blind rivals.

        A rival that stumbles on the very ending by which its episode succeeds has succeeded too, by whatever path.
        """
        episode_succeeds = judgement.success[:, : self.n_episodes] != NEVER
        succeeds_by_ending = episode_succeeds & self._ends_as_verdict_changes(judgement)
        shares_that_ending = succeeds_by_ending[:, self.episodes] & self._ends_like_episode
        success = np.where(shares_that_ending, self.steps, judgement.success)
        margins = self.margins(judgement._replace(success=success), self._blind_rivals, self.config.tolerance)
        return self._compare_ranks(margins, self._blind_rivals)

    def _ends_as_verdict_changes(self, judgement: Judgement) -> np.ndarray:
        """Mark, by monitor and episode, where an episode ends before any time limit just as its verdict changes."""
        changes_at_end = judgement.last_change[:, : self.n_episodes] == self.steps[: self.n_episodes]
        return self.ends_early & changes_at_end

    def _ending_bonus(self, judgement: Judgement) -> np.ndarray:
        """Favour a spec whose verdict changes where the env ends the rivals, if most episodes run to their limit.

        Where every rival fails everything, this breaks the tie for the atom that marks the env's own ending.
        """
        terminated = np.flatnonzero(self.terminated)
        if len(terminated) == 0 or self.ends_early.mean() > 0.5:
            return np.zeros(len(judgement.success))
        changes_at_end = judgement.last_change[:, terminated] == self.steps[terminated]
        return self.config.ending_bonus * changes_at_end.mean(axis=1)


def _atoms_changed_at_ending(rollout: Rival) -> frozenset[str]:
    """Return the atoms that changed last in a rollout that the env ended. `terminated` tells no two endings apart."""
    if not rollout.terminated or len(rollout.runs) < 2:
        return frozenset()
    previous_letter, _ = rollout.runs[-2]
    last_letter, _ = rollout.runs[-1]
    return (previous_letter ^ last_letter) - {str(Terminated())}
