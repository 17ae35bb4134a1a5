"""From scored specs to a ranking: the posterior, and whether there is a task at all."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, counted, listing
from gym_mcespec.demos.labels import Labels
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.spec import Spec, formula_of, has_one_formula
from gym_mcespec.models.base import DemonstratorModel
from gym_mcespec.models.searches import Outcome
from gym_mcespec.pipeline.missions import with_forms
from gym_mcespec.results.ranking import Beliefs, Entry, Ranking, best_first, posterior, row_of
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.patterns import SLOTS
from gym_mcespec.search.space import SAME_SCORE

_ASSUMED = "The given part is assumed, not tested: every spec that was tried has it."


class Context(NamedTuple):
    """What a ranking needs besides the scores. There are no `options` if the specs were given."""

    options: SearchOptions | None
    labels: Labels
    skipped: int
    remarks: tuple[str, ...]


class Verdict(NamedTuple):
    listed: list[Entry]  # with the answer first
    task_evident: bool
    guess_reason: str | None = None


def conclude(model: DemonstratorModel, outcome: Outcome, context: Context) -> Ranking:
    problem, options = model.problem, context.options
    refinement = model.refine(*_listed_and_others(outcome, options))
    listed = best_first(refinement.listed)
    beliefs, evidence = _beliefs(model, listed + refinement.others, outcome, refinement.held_back)
    remarks = [*context.remarks, *refinement.remarks]
    if options is None:
        verdict = Verdict(listed, max(entry.score.total for entry in listed) > SAME_SCORE)
        listed = verdict.listed
        asked = [name for entry in listed for name in entry.found.spec.atoms]
    else:
        verdict = _verdict(model, listed, outcome, options)
        listed = [entry.with_spec(with_forms(problem.demos, entry.found.spec)) for entry in verdict.listed]
        asked = [name for name in options.named_atoms() if name not in SLOTS]
    given = options.given if options else None
    if given is not None:
        remarks.append(_ASSUMED)
    if context.labels:
        remarks.append(_label_remark(context.labels, listed[0].found.spec))
    problem.deadline.allow(None)
    return Ranking(
        specs=tuple(row_of(entry, evidence) for entry in listed),
        scores=tuple(entry.score for entry in listed),
        beliefs=beliefs,
        problem=problem,
        skipped=context.skipped,
        teacher=model.name,
        diagnostics=model.diagnostics(refinement, asked),
        task_evident=verdict.task_evident,
        guess_reason=verdict.guess_reason,
        stop=model.stages.stop,
        searched_atoms=outcome.atoms,
        given=None if given is None else formula_of(given),
        step_scores=functools.cache(listed[0].score.step_scores),
        remarks=tuple(dict.fromkeys(remarks)),
        untried=outcome.untried if verdict.task_evident else (),
        is_settled=refinement.is_settled,
    )


def _listed_and_others(outcome: Outcome, options: SearchOptions | None) -> tuple[list[Entry], list[Entry]]:
    entries = best_first([entry for entry in outcome.entries if entry.joint > -math.inf])
    if not entries:
        raise McespecError("the prior rules out every spec that the search tried")
    if options is None:
        return entries, []
    # Where `true` leads for want of strong evidence, the likeliest task must still be named.
    count = max(options.top, 2 if entries[0].found is outcome.root else 1)
    listed: list[Entry] = []
    others: list[Entry] = []
    for place, entry in enumerate(entries):
        is_listed = place < count or entry.found is outcome.root or entry.found.is_trusted
        (listed if is_listed else others).append(entry)
    return listed, others


def _verdict(model: DemonstratorModel, listed: list[Entry], outcome: Outcome, options: SearchOptions) -> Verdict:
    """A task must clearly beat `true`, with its description at full length. So must clauses beat the given part."""
    odds = options.log_odds_for_task()
    tasks = [entry for entry in listed if entry.found.spec.n_states > 1]
    bar = options.log_prior_of_true() + odds + SAME_SCORE
    is_evident = any(found.log_prior / outcome.price + score.total > bar for found, score in tasks)
    if not is_evident and not model.stages.stop:
        guess = next((entry for entry in tasks if entry.found is not outcome.root and _is_done(entry)), None)
        if guess and (reason := model.guess_reason(guess)):
            return Verdict(_with_first(guess, listed), True, reason)
    root = next((entry for entry in listed if entry.found is outcome.root), None)
    if root and root.joint >= listed[0].joint - odds:
        return Verdict(_with_first(root, listed), is_evident)
    return Verdict(listed, is_evident)


def _is_done(entry: Entry) -> bool:
    """Whether the spec asks for something, and most episodes do it."""
    spec = entry.found.spec
    is_passive = all(own.accepts([()]) for own in spec.forms.values() or [spec])
    return entry.score.verdicts.mean() > 0.5 and not is_passive


def _with_first(first: Entry, entries: Sequence[Entry]) -> list[Entry]:
    return sorted(entries, key=lambda entry: entry is not first)


def _beliefs(
    model: DemonstratorModel, entries: list[Entry], outcome: Outcome, held_back: float
) -> tuple[Beliefs, float]:
    """Return the whole posterior and the log evidence. The first entry is the likeliest."""
    if (letters := model.letters()) is None:  # no states were listed, so any atom may also hold alone
        alone = {frozenset([name]) for entry in entries for name in entry.found.spec.atoms}
        seen = list(dict.fromkeys([*Traces(model.problem.demos).alphabet, *sorted(alone, key=min)]))
        letters = seen, [False] * len(seen)
    alphabet, ends_episode = letters
    if not outcome.supports and all(has_one_formula(entry.found.spec) for entry in entries):
        evidence, weighted = posterior(entries, outcome.rest, alphabet, held_back)
        return Beliefs(alphabet, ends_episode, weighted, {}), evidence
    supports = outcome.supports if entries[0].found is outcome.entries[0].found else {}
    evidence = max(entries[0].joint + outcome.doubt, np.logaddexp.reduce([entry.joint for entry in entries]))
    return Beliefs(alphabet, ends_episode, [], supports), float(evidence)


def _label_remark(labels: Labels, best: Spec) -> str:
    wrong = [demo.where for demo in labels.contradicting(best)]
    verdict = f"goes against these: {listing(wrong, 5, '; ')}" if wrong else "agrees with all"
    return f"The logs have {counted(len(labels.demos), 'label')}. The best spec {verdict}."
