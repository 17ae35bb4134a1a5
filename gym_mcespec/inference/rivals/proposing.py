"""Proposing threshold atoms from the rivals at hand, and giving those atoms to the rollouts."""

import math
from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.demos.thresholds import with_thresholds
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.rival import Rival, RivalKind
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.inference.thresholds.proposal import Proposal, propose_atoms
from gym_mcespec.inference.thresholds.survey import Survey
from gym_mcespec.logic.spec import Spec

_PLAIN_TASKS = ("F({})", "F G({})", "G !({})")


class Proposer:
    """Fits threshold atoms to some episodes."""

    def __init__(self, demos: Sequence[Trajectory], config: RivalsConfig, rng: np.random.Generator) -> None:
        self._demos = demos
        self._config = config
        self._rng = rng

    def propose(self, rivals: Sequence[Rival], positions: Sequence[int], deadline: Deadline) -> Proposal:
        """Propose atoms from blind rivals that kept all their states. Zones are sought in the columns `positions`."""
        config = self._config.thresholds
        stride = math.ceil(len(self._demos) / config.max_episodes)
        episodes = []
        for index in range(0, len(self._demos), stride):
            demo = self._demos[index]
            episodes.append(Rival.from_trajectory(index, demo)._replace(terminated=bool(demo.readings.terminated[-1])))
        # Where every episode of a long log has prefixes, those of the sampled episodes are enough.
        rivals = [rival for rival in rivals if rival.kind != RivalKind.PREFIX or rival.episode % stride == 0]
        survey = Survey(episodes, rivals, self._demos[0].readings.layout)
        return propose_atoms(survey, positions, config, self._rng, deadline)

    def with_atoms(self, rivals: Sequence[Rival], proposal: Proposal) -> list[Rival]:
        """Give the proposed atoms to the rivals that kept all their states. Any others were played with them."""
        layout = self._demos[0].readings.layout
        return [rival.with_thresholds(proposal.thresholds, layout) if rival.every == 1 else rival for rival in rivals]

    def best_share_beaten(self, rivals: Sequence[Rival], deadline: Deadline) -> float:
        """Return the highest share of some rivals that the episodes beat at reaching, keeping or avoiding a threshold.

        Only the few rivals that kept all their states can be judged by new atoms.
        """
        kept = [rival for rival in rivals if rival.actions is not None]
        if not kept:
            return 0.0
        proposal = self.propose(kept, (), deadline)
        episodes = describe_episodes(with_thresholds(self._demos, proposal.names))
        scorer = RivalScorer([*episodes, *self.with_atoms(kept, proposal)], self._config)
        specs = [Spec(task.format(name)) for name in proposal.names for task in _PLAIN_TASKS]
        return max((scorer.share_beaten(scorer.judge_specs([spec])) for spec in specs), default=0.0)


def describe_episodes(trajectories: Sequence[Trajectory]) -> list[Rival]:
    """Put the logged episodes into the form of their rivals."""
    return [Rival.from_trajectory(index, trajectory) for index, trajectory in enumerate(trajectories)]
