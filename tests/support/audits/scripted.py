"""Scripted players. Each takes a generator and returns a policy, which sees only the observation."""

from collections import deque

import numpy as np
from minigrid.core.constants import COLOR_TO_IDX, OBJECT_TO_IDX

from tests.support.audits.envs import FieldEnv

_AHEAD = ((1, 0), (0, 1), (-1, 0), (0, -1))
_LEFT, _FORWARD, _PICK_UP = 0, 2, 3
_OBJECTS = [OBJECT_TO_IDX["ball"], OBJECT_TO_IDX["key"]]


def _cells_with(image, word):
    """The cells of a type or a colour, in an image of the whole grid."""
    if word in OBJECT_TO_IDX:
        is_there = image[:, :, 0] == OBJECT_TO_IDX[word]
    else:
        is_thing = np.isin(image[:, :, 0], [*_OBJECTS, OBJECT_TO_IDX["floor"]])
        is_there = is_thing & (image[:, :, 1] == COLOR_TO_IDX[word])
    return {(x, y) for x, y in np.argwhere(is_there).tolist()}


def _first_step(pose, is_arrival, blocked, rng):
    """The first action of a shortest path, or None if the player has arrived or has no way."""
    order = rng.permutation(3).tolist()
    queue, seen = deque([(pose, None)]), {pose}
    while queue:
        (x, y, heading), first = queue.popleft()
        dx, dy = _AHEAD[heading]
        if is_arrival((x, y), (x + dx, y + dy)):
            return first
        poses = [(x, y, (heading - 1) % 4), (x, y, (heading + 1) % 4), (x + dx, y + dy, heading)]
        for action in order:
            if poses[action] not in seen and poses[action][:2] not in blocked:
                seen.add(poses[action])
                queue.append((poses[action], action if first is None else first))
    return None


def walker(aim, avoids=(), noise=0.05, fetches=False):
    """Walks to a cell, or to the nearest thing of a type or colour, under `FullyObsWrapper`. It may pick that up."""

    def player(rng):
        def act(observation):
            if rng.random() < noise:
                return int(rng.integers(3))
            image = observation["image"]
            ((x, y),) = _cells_with(image, "agent")
            heading = int(observation["direction"])
            targets = _cells_with(image, aim) if isinstance(aim, str) else {aim}
            if not targets:  # it may be standing on its aim, which hides that
                return _FORWARD if rng.random() < 0.6 else _LEFT
            blocked = set().union(*(_cells_with(image, word) for word in ("wall", "ball", "key", *avoids)))

            def is_arrival(cell, ahead):
                return (ahead if fetches else cell) in targets

            action = _first_step((x, y, heading), is_arrival, blocked, rng)
            if action is None:
                return _PICK_UP if fetches else _LEFT
            return action

        return act

    return player


def either(first, second, share):
    """Plays a share of the episodes as the first player, and the others as the second."""

    class Mixed:
        def __init__(self, rng):
            self.rng, self.policies = rng, [first(rng), second(rng)]

        def predict(self, observation, state, episode_start):
            index = int(self.rng.random() >= share) if episode_start[0] else state
            return self.policies[index](observation), index

    return Mixed


def glider(aim, avoids_pit=False, noise=0.15, speed=1.0):
    """Glides over the field to the "goal", to what is "yellow", to a point, or in and out of the "bonus" zone."""

    def player(rng):
        def act(observation):
            place, target = observation[:2], observation[2:4]
            if aim == "yellow" and not observation[6]:
                target = observation[4:6]
            elif aim == "bonus":  # it circles a point on the zone's edge
                away = place - FieldEnv.BONUS - (FieldEnv.RADIUS, 0)
                angle = np.arctan2(away[1], away[0]) + 0.8
                target = place - away + 0.15 * np.array([np.cos(angle), np.sin(angle)])
            elif not isinstance(aim, str):
                target = np.array(aim)
            way = (target - place) / max(np.linalg.norm(target - place), 0.1)
            to_pit = FieldEnv.PIT - place
            gap = np.linalg.norm(to_pit)
            if avoids_pit and to_pit @ way > 0:
                side = np.array([-to_pit[1], to_pit[0]]) / gap
                side *= np.sign(side @ way) or 1
                sine = min(1.0, 0.34 / gap)
                way = max(way, side * sine + to_pit / gap * (1 - sine**2) ** 0.5, key=side.dot)
            return np.clip(speed * way + rng.normal(0, noise, 2), -1, 1)

        return act

    return player
