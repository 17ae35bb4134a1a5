"""What a result says of its rival rollouts: what they tested, and what they could not."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gym_mcespec.analysis.diagnostics import Diagnostics, FitCheck
from gym_mcespec.base.errors import brief, counted, listing
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.inference.rivals.gathering import Gathered
from gym_mcespec.inference.rivals.judging import NEVER
from gym_mcespec.inference.rivals.rival import RivalKind
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.logic.english import describe_formula
from gym_mcespec.logic.formula import Formula, atom, eventually
from gym_mcespec.logic.literals import atom_of, expand_negations, searchable_literals
from gym_mcespec.logic.spec import Spec, formula_of, from_formula
from gym_mcespec.mixtures.rival_scorer import RivalEpisodeScorer
from gym_mcespec.mixtures.scorer import EpisodeScorer
from gym_mcespec.models.threshold_notes import threshold_facts, threshold_notes
from gym_mcespec.models.witnesses import find_witness, is_forced, split_task
from gym_mcespec.results.findings import ClauseSupport, RolloutPath, Witness
from gym_mcespec.results.ranking import Ranking, SampledRollout, StateSample

_MAX_LISTED_CLAUSES = 8
_MAX_LISTED_ATOMS = 12
_MAX_SAMPLED_STATES = 30_000  # enough for the report's pictures
_MAX_PLOTTED_RIVALS = 60
_HOW_MADE = {
    RivalKind.RESTART: "plays blindly from the start",
    RivalKind.BRANCH: "follows the episode and then plays blindly",
    RivalKind.SHORTCUT: "steers straight for later states of the episode",
    RivalKind.PREFIX: "is the episode cut short",
}
_NOT_STEPPED = (
    "The env was not stepped: {obstacle}. The logs alone show how episodes end, and not whether the player meant that "
    "or what it passed up. So a constraint or a step may be missing, and aimless play may look like a task."
)
_NO_ACTIONS = (
    "The logs have no actions, so the episodes were only compared with their own beginnings and with random play. That "
    "cannot show a constraint or an order, and a habit of the player's may look like a task."
)
_MAY_BE_A_SIDE_EFFECT = (
    "This describes what the player does better than blind play. If its aim has no atom, or it only reacts to "
    "the state as an untrained network does, this names a side effect."
)


class RivalDiagnostics(Diagnostics):
    """Says what the rivals tested. The user's specs or options speak of `named_atoms`."""

    title = "rival rollouts"
    engine_name = "learned"  # the name that released versions gave it
    tie_advice = "An episode labelled with does_task can tell."

    def __init__(self, gathered: Gathered, scorer: RivalScorer, named_atoms: Sequence[str]) -> None:
        self._gathered = gathered
        self._scorer = scorer
        self._rivals = gathered.rollouts[scorer.n_episodes :]  # the episodes themselves come first
        self._counts_by_kind = Counter(rival.kind for rival in self._rivals)
        self._unreached_atoms = sorted(gathered.atoms.union(named_atoms).difference(*scorer.alphabet))

    def describe(self, ranking: Ranking) -> str:
        return (
            "Teacher model: rival rollouts, which is not the paper's. A spec scores by how often the episodes do it "
            "better than other ways to play from their starts."
        )

    def precision(self, ranking: Ranking) -> str:
        if self._gathered.obstacle:
            return "The only rivals were the episodes' own beginnings."
        rivals = counted(len(self._rivals), "rival")
        text = f"The episodes were compared with {rivals}, which took {self._gathered.env_steps:,} env steps."
        if not ranking.is_settled:
            text += " Other episodes might put another spec first."
        return text

    def facts(self, best: Spec) -> dict[str, Any]:
        return {
            "kind": "prefixes" if self._gathered.obstacle else "rivals",
            "env_steps": self._gathered.env_steps,
            "not_stepped": self._gathered.obstacle,
            "rivals": {kind.name.lower(): count for kind, count in sorted(self._counts_by_kind.items())},
            "held_out_accuracy": self._scorer.share_beaten(self._scorer.judge_specs([best])),
            "steps_weight": 0.0,
            "unreached_atoms": self._unreached_atoms,
            **threshold_facts(self._gathered.proposal, best),
        }

    def fit_caveats(self, ranking: Ranking, check: FitCheck | None) -> list[str]:
        if not ranking.task_evident:
            return []
        notes = [_MAY_BE_A_SIDE_EFFECT]
        slack = self._scorer.temptations.slack(self._scorer.judge_specs([ranking.best.spec]))
        n_slow = int((slack >= self._scorer.config.slack_ratio).sum())
        if n_slow > ranking.episodes / 2:
            notes.append(
                f"In {n_slow} of {ranking.episodes} episodes a shortcut does the task much sooner than the player. So "
                "the player is in no hurry, or it seeks or avoids something that has no atom."
            )
        return notes

    def doubts(self, ranking: Ranking, clauses: Sequence[ClauseSupport]) -> list[str]:
        gaps_in_logs = self._describe_gaps_in_logs(ranking)
        if gaps_in_logs:
            return gaps_in_logs
        claims_a_task = ranking.task_evident and ranking.complete and not ranking.guess_reason
        if not claims_a_task:
            return []
        weakness = self._describe_weakness(ranking, clauses)
        return [weakness] if weakness else []

    def caveats(self, ranking: Ranking) -> list[str]:
        gathered = self._gathered
        notes = threshold_notes(gathered.proposal, ranking.best.spec)
        untested = self.untested(ranking)
        if untested:
            notes.append(
                "These hold in every episode too, in this order, but the rivals could not show that they are part of "
                f"a task: {listing(untested, _MAX_LISTED_CLAUSES, '; ')}."
            )
        if self._unreached_atoms:
            atoms = listing(self._unreached_atoms, _MAX_LISTED_ATOMS)
            notes.append(f"These atoms were never reached, so nothing is known of them: {atoms}.")
        if gathered.is_calibrated and ranking.task_evident and self._counts_by_kind[RivalKind.SHORTCUT] == 0:
            notes.append(_describe_lack_of_shortcuts(ranking))
        errors = [rollout.error for rollout in gathered.rollouts if rollout.error]
        if errors:
            notes.append(
                f"The env raised an error in {counted(len(errors), 'rival')}, which end there: {brief(errors[0])}."
            )
        if gathered.is_short and not gathered.obstacle:
            n_with_rivals = len({rival.episode for rival in self._rivals})
            notes.append(
                f"The budget of {self._scorer.config.env_steps:,} env steps left some rivals out, and the scores rest "
                f"on {n_with_rivals:,} of {counted(ranking.episodes, 'episode')}. --env-steps raises it."
            )
        return notes

    def untested(self, ranking: Ranking) -> tuple[str, ...]:
        """List what every episode reaches, by the mean time of first doing so, and then what none reaches."""
        in_best_spec = ranking.best.spec.atoms if ranking.task_evident else ()
        literals = searchable_literals([rollout.runs for rollout in self._scorer.rollouts]) + self._unreached_atoms
        literals = [literal for literal in literals if atom_of(literal) not in in_best_spec]
        if not literals:
            return ()
        judgement = self._scorer.judge_specs([from_formula(_eventually(literal)) for literal in literals])

        reached = []
        avoided = []
        for literal, first_times in zip(literals, judgement.success[:, : ranking.episodes]):
            if (first_times == NEVER).all():
                avoided.append(literal)
            elif (first_times != NEVER).all() and first_times.any():  # what holds at every start is not reached
                reached.append((first_times.mean(), literal))
        clauses = [_eventually(literal) for _, literal in sorted(reached)]
        clauses += [_never(literal) for literal in avoided]
        return tuple(str(clause) for clause in clauses)

    def witnesses(self, ranking: Ranking) -> tuple[Witness, ...]:
        witnesses = []
        for clause, rollout_index in self._find_witnesses(ranking):
            if rollout_index is None:
                continue
            rival = self._gathered.rollouts[rollout_index]
            witness = Witness(
                clause=str(clause),
                english=describe_formula(clause),
                episode=rival.episode + 1,
                where=ranking.problem.demos[rival.episode].source,
                rival=_HOW_MADE[rival.kind],
                path=RolloutPath(rival.features, rival.sampled_steps(), rival.trace()),
            )
            witnesses.append(witness)
        return tuple(witnesses)

    def episode_scorer(self, demos: Sequence[Trajectory]) -> EpisodeScorer | None:
        if not self._gathered.is_calibrated:
            return None
        return RivalEpisodeScorer(demos, self._scorer, self._gathered.costs)

    def sample_states(self) -> StateSample:
        rollouts = [rollout for rollout in self._gathered.rollouts if rollout.kind != RivalKind.PREFIX]
        n_states = sum(len(rollout.features) for rollout in rollouts)
        stride = math.ceil(n_states / _MAX_SAMPLED_STATES)
        features = []
        letters = []
        for rollout in rollouts:
            # The sample runs backwards, so that it has each rollout's last state.
            features.append(rollout.features[::-stride])
            trace = rollout.trace()
            letters += [trace[step] for step in rollout.sampled_steps()[::-stride]]

        layout = self._gathered.demos[0].readings.layout
        rivals = rollouts[self._scorer.n_episodes :]
        plotted = rivals[:: 1 + len(rivals) // _MAX_PLOTTED_RIVALS]
        sampled = [SampledRollout(rival.sampled_steps(), rival.readings(layout)) for rival in plotted]
        return StateSample(np.concatenate(features), letters, sampled)

    def _describe_gaps_in_logs(self, ranking: Ranking) -> list[str]:
        """Say what cannot be shown because the logs lack an env, the actions, or the last observations."""
        sentences = []
        if self._gathered.obstacle:
            sentences.append(_NOT_STEPPED.format(obstacle=self._gathered.obstacle.rstrip(".")))
        elif not self._gathered.is_calibrated:
            sentences.append(_NO_ACTIONS)
        n_lost = sum(demo.require_observed().lost_ending for demo in ranking.problem.demos)
        if n_lost:
            sentences.append(
                f"The logs lack the observation that ended {counted(n_lost, 'episode')}. If that was the goal, it "
                "cannot be found. Add the next observations, or the seeds."
            )
        return sentences

    def _describe_weakness(self, ranking: Ranking, clauses: Sequence[ClauseSupport]) -> str | None:
        """Give the first reason for which the best spec is only a guess, if there is one."""
        best = ranking.best
        unwitnessed = [str(clause) for clause, witness in self._find_witnesses(ranking) if witness is None]
        if unwitnessed:
            return f"No rival did the rest of the best spec and broke {listing(unwitnessed, 3)}, so that is untested."

        evidence = self._scorer.evidence(self._scorer.judge_specs([best.spec]))[0]
        if evidence < ranking.config.strong_evidence_nats:
            return "The evidence is weak: the episodes do the best spec little better than blind play does."

        sure_support = self._scorer.config.sure_support
        doubtful = [clause for clause in clauses if clause.support < sure_support]
        if doubtful:
            supports = [f"{clause.clause} has a support of {clause.support:.0%}" for clause in doubtful]
            return f"The evidence is weak: {listing(supports, 3, '; ')}."

        # A spec without clauses must be as sure, as a whole, as a clause would have to be.
        min_posterior = ranking.config.min_task_posterior if clauses else sure_support
        if best.posterior < min_posterior:
            return f"The evidence is weak: the best spec has a probability of {best.posterior:.0%}."
        return None

    def _find_witnesses(self, ranking: Ranking) -> list[tuple[Formula, int | None]]:
        """Return each clause of the best spec that needs a test, with its witness's index among the rollouts, if any.

        A clause needs none if the user gave it, or if the env's endings force it.
        """
        spec = ranking.best.spec
        formula = formula_of(spec)
        if formula is None or not ranking.task_evident:
            return []
        assumed = []
        if ranking.given is not None:
            assumed = [part.clause for part in split_task(ranking.given)]
        found = []
        for part in split_task(formula):
            if part.clause not in assumed and not is_forced(self._scorer, spec, part):
                found.append((part.clause, find_witness(self._scorer, spec, part)))
        return found


def _describe_lack_of_shortcuts(ranking: Ranking) -> str:
    if all(demo.start.is_seeded for demo in ranking.problem.demos):
        cause = "No shortcut could be steered through this env"
    else:
        cause = "The logs have no seeds, and no shortcut could be steered from a like start"
    return f"{cause}. So a detour that the player makes on purpose may be missed."


def _eventually(literal: str) -> Formula:
    return expand_negations(eventually(atom(literal)))


def _never(literal: str) -> Formula:
    negation = Formula("!", (atom(literal),))
    return expand_negations(Formula("G", (negation,)))
