"""Place atoms, whose names say where on a grid the agent stands: `at_6_6` and `inside_1_1_3_3`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_COORDINATE = r"_(0|[1-9][0-9]{0,3})"
_CELL = re.compile("at" + 2 * _COORDINATE)
_RECTANGLE = re.compile("inside" + 4 * _COORDINATE)


class Place(NamedTuple):
    """A rectangle of cells, edges included. Coordinates count from 0 at the top left."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def around(cls, cells: Iterable[tuple[int, int]]) -> "Place":
        """Return the smallest place that has all of these cells."""
        columns, rows = zip(*cells)
        return cls(min(columns), min(rows), max(columns), max(rows))

    @property
    def n_cells(self) -> int:
        """The number of cells in the place."""
        return (self.right - self.left + 1) * (self.bottom - self.top + 1)

    @property
    def name(self) -> str:
        """The atom that holds while the agent is in the place."""
        if self.n_cells == 1:
            return f"at_{self.left}_{self.top}"
        return f"inside_{self.left}_{self.top}_{self.right}_{self.bottom}"

    @property
    def english(self) -> str:
        """The place as a noun phrase."""
        if self.n_cells == 1:
            return f"the cell ({self.left}, {self.top})"
        return f"the area from ({self.left}, {self.top}) to ({self.right}, {self.bottom})"

    def has_cell(self, x: int, y: int) -> bool:
        """Return whether a cell is in the place."""
        return self.left <= x <= self.right and self.top <= y <= self.bottom


def place_named(name: str) -> Place | None:
    """Return the place that an atom's name stands for, or None if it is no place atom."""
    match = _CELL.fullmatch(name)
    if match:
        x, y = map(int, match.groups())
        return Place(x, y, x, y)
    match = _RECTANGLE.fullmatch(name)
    if not match:
        return None
    place = Place(*map(int, match.groups()))
    return place if place.left <= place.right and place.top <= place.bottom else None
