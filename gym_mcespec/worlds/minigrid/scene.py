"""A MiniGrid state as circuit signals, which the physics and the rules work on while a circuit is built."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.gates import Bit, Word, any_of
from gym_mcespec.circuits.words import constant, equals, member, same, shift, width_for
from gym_mcespec.worlds.layouts import Cell, Layout
from gym_mcespec.worlds.minigrid.object_types import COLORS, PORTABLE, is_name, is_tile, tile_atom
from gym_mcespec.worlds.tile_maps import check_rows


class GridLayout:
    """A layout that has been checked, since it may come from a log, and arranged for building circuits.

    Attributes:
        width: The number of columns.
        height: The number of rows.
        tiles: The type and colour of the tile in each cell that has one.
        doors: The cell and colour of each door.
        objects: The type and colour of each object.
        box_of: For each object, the number of the box that holds it at the start, or None.
        passable: The cells that are no walls.
        bare: The passable cells that have neither a tile nor a door.
    """

    def __init__(self, layout: Layout) -> None:
        rows = check_rows(layout["rows"])
        self.width = len(rows[0])
        self.height = len(rows)

        self.tiles: dict[Cell, tuple[str, str]] = {}
        for x, y, kind, color in layout["tiles"]:
            self._check_cell(x, y)
            _check_appearance(kind, color, is_tile(kind))
            self.tiles[x, y] = (kind, color)

        self.doors: list[tuple[Cell, str]] = []
        for x, y, color in layout["doors"]:
            self._check_cell(x, y)
            _check_appearance("door", color, True)
            self.doors.append(((x, y), color))

        self.objects: list[tuple[str, str]] = []
        self.box_of: list[int | None] = []
        for kind, color, box in layout["objects"]:
            _check_appearance(kind, color, kind in PORTABLE)
            self.objects.append((kind, color))
            self.box_of.append(box)
        if len(self.objects) + len(self.doors) > limits.GRID_THINGS:
            raise TooLargeError(f"the grid is past the limit of {limits.GRID_THINGS} doors and objects")

        self.passable = [(x, y) for y, row in enumerate(rows) for x, mark in enumerate(row) if mark != "#"]
        door_cells = {cell for cell, _ in self.doors}
        self.bare = [cell for cell in self.passable if cell not in self.tiles and cell not in door_cells]

    def _check_cell(self, x: Any, y: Any) -> None:
        if type(x) is not int or type(y) is not int or not (0 <= x < self.width and 0 <= y < self.height):
            raise McespecError(f"the layout's cell ({brief(x)}, {brief(y)}) is outside its grid")

    def regions(self) -> dict[str, list[Cell]]:
        """Return the cells in which each tile's atom holds. The atoms of MiniGrid's own tiles come first."""
        stock_atoms = ["goal", "lava"] + [tile_atom("floor", color) for color in COLORS]
        regions: dict[str, list[Cell]] = {name: [] for name in stock_atoms}
        for cell, (kind, color) in self.tiles.items():
            regions.setdefault(tile_atom(kind, color), []).append(cell)
        return regions

    def keys_of(self, color: str) -> list[int]:
        """Return the numbers of the keys of one colour."""
        return [number for number, appearance in enumerate(self.objects) if appearance == ("key", color)]


def _check_appearance(kind: Any, color: Any, is_known_kind: bool) -> None:
    if not is_known_kind or not is_name(color):
        raise McespecError(f"the layout's {brief(color)} {brief(kind)} is not modelled")


class CellSignals(NamedTuple):
    """A cell whose coordinates are signals."""

    x: Word
    y: Word

    def at(self, cell: Cell) -> Bit:
        """Return whether this is the given cell."""
        return equals(self.x, cell[0]) & equals(self.y, cell[1])

    def among(self, cells: Iterable[Cell]) -> Bit:
        """Return whether this is one of the given cells."""
        x_width = len(self.x)
        return member(self.x + self.y, [x | (y << x_width) for x, y in cells])

    def same_as(self, other: CellSignals) -> Bit:
        """Return whether two cells of signals are the same."""
        return same(self.x + self.y, other.x + other.y)


class DoorSignals(NamedTuple):
    """The state of a door."""

    open: Bit
    locked: Bit


class ObjectSignals(NamedTuple):
    """The state of a key, ball or box. One that is off the grid is at (0, 0), so that equal states have equal bits."""

    cell: CellSignals
    placed: Bit
    held: Bit

    def lies_at(self, cell: CellSignals) -> Bit:
        """Return whether the object is on the grid, in this cell."""
        return self.placed & self.cell.same_as(cell)


@dataclass(frozen=True, eq=False)
class Scene:
    """One state of a layout, as signals.

    Attributes:
        layout: What is fixed.
        agent: The agent's cell.
        direction: The agent's direction: 0 east, 1 south, 2 west or 3 north.
        doors: The state of each of the layout's doors.
        objects: The state of each of the layout's objects.
    """

    layout: GridLayout
    agent: CellSignals
    direction: Word
    doors: list[DoorSignals]
    objects: list[ObjectSignals]

    @classmethod
    def declare(cls, builder: Builder, layout: GridLayout) -> Scene:
        """Declare the circuit's fields in the builder, and return the scene that they hold."""
        return cls._from_fields(builder.field, layout)

    @classmethod
    def from_bits(cls, bits: Word, layout: GridLayout) -> Scene:
        """Return the scene that the first of these bits hold. This is the inverse of `bits`."""
        remaining = iter(bits)

        def next_field(name: str, width: int) -> Word:
            return list(itertools.islice(remaining, width))

        return cls._from_fields(next_field, layout)

    @classmethod
    def _from_fields(cls, field: Callable[[str, int], Word], layout: GridLayout) -> Scene:
        """Build a scene by asking for each field, by its name and width, in the order that logs store."""

        def cell_fields(prefix: str) -> CellSignals:
            x = field(f"{prefix}x", width_for(layout.width))
            y = field(f"{prefix}y", width_for(layout.height))
            return CellSignals(x, y)

        agent = cell_fields("")
        direction = field("direction", 2)
        doors = [DoorSignals(*field(f"door{number}", 2)) for number in range(len(layout.doors))]
        objects = []
        for number in range(len(layout.objects)):
            cell = cell_fields(f"object{number}_")
            placed, held = field(f"object{number}_place", 2)
            objects.append(ObjectSignals(cell, placed, held))
        return cls(layout, agent, direction, doors, objects)

    def bits(self) -> Word:
        """Return the scene's signals in the order of its fields."""
        bits = [*self.agent.x, *self.agent.y, *self.direction]
        for door in self.doors:
            bits += [door.open, door.locked]
        for item in self.objects:
            bits += [*item.cell.x, *item.cell.y, item.placed, item.held]
        return bits

    @cached_property
    def front(self) -> CellSignals:
        """The cell in front of the agent."""
        east, south, west, north = (equals(self.direction, direction) for direction in range(4))
        return CellSignals(shift(self.agent.x, east, west), shift(self.agent.y, south, north))

    @cached_property
    def object_ahead(self) -> list[Bit]:
        """Whether each object lies in front of the agent."""
        return [item.lies_at(self.front) for item in self.objects]

    @cached_property
    def door_ahead(self) -> list[Bit]:
        """Whether each door is in front of the agent."""
        return [self.front.at(cell) for cell, _ in self.layout.doors]

    @cached_property
    def holding(self) -> Bit:
        """Whether the agent holds any object."""
        return any_of(item.held for item in self.objects)

    def constant_cell(self, cell: Cell) -> CellSignals:
        """Return a fixed cell as signals of this grid's width."""
        x, y = cell
        return CellSignals(constant(x, len(self.agent.x)), constant(y, len(self.agent.y)))

    def is_empty(self, cell: CellSignals) -> Bit:
        """Return whether a cell holds no wall, tile, door or object. The agent does not count."""
        return cell.among(self.layout.bare) & ~any_of(item.lies_at(cell) for item in self.objects)

    def has_type(self, cell: CellSignals, kinds: Collection[str]) -> Bit:
        """Return whether a cell holds something of one of these MiniGrid types."""
        layout = self.layout
        fixed_cells = [tile_cell for tile_cell, (kind, _) in layout.tiles.items() if kind in kinds]
        if "door" in kinds:
            fixed_cells += [door_cell for door_cell, _ in layout.doors]
        objects = [item for item, (kind, _) in zip(self.objects, layout.objects) if kind in kinds]
        result = cell.among(fixed_cells) | any_of(item.lies_at(cell) for item in objects)
        if "wall" in kinds:
            result |= ~cell.among(layout.passable)
        return result

    def atoms(self) -> dict[str, Bit]:
        """Return the signal of each built-in atom that this layout has a use for."""
        layout = self.layout
        cases: dict[str, list[Bit]] = {}  # an atom holds if any of its cases does

        def add_case(verb: str, kind: str, color: str, signal: Bit) -> None:
            cases.setdefault(f"{verb}_{kind}", []).append(signal)
            cases.setdefault(f"{verb}_{color}_{kind}", []).append(signal)

        for name, cells in layout.regions().items():
            cases[name] = [self.agent.among(cells)]
        for (kind, color), item, is_ahead in zip(layout.objects, self.objects, self.object_ahead):
            add_case("has", kind, color, item.held)
            add_case("facing", kind, color, is_ahead)
        for (_, color), door, is_ahead in zip(layout.doors, self.doors, self.door_ahead):
            add_case("open", "door", color, door.open)
            add_case("facing", "door", color, is_ahead)
        return {name: any_of(signals) for name, signals in cases.items()}
