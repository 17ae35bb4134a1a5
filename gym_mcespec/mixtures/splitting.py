"""Choosing the tasks of a mixture among some candidates, and weighing it against the best single task."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.habits.stops import StopCounter, StopStatistics
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.formula import join
from gym_mcespec.logic.spec import Spec, formula_of, from_formula, is_constant
from gym_mcespec.mixtures.assignments import sum_over_assignments
from gym_mcespec.mixtures.config import MixtureConfig
from gym_mcespec.mixtures.rules import without_rules
from gym_mcespec.mixtures.scorer import EpisodeScorer, EpisodeScores
from gym_mcespec.mixtures.stopping import StopModel
from gym_mcespec.search.shortlist import FoundSpec


class Split(NamedTuple):
    """Groups of episodes that each have a task, or none.

    Attributes:
        specs: The task of each group, the largest group first.
        log_priors: The log prior of each.
        groups: The indices of each group's episodes.
        log_odds: The log posterior odds of this mixture against the best single spec.
    """

    specs: tuple[Spec, ...]
    log_priors: tuple[float, ...]
    groups: tuple[tuple[int, ...], ...]
    log_odds: float


class _Mixture(NamedTuple):
    """Some of the candidates, the one to which each episode is assigned, and their log prior plus log likelihood."""

    members: tuple[int, ...]
    assignment: np.ndarray
    log_joint: float


class Splitter:
    """Finds the best split of the episodes by some candidate tasks, of which the first is the best single one."""

    def __init__(self, scorer: EpisodeScorer, candidates: Sequence[FoundSpec], config: MixtureConfig) -> None:
        self._scorer = scorer
        self._config = config
        by_text: dict[str, FoundSpec] = {}
        for candidate in candidates:
            by_text.setdefault(str(candidate.spec), candidate)
        self._specs = [candidate.spec for candidate in by_text.values()]
        self._log_priors = np.array([candidate.log_prior for candidate in by_text.values()])
        self._n_episodes = len(scorer.demos)
        self._verdicts = _run_monitors(self._specs, scorer.traces).verdicts
        aims = [without_rules(spec) for spec in self._specs]
        self._stops = StopModel(scorer.demos, _run_monitors(aims, scorer.traces).success_times)

    def best_split(self) -> Split | None:
        """Choose a mixture and fit the demonstrator to it, in turn. Return None if no mixture has groups that hold."""
        all_first = np.zeros(self._n_episodes, int)
        scores = self._scorer.score(self._specs, all_first)
        single = self._single_log_joints(self._with_stops(scores, all_first))[0]
        # Stops that are fitted to one task are too vague to show that others end some episodes.
        mixture = self._choose_mixture(self._with_stops(scores, self._stops.assign_by_endings()))
        if mixture is None:
            return None
        if mixture.log_joint < single - self._config.hopeless_nats:
            return self._as_split(mixture, single)

        for _ in range(self._config.max_rounds):
            scores = self._score(mixture.assignment)
            revised = self._choose_mixture(scores)
            if revised is None:
                return None
            is_settled = np.array_equal(revised.assignment, mixture.assignment)
            mixture = revised
            if is_settled:
                break

        if mixture.log_joint > single:
            # The search weighed the stops in another way, so another single task may lead here. Each member is tried,
            # since an env that ends the few lucky episodes of an aimless player would else make a group of those.
            for rival in {int(self._single_log_joints(scores).argmax()), *mixture.members}:
                single = max(single, self._single_log_joints(self._score_single(rival)).max())
            single = max(single, self._log_joint_of_any(mixture.members))
        return self._as_split(mixture, single)

    def _score(self, assignment: np.ndarray) -> EpisodeScores:
        return self._with_stops(self._scorer.score(self._specs, assignment), assignment)

    def _with_stops(self, scores: EpisodeScores, assignment: np.ndarray) -> EpisodeScores:
        return scores._replace(by_task=scores.by_task + self._stops.log_likelihoods(assignment))

    def _score_single(self, candidate: int) -> EpisodeScores:
        return self._score(np.full(self._n_episodes, candidate))

    def _single_log_joints(self, scores: EpisodeScores) -> np.ndarray:
        return self._log_priors + scores.by_task.sum(axis=1) - scores.penalty

    def _log_joint_of_any(self, members: Sequence[int]) -> float:
        """Score one kind of player who is content with any of these tasks, which is a mixture's closest rival."""
        tasks = [member for member in members if not is_constant(self._specs[member])]
        formulas = [formula for task in tasks if (formula := formula_of(self._specs[task]))]
        if len(formulas) < max(2, len(tasks)):
            return -math.inf
        either = FoundSpec(from_formula(join("|", formulas)), float(self._log_priors[tasks].sum()))
        alone = Splitter(self._scorer, [either], self._config)
        return float(alone._single_log_joints(alone._score_single(0))[0])

    def _choose_mixture(self, scores: EpisodeScores) -> _Mixture | None:
        """Search mixtures of growing size with a beam, and return the best one whose groups hold."""
        beam = np.arange(len(self._specs))[:, None]
        found = []
        for _ in range(1, self._config.max_groups):
            beam = self._extend(beam, scores.by_task)
            if len(beam) == 0:
                break
            found += self._mixtures_that_hold(beam, scores)
        return max(found, key=lambda mixture: mixture.log_joint, default=None)

    def _extend(self, beam: np.ndarray, by_task: np.ndarray) -> np.ndarray:
        """Add a task to each row of candidates in every way. Keep the best, as judged with groups of equal shares."""
        values = {}
        for members in beam.tolist():
            log_likelihoods = np.logaddexp(np.logaddexp.reduce(by_task[members]), by_task).sum(axis=1)
            log_joints = log_likelihoods + self._log_priors[members].sum() + self._log_priors
            # A task that explains no episode better than the others do would only crowd the beam.
            is_of_use = (by_task > by_task[members].max(axis=0)).sum(axis=1) >= self._config.min_episodes
            for added in np.flatnonzero(is_of_use).tolist():
                values[tuple(sorted([*members, added]))] = log_joints[added]
        return np.array(sorted(values, key=values.__getitem__, reverse=True)[: self._config.beam])

    def _mixtures_that_hold(self, beam: np.ndarray, scores: EpisodeScores) -> list[_Mixture]:
        log_likelihoods, log_responsibilities = sum_over_assignments(scores.by_task[beam], self._config)
        log_joints = self._log_priors[beam].sum(axis=1) + log_likelihoods - scores.penalty
        affinities = log_responsibilities - self._config.failure_nats * ~self._verdicts[beam]
        mixtures = []
        for members, groups, log_joint in zip(beam, affinities.argmax(axis=1), log_joints.tolist()):
            mixtures.append(_Mixture(tuple(members.tolist()), members[groups], log_joint))
        return [mixture for mixture in mixtures if self._groups_hold(mixture)]

    def _groups_hold(self, mixture: _Mixture) -> bool:
        """Return whether each group is large enough, and mostly does its task."""
        for member in mixture.members:
            verdicts = self._verdicts[member, mixture.assignment == member]
            if len(verdicts) < self._config.min_episodes or verdicts.mean() <= self._config.min_satisfied_share:
                return False
        return True

    def _as_split(self, mixture: _Mixture, single_log_joint: float) -> Split:
        groups = {member: tuple(np.flatnonzero(mixture.assignment == member).tolist()) for member in mixture.members}
        order = sorted(groups, key=lambda member: (-len(groups[member]), groups[member]))
        return Split(
            specs=tuple(self._specs[member] for member in order),
            log_priors=tuple(self._log_priors[order].tolist()),
            groups=tuple(groups[member] for member in order),
            log_odds=mixture.log_joint - float(single_log_joint),
        )


def _run_monitors(specs: Sequence[Spec], traces: Traces) -> StopStatistics:
    """Find whether and when each episode does each task."""
    n_episodes = len(traces.letters)
    counter = StopCounter(traces, chosen=np.zeros(n_episodes, bool), cue_times=np.full(n_episodes, -1))
    return counter.statistics([monitor_of(spec, traces.alphabet).minimal() for spec in specs])
