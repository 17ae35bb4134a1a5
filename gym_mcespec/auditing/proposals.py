"""Gathering the alternatives that some episodes suggest without a search."""

from collections.abc import Sequence

from gym_mcespec.auditing import grid_places
from gym_mcespec.auditing.alternatives import Alternative, without_each_clause
from gym_mcespec.auditing.config import AlternativeConfig
from gym_mcespec.auditing.goals import goals_of, other_appearances, other_atoms
from gym_mcespec.auditing.regions import Regions
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.spec import Spec


def variants_of(spec: Spec, episodes: Sequence[Trajectory], config: AlternativeConfig) -> list[Alternative]:
    """Return the spec without each clause, and with each thing that could be mistaken for one of its goals.

    A search would not report these where they tie with the spec, since it prefers the plainer of two such tasks.
    """
    alternatives = []
    for goal in goals_of(spec, episodes, config):
        if episodes[0].replay is None:
            alternatives += other_atoms(goal) + Regions(episodes, config).usual_place(goal)
        elif _have_places(episodes):
            alternatives += other_appearances(goal) + other_atoms(goal)
            alternatives += grid_places.usual_place(goal, episodes, config)
        else:
            alternatives += other_atoms(goal)
    return alternatives + without_each_clause(spec)


def places_of_failures(
    failures: Sequence[Trajectory], episodes: Sequence[Trajectory], config: AlternativeConfig
) -> list[Alternative]:
    """Return the tasks of going to where the failures among some episodes end."""
    if len(failures) < 2:
        return []
    if episodes[0].replay is None:
        return Regions(episodes, config).places_of_failures(failures)
    return grid_places.places_of_failures(failures) if _have_places(episodes) else []


def _have_places(episodes: Sequence[Trajectory]) -> bool:
    return all(episode.require_replay().world.dynamics.has_places for episode in episodes)
