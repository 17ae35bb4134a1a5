"""Working out what a ranking does and does not tell."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import TooLargeError, counted, listing
from gym_mcespec.base.names import roles_in
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec, formula_of
from gym_mcespec.results.ranking import ClauseSupport, Misfit, Ranking, ScoredSpec, Witness
from gym_mcespec.results.steps import step_list
from gym_mcespec.results.support import clause_supports
from gym_mcespec.results.survey import Survey, accepted_by, differ
from gym_mcespec.search.space import SAME_SCORE, distinct_atoms
from gym_mcespec.worlds.world import action_names

SURPRISING = math.log(3)  # an action this much less likely than without a task
_CLOSE = 1 / 20  # a runner-up with this share of the best spec's posterior is a rival
_LISTED, _SURPRISES_NAMED = 5, 3
_FEW_STEPS = 100  # a noisy teacher can take this many to show even a simple task
_NO_TASK = "No task is evident: no spec explains these episodes clearly better than aimless play."
_ANY_ENDING = (
    "The best spec holds however an episode ends. So it may say only that the player is quick to end episodes, "
    "as a weak player that blunders is, and not which ending it wants."
)
_NONE_EXPLAINS = "So there seems to be a task, but none of the specs that were tried explains it."


@dataclass(frozen=True)
class Surprise:
    """An action that the best spec's policy finds unlikely. Episodes and steps count from 1."""

    episode: int
    where: str
    step: int
    action: str
    times_less_likely: float  # than under `true`


@dataclass(frozen=True)
class Findings:
    """What the logs do and do not tell.

    Attributes:
        milestones: The atoms that every trace satisfying the best spec passes, in the order seen.
        violations: The numbers, from 1, of the episodes that violate the best spec.
        surprises: The steps that surprise it most, the worst first.
        rival: A runner-up that the logs leave close, if there is one.
        separating_seed: A seed in whose layout the shortest ways of the best spec and that rival differ.
        notes: All of that in sentences, with any caveats.
        headline: The first notes, to be read before the spec: a misfit, a cut search, a guess, or no task.
        caveats: The next notes, on how sure the result is and what to do about it. The rest need `--verbose`.
        clauses: How sure each clause of the best spec is.
        habits: What the fitted teacher tends to do, whatever the task.
        misfits: The episodes that show that the best spec is not the whole story.
        fit_checked: False if that check was not possible; a note says why.
        untested: In an env without a model, the clauses that hold in every episode but are not known to be part of
            the task, in the order observed.
        witnesses: There, for each clause of the best spec, a rival rollout that does the rest and breaks it.
        teacher: The demonstrator model, in a sentence or two.
        precision: What the scores rest on, unless they are exact.
    """

    milestones: tuple[str, ...]
    violations: tuple[int, ...]
    surprises: tuple[Surprise, ...]
    rival: str | None
    separating_seed: int | None
    notes: tuple[str, ...]
    headline: tuple[str, ...]
    caveats: tuple[str, ...]
    clauses: tuple[ClauseSupport, ...]
    habits: tuple[str, ...]
    misfits: tuple[Misfit, ...]
    fit_checked: bool
    untested: tuple[str, ...] = ()
    witnesses: tuple[Witness, ...] = ()
    teacher: str = ""
    precision: str = ""


def _listing(items: Sequence[str]) -> str:
    return listing(items, _LISTED, "; ")


def _name(ranking: Ranking, row: ScoredSpec) -> str:
    """A DFA has no short name, so it goes by its row."""
    number = next(i for i, other in enumerate(ranking.specs, 1) if other is row)
    return str(row.spec) if formula_of(row.spec) or row.spec.forms else f"DFA number {number} of the --verbose ranking"


def _times(factor: float) -> str:
    return f"{factor:,.0f}" if factor < 1e6 else "over a million"


