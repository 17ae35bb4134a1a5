"""Working out what a ranking does and does not tell."""

import math
from collections.abc import Sequence

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.demos.actions import action_names
from gym_mcespec.inference.verdicts import Traces
from gym_mcespec.logic.spec import Spec, formula_of
from gym_mcespec.search.result import Findings, Result, ScoredSpec, Surprise
from gym_mcespec.search.space import distinct_atoms
from gym_mcespec.search.survey import Survey, accepted_by, differ

SURPRISING = math.log(3)  # an action this much less likely than under uniform play
_CLOSE = 1 / 20
_LISTED = 5
NO_TASK = "No task is evident: no spec explains these episodes better than acting at random, given its length."


def _listing(items: Sequence[str]) -> str:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return "; ".join(items[:_LISTED]) + more


def _name(result: Result, row: ScoredSpec) -> str:
    """A DFA has no short name, so it goes by its row."""
    number = next(i for i, other in enumerate(result.specs, 1) if other is row)
    return str(row.spec) if formula_of(row.spec) else f"DFA number {number}"


def _times(factor: float) -> str:
    return f"{factor:,.0f}" if factor < 1e6 else "over a million"


def _milestones(result: Result, survey: Survey) -> tuple[str, ...]:
    best = result.best
    demos = [demo for demo, holds in zip(result._problem.demos, best.verdicts, strict=False) if holds]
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
    avoidable = survey.possible([accepted_by(best.spec, Spec(f"G !{name}")) for name in names])
    forced = distinct_atoms(
        [*survey.letters, frozenset()], [name for name, free in zip(names, avoidable, strict=False) if not free]
    )
    # `open_door` adds nothing to an `open_red_door` of the spec's that always comes with it.
    own = [times[name] for name in best.spec.atoms if name in times]
    forced = [name for name in forced if name in best.spec.atoms or times[name] not in own]
    return tuple(sorted(forced, key=lambda name: sum(times[name])))


def _surprises(result: Result) -> tuple[Surprise, ...]:
    worst = sorted(
        (float(score), episode, step)
        for episode, scores in enumerate(result._step_scores())
        for step, score in enumerate(scores)
        if score < -SURPRISING
    )
    demos = result._problem.demos
    return tuple(
        Surprise(
            e + 1,
            demos[e].where,
            step + 1,
            action_names(demos[e].world.env)[demos[e].actions[step]],
            math.exp(min(-score, 700)),
        )
        for score, e, step in worst[:_LISTED]
    )


def _rival(result: Result, survey: Survey, notes: list[str]) -> ScoredSpec | None:
    best = result.best
    close = [row for row in result.specs[1:] if row.posterior >= _CLOSE * best.posterior]
    ties = [row for row in close if abs(row.relative_log_likelihood - best.relative_log_likelihood) < 1e-6]
    same = [
        row
        for row, apart in zip(ties, survey.possible([differ(best.spec, row.spec) for row in ties]), strict=False)
        if not apart
    ]
    if alike := [*best.equivalent, *(_name(result, row) for row in same)]:
        notes.append(f"No trace in these layouts tells {best.spec} from: {_listing(alike)}.")
    return next((row for row in close if all(row is not other for other in same)), None)


def examine(result: Result) -> Findings:
    notes, best, demos = list(result._remarks), result.best, result._problem.demos
    if not result.task_evident:
        notes.insert(0, NO_TASK)
        if best.theta and not formula_of(best.spec):
            notes.append("These DFAs fit, but the episodes are too few to pay for one. They are ranked at a discount.")
    if best.theta == 0 or best.spec.n_states == 1:
        return Findings((), (), (), None, None, tuple(notes))
    survey, milestones, rival, seed = Survey(result._problem), tuple[str, ...](), None, None
    try:
        milestones = _milestones(result, survey)
        if len(milestones) > 1 or set(milestones) - set(best.spec.atoms):
            notes.append(f"The world forces these milestones on the way: {', '.join(milestones)}.")
        rival = _rival(result, survey, notes)
        if not survey.complete and len(notes) > len(result._remarks) + (not result.task_evident):
            notes.append("The layouts are large, so that holds for the part within reach of the episodes.")
        seed = survey.separating_seed(best.spec, rival.spec) if rival else None
    except TooLargeError:
        notes.append("The world is too large to list, so milestones and equivalent specs were not sought.")
    if rival:
        advice = (
            "More episodes may tell them apart." if seed is None else f"The layout of seed {seed} would separate them."
        )
        notes.append(
            f"{_name(result, rival)} stays close, at {rival.posterior:.0%} against {best.posterior:.0%}. {advice}"
        )
    violations = tuple(i for i, holds in enumerate(best.verdicts, 1) if not holds)
    if violations:
        places = _listing([demos[i - 1].where for i in violations])
        notes.append(f"{len(violations)} of {len(demos)} episodes violate the best spec: {places}.")
    surprises = _surprises(result)
    if surprises:
        steps = [
            f"{s.where}, step {s.step} ({s.action}, {_times(s.times_less_likely)} times rarer than at random)"
            for s in surprises[:3]
        ]
        notes.append(f"The steps that surprise it most: {_listing(steps)}.")
    return Findings(milestones, violations, surprises, str(rival.spec) if rival else None, seed, tuple(notes))
