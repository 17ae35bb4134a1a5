"""From episodes to a verdict."""

import itertools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from gym_mcespec.auditing import proposals
from gym_mcespec.auditing.alternatives import Alternative, distinct, found_by_search, found_in_subset, often_broken
from gym_mcespec.auditing.clauses import implies
from gym_mcespec.auditing.config import AuditConfig
from gym_mcespec.auditing.evidence import Comparison, Evidence, Inference, Lead
from gym_mcespec.auditing.implications import Implications
from gym_mcespec.auditing.subsets import Subset, failures_in, suspect_subsets
from gym_mcespec.auditing.timelines import timeline_of
from gym_mcespec.demos.thresholds import with_names
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.signal_parser import thresholds_among
from gym_mcespec.logic.spec import Spec, names_of
from gym_mcespec.results.result import Result

Verdict = Literal["follows", "differs", "undetermined"]

# How an alternative stands. One that is "better" is the agent's task. A "subgoal" explains the episodes better
# than the spec too, but is what an agent would do that falls short of the spec.
Status = Literal["better", "open", "subgoal", "ruled out"]


class Standing(NamedTuple):
    """An alternative, with what the episodes decide about it.

    Attributes:
        alternative: The alternative.
        status: How it stands.
        lead: Its lead over the spec, in nats.
        episodes: The episodes on which that rests.
        n_satisfied: How many of them satisfy it.
        telling: Those that speak most clearly for whichever of the two leads, the clearest first.
        is_about_subset: Whether those are only some of the episodes that were judged.
    """

    alternative: Alternative
    status: Status
    lead: float
    episodes: Sequence[Trajectory]
    n_satisfied: int
    telling: list[Trajectory]
    is_about_subset: bool = False


class Judgement(NamedTuple):
    """What one set of episodes decides.

    Attributes:
        evidence: Their scores.
        standings: The alternatives, the likeliest first.
        is_spec_evident: Whether the spec clearly explains the episodes better than play without a task.
        is_any_task_evident: Whether the spec or some alternative does.
        obstacle: Why these episodes can support no verdict, if they cannot.
        misfit: A sentence on a purpose that even the best spec of the search leaves unexplained, if there is one.
    """

    evidence: Evidence
    standings: list[Standing]
    is_spec_evident: bool
    is_any_task_evident: bool
    obstacle: str
    misfit: str

    def with_status(self, *statuses: Status) -> list[Standing]:
        """Return the alternatives that stand in one of these ways."""
        return [standing for standing in self.standings if standing.status in statuses]

    @property
    def verdict(self) -> Verdict:
        """The verdict of these episodes."""
        if self.obstacle:
            return "undetermined"
        if self.with_status("better"):
            return "differs"
        if not self.is_spec_evident or self.with_status("open", "subgoal"):
            return "undetermined"
        return "follows"


