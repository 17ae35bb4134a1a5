"""Scoring the spec and its alternatives on the same episodes, under the demonstrator model that a search uses."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.auditing.alternatives import Alternative
from gym_mcespec.auditing.config import VerdictConfig
from gym_mcespec.auditing.timelines import Timeline, cut_at_loss, timeline_of
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.logs import Demos
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.inference.scoring import Score
from gym_mcespec.logic.spec import Spec
from gym_mcespec.pipeline.infer import infer
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.results.result import Result, ranking_of, was_interrupted


class Lead(NamedTuple):
    """How much better one task explains the episodes than another.

    Attributes:
        nats: The difference of their scores.
        by_episode: Each episode's part of that, of shape `(n_episodes,)`.
    """

    nats: float
    by_episode: np.ndarray

    def reaches(self, min_nats: float, min_z: float) -> bool:
        """Return whether the lead is so large, and does not come from a few episodes or hide in their scatter."""
        return self.nats >= max(min_nats, min_z * math.sqrt(np.square(self.by_episode).sum()))

    def __neg__(self) -> "Lead":
        return Lead(-self.nats, -self.by_episode)


class Comparison(NamedTuple):
    """An alternative as the episodes bear on it.

    Attributes:
        alternative: The alternative.
        timeline: What it makes of the episodes.
        lead: Its lead over the spec, less its handicap.
        task_nats: Its lead over play without a task, less its handicap.
    """

    alternative: Alternative
    timeline: Timeline
    lead: Lead
    task_nats: float


class Evidence(NamedTuple):
    """What some episodes say about the spec.

    Attributes:
        spec: The audited spec.
        episodes: The episodes.
        timeline: What the spec makes of them.
        lead: The spec's lead over play without a task.
        comparisons: The alternatives, with the highest lead first.
        ranking: The ranking from which the scores come.
    """

    spec: Spec
    episodes: Sequence[Trajectory]
    timeline: Timeline
    lead: Lead
    comparisons: list[Comparison]
    ranking: Ranking

    @property
    def has_model(self) -> bool:
        """Whether the episodes' env has a model."""
        return self.episodes[0].replay is not None


class Inference:
    """Runs `infer` for an audit. Ctrl-C ends the audit, since a verdict must not rest on half a search."""

    def __init__(self, seed: int, progress: Progress | None, config: VerdictConfig) -> None:
        self._config = config
        self._seed = seed
        self._progress = progress

    def search(self, episodes: Sequence[Trajectory]) -> Result:
        """Search for the task of the episodes."""
        return self._infer(episodes, None)

    def compare(self, spec: Spec, alternatives: Sequence[Alternative], episodes: Sequence[Trajectory]) -> Evidence:
        """Score the spec and the alternatives."""
        timeline = timeline_of(spec, episodes)
        scored_episodes = [cut_at_loss(episode, loss) for episode, loss in zip(episodes, timeline.losses.tolist())]
        specs = [spec, *(alternative.spec for alternative in alternatives)]
        ranking = ranking_of(self._infer(scored_episodes, specs))
        scores = {id(row.spec): score for row, score in zip(ranking.specs, ranking.scores)}

        spec_score = scores[id(spec)]
        spec_lead = Lead(_task_nats(spec_score), spec_score.episode_scores)
        comparisons = []
        for alternative in alternatives:
            score = scores[id(alternative.spec)]
            task_nats = _task_nats(score) - alternative.handicap
            if spec_lead.nats < self._config.task_lead:
                # The totals of rival rollouts are tempered, to choose among tasks that all beat blind play.
                nats = task_nats - spec_lead.nats
            else:
                nats = score.total - alternative.handicap - spec_score.total
            lead = Lead(nats, score.episode_scores - spec_score.episode_scores)
            comparisons.append(Comparison(alternative, timeline_of(alternative.spec, episodes), lead, task_nats))
        comparisons.sort(key=lambda comparison: -comparison.lead.nats)
        return Evidence(spec, episodes, timeline, spec_lead, comparisons, ranking)

    def _infer(self, episodes: Sequence[Trajectory], specs: list[Spec] | None) -> Result:
        result = infer(Demos(tuple(episodes)), specs, teacher="habits", seed=self._seed, progress=self._progress)
        if was_interrupted(result):
            raise KeyboardInterrupt
        return result


def _task_nats(score: Score) -> float:
    """Return the log likelihood ratio of a spec against play without a task."""
    return score.total if score.evidence is None else score.evidence
