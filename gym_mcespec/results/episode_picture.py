"""The geometry of an episode on its grid. The unit is one cell."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gym_mcespec.demos.trajectory import Replay, Trajectory
from gym_mcespec.worlds.layouts import Cell
from gym_mcespec.worlds.pictures import Item

NAMED_COLORS = {
    "red": "#d6453d",
    "green": "#3a9e5b",
    "blue": "#3d74d6",
    "purple": "#8a55c9",
    "yellow": "#d9ad12",
    "grey": "#80868f",
}
_TILE_COLORS = {
    "goal": "#8fd9a2",
    "lava": "#ff9d78",
    "recharge": "#ffe27a",
    "water": "#a5cdf7",
    "dry": "#d2b48f",
    "hole": "#8fa6c4",
}
_PALE_PALETTE = ("#c9b3ea", "#a6e0d8", "#f3b6d3", "#cfdc9a", "#c7ccd4", "#f0cfa0")  # for other kinds of tile
# For a map with more kinds of tile than that, where pale colours would be too much alike.
_STRONG_PALETTE = tuple(
    "#a5682a #3fae49 #4a86e8 #e5484d #9b59d0 #19c3c9 #e3c000 #f58fd0 #1f6b52 #ff8c1a #9aa3ad #283593".split()
)
_WALL_COLOR = "#565d69"
_FLOOR_OPACITY = "66"  # of a coloured floor, in hexadecimal
_THIN_WALL_WIDTH = 0.12
_DRIFT = 0.3  # a path that revisits cells slides this far across them as time passes, so that the visits stay apart

Point = tuple[float, float]


class Area(NamedTuple):
    """A named, coloured shape. `path` is an SVG path."""

    name: str
    color: str
    path: str


class Symbol(NamedTuple):
    """An object in a cell. Its `kind` is the id of a symbol that the page defines."""

    kind: str
    x: int
    y: int
    color: str


class Board(NamedTuple):
    """What stays fixed during an episode. Episodes with equal layouts share one drawing of it."""

    width: int
    height: int
    areas: tuple[Area, ...]
    doors: tuple[Symbol, ...]


class GridPath(NamedTuple):
    """One episode on its board.

    Attributes:
        objects: The movable objects, where they start.
        line: The agent's path, as the points of an SVG polyline.
        attended: The stretches of that line on which the demonstrator attends to the task.
        start: The line's first point.
        end: The line's last point.
        slips: The steps, from 1, at which the env replaced the action, each with the point halfway along its move.
        surprises: The surprising steps, from 1, each with the point at which its action was chosen.
    """

    objects: list[Symbol]
    line: str
    attended: list[str]
    start: Point
    end: Point
    slips: list[tuple[int, Point]]
    surprises: list[tuple[int, Point]]


def draw_board(replay: Replay) -> Board | None:
    """Draw an episode's layout. Return None for a world that has no grid."""
    plan = replay.world.pictures.floorplan(replay.layout)
    if plan is None:
        return None
    colors = _region_colors(plan.regions)
    areas = [Area(name, colors[name], _cells_path(cells)) for name, cells in plan.regions.items() if cells]
    if plan.walls:
        path = "".join(_thin_wall_path(*wall) for wall in plan.walls)
        areas.append(Area("thin wall", _WALL_COLOR, path))
    doors = tuple(draw_item(door) for door in plan.doors)
    return Board(plan.width, plan.height, tuple(areas), doors)


def draw_targets(demo: Trajectory) -> list[tuple[int, int, str]]:
    """Return the cells in which the things that the mission names start, each with the numbers of its roles."""
    start = demo.require_replay().state_at(0)
    n_roles = len(demo.sentence.roles)
    numbers_by_cell: dict[Cell, list[str]] = {}
    for role in range(n_roles):
        number = str(role + 1) if n_roles > 1 else ""  # a lone role needs none
        for cell in demo.relations.cells(role, start):
            numbers_by_cell.setdefault(cell, []).append(number)
    return [(x, y, ",".join(numbers)) for (x, y), numbers in numbers_by_cell.items()]