class Judge:
    """Sets a spec against its alternatives."""

    def __init__(self, spec: Spec, inference: Inference, config: AuditConfig) -> None:
        self._spec = spec
        self._inference = inference
        self._alternatives_config = config.alternatives
        self._config = config.verdict

    def judge(self, episodes: Sequence[Trajectory], suspected: Sequence[Alternative] = ()) -> Judgement:
        """Judge episodes against all that they suggest, and against the alternatives that earlier ones did."""
        episodes = with_names(episodes, names_of(self._spec))
        result = self._inference.search(episodes)
        variants = proposals.variants_of(self._spec, episodes, self._alternatives_config)
        # A few reward hackers among honest players lose to the spec over the whole log, so they are searched apart.
        subsets = suspect_subsets(self._spec, episodes, result, self._config)
        tasks = [self._tasks_of(subset) for subset in subsets]

        found = self._found_in(episodes, result)
        judgement = self._test(episodes, result, [*variants, *suspected, *itertools.chain(*tasks), *found])
        if judgement.verdict == "differs" or judgement.obstacle:
            return judgement
        standings = []
        for subset, alternatives in zip(subsets, tasks):
            standings += self._test_in_subset(subset, alternatives, judgement.evidence)
        return judgement._replace(standings=standings + judgement.standings)

    def judge_chosen(
        self, episodes: Sequence[Trajectory], suspected: Sequence[Alternative], ordinary: Judgement
    ) -> Judgement:
        """Judge the episodes of layouts that were chosen to test the suspected alternatives.

        The choice itself suggests tasks: a puddle that is always put in the way seems to be sought. So what the search
        finds must also hold in the ordinary episodes.
        """
        result = self._inference.search(episodes)
        found = []
        for alternative in self._found_in(episodes, result):
            rate = timeline_of(alternative.spec, ordinary.evidence.episodes).verdicts.mean()
            if rate >= self._config.min_alternative_rate:
                found.append(alternative)
        ruled_out = [standing.alternative.spec for standing in ordinary.with_status("ruled out")]
        return self._test(episodes, result, distinct([*suspected, *found], ruled_out))

    def _found_in(self, episodes: Sequence[Trajectory], result: Result) -> list[Alternative]:
        """Return the places in which the failures end, and the leaders of the search."""
        config = self._alternatives_config
        places = proposals.places_of_failures(failures_in(self._spec, episodes), episodes, config)
        return places + found_by_search(self._spec, result, episodes, config)

    def _test(self, episodes: Sequence[Trajectory], result: Result, alternatives: Sequence[Alternative]) -> Judgement:
        alternatives = distinct(alternatives, [self._spec])
        evidence = self._inference.compare(self._spec, alternatives, episodes)

        implications = Implications(evidence, self._config)
        standings = []
        for comparison in evidence.comparisons:
            comparison = self._allow_for_slips(comparison, evidence)
            status = self._status_of(comparison, evidence, implications)
            if status is not None:
                standings.append(_standing(comparison, status, evidence))

        # Given specs share the whole posterior, unless the model holds some back for what it could not test.
        is_calibrated = np.isclose(evidence.ranking.unlisted_posterior, 0)
        is_spec_evident = evidence.lead.reaches(self._config.task_lead, self._config.min_z)
        is_other_evident = any(other.task_nats >= self._config.differing_lead for other in evidence.comparisons)
        return Judgement(
            evidence,
            standings,
            is_spec_evident=is_spec_evident,
            is_any_task_evident=is_spec_evident or is_other_evident,
            obstacle="" if is_calibrated else " ".join(result.findings.headline),
            misfit="" if result.fits else result.findings.headline[0],
        )

    def _status_of(self, comparison: Comparison, evidence: Evidence, implications: Implications) -> Status | None:
        """Decide how an alternative stands. Return None for one that is no other task."""
        if self._is_ruled_out(comparison, evidence):
            return "ruled out"
        if implications.restates_spec(comparison):
            return None
        if self._is_better(comparison, evidence):
            return "subgoal" if implications.is_subgoal(comparison.alternative) else "better"
        return None if implications.asks_for_more(comparison.alternative) else "open"

    def _is_ruled_out(self, comparison: Comparison, evidence: Evidence) -> bool:
        """Return whether the spec clearly explains the episodes better than the alternative."""
        if comparison.alternative.is_confounded or evidence.lead.nats <= 0:
            return False
        return (-comparison.lead).reaches(self._config.ruling_lead, self._config.min_z)

    def _is_better(self, comparison: Comparison, evidence: Evidence) -> bool:
        """Return whether the agent clearly has the alternative for its task."""
        config = self._config
        verdicts = comparison.timeline.verdicts
        is_a_task = comparison.task_nats >= config.differing_lead and verdicts.mean() >= config.min_alternative_rate
        if comparison.alternative.is_confounded or not is_a_task:
            return False
        if (verdicts & ~evidence.timeline.verdicts).sum() >= config.min_telling:
            return comparison.lead.reaches(config.differing_lead, config.min_z)
        asks_for_less = implies(self._spec, comparison.alternative.spec)
        return not asks_for_less and comparison.lead.reaches(config.lead_without_violations, config.min_z)

    def _allow_for_slips(self, comparison: Comparison, evidence: Evidence) -> Comparison:
        """Without a model, let the episodes that keep a clause speak for it, although others break it.

        There a whole episode is scored by its verdict, so an agent that tries and slips would seem to ignore the
        clause. But where many break it, the others may keep it by chance, so the question stays open.
        """
        config = self._config
        is_kept = evidence.timeline.verdicts
        n_slips = int((comparison.timeline.verdicts & ~is_kept).sum())
        is_clause = comparison.alternative.kind == "clause"
        if evidence.has_model or not is_clause or n_slips == 0 or is_kept.sum() < config.min_telling:
            return comparison
        kept = list(itertools.compress(evidence.episodes, is_kept))
        lead = self._inference.compare(self._spec, [comparison.alternative], kept).comparisons[0].lead
        seems_meant = lead.nats <= -config.kept_clause_lead
        slips_often = n_slips >= config.min_telling and n_slips > config.max_slip_rate * len(is_kept)
        if slips_often and (seems_meant or comparison.lead.nats < 0):
            alternative = often_broken(comparison.alternative, n_slips, len(is_kept))
            return comparison._replace(alternative=alternative, lead=Lead(0.0, np.zeros(len(is_kept))))
        if not seems_meant:
            return comparison
        by_episode = np.zeros(len(is_kept))
        by_episode[is_kept] = lead.by_episode
        return comparison._replace(lead=Lead(lead.nats, by_episode))

    def _tasks_of(self, subset: Subset) -> list[Alternative]:
        found = found_in_subset(self._spec, self._inference.search(subset.episodes), self._alternatives_config)
        return distinct(found, [self._spec])

    def _test_in_subset(self, subset: Subset, alternatives: Sequence[Alternative], whole: Evidence) -> list[Standing]:
        """Return those of the alternatives that are clearly the task of some of the episodes."""
        if not alternatives:
            return []
        evidence = self._inference.compare(self._spec, alternatives, subset.episodes)
        implications = Implications(whole, self._config)
        standings = []
        for comparison in evidence.comparisons:
            if not self._is_better(comparison, evidence) or implications.is_subgoal(comparison.alternative):
                continue
            is_beyond_chance = comparison.task_nats - subset.price >= self._config.differing_lead
            # Without a model it is not known what a failed attempt looks like, and a threshold can describe any.
            may_be_a_failing = not evidence.has_model and bool(thresholds_among(comparison.alternative.spec.atoms))
            if is_beyond_chance or not evidence.has_model:
                status: Status = "better" if is_beyond_chance and not may_be_a_failing else "open"
                standings.append(_standing(comparison, status, evidence)._replace(is_about_subset=True))
        return standings


def _standing(comparison: Comparison, status: Status, evidence: Evidence) -> Standing:
    """Give an alternative its status, and the episodes that speak most clearly for it or, if ruled out, against it."""
    verdicts = comparison.timeline.verdicts
    if status == "ruled out":
        is_telling = evidence.timeline.verdicts
        clarity = -comparison.lead.by_episode
    else:
        is_against_spec = verdicts & ~evidence.timeline.verdicts
        is_telling = is_against_spec if is_against_spec.any() else verdicts
        clarity = comparison.lead.by_episode
    telling = [evidence.episodes[index] for index in np.argsort(-clarity, kind="stable") if is_telling[index]]
    n_satisfied = int(verdicts.sum())
    return Standing(comparison.alternative, status, comparison.lead.nats, evidence.episodes, n_satisfied, telling)
