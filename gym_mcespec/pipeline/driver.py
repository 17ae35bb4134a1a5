"""Running a demonstrator model on given specs or on a search, so that Ctrl-C leaves the best result so far."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from gym_mcespec.analysis.posterior import FittedSpec
from gym_mcespec.demos.annotations import Annotations
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.scoring import Score
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec
from gym_mcespec.models.base import DemonstratorModel
from gym_mcespec.models.stages import Outcome
from gym_mcespec.pipeline.conclusion import RunContext, conclude
from gym_mcespec.pipeline.missions import speaks_of_roles, warn_if_missions_differ
from gym_mcespec.results.result import Result, ranking_of
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.priors import Prior, given_log_priors
from gym_mcespec.search.shortlist import FoundSpec


def rank_given(
    model: DemonstratorModel, specs: list[Spec], prior: Prior, annotations: Annotations, skipped: int
) -> Result:
    """Score and rank the given specs, and close the model."""
    demos = model.problem.demos
    tells_missions_apart = any(spec.forms or speaks_of_roles(demos, spec.atoms) for spec in specs)
    remarks = () if tells_missions_apart else warn_if_missions_differ(demos)
    log_priors = given_log_priors(specs, prior) + [annotations.log_weight(spec) for spec in specs]
    candidates = [FoundSpec(spec, log_prior) for spec, log_prior in zip(specs, log_priors.tolist())]

    def score_specs() -> Outcome:
        model.problem.deadline.allow(None)  # the user asked for these scores, so only the findings may be left out
        scores = model.score_given(specs)
        return Outcome([FittedSpec(found, score) for found, score in zip(candidates, scores)])

    return _run(model, score_specs, RunContext(None, annotations, skipped, remarks))


def find_task(model: DemonstratorModel, options: SearchOptions, by_form: bool, skipped: int) -> Result:
    """Search for the task, rank what was found, and close the model."""
    demos = model.problem.demos
    atoms = {name for demo in demos for name in demo.atoms}
    tells_missions_apart = by_form or speaks_of_roles(demos, atoms)
    remarks = () if tells_missions_apart else warn_if_missions_differ(demos)
    context = RunContext(options, options.annotations, skipped, remarks)
    return _run(model, lambda: model.search(options, by_form), context)


def _run(model: DemonstratorModel, score_specs: Callable[[], Outcome], context: RunContext) -> Result:
    """Score the specs and make the result. Once there is anything to answer with, Ctrl-C only cuts the work short."""
    stages = model.stages
    try:
        stages.best_so_far = score_specs()
        return _make_result(model, stages.best_so_far, context)
    except KeyboardInterrupt:
        if stages.best_so_far is None:
            raise
        stages.deadline.interrupt()
        return _make_result(model, stages.best_so_far, context)
    finally:
        try:
            model.close()
        except KeyboardInterrupt:  # this must not cost the result either
            stages.deadline.interrupt()


def _make_result(model: DemonstratorModel, outcome: Outcome, context: RunContext) -> Result:
    has_answer = any(fitted.log_joint > -math.inf for fitted in outcome.fitted)
    if context.search is not None and model.stages.stop_reason and not has_answer:
        outcome = _unfitted_outcome(model.problem.demos, context.search, outcome.atoms)
    result = conclude(model, outcome, context)

    # What is otherwise worked out on first use must be done now if the clock is running, or if it needs the cluster.
    deadline = model.problem.deadline
    has_cluster = bool(model.run_options.engines.scheduler)
    if deadline.is_set or has_cluster:
        deadline.allow(1.0)
        _ = result.findings
        deadline.allow(None)
    if has_cluster:
        ranking_of(result).step_scores()
    return result


def _unfitted_outcome(demos: Sequence[Trajectory], options: SearchOptions, atoms: Sequence[str]) -> Outcome:
    """Answer a search that had no time for any fit with `true`, or with the given part, at a score of 0."""
    spec = Spec("true") if options.given is None else options.given
    traces = Traces(demos)
    verdicts = traces.verdicts(monitor_of(spec, traces.alphabet))
    score = Score(
        total=0.0,
        theta=0.0,
        satisfaction_probability=lambda: float(verdicts.mean()),
        verdicts=verdicts,
        step_scores=lambda: [np.zeros(demo.n_steps) for demo in demos],
        episode_scores=np.zeros(len(demos)),
    )
    root = FoundSpec(spec, options.log_prior_of_true())
    return Outcome([FittedSpec(root, score)], root, atoms=atoms)
