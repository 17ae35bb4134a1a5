"""Working out the findings: what a ranking does and does not tell about the task."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

from gym_mcespec.analysis.confounds import confound_notes, find_confounds
from gym_mcespec.analysis.diagnostics import Diagnostics
from gym_mcespec.analysis.headline import headline_notes, mission_notes, place_notes, weak_evidence_notes
from gym_mcespec.analysis.milestones import find_milestones
from gym_mcespec.analysis.reachability import Reachability
from gym_mcespec.analysis.runners_up import (
    close_rows,
    observed_clauses,
    observed_note,
    runner_up_note,
    split_off_equivalent,
)
from gym_mcespec.analysis.splits import find_groups, group_notes
from gym_mcespec.analysis.support import clause_supports
from gym_mcespec.analysis.wording import row_name, short_list
from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.logic.spec import is_constant
from gym_mcespec.results.findings import ClauseSupport, Findings, Group, Surprise
from gym_mcespec.results.ranking import Ranking, ScoredSpec
from gym_mcespec.results.steps import step_list

_MAX_SURPRISES = 5  # in the findings
_MAX_NAMED_SURPRISES = 3  # in their note
_MAX_EXPONENT = 700  # `math.exp` overflows a little above this


@dataclass
class _Alternatives:
    """What is known of other ways to do the task, and of other tasks. It is filled in as far as the time allows."""

    milestones: tuple[str, ...] = ()
    runner_up: ScoredSpec | None = None
    separating_seed: int | None = None


def compute_findings(ranking: Ranking, diagnostics: Diagnostics) -> Findings:
    """Work out what the logs do and do not tell.

    The most needed findings come first, in case the time runs out. One that cannot be had is replaced by a note.
    """
    best = ranking.best
    caveats = list(ranking.remarks)
    details: list[str] = []

    check = None
    with _note_if_skipped(ranking, caveats, "whether the best spec fits the episodes was not checked"):
        check = diagnostics.check_fit(ranking)
        caveats += diagnostics.fit_caveats(ranking, check)
    misfits = check.misfits if check else ()
    if misfits:
        reasons = [f"{misfit.where} ({misfit.reason})" for misfit in misfits]
        details.append(f"These episodes do not fit: {short_list(reasons)}.")

    groups: tuple[Group, ...] = ()
    with _note_if_skipped(ranking, caveats, "whether the episodes have several tasks was not checked"):
        groups = find_groups(ranking)

    confounds = find_confounds(ranking)
    caveats += confound_notes(confounds)
    caveats += weak_evidence_notes(ranking, diagnostics)
    caveats += place_notes(ranking)
    caveats += mission_notes(ranking)
    caveats += diagnostics.caveats(ranking)

    clauses: tuple[ClauseSupport, ...] = ()
    with _note_if_skipped(ranking, caveats, "the clauses' support was not worked out"):
        clauses = clause_supports(ranking)
    headline = [*headline_notes(ranking, diagnostics, check), *diagnostics.doubts(ranking, clauses), *ranking.untried]
    if groups:
        # The supports and the other doubts only compare specs for all of the episodes.
        clauses = ()
        headline = group_notes(groups)

    has_task = best.theta > 0 and not is_constant(best.spec)
    surprises: tuple[Surprise, ...] = ()
    with _note_if_skipped(ranking, details, "surprising steps were not sought"):
        details += diagnostics.details(ranking)
        if has_task and diagnostics.scores_steps:
            surprises = _find_surprises(ranking)

    alternatives = _Alternatives()
    if has_task and not ranking.by_form:
        alternatives = _find_alternatives(ranking, diagnostics.reachability, details)
    runner_up = alternatives.runner_up
    observed = observed_clauses(ranking)
    if observed:
        caveats.append(observed_note(ranking, observed))
    elif runner_up:
        caveats.append(runner_up_note(ranking, runner_up, alternatives.separating_seed, diagnostics.tie_advice))

    violations = _find_violations(best)
    details += _episode_notes(ranking, violations, surprises)
    return Findings(
        milestones=alternatives.milestones,
        violations=violations,
        surprises=surprises,
        rival=str(runner_up.spec) if runner_up else None,
        separating_seed=alternatives.separating_seed,
        notes=(*headline, *caveats, *details),
        headline=tuple(headline),
        caveats=tuple(caveats),
        clauses=clauses,
        habits=diagnostics.habits(ranking),
        misfits=misfits,
        fit_checked=check is not None,
        untested=diagnostics.untested(ranking),
        witnesses=diagnostics.witnesses(ranking),
        observed=observed,
        confounds=confounds,
        groups=groups,
        teacher=diagnostics.describe(ranking),
        precision=diagnostics.precision(ranking),
    )


@contextlib.contextmanager
def _note_if_skipped(ranking: Ranking, notes: list[str], consequence: str) -> Iterator[None]:
    """Leave the block if it runs out of time or room, and add a note that gives the cause and the consequence."""
    try:
        yield
    except TooLargeError:
        notes.append(f"The world is too large to list, so {consequence}.")
    except OutOfTime:
        cause = "The work was interrupted" if ranking.problem.deadline.is_interrupted else "The time budget ran out"
        notes.append(f"{cause}, so {consequence}.")


def _find_alternatives(ranking: Ranking, reachability: Reachability | None, details: list[str]) -> _Alternatives:
    """Find the milestones, the runner-up and a seed that separates it from the best spec. Add notes to `details`."""
    best = ranking.best
    found = _Alternatives(runner_up=next(iter(close_rows(ranking)), None))
    if reachability is None:
        return found

    n_earlier_details = len(details)
    with _note_if_skipped(ranking, details, "the search for milestones and equivalent specs was not finished"):
        found.milestones = find_milestones(ranking, reachability)
        shows_new_order = len(found.milestones) > 1 and not step_list(best.spec)
        shows_new_atom = not set(found.milestones).issubset(best.spec.atoms)
        if shows_new_order or shows_new_atom:
            details.append(f"The world forces these milestones on the way: {', '.join(found.milestones)}.")

        equivalent_rows, distinct_rows = split_off_equivalent(ranking, reachability)
        found.runner_up = distinct_rows[0] if distinct_rows else None
        equivalent = [*best.equivalent, *(row_name(ranking, row) for row in equivalent_rows)]
        if equivalent:
            details.append(f"No trace in these layouts tells {best.spec} from: {short_list(equivalent)}.")

        if len(details) > n_earlier_details and not reachability.complete:
            details.append("The layouts are large, so that holds for the part within reach of the episodes.")
        if found.runner_up:
            found.separating_seed = reachability.find_separating_seed(best.spec, found.runner_up.spec)
    return found


def _find_surprises(ranking: Ranking) -> tuple[Surprise, ...]:
    """Return the actions that count most against the best spec, the worst first."""
    surprising_steps = []
    for episode, scores in enumerate(ranking.step_scores()):
        for step, score in enumerate(scores):
            if score < -ranking.config.surprising_nats:
                surprising_steps.append((float(score), episode, step))

    surprises = []
    for score, episode, step in sorted(surprising_steps)[:_MAX_SURPRISES]:
        demo = ranking.problem.demos[episode]
        action = demo.action_names[demo.actions[step]]
        times_less_likely = math.exp(min(-score, _MAX_EXPONENT))
        surprises.append(Surprise(episode + 1, demo.source, step + 1, action, times_less_likely))
    return tuple(surprises)


def _find_violations(best: ScoredSpec) -> tuple[int, ...]:
    if is_constant(best.spec):
        return ()
    return tuple(number for number, is_satisfied in enumerate(best.verdicts, 1) if not is_satisfied)


def _episode_notes(ranking: Ranking, violations: tuple[int, ...], surprises: tuple[Surprise, ...]) -> list[str]:
    """Point to the episodes and the steps that go against the best spec."""
    notes = []
    if violations:
        places = [ranking.problem.demos[number - 1].source for number in violations]
        notes.append(f"{len(violations)} of {ranking.episodes} episodes violate the best spec: {short_list(places)}.")
    if surprises:
        named = surprises[:_MAX_NAMED_SURPRISES]
        steps = [f"{surprise.where}, step {surprise.step} ({surprise.action})" for surprise in named]
        notes.append(f"The steps that go most against the best spec: {short_list(steps)}.")
    return notes
