"""Scoring specs by how the episodes rank among their rivals. docs/method.md gives the equations."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.judging import NEVER, Judgement, PackedTraces, judge
from gym_mcespec.inference.rivals.rival import FULL_PLAN, Letter, Rival, Role
from gym_mcespec.logic.alphabet import Batch, IndexedAlphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.literals import searchable_literals
from gym_mcespec.logic.spec import Spec

_BLIND = (Role.RESTART, Role.BRANCH, Role.PREFIX)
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


def _ends_alike(rival: Rival, episode: Rival) -> bool:
    """Whether the env ends both on a change of the same atom. Other atoms may change with it by chance."""

    def last_change(rollout: Rival) -> Letter:
        return rollout.runs[-2][0] ^ rollout.runs[-1][0] if rollout.terminated and len(rollout.runs) > 1 else Letter()

    return rival is not episode and not last_change(rival).isdisjoint(last_change(episode))


def _shortcut_weights(shortcuts: Sequence[Rival], config: RivalsConfig) -> np.ndarray:
    """Weigh each shortcut by how tempting it is, whatever the spec.

    The shortcuts of one plan share a weight. One that is slower than the episode loses weight. One that leaves out a
    detour gains weight by the time that this saves against the full plan: a costly detour is likelier to be meant.
    """
    sizes = Counter((own.episode, own.variant) for own in shortcuts)
    full_delays: dict[int, float] = defaultdict(float)
    for own in shortcuts:
        if own.variant == FULL_PLAN:
            full_delays[own.episode] += own.delay / sizes[own.episode, FULL_PLAN]
    delays = np.array([own.delay for own in shortcuts])
    savings = np.array([full_delays[own.episode] - own.delay if own.variant != FULL_PLAN else 0 for own in shortcuts])
    temptation = config.delay_cost * (savings.clip(0, config.most_saving) - (delays - config.tolerance).clip(0))
    return config.shortcut_weight * np.exp(temptation) / [sizes[own.episode, own.variant] for own in shortcuts]


class RivalScorer:
    """Compares each episode with its rivals, for many monitors at once.

    Attributes:
        rollouts: The episodes in the logs' order, and then the rivals.
        alphabet: The letters of all their traces.
        ends_episode: For each letter, whether the env ended every rollout that met it.
        ends_early: For each episode, whether it ended before any time limit.
    """

    def __init__(
        self, rollouts: Sequence[Rival], config: RivalsConfig, unsteered: frozenset[str] = frozenset()
    ) -> None:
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
        self._blind = np.flatnonzero(np.isin(self.roles, _BLIND))
        self._ends_alike = np.array([_ends_alike(rollout, rollouts[rollout.episode]) for rollout in rollouts])
        # Letters that differ only in the atoms that shortcuts cannot bring about have the same representative.
        firsts: dict[Letter, int] = {}
        self._representatives = [firsts.setdefault(own - unsteered, i) for i, own in enumerate(self.alphabet)]
        self._shortcuts = np.flatnonzero(self.roles == Role.SHORTCUT)
        self._shortcut_weights = _shortcut_weights([rollouts[i] for i in self._shortcuts.tolist()], config)

    @property
    def work(self) -> int:
        """About the steps that judging one monitor takes."""
        return len(self._traces.letters) + 20 * len(self.rollouts)

    def judge(self, monitors: Sequence[Automaton]) -> Judgement:
        return judge(Batch.of(monitors), self._traces)

    def monitors(self, specs: Sequence[Spec]) -> list[Automaton]:
        return [monitor_of(spec, self.alphabet).minimal() for spec in specs]

    def judge_specs(self, specs: Sequence[Spec]) -> Judgement:
        return self.judge(self.monitors(specs))

    def score(self, monitors: Sequence[Automaton]) -> Comparison:
        """Score by all the rivals. This ranks tasks, but only `evidence` can tell that there is one."""
        judgement = self.judge(monitors)
        is_steerable = np.array([(own.table == own.table[:, self._representatives]).all() for own in monitors])
        blind = self._by_blind_rivals(judgement)
        shortcuts = self._by_shortcuts(judgement, is_steerable)
        endings = self.config.ending_gain * self._explained_endings(judgement)
        totals = blind.totals + shortcuts.totals + endings.sum(axis=1) + self._ending_bonus(judgement)
        return Comparison(totals, blind.gains + shortcuts.gains + endings)

    def evidence(self, judgement: Judgement) -> np.ndarray:
        """Score by the restarts alone, which are what a player without a task would have done.

        Where there are several manners of blind play, the episodes must beat each. Without restarts there are only the
        prefixes to go by.
        """
        is_restart = self.roles == Role.RESTART
        if is_restart.any():
            manners = [is_restart & (self._variants == variant) for variant in np.unique(self._variants[is_restart])]
        else:
            manners = [self.roles == Role.PREFIX]
        groups = map(np.flatnonzero, manners)
        return np.min([self._by_rank(self._margins(judgement, rivals), rivals).totals for rivals in groups], axis=0)

    def simple_evidence(self) -> float:
        """Return the most evidence for reaching or avoiding any one literal."""
        literals = searchable_literals([rollout.runs for rollout in self.rollouts])
        specs = [Spec(f"{operator} {literal}") for literal in literals for operator in ("F", "G !")]
        if not specs:
            return 0.0
        return float(self.evidence(self.judge_specs(specs)).max())

    def share_beaten(self, judgement: Judgement) -> float:
        """Return the share of the blind rivals that do worse than their episode under the first monitor."""
        margins = self._margins(judgement, self._blind)[0]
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

    def _margins(self, judgement: Judgement, rivals: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        """By monitor and rival, return a number that is positive where the episode does better.

        A success beats a failure, a sooner success a later one, and a later loss a sooner one. Times that differ by no
        more than the `tolerance`, as a share of the episode's, are a tie.
        """
        merits = np.where(judgement.success != NEVER, _SUCCESS - judgement.success, judgement.loss)
        margins = merits[:, self.episodes[rivals]] - merits[:, rivals]
        times = np.where(judgement.success != NEVER, judgement.success, judgement.loss)
        margins[np.abs(margins) <= tolerance * times[:, self.episodes[rivals]]] = 0
        # Whatever happens once in an episode that runs to its limit looks special against the prefixes before it.
        is_void = (self.roles[rivals] == Role.PREFIX) & ~self.ends_early[self.episodes[rivals]]
        margins[is_void & (judgement.decided[:, self.episodes[rivals]] != NEVER)] = 0
        return margins

    def _by_episode(self, values: np.ndarray, rivals: np.ndarray) -> np.ndarray:
        """Sum the rivals' values, which are the last axis, for each episode."""
        rows = values.reshape(-1, len(rivals)) if len(rivals) else np.zeros((int(np.prod(values.shape[:-1])), 0))
        bins = np.arange(len(rows))[:, None] * self.n_episodes + self.episodes[rivals]
        sums = np.bincount(bins.ravel(), rows.ravel(), minlength=len(rows) * self.n_episodes)
        return sums.reshape(*values.shape[:-1], self.n_episodes)

    def _by_rank(self, margins: np.ndarray, rivals: np.ndarray) -> Comparison:
        """Without a task an episode's quantile u among blind rivals is uniform. With one, its CDF is
        (1 - epsilon) u^beta + epsilon u. Ties leave u within an interval.
        """
        sizes = 1 + self._by_episode(np.ones(len(rivals)), rivals)
        low = (self._by_episode(margins > 0, rivals) / sizes)[:, None]
        high = ((1 + self._by_episode(margins >= 0, rivals)) / sizes)[:, None]
        beta = np.array(self.config.skills)[:, None]
        skilled = (high**beta - low**beta) / (high - low)
        ratios = [(1 - epsilon) * skilled + epsilon for epsilon in self.config.lapse_rates]
        return _integrated(np.log(np.concatenate(ratios, axis=1)))

    def _by_blind_rivals(self, judgement: Judgement) -> Comparison:
        """Rank the episodes among all their blind rivals, without crediting a spec for the player's style.

        Any player differs from blind play in more ways than its task asks for. So a rival that stumbles on the very
        ending by which the episode succeeds has succeeded too, however it got there. For the same reason the score is
        tempered, as in a coarsened posterior: many episodes count as `effective_episodes` at most.
        """
        rivals = self._blind
        wins_at_the_end = self._explained_endings(judgement) & (judgement.success[:, : self.n_episodes] != NEVER)
        success = np.where(wins_at_the_end[:, self.episodes] & self._ends_alike, self.steps, judgement.success)
        margins = self._margins(judgement._replace(success=success), rivals, self.config.tolerance)
        totals, gains = self._by_rank(margins, rivals)
        most = self.config.effective_episodes
        power = most / (most + len(np.unique(self.episodes[rivals])))
        return Comparison(power * totals, power * gains)

    def _by_shortcuts(self, judgement: Judgement, is_steerable: np.ndarray) -> Comparison:
        """The player picks its episode or a shortcut, in proportion to their weights times exp(advantage).

        A shortcut's advantage over the episode is haste times the share of the time that it saves if both succeed.
        It is theta if only the shortcut succeeds, and minus theta if only the episode does.
        """
        rivals, theta = self._shortcuts, self.config.theta
        episodes = self.episodes[rivals]
        ours, theirs = judgement.success[:, episodes], judgement.success[:, rivals]
        scales = np.maximum(ours, np.maximum(_SHORTEST_SCALE * self.steps[episodes], 1))
        saved = ((ours - theirs) / scales)[:, None]
        by_haste = (np.array(self.config.hastes)[:, None] * saved).clip(-theta, theta)
        by_verdict = theta * ((theirs != NEVER).astype(int) - (ours != NEVER))[:, None]
        advantages = np.where(((ours != NEVER) & (theirs != NEVER))[:, None], by_haste, by_verdict)
        # A shortcut through all the waypoints tries to do all that the episode did. If it still leaves the spec undone,
        # the steering is to blame, and the episode's shortcuts cannot speak for this spec. Nor can they if the spec
        # depends on an atom that the steering cannot bring about.
        is_lost = (judgement.decided[:, rivals] != NEVER) & (judgement.decided[:, rivals] < self.steps[rivals])
        does_all = (self._variants[rivals] == FULL_PLAN) & ((theirs != NEVER) | is_lost)
        is_telling = ((self._by_episode(does_all, rivals) > 0) & is_steerable[:, None])[:, None]
        weights = self._shortcut_weights
        ratios = (1 + self._by_episode(weights, rivals)) / (1 + self._by_episode(weights * np.exp(advantages), rivals))
        return _integrated(np.log(np.where(is_telling, ratios, np.minimum(ratios, 1.0))))

    def _explained_endings(self, judgement: Judgement) -> np.ndarray:
        """By monitor and episode, mark where an episode ends before any time limit just as its verdict changes."""
        return self.ends_early & (judgement.last_change[:, : self.n_episodes] == self.steps[: self.n_episodes])

    def _ending_bonus(self, judgement: Judgement) -> np.ndarray:
        """Favour a spec whose verdict changes where the env ends the rivals, if the episodes outlast them.

        Where every rival fails everything, this breaks the tie for the atom that marks the env's own ending.
        """
        ended = np.flatnonzero(self._terminated)
        if not len(ended) or self.ends_early.mean() > 0.5:
            return np.zeros(len(judgement.success))
        return self.config.ending_bonus * (judgement.last_change[:, ended] == self.steps[ended]).mean(axis=1)
