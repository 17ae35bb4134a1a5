"""The demonstrator model for envs without a model, which ranks each episode among rival rollouts."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gym_mcespec.analysis.diagnostics import Diagnostics
from gym_mcespec.analysis.posterior import FittedSpec, best_first
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.deadlines import deadline_evidence, with_deadline
from gym_mcespec.inference.rivals.gathering import Gathered, Gatherer
from gym_mcespec.inference.rivals.judging import NEVER
from gym_mcespec.inference.rivals.proposing import Proposer
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.inference.scoring import Score
from gym_mcespec.inference.thresholds.proposal import Proposal
from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.logic.spec import Spec, is_constant
from gym_mcespec.models.base import DemonstratorModel, Refinement, RunOptions
from gym_mcespec.models.rival_diagnostics import RivalDiagnostics
from gym_mcespec.models.routes import STEADY_ROUTE, keeps_to_a_route
from gym_mcespec.models.searching import SearchRun
from gym_mcespec.models.stages import Outcome
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.rival_scorer import RivalCandidateScorer
from gym_mcespec.search.shortlist import FoundSpec, ScoredMonitor

_STOPS_AT_SUCCESS = (
    "The player stops just when the best spec holds, but gets there no sooner than its own actions do in shuffled "
    "order. A script that cuts off random play would look the same. Episodes from more varied starts would settle it."
)


class Rivals(DemonstratorModel):
    """A demonstrator does its task better than other rollouts from the same start do."""

    name = "rivals"

    # These are set once the rivals have been played, with which both `score_given` and `search` begin.
    _gathered: Gathered
    _scorer: RivalScorer
    _plain_tasks: Sequence[ScoredMonitor] = ()

    def __init__(self, problem: Problem, run_options: RunOptions, config: RivalsConfig | None = None) -> None:
        super().__init__(problem, run_options)
        self.config = config or RivalsConfig()
        if run_options.env_steps is not None:
            self.config = replace(self.config, env_steps=run_options.env_steps)

    def score_given(self, specs: Sequence[Spec]) -> list[Score]:
        self._play_rivals(False, self.config)
        return self._score(specs)

    def search(self, options: SearchOptions, by_form: bool) -> Outcome:
        # A user who lists the atoms gets no others unasked.
        may_propose = options.thresholds is None and options.atoms is None
        has_labels = self.problem.demos[0].require_observed().has_labels
        proposes = bool(options.thresholds) or (may_propose and not has_labels)
        self._play_rivals(proposes, self.config)
        outcome = self._search_rivals(options)
        if may_propose and not proposes and self._labels_fall_short(outcome):
            return self._search_again_with_thresholds(options, outcome)
        return outcome

    def _search_rivals(self, options: SearchOptions) -> Outcome:
        """Search for the task against the rivals that have been played."""
        self.stages.best_so_far = Outcome([])
        proposal = self._gathered.proposed
        atoms = None if options.atoms is None else [*options.atoms, *proposal.names]
        scorer = RivalCandidateScorer(self.problem, self._scorer, atoms, options.progress, options.config.scorer)
        scorer.proposal = proposal
        if proposal.arrival is not None:
            options = replace(options, patterns=(*options.patterns, proposal.arrival))
        outcome = SearchRun(scorer, self._score, options, self.stages).run()
        if options.kind == "dfa":  # formula search has charged the costs as it went
            outcome.fitted[:] = [_charged(fitted, proposal) for fitted in outcome.fitted]
        elif proposal.atoms:
            by_prior = sorted(outcome.screened, key=lambda screened: -screened.log_prior)
            self._plain_tasks = by_prior[: self.config.plain_tasks]
        if options.has_usual_prior() and outcome.fitted:
            # Only the best task can tell how much time the demonstrator had to spare, so only that gets a deadline.
            variant = self._fit_with_deadline(best_first(outcome.fitted)[0], options)
            if variant is not None:
                outcome.fitted.append(variant)
        return outcome

    def _labels_fall_short(self, outcome: Outcome) -> bool:
        """Return whether the episodes beat few blind rivals at the labels' best spec, and many at a threshold."""
        config = self.config
        block_steps = sum(demo.n_steps for demo in self.problem.demos[: config.block_size])
        needed_steps = (config.restarts + config.survey_branches) * block_steps
        if self.stages.stop_reason or not outcome.fitted or self._gathered.env_steps + needed_steps > config.env_steps:
            return False
        best = best_first(outcome.fitted)[0].spec
        judgement = self._scorer.judge_specs([best])
        if self._scorer.share_beaten(judgement) >= config.thresholds.poor_share:
            return False
        # A weak player beats few rivals too. Labels that mark the env's own goal are not to blame for that.
        successes = [(demo, time) for demo, time in zip(self.problem.demos, judgement.success[0]) if time != NEVER]
        n_ended_by_env = sum(demo.terminated and time == demo.n_steps for demo, time in successes)
        if n_ended_by_env > len(successes) / 2:
            return False
        proposer = Proposer(self.problem.demos, config, np.random.default_rng(self.run_options.seed))
        rivals = self._gathered.rollouts[self._scorer.n_episodes :]
        share = 0.0
        with self.stages.until(self.stages.config.time_shares.gathering):
            share = proposer.best_share_beaten(rivals, self.problem.deadline)
        return share >= config.thresholds.good_share

    def _search_again_with_thresholds(self, options: SearchOptions, first_outcome: Outcome) -> Outcome:
        """Play new rivals, since most of the old ones have not kept their states. If this is stopped, the old stand."""
        first = self._gathered
        try:
            self._play_rivals(True, replace(self.config, env_steps=self.config.env_steps - first.env_steps))
            if not self.stages.stop_reason:
                self._gathered = self._gathered._replace(env_steps=first.env_steps + self._gathered.env_steps)
                outcome = self._search_rivals(options)
                if not self.stages.stop_reason:
                    return outcome
        except KeyboardInterrupt:
            self.problem.deadline.interrupt()
        self._take_rivals(first)
        self._plain_tasks = ()
        self.stages.best_so_far = first_outcome
        return first_outcome

    def refine(self, listed: list[FittedSpec], unlisted: list[FittedSpec]) -> Refinement:
        """Move all the tasks against `true`, until the best has the evidence that the restarts alone give for any task.

        Branches and shortcuts copy a part of the episode, so they tell tasks apart but flatter every one of them.
        """
        tasks = [fitted for fitted in (*listed, *unlisted) if fitted.is_task]
        if tasks:
            evidence = self._scorer.evidence(self._scorer.judge_specs([task.spec for task in tasks]))
            target = max(task.found.log_prior + nats for task, nats in zip(tasks, evidence))
            if self._plain_tasks:
                # Proposed atoms cost so much that a part of the task may show it where the whole cannot.
                evidence = self._scorer.evidence(self._scorer.judge([task.monitor for task in self._plain_tasks]))
                target = max(target, *(task.log_prior + nats for task, nats in zip(self._plain_tasks, evidence)))
            shift = target - max(task.log_joint for task in tasks)
            listed = _shift_tasks(listed, shift)
            unlisted = _shift_tasks(unlisted, shift)
        held_back = 0.0 if self._gathered.is_calibrated else self.config.untestable_share
        is_settled = held_back == 0 and self._leads_in_bootstrap(listed)
        return Refinement(listed, unlisted, is_settled, held_back)

    def letters(self) -> tuple[Alphabet, Sequence[bool]]:
        return self._scorer.alphabet, self._scorer.ends_episode.tolist()

    def guess_reason(self, task: FittedSpec) -> str | None:
        demos = self.problem.demos
        config = self.stages.config.guess
        if self._gathered.is_calibrated and keeps_to_a_route(demos, config):
            return STEADY_ROUTE

        success_times = self._scorer.judge_specs([task.spec]).success[0]
        n_stops = 0
        for demo, success_time in zip(demos, success_times):
            chose_to_stop = not demo.terminated and not demo.truncated
            if chose_to_stop and success_time == demo.n_steps:
                n_stops += 1
        if n_stops >= max(config.min_stops, config.min_stopping_share * len(demos)):
            return _STOPS_AT_SUCCESS
        return None

    def diagnostics(self, refinement: Refinement, named_atoms: Sequence[str]) -> Diagnostics:
        return RivalDiagnostics(self._gathered, self._scorer, named_atoms)

    def close(self) -> None:
        """Do nothing, since the env and the workers were closed once the rivals had been played."""

    def _play_rivals(self, proposes: bool, config: RivalsConfig) -> None:
        """Play as many rivals as the time allows, and set up the scoring against them."""
        engines = self.run_options.engines
        seed = self.run_options.seed
        gatherer = Gatherer(self.problem, config, seed, engines.workers, engines.scheduler, proposes)
        try:
            with self.stages.until(self.stages.config.time_shares.gathering):
                gatherer.run()
            self._take_rivals(gatherer.result())
        except KeyboardInterrupt:
            self.problem.deadline.interrupt()
            self._take_rivals(gatherer.result())

    def _take_rivals(self, gathered: Gathered) -> None:
        self._gathered = gathered
        self.problem.demos = self._gathered.demos
        self._scorer = RivalScorer(self._gathered.rollouts, self.config, self._gathered.unsteered)

    def _score(self, specs: Sequence[Spec]) -> list[Score]:
        monitors = self._scorer.monitors(specs)
        judgement = self._scorer.judge(monitors)
        totals, episode_scores = self._scorer.score(monitors)
        scores = [self._make_score(*row) for row in zip(specs, totals, episode_scores, judgement.success)]
        return [score._replace(evidence=nats) for score, nats in zip(scores, self._scorer.evidence(judgement).tolist())]

    def _make_score(self, spec: Spec, total: float, episode_scores: np.ndarray, success_times: np.ndarray) -> Score:
        """Put one spec's results into the form that all models share. The episodes lead `success_times`."""
        n_episodes = self._scorer.n_episodes
        lengths = self._scorer.steps[:n_episodes]
        verdicts = success_times[:n_episodes] != NEVER
        score = Score(
            total=0.0,
            theta=0.0,
            satisfaction_probability=functools.partial(float, verdicts.mean()),
            verdicts=verdicts,
            step_scores=functools.partial(_spread_over_steps, episode_scores, lengths),
            episode_scores=episode_scores,
            attention=[episode_scores > 0],
            standard_error=0.0,
            haste=0.0,
        )
        if is_constant(spec):  # `true` and `false` are no tasks
            return score
        return score._replace(
            total=float(total + deadline_evidence(self._scorer, spec)),
            theta=self.config.theta,
            standard_error=float(np.sqrt(len(episode_scores)) * episode_scores.std()),
            haste=float(np.mean(self.config.hastes) / lengths.mean()),
        )

    def _fit_with_deadline(self, task: FittedSpec, options: SearchOptions) -> FittedSpec | None:
        """Score the task with a deadline added, if the episodes suggest one."""
        spec = with_deadline(self._scorer, task.spec)
        if spec is None:
            return None
        annotations_change = options.annotations.log_weight(spec) - options.annotations.log_weight(task.spec)
        log_prior = task.found.log_prior + np.log(self.config.deadline_prior) + annotations_change
        (score,) = self._score([spec])
        return FittedSpec(FoundSpec(spec, log_prior, score=score.total), score)

    def _leads_in_bootstrap(self, fitted_specs: Sequence[FittedSpec]) -> bool:
        """Return whether the same spec leads in nearly all bootstrap resamples of the episodes."""
        config = self.stages.config.settling
        n_episodes = self._scorer.n_episodes
        rng = np.random.default_rng(self.run_options.seed)
        counts = rng.multinomial(n_episodes, np.full(n_episodes, 1 / n_episodes), config.n_resamples)
        # Each episode already counts once in a spec's score.
        log_joints = [fitted.log_joint + (counts - 1) @ fitted.score.episode_scores for fitted in fitted_specs]
        wins = np.bincount(np.argmax(log_joints, axis=0))
        return bool(wins.max() >= config.min_resample_share * config.n_resamples)


def _charged(fitted: FittedSpec, proposal: Proposal) -> FittedSpec:
    """Take the costs of a spec's proposed atoms off its log prior."""
    cost = proposal.cost_of(fitted.spec.atoms)
    if cost == 0:
        return fitted
    return fitted._replace(found=fitted.found._replace(log_prior=fitted.found.log_prior - cost))


def _shift_tasks(fitted_specs: Sequence[FittedSpec], nats: float) -> list[FittedSpec]:
    return [fitted.shifted(nats) if fitted.is_task else fitted for fitted in fitted_specs]


def _spread_over_steps(episode_scores: np.ndarray, lengths: np.ndarray) -> list[np.ndarray]:
    """Give each step an equal part of its episode's score, since only whole episodes are scored."""
    return [np.full(length, score / length) for score, length in zip(episode_scores, lengths)]
