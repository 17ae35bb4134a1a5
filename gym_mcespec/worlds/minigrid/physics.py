"""What MiniGrid's actions do to a scene."""

from collections.abc import Sequence
from dataclasses import replace

from gym_mcespec.circuits.builder import Builder, OneHot
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, any_of
from gym_mcespec.circuits.words import choose, select, shift
from gym_mcespec.worlds.minigrid.scene import Door, Scene, Spot, Thing

ACTIONS = ("left", "right", "forward", "pickup", "drop", "toggle", "done")


def move_if(condition: Bit, there: Spot, here: Spot) -> Spot:
    return Spot(select(condition, there.x, here.x), select(condition, there.y, here.y))


def act(scene: Scene, action: OneHot) -> Scene:
    """The scene after one of the seven actions."""
    left, right, forward, pickup, drop, toggle, _ = action
    ground, front = scene.ground, scene.front
    shut = any_of(ahead & ~door.open for ahead, door in zip(scene.door_ahead, scene.doors))
    walks = forward & front.among(ground.passable) & ~shut & ~any_of(scene.thing_ahead)

    doors = []
    for (_, color), door, ahead in zip(ground.doors, scene.doors, scene.door_ahead):
        has_key = any_of(t.held for t, look in zip(scene.things, ground.objects) if look == ("key", color))
        unlocks = toggle & ahead & door.locked & has_key
        swings = toggle & ahead & ~door.locked
        doors.append(Door((door.open ^ swings) | unlocks, door.locked & ~unlocks))

    things = []
    for i, (thing, ahead) in enumerate(zip(scene.things, scene.thing_ahead)):
        box = ground.inside[i]
        taken = pickup & ahead & ~scene.holding
        dropped = drop & thing.held & scene.is_empty(front)
        appears = dropped | (FALSE if box is None else toggle & scene.thing_ahead[box])
        leaves = taken | (toggle & ahead if ground.objects[i][0] == "box" else FALSE)
        kept = Spot([bit & ~leaves for bit in thing.spot.x], [bit & ~leaves for bit in thing.spot.y])
        placed = choose(leaves, FALSE, thing.placed | appears)
        things.append(Thing(move_if(appears, front, kept), placed, (thing.held & ~dropped) | taken))

    return Scene(ground, move_if(walks, front, scene.agent), shift(scene.heading, right, left), doors, things)


def scatter(builder: Builder, scene: Scene, obstacles: Sequence[int]) -> Scene:
    """Move each obstacle in turn to one of the empty cells around it, chosen uniformly."""
    for index in obstacles:
        thing = scene.things[index]
        xs, ys = ([shift(word, FALSE, TRUE), word, shift(word, TRUE, FALSE)] for word in thing.spot)
        around = [Spot(x, y) for i, x in enumerate(xs) for j, y in enumerate(ys) if (i, j) != (1, 1)]
        picked = builder.pick([scene.is_empty(spot) & ~spot.meets(scene.agent) for spot in around])
        spot = thing.spot
        for chosen, there in zip(picked, around):
            spot = move_if(chosen, there, spot)
        things = [*scene.things[:index], thing._replace(spot=spot), *scene.things[index + 1 :]]
        scene = replace(scene, things=things)
    return scene