def _excludes(first: Spec, second: Spec) -> bool:
    return set(second.atoms) <= set(first.atoms) and (first & second).n_states == 1


def _milestones(ranking: Ranking, survey: Survey) -> tuple[str, ...]:
    best = ranking.best
    demos = [demo for demo, holds in zip(ranking.problem.demos, best.verdicts) if holds]
    if not demos:
        return ()
    traces = Traces(demos)
    times: dict[str, list[int]] = {}
    for word in traces.words:
        first = {name: time for time in reversed(range(len(word))) for name in traces.alphabet[word[time]]}
        for name, time in first.items():
            times.setdefault(name, []).append(time)
    # Facing a thing always comes before using it, so it says nothing of its own.
    names = [
        name for name, seen in times.items()
        if len(seen) == len(demos) and any(seen) and (name in best.spec.atoms or not name.startswith("facing_"))
    ]  # fmt: skip
    # What the spec itself demands needs no look at the world.
    doubtful = {name: avoid for name in names if not _excludes(best.spec, avoid := Spec(f"G !{name}"))}
    avoidable = dict(zip(doubtful, survey.possible([accepted_by(best.spec, avoid) for avoid in doubtful.values()])))
    forced = distinct_atoms(
        [*survey.letters, *traces.alphabet, frozenset()], [n for n in names if not avoidable.get(n)]
    )
    # `open_door` adds nothing to an `open_red_door` of the spec's that always comes with it.
    own = [times[name] for name in best.spec.atoms if name in times]
    forced = [name for name in forced if name in best.spec.atoms or times[name] not in own]
    return tuple(sorted(forced, key=lambda name: sum(times[name])))


def _surprises(ranking: Ranking) -> tuple[Surprise, ...]:
    worst = sorted(
        (float(score), episode, step)
        for episode, scores in enumerate(ranking.step_scores())
        for step, score in enumerate(scores)
        if score < -SURPRISING
    )
    demos = ranking.problem.demos
    return tuple(
        Surprise(
            e + 1,
            demos[e].where,
            step + 1,
            action_names(demos[e].world)[demos[e].actions[step]],
            math.exp(min(-score, 700)),
        )
        for score, e, step in worst[:_LISTED]
    )


def _close_rows(ranking: Ranking) -> list[ScoredSpec]:
    others = [row for row in ranking.specs[1:] if row.spec.n_states > 1 or not ranking.guess_reason]
    return [row for row in others if row.posterior >= _CLOSE * ranking.best.posterior]


def _is_tied(first: ScoredSpec, second: ScoredSpec) -> bool:
    return abs(first.relative_log_likelihood - second.relative_log_likelihood) < SAME_SCORE


def _rival(ranking: Ranking, survey: Survey, notes: list[str]) -> ScoredSpec | None:
    best, close = ranking.best, _close_rows(ranking)
    ties = [row for row in close if _is_tied(best, row)]
    same = [
        row for row, apart in zip(ties, survey.possible([differ(best.spec, row.spec) for row in ties])) if not apart
    ]
    if alike := [*best.equivalent, *(_name(ranking, row) for row in same)]:
        notes.append(f"No trace in these layouts tells {best.spec} from: {_listing(alike)}.")
    return next((row for row in close if all(row is not other for other in same)), None)


def _survey(
    ranking: Ranking, caveats: list[str], details: list[str]
) -> tuple[tuple[str, ...], ScoredSpec | None, int | None]:
    """The milestones, the rival, and a seed that separates it."""
    survey, best, said = ranking.diagnostics.survey, ranking.best, len(details)
    milestones, rival, seed = tuple[str, ...](), next(iter(_close_rows(ranking)), None), None
    if survey:
        with _if_possible(ranking, details, "the search for milestones and equivalent specs was not finished"):
            milestones = _milestones(ranking, survey)
            if (len(milestones) > 1 and not step_list(best.spec)) or set(milestones) - set(best.spec.atoms):
                details.append(f"The world forces these milestones on the way: {', '.join(milestones)}.")
            rival = _rival(ranking, survey, details)
            if not survey.complete and len(details) > said:
                details.append("The layouts are large, so that holds for the part within reach of the episodes.")
            seed = survey.separating_seed(best.spec, rival.spec) if rival else None
    if rival:
        caveats.append(_rival_note(ranking, rival, seed))
    return milestones, rival, seed


