"""The maps of tile worlds: rows of characters, a legend that names the characters, and thin walls between cells."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.base.names import check_atom_name
from gym_mcespec.worlds.layouts import Cell
from gym_mcespec.worlds.pictures import Wall

LEGEND = {"L": "lava", "R": "recharge", "W": "water", "D": "dry"}
# The (dx, dy) of each action: left, right, up and down.
MOVES = ((-1, 0), (1, 0), (0, -1), (0, 1))
# A slip always goes left.
SLIP_MOVE = 0
# The character with which a map is padded to MiniGrid's smallest size.
PADDING = "\0"


def check_grid_size(*sides: float) -> None:
    """Refuse a grid that has a side past the limit."""
    if max(sides) > limits.GRID_SIDE:
        raise TooLargeError(f"the grid is past the limit of {limits.GRID_SIDE} cells a side")


def check_rows(rows: Any) -> list[str]:
    """Check that a map is a rectangle of text, and return its rows as a list."""
    if not isinstance(rows, list | tuple) or not rows or not all(isinstance(row, str) and row for row in rows):
        raise McespecError(f"a map is a list of rows of text, not {brief(rows)}")
    width = len(rows[0])
    check_grid_size(width, len(rows))
    for y, row in enumerate(rows):
        if len(row) != width:
            raise McespecError(f"row {y + 1} of the map has {len(row)} cells, and row 1 has {width}")
    return list(rows)


def check_map(rows: Any, legend: Any) -> list[str]:
    """Check a legend, and that it covers a map. Return the map's rows as a list."""
    if not isinstance(legend, Mapping):
        raise McespecError(f"the legend maps characters to names, and cannot be {brief(legend)}")
    for symbol, name in legend.items():
        if not isinstance(symbol, str) or len(symbol) != 1 or symbol in (".", "@", PADDING):
            raise McespecError(f"the legend's keys are single characters other than . and @, not {brief(symbol)}")
        check_atom_name(name)
    checked_rows = check_rows(rows)
    for y, row in enumerate(checked_rows):
        for x, symbol in enumerate(row):
            if symbol not in legend and symbol not in ".@":
                raise McespecError(f"row {y + 1}, column {x + 1} of the map: {symbol!r} is not in the legend")
    return checked_rows


def check_walls(walls: Any, rows: Sequence[str]) -> list[Wall]:
    """Check that thin walls lie on a map, and return them as tuples."""
    if not isinstance(walls, list | tuple):
        raise McespecError(f"walls are a list, not {brief(walls)}")
    for wall in walls:
        is_well_formed = isinstance(wall, list | tuple) and len(wall) == 3 and wall[2] in ("right", "down")
        if not is_well_formed or wall[0] not in range(len(rows[0])) or wall[1] not in range(len(rows)):
            raise McespecError(f'a wall is [x, y, "right" or "down"] for a cell of the map, not {brief(wall)}')
    return [(int(x), int(y), side) for x, y, side in walls]


def blank_map(side: int) -> list[str]:
    """Return a square map that has nothing but a start, in its first cell."""
    return split_rows("@".ljust(side * side, "."), side)


def split_rows(cells: Iterable[str], width: int) -> list[str]:
    """Arrange the characters of a map, given row by row, into rows."""
    text = "".join(cells)
    return [text[start : start + width] for start in range(0, len(text), width)]


def blocked_cells(walls: Sequence[Wall]) -> tuple[set[Cell], ...]:
    """Return, for each of `MOVES`, the cells from which it meets a thin wall."""
    right = {(x, y) for x, y, side in walls if side == "right"}
    down = {(x, y) for x, y, side in walls if side == "down"}
    left = {(x + 1, y) for x, y in right}
    up = {(x, y + 1) for x, y in down}
    return left, right, up, down