def draw_path(demo: Trajectory, surprising_steps: Sequence[int], attended: Sequence[range]) -> GridPath:
    """Draw an episode's path. The surprising steps count from 1, and the ranges of attended steps from 0."""
    replay = demo.require_replay()
    pictures = replay.world.pictures
    states = [replay.circuit.unpack(state) for state in replay.states]
    cells = [pictures.cell(state) for state in states]
    points = _path_points(cells)
    slips = replay.slips or pictures.visible_slips(replay.layout, cells, demo.actions)
    return GridPath(
        objects=[draw_item(item) for item in pictures.items(replay.layout, states[0])],
        line=_polyline(points),
        attended=[_polyline(points[steps.start : steps.stop + 1]) for steps in attended],
        start=points[0],
        end=points[-1],
        slips=[(step, _midpoint(points[step - 1], points[step])) for step in slips],
        surprises=[(step, points[step - 1]) for step in surprising_steps],
    )


def draw_item(item: Item) -> Symbol:
    """Draw a door or an object in its cell."""
    return Symbol(item.kind, item.x, item.y, NAMED_COLORS.get(item.color, _WALL_COLOR))


def _region_colors(names: Iterable[str]) -> dict[str, str]:
    """Choose a colour for each kind of tile. Those without a usual colour take turns in a palette."""
    unusual = [name for name in names if name not in _TILE_COLORS]
    n_needed = sum(name != "wall" and not name.startswith("on_") for name in unusual)
    palette = _PALE_PALETTE if n_needed <= len(_PALE_PALETTE) else _STRONG_PALETTE
    colors = dict(zip(unusual, itertools.cycle(palette)))
    colors.update(_TILE_COLORS)
    colors["wall"] = _WALL_COLOR
    for name, color in NAMED_COLORS.items():
        colors[f"on_{name}"] = color + _FLOOR_OPACITY
    return colors


def _cells_path(cells: Sequence[Cell]) -> str:
    """Return an SVG path that covers the cells, with one rectangle for each run of them in a row."""
    remaining = set(cells)
    rectangles = []
    for x, y in sorted(cells, key=lambda cell: (cell[1], cell[0])):
        width = 0
        while (x + width, y) in remaining:
            remaining.remove((x + width, y))
            width += 1
        if width:
            rectangles.append(f"M{x} {y}h{width}v1h-{width}z")
    return "".join(rectangles)


def _thin_wall_path(x: int, y: int, side: str) -> str:
    """Return an SVG path for a wall to the right of a cell, or below it."""
    if side == "right":
        left = x + 1 - _THIN_WALL_WIDTH / 2
        top = y - _THIN_WALL_WIDTH / 2
        width = _THIN_WALL_WIDTH
        height = 1 + _THIN_WALL_WIDTH
    else:
        left = x - _THIN_WALL_WIDTH / 2
        top = y + 1 - _THIN_WALL_WIDTH / 2
        width = 1 + _THIN_WALL_WIDTH
        height = _THIN_WALL_WIDTH
    return f"M{left:g} {top:g}h{width:g}v{height:g}h-{width:g}z"


def _path_points(cells: Sequence[Cell]) -> list[Point]:
    """Return a point within each cell that the agent visits."""
    is_move = [before != after for before, after in itertools.pairwise(cells)]
    moves_so_far = [0, *itertools.accumulate(is_move)]
    n_moves = moves_so_far[-1]
    revisits_a_cell = len(set(cells)) <= n_moves
    drift = _DRIFT if revisits_a_cell else 0.0

    points = []
    for (x, y), moves in zip(cells, moves_so_far):
        progress = moves / max(n_moves, 1)
        offset = 0.5 + drift * (progress - 0.5)
        points.append((round(x + offset, 2), round(y + offset, 2)))
    return points


def _midpoint(first: Point, second: Point) -> Point:
    return round((first[0] + second[0]) / 2, 2), round((first[1] + second[1]) / 2, 2)


def _polyline(points: Sequence[Point]) -> str:
    """Format the points of an SVG polyline, without those that repeat the one before."""
    distinct = [f"{x:g},{y:g}" for (x, y), _ in itertools.groupby(points)]
    if len(distinct) == 1:
        distinct.append(distinct[0])  # browsers draw nothing for a single point
    return " ".join(distinct)