def _rival_note(ranking: Ranking, rival: ScoredSpec, seed: int | None) -> str:
    if seed is not None:
        advice = f"Add an episode of seed {seed}, where their shortest ways differ."
    elif _is_tied(ranking.best, rival):
        how = ranking.diagnostics.settling_advice
        advice = f"Both explain these episodes equally well, so more like them may not tell. {how}"
    else:
        advice = "More episodes may tell them apart."
    return f"{_name(ranking, rival)} stays close, at {rival.posterior:.0%}. {advice}"


@contextlib.contextmanager
def _if_possible(ranking: Ranking, notes: list[str], consequence: str) -> Iterator[None]:
    try:
        yield
    except TooLargeError:
        notes.append(f"The world is too large to list, so {consequence}.")
    except OutOfTime:
        cause = "The work was interrupted" if ranking.problem.deadline.is_interrupted else "The time budget ran out"
        notes.append(f"{cause}, so {consequence}.")


def _is_any_ending(ranking: Ranking) -> bool:
    """Whether the best spec asks only that the episode end, where the episodes end in unlike ways."""
    demos, alphabet = ranking.problem.demos, ranking.beliefs.alphabet
    endings = {demo.trace()[-1] & set(ranking.best.spec.atoms) for demo in demos if demo.ended}
    holds_in_all = all(holds for demo, holds in zip(demos, ranking.best.verdicts) if demo.ended)
    if len(endings) < 2 or frozenset.intersection(*endings) or not holds_in_all:
        return False
    monitor = monitor_of(ranking.best.spec, alphabet)
    return monitor.accepting[monitor.table[0]].tolist() == list(ranking.beliefs.ends_episode)


def _headline(ranking: Ranking, misfit: Sequence[str]) -> list[str]:
    if ranking.stop:
        cut = f"The search was cut short, since {ranking.stop}."
        so_far = (
            "This is the best so far." if ranking.task_evident else "It had found no task, but there may well be one."
        )
        return [f"{cut} {so_far}", *misfit]
    if ranking.guess_reason:
        return [*misfit, ranking.guess_reason]
    if not ranking.task_evident:
        return [*misfit, _NONE_EXPLAINS] if misfit else [ranking.diagnostics.no_task_sentence(ranking) or _NO_TASK]
    return [*misfit, _ANY_ENDING] if not ranking.by_form and _is_any_ending(ranking) else list(misfit)


def _weak_evidence(ranking: Ranking) -> list[str]:
    """With few or short episodes `true` leads by default, which must not read as evidence against a task."""
    if (ranking.task_evident and not ranking.guess_reason) or not ranking.complete or not ranking.searched_atoms:
        return []
    if blind_spot := ranking.diagnostics.blind_spot(ranking):
        return [blind_spot]
    if ranking.guess_reason:
        return []
    leader = max(ranking.specs, key=lambda row: row.posterior)
    if leader.posterior > ranking.best.posterior * (1 + SAME_SCORE):
        shares = f"{leader.posterior:.0%} against {ranking.best.posterior:.0%}"
        return [
            f"{_name(ranking, leader)} is likelier than no task ({shares}), but a task is only named at nine to one. "
            "So this answer does not rule one out. More episodes would tell."
        ]
    likeliest = max(ranking.specs, key=lambda row: row.relative_log_likelihood)
    steps = sum(len(demo.actions) for demo in ranking.problem.demos)
    if likeliest.relative_log_likelihood > SURPRISING:
        factor = _times(math.exp(min(likeliest.relative_log_likelihood, 700)))
        evidence = f"{_name(ranking, likeliest)} makes the episodes {factor} times likelier than aimless play does"
    elif steps < _FEW_STEPS:
        evidence = f"The episodes have only {counted(steps, 'step')} in all"
    else:
        return []
    return [
        f"{evidence}. A task needs strong evidence, so this answer does not rule one out. More episodes would tell."
    ]


