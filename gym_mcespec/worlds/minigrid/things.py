"""The things on a grid that missions speak of, as plain data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gym_mcespec.worlds.kind import Cell, Layout, State

AHEAD = ((1, 0), (0, 1), (-1, 0), (0, -1))  # by direction
ABSENT, PLACED, HELD = 0, 1, 2  # an object's place
POSE = 3  # a state begins with x, y and direction


class Thing(NamedTuple):
    """An object, door or tile. One that is held or in a box has no cell."""

    kind: str
    color: str
    cell: Cell | None
    number: int  # the layout's objects come first, then its doors, then its tiles


def things_in(layout: Layout, state: State) -> list[Thing]:
    looks: list[tuple[str, str, Cell | None]] = []
    for i, (kind, color, _) in enumerate(layout["objects"]):
        x, y, place = state[POSE + len(layout["doors"]) + 3 * i :][:3]
        looks.append((kind, color, (x, y) if place == PLACED else None))
    looks += [("door", color, (x, y)) for x, y, color in layout["doors"]]
    looks += [(kind, color, (x, y)) for x, y, kind, color in layout["tiles"]]
    return [Thing(*look, number) for number, look in enumerate(looks)]


def around(cell: Cell) -> Iterator[Cell]:
    return ((cell[0] + dx, cell[1] + dy) for dx, dy in AHEAD)


@dataclass(frozen=True)
class Start:
    """An episode's first moment, from which its mission is read."""

    things: list[Thing]
    cell: Cell  # the agent's
    direction: int  # 0 east, 1 south, 2 west, 3 north
    rows: list[str]  # "#" is a wall

    @classmethod
    def of(cls, layout: Layout, state: State) -> "Start":
        return cls(things_in(layout, state), (state[0], state[1]), state[2], layout["rows"])

    @cached_property
    def room(self) -> set[Cell]:
        """The cells of the agent's room, with its doors."""
        doors = {thing.cell for thing in self.things if thing.kind == "door"}
        free = {(x, y) for y, row in enumerate(self.rows) for x, mark in enumerate(row) if mark != "#"}
        room, queue = {self.cell}, [self.cell]
        for cell in queue:
            for other in around(cell):
                if other in free and other not in room:
                    room.add(other)
                    queue += [] if other in doors else [other]
        return room
