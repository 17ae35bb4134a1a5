"""Scoring each episode under each task against its rival rollouts, in an env without a model."""

import copy
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec, is_constant
from gym_mcespec.mixtures.choices import Choices
from gym_mcespec.mixtures.config import MixtureConfig
from gym_mcespec.mixtures.scorer import EpisodeScorer, EpisodeScores


class RivalEpisodeScorer(EpisodeScorer):
    """An episode's score is its gain against its rivals, less the cost of passing up a quicker ending."""

    def __init__(self, demos: Sequence[Trajectory], scorer: RivalScorer, atom_costs: Mapping[str, float]) -> None:
        self.demos = demos
        self.traces = Traces(demos, scorer.alphabet)
        self.atom_costs = atom_costs
        # Each episode pays in full for its group, so its score must count in full too.
        self._scorer = copy.copy(scorer)
        self._scorer.config = replace(scorer.config, effective_episodes=sys.maxsize, max_episodes=sys.maxsize)
        self._choices = Choices(demos, self.traces, MixtureConfig().choice)
        self._rows: dict[str, np.ndarray] = {}

    def presence(self, atoms: Sequence[str]) -> dict[str, float]:
        return dict.fromkeys(atoms, 1.0)

    def score(self, specs: Sequence[Spec], assignment: np.ndarray) -> EpisodeScores:
        for spec in specs:
            if str(spec) not in self._rows:
                self._rows[str(spec)] = self._score_episodes(spec)
        return EpisodeScores(np.array([self._rows[str(spec)] for spec in specs]))

    def _score_episodes(self, spec: Spec) -> np.ndarray:
        if is_constant(spec):
            return np.zeros(len(self.traces.letters))
        (gains,) = self._scorer.score(self._scorer.monitors([spec])).gains
        verdicts = self.traces.verdicts(monitor_of(spec, self.traces.alphabet))
        return gains - self._choices.costs(spec, verdicts)
