"""Finding the cells and regions of a grid in which episodes end."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from gym_mcespec.base.places import Place
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.worlds.layouts import Cell


@dataclass(frozen=True)
class PlaceConfig:
    """Which places are proposed as the aim of some episodes.

    Attributes:
        min_episodes: At least so many episodes must end in a place, and the logs must have so many routes.
        min_cell_share: A cell needs this share of the episodes. It is low, since they may be one group of several.
        min_region_share: A region needs this share of the episodes.
        max_region_size: A region has at most this share of the grid's cells.
    """

    min_episodes: int = 3
    min_cell_share: float = 0.2
    min_region_share: float = 0.7
    max_region_size: float = 0.25


def ending_places(
    trajectories: Sequence[Trajectory], unexplained_only: bool = False, config: PlaceConfig | None = None
) -> list[Place]:
    """Return the cells in which many episodes end, the commonest first, and then regions in which most do.

    Args:
        trajectories: The episodes. Only those in a world with places count, and only if the agent moved.
        unexplained_only: Whether to pass over the episodes in which some atom came to hold in the last cell.
        config: The thresholds.
    """
    config = config or PlaceConfig()
    on_grid = [episode for episode in trajectories if episode.replay and episode.replay.world.dynamics.has_places]
    arrivals = {episode: _arrival_step(episode) for episode in on_grid}
    moved = [episode for episode in on_grid if arrivals[episode] > 0]
    if unexplained_only and moved:
        moved = _without_event_since_arrival(moved, arrivals)
    # Every route ends somewhere, so one that is only repeated shows no aim.
    routes = {tuple(episode.require_replay().states) for episode in moved}
    if len(routes) < config.min_episodes:
        return []

    endings = Counter(_cell_at(episode, -1) for episode in moved)
    min_in_cell = max(config.min_episodes, config.min_cell_share * len(trajectories))
    places = [Place.around([cell]) for cell, count in endings.most_common() if count >= min_in_cell]

    min_in_region = max(config.min_episodes, config.min_region_share * len(trajectories))
    if max(endings.values()) >= min_in_region:
        return places
    max_cells = config.max_region_size * max(map(grid_size, moved))
    regions = [region for region in _shrinking_regions(endings, min_in_region) if region.n_cells <= max_cells]
    # The widest may have stray episodes, and the narrowest may cut off a side from which few came.
    return list(dict.fromkeys([*places, *regions[:1], *regions[-1:]]))


def _cell_at(episode: Trajectory, step: int) -> Cell:
    x, y, *_ = episode.require_replay().state_at(step)
    return x, y


def grid_size(episode: Trajectory) -> int:
    """Count the cells of an episode's grid, the walls included."""
    replay = episode.require_replay()
    floorplan = replay.world.pictures.floorplan(replay.layout)
    assert floorplan is not None
    return floorplan.width * floorplan.height


def _arrival_step(episode: Trajectory) -> int:
    """Return the number of steps after which the agent was in its last cell for good."""
    last_cell = _cell_at(episode, -1)
    step = episode.n_steps
    while step > 0 and _cell_at(episode, step - 1) == last_cell:
        step -= 1
    return step


def _without_event_since_arrival(episodes: list[Trajectory], arrivals: dict[Trajectory, int]) -> list[Trajectory]:
    """Keep the episodes that end with no atom but those which held before the agent came to its last cell."""
    traces = Traces(episodes)
    kept = []
    for episode, letters in zip(episodes, traces.letters):
        before_arrival = traces.alphabet[letters[arrivals[episode] - 1]]
        if traces.alphabet[letters[-1]] <= before_arrival:
            kept.append(episode)
    return kept


def _shrinking_regions(endings: Counter[Cell], min_episodes: float) -> list[Place]:
    """Start from the rectangle around all endings, and trim one side at a time while enough episodes remain."""
    regions = []
    while endings.total() >= min_episodes:
        region = Place.around(endings)
        regions.append(region)
        endings = _trim_one_side(endings, region)
    return regions


def _trim_one_side(endings: Counter[Cell], region: Place) -> Counter[Cell]:
    """Drop the endings on that side of their rectangle which frees the most cells for each episode lost."""

    def cells_freed_per_episode(kept: Counter[Cell]) -> float:
        if not kept:
            return 0.0
        return (region.n_cells - Place.around(kept).n_cells) / (endings.total() - kept.total())

    options = []
    for axis, edge in ((0, region.left), (1, region.top), (0, region.right), (1, region.bottom)):
        options.append(Counter({cell: count for cell, count in endings.items() if cell[axis] != edge}))
    return max(options, key=cells_freed_per_episode)
