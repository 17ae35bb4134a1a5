"""From scored specs to a result: their posterior, their order, and whether there is a task at all."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.analysis.findings import compute_findings
from gym_mcespec.analysis.posterior import FittedSpec, best_first, make_row, posterior
from gym_mcespec.analysis.wording import short_list
from gym_mcespec.base.errors import McespecError, TooLargeError, counted
from gym_mcespec.base.places import place_named
from gym_mcespec.demos.annotations import Annotations
from gym_mcespec.demos.thresholds import names_in
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.logic.spec import Spec, carrying_names, formula_of, has_one_formula, is_constant
from gym_mcespec.models.base import DemonstratorModel
from gym_mcespec.models.stages import Outcome
from gym_mcespec.pipeline.missions import restrict_to_logged_forms
from gym_mcespec.results.ranking import Beliefs, ModelSummary, Ranking
from gym_mcespec.results.result import Result
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.shortlist import SAME_SCORE

_GIVEN_PART_IS_ASSUMED = "The given part is assumed, not tested: every spec that was tried has it."


class RunContext(NamedTuple):
    """What a result needs besides the scores.

    Attributes:
        search: The options of the search. It is None if the specs were given.
        annotations: The episodes that are marked as doing the task, or as not doing it.
        skipped: The number of episodes that could not be read and were left out.
        remarks: Sentences from before the scoring, which become caveats.
    """

    search: SearchOptions | None
    annotations: Annotations
    skipped: int
    remarks: tuple[str, ...]


class _Answer(NamedTuple):
    """The rows in their final order, with the fields of `Ranking` that say how to read the first one."""

    rows: list[FittedSpec]
    task_evident: bool
    guess_reason: str | None = None
    is_shared_part: bool = False


def conclude(model: DemonstratorModel, outcome: Outcome, context: RunContext) -> Result:
    """Refine the scores, rank the specs and return the result. Its findings are worked out on first use."""
    problem = model.problem
    search = context.search
    refinement = model.refine(*_choose_rows(outcome, search))
    rows = best_first(refinement.listed)
    beliefs, log_evidence = _compute_beliefs(model, rows + refinement.unlisted, outcome, refinement.held_back)

    if search is None:
        answer = _Answer(rows, task_evident=max(row.score.total for row in rows) > SAME_SCORE)
        named_atoms = [name for row in rows for name in row.spec.atoms]
    else:
        answer = _decide_answer(model, rows, outcome, search)
        if answer.rows[0].found is not (outcome.shared or outcome.fitted[0].found):
            # The search's supports are those of its own answer, which the full fits have displaced.
            beliefs = beliefs._replace(form_supports={})
        rows = [row.with_spec(restrict_to_logged_forms(problem.demos, row.spec)) for row in answer.rows]
        named_atoms = search.named_atoms()
    names = names_in(problem.demos)
    rows = [row.with_spec(carrying_names(row.spec, names)) for row in rows]
    best = rows[0]

    remarks = [*context.remarks, *outcome.remarks, *refinement.remarks]
    given = None
    if search is not None and search.given is not None:
        given = formula_of(search.given)
        remarks.append(_GIVEN_PART_IS_ASSUMED)
    if context.annotations:
        remarks.append(_annotations_remark(context.annotations, best.spec))

    problem.deadline.allow(None)  # the rows must be made, however little time is left
    diagnostics = model.diagnostics(refinement, named_atoms)
    # A given part, a prior of the user's and annotations all say that the log has one task.
    assumes_one_task = bool(context.annotations) or (search is not None and not search.has_usual_prior())
    may_split = not assumes_one_task and all(has_one_formula(row.spec) for row in rows)
    ranking = Ranking(
        specs=tuple(make_row(row, log_evidence) for row in rows),
        scores=tuple(row.score for row in rows),
        beliefs=beliefs,
        problem=problem,
        skipped=context.skipped,
        model=ModelSummary(
            name=model.name,
            title=diagnostics.title,
            engine=diagnostics.engine_name,
            scores_steps=diagnostics.scores_steps,
            facts=diagnostics.facts(best.spec),
        ),
        task_evident=answer.task_evident,
        guess_reason=answer.guess_reason,
        is_shared_part=answer.is_shared_part,
        stop_reason=model.stages.stop_reason,
        searched_atoms=outcome.atoms,
        given=given,
        remarks=tuple(dict.fromkeys(remarks)),
        untried=outcome.untried if answer.task_evident else (),
        is_settled=refinement.is_settled,
        step_scores=functools.cache(best.score.step_scores),
        state_sample=diagnostics.sample_states,
        episode_scorer=functools.cache(lambda: diagnostics.episode_scorer(problem.demos) if may_split else None),
    )
    return Result(ranking, functools.partial(compute_findings, ranking, diagnostics))


def _choose_rows(outcome: Outcome, search: SearchOptions | None) -> tuple[list[FittedSpec], list[FittedSpec]]:
    """Split the specs that the prior allows into those that get a row and the others, each the best first."""
    allowed = best_first([fitted for fitted in outcome.fitted if fitted.log_joint > -math.inf])
    if not allowed:
        raise McespecError("the prior rules out every spec that the search tried")
    if search is None:
        return allowed, []

    n_rows = search.top
    if allowed[0].found is outcome.root:
        n_rows = max(n_rows, 2)  # where `true` leads, the likeliest task must still be named
    listed = []
    unlisted = []
    for rank, fitted in enumerate(allowed):
        is_needed = fitted.found is outcome.root or fitted.found is outcome.shared or fitted.found.is_trusted
        if rank < n_rows or is_needed:
            listed.append(fitted)
        else:
            unlisted.append(fitted)
    return listed, unlisted


def _decide_answer(
    model: DemonstratorModel, rows: list[FittedSpec], outcome: Outcome, search: SearchOptions
) -> _Answer:
    """Decide whether a search found a task, and which row comes first. The rows are in order of their posterior.

    A task is evident if it clearly beats `true`, with its description charged at full length. Likewise the root, which
    is `true` or the given part alone, comes first unless another row clearly beats it.
    """
    required_log_odds = search.log_odds_for_task()
    threshold = search.log_prior_of_true() + required_log_odds + SAME_SCORE
    tasks = [row for row in rows if row.is_task]
    is_evident = any(task.found.log_prior / outcome.prior_scale + task.score.total > threshold for task in tasks)

    if not is_evident and not model.stages.stop_reason:
        min_share = model.stages.config.guess.min_satisfied_share
        guesses = (task for task in tasks if task.found is not outcome.root and _is_achieved(task, min_share))
        # Every route leads to some place, so a place is only named on evidence.
        guess = next((task for task in guesses if not any(map(place_named, task.spec.atoms))), None)
        reason = None if guess is None else model.guess_reason(guess)
        if guess is not None and reason:
            return _Answer(_move_to_front(guess, rows), task_evident=True, guess_reason=reason)

    root = next((row for row in rows if row.found is outcome.root), None)
    if root is not None and root.log_joint >= rows[0].log_joint - required_log_odds:
        return _Answer(_move_to_front(root, rows), is_evident)

    shared = next((row for row in rows[1:] if row.found is outcome.shared), None)
    if is_evident and shared is not None and _asks_for_more(rows[0].spec, shared.spec):
        return _Answer(_move_to_front(shared, rows), task_evident=True, is_shared_part=True)
    return _Answer(rows, is_evident)


def _asks_for_more(leader: Spec, shared: Spec) -> bool:
    """Return whether the likeliest spec still has the shared part. A finer sample may have put another spec first."""
    if leader.forms:
        forms = shared.forms.items()
        return leader.joins == shared.joins and all(_asks_for_more(leader.forms[form], part) for form, part in forms)
    try:
        return is_constant(leader & ~shared)
    except TooLargeError:
        return False


def _is_achieved(task: FittedSpec, min_share: float) -> bool:
    """Return whether more than this share of the episodes satisfy a task which doing nothing would not."""
    formulas = list(task.spec.forms.values()) or [task.spec]
    holds_when_idle = all(spec.accepts([()]) for spec in formulas)
    return task.score.verdicts.mean() > min_share and not holds_when_idle


def _move_to_front(first: FittedSpec, rows: Sequence[FittedSpec]) -> list[FittedSpec]:
    return [first, *(row for row in rows if row is not first)]


def _compute_beliefs(
    model: DemonstratorModel, fitted_specs: list[FittedSpec], outcome: Outcome, held_back: float
) -> tuple[Beliefs, float]:
    """Return the posterior over all the scored specs, and the log evidence. The first spec must be the likeliest."""
    letters = model.letters()
    if letters is None:
        letters = _guess_letters(model, fitted_specs)
    alphabet, ends_episode = letters

    if not outcome.form_supports and all(has_one_formula(fitted.spec) for fitted in fitted_specs):
        log_evidence, weighted = posterior(fitted_specs, outcome.screened, alphabet, held_back)
        return Beliefs(alphabet, ends_episode, weighted, form_supports={}), log_evidence

    best = fitted_specs[0]
    log_total_of_fitted = np.logaddexp.reduce([fitted.log_joint for fitted in fitted_specs])
    log_evidence = max(best.log_joint + outcome.log_total_odds, log_total_of_fitted)
    return Beliefs(alphabet, ends_episode, [], outcome.form_supports), float(log_evidence)


def _guess_letters(model: DemonstratorModel, fitted_specs: Sequence[FittedSpec]) -> tuple[Alphabet, list[bool]]:
    """Stand in for `model.letters` where no states were listed: take the logged letters, and each atom on its own."""
    atoms = sorted({name for fitted in fitted_specs for name in fitted.spec.atoms})
    letters = [*Traces(model.problem.demos).alphabet, *(frozenset([name]) for name in atoms)]
    alphabet = list(dict.fromkeys(letters))
    return alphabet, [False] * len(alphabet)


def _annotations_remark(annotations: Annotations, best: Spec) -> str:
    contradicted = [trajectory.source for trajectory in annotations.contradicting(best)]
    verdict = f"goes against these: {short_list(contradicted)}" if contradicted else "agrees with all"
    return f"The logs have {counted(len(annotations.trajectories), 'label')}. The best spec {verdict}."
