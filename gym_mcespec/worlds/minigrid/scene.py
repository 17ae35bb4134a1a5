"""A MiniGrid world at one moment, as signals."""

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
from gym_mcespec.circuits.words import equals, member, same, shift, width_for
from gym_mcespec.worlds.kind import Cell, Layout
from gym_mcespec.worlds.minigrid.looks import COLORS, PORTABLE, is_name, is_tile, tile_atom
from gym_mcespec.worlds.tiles import check_rows


class Ground:
    """The fixed part of a layout, checked."""

    def __init__(self, layout: Layout) -> None:
        self.rows = check_rows(layout["rows"])
        self.width, self.height = len(self.rows[0]), len(self.rows)
        self.tiles = {self._cell(x, y): self._look(kind, color, None) for x, y, kind, color in layout["tiles"]}
        self.doors = [(self._cell(x, y), self._look("door", color, ("door",))[1]) for x, y, color in layout["doors"]]
        self.objects = [self._look(kind, color, PORTABLE) for kind, color, _ in layout["objects"]]
        self.inside: list[int | None] = [box for _, _, box in layout["objects"]]
        if len(self.objects) + len(self.doors) > limits.GRID_THINGS:
            raise TooLargeError(f"the grid is past the limit of {limits.GRID_THINGS} doors and objects")
        self.passable = [(x, y) for y, row in enumerate(self.rows) for x, mark in enumerate(row) if mark != "#"]
        taken = {*self.tiles, *(cell for cell, _ in self.doors)}
        self.bare = [cell for cell in self.passable if cell not in taken]

    def _cell(self, x: Any, y: Any) -> Cell:
        if type(x) is not int or type(y) is not int or not (0 <= x < self.width and 0 <= y < self.height):
            raise McespecError(f"the layout's cell ({brief(x)}, {brief(y)}) is outside its grid")
        return x, y

    @staticmethod
    def _look(kind: Any, color: Any, kinds: tuple[str, ...] | None) -> tuple[str, str]:
        """Without `kinds`, of a tile."""
        if not (kind in kinds if kinds else is_tile(kind)) or not is_name(color):
            raise McespecError(f"the layout's {brief(color)} {brief(kind)} is not modelled")
        return kind, color

    def regions(self) -> dict[str, list[Cell]]:
        """The cells of each tile's atom, MiniGrid's own first."""
        regions: dict[str, list[Cell]] = {name: [] for name in ("goal", "lava", *(f"on_{c}" for c in COLORS))}
        for cell, look in self.tiles.items():
            regions.setdefault(tile_atom(*look), []).append(cell)
        return regions

    def tiles_of(self, kinds: Collection[str]) -> list[Cell]:
        return [cell for cell, look in self.tiles.items() if look[0] in kinds]


class Spot(NamedTuple):
    x: Word
    y: Word

    def among(self, cells: Iterable[Cell]) -> Bit:
        return member(self.x + self.y, (x | y << len(self.x) for x, y in cells))

    def at(self, cell: Cell) -> Bit:
        return equals(self.x, cell[0]) & equals(self.y, cell[1])

    def meets(self, other: Spot) -> Bit:
        return same(self.x + self.y, other.x + other.y)


class Door(NamedTuple):
    open: Bit
    locked: Bit


class Thing(NamedTuple):
    """A key, ball or box. One that is held, boxed or destroyed is at (0, 0), so that equal states are equal."""

    spot: Spot
    placed: Bit
    held: Bit


@dataclass(frozen=True, eq=False)
class Scene:
    ground: Ground
    agent: Spot
    heading: Word  # 0 east, 1 south, 2 west, 3 north
    doors: list[Door]
    things: list[Thing]

    @classmethod
    def declare(cls, builder: Builder, ground: Ground) -> Scene:
        """The scene that the circuit's latches hold."""
        return cls._from_fields(builder.field, ground)

    @classmethod
    def of(cls, bits: Word, ground: Ground) -> Scene:
        """The scene whose `bits` these begin with."""
        rest = iter(bits)
        return cls._from_fields(lambda _, width: list(itertools.islice(rest, width)), ground)

    @classmethod
    def _from_fields(cls, field: Callable[[str, int], Word], ground: Ground) -> Scene:
        def spot(prefix: str) -> Spot:
            return Spot(field(f"{prefix}x", width_for(ground.width)), field(f"{prefix}y", width_for(ground.height)))

        agent, heading = spot(""), field("direction", 2)
        doors = [Door(*field(f"door{i}", 2)) for i in range(len(ground.doors))]
        things = [Thing(spot(f"object{i}_"), *field(f"object{i}_place", 2)) for i in range(len(ground.objects))]
        return cls(ground, agent, heading, doors, things)

    def bits(self) -> Word:
        """The scene in the order of `declare`."""
        bits = [*self.agent.x, *self.agent.y, *self.heading, *(bit for door in self.doors for bit in door)]
        return bits + [bit for t in self.things for bit in (*t.spot.x, *t.spot.y, t.placed, t.held)]

    @cached_property
    def front(self) -> Spot:
        east, south, west, north = (equals(self.heading, direction) for direction in range(4))
        return Spot(shift(self.agent.x, east, west), shift(self.agent.y, south, north))

    @cached_property
    def thing_ahead(self) -> list[Bit]:
        return [thing.placed & thing.spot.meets(self.front) for thing in self.things]

    @cached_property
    def door_ahead(self) -> list[Bit]:
        return [self.front.at(cell) for cell, _ in self.ground.doors]

    @cached_property
    def holding(self) -> Bit:
        return any_of(thing.held for thing in self.things)

    def is_empty(self, spot: Spot) -> Bit:
        return spot.among(self.ground.bare) & ~any_of(t.placed & t.spot.meets(spot) for t in self.things)

    def has_type(self, spot: Spot, kinds: Collection[str]) -> Bit:
        """Whether a cell holds something of one of these MiniGrid types."""
        ground = self.ground
        cells = ground.tiles_of(kinds) + [cell for cell, _ in ground.doors if "door" in kinds]
        result = spot.among(cells) | any_of(
            t.placed & t.spot.meets(spot) for t, (kind, _) in zip(self.things, ground.objects) if kind in kinds
        )
        return result | ~spot.among(ground.passable) if "wall" in kinds else result

    def atoms(self) -> dict[str, Bit]:
        ground, cases = self.ground, dict[str, list[Bit]]()

        def add(verb: str, kind: str, color: str, bit: Bit) -> None:
            cases.setdefault(f"{verb}_{kind}", []).append(bit)
            cases.setdefault(f"{verb}_{color}_{kind}", []).append(bit)

        for name, cells in ground.regions().items():
            cases[name] = [self.agent.among(cells)]
        for (kind, color), thing, ahead in zip(ground.objects, self.things, self.thing_ahead):
            add("has", kind, color, thing.held)
            add("facing", kind, color, ahead)
        for (_, color), door, ahead in zip(ground.doors, self.doors, self.door_ahead):
            add("open", "door", color, door.open)
            add("facing", "door", color, ahead)
        return {name: any_of(bits) for name, bits in cases.items()}
