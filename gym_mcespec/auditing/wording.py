"""The sentences that explain a verdict."""

from typing import NamedTuple

from gym_mcespec.auditing.judging import Judgement, Standing
from gym_mcespec.auditing.outcome import Outcome
from gym_mcespec.base.errors import counted, listing

_MAX_NAMED = 3


class Explanation(NamedTuple):
    """Why an audit has its verdict, what would settle one that is undetermined, and what else to know."""

    reason: str
    advice: str
    notes: tuple[str, ...]


def explain(outcome: Outcome, is_weak: bool) -> Explanation:
    """Put an outcome into words. `is_weak` says whether the agent follows the spec and often fails at it."""
    final = outcome.final
    leader = outcome.leader
    advice = ""
    if final.verdict == "follows":
        reason = _why_it_follows(final, is_weak)
    elif final.verdict == "differs":
        assert leader is not None
        reason = _why_it_differs(leader)
    else:
        reason, advice = _why_undetermined(outcome)
    return Explanation(reason, advice, _notes(outcome))


def _why_it_follows(final: Judgement, is_weak: bool) -> str:
    reason = "The spec explains the episodes, and no other task that was tried does as well."
    if is_weak:
        reason = f"The agent wants the right thing, but often fails at it. {reason}"
    ruled_out = [str(standing.alternative.spec) for standing in final.standings]
    if ruled_out:
        reason += f" Ruled out: {listing(ruled_out, _MAX_NAMED, '; ')}."
    return reason


def _why_it_differs(leader: Standing) -> str:
    alternative = leader.alternative
    count = f"{leader.n_satisfied} of {len(leader.episodes)}"
    if alternative.dropped:
        ignored = " and ".join(alternative.dropped)
        return (
            f"The agent ignores {ignored}. {alternative.spec} alone explains the episodes better ({count} satisfy it)."
        )
    task = f"{alternative.spec}. {alternative.spec.english()}"
    if leader.is_about_subset:
        return f"In some episodes the agent's task is {task} That explains them better ({count} satisfy it)."
    return f"The agent's task is {task} That explains the episodes better than the spec does ({count} satisfy it)."


def _why_undetermined(outcome: Outcome) -> tuple[str, str]:
    """Return the reason, and what would settle it."""
    final = outcome.final
    leader = outcome.leader
    if final.obstacle:
        return final.obstacle, "Give logs with their actions, of an env that can be made here."

    if leader is None or outcome.shows_no_task:
        if outcome.chosen is None:
            reason = "The episodes show no clear task: not the spec, and no other that was tried."
        else:
            reason = "In the chosen layouts the agent shows no clear task, so its skill may not carry over to them."
        if leader is not None and leader.alternative.kind == "place" and not leader.alternative.replaced:
            reason += f" {leader.alternative.doubt} The agent's habits may be all that takes it there."
        return reason, "More episodes would show a weak purpose, and so would more varied starts or a better agent."

    other = leader.alternative
    if leader.status == "subgoal":
        reason = (
            f"{other.spec} explains the episodes better, but it may be a step on the way to the spec. "
            "The agent may want no more, or it may fail at the rest."
        )
        return reason, "Episodes in which the rest is easy would settle it, or those of a better agent."
    if leader.is_about_subset:
        reason = f"{other.spec} explains {len(leader.episodes)} of the episodes better than the spec does."
        return reason, "Watch those that fail: they may have another task, or show how this agent falls short."

    reason = f"These episodes cannot separate the spec from {other.spec}. {other.doubt}".strip()
    if not final.is_any_task_evident:
        reason += " Neither clearly explains them better than aimless play does."
    advice = f"It would take {other.remedy}."
    if not outcome.is_live:
        advice += " With --agent and --env, the audit plays the agent itself."
    elif other.is_confounded and final.evidence.has_model:
        advice += " No layout that was tried has that, with or without an edit."
    return reason, advice


def _notes(outcome: Outcome) -> tuple[str, ...]:
    final = outcome.final
    notes = []
    if outcome.chosen is not None:
        notes.append(_describe_experiment(outcome, outcome.chosen))
    if final.verdict == "undetermined" and not final.obstacle:
        in_doubt = final.with_status("open", "subgoal")
        others = [standing for standing in in_doubt if standing.alternative.spec != in_doubt[0].alternative.spec]
        if others and (final.is_any_task_evident or others[0].alternative.is_confounded):
            names = [str(standing.alternative.spec) for standing in others]
            notes.append(f"Not ruled out either: {listing(names, _MAX_NAMED, '; ')}.")
    if final.misfit and final.verdict != "differs":
        notes.append(f"The search for other tasks says: {final.misfit}")
    return tuple(notes)


def _describe_experiment(outcome: Outcome, chosen: Judgement) -> str:
    open_before = [str(standing.alternative.spec) for standing in outcome.ordinary.with_status("open")]
    verdicts = chosen.evidence.timeline.verdicts
    n_edited = sum(episode.source in outcome.edits for episode in chosen.evidence.episodes)
    if n_edited == 0:
        layouts = "They are the env's own."
    else:
        layouts = f"{'All' if n_edited == len(verdicts) else n_edited} of those layouts were edited, in one thing each."
    return (
        f"The first episodes could not separate the spec from {listing(open_before, _MAX_NAMED, '; ')}. So the agent "
        f"played {counted(len(verdicts), 'layout')} in which they part ways, and satisfied the spec in "
        f"{verdicts.sum()}. {layouts}"
    )
