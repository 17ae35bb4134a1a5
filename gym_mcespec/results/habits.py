"""The fitted teacher, in words."""

from collections.abc import Iterator

import numpy as np

from gym_mcespec.base.errors import listing
from gym_mcespec.inference.teacher.engine import used_actions
from gym_mcespec.inference.teacher.habits import AS_BEFORE, IDLE, MARKS, REPEATS, REVISITS, UNDOES
from gym_mcespec.results.learned import trusts_steps
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.worlds.world import action_names

_NOTABLE, _RARE = 1.5, 0.4  # times the odds that an action would otherwise have
_UNRELATED = 0.1  # of an episode's steps, attended
_LISTED = 6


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


def describe_habits(ranking: Ranking) -> tuple[str, ...]:
    """Phrases that follow "the teacher". The paper's has none."""
    teacher, demos = ranking.scores[0].teacher, ranking.problem.demos
    if teacher is None or not trusts_steps(ranking):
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


def teacher_notes(ranking: Ranking) -> list[str]:
    """What the teacher's habits hide, and which episodes look unrelated to the task."""
    teacher, demos, notes = ranking.scores[0].teacher, ranking.problem.demos, []
    if teacher is None or not trusts_steps(ranking):
        return []
    if (
        ranking.searched_atoms
        and not ranking.model
        and len(used_actions(demos)) < max(demo.circuit.n_actions for demo in demos)
    ):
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
