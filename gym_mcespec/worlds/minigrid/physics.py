"""What MiniGrid's actions do to a scene, and how its obstacles move."""

from collections.abc import Sequence
from dataclasses import replace

from gym_mcespec.circuits.builder import Builder, OneHot
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, any_of
from gym_mcespec.circuits.words import choose, select, shift
from gym_mcespec.worlds.minigrid.scene import CellSignals, DoorSignals, ObjectSignals, Scene

ACTIONS = ("left", "right", "forward", "pickup", "drop", "toggle", "done")
# An env may offer only the first few actions, but it has at least the two turns and the move.
MIN_ACTIONS = 3


def select_cell(condition: Bit, then: CellSignals, otherwise: CellSignals) -> CellSignals:
    """Return one cell where the condition holds, and another where it does not."""
    return CellSignals(select(condition, then.x, otherwise.x), select(condition, then.y, otherwise.y))


def act(scene: Scene, action: OneHot) -> Scene:
    """Return the scene after one of the seven actions, as `MiniGridEnv.step` would leave it."""
    left, right, forward, pickup, drop, toggle, _ = action
    layout = scene.layout
    front = scene.front
    faces_shut_door = any_of(is_ahead & ~door.open for is_ahead, door in zip(scene.door_ahead, scene.doors))
    walks = forward & front.among(layout.passable) & ~faces_shut_door & ~any_of(scene.object_ahead)

    doors = [_next_door(scene, number, toggle) for number in range(len(scene.doors))]
    objects = [_next_object(scene, number, pickup, drop, toggle) for number in range(len(scene.objects))]
    agent = select_cell(walks, front, scene.agent)
    direction = shift(scene.direction, right, left)
    return Scene(layout, agent, direction, doors, objects)


def _next_door(scene: Scene, number: int, toggle: Bit) -> DoorSignals:
    door = scene.doors[number]
    _, color = scene.layout.doors[number]
    has_key = any_of(scene.objects[key].held for key in scene.layout.keys_of(color))
    is_toggled = toggle & scene.door_ahead[number]
    unlocks = is_toggled & door.locked & has_key
    swings = is_toggled & ~door.locked
    return DoorSignals(open=(door.open ^ swings) | unlocks, locked=door.locked & ~unlocks)


def _next_object(scene: Scene, number: int, pickup: Bit, drop: Bit, toggle: Bit) -> ObjectSignals:
    item = scene.objects[number]
    is_ahead = scene.object_ahead[number]
    kind, _ = scene.layout.objects[number]
    box = scene.layout.box_of[number]
    is_taken = pickup & is_ahead & ~scene.holding
    is_dropped = drop & item.held & scene.is_empty(scene.front)

    # A box that is toggled vanishes, and what it held takes its cell.
    appears = is_dropped
    if box is not None:
        appears |= toggle & scene.object_ahead[box]
    leaves = is_taken
    if kind == "box":
        leaves |= toggle & is_ahead

    kept_x = [bit & ~leaves for bit in item.cell.x]
    kept_y = [bit & ~leaves for bit in item.cell.y]
    placed = choose(leaves, FALSE, item.placed | appears)
    cell = select_cell(appears, scene.front, CellSignals(kept_x, kept_y))
    held = (item.held & ~is_dropped) | is_taken
    return ObjectSignals(cell, placed, held)


def move_obstacles(builder: Builder, scene: Scene, obstacles: Sequence[int]) -> Scene:
    """Move each of these objects in turn to one of the empty cells around it, chosen uniformly."""
    for number in obstacles:
        obstacle = scene.objects[number]
        candidates = _cells_around(obstacle.cell)
        is_free = [scene.is_empty(candidate) & ~candidate.same_as(scene.agent) for candidate in candidates]
        cell = obstacle.cell
        for is_picked, candidate in zip(builder.pick(is_free), candidates):
            cell = select_cell(is_picked, candidate, cell)
        objects = list(scene.objects)
        objects[number] = obstacle._replace(cell=cell)
        scene = replace(scene, objects=objects)
    return scene


def _cells_around(cell: CellSignals) -> list[CellSignals]:
    """Return the eight cells that touch one, column by column."""
    columns = [shift(cell.x, FALSE, TRUE), cell.x, shift(cell.x, TRUE, FALSE)]
    rows = [shift(cell.y, FALSE, TRUE), cell.y, shift(cell.y, TRUE, FALSE)]
    square = [CellSignals(x, y) for x in columns for y in rows]
    del square[len(square) // 2]  # the cell itself
    return square
