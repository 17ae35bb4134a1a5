"""A starting grid, as `Grid.encode`, `FullyObsWrapper` or `pprint_grid` gives it, as a layout and a state."""

from typing import Any, NamedTuple

import numpy as np
from minigrid.core import constants

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, warn
from gym_mcespec.worlds.kind import UNKNOWN, Layout, State
from gym_mcespec.worlds.minigrid.looks import PORTABLE, TILES
from gym_mcespec.worlds.minigrid.things import PLACED

_LETTERS = {"W": "wall", "F": "floor", "D": "door", "L": "door", "K": "key", "A": "ball", "B": "box", "G": "goal"}
_LETTERS["V"] = "lava"
_INITIALS = {"R": "red", "G": "green", "B": "blue", "P": "purple", "Y": "yellow"}
_AGENTS = (">>", "VV", "<<", "^^")
_OPEN, _SHUT, _LOCKED = range(3)  # as MiniGrid encodes a door
_DOOR_FIELD = {_OPEN: 1, _SHUT: 0, _LOCKED: 2}


class _Cell(NamedTuple):
    kind: str
    color: str = "red"
    state: int = 0


def _printed_cell(text: str, x: int, y: int) -> _Cell:
    if text in _AGENTS:
        return _Cell("agent", state=_AGENTS.index(text))
    if text == "  ":
        return _Cell("empty")
    if text == "__":
        warn("a printed grid does not show the colour of an open door, which is read as grey")
        return _Cell("door", "grey", _OPEN)
    if text[0] not in _LETTERS or text[1] not in _INITIALS:
        raise McespecError(f'row {y + 1}, cell {x + 1} of "grid": {text!r} is nothing that pprint_grid prints')
    if text[1] == "G" and text[0] not in "WGV":
        warn("a printed grid has G for both green and grey, which is read as green. Grid.encode() tells them apart")
    return _Cell(_LETTERS[text[0]], _INITIALS[text[1]], _LOCKED if text[0] == "L" else _SHUT)


def _printed(lines: list[str]) -> list[list[_Cell]]:
    _check_size(len(lines), max(map(len, lines)) // 2)
    for y, line in enumerate(lines):
        if len(line) != len(lines[0]) or len(line) % 2 or not line:
            raise McespecError(f'row {y + 1} of "grid" has {len(line)} characters. All rows need two for each cell')
    return [[_printed_cell(row[x : x + 2], x // 2, y) for x in range(0, len(row), 2)] for y, row in enumerate(lines)]


def as_image(value: Any) -> np.ndarray | None:
    """Whole numbers by [x, y, channel], or None."""
    try:
        image = np.asarray(value)
    except ValueError:
        return None
    if image.ndim != 3 or image.shape[2] != 3 or not image.size or image.dtype.kind not in "iuf":
        return None
    return image.astype(int) if ((image >= 0) & (image < 256)).all() and (image % 1 == 0).all() else None


def pose_in(image: np.ndarray) -> list[int] | None:
    """The agent's, in a view of the whole grid."""
    found = np.argwhere(image[:, :, 0] == constants.OBJECT_TO_IDX["agent"]).tolist()
    return [*found[0], int(image[*found[0], 2])] if len(found) == 1 else None


def _encoded(value: Any) -> list[list[_Cell]]:
    if (image := as_image(value)) is None:
        raise McespecError(f'"grid" must be codes of shape (width, height, 3) or printed rows, not {brief(value)}')
    _check_size(*image.shape[:2])
    kinds, colors = ({n: name for name, n in own.items()} for own in (constants.OBJECT_TO_IDX, constants.COLOR_TO_IDX))

    def cell(x: int, y: int) -> _Cell:
        kind, color, state = image[x, y].tolist()
        if kinds.get(kind) not in (*PORTABLE, *TILES, "door", "wall", "empty", "agent") or color not in colors:
            raise McespecError(
                f'cell ({x}, {y}) of "grid": {[kind, color, state]} is unseen, or none of MiniGrid\'s own objects. '
                "The grid must be whole, as FullyObsWrapper gives it"
            )
        if state > {"door": _LOCKED, "agent": 3}.get(kinds[kind], state):
            raise McespecError(f'cell ({x}, {y}) of "grid": a {kinds[kind]} has no state {state}')
        return _Cell(kinds[kind], colors[color], state)

    return [[cell(x, y) for x in range(image.shape[0])] for y in range(image.shape[1])]


def _check_size(*sides: int) -> None:
    if max(sides) > limits.GRID_SIDE:
        raise TooLargeError(f"the grid is past the limit of {limits.GRID_SIDE} cells a side")


def read_grid(grid: Any) -> tuple[Layout, State]:
    """The layout lacks its kind, rule and actions. Boxes are empty, since no grid shows what they hold."""
    grid = grid.strip("\r\n").splitlines() if isinstance(grid, str) else grid
    grid = grid.tolist() if isinstance(grid, np.ndarray) and grid.dtype.kind == "U" else grid
    is_text = isinstance(grid, list) and grid and all(isinstance(line, str) for line in grid)
    rows = _printed(grid) if is_text else _encoded(grid)
    cells = [(x, y, cell) for y, row in enumerate(rows) for x, cell in enumerate(row)]
    poses = [(x, y, cell.state) for x, y, cell in cells if cell.kind == "agent"]
    if len(poses) > 1:
        raise McespecError(f'"grid" shows {len(poses)} agents')
    doors = [(x, y, cell) for x, y, cell in cells if cell.kind == "door"]
    things = sorted((cell.kind, cell.color, y, x) for x, y, cell in cells if cell.kind in PORTABLE)
    layout = {
        "rows": ["".join("#" if cell.kind == "wall" else "." for cell in row) for row in rows],
        "tiles": [[x, y, cell.kind, cell.color] for x, y, cell in cells if cell.kind in TILES],
        "doors": [[x, y, cell.color] for x, y, cell in doors],
        "objects": [[kind, color, None] for kind, color, _, _ in things],
    }
    places = (number for _, _, y, x in things for number in (x, y, PLACED))
    return layout, (*(poses[0] if poses else [UNKNOWN] * 3), *(_DOOR_FIELD[c.state] for _, _, c in doors), *places)
