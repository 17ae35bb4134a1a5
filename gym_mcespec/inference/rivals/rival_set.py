"""The episodes and their rivals as arrays, so that many monitors can judge them at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.rivals.judging import NEVER, Judgement, PackedTraces, judge
from gym_mcespec.inference.rivals.rival import Rival, Role
from gym_mcespec.logic.alphabet import Batch, IndexedAlphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec

_SUCCESS = 1 << 40  # the merit of a success at time 0, which is above that of any failure
_ROLLOUT_WORK = 20  # what scoring a rollout costs besides its runs, in steps of a monitor


class Comparison(NamedTuple):
    """Log likelihood ratios against a player without a task.

    Attributes:
        totals: Of shape (monitors,), with the parameters integrated out.
        gains: Of shape (monitors, episodes), under the likeliest parameters.
    """

    totals: np.ndarray
    gains: np.ndarray

    @classmethod
    def over_grid(cls, log_ratios: np.ndarray) -> "Comparison":
        """Average over a grid of parameters. The log ratios have the shape (monitors, parameters, episodes)."""
        totals = log_ratios.sum(axis=2)
        gains = log_ratios[np.arange(len(totals)), totals.argmax(axis=1)]
        return cls(np.logaddexp.reduce(totals, axis=1) - np.log(totals.shape[1]), gains)

    def tempered(self, power: float) -> "Comparison":
        return Comparison(power * self.totals, power * self.gains)


class RivalSet:
    """Holds what does not depend on the spec. Its arrays have an entry for each rollout unless they say otherwise.

    Attributes:
        rollouts: The episodes in the logs' order, and then the rivals.
        alphabet: The letters of all their traces.
        ends_episode: For each letter, whether the env ended every rollout that met it.
        episodes: The episode that each rollout belongs to.
        ends_early: For each episode, whether it ended before any time limit.
    """

    def __init__(self, rollouts: Sequence[Rival]) -> None:
        self.rollouts = rollouts
        letters = {letter for rollout in rollouts for letter, _ in rollout.runs}
        self.alphabet = IndexedAlphabet(sorted(letters, key=lambda letter: (len(letter), sorted(letter))))
        going_on = {letter for rollout in rollouts for letter, _ in rollout.runs[:-1]}
        for rollout in rollouts:
            last_letter, length = rollout.runs[-1]
            if length > 1 or not rollout.terminated:
                going_on.add(last_letter)
        self.ends_episode = np.array([letter not in going_on for letter in self.alphabet])

        self.roles = np.array([rollout.role for rollout in rollouts])
        self.variants = np.array([rollout.variant for rollout in rollouts])
        self.episodes = np.array([rollout.episode for rollout in rollouts])
        self.steps = np.array([rollout.steps for rollout in rollouts])
        self.terminated = np.array([rollout.terminated for rollout in rollouts])
        self.n_episodes = int((self.roles == Role.DEMONSTRATION).sum())
        lengths = self.steps[: self.n_episodes]
        # Logs need not mark a time limit, so the longest episodes are taken to have met one.
        self.ends_early = self.terminated[: self.n_episodes] | (lengths < lengths.max())
        numbers = {letter: number for number, letter in enumerate(self.alphabet)}
        self._traces = PackedTraces(
            np.array([numbers[letter] for rollout in rollouts for letter, _ in rollout.runs], np.int64),
            np.array([length for rollout in rollouts for _, length in rollout.runs], np.int64),
            np.cumsum([0, *(len(rollout.runs) for rollout in rollouts)]),
            self.episodes,
            self.n_episodes,
        )

    @property
    def work(self) -> int:
        """About the steps that judging one monitor takes."""
        return len(self._traces.letters) + _ROLLOUT_WORK * len(self.rollouts)

    def monitors(self, specs: Sequence[Spec]) -> list[Automaton]:
        return [monitor_of(spec, self.alphabet).minimal() for spec in specs]

    def judge(self, monitors: Sequence[Automaton]) -> Judgement:
        return judge(Batch.of(monitors), self._traces)

    def judge_specs(self, specs: Sequence[Spec]) -> Judgement:
        return self.judge(self.monitors(specs))

    def margins(self, judgement: Judgement, rivals: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        """Return an array of shape (monitors, rivals) that is positive where the episode does better than its rival.

        A success beats a failure, a sooner success a later one, and a later loss a sooner one. Times that differ by no
        more than the `tolerance`, as a share of the episode's, are a tie.
        """
        episodes = self.episodes[rivals]
        succeeds = judgement.success != NEVER
        merits = np.where(succeeds, _SUCCESS - judgement.success, judgement.loss)
        times = np.where(succeeds, judgement.success, judgement.loss)
        margins = merits[:, episodes] - merits[:, rivals]
        margins[np.abs(margins) <= tolerance * times[:, episodes]] = 0
        # Whatever happens once in an episode that runs to its limit looks special against the prefixes before it.
        is_void = (self.roles[rivals] == Role.PREFIX) & ~self.ends_early[episodes]
        margins[is_void & (judgement.decided[:, episodes] != NEVER)] = 0
        return margins

    def sum_by_episode(self, values: np.ndarray, rivals: np.ndarray) -> np.ndarray:
        """Turn an array of shape (..., rivals) into the sums of shape (..., episodes)."""
        rows = values.reshape(int(np.prod(values.shape[:-1])), len(rivals))
        bins = np.arange(len(rows))[:, None] * self.n_episodes + self.episodes[rivals]
        sums = np.bincount(bins.ravel(), rows.ravel(), minlength=len(rows) * self.n_episodes)
        return sums.reshape(*values.shape[:-1], self.n_episodes)
