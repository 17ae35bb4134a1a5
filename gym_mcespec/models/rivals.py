"""The demonstrator model for envs without a model: each episode is ranked among rival rollouts."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.deadlines import deadline_evidence, with_deadline
from gym_mcespec.inference.rivals.gathering import Gathered, Gatherer
from gym_mcespec.inference.rivals.judging import NEVER
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.inference.scoring import Score
from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.logic.spec import Spec
from gym_mcespec.models.base import DemonstratorModel, Refinement, Resources
from gym_mcespec.models.rival_notes import RivalDiagnostics
from gym_mcespec.models.routes import ROUTE, keeps_to_a_route
from gym_mcespec.models.searches import Outcome, search
from gym_mcespec.results.ranking import Diagnostics, Entry, best_first
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.rival_space import RivalSpace
from gym_mcespec.search.space import Found

_GATHERING = 0.55  # the share of the time budget by which the rivals must be there
_RESAMPLES = 200
_SETTLED = 0.95  # the share of resampled logs in which the leader must lead
_STOPPING_SHARE, _FEWEST_STOPS = 0.8, 3
_STOPS = (
    "The player stops just when the best spec holds, but gets there no sooner than its own actions do in shuffled "
    "order. A script that cuts off random play would look the same. Episodes from more varied starts would settle it."
)


class Rivals(DemonstratorModel):
    """A player with a task does it better than other rollouts from the same start do."""

    name = "rivals"

    _gathered: Gathered
    _scorer: RivalScorer

    def __init__(self, problem: Problem, resources: Resources, config: RivalsConfig | None = None) -> None:
        super().__init__(problem, resources)
        self.config = config or RivalsConfig()
        if resources.env_steps is not None:
            self.config = replace(self.config, env_steps=resources.env_steps)

    def _gather(self) -> None:
        engines = self.resources.engines
        gatherer = Gatherer(self.problem, self.config, self.resources.seed, engines.workers, engines.scheduler)
        with self.stages.until(_GATHERING):
            gatherer.run()
        self._gathered = gatherer.result()
        self._scorer = RivalScorer(self._gathered.rollouts, self.config, self._gathered.unsteered)

    def score_given(self, specs: Sequence[Spec]) -> list[Score]:
        self._gather()
        return self._score(specs)

    def search(self, options: SearchOptions, by_form: bool) -> Outcome:
        self._gather()
        space = RivalSpace(self.problem, self._scorer, options.atoms, options.progress)
        outcome = search(space, options, self._score, self.stages, survey=None)
        if options.has_usual_prior() and outcome.entries:
            outcome.entries.extend(self._deadline_variant(best_first(outcome.entries)[0], options))
        return outcome

    def _deadline_variant(self, best: Entry, options: SearchOptions) -> list[Entry]:
        """Only the best task can tell how much time the player had to spare, so a deadline is tried on that alone."""
        if (spec := with_deadline(self._scorer, best.found.spec)) is None:
            return []
        labels = options.labels.weight(spec) - options.labels.weight(best.found.spec)
        log_prior = best.found.log_prior + np.log(self.config.deadline_prior) + labels
        (score,) = self._score([spec])
        return [Entry(Found(spec, log_prior, score=score.total), score)]

    def _score(self, specs: Sequence[Spec]) -> list[Score]:
        scorer = self._scorer
        monitors = scorer.monitors(specs)
        judgement = scorer.judge(monitors)
        totals, gains = scorer.score(monitors)
        lengths = scorer.steps[: scorer.n_episodes]
        scores = []
        for spec, total, own_gains, success in zip(specs, totals, gains, judgement.success):
            verdicts = success[: scorer.n_episodes] != NEVER
            is_task = spec.n_states > 1
            scores.append(
                Score(
                    total=float(total + deadline_evidence(scorer, spec)) if is_task else 0.0,
                    theta=self.config.theta if is_task else 0.0,
                    chance=functools.partial(float, verdicts.mean()),
                    verdicts=verdicts,
                    step_scores=functools.partial(_spread_over_steps, own_gains, lengths),
                    gains=own_gains,
                    attention=[own_gains > 0],
                    standard_error=float(np.sqrt(len(own_gains)) * own_gains.std()) if is_task else 0.0,
                    haste=float(np.mean(self.config.hastes) / lengths.mean()) if is_task else 0.0,
                )
            )
        return scores

    def refine(self, listed: list[Entry], others: list[Entry]) -> Refinement:
        """Move all the tasks against `true`, until the best has the evidence that the restarts alone give for any task.

        Branches and shortcuts copy a part of the episode, so they tell tasks apart but flatter every one of them.
        """
        tasks = [entry for entry in (*listed, *others) if entry.found.spec.n_states > 1]
        if tasks:
            evidence = self._scorer.evidence(self._scorer.judge_specs([entry.found.spec for entry in tasks]))
            best = max(entry.found.log_prior + own for entry, own in zip(tasks, evidence))
            shift = best - max(entry.joint for entry in tasks)
            listed = [entry.shifted(shift) if entry.found.spec.n_states > 1 else entry for entry in listed]
            others = [entry.shifted(shift) if entry.found.spec.n_states > 1 else entry for entry in others]
        held_back = 0.0 if self._gathered.is_calibrated else self.config.untestable_share
        return Refinement(listed, others, not held_back and self._keeps_its_lead(listed), held_back)

    def _keeps_its_lead(self, entries: Sequence[Entry]) -> bool:
        """Whether the same entry leads in nearly all bootstrap resamples of the episodes."""
        count = self._scorer.n_episodes
        draws = np.random.default_rng(self.resources.seed).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
        joints = np.array([entry.joint + (draws - 1) @ entry.score.gains for entry in entries])
        return bool(np.bincount(joints.argmax(axis=0)).max() >= _SETTLED * _RESAMPLES)

    def letters(self) -> tuple[Alphabet, Sequence[bool]]:
        return self._scorer.alphabet, self._scorer.ends_episode.tolist()

    def guess_reason(self, entry: Entry) -> str | None:
        demos = self.problem.demos
        if self._gathered.is_calibrated and keeps_to_a_route(demos):
            return ROUTE
        success = self._scorer.judge_specs([entry.found.spec]).success[0]
        stops = sum(
            not (demo.ended or demo.cut_off) and time == len(demo.actions) for demo, time in zip(demos, success)
        )
        return _STOPS if stops >= max(_FEWEST_STOPS, _STOPPING_SHARE * len(demos)) else None

    def diagnostics(self, refinement: Refinement, asked: Sequence[str]) -> Diagnostics:
        return RivalDiagnostics(self._gathered, self._scorer, asked)

    def close(self) -> None:
        """The env and the workers were closed when the rivals were there."""


def _spread_over_steps(gains: np.ndarray, lengths: np.ndarray) -> list[np.ndarray]:
    """Whole episodes are scored, so each step has an equal part."""
    return [np.full(length, gain / length) for gain, length in zip(gains, lengths)]
