"""The types and colours of MiniGrid's objects, users' own included, and the names of the atoms that they give."""

import functools
import re
from collections.abc import Sequence
from typing import Any

from minigrid.core import constants, world_object

from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.names import NAME

COLORS = ("red", "green", "blue", "purple", "yellow", "grey")
# The types that the agent can carry, those that it can carry or toggle, and those that it only walks on.
PORTABLE = ("key", "ball", "box")
HANDLED = (*PORTABLE, "door")
TILES = ("goal", "lava", "floor")
# MiniGrid's own classes, whose objects need no check by `modelled_type`.
STOCK_CLASSES = frozenset(getattr(world_object, kind.capitalize()) for kind in (*HANDLED, *TILES, "wall"))

_NEVER_TILES = (*HANDLED, "wall", "unseen", "empty", "agent")


def is_name(text: Any) -> bool:
    """Return whether a value can be part of an atom's name."""
    return isinstance(text, str) and re.fullmatch(NAME, text) is not None


def is_tile(kind: Any) -> bool:
    """Return whether a type is one of MiniGrid's tiles, or can be a tile of the user's."""
    return kind in TILES or (is_name(kind) and kind not in _NEVER_TILES)


def tile_atom(kind: str, color: str) -> str:
    """Name the atom that holds while the agent is on a tile."""
    return f"on_{color}" if kind == "floor" else kind


def descriptions(colors: Sequence[str]) -> list[str]:
    """List the ways in which atoms name objects and doors: "key", "red_key" and so on."""
    names = []
    for kind in HANDLED:
        names.append(kind)
        names += [f"{color}_{kind}" for color in colors]
    return names


def vocabulary() -> frozenset[str]:
    """Return all built-in atoms. They can grow, since users add types and colours to MiniGrid's own tables."""
    return _vocabulary(tuple(constants.OBJECT_TO_IDX), tuple(constants.COLOR_TO_IDX))


@functools.cache
def _vocabulary(kinds: tuple[str, ...], colors: tuple[str, ...]) -> frozenset[str]:
    atoms = []
    for kind in kinds:
        if is_tile(kind):
            atoms += [tile_atom(kind, color) for color in colors]
    for description in descriptions(colors):
        atoms += [f"has_{description}", f"facing_{description}"]
        if description.endswith("door"):
            atoms.append(f"open_{description}")
    return frozenset(atoms)


def modelled_type(grid_object: Any) -> str:
    """Return the type as which an object acts, or refuse it. One that only stands in the way counts as a wall."""
    cls = type(grid_object)
    kind = grid_object.type
    if kind in HANDLED:
        if not _behaves_as_stock(cls, kind):
            raise McespecError(f"the object {cls.__name__} does not behave as MiniGrid's {kind}, and is not modelled")
        return kind
    if cls.toggle is world_object.WorldObj.toggle and not grid_object.can_pickup():
        if grid_object.can_overlap() and is_tile(kind):
            return kind
        if not grid_object.can_overlap() and kind not in ("goal", "lava"):
            return "wall"
    raise McespecError(
        f"the object {cls.__name__} does not behave as any of MiniGrid's, and is not modelled. An object of your own "
        "may be walked on or stand in the way. To be carried or toggled, it must subclass Key, Ball, Box or Door"
    )


def _behaves_as_stock(cls: type, kind: str) -> bool:
    stock_class = getattr(world_object, kind.capitalize())
    if kind == "key" and not issubclass(cls, stock_class):
        return False  # a door only unlocks for an instance of `Key`
    return all(getattr(cls, name) is getattr(stock_class, name) for name in ("can_overlap", "can_pickup", "toggle"))
