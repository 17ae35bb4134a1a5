"""What a result says of the fitted model with habits."""

from collections.abc import Iterator, Sequence

import numpy as np

from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import listing
from gym_mcespec.inference.teacher.engine import used_actions
from gym_mcespec.inference.teacher.habits import AS_BEFORE, IDLE, MARKS, REPEATS, REVISITS, UNDOES
from gym_mcespec.inference.teacher.scorer import Scorer
from gym_mcespec.models.fit_check import check_fit
from gym_mcespec.models.modelled import WorldDiagnostics
from gym_mcespec.models.routes import keeps_to_a_route
from gym_mcespec.results.ranking import ClauseSupport, FitCheck, Ranking
from gym_mcespec.results.survey import Survey
from gym_mcespec.worlds.world import action_names

_NOTABLE, _RARE = 1.5, 0.4  # times the odds that an action would otherwise have
_UNRELATED = 0.1  # of an episode's steps, attended
_LISTED = 6
_UNNAMED_ROUTE = (
    "No task is evident, though the player keeps to a steady route. Episodes from another layout or start may show "
    "one, or an atom for where the route leads."
)
_NEVER_SATISFIED = "No episode satisfies the best spec, so at most a part of it is the task."
_ONE_ACTION = (
    "The player only ever takes one action, so a habit explains everything and no task could show. "
    "If you know that it chose among all actions, try --teacher paper."
)


def _either(names: list[str]) -> str:
    return (
        listing(names, _LISTED)
        if len(names) == 1 or len(names) > _LISTED
        else f"{', '.join(names[:-1])} or {names[-1]}"
    )


def _leanings(odds: np.ndarray, names: list[str], counts: np.ndarray, useful: np.ndarray) -> Iterator[str]:
    """`odds` is by [previous action, action, marks]. The logs have each action so often, and some were ever useful."""
    # An action that is always idle has only the product of its two factors fitted.
    usual = counts @ odds[1:].transpose(1, 0, 2) if len(odds) > 1 else odds[0]
    shares = np.where(useful, usual[:, 0], usual[:, IDLE])
    shares /= shares.sum()
    for verb, notable in (("favours", shares * len(names) > _NOTABLE), ("seldom uses", shares * len(names) < _RARE)):
        if chosen := [f"{names[i]} ({shares[i]:.0%})" for i in np.flatnonzero(notable)]:
            yield f"{verb} {listing(chosen, _LISTED)}"
    factors = odds[0] / odds[0, :, :1]
    if shunned := [names[i] for i in np.flatnonzero(useful & (factors[:, IDLE] < _RARE))]:
        yield f"shuns {'actions that' if len(shunned) > 1 else f'{shunned[0]} where it'} would change nothing"
    if factors[0, REVISITS | UNDOES] < _RARE:
        yield "seldom turns back"
    if factors[0, REPEATS] > _NOTABLE:
        yield "tends to repeat its last action"
    if factors[0, AS_BEFORE] > _NOTABLE:
        yield "tends to do again what it did in a place"


def _habits(ranking: Ranking) -> tuple[str, ...]:
    """Return phrases that follow "the teacher"."""
    teacher, demos = ranking.scores[0].teacher, ranking.problem.demos
    if teacher is None:
        return ()
    namings = {action_names(world) for world in {demo.world for demo in demos}}
    # In logs of several envs, one number may stand for different actions.
    names = min(namings) if len(namings) == 1 else [f"action {a}" for a in range(max(map(len, namings)))]
    used, phrases = used_actions(demos), []
    if unused := [name for action, name in enumerate(names) if action not in used]:
        phrases.append(f"never uses {_either(unused)}")
    counts = np.bincount([action for demo in demos for action in demo.actions], minlength=len(names))[used] + 1
    moving = {a for d in demos for a, before, after in zip(d.actions, d.states, d.states[1:]) if before != after}
    odds = teacher.steering.odds.reshape(-1, len(used), MARKS)
    phrases += _leanings(odds, [names[a] for a in used], counts, np.array([a in moving for a in used]))
    if ranking.best.haste:
        phrases.append(f"attends to the task for {ranking.best.attention:.0%} of the steps")
    return tuple(phrases)


def _hidden_and_unrelated(ranking: Ranking) -> list[str]:
    """What the teacher's habits hide, and which episodes look unrelated to the task."""
    teacher, demos, notes = ranking.scores[0].teacher, ranking.problem.demos, []
    if teacher is None:
        return []
    if ranking.searched_atoms and len(used_actions(demos)) < max(demo.circuit.n_actions for demo in demos):
        shown = frozenset().union(*ranking.beliefs.alphabet)
        hidden = {name for circuit in {demo.circuit for demo in demos} for name in circuit.atoms} - shown
        # Most atoms come with a colour and without, and the short ones stand for the rest.
        general = [a for a in sorted(hidden) if not any(set(b.split("_")) < set(a.split("_")) for b in hidden)]
        if general:
            atoms = listing(general, _LISTED)
            notes.append(
                f"With the player's actions, these atoms cannot become true in episodes of this length: {atoms}. "
                "No clause about them is tried."
            )
    if ranking.best.haste and ranking.task_evident:
        attended = ranking.scores[0].attention
        if unrelated := [i for i, steps in enumerate(attended, 1) if steps.sum() < _UNRELATED * len(steps)]:
            places = listing([demos[i - 1].where for i in unrelated], 5, "; ")
            notes.append(f"These episodes look unrelated to the task, and count for little: {places}.")
    return notes


class HabitDiagnostics(WorldDiagnostics):
    title = "habits and attention"

    def __init__(self, engine_name: str, survey: Survey, scorer: Scorer | None) -> None:
        super().__init__(engine_name, survey)
        self._scorer = scorer

    def describe(self, ranking: Ranking) -> str:
        habits = f" It {'; '.join(phrases)}." if (phrases := _habits(ranking)) else ""
        return f"Teacher model: habits and attention. It is not the paper's.{habits}"

    def habits(self, ranking: Ranking) -> tuple[str, ...]:
        return _habits(ranking)

    def check_fit(self, ranking: Ranking) -> FitCheck | None:
        if self._scorer is None:  # the work was stopped before there was one
            raise OutOfTime
        return check_fit(ranking, self._scorer)

    def no_task_sentence(self, ranking: Ranking) -> str | None:
        return _UNNAMED_ROUTE if ranking.searched_atoms and keeps_to_a_route(ranking.problem.demos) else None

    def blind_spot(self, ranking: Ranking) -> str | None:
        return _ONE_ACTION if len(used_actions(ranking.problem.demos)) == 1 else None

    def doubts(self, ranking: Ranking, clauses: Sequence[ClauseSupport]) -> list[str]:
        is_claimed = ranking.task_evident and ranking.complete and not ranking.guess_reason
        return [_NEVER_SATISFIED] if is_claimed and not ranking.best.satisfied else []

    def details(self, ranking: Ranking) -> list[str]:
        return _hidden_and_unrelated(ranking)
