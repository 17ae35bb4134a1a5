"""Reading a layout and a state from a grid, as `Grid.encode`, `FullyObsWrapper` or `pprint_grid` gives it."""

from typing import Any, NamedTuple

import numpy as np
from minigrid.core import constants

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.worlds.layouts import Layout, State
from gym_mcespec.worlds.log_support import UNKNOWN
from gym_mcespec.worlds.minigrid.object_types import PORTABLE, TILES
from gym_mcespec.worlds.minigrid.things import LOCKED, OPEN, PLACED, POSE_SIZE
from gym_mcespec.worlds.tile_maps import check_grid_size

# `pprint_grid` prints two characters for a cell: one for the type, and the initial of the colour.
_PRINTED_TYPES = {
    "W": "wall",
    "F": "floor",
    "D": "door",
    "L": "door",
    "K": "key",
    "A": "ball",
    "B": "box",
    "G": "goal",
    "V": "lava",
}
_PRINTED_COLORS = {"R": "red", "G": "green", "B": "blue", "P": "purple", "Y": "yellow"}
_PRINTED_AGENTS = (">>", "VV", "<<", "^^")  # by direction

# MiniGrid's codes for the state of a door, and the number that each has in our states.
_CODE_OPEN = 0
_CODE_SHUT = 1
_CODE_LOCKED = 2
_DOOR_VALUES = {_CODE_OPEN: OPEN, _CODE_SHUT: 0, _CODE_LOCKED: LOCKED}
_MAX_STATE_CODES = {"door": _CODE_LOCKED, "agent": 3}
_READABLE_TYPES = (*PORTABLE, *TILES, "door", "wall", "empty", "agent")


class _Content(NamedTuple):
    """What one cell shows. `state` is MiniGrid's code for a door's state, or the agent's direction."""

    kind: str
    color: str = "red"
    state: int = 0


def read_grid(grid: Any) -> tuple[Layout, State]:
    """Read the rows, tiles, doors and objects of a layout, and the state that the grid shows.

    Boxes are taken to be empty, since no grid shows what they hold.
    """
    rows = _read_contents(grid)
    poses = []
    tiles = []
    doors = []
    door_values = []
    objects = []
    for y, row in enumerate(rows):
        for x, content in enumerate(row):
            if content.kind == "agent":
                poses.append((x, y, content.state))
            elif content.kind in TILES:
                tiles.append([x, y, content.kind, content.color])
            elif content.kind == "door":
                doors.append([x, y, content.color])
                door_values.append(_DOOR_VALUES[content.state])
            elif content.kind in PORTABLE:
                objects.append((content.kind, content.color, y, x))
    if len(poses) > 1:
        raise McespecError(f'"grid" shows {len(poses)} agents')
    objects.sort()  # into the order in which those of a live env are numbered

    layout = {
        "rows": [_wall_marks(row) for row in rows],
        "tiles": tiles,
        "doors": doors,
        "objects": [[kind, color, None] for kind, color, _, _ in objects],
    }
    state = list(poses[0]) if poses else [UNKNOWN] * POSE_SIZE
    state += door_values
    for _, _, y, x in objects:
        state += [x, y, PLACED]
    return layout, tuple(state)


def as_image(value: Any) -> np.ndarray | None:
    """Return a value as an integer array of shape (width, height, 3), or None unless it is one with codes below 256."""
    try:
        image = np.asarray(value)
    except ValueError:
        return None
    if image.ndim != 3 or image.shape[2] != 3 or not image.size or image.dtype.kind not in "iuf":
        return None
    is_in_range = ((image >= 0) & (image < 256)).all()
    if not is_in_range or not (image % 1 == 0).all():
        return None
    return image.astype(int)


def pose_in(image: np.ndarray) -> list[int] | None:
    """Return the agent's x, y and direction in an image of the whole grid, or None unless it shows one agent."""
    agent_cells = np.argwhere(image[:, :, 0] == constants.OBJECT_TO_IDX["agent"]).tolist()
    if len(agent_cells) != 1:
        return None
    x, y = agent_cells[0]
    return [x, y, int(image[x, y, 2])]


def _wall_marks(row: list[_Content]) -> str:
    return "".join("#" if content.kind == "wall" else "." for content in row)


def _read_contents(grid: Any) -> list[list[_Content]]:
    """Read the cells of a printed or an encoded grid, row by row."""
    if isinstance(grid, str):
        grid = grid.strip("\r\n").splitlines()
    elif isinstance(grid, np.ndarray) and grid.dtype.kind == "U":
        grid = grid.tolist()
    if isinstance(grid, list) and grid and all(isinstance(line, str) for line in grid):
        return _read_printed(grid)
    return _read_encoded(grid)


def _read_printed(lines: list[str]) -> list[list[_Content]]:
    check_grid_size(len(lines), max(len(line) for line in lines) // 2)
    for y, line in enumerate(lines):
        if len(line) != len(lines[0]) or len(line) % 2 or not line:
            raise McespecError(f'row {y + 1} of "grid" has {len(line)} characters. All rows need two for each cell')
    width = len(lines[0]) // 2
    rows = []
    for y, line in enumerate(lines):
        rows.append([_read_printed_cell(line[2 * x : 2 * x + 2], x, y) for x in range(width)])
    return rows


def _read_printed_cell(text: str, x: int, y: int) -> _Content:
    if text in _PRINTED_AGENTS:
        return _Content("agent", state=_PRINTED_AGENTS.index(text))
    if text == "  ":
        return _Content("empty")
    if text == "__":
        warn("a printed grid does not show the colour of an open door, which is read as grey")
        return _Content("door", "grey", _CODE_OPEN)
    type_mark = text[0]
    color_mark = text[1]
    if type_mark not in _PRINTED_TYPES or color_mark not in _PRINTED_COLORS:
        raise McespecError(f'row {y + 1}, cell {x + 1} of "grid": {text!r} is nothing that pprint_grid prints')
    kind = _PRINTED_TYPES[type_mark]
    if color_mark == "G" and kind not in ("wall", "goal", "lava"):
        warn("a printed grid has G for both green and grey, which is read as green. Grid.encode() tells them apart")
    state = _CODE_LOCKED if type_mark == "L" else _CODE_SHUT
    return _Content(kind, _PRINTED_COLORS[color_mark], state)


def _read_encoded(value: Any) -> list[list[_Content]]:
    image = as_image(value)
    if image is None:
        raise McespecError(f'"grid" must be codes of shape (width, height, 3) or printed rows, not {brief(value)}')
    width, height, _ = image.shape
    check_grid_size(width, height)
    # These are inverted each time, since users add to MiniGrid's tables.
    kinds = {code: name for name, code in constants.OBJECT_TO_IDX.items()}
    colors = {code: name for name, code in constants.COLOR_TO_IDX.items()}

    def read_cell(x: int, y: int) -> _Content:
        codes = image[x, y].tolist()
        kind_code, color_code, state = codes
        if kinds.get(kind_code) not in _READABLE_TYPES or color_code not in colors:
            raise McespecError(
                f'cell ({x}, {y}) of "grid": {codes} is unseen, or none of MiniGrid\'s own objects. '
                "The grid must be whole, as FullyObsWrapper gives it"
            )
        kind = kinds[kind_code]
        if kind in _MAX_STATE_CODES and state > _MAX_STATE_CODES[kind]:
            raise McespecError(f'cell ({x}, {y}) of "grid": a {kind} has no state {state}')
        return _Content(kind, colors[color_code], state)

    return [[read_cell(x, y) for x in range(width)] for y in range(height)]
