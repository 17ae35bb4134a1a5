"""The geometry of an episode on its grid, in cells."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from gym_mcespec.demos.demo import Demo
from gym_mcespec.worlds import kind as kinds

PAINT = {
    "red": "#d6453d",
    "green": "#3a9e5b",
    "blue": "#3d74d6",
    "purple": "#8a55c9",
    "yellow": "#d9ad12",
    "grey": "#80868f",
}
_TILE_PAINT = {
    "goal": "#8fd9a2",
    "lava": "#ff9d78",
    "recharge": "#ffe27a",
    "water": "#a5cdf7",
    "dry": "#d2b48f",
    "hole": "#8fa6c4",
}
_SPARE_PAINT = ("#c9b3ea", "#a6e0d8", "#f3b6d3", "#cfdc9a", "#c7ccd4", "#f0cfa0")
# For a map with more kinds of tile than that. Pale ones would be too much alike.
_STRONG_PAINT = (
    "#a5682a #3fae49 #4a86e8 #e5484d #9b59d0 #19c3c9 #e3c000 #f58fd0 #1f6b52 #ff8c1a #9aa3ad #283593".split()
)
_THIN = 0.12  # a wall between cells
WALL = "#565d69"
_DRIFT = 0.3  # the path slides across its cells as time passes, so that revisits stay apart
Point = tuple[float, float]


class Area(NamedTuple):
    name: str
    paint: str
    path: str


class Item(NamedTuple):
    kind: str  # a symbol of the page
    x: int
    y: int
    paint: str


class Board(NamedTuple):
    """What stays fixed. Episodes of equal layout share one drawing of it."""

    width: int
    height: int
    areas: tuple[Area, ...]
    doors: tuple[Item, ...]


class Walk(NamedTuple):
    things: list[Item]
    line: str
    attended: list[str]  # the stretches of that line on which the teacher attends to the task
    start: Point
    end: Point
    slips: list[tuple[int, Point]]
    surprises: list[tuple[int, Point]]


def _outline(cells: Sequence[tuple[int, int]]) -> str:
    """One rectangle for each run of cells in a row."""
    runs = []
    for (y, _), run in itertools.groupby(
        enumerate(sorted((y, x) for x, y in cells)), lambda c: (c[1][0], c[1][1] - c[0])
    ):
        xs = [cell[1] for _, cell in run]
        runs.append(f"M{xs[0]} {y}h{len(xs)}v1h-{len(xs)}z")
    return "".join(runs)


def _thin_wall(x: int, y: int, side: str) -> str:
    left, top, width, height = (x + 1, y, 0, 1) if side == "right" else (x, y + 1, 1, 0)
    return f"M{left - _THIN / 2:g} {top - _THIN / 2:g}h{width + _THIN:g}v{height + _THIN:g}h-{width + _THIN:g}z"


def _painted(item: kinds.Item) -> Item:
    return Item(item.kind, item.x, item.y, PAINT.get(item.color, WALL))


def draw_board(demo: Demo) -> Board | None:
    """None for a world that has no grid."""
    plan = demo.world.kind.floorplan(demo.layout)
    if plan is None:
        return None
    others = [name for name in plan.regions if name not in _TILE_PAINT]
    n_kinds = sum(name != "wall" and not name.startswith("on_") for name in others)
    spare = dict(zip(others, itertools.cycle(_SPARE_PAINT if n_kinds <= len(_SPARE_PAINT) else _STRONG_PAINT)))
    paints = spare | _TILE_PAINT | {"wall": WALL} | {f"on_{color}": f"{paint}66" for color, paint in PAINT.items()}
    areas = tuple(Area(name, paints[name], _outline(cells)) for name, cells in plan.regions.items() if cells)
    if plan.walls:
        areas += (Area("thin wall", WALL, "".join(_thin_wall(*wall) for wall in plan.walls)),)
    return Board(plan.width, plan.height, areas, tuple(map(_painted, plan.doors)))


def draw_targets(demo: Demo) -> list[tuple[int, int, str]]:
    """The cells in which the roles' things start, each with its roles' numbers. A lone role needs none."""
    roles, numbers = range(len(demo.sentence.roles)), dict[tuple[int, int], list[str]]()
    for role in roles:
        for cell in demo.relations.cells(role, demo.values(0)):
            numbers.setdefault(cell, []).append(str(role + 1) if len(roles) > 1 else "")
    return [(x, y, ",".join(own)) for (x, y), own in numbers.items()]


def _line(points: Sequence[Point]) -> str:
    """A line of one point is drawn only if it has it twice."""
    distinct = [f"{x:g},{y:g}" for (x, y), _ in itertools.groupby(points)]
    return " ".join(distinct * 2 if len(distinct) == 1 else distinct)


def draw_walk(demo: Demo, surprising: Sequence[int], attended: Sequence[range]) -> Walk:
    """Marks are at the cell where the step was chosen; a slip's is halfway along the move."""
    kind = demo.world.kind
    states = [demo.circuit.unpack(state) for state in demo.states]
    cells = [kind.cell(state) for state in states]
    moves = [0, *itertools.accumulate(a != b for a, b in itertools.pairwise(cells))]
    drift = _DRIFT if len(set(cells)) <= moves[-1] else 0.0
    points = [
        (round(x + (shift := 0.5 + drift * (move / max(moves[-1], 1) - 0.5)), 2), round(y + shift, 2))
        for (x, y), move in zip(cells, moves)
    ]
    things = [_painted(item) for item in kind.items(demo.layout, states[0])]
    halfway = [(round((a[0] + b[0]) / 2, 2), round((a[1] + b[1]) / 2, 2)) for a, b in itertools.pairwise(points)]
    stretches = [_line(points[steps.start : steps.stop + 1]) for steps in attended]
    slips = [(step, halfway[step - 1]) for step in demo.slips or kind.visible_slips(demo.layout, cells, demo.actions)]
    return Walk(
        things,
        _line(points),
        stretches,
        points[0],
        points[-1],
        slips,
        [(step, points[step - 1]) for step in surprising],
    )
