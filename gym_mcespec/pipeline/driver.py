"""Running a demonstrator model on given specs or on a search, from the problem to the result."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from gym_mcespec.base.interrupts import at_checkpoints, checkpoint
from gym_mcespec.demos.labels import Labels
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.scoring import Score
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec
from gym_mcespec.models.base import DemonstratorModel
from gym_mcespec.models.searches import Outcome
from gym_mcespec.pipeline.conclusion import Context, conclude
from gym_mcespec.pipeline.missions import speaks_of_roles, warn_of_missions
from gym_mcespec.results.ranking import Entry
from gym_mcespec.results.result import Result
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.priors import Prior, given_log_priors
from gym_mcespec.search.space import Found


def rank_given(model: DemonstratorModel, specs: list[Spec], prior: Prior, labels: Labels, skipped: int) -> Result:
    demos = model.problem.demos
    tells_missions_apart = any(spec.forms or speaks_of_roles(demos, spec.atoms) for spec in specs)
    remarks = () if tells_missions_apart else warn_of_missions(demos)
    log_priors = given_log_priors(specs, prior) + list(map(labels.weight, specs))
    with _stoppable(model):
        model.problem.deadline.allow(None)  # the user asked for these scores, so only the findings can be left out
        entries = list(map(Entry, map(Found, specs, log_priors.tolist()), model.score_given(specs)))
        return _result(model, Outcome(entries), Context(None, labels, skipped, remarks))


def find_task(model: DemonstratorModel, options: SearchOptions, by_form: bool, skipped: int) -> Result:
    demos = model.problem.demos
    tells_missions_apart = by_form or speaks_of_roles(demos, {name for demo in demos for name in demo.circuit.atoms})
    remarks = () if tells_missions_apart else warn_of_missions(demos)
    with _stoppable(model):
        outcome = model.search(options, by_form)
        if model.stages.stop and not any(entry.joint > -math.inf for entry in outcome.entries):
            outcome = _unfitted(model, options)._replace(atoms=outcome.atoms)
        return _result(model, outcome, Context(options, options.labels, skipped, remarks))


@contextlib.contextmanager
def _stoppable(model: DemonstratorModel) -> Iterator[None]:
    """In this block a signal stops the work where the clock could. The model is closed at its end."""
    with at_checkpoints():
        with contextlib.closing(model):
            yield
        with model.stages.until(None):  # a signal that came while the model closed must not cost the result
            pass


def _unfitted(model: DemonstratorModel, options: SearchOptions) -> Outcome:
    """When there was no time for any fit, answer with `true` or the given part, at the theta of 0."""
    demos = model.problem.demos
    spec = Spec("true") if options.given is None else options.given
    traces = Traces(demos)
    verdicts = traces.verdicts(monitor_of(spec, traces.alphabet))
    step_scores = [np.zeros(len(demo.actions)) for demo in demos]
    score = Score(0.0, 0.0, verdicts.mean().item, verdicts, step_scores.copy, np.zeros(len(demos)))
    root = Found(spec, options.log_prior_of_true())
    return Outcome([Entry(root, score)], root)


def _result(model: DemonstratorModel, outcome: Outcome, context: Context) -> Result:
    """The scores are there, so an interruption from here on only cuts short what is made of them."""
    try:
        return _examined(model, outcome, context)
    except KeyboardInterrupt:
        model.problem.deadline.interrupt()
        return _examined(model, outcome, context)


def _examined(model: DemonstratorModel, outcome: Outcome, context: Context) -> Result:
    deadline, has_cluster = model.problem.deadline, bool(model.resources.engines.scheduler)
    ranking = conclude(model, outcome, context)
    result = Result(ranking)
    deadline.allow(1.0)
    if deadline.is_set or has_cluster:
        _ = result.findings  # now, while the clock runs and the cluster is there
    deadline.allow(None)
    if has_cluster:
        ranking.step_scores()
    checkpoint()
    return result
