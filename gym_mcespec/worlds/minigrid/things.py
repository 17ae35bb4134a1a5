"""MiniGrid's layouts and states as plain data, and the things on a grid that missions speak of.

A layout has these keys, besides "kind":

    rule     The name of the rule that ends episodes.
    facts    The attributes of the env that the rule needs.
    actions  The number of actions.
    rows     The map, in which "#" is a wall.
    tiles    [x, y, type, color] for each goal, lava or floor.
    doors    [x, y, color] for each door.
    objects  [type, color, box] for each key, ball or box. `box` is the number of the object that holds it, or None.

A state is the agent's x, y and direction; then a number for each door; and then x, y and the place for each object.
Logs store both, so neither changes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gym_mcespec.worlds.layouts import Cell, Layout, State

# The (dx, dy) of each direction: east, south, west and north.
AHEAD = ((1, 0), (0, 1), (-1, 0), (0, -1))
# How many numbers of a state the agent's pose takes, and how many each object does.
POSE_SIZE = 3
OBJECT_SIZE = 3
# The bits of a door's number.
OPEN = 1
LOCKED = 2
# An object's place. An absent object is in a box, or is a box that has been opened.
ABSENT = 0
PLACED = 1
HELD = 2


class Thing(NamedTuple):
    """An object, door or tile.

    Attributes:
        kind: MiniGrid's type, such as "key", "door" or "goal".
        color: The name of its colour.
        cell: Its x and y. It is None for an object that is held or in a box.
        number: Its number in the layout, whose objects come first, then its doors, and then its tiles.
    """

    kind: str
    color: str
    cell: Cell | None
    number: int


def things_in(layout: Layout, state: State) -> list[Thing]:
    """List the things of a layout, by their numbers, where they are in a state."""
    things: list[Thing] = []
    offset = POSE_SIZE + len(layout["doors"])
    for kind, color, _ in layout["objects"]:
        x, y, place = state[offset : offset + OBJECT_SIZE]
        cell = (x, y) if place == PLACED else None
        things.append(Thing(kind, color, cell, len(things)))
        offset += OBJECT_SIZE
    for x, y, color in layout["doors"]:
        things.append(Thing("door", color, (x, y), len(things)))
    for x, y, kind, color in layout["tiles"]:
        things.append(Thing(kind, color, (x, y), len(things)))
    return things


def neighbours(cell: Cell) -> Iterator[Cell]:
    """Yield the four cells that share a side with this one."""
    x, y = cell
    for dx, dy in AHEAD:
        yield x + dx, y + dy


@dataclass(frozen=True)
class StartingGrid:
    """The grid at the start of an episode, against which its mission is read.

    Attributes:
        things: The objects, doors and tiles.
        cell: The agent's x and y.
        direction: The agent's direction: 0 east, 1 south, 2 west or 3 north.
        rows: The map, in which "#" is a wall.
    """

    things: list[Thing]
    cell: Cell
    direction: int
    rows: list[str]

    @classmethod
    def of(cls, layout: Layout, state: State) -> "StartingGrid":
        """Describe a layout in its starting state."""
        x, y, direction = state[:POSE_SIZE]
        return cls(things_in(layout, state), (x, y), direction, layout["rows"])

    @cached_property
    def room(self) -> set[Cell]:
        """The cells of the agent's room, with its doors."""
        doors = {thing.cell for thing in self.things if thing.kind == "door"}
        free = {(x, y) for y, row in enumerate(self.rows) for x, mark in enumerate(row) if mark != "#"}
        room = {self.cell}
        queue = [self.cell]
        for cell in queue:
            for neighbour in neighbours(cell):
                if neighbour in free and neighbour not in room:
                    room.add(neighbour)
                    if neighbour not in doors:
                        queue.append(neighbour)
        return room
