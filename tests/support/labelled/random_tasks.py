"""Random tasks in a field of zones, each with a player who does it imperfectly."""

from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from tests.support.labelled.envs import GridEnv
from tests.support.labelled.tasks import Task

FIELD = "Tests/Field-v0"
BODIES = ("puck", "car", "walker")
_NAMES = ("amber", "birch", "cedar", "dune", "elm", "fern")
_RADIUS, _SIDE, _CELL = 0.45, 2.5, 0.5


class FieldEnv(gym.Env):
    """A square with round zones. A puck has momentum, a car turns as it drives, and a walker moves on a grid."""

    def __init__(self, body, zones, start):
        self.body, self.zones, self.start = body, zones, np.array(start)
        self.action_space = spaces.Discrete(4) if body == "walker" else spaces.Box(-1.0, 1.0, (2,), np.float32)
        self.observation_space = spaces.Box(-5.0, 5.0, (2 if body == "walker" else 4,), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = np.clip(self.start + self.np_random.uniform(-0.6, 0.6, 2), -_SIDE, _SIDE)
        self.speed, self.angle = np.zeros(2), self.np_random.uniform(-np.pi, np.pi)
        if self.body == "walker":
            self.place = np.round(self.place / _CELL) * _CELL
        return self._observation(), {}

    def step(self, action):
        if self.body == "walker":
            move = _CELL * GridEnv.MOVES[action]
        elif self.body == "puck":
            self.speed = 0.8 * self.speed + 0.35 * np.clip(action, -1, 1)
            move = 0.1 * self.speed
        else:
            self.angle += 0.6 * np.clip(action[1], -1, 1)
            move = 0.08 * (1 + np.clip(action[0], -1, 1)) * np.array([np.cos(self.angle), np.sin(self.angle)])
        self.place = np.clip(self.place + move, -_SIDE, _SIDE)
        return self._observation(), 0.0, False, False, {}

    def _observation(self):
        if self.body == "walker":
            return np.float32(self.place / _CELL)
        rest = self.speed if self.body == "puck" else [np.cos(self.angle), np.sin(self.angle)]
        return np.concatenate([self.place, rest], dtype=np.float32)


def _place(body, observation):
    return observation * _CELL if body == "walker" else observation[:2]


def field_labels(env, o):
    x, y = _place(env.body, o).tolist()
    return {name: (x - a) ** 2 + (y - b) ** 2 < _RADIUS**2 for name, (a, b) in env.zones.items()}


def _heading(place, target, hazards):
    """Towards the target, or along the tangent of a hazard that lies on the way."""
    way = target - place
    heading = way / max(np.linalg.norm(way), 0.5)
    for hazard in hazards:
        gap = np.linalg.norm(to_it := hazard - place)
        if gap < 1.3 and to_it @ way > 0 and gap < np.linalg.norm(way):
            side = np.array([-to_it[1], to_it[0]]) / gap
            side *= np.sign(side @ way) or 1
            share = min(1, (0.7 / gap) ** 2)
            heading = max(heading, side * share**0.5 + to_it / gap * (1 - share) ** 0.5, key=side.dot)
    return heading


def _walk(place, target, hazards, rng, noise):
    """A move along a shortest way that keeps out of the hazards, or at times any safe move."""
    cells = np.stack(np.meshgrid(*[np.arange(-_SIDE, _SIDE + 0.1, _CELL)] * 2, indexing="ij"), -1)
    steps = np.where(np.linalg.norm(cells - target, axis=-1) < _RADIUS, 0.0, 99.0)
    is_safe = np.all([np.linalg.norm(cells - hazard, axis=-1) >= _RADIUS for hazard in hazards], 0)
    for _ in range(24):
        edged = np.pad(steps, 1, constant_values=99.0)
        nearest = np.min([edged[2:, 1:-1], edged[:-2, 1:-1], edged[1:-1, 2:], edged[1:-1, :-2]], 0)
        steps = np.where(is_safe, np.minimum(steps, nearest + 1), 99.0)
    after = np.round((np.clip(place + _CELL * GridEnv.MOVES, -_SIDE, _SIDE) + _SIDE) / _CELL).astype(int)
    costs = steps[after[:, 0], after[:, 1]]
    return int((np.where(costs < 99, costs * (rng.random() > noise / 2), 99) + rng.random(4) / 2).argmin())


class Plan(NamedTuple):
    spec: str
    routes: tuple[str, ...]  # the zones in the order visited; each episode draws one
    avoided: str = ""
    stops: bool = True


# The letters stand for zones.
PLANS = (
    Plan("F {a}", ("a",)),
    Plan("F {a} & G !{h}", ("a",), "h"),
    Plan("F({a} & F {b})", ("ab",)),
    Plan("F({a} & F {b}) & G !{h}", ("ab",), "h"),
    Plan("F {a} & F {b}", ("ab", "ba")),
    Plan("F({a} & F({b} & F {c}))", ("abc",)),
    Plan("F({a} | {b})", ("a", "b")),
    Plan("F G {a}", ("a",), stops=False),
    Plan("G F[0:{{k}}] {a} & G F[0:{{k}}] {b}", ("ab" * 40,)),
)


def _player(body, zones, plan, noise):
    def player(rng):
        left = [zones[letter] for letter in rng.choice(plan.routes)]
        last, hazards = left[-1], [zones[letter] for letter in plan.avoided]
        ends = [zones[route] for route in plan.routes if len(route) == 1]  # any of them does the task

        def act(o):
            place = _place(body, o)
            if left and np.linalg.norm(left[0] - place) < _RADIUS:
                left.pop(0)
            if plan.stops and (not left or any(np.linalg.norm(end - place) < _RADIUS for end in ends)):
                return None
            target = left[0] if left else last
            if body == "walker":
                return _walk(place, target, hazards, rng, noise)
            heading = _heading(place, target, hazards)
            if body == "puck":
                return np.clip(2 * (1.5 * heading - o[2:]) + rng.normal(0, noise, 2), -1, 1)
            turn = np.arctan2(o[2] * heading[1] - o[3] * heading[0], o[2:] @ heading)
            throttle = 2 * max(0, o[2:] @ heading) - 1
            return np.clip(rng.normal([throttle, 1.5 * turn], noise), -1, 1)

        return act

    return player


def _layout(rng, plan):
    """Places that keep apart. The zone to avoid lies near the route's last leg, since elsewhere nothing shows it."""
    while True:
        start, *places = rng.uniform(-2, 2, (7, 2))
        zones = dict(zip("abcdeh", places))
        if plan.avoided:
            *_, before, after = [start, *(zones[letter] for letter in plan.routes[0])]
            zones["h"] = (before + after) / 2 + rng.normal(0, 0.15, 2)
        centres = np.array(list(zones.values()))
        gaps = np.linalg.norm(centres[:, None] - centres, axis=-1) + 9 * np.eye(len(centres))
        if gaps.min() > 1.1 and np.linalg.norm(centres - start, axis=1).min() > 1.3:
            return start, zones


def random_task(seed):
    """The task, and how many episodes its log has."""
    if FIELD not in gym.registry:
        gym.register(FIELD, FieldEnv, max_episode_steps=120)
    rng = np.random.default_rng([seed, 29])
    plan = PLANS[rng.integers(len(PLANS))]
    body = str(rng.choice(BODIES if plan.stops else BODIES[:2]))  # a walker cannot stand still
    start, zones = _layout(rng, plan)
    names = dict(zip(zones, rng.permutation(_NAMES).tolist()))
    kwargs = {"body": body, "zones": {names[key]: at.tolist() for key, at in zones.items()}, "start": start.tolist()}
    spec, player = plan.spec.format(**names), _player(body, zones, plan, rng.uniform(0.05, 0.6))
    return Task(FIELD, field_labels, (spec,), spec, player, kwargs), int(rng.choice([5, 10, 20, 20]))
