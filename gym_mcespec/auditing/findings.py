"""The parts of an `Audit`, which are plain data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gym_mcespec.auditing.clauses import implies, split_clauses
from gym_mcespec.auditing.judging import Standing
from gym_mcespec.auditing.outcome import Outcome
from gym_mcespec.auditing.timelines import timeline_of

_MAX_TELLING = 6


@dataclass(frozen=True)
class AuditedClause:
    """A step, an ordering or a rule of the audited spec.

    Attributes:
        clause: The clause as a formula.
        rate: The share of the episodes that satisfy it.
        support: The posterior of the tasks that have it, among the spec, its alternatives and having no task.
    """

    clause: str
    rate: float
    support: float


@dataclass(frozen=True)
class AuditedAlternative:
    """A task that was set against the audited spec.

    Attributes:
        spec: The task as text.
        english: The task as an English sentence.
        kind: Where it comes from: "clause" (the spec with some left out), "place", "appearance" (a colour or a
            shape), "atom" (one that goes with a goal of the spec) or "search".
        status: "better", "open", "subgoal" (an agent that falls short of the spec would do it) or "ruled out".
        lead: Its score less that of the spec, in nats.
        satisfied: The number of episodes that satisfy it.
        episodes: The number of episodes on which it was judged. They may be only a suspect group, or only those in
            chosen layouts.
    """

    spec: str
    english: str
    kind: str
    status: str
    lead: float
    satisfied: int
    episodes: int


@dataclass(frozen=True)
class TellingEpisode:
    """An episode that tells the spec from an alternative.

    Attributes:
        where: Its file and line, or the seed at which a live agent played it.
        edit: What was changed in its layout, if anything.
        satisfies_spec: Whether it satisfies the audited spec.
    """

    where: str
    edit: str | None
    satisfies_spec: bool


def audited_clauses(outcome: Outcome) -> tuple[AuditedClause, ...]:
    """Return the rate of each clause in the ordinary episodes, and its support after any experiment."""
    final = outcome.final
    spec = final.evidence.spec
    standings = [standing for standing in final.standings if not standing.is_about_subset]
    # What the layouts confound with the spec is as likely as the spec, whatever the scores say.
    leads = [0.0 if standing.alternative.is_confounded else standing.lead for standing in standings]
    log_weights = np.array([0.0, -final.evidence.lead.nats, *leads])
    posteriors = np.exp(log_weights - np.logaddexp.reduce(log_weights))

    clauses = []
    for clause in split_clauses(spec):
        has_clause = [True, False, *(implies(standing.alternative.spec, clause.spec) for standing in standings)]
        rate = timeline_of(clause.spec, outcome.ordinary.evidence.episodes).verdicts.mean()
        clauses.append(AuditedClause(str(clause.spec), float(rate), min(1.0, float(posteriors[has_clause].sum()))))
    return tuple(clauses)


def audited_alternatives(standings: Sequence[Standing]) -> tuple[AuditedAlternative, ...]:
    """Describe the alternatives, the likeliest first. One that was judged twice is given where it did best."""
    described: list[AuditedAlternative] = []
    for standing in sorted(standings, key=lambda standing: -standing.lead):
        alternative = standing.alternative
        if any(other.spec == str(alternative.spec) for other in described):
            continue
        described.append(
            AuditedAlternative(
                spec=str(alternative.spec),
                english=alternative.spec.english(),
                kind=alternative.kind,
                status=standing.status,
                lead=float(standing.lead),
                satisfied=standing.n_satisfied,
                episodes=len(standing.episodes),
            )
        )
    return tuple(described)


def decisive_standing(outcome: Outcome) -> Standing | None:
    """Return the alternative whose episodes show the verdict: the agent's task, or the last to be ruled out."""
    final = outcome.final
    if final.verdict == "differs":
        return outcome.leader
    if final.verdict == "follows":
        return next(iter(final.standings), None)
    return None


def telling_episodes(outcome: Outcome) -> tuple[TellingEpisode, ...]:
    """Return the episodes that show the verdict, the clearest first. There are none if it is undetermined."""
    standing = decisive_standing(outcome)
    if standing is None:
        return ()
    episodes = standing.telling[:_MAX_TELLING]
    verdicts = timeline_of(outcome.final.evidence.spec, episodes).verdicts.tolist()
    described = []
    for episode, verdict in zip(episodes, verdicts):
        edit = outcome.edits.get(episode.source)
        described.append(TellingEpisode(episode.source, None if edit is None else str(edit), verdict))
    return tuple(described)
