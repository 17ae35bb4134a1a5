"""Scoring each episode under each task against its rival rollouts, in an env without a model."""

import copy
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.rivals.judging import NEVER
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.logic.spec import Spec, is_constant
from gym_mcespec.mixtures.choices import Choices
from gym_mcespec.mixtures.config import MixtureConfig
from gym_mcespec.mixtures.rules import without_rules
from gym_mcespec.mixtures.scorer import EpisodeScorer, EpisodeScores


class _Gains(NamedTuple):
    """Each episode's gain under one task, and whether it succeeds."""

    nats: np.ndarray
    succeeds: np.ndarray


class RivalEpisodeScorer(EpisodeScorer):
    """An episode's score is its gain against its rivals, plus the log probability of its success or failure.

    Rivals seldom do a task, so they make a failure cost next to nothing. But a single task that some episodes fail must
    say which those are, just as a mixture must say which episodes have which task.
    """

    def __init__(self, demos: Sequence[Trajectory], scorer: RivalScorer, atom_costs: Mapping[str, float]) -> None:
        self.demos = demos
        self.traces = Traces(demos, scorer.alphabet)
        self.atom_costs = atom_costs
        # Each episode pays in full for its group, so its score must count in full too.
        self._scorer = copy.copy(scorer)
        self._scorer.config = replace(scorer.config, effective_episodes=sys.maxsize, max_episodes=sys.maxsize)
        self._choices = Choices(demos, self.traces, MixtureConfig().choice)
        self._gains: dict[str, _Gains] = {}

    def presence(self, atoms: Sequence[str]) -> dict[str, float]:
        return dict.fromkeys(atoms, 1.0)

    def score(self, specs: Sequence[Spec], assignment: np.ndarray) -> EpisodeScores:
        gains = [self._gains_of(spec) for spec in specs]
        nats = np.array([task.nats for task in gains])
        succeeds = np.array([task.succeeds for task in gains])
        is_task = np.array([not is_constant(spec) for spec in specs])

        tries = succeeds[assignment, np.arange(len(assignment))][is_task[assignment]]
        success_rate = (tries.sum() + 0.5) / (len(tries) + 1)  # under Jeffreys' prior
        outcomes = np.log(np.where(succeeds, success_rate, 1 - success_rate))
        return EpisodeScores(np.where(is_task[:, None], nats + outcomes, 0.0))

    def _gains_of(self, spec: Spec) -> _Gains:
        if str(spec) not in self._gains:
            monitors = self._scorer.monitors([spec])
            (nats,) = self._scorer.score(monitors).gains
            success_times = self._scorer.judge(monitors).success[0, : len(self.demos)]
            succeeds = success_times != NEVER
            # A failure is paid for once, by the rate of failures.
            aims = without_rules(spec)
            failure_nats = np.maximum(nats if aims is spec else self._gains_of(aims).nats, 0.0)
            nats = np.where(succeeds, nats - self._choices.costs(spec, success_times), failure_nats)
            self._gains[str(spec)] = _Gains(nats, succeeds)
        return self._gains[str(spec)]
