"""Editing one thing in the layouts that a live MiniGrid or tile env draws."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from minigrid.core import world_object

from gym_mcespec.auditing.things import Look
from gym_mcespec.base.patching import overridden
from gym_mcespec.envs.tiles import TilesEnv
from gym_mcespec.worlds.layouts import Cell


class Edit(NamedTuple):
    """A change of one thing. It is moved, recoloured, removed or added.

    Attributes:
        look: What the thing looks like before the edit.
        source: Its cell, or None if it is added.
        target: Its cell afterwards, or None if it is removed.
        color: Its new colour, if it gets one.
    """

    look: Look
    source: Cell | None
    target: Cell | None
    color: str = ""

    def __str__(self) -> str:
        if self.source is None:
            return f"one more {self.look} was put at {self.target}"
        if self.target is None:
            return f"the {self.look} at {self.source} was removed"
        if self.color:
            return f"the {self.look} at {self.source} was painted {self.color}"
        return f"the {self.look} was moved from {self.source} to {self.target}"


@contextlib.contextmanager
def edited(env: Any, edit: Edit | None) -> Iterator[None]:
    """Make an edit in each layout that an unwrapped env draws in this block, before anything observes it.

    `_gen_grid` is the method in which every MiniGrid env lays out its grid. Whatever the env keeps from one episode to
    the next is as it was afterwards.
    """
    if edit is None:
        yield
        return
    lay_out = env._gen_grid
    apply = _edit_tiles if isinstance(env, TilesEnv) else _edit_grid
    with contextlib.ExitStack() as undo:

        def lay_out_and_edit(width: int, height: int) -> None:
            undo.close()
            lay_out(width, height)
            apply(env, edit, undo)

        with overridden(env, "_gen_grid", lay_out_and_edit):
            yield


def _edit_tiles(env: TilesEnv, edit: Edit, undo: contextlib.ExitStack) -> None:
    undo.callback(setattr, env, "rows", env.rows)
    rows = [list(row) for row in env.rows]
    symbol = next(symbol for symbol, name in env.legend.items() if name == edit.look.kind)
    for cell, content in ((edit.source, "."), (edit.target, symbol)):
        if cell is not None:
            x, y = cell
            rows[y][x] = content
    env.rows = ["".join(row) for row in rows]
    TilesEnv._gen_grid(env, env.width, env.height)  # a subclass would draw another map


def _edit_grid(env: Any, edit: Edit, undo: contextlib.ExitStack) -> None:
    for cell in (edit.source, edit.target):
        if cell is not None:
            x, y = cell
            undo.callback(env.grid.set, x, y, env.grid.get(x, y))
    if edit.source is None:
        thing = make_thing(edit.look)
    else:
        thing = env.grid.get(*edit.source)
        env.grid.set(*edit.source, None)
    undo.callback(vars(thing).update, dict(vars(thing)))
    if edit.color:
        thing.color = edit.color
    if edit.target is not None:
        env.put_obj(thing, *edit.target)


def make_thing(look: Look) -> Any:
    """Return a new one of MiniGrid's own objects or tiles, or None if none of them has this look."""
    if look.kind.startswith("on_"):
        return world_object.Floor(look.kind.removeprefix("on_"))
    if look.kind in ("goal", "lava"):
        return getattr(world_object, look.kind.capitalize())()
    if look.kind in ("key", "ball", "box") and look.color:
        return getattr(world_object, look.kind.capitalize())(look.color)
    return None
