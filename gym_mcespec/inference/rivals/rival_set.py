"""The episodes and their rivals as arrays, so that many monitors can judge them at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.rivals.judging import NEVER, Judgement, PackedTraces, judge
from gym_mcespec.inference.rivals.rival import Letter, Rival, RivalKind
from gym_mcespec.logic.alphabet import IndexedAlphabet, MonitorBatch, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec

_SUCCESS_UTILITY = 1 << 40  # the utility of a success at time 0, which puts any success above any failure
_WORK_PER_ROLLOUT = 20  # what scoring a rollout costs besides its runs, in steps of a monitor


class Comparison(NamedTuple):
    """Log likelihood ratios against a demonstrator without a task.

    Attributes:
        totals: The ratios for all episodes together with the parameters integrated out, of shape (monitors,).
        gains: The ratios for each episode under the likeliest parameters, of shape (monitors, episodes).
    """

    totals: np.ndarray
    gains: np.ndarray

    @classmethod
    def over_grid(cls, log_ratios: np.ndarray) -> "Comparison":
        """Average over a grid of parameters. The log ratios have the shape (monitors, parameters, episodes)."""
        n_monitors, n_parameters, _ = log_ratios.shape
        by_parameters = log_ratios.sum(axis=2)
        totals = np.logaddexp.reduce(by_parameters, axis=1) - np.log(n_parameters)
        gains = log_ratios[np.arange(n_monitors), by_parameters.argmax(axis=1)]
        return cls(totals, gains)

    def temper(self, power: float) -> "Comparison":
        """Return the comparison with its likelihood ratios raised to a power."""
        return Comparison(power * self.totals, power * self.gains)


class RivalSet:
    """Holds what does not depend on the spec. Its arrays have an entry for each rollout unless they say otherwise.

    Attributes:
        rollouts: The episodes in the logs' order, and then the rivals.
        alphabet: The letters of all their traces.
        ends_episode: For each letter, whether the env ended every rollout that met it.
        kinds: How each rollout was made.
        variants: The variant of each rollout.
        episodes: The episode that each rollout belongs to.
        steps: The length of each rollout.
        terminated: Whether the env ended each rollout.
        n_episodes: The number of episodes.
        ends_early: For each episode, whether it ended before any time limit.
    """

    def __init__(self, rollouts: Sequence[Rival]) -> None:
        self.rollouts = rollouts
        letters = {letter for rollout in rollouts for letter, _ in rollout.runs}
        self.alphabet = IndexedAlphabet(sorted(letters, key=lambda letter: (len(letter), sorted(letter))))
        survived = _survived_letters(rollouts)
        self.ends_episode = np.array([letter not in survived for letter in self.alphabet])

        self.kinds = np.array([rollout.kind for rollout in rollouts])
        self.variants = np.array([rollout.variant for rollout in rollouts])
        self.episodes = np.array([rollout.episode for rollout in rollouts])
        self.steps = np.array([rollout.steps for rollout in rollouts])
        self.terminated = np.array([rollout.terminated for rollout in rollouts])
        self.n_episodes = int((self.kinds == RivalKind.DEMONSTRATION).sum())
        # Logs need not mark a time limit, so the longest episodes are taken to have met one.
        lengths = self.steps[: self.n_episodes]
        self.ends_early = self.terminated[: self.n_episodes] | (lengths < lengths.max())
        self._traces = self._pack_traces()

    def _pack_traces(self) -> PackedTraces:
        letter_indices = {letter: index for index, letter in enumerate(self.alphabet)}
        runs = [run for rollout in self.rollouts for run in rollout.runs]
        return PackedTraces(
            letters=np.array([letter_indices[letter] for letter, _ in runs], np.int64),
            lengths=np.array([length for _, length in runs], np.int64),
            offsets=np.cumsum([0, *(len(rollout.runs) for rollout in self.rollouts)]),
            episodes=self.episodes,
            n_episodes=self.n_episodes,
        )

    @property
    def work(self) -> int:
        """An estimate of what judging one monitor costs, in steps of a monitor."""
        return len(self._traces.letters) + _WORK_PER_ROLLOUT * len(self.rollouts)

    def monitors(self, specs: Sequence[Spec]) -> list[Automaton]:
        """Return each spec's monitor over the letters that occur."""
        return [monitor_of(spec, self.alphabet).minimal() for spec in specs]

    def judge(self, monitors: Sequence[Automaton]) -> Judgement:
        """Run each monitor over every rollout. The monitors must be minimal."""
        return judge(MonitorBatch.of(monitors), self._traces)

    def judge_specs(self, specs: Sequence[Spec]) -> Judgement:
        """Run each spec's monitor over every rollout."""
        return self.judge(self.monitors(specs))

    def margins(self, judgement: Judgement, rivals: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        """Return an array of shape (monitors, rivals) that is positive where the episode does better than its rival.

        `rivals` holds indices of rollouts. A success beats a failure, a sooner success a later one, and a later loss a
        sooner one. Times that differ by no more than the `tolerance`, as a share of the episode's, are a tie.
        """
        episodes = self.episodes[rivals]
        succeeds = judgement.success != NEVER
        utilities = np.where(succeeds, _SUCCESS_UTILITY - judgement.success, judgement.loss)
        times = np.where(succeeds, judgement.success, judgement.loss)
        margins = utilities[:, episodes] - utilities[:, rivals]
        margins[np.abs(margins) <= tolerance * times[:, episodes]] = 0
        # Whatever happens once in an episode that runs to its limit looks special against the prefixes before it.
        is_prefix_of_full_episode = (self.kinds[rivals] == RivalKind.PREFIX) & ~self.ends_early[episodes]
        margins[is_prefix_of_full_episode & (judgement.decided[:, episodes] != NEVER)] = 0
        return margins

    def sum_by_episode(self, values: np.ndarray, rivals: np.ndarray) -> np.ndarray:
        """Sum values of shape (..., rivals) over the rivals of each episode, which gives the shape (..., episodes)."""
        leading_shape = values.shape[:-1]
        n_rows = int(np.prod(leading_shape))
        bins = np.arange(n_rows)[:, None] * self.n_episodes + self.episodes[rivals]
        sums = np.bincount(bins.ravel(), values.ravel(), minlength=n_rows * self.n_episodes)
        return sums.reshape(*leading_shape, self.n_episodes)


def _survived_letters(rollouts: Sequence[Rival]) -> set[Letter]:
    """Return the letters of the states in which the env did not end a rollout."""
    survived: set[Letter] = set()
    for rollout in rollouts:
        survived.update(letter for letter, _ in rollout.runs[:-1])
        last_letter, length = rollout.runs[-1]
        if length > 1 or not rollout.terminated:
            survived.add(last_letter)
    return survived
