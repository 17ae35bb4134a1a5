"""The fitted teacher, in words."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from gym_mcespec.base.errors import listing
from gym_mcespec.inference.teacher.habits import Habit, Level, used_actions
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.worlds.world import action_names

_NOTABLE, _RARE = 1.5, 0.4  # times the odds that an action would otherwise have
_SHARP = 7.0  # haste from which waste is too rare for a log to show
_LISTED = 6


def _either(names: list[str]) -> str:
    return (
        listing(names, _LISTED)
        if len(names) == 1 or len(names) > _LISTED
        else f"{', '.join(names[:-1])} or {names[-1]}"
    )


def _leanings(habit: Habit, names: list[str], counts: np.ndarray, useful: np.ndarray) -> Iterator[str]:
    """By the habit's columns: their names, how often the logs have each, and whether it ever changed the state."""
    # An action that is always idle has only the product of its two factors fitted.
    weights = habit.weights * np.where(useful, 1.0, habit.idling)
    weights /= weights.sum(1, keepdims=True)
    shares = counts @ weights[1:] / counts.sum() if habit.form.level >= Level.REPEATS else weights[0]
    is_rare = shares * len(names) < _RARE
    if (last_resort := habit.form.last_resort) is not None:
        is_rare[last_resort] = False
        yield f"uses {names[last_resort]} as a last resort"
    for verb, notable in (("favours", shares * len(names) > _NOTABLE), ("seldom uses", is_rare)):
        if chosen := [f"{names[i]} ({shares[i]:.0%})" for i in np.flatnonzero(notable)]:
            yield f"{verb} {listing(chosen, _LISTED)}"
    if habit.form.level >= Level.REPEATS:
        ratios = weights[1:] / shares
        if repeated := [names[i] for i in np.flatnonzero(ratios.diagonal() > _NOTABLE)]:
            yield f"tends to repeat {'its last action' if len(repeated) == len(names) else listing(repeated, _LISTED)}"
        first, second = np.unravel_index(ratios.argmin(), ratios.shape)
        if habit.form.level >= Level.PAIRS and ratios[first, second] < _RARE:
            yield f"seldom follows {names[first]} with {names[second]}"


def _idling(habit: Habit, names: list[str], useful: np.ndarray) -> Iterator[str]:
    # The logs can only tell for actions that sometimes do change the state.
    if shunned := [names[i] for i in np.flatnonzero(useful & (habit.idling < _RARE))]:
        yield (
            "shuns actions that would change nothing"
            if len(shunned) > 1
            else f"shuns {shunned[0]} where it would change nothing"
        )


def describe_habits(ranking: Ranking) -> tuple[str, ...]:
    """Phrases that follow "the teacher". The paper's has none."""
    teacher, demos = ranking.scores[0].teacher, ranking.problem.demos
    if teacher is None:
        return ()
    namings = {action_names(world) for world in {demo.world for demo in demos}}
    # In logs of several envs, one number may stand for different actions.
    names = min(namings) if len(namings) == 1 else [f"action {a}" for a in range(max(map(len, namings)))]
    used, phrases = used_actions(demos), []
    if unused := [name for action, name in enumerate(names) if action not in used]:
        phrases.append(f"never uses {_either(unused)}")
    counts = Counter(action for demo in demos for action in demo.actions)
    moving = {a for d in demos for a, before, after in zip(d.actions, d.states, d.states[1:]) if before != after}
    useful, used_names = np.array([a in moving for a in used]), [names[a] for a in used]
    phrases += _leanings(teacher.habit, used_names, np.array([counts[a] for a in used]), useful)
    phrases += _idling(teacher.habit, used_names, useful)
    if teacher.interrupted:
        phrases.append("runs into the time limit on its way")
    if teacher.caution:
        phrases.append("would rather run out of time than lose")
    if teacher.haste >= _SHARP:
        phrases.append("wastes no step")
    elif teacher.theta and math.exp(teacher.haste) > _NOTABLE:
        phrases.append(f"finds a way {math.exp(teacher.haste):.3g} times less appealing for each further step")
    return tuple(phrases)


def teacher_notes(ranking: Ranking) -> list[str]:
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
                f"With the teacher's actions, these atoms cannot become true in episodes of this length: {atoms}. "
                "No clause about them is tried."
            )
    if teacher.theta:
        chances = [teacher.unrelated * math.exp(-steps.sum()) for steps in ranking.step_scores()]
        if unrelated := [i for i, chance in enumerate(chances, 1) if chance > 0.5]:
            places = listing([demos[i - 1].where for i in unrelated], 5, "; ")
            notes.append(f"These episodes look unrelated to the task, and count for little: {places}.")
    return notes
