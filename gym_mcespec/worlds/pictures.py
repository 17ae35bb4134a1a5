"""`Pictures`, the optional part of a kind of world that says what to draw of an episode."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gym_mcespec.worlds.layouts import Cell, Fields, Layout

# A thin wall between two cells: the x and y of one, and its side, which is "right" or "down".
Wall = tuple[int, int, str]


class Item(NamedTuple):
    """A door, key, ball or box on the grid."""

    kind: str
    x: int
    y: int
    color: str


class Floorplan(NamedTuple):
    """What a picture of a layout shows.

    Attributes:
        width: The number of columns.
        height: The number of rows.
        regions: The cells in which each atom holds, and under "wall" the solid cells.
        doors: The doors.
        walls: The thin walls between cells.
    """

    width: int
    height: int
    regions: dict[str, list[Cell]]
    doors: Sequence[Item] = ()
    walls: Sequence[Wall] = ()


class Pictures:
    """Describes layouts and states for drawing. This base class is for a world without a grid."""

    def legend(self) -> str:
        """Return what a person needs to know to read the env's own rendering."""
        return ""

    def floorplan(self, layout: Layout) -> Floorplan | None:
        """Return the fixed part of the picture, or None if there is no grid."""
        return None

    def cell(self, state: Fields) -> Cell:
        """Return the agent's cell in a state. This is only asked of a world that has a floorplan."""
        return state["x"], state["y"]

    def items(self, layout: Layout, state: Fields) -> list[Item]:
        """Return the objects that lie on the grid in a state."""
        return []

    def visible_slips(self, layout: Layout, cells: Sequence[Cell], actions: Sequence[int]) -> list[int]:
        """Return the steps, counted from 1, at which the agent's path shows a slip that the log does not record."""
        return []


def regions_of(rows: Sequence[str], legend: Mapping[str, str]) -> dict[str, list[Cell]]:
    """Return the cells of a map for each name in its legend, which maps characters to names."""
    regions: dict[str, list[Cell]] = {name: [] for name in legend.values()}
    for y, row in enumerate(rows):
        for x, symbol in enumerate(row):
            if symbol in legend:
                regions[legend[symbol]].append((x, y))
    return regions
