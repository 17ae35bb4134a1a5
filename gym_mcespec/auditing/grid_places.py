"""Places on a grid that the agent may be heading for: where a goal always lies, and where failed episodes end."""

from collections import Counter
from collections.abc import Sequence

from gym_mcespec.auditing.alternatives import Alternative
from gym_mcespec.auditing.config import AlternativeConfig
from gym_mcespec.auditing.goals import Goal
from gym_mcespec.auditing.things import read_atom, things_at_start
from gym_mcespec.base.names import roles_in
from gym_mcespec.base.places import Place
from gym_mcespec.demos.places import ending_places, grid_size
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.formula import atom, eventually, join
from gym_mcespec.logic.spec import from_formula
from gym_mcespec.worlds.layouts import Cell


def places_of_failures(failures: Sequence[Trajectory]) -> list[Alternative]:
    """Return the tasks of going to where these episodes end."""
    alternatives = []
    for place in ending_places(failures):
        doubt = f"The episodes that fail end in {place.english}."
        remedy = f"layouts in which the task leads away from {place.english}"
        alternatives.append(Alternative(from_formula(eventually(atom(place.name))), "place", doubt, remedy))
    return alternatives


def usual_place(goal: Goal, episodes: Sequence[Trajectory], config: AlternativeConfig) -> list[Alternative]:
    """Return the alternative of going to where the agent meets a goal, if its thing keeps to some cells or an area."""
    meetings = _meetings_with(goal)
    n_meetings = sum(len(cells) for cells in meetings.values())
    if n_meetings < config.min_share * len(goal.arrivals):  # the atom speaks of no thing that the agent walks up to
        return []
    layouts = [_cells_of(goal.name, episode) for episode in episodes]
    presence = Counter(cell for cells in layouts for cell in cells)
    usual_cells = {cell for cell, count in presence.items() if count >= config.min_share * len(episodes)}
    most_met = sorted(usual_cells.intersection(meetings), key=lambda cell: (-len(meetings[cell]), cell))

    if sum(len(meetings[cell]) for cell in most_met) >= config.min_share * len(goal.arrivals):
        homes = [Place.around([cell]) for cell in most_met[: config.max_cells]]
        places = [Place.around(meetings[cell]) for cell in most_met[: config.max_cells]]
        block = Place.around(usual_cells)
        if places == homes and block.n_cells == len(usual_cells):
            homes = places = [block]
        is_always = all(presence[cell] == len(episodes) for cell in meetings)
    elif Place.around(presence).n_cells <= config.max_area_share * max(map(grid_size, episodes)):
        homes = [Place.around(presence)]
        places = [Place.around(cell for cells in meetings.values() for cell in cells)]
        is_always = True
    else:
        return []

    _, look = read_atom(goal.name)
    where = " and ".join(home.english for home in homes)
    doubt = f"The {look} {'always' if is_always else 'mostly'} lies in {where}, so it is confounded with that place."
    formula = join("|", [atom(place.name) for place in places])
    return goal.replaced_by(formula, "place", doubt, f"layouts in which the {look} lies elsewhere", is_always)


def _meetings_with(goal: Goal) -> dict[Cell, list[Cell]]:
    """Return, for each cell in which the goal's thing was met, the cells in which the agent then stood.

    The agent meets a tile by standing on it, and any other thing from a cell beside it.
    """
    meetings: dict[Cell, list[Cell]] = {}
    for episode, time in goal.arrivals:
        x, y = episode.require_replay().state_at(time)[:2]
        nearby = [(x, y), (x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)]
        present = _cells_of(goal.name, episode)
        met = next((cell for cell in nearby if cell in present), None)
        if met is not None:
            meetings.setdefault(met, []).append((x, y))
    return meetings


def _cells_of(name: str, episode: Trajectory) -> set[Cell]:
    """Return the cells in which the things that an atom speaks of start."""
    roles = roles_in(name)
    if roles:
        return set(episode.relations.cells(min(roles), episode.require_replay().state_at(0)))
    _, wanted = read_atom(name)
    return {cell for cell, look in things_at_start(episode).items() if wanted.describes(look)}
