"""What a result says of the fitted demonstrator with habits."""

import itertools
from collections.abc import Sequence

import numpy as np

from gym_mcespec.analysis.diagnostics import FitCheck
from gym_mcespec.analysis.reachability import Reachability
from gym_mcespec.analysis.wording import short_list
from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import listing
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.inference.habits.effort import used_actions
from gym_mcespec.inference.habits.features import AS_BEFORE, IDLE, N_FLAG_SETS, REPEATS, REVISITS, UNDOES
from gym_mcespec.inference.habits.scorer import HabitsScorer
from gym_mcespec.mixtures.habit_scorer import HabitEpisodeScorer
from gym_mcespec.mixtures.scorer import EpisodeScorer
from gym_mcespec.models.base import Refinement
from gym_mcespec.models.config import GuessConfig
from gym_mcespec.models.engine_based import EngineBasedDiagnostics
from gym_mcespec.models.fit_check import check_fit
from gym_mcespec.models.routes import keeps_to_a_route
from gym_mcespec.results.config import FindingsConfig
from gym_mcespec.results.findings import ClauseSupport
from gym_mcespec.results.ranking import Ranking, ScoredSpec

_MAX_LISTED = 6  # actions or atoms in one sentence
_UNNAMED_ROUTE = (
    "No task is evident, though the player keeps to a steady route. Episodes from another layout or start may show "
    "one, or an atom for where the route leads."
)
_NEVER_SATISFIED = "No episode satisfies the best spec, so at most a part of it is the task."
_ONE_ACTION = (
    "The player only ever takes one action, so a habit explains everything and no task could show. "
    "If you know that it chose among all actions, try --teacher paper."
)


class HabitDiagnostics(EngineBasedDiagnostics):
    """Describes the fitted habits, and says what they may hide. There is no `scorer` if the work was stopped early."""

    title = "habits and attention"

    def __init__(
        self, refinement: Refinement, reachability: Reachability, scorer: HabitsScorer | None, guess: GuessConfig
    ) -> None:
        super().__init__(refinement, reachability)
        self._scorer = scorer
        self._guess_config = guess

    def describe(self, ranking: Ranking) -> str:
        description = "Teacher model: habits and attention. It is not the paper's."
        phrases = self.habits(ranking)
        if phrases:
            description += f" It {'; '.join(phrases)}."
        return description

    def habits(self, ranking: Ranking) -> tuple[str, ...]:
        """Return phrases that can follow "the demonstrator", such as "never uses drop"."""
        demonstrator = ranking.scores[0].demonstrator
        if demonstrator is None:
            return ()
        demos = ranking.problem.demos
        names = _action_names(demos)
        used = used_actions(demos)

        phrases = []
        unused_names = [name for action, name in enumerate(names) if action not in used]
        if unused_names:
            phrases.append(f"never uses {_join_with_or(unused_names)}")

        odds = demonstrator.habit_odds.reshape(-1, len(used), N_FLAG_SETS)
        used_names = [names[action] for action in used]
        all_actions = [action for demo in demos for action in demo.actions]
        counts = np.bincount(all_actions, minlength=len(names))[used] + 1
        effective = _effective_actions(demos)
        is_effective = np.array([action in effective for action in used])
        phrases += _describe_preferences(odds, used_names, counts, is_effective, ranking.config)
        phrases += _describe_tendencies(odds, used_names, is_effective, ranking.config)

        if ranking.best.haste:
            phrases.append(f"attends to the task for {ranking.best.attention:.0%} of the steps")
        return tuple(phrases)

    def check_fit(self, ranking: Ranking) -> FitCheck | None:
        if self._scorer is None:
            raise OutOfTime
        return check_fit(ranking, self._scorer)

    def episode_scorer(self, demos: Sequence[Trajectory]) -> EpisodeScorer | None:
        # With several forms of mission, the mission already says which task an episode has.
        if self._scorer is None or len(self._scorer.groups) > 1:
            return None
        return HabitEpisodeScorer(self._scorer)

    def no_task_sentence(self, ranking: Ranking) -> str | None:
        if ranking.searched_atoms and keeps_to_a_route(ranking.problem.demos, self._guess_config):
            return _UNNAMED_ROUTE
        return None

    def blind_spot(self, ranking: Ranking) -> str | None:
        return _ONE_ACTION if len(used_actions(ranking.problem.demos)) == 1 else None

    def doubts(self, ranking: Ranking, clauses: Sequence[ClauseSupport]) -> list[str]:
        claims_a_task = ranking.task_evident and ranking.complete and not ranking.guess_reason
        if not claims_a_task:
            return []
        if ranking.best.satisfied == 0:
            return [_NEVER_SATISFIED]
        plainer = _plainer_within_error(ranking)
        if plainer is not None:
            return [f"The best spec leads the plainer {plainer.spec} by less than the error of sampling this world."]
        return []

    def details(self, ranking: Ranking) -> list[str]:
        if ranking.scores[0].demonstrator is None:
            return []
        notes = []
        unreachable = _unreachable_atoms(ranking)
        if unreachable:
            notes.append(
                "With the player's actions, these atoms cannot become true in episodes of this length: "
                f"{listing(unreachable, _MAX_LISTED)}. No clause about them is tried."
            )
        unrelated = _unrelated_episodes(ranking)
        if unrelated:
            notes.append(f"These episodes look unrelated to the task, and count for little: {short_list(unrelated)}.")
        return notes


