"""The things on a grid that atoms speak of: MiniGrid's tiles, doors and objects, and the tiles of a tile world."""

import re
from typing import NamedTuple

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.worlds.layouts import Cell, Fields, Layout
from gym_mcespec.worlds.minigrid.object_types import COLORS, HANDLED
from gym_mcespec.worlds.pictures import Pictures

_OBJECT_ATOM = re.compile(rf"(has|facing|beside|open)_(?:({'|'.join(COLORS)})_)?({'|'.join(HANDLED)})")


class Look(NamedTuple):
    """What a thing looks like. A tile's `kind` is its atom, and it has no colour."""

    kind: str
    color: str = ""

    def describes(self, other: "Look") -> bool:
        """Return whether another look is of this kind, and of this colour if one is named."""
        return self.kind == other.kind and self.color in ("", other.color)

    def __str__(self) -> str:
        if self.kind.startswith("on_"):
            return f"{self.kind.removeprefix('on_')} tile"
        return f"{self.color} {self.kind}".strip()


def read_atom(name: str) -> tuple[str, Look]:
    """Split an atom such as `has_red_key` into its verb and its thing. Any other atom is read as a tile's."""
    match = _OBJECT_ATOM.fullmatch(name)
    if match is None:
        return "", Look(name)
    verb, color, kind = match.groups("")
    return verb, Look(kind, color)


def write_atom(verb: str, look: Look) -> str:
    """Return the atom that `read_atom` would split into these."""
    return "_".join(word for word in (verb, look.color, look.kind) if word)


def things_on(pictures: Pictures, layout: Layout, state: Fields) -> dict[Cell, Look]:
    """Return what is in each cell that is not empty, the walls included. A world without a grid has nothing."""
    plan = pictures.floorplan(layout)
    if plan is None:
        return {}
    things = {cell: Look(name) for name, cells in plan.regions.items() for cell in cells}
    for item in (*plan.doors, *pictures.items(layout, state)):
        things[item.x, item.y] = Look(item.kind, item.color)
    return things


def things_at_start(episode: Trajectory) -> dict[Cell, Look]:
    """Return what is in each cell when an episode of a modelled env begins."""
    replay = episode.require_replay()
    return things_on(replay.world.pictures, replay.layout, replay.circuit.unpack(replay.states[0]))
