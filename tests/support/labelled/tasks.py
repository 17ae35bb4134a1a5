"""Labels with decoys, the true task, and a scripted player for each env."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces

import gym_mcespec as mce
from gym_mcespec.wrappers import RecordDemos
from tests.support.labelled import envs

MAZE = "PointMaze_Open-v3"
ZONES = {"red": (-0.3, 1.0), "blue": (1.9, -0.2), "pit": (0.6, 0.2), "green": (-0.4, -1.1), "grey": (2.0, 1.2)}
_RADIUS = 0.4


class Task(NamedTuple):
    env: str
    labels: Callable
    specs: tuple[str, ...]  # the true one, and any that the env's endings make the same
    goal: str  # the clause that must not be missed
    player: Callable  # from a generator to a policy for one episode, which returns None to stop
    kwargs: dict = {}  # noqa: RUF012


def car_labels(env, o):
    return {"flag": o[0] >= env.goal_position, "left": o[0] < -0.9, "fast": abs(o[1]) > 0.04, "wall": o[0] <= -1.2}


def acrobot_labels(env, o):
    height = -o[0] - (o[0] * o[2] - o[1] * o[3])
    return {"high": height > 1, "level": height > 0, "spinning": abs(o[5]) > 8, "bent": o[2] < -0.5}


def pole_labels(env, o):
    fallen = abs(o[2]) > env.theta_threshold_radians or abs(o[0]) > env.x_threshold
    return {"fallen": fallen, "left": o[0] < -0.3, "right": o[0] > 0.3, "fast": abs(o[1]) > 1}


def pendulum_labels(env, o):
    return {"upright": o[0] > 0.95 and abs(o[2]) < 1, "hanging": o[0] < -0.9, "fast": abs(o[2]) > 5, "left": o[1] > 0.7}


def lander_labels(env, o):
    landed = bool(o[6] or o[7]) and abs(o[2]) + abs(o[3]) < 0.1 and not env.game_over
    return {
        "landed": landed,
        "crashed": env.game_over,
        "high": o[1] > 1,
        "tilted": abs(o[4]) > 0.4,
        "wide": abs(o[0]) > 0.4,
    }


def _motion(o):
    return o["observation"] if isinstance(o, dict) else o


def zone_labels(env, o):
    x, y = _motion(o)[:2].tolist()
    return [name for name, (a, b) in ZONES.items() if (x - a) ** 2 + (y - b) ** 2 < _RADIUS**2]


def grid_labels(env, o):
    (x, y), last = o["agent"], env.size - 1
    on_target = bool((o["agent"] == o["target"]).all())
    return {
        "on_target": on_target,
        "edge": x in (0, last) or y in (0, last),
        "middle": x == y == last // 2,
        "north": y > 4,
    }


def _pumping(rng):
    return lambda o: 2 if o[1] > 0 else 0


def _pumping_smoothly(rng):
    return lambda o: np.clip([np.tanh(300 * o[1] - 0.3) + rng.normal(0, 0.1)], -1, 1)


def _swinging(rng):
    return lambda o: 2 if o[5] > 0 else 0


def _balancing(rng):
    return lambda o: int(o @ [0.05, 0.15, 1, 0.4] > 0)


def _swinging_up(rng):
    def act(o):
        angle, energy = np.arctan2(o[1], o[0]), o[2] ** 2 / 2 + 15 * (o[0] - 1)
        return np.clip([-10 * angle - 2 * o[2] if o[0] > 0.9 else -energy * (o[2] or 1)], -2, 2)

    return act


def _landing(rng):
    from gymnasium.envs.box2d.lunar_lander import heuristic

    env = SimpleNamespace(unwrapped=SimpleNamespace(continuous=False))
    return lambda o: heuristic(env, o)


def steering(zones, avoided=(), stops=True):
    """Heads for each zone in turn, and veers round the avoided ones."""

    def player(rng):
        left = list(zones)

        def act(o):
            place, speed = np.split(_motion(o), 2)
            if left and left[0] in zone_labels(None, o):
                left.pop(0)
            if not left and stops:
                return None
            way = ZONES[left[0] if left else zones[-1]] - place
            heading = way / max(np.linalg.norm(way), 0.5)
            for name in avoided:
                to_it = ZONES[name] - place
                if (gap := np.linalg.norm(to_it)) < 1.2 and to_it @ way > 0 and gap < np.linalg.norm(way):
                    side = np.array([-to_it[1], to_it[0]]) / gap
                    side *= np.sign(side @ way) or 1
                    share = min(1, (0.62 / gap) ** 2)
                    heading = max(heading, side * share**0.5 + to_it / gap * (1 - share) ** 0.5, key=side.dot)
            return np.clip(2 * (1.8 * heading - speed) + rng.normal(0, 0.2, 2), -1, 1)

        return act

    return player


def _walking(rng):
    return lambda o: int(rng.choice(np.flatnonzero(envs.GridEnv.MOVES @ (o["target"] - o["agent"]) > 0)))


def _zone_tasks(name, env, kwargs):
    order, both = "F(red & F blue)", "F(red & F blue) & G !pit"
    return {
        f"{name}, order": Task(env, zone_labels, (order,), order, steering(["red", "blue"]), kwargs),
        f"{name}, avoid": Task(env, zone_labels, ("F blue & G !pit",), "F blue", steering(["blue"], ["pit"]), kwargs),
        f"{name}, both": Task(env, zone_labels, (both,), order, steering(["red", "blue"], ["pit"], False), kwargs),
    }


_WALL, _ROW = [1] * 7, [1, "r", "r", 0, 0, "g", 1]
TASKS = {
    "MountainCar": Task("MountainCar-v0", car_labels, ("F flag",), "F flag", _pumping),
    "MountainCarContinuous": Task("MountainCarContinuous-v0", car_labels, ("F flag",), "F flag", _pumping_smoothly),
    "Acrobot": Task("Acrobot-v1", acrobot_labels, ("F high",), "F high", _swinging),
    "CartPole": Task("CartPole-v1", pole_labels, ("G !fallen",), "G !fallen", _balancing),
    "Pendulum": Task("Pendulum-v1", pendulum_labels, ("F upright",), "F upright", _swinging_up),
    "LunarLander": Task("LunarLander-v3", lander_labels, ("F landed", "F landed & G !crashed"), "F landed", _landing),
    **_zone_tasks("PointMaze", MAZE, {"maze_map": [_WALL, _ROW, _ROW, _ROW, _WALL]}),
    **_zone_tasks("Puck", envs.PUCK, {}),
    "Grid": Task(envs.GRID, grid_labels, ("F on_target",), "F on_target", _walking),
}


def make(task):
    envs.register()
    if task.env == MAZE:
        import gymnasium_robotics

        gym.register_envs(gymnasium_robotics)
    mce.register_labels(task.env, task.labels)
    return gym.make(task.env, **task.kwargs)


def aimless(space, manner):
    """Uniform, sticky, or smooth: a drift that is rounded where actions are discrete."""

    def player(rng):
        is_box = isinstance(space, spaces.Box)
        drift, last = rng.normal(size=space.shape if is_box else space.n), None

        def act(o):
            nonlocal drift, last
            drift = 0.95 * drift + 0.31 * rng.normal(size=drift.shape)
            if manner == "smooth":
                return np.clip(0.7 * drift * space.high, space.low, space.high) if is_box else int(drift.argmax())
            if last is None or manner == "uniform" or rng.random() < 0.1:
                last = rng.uniform(space.low, space.high) if is_box else int(rng.integers(space.n))
            return last

        return act

    return player


def play(env, player, path, seed=0, episodes=20):
    with RecordDemos(env, path) as recorder:
        for own in range(seed, seed + episodes):
            (observation, _), policy, is_over = recorder.reset(seed=own), player(np.random.default_rng([own, 7])), False
            while not is_over and (action := policy(observation)) is not None:
                observation, _, *ends, _ = recorder.step(action)
                is_over = any(ends)
    return path
