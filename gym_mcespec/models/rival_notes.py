"""What a result says of its rival rollouts: what they tested, and what they could not."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gym_mcespec.base.errors import brief, counted, listing
from gym_mcespec.inference.rivals.gathering import Gathered
from gym_mcespec.inference.rivals.judging import NEVER
from gym_mcespec.inference.rivals.rival import Role
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.logic.formula import Formula, atom
from gym_mcespec.logic.literals import atom_of, resolved, searchable_literals
from gym_mcespec.logic.spec import formula_of, from_formula
from gym_mcespec.models.witnesses import Part, find_witness, is_forced, parts_of
from gym_mcespec.results.ranking import ClauseSupport, Diagnostics, FitCheck, Path, Ranking, Witness

_LISTED = 8
_MOST_SAMPLED = 30_000  # states, for the report's pictures
_STRONG = math.log(9)  # nats
_HOW_MADE = {
    Role.RESTART: "plays blindly from the start",
    Role.BRANCH: "follows the episode and then plays blindly",
    Role.SHORTCUT: "steers straight for later states of the episode",
    Role.PREFIX: "is the episode cut short",
}
_NOT_STEPPED = (
    "The env was not stepped: {obstacle}. The logs alone show how episodes end, and not whether the player meant that "
    "or what it passed up. So a constraint or a step may be missing, and aimless play may look like a task."
)
_NO_ACTIONS = (
    "The logs have no actions, so the episodes were only compared with their own beginnings and with random play. That "
    "cannot show a constraint or an order, and a habit of the player's may look like a task."
)


def _eventually(literal: str) -> Formula:
    return resolved(Formula("F", (atom(literal),)))


def _never(literal: str) -> Formula:
    return resolved(Formula("G", (Formula("!", (atom(literal),)),)))


class RivalDiagnostics(Diagnostics):
    """Says what the rivals tested. It holds only plain data, so it can be pickled with a result."""

    title = "rival rollouts"
    engine_name = "learned"  # as released
    settling_advice = "An episode labelled with does_task can tell."

    def __init__(self, gathered: Gathered, scorer: RivalScorer, asked: Sequence[str]) -> None:
        self._gathered = gathered
        self._scorer = scorer
        self._counts = Counter(rollout.role for rollout in gathered.rollouts[scorer.n_episodes :])
        self._unreached = sorted(gathered.atoms.union(asked).difference(*scorer.alphabet))

    def detached(self) -> Diagnostics:
        return self

    def describe(self, ranking: Ranking) -> str:
        return (
            "Teacher model: rival rollouts, which is not the paper's. A spec scores by how often the episodes do it "
            "better than other ways to play from their starts."
        )

    def precision(self, ranking: Ranking) -> str:
        if self._gathered.obstacle:
            return "The only rivals were the episodes' own beginnings."
        rivals = counted(self._counts.total(), "rival")
        doubt = "" if ranking.is_settled else " Other episodes might put another spec first."
        return f"The episodes were compared with {rivals}, which took {self._gathered.env_steps:,} env steps.{doubt}"

    def facts(self, ranking: Ranking) -> dict[str, Any]:
        return {
            "kind": "prefixes" if self._gathered.obstacle else "rivals",
            "env_steps": self._gathered.env_steps,
            "not_stepped": self._gathered.obstacle,
            "rivals": {role.name.lower(): count for role, count in sorted(self._counts.items())},
            "held_out_accuracy": self._scorer.share_beaten(self._scorer.judge_specs([ranking.best.spec])),
            "steps_weight": 0.0,
            "unreached_atoms": self._unreached,
        }

    def fit_notes(self, ranking: Ranking, check: FitCheck | None) -> list[str]:
        if not ranking.task_evident:
            return []
        notes = [
            "This describes what the player does better than blind play. If its aim has no atom, or it only reacts to "
            "the state as an untrained network does, this names a side effect."
        ]
        slack = self._scorer.temptations.slack(self._scorer.judge_specs([ranking.best.spec]))
        if (slow := int((slack >= self._scorer.config.slack_ratio).sum())) > ranking.episodes / 2:
            notes.append(
                f"In {slow} of {ranking.episodes} episodes a shortcut does the task much sooner than the player. So "
                "the player is in no hurry, or it seeks or avoids something that has no atom."
            )
        return notes

    def doubts(self, ranking: Ranking, clauses: Sequence[ClauseSupport]) -> list[str]:
        sentences = []
        if obstacle := self._gathered.obstacle:
            sentences.append(_NOT_STEPPED.format(obstacle=obstacle.rstrip(".")))
        elif not self._gathered.is_calibrated:
            sentences.append(_NO_ACTIONS)
        if lost := sum(bool(demo.rollout and demo.rollout.lost_ending) for demo in ranking.problem.demos):
            sentences.append(
                f"The logs lack the observation that ended {counted(lost, 'episode')}. If that was the goal, it cannot "
                "be found. Add the next observations, or the seeds."
            )
        if sentences or not ranking.task_evident or ranking.guess_reason or not ranking.complete:
            return sentences
        return self._weaknesses(ranking, clauses)

    def _weaknesses(self, ranking: Ranking, clauses: Sequence[ClauseSupport]) -> list[str]:
        best = ranking.best
        if untested := [str(part.clause) for part, witness in self._tested_parts(ranking) if witness is None]:
            return [f"No rival did the rest of the best spec and broke {listing(untested, 3)}, so that is untested."]
        if self._scorer.evidence(self._scorer.judge_specs([best.spec]))[0] < _STRONG:
            return ["The evidence is weak: the episodes do the best spec little better than blind play does."]
        least = self._scorer.config.sure_support
        if weak := [f"{own.clause} has a support of {own.support:.0%}" for own in clauses if own.support < least]:
            return [f"The evidence is weak: {listing(weak, 3, '; ')}."]
        if best.posterior < (0.5 if clauses else least):
            return [f"The evidence is weak: the best spec has a probability of {best.posterior:.0%}."]
        return []

    def caveats(self, ranking: Ranking) -> list[str]:
        notes = []
        if untested := self.untested(ranking):
            notes.append(
                "These hold in every episode too, in this order, but the rivals could not show that they are part of "
                f"a task: {listing(untested, _LISTED, '; ')}."
            )
        if self._unreached:
            notes.append(
                f"These atoms were never reached, so nothing is known of them: {listing(self._unreached, 12)}."
            )
        if self._gathered.is_calibrated and ranking.task_evident and not self._counts[Role.SHORTCUT]:
            notes.append(self._without_shortcuts(ranking))
        if errors := [rollout.error for rollout in self._gathered.rollouts if rollout.error]:
            notes.append(
                f"The env raised an error in {counted(len(errors), 'rival')}, which end there: {brief(errors[0])}."
            )
        if self._gathered.is_short and not self._gathered.obstacle:
            served = len({rollout.episode for rollout in self._gathered.rollouts[ranking.episodes :]})
            notes.append(
                f"The budget of {self._scorer.config.env_steps:,} env steps left some rivals out, and the scores rest "
                f"on {served:,} of {counted(ranking.episodes, 'episode')}. --env-steps raises it."
            )
        return notes

    def _without_shortcuts(self, ranking: Ranking) -> str:
        if all(demo.rollout and demo.rollout.is_seeded for demo in ranking.problem.demos):
            cause = "No shortcut could be steered through this env"
        else:
            cause = "The logs have no seeds, and no shortcut could be steered from a like start"
        return f"{cause}. So a detour that the player makes on purpose may be missed."

    def untested(self, ranking: Ranking) -> tuple[str, ...]:
        """List what every episode reaches, by the mean time of first doing so, and then what none does."""
        scorer, count = self._scorer, ranking.episodes
        spoken_of = ranking.best.spec.atoms if ranking.task_evident else ()
        literals = searchable_literals([rollout.runs for rollout in scorer.rollouts]) + self._unreached
        literals = [literal for literal in literals if atom_of(literal) not in spoken_of]
        if not literals:
            return ()
        times = scorer.judge_specs([from_formula(_eventually(literal)) for literal in literals]).success[:, :count]
        reached = [(own.mean(), name) for name, own in zip(literals, times) if (own != NEVER).all() and own.any()]
        avoided = [name for name, own in zip(literals, times) if (own == NEVER).all()]
        return (*(str(_eventually(name)) for _, name in sorted(reached)), *(str(_never(name)) for name in avoided))

    def _tested_parts(self, ranking: Ranking) -> list[tuple[Part, int | None]]:
        formula = formula_of(ranking.best.spec)
        if formula is None or not ranking.task_evident:
            return []
        assumed = [] if ranking.given is None else [part.clause for part in parts_of(ranking.given)]
        parts = [part for part in parts_of(formula) if part.clause not in assumed]
        parts = [part for part in parts if not is_forced(self._scorer, ranking.best.spec, part)]
        return [(part, find_witness(self._scorer, ranking.best.spec, part)) for part in parts]

    def witnesses(self, ranking: Ranking) -> tuple[Witness, ...]:
        found = []
        for part, place in self._tested_parts(ranking):
            if place is not None:
                rival = self._gathered.rollouts[place]
                where = ranking.problem.demos[rival.episode].where
                path = Path(rival.features, rival.sampled_steps(), rival.trace())
                found.append(
                    Witness(str(part.clause), part.english, rival.episode + 1, where, _HOW_MADE[rival.role], path)
                )
        return tuple(found)

    def sample(self) -> tuple[np.ndarray, list[frozenset[str]]]:
        rollouts = [rollout for rollout in self._gathered.rollouts if rollout.role != Role.PREFIX]
        every = -(-sum(len(rollout.features) for rollout in rollouts) // _MOST_SAMPLED)
        letters = []
        for rollout in rollouts:
            trace = rollout.trace()
            letters += [trace[step] for step in rollout.sampled_steps()[::-every]]
        return np.concatenate([rollout.features[::-every] for rollout in rollouts]), letters
