"""The types and colours of MiniGrid's objects, users' own included, and the atoms that they give."""

import functools
import re
from collections.abc import Sequence
from typing import Any

from minigrid.core import constants, world_object

from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.names import NAME

COLORS = ("red", "green", "blue", "purple", "yellow", "grey")
PORTABLE = ("key", "ball", "box")
HANDLED = (*PORTABLE, "door")
TILES = ("goal", "lava", "floor")
_NO_TILES = (*HANDLED, "wall", "unseen", "empty", "agent")


def is_name(text: Any) -> bool:
    return isinstance(text, str) and re.fullmatch(NAME, text) is not None


def is_tile(kind: Any) -> bool:
    return kind in TILES or (is_name(kind) and kind not in _NO_TILES)


def tile_atom(kind: str, color: str) -> str:
    return f"on_{color}" if kind == "floor" else kind


def descriptions(colors: Sequence[str]) -> list[str]:
    """How atoms name the things that can be handled: "key", "red_key" and so on."""
    return [f"{prefix}{kind}" for kind in HANDLED for prefix in ("", *(f"{color}_" for color in colors))]


def vocabulary() -> frozenset[str]:
    """Users add types and colours to MiniGrid's own tables."""
    return _vocabulary(tuple(constants.OBJECT_TO_IDX), tuple(constants.COLOR_TO_IDX))


@functools.cache
def _vocabulary(kinds: tuple[str, ...], colors: tuple[str, ...]) -> frozenset[str]:
    described = descriptions(colors)
    return frozenset(
        [tile_atom(kind, color) for kind in kinds if is_tile(kind) for color in colors]
        + [f"{verb}_{thing}" for verb in ("has", "facing") for thing in described]
        + [f"open_{thing}" for thing in described if thing.endswith("door")]
    )


def modelled_type(thing: Any) -> str:
    """The type as which an object acts. One that just stands in the way is a wall, whatever it is called."""
    cls, kind = type(thing), thing.type
    if kind in HANDLED:
        stock = getattr(world_object, kind.capitalize())
        alike = all(getattr(cls, name) is getattr(stock, name) for name in ("can_overlap", "can_pickup", "toggle"))
        if alike and (kind != "key" or issubclass(cls, world_object.Key)):
            return kind
        raise McespecError(f"the object {cls.__name__} does not behave as MiniGrid's {kind}, and is not modelled")
    if cls.toggle is world_object.WorldObj.toggle and not thing.can_pickup():
        if thing.can_overlap() and is_tile(kind):
            return kind
        if not thing.can_overlap() and kind not in ("goal", "lava"):
            return "wall"
    raise McespecError(
        f"the object {cls.__name__} does not behave as any of MiniGrid's, and is not modelled. An object of your own "
        "may be walked on or stand in the way. To be carried or toggled, it must subclass Key, Ball, Box or Door"
    )