def _plainer_within_error(ranking: Ranking) -> ScoredSpec | None:
    """Return a task over only some of the best spec's atoms, if its score may truly be as high."""
    best = ranking.best
    if ranking.by_form or not best.standard_error:
        return None
    for row in ranking.specs:
        is_plainer_task = bool(row.spec.atoms) and set(row.spec.atoms) < set(best.spec.atoms)
        if row.standard_error is None or not is_plainer_task:
            continue
        # However the two errors are correlated, that of the lead is at least their difference.
        lead = best.relative_log_likelihood - row.relative_log_likelihood
        if 0 < lead < best.standard_error - row.standard_error:
            return row
    return None


def _action_names(demos: Sequence[Trajectory]) -> Sequence[str]:
    """Name the actions. In logs of several envs one number may stand for different actions, so the numbers serve."""
    namings = {demo.action_names for demo in demos}
    if len(namings) == 1:
        return namings.pop()
    return [f"action {action}" for action in range(max(map(len, namings)))]


def _effective_actions(demos: Sequence[Trajectory]) -> set[int]:
    """Return the actions that ever change the state in these episodes."""
    effective = set()
    for demo in demos:
        for action, (state, next_state) in zip(demo.actions, itertools.pairwise(demo.require_replay().states)):
            if state != next_state:
                effective.add(action)
    return effective


def _join_with_or(names: list[str]) -> str:
    if len(names) == 1 or len(names) > _MAX_LISTED:
        return listing(names, _MAX_LISTED)
    return f"{', '.join(names[:-1])} or {names[-1]}"


def _describe_preferences(
    odds: np.ndarray, names: list[str], counts: np.ndarray, is_effective: np.ndarray, config: FindingsConfig
) -> list[str]:
    """Say which actions the habit takes much more or much less often than a uniform policy does.

    Args:
        odds: The habit's odds, with shape (n_contexts, n_actions, N_FLAG_SETS). The first context is that of no
            previous action. If the habit depends on the previous action, each has a further context.
        names: The name of each action.
        counts: How often the logs have each action.
        is_effective: Whether each action ever changes the state in the logs.
        config: The thresholds.
    """
    # Average over the previous action, if the habit depends on it.
    mean_odds = counts @ odds[1:].transpose(1, 0, 2) if len(odds) > 1 else odds[0]
    # For an action that never changes anything, only the product of its odds and the factor for idling is fitted.
    shares = np.where(is_effective, mean_odds[:, 0], mean_odds[:, IDLE])
    shares /= shares.sum()

    favoured = []
    rare = []
    for name, share in zip(names, shares):
        ratio_to_uniform = share * len(names)
        if ratio_to_uniform > config.strong_habit_ratio:
            favoured.append(f"{name} ({share:.0%})")
        elif ratio_to_uniform < config.weak_habit_ratio:
            rare.append(f"{name} ({share:.0%})")
    phrases = []
    if favoured:
        phrases.append(f"favours {listing(favoured, _MAX_LISTED)}")
    if rare:
        phrases.append(f"seldom uses {listing(rare, _MAX_LISTED)}")
    return phrases


def _describe_tendencies(
    odds: np.ndarray, names: list[str], is_effective: np.ndarray, config: FindingsConfig
) -> list[str]:
    """Say which features of a step make the habit shun or seek it. The arguments are as for `_describe_preferences`."""
    factors = odds[0] / odds[0, :, :1]  # what each set of flags multiplies each action's odds by
    phrases = []
    shunned_when_idle = np.flatnonzero(is_effective & (factors[:, IDLE] < config.weak_habit_ratio))
    if len(shunned_when_idle) == 1:
        phrases.append(f"shuns {names[shunned_when_idle[0]]} where it would change nothing")
    elif len(shunned_when_idle) > 1:
        phrases.append("shuns actions that would change nothing")
    if factors[0, REVISITS | UNDOES] < config.weak_habit_ratio:
        phrases.append("seldom turns back")
    if factors[0, REPEATS] > config.strong_habit_ratio:
        phrases.append("tends to repeat its last action")
    if factors[0, AS_BEFORE] > config.strong_habit_ratio:
        phrases.append("tends to do again what it did in a place")
    return phrases


def _unreachable_atoms(ranking: Ranking) -> list[str]:
    """Return the atoms that a search could not try, because the demonstrator never uses some action."""
    demos = ranking.problem.demos
    uses_all_actions = len(used_actions(demos)) >= max(demo.n_actions for demo in demos)
    if uses_all_actions or not ranking.searched_atoms:
        return []
    reachable = frozenset().union(*ranking.beliefs.alphabet)
    unreachable = {name for demo in demos for name in demo.atoms} - reachable

    # Most atoms come with a colour and without, and the shorter name stands for the rest.
    words = {name: set(name.split("_")) for name in unreachable}
    return [name for name in sorted(unreachable) if not any(shorter < words[name] for shorter in words.values())]


def _unrelated_episodes(ranking: Ranking) -> list[str]:
    """Return the sources of the episodes in which the demonstrator hardly attends to the task."""
    if not ranking.best.haste or not ranking.task_evident:
        return []
    sources = []
    for demo, attention in zip(ranking.problem.demos, ranking.scores[0].attention):
        if attention.sum() < ranking.config.min_attention * len(attention):
            sources.append(demo.source)
    return sources
