"""What about a MiniGrid state decides where the agent can go next, for worlds too large to list."""

from collections.abc import Sequence
from dataclasses import dataclass

from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, any_of
from gym_mcespec.circuits.words import shift
from gym_mcespec.worlds.kind import Fields, Layout, Outline
from gym_mcespec.worlds.minigrid.scene import Ground, Scene, Spot
from gym_mcespec.worlds.minigrid.things import HELD, PLACED, around

_LOCKED = 2


@dataclass(frozen=True)
class GridOutline(Outline):
    layout: Layout
    pose = ("x", "y", "direction")

    def signals(self, builder: Builder, visited: Sequence[Fields], fine: bool) -> list[Bit]:
        ground, start = Ground(self.layout), visited[0]
        scene, things = Scene.declare(builder, ground), range(len(ground.objects))
        open_ahead = any_of(ahead & door.open for ahead, door in zip(scene.door_ahead, scene.doors))
        signals = [*scene.agent.x, *scene.agent.y, *scene.heading, scene.holding, any_of(scene.thing_ahead), open_ahead]
        locked = [i for i in range(len(ground.doors)) if start[f"door{i}"] & _LOCKED]
        if not fine:
            locked = [i for i in locked if any(not state[f"door{i}"] & _LOCKED for state in visited)]
        for door in locked:
            signals += self._unlocking(scene, door, start)
        if fine:
            handled = [i for i in things if any(state[f"object{i}_place"] == HELD for state in visited)]
            signals += [bit for i in handled for bit in (scene.things[i].held, scene.thing_ahead[i])]
        if self.layout["facts"].get("obstacles"):
            x, y = scene.agent
            steps = [(TRUE, FALSE), (FALSE, TRUE)]
            cells = [*(Spot(shift(x, *step), y) for step in steps), *(Spot(x, shift(y, *step)) for step in steps)]
            signals += [scene.is_empty(cell) for cell in cells]
        return signals

    @staticmethod
    def _unlocking(scene: Scene, door: int, start: Fields) -> list[Bit]:
        """The steps towards unlocking a door: its key, the box that holds that, and what stands in the way."""
        ground, locked = scene.ground, scene.doors[door].locked
        cell, color = ground.doors[door]
        keys = [i for i, look in enumerate(ground.objects) if look == ("key", color)]
        boxes = [box for i in keys if (box := ground.inside[i]) is not None]
        signals = [
            any_of(scene.things[i].held for i in keys),
            any_of(scene.thing_ahead[i] for i in keys),
            any_of(scene.thing_ahead[i] for i in boxes),
        ]
        for i, thing in enumerate(scene.things):
            home = (start[f"object{i}_x"], start[f"object{i}_y"])
            if start[f"object{i}_place"] == PLACED and home in around(cell):
                signals.append(thing.placed & thing.spot.at(home))
        return [locked, *(signal & locked for signal in signals)]
