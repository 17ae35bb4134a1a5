"""Scoring specs by how the episodes rank among their rivals. docs/method.md gives the equations."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.judging import NEVER, Judgement, PackedTraces, judge
from gym_mcespec.inference.rivals.rival import Rival, Role
from gym_mcespec.logic.alphabet import Batch, IndexedAlphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.literals import searchable_literals
from gym_mcespec.logic.spec import Spec

_BLIND = (Role.RESTART, Role.BRANCH, Role.EXPLORER, Role.PREFIX)
_SUCCESS = 1 << 40  # the merit of a success at time 0, which is above that of any failure
_SHORTEST_SCALE = 0.2  # lateness is a share of the episode's own time, or of this share of its length if that is more


class Comparison(NamedTuple):
    """Log likelihood ratios against a player without a task.

    Attributes:
        totals: By monitor, with the parameters integrated out.
        gains: By monitor and episode, under the likeliest parameters.
    """

    totals: np.ndarray
    gains: np.ndarray


def _integrated(log_ratios: np.ndarray) -> Comparison:
    """Average over a grid of parameters. The log ratios are by monitor, parameters and episode."""
    totals = log_ratios.sum(axis=2)
    gains = log_ratios[np.arange(len(totals)), totals.argmax(axis=1)]
    return Comparison(np.logaddexp.reduce(totals, axis=1) - np.log(totals.shape[1]), gains)


class RivalScorer:
    """Compares each episode with its rivals, for many monitors at once.

    Attributes:
        rollouts: The episodes in the logs' order, and then the rivals.
        alphabet: The letters of all their traces.
        ends_episode: For each letter, whether the env ended every rollout that met it.
        ends_early: For each episode, whether it ended before any time limit.
    """

    def __init__(self, rollouts: Sequence[Rival], config: RivalsConfig) -> None:
        self.rollouts = rollouts
        self.config = config
        letters = {letter for rollout in rollouts for letter, _ in rollout.runs}
        self.alphabet = IndexedAlphabet(sorted(letters, key=lambda letter: (len(letter), sorted(letter))))
        going_on = {letter for rollout in rollouts for letter, _ in rollout.runs[:-1]}
        going_on |= {own.runs[-1][0] for own in rollouts if not own.terminated or own.runs[-1][1] > 1}
        self.ends_episode = np.array([letter not in going_on for letter in self.alphabet])

        self.roles = np.array([rollout.role for rollout in rollouts])
        self.episodes = np.array([rollout.episode for rollout in rollouts])
        self.steps = np.array([rollout.steps for rollout in rollouts])
        self.n_episodes = int((self.roles == Role.DEMONSTRATION).sum())
        self._variants = np.array([rollout.variant for rollout in rollouts])
        self._terminated = np.array([rollout.terminated for rollout in rollouts])
        lengths = self.steps[: self.n_episodes]
        # Logs need not mark a time limit, so the longest episodes are taken to have met one.
        self.ends_early = self._terminated[: self.n_episodes] | (lengths < lengths.max())
        numbers = {letter: number for number, letter in enumerate(self.alphabet)}
        self._traces = PackedTraces(
            np.array([numbers[letter] for rollout in rollouts for letter, _ in rollout.runs], np.int64),
            np.array([length for rollout in rollouts for _, length in rollout.runs], np.int64),
            np.cumsum([0, *(len(rollout.runs) for rollout in rollouts)]),
            self.episodes,
            self.n_episodes,
        )
        self._shortcuts = np.flatnonzero(self.roles == Role.SHORTCUT)
        plans = list(zip(self.episodes[self._shortcuts].tolist(), self._variants[self._shortcuts].tolist()))
        sizes = Counter(plans)
        self._shortcut_weights = np.array([config.shortcut_weight / sizes[plan] for plan in plans])

    @property
    def work(self) -> int:
        """About the steps that judging one monitor takes."""
        return len(self._traces.letters) + 20 * len(self.rollouts)

    def judge(self, monitors: Sequence[Automaton]) -> Judgement:
        return judge(Batch.of(monitors), self._traces)

    def judge_specs(self, specs: Sequence[Spec]) -> Judgement:
        return self.judge([monitor_of(spec, self.alphabet).minimal() for spec in specs])

    def score(self, judgement: Judgement) -> Comparison:
        """Score by all the rivals. This ranks tasks, but only `evidence` can tell that there is one."""
        blind = self._by_rank(judgement, np.flatnonzero(np.isin(self.roles, _BLIND)))
        shortcuts = self._by_shortcuts(judgement)
        return Comparison(
            blind.totals + shortcuts.totals + self._ending_bonus(judgement), blind.gains + shortcuts.gains
        )

    def evidence(self, judgement: Judgement) -> np.ndarray:
        """Score by the restarts alone, which are what a player without a task would have done.

        Where there are several manners of blind play, the episodes must beat each. Without restarts there are only the
        prefixes to go by.
        """
        is_restart = self.roles == Role.RESTART
        if is_restart.any():
            manners = [is_restart & (self._variants == variant) for variant in np.unique(self._variants[is_restart])]
            return np.min([self._by_rank(judgement, np.flatnonzero(own)).totals for own in manners], axis=0)
        return self._by_rank(judgement, np.flatnonzero(self.roles == Role.PREFIX)).totals

    def simple_evidence(self) -> float:
        """Return the most evidence for reaching or avoiding any one literal."""
        literals = searchable_literals([rollout.runs for rollout in self.rollouts])
        specs = [Spec(f"{operator} {literal}") for literal in literals for operator in ("F", "G !")]
        if not specs:
            return 0.0
        return float(self.evidence(self.judge_specs(specs)).max())

    def share_beaten(self, judgement: Judgement) -> float:
        """Return the share of the blind rivals that do worse than their episode under the first monitor."""
        margins = self._margins(judgement, np.flatnonzero(np.isin(self.roles, _BLIND)))[0]
        return float((margins > 0).mean()) if len(margins) else 0.0

    def slack(self, judgement: Judgement) -> np.ndarray:
        """For each episode, divide its time to success under the first monitor by that of its quickest shortcut.

        The result is 0 where either is lacking.
        """
        success = judgement.success[0]
        shortcuts = self._shortcuts[success[self._shortcuts] > 0]
        quickest = np.full(self.n_episodes, np.inf)
        np.minimum.at(quickest, self.episodes[shortcuts], success[shortcuts])
        return success[: self.n_episodes].clip(0) / quickest

    def _margins(self, judgement: Judgement, rivals: np.ndarray) -> np.ndarray:
        """By monitor and rival, return a number that is positive where the episode does better.

        A success beats a failure, a sooner success a later one, and a later loss a sooner one.
        """
        merits = np.where(judgement.success != NEVER, _SUCCESS - judgement.success, judgement.loss)
        margins = merits[:, self.episodes[rivals]] - merits[:, rivals]
        # Whatever happens once in an episode that runs to its limit looks special against the prefixes before it.
        is_void = (self.roles[rivals] == Role.PREFIX) & ~self.ends_early[self.episodes[rivals]]
        margins[is_void & judgement.is_certain[:, self.episodes[rivals]]] = 0
        return margins

    def _by_episode(self, values: np.ndarray, rivals: np.ndarray) -> np.ndarray:
        """Sum the rivals' values, which are the last axis, for each episode."""
        rows = values.reshape(-1, len(rivals)) if len(rivals) else np.zeros((int(np.prod(values.shape[:-1])), 0))
        bins = np.arange(len(rows))[:, None] * self.n_episodes + self.episodes[rivals]
        sums = np.bincount(bins.ravel(), rows.ravel(), minlength=len(rows) * self.n_episodes)
        return sums.reshape(*values.shape[:-1], self.n_episodes)

    def _by_rank(self, judgement: Judgement, rivals: np.ndarray) -> Comparison:
        """Without a task an episode's quantile u among blind rivals is uniform. With one, its CDF is
        (1 - epsilon) u^beta + epsilon u. Ties leave u within an interval.
        """
        margins = self._margins(judgement, rivals)
        sizes = 1 + self._by_episode(np.ones(len(rivals)), rivals)
        low = (self._by_episode(margins > 0, rivals) / sizes)[:, None]
        high = ((1 + self._by_episode(margins >= 0, rivals)) / sizes)[:, None]
        beta = np.array(self.config.skills)[:, None]
        skilled = (high**beta - low**beta) / (high - low)
        ratios = [(1 - epsilon) * skilled + epsilon for epsilon in self.config.lapse_rates]
        return _integrated(np.log(np.concatenate(ratios, axis=1)))

    def _by_shortcuts(self, judgement: Judgement) -> Comparison:
        """The player picks its episode or a shortcut in proportion to exp(theta - haste * lateness) if that satisfies
        the spec, and to 1 if not.
        """
        rivals, theta = self._shortcuts, self.config.theta
        lengths = self.steps[: self.n_episodes]
        holds = judgement.success[:, : self.n_episodes] != NEVER
        times = np.where(holds, judgement.success[:, : self.n_episodes], lengths)
        scales = np.maximum(times, np.maximum(_SHORTEST_SCALE * lengths, 1))
        theirs, episodes = judgement.success[:, rivals], self.episodes[rivals]
        lateness = ((theirs - times[:, episodes]) / scales[:, episodes]).clip(-1, 1)
        haste = np.array(self.config.hastes)[:, None]
        utilities = np.where((theirs != NEVER)[:, None], (theta - haste * lateness[:, None]).clip(0), 0.0)
        own = np.exp(theta * holds)[:, None]
        total = own + self._by_episode(self._shortcut_weights * np.exp(utilities), rivals)
        return _integrated(np.log(own / total * (1 + self._by_episode(self._shortcut_weights, rivals))))

    def _ending_bonus(self, judgement: Judgement) -> np.ndarray:
        """Favour a spec whose verdict changes where rollouts end. It breaks ties where every rival fails everything.

        If most episodes end early, their endings count, and an earlier change of the verdict counts half. Otherwise
        those of the rivals that the env ended count.
        """
        by_episodes = self.ends_early.mean() > 0.5
        ended = np.flatnonzero(self.ends_early if by_episodes else self._terminated)
        if not len(ended):
            return np.zeros(len(judgement.success))
        changes = judgement.last_change[:, ended]
        credit = np.where(changes == self.steps[ended], 1.0, 0.5 * by_episodes * (changes != NEVER))
        return self.config.ending_bonus * credit.mean(axis=1)
