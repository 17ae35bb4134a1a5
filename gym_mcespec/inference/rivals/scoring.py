"""Scoring specs by how the episodes rank among their rivals. docs/method.md gives the equations."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.judging import NEVER, Judgement
from gym_mcespec.inference.rivals.rival import Letter, Rival, Role
from gym_mcespec.inference.rivals.rival_set import Comparison, RivalSet
from gym_mcespec.inference.rivals.temptation import Temptations
from gym_mcespec.logic.automaton import Automaton


def _fatal_change(rollout: Rival) -> Letter:
    """Return the atoms that changed at the step at which the env ended the rollout."""
    if not rollout.terminated or len(rollout.runs) < 2:
        return frozenset()
    return rollout.runs[-2][0] ^ rollout.runs[-1][0]


class RivalScorer(RivalSet):
    """Answers two questions: `evidence` says whether there is a task, and `score` says which."""

    def __init__(self, rollouts: Sequence[Rival], config: RivalsConfig, unsteered: Letter = frozenset()) -> None:
        super().__init__(rollouts)
        self.config = config
        self.temptations = Temptations(self, config, unsteered)
        self._blind = np.flatnonzero(np.isin(self.roles, (Role.RESTART, Role.BRANCH, Role.PREFIX)))
        # One atom in common is enough, since others may change with it by chance.
        changes = list(map(_fatal_change, rollouts))
        self._ends_alike = np.array(
            [bool(change & changes[episode]) for change, episode in zip(changes, self.episodes)]
        )
        self._ends_alike[: self.n_episodes] = False

    def evidence(self, judgement: Judgement) -> np.ndarray:
        """Rank the episodes among the restarts alone, which are what a player without a task would have done.

        Where there are several manners of blind play, the episodes must beat each. Without restarts there are only the
        prefixes to go by.
        """
        is_restart = self.roles == Role.RESTART
        if is_restart.any():
            manners = [is_restart & (self.variants == variant) for variant in np.unique(self.variants[is_restart])]
        else:
            manners = [self.roles == Role.PREFIX]
        groups = map(np.flatnonzero, manners)
        return np.min([self._by_rank(self.margins(judgement, rivals), rivals).totals for rivals in groups], axis=0)

    def score(self, monitors: Sequence[Automaton]) -> Comparison:
        """Add up what all the rivals and the episodes' endings say.

        Any player differs from its rivals in more ways than its task asks for, and enough episodes would make each
        such quirk certain. So the parts are tempered, as in a coarsened posterior.
        """
        config = self.config
        judgement = self.judge(monitors)
        compared = max(1, len(np.unique(self.episodes[self._blind])))
        blind = self._by_blind_rivals(judgement).tempered(
            config.effective_episodes / (config.effective_episodes + compared)
        )
        shortcuts = self.temptations.score(monitors, judgement).tempered(min(1.0, config.most_episodes / compared))
        endings = config.ending_gain * min(1.0, config.most_episodes / self.n_episodes) * self._ends_on_cue(judgement)
        totals = blind.totals + shortcuts.totals + endings.sum(axis=1) + self._ending_bonus(judgement)
        return Comparison(totals, blind.gains + shortcuts.gains + endings)

    def share_beaten(self, judgement: Judgement) -> float:
        """Return the share of the blind rivals that do worse than their episode under the first monitor."""
        margins = self.margins(judgement, self._blind)[0]
        return float((margins > 0).mean()) if len(margins) else 0.0

    def _by_rank(self, margins: np.ndarray, rivals: np.ndarray) -> Comparison:
        """Compare two distributions of each episode's quantile u among its rivals.

        Without a task u is uniform. With one, its CDF is (1 - epsilon) u^beta + epsilon u. Ties leave u in an interval.
        """
        sizes = 1 + self.sum_by_episode(np.ones(len(rivals)), rivals)
        low = (self.sum_by_episode(margins > 0, rivals) / sizes)[:, None]
        high = ((1 + self.sum_by_episode(margins >= 0, rivals)) / sizes)[:, None]
        beta = np.array(self.config.skills)[:, None]
        skilled = (high**beta - low**beta) / (high - low)  # of shape (monitors, skills, episodes)
        ratios = [(1 - epsilon) * skilled + epsilon for epsilon in self.config.lapse_rates]
        return Comparison.over_grid(np.log(np.concatenate(ratios, axis=1)))

    def _by_blind_rivals(self, judgement: Judgement) -> Comparison:
        """A rival that stumbles on the very ending by which its episode succeeds has succeeded too, by whatever way."""
        wins_at_the_end = self._ends_on_cue(judgement) & (judgement.success[:, : self.n_episodes] != NEVER)
        success = np.where(wins_at_the_end[:, self.episodes] & self._ends_alike, self.steps, judgement.success)
        margins = self.margins(judgement._replace(success=success), self._blind, self.config.tolerance)
        return self._by_rank(margins, self._blind)

    def _ends_on_cue(self, judgement: Judgement) -> np.ndarray:
        """Mark, by monitor and episode, where an episode ends before any time limit just as its verdict changes."""
        return self.ends_early & (judgement.last_change[:, : self.n_episodes] == self.steps[: self.n_episodes])

    def _ending_bonus(self, judgement: Judgement) -> np.ndarray:
        """Favour a spec whose verdict changes where the env ends the rivals, if the episodes outlast them.

        Where every rival fails everything, this breaks the tie for the atom that marks the env's own ending.
        """
        ended = np.flatnonzero(self.terminated)
        if not len(ended) or self.ends_early.mean() > 0.5:
            return np.zeros(len(judgement.success))
        return self.config.ending_bonus * (judgement.last_change[:, ended] == self.steps[ended]).mean(axis=1)