def _mission_notes(ranking: Ranking) -> list[str]:
    best, demos = ranking.best.spec, ranking.problem.demos
    if not ranking.task_evident:
        return []
    if best.forms:
        idle = [f'"{form}"' for form, own in best.forms.items() if own.n_states == 1]
        return [f"No task is evident for {_listing(idle)}, so anything counts as doing that."] if idle else []
    if any(map(roles_in, ranking.searched_atoms)) and (missions := len({demo.plain_mission for demo in demos})) > 1:
        return [f"The episodes have {missions} missions, and the best spec needs nothing that they name."]
    return []


def examine(ranking: Ranking) -> Findings:
    """The most needed findings come first, in case time runs out."""
    caveats, details, best, demos = list(ranking.remarks), list[str](), ranking.best, ranking.problem.demos
    diagnostics = ranking.diagnostics
    check, clauses, surprises = None, tuple[ClauseSupport, ...](), tuple[Surprise, ...]()
    with _if_possible(ranking, caveats, "whether the best spec fits the episodes was not checked"):
        check = diagnostics.check_fit(ranking)
        caveats += diagnostics.fit_notes(ranking, check)
    if check and check.misfits:
        details.append(f"These episodes do not fit: {_listing([f'{m.where} ({m.reason})' for m in check.misfits])}.")
    if not ranking.task_evident and best.theta and not formula_of(best.spec) and not ranking.by_form:
        caveats.append("These DFAs fit, but the episodes are too few to pay for one. They are ranked at a discount.")
    else:
        caveats += _weak_evidence(ranking)
    caveats += _mission_notes(ranking) + diagnostics.caveats(ranking)
    with _if_possible(ranking, caveats, "the clauses' support was not worked out"):
        clauses = clause_supports(ranking)
    headline = _headline(ranking, check.sentences if check else ()) + diagnostics.doubts(ranking, clauses)
    headline += ranking.untried
    has_task = best.theta > 0 and best.spec.n_states > 1
    with _if_possible(ranking, details, "surprising steps were not sought"):
        details += diagnostics.details(ranking)
        surprises = _surprises(ranking) if has_task and diagnostics.scores_steps else ()
    milestones, rival, seed = (
        _survey(ranking, caveats, details) if has_task and not ranking.by_form else ((), None, None)
    )
    violations = tuple(i for i, holds in enumerate(best.verdicts, 1) if best.spec.n_states > 1 and not holds)
    if violations:
        places = _listing([demos[i - 1].where for i in violations])
        details.append(f"{len(violations)} of {len(demos)} episodes violate the best spec: {places}.")
    if surprises:
        steps = [f"{s.where}, step {s.step} ({s.action})" for s in surprises[:_SURPRISES_NAMED]]
        details.append(f"The steps that go most against the best spec: {_listing(steps)}.")
    return Findings(
        milestones=milestones,
        violations=violations,
        surprises=surprises,
        rival=str(rival.spec) if rival else None,
        separating_seed=seed,
        notes=(*headline, *caveats, *details),
        headline=tuple(headline),
        caveats=tuple(caveats),
        clauses=clauses,
        habits=diagnostics.habits(ranking),
        misfits=check.misfits if check else (),
        fit_checked=check is not None,
        untested=diagnostics.untested(ranking),
        witnesses=diagnostics.witnesses(ranking),
        teacher=diagnostics.describe(ranking),
        precision=diagnostics.precision(ranking),
    )
