"""The facts about a MiniGrid state that decide where the agent can go next, for worlds too large to list."""

from collections.abc import Sequence
from dataclasses import dataclass

from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, any_of
from gym_mcespec.circuits.words import shift
from gym_mcespec.worlds.layouts import Fields, Layout
from gym_mcespec.worlds.minigrid.scene import CellSignals, GridLayout, Scene
from gym_mcespec.worlds.minigrid.things import HELD, LOCKED, PLACED, neighbours
from gym_mcespec.worlds.outlines import Outline


@dataclass(frozen=True)
class GridOutline(Outline):
    """Tells states apart by the agent's pose, by what is in its way, and by its progress on each locked door.

    A coarse outline follows only the doors that were unlocked in a visited state. A fine one follows every locked
    door, and also each object that was picked up.
    """

    layout: Layout
    pose = ("x", "y", "direction")

    def signals(self, builder: Builder, visited: Sequence[Fields], fine: bool) -> list[Bit]:
        scene = Scene.declare(builder, GridLayout(self.layout))
        start = visited[0]
        faces_open_door = any_of(is_ahead & door.open for is_ahead, door in zip(scene.door_ahead, scene.doors))
        signals = [*scene.agent.x, *scene.agent.y, *scene.direction]
        signals += [scene.holding, any_of(scene.object_ahead), faces_open_door]

        for door in range(len(scene.doors)):
            if not _is_locked(start, door):
                continue
            if fine or not all(_is_locked(state, door) for state in visited):
                signals += _unlocking_progress(scene, door, start)
        if fine:
            for number, item in enumerate(scene.objects):
                if any(state[f"object{number}_place"] == HELD for state in visited):
                    signals += [item.held, scene.object_ahead[number]]
        if self.layout["facts"].get("obstacles"):
            signals += [scene.is_empty(cell) for cell in _cells_beside(scene.agent)]
        return signals


def _is_locked(state: Fields, door: int) -> bool:
    return bool(state[f"door{door}"] & LOCKED)


def _unlocking_progress(scene: Scene, door: int, start: Fields) -> list[Bit]:
    """Return the signals that matter while a door is locked: its key, the key's box, and what blocks the doorway."""
    layout = scene.layout
    door_cell, color = layout.doors[door]
    keys = layout.keys_of(color)
    boxes = [layout.box_of[key] for key in keys]
    signals = [
        any_of(scene.objects[key].held for key in keys),
        any_of(scene.object_ahead[key] for key in keys),
        any_of(scene.object_ahead[box] for box in boxes if box is not None),
    ]
    for number, item in enumerate(scene.objects):
        start_cell = (start[f"object{number}_x"], start[f"object{number}_y"])
        if start[f"object{number}_place"] == PLACED and start_cell in neighbours(door_cell):
            signals.append(item.placed & item.cell.at(start_cell))
    locked = scene.doors[door].locked
    return [locked] + [signal & locked for signal in signals]


def _cells_beside(cell: CellSignals) -> list[CellSignals]:
    x, y = cell
    return [
        CellSignals(shift(x, TRUE, FALSE), y),
        CellSignals(shift(x, FALSE, TRUE), y),
        CellSignals(x, shift(y, TRUE, FALSE)),
        CellSignals(x, shift(y, FALSE, TRUE)),
    ]
