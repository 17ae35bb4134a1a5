"""The atoms that the logs cannot tell from one of the best spec's, because the two always hold together."""

from collections.abc import Sequence

from gym_mcespec.base.errors import listing
from gym_mcespec.logic.signal_parser import parse_threshold
from gym_mcespec.results.ranking import Ranking

_MAX_NAMED = 3  # for each atom of the best spec


def find_confounds(ranking: Ranking) -> dict[str, tuple[str, ...]]:
    """Return, for each atom of the best spec that has any, the other atoms that hold in just the same states.

    A search keeps only one of such atoms. Two of the package's own, such as `has_key` and `has_red_key`, often agree
    and mean much the same, so one of each pair must be the user's.
    """
    if not ranking.task_evident:
        return {}
    letters_with: dict[str, set[int]] = {}
    for index, letter in enumerate(ranking.beliefs.alphabet):
        for name in letter:
            letters_with.setdefault(name, set()).add(index)
    users = _user_atoms(ranking, list(letters_with))

    confounds = {}
    for name in ranking.best.spec.atoms:
        if name not in letters_with:
            continue
        others = sorted(other for other in letters_with if other != name and (name in users or other in users))
        agreeing = tuple(other for other in others if letters_with[other] == letters_with[name])
        if agreeing:
            confounds[name] = agreeing
    return confounds


def _user_atoms(ranking: Ranking, names: Sequence[str]) -> set[str]:
    """Return those of these atoms that the user defined. Without a model of the env, those are all its labels."""
    users: set[str] = set()
    for world in {demo.replay.world for demo in ranking.problem.demos if demo.replay is not None}:
        users.update(world.user_atoms(names))
    if ranking.problem.demos[0].replay is None:
        users.update(name for name in names if parse_threshold(name) is None)
    return users


def confound_notes(confounds: dict[str, tuple[str, ...]]) -> list[str]:
    """Say which atoms might stand in the best spec just as well, and what would settle it."""
    notes = []
    for name, others in confounds.items():
        notes.append(
            f"These logs cannot tell {name} from {listing(others, _MAX_NAMED)}, since they always hold together here. "
            "The task may be about either. Episodes from a layout in which they differ would settle it."
        )
    return notes
