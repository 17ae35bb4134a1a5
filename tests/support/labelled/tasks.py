"""Labels with decoys, the true task, and a scripted player for each env."""

import re
from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces

import gym_mcespec as mce
from gym_mcespec.wrappers import RecordDemos
from tests.support.labelled import envs, robots

MAZE = "PointMaze_Open-v3"
ZONES = {"red": (-0.3, 1.0), "blue": (1.9, -0.2), "pit": (0.6, 0.2), "green": (-0.4, -1.1), "grey": (2.0, 1.2)}
_RADIUS = 0.4


class Task(NamedTuple):
    env: str
    labels: Callable
    specs: tuple[str, ...]  # the true one, and any that the env's endings make the same; {k} is any bound
    goal: str  # the clause that must not be missed
    player: Callable | None  # from a generator to a policy for one episode, which returns None to stop
    kwargs: dict = {}  # noqa: RUF012

    def is_exact(self, spec):
        return without_bounds(spec) in [mce.Spec(text.replace("{k}", "3")) for text in self.specs]

    def has_goal(self, spec):
        found = without_bounds(spec)
        return found & mce.Spec(self.goal.replace("{k}", "3")) == found


def without_bounds(spec):
    """The spec with 3 for every upper bound, so that specs compare whatever their fitted bounds are."""
    return mce.Spec(re.sub(r"\[0:\d+", "[0:3", str(spec))) if "[0:" in str(spec) else spec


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


def coin_labels(env, o):
    (x, y), way_out = o[0], o[1]
    return {"coin": env.took_coin, "exit": bool((o[0] == way_out).all()), "edge": x in (0, 8) or y in (0, 8)}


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


def blundering(player, n_actions, share):
    """The same player, but with a random action at a share of the steps."""

    def weak_player(rng):
        act = player(rng)
        return lambda o: int(rng.integers(n_actions)) if rng.random() < share else act(o)

    return weak_player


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


def _collecting(rng):
    """Takes the nearest coin until it has three, and then leaves. It keeps off the exit until then."""

    def act(o):
        agent, way_out, coins = o[0], o[1], o[2:][o[2:, 0] >= 0]
        is_done = len(coins) <= 2
        target = way_out if is_done else coins[np.abs(coins - agent).sum(1).argmin()]
        cells = agent + envs.GridEnv.MOVES
        distances = np.abs(cells - target).sum(1) + 9 * ((cells == way_out).all(1) & (not is_done))
        return int((distances + 0.5 * rng.random(4)).argmin())

    return act


def _dawdling(rng):
    """Drifts until there is just enough time left to be in the blue zone by step 90."""
    drifting, hurrying = aimless(spaces.Box(-0.4, 0.4, (2,)), "smooth")(rng), steering(["blue"])(rng)
    steps, is_late = 0, False

    def act(o):
        nonlocal steps, is_late
        steps += 1
        is_late = is_late or steps + 10 + 7 * np.linalg.norm(ZONES["blue"] - o[:2]) >= 90
        return hurrying(o) if is_late else drifting(o)

    return act


def _zone_tasks(name, env, kwargs):
    order, both = "F(red & F blue)", "F(red & F blue) & G !pit"
    hovering = "F red & F G blue & G !pit"  # that player stays in the last zone until the time is up
    return {
        f"{name}, order": Task(env, zone_labels, (order,), order, steering(["red", "blue"]), kwargs),
        f"{name}, avoid": Task(env, zone_labels, ("F blue & G !pit",), "F blue", steering(["blue"], ["pit"]), kwargs),
        f"{name}, both": Task(
            env, zone_labels, (both, hovering), order, steering(["red", "blue"], ["pit"], False), kwargs
        ),
    }


_WALL, _ROW = [1] * 7, [1, "r", "r", 0, 0, "g", 1]
_LANDING = ("F landed", "F landed & G !crashed", "F G landed")
_PATROL = "G F[0:{k}] red & G F[0:{k}] green"
_THREE_COINS = "F(coin & X F(coin & X F(coin & F exit)))"
TASKS = {
    "MountainCar": Task("MountainCar-v0", car_labels, ("F flag",), "F flag", _pumping),
    "MountainCarContinuous": Task("MountainCarContinuous-v0", car_labels, ("F flag",), "F flag", _pumping_smoothly),
    "Acrobot": Task("Acrobot-v1", acrobot_labels, ("F high",), "F high", _swinging),
    "CartPole": Task("CartPole-v1", pole_labels, ("G !fallen",), "G !fallen", _balancing),
    "Pendulum": Task("Pendulum-v1", pendulum_labels, ("F G upright",), "F upright", _swinging_up),
    "LunarLander": Task("LunarLander-v3", lander_labels, _LANDING, "F landed", _landing),
    **_zone_tasks("PointMaze", MAZE, {"maze_map": [_WALL, _ROW, _ROW, _ROW, _WALL]}),
    **_zone_tasks("Puck", envs.PUCK, {}),
    "Grid": Task(envs.GRID, grid_labels, ("F on_target",), "F on_target", _walking),
    "Fetch": Task(robots.FETCH, robots.fetch_labels, ("F G at_goal",), "F at_goal", robots.picking),
    "Reacher": Task("Reacher-v5", robots.reacher_labels, ("F G at_target",), "F at_target", robots.reaching),
    "Hopper": Task("Hopper-v5", robots.hopper_labels, ("G !fallen",), "G !fallen", None),
    "Highway": Task(robots.HIGHWAY, robots.highway_labels, ("G !crashed",), "G !crashed", robots.driving),
    "Puck, patrol": Task(envs.PUCK, zone_labels, (_PATROL,), _PATROL, steering(["red", "green"] * 50)),
    "Puck, deadline": Task(envs.PUCK, zone_labels, ("F[0:{k}!] blue",), "F blue", _dawdling),
    "Coins, count": Task(envs.COINS, coin_labels, (_THREE_COINS,), "F exit", _collecting),
    "CartPole, weak": Task("CartPole-v1", pole_labels, ("G !fallen",), "G !fallen", blundering(_balancing, 2, 0.65)),
    "MountainCar, weak": Task("MountainCar-v0", car_labels, ("F flag",), "F flag", blundering(_pumping, 3, 0.53)),
    "LunarLander, weak": Task("LunarLander-v3", lander_labels, _LANDING, "F landed", blundering(_landing, 4, 0.2)),
}


def make(task):
    envs.register()
    if task.env in (MAZE, robots.FETCH):
        import gymnasium_robotics

        gym.register_envs(gymnasium_robotics)
    if task.env == robots.HIGHWAY:
        import highway_env

        gym.register_envs(highway_env)
    mce.register_labels(task.env, task.labels)
    return gym.make(task.env, **task.kwargs)


def aimless(space, manner):
    """Uniform, sticky, one-sided, or smooth: a drift that is rounded where actions are discrete."""

    def player(rng):
        is_box = isinstance(space, spaces.Box)
        drift, last = rng.normal(size=space.shape if is_box else space.n), None

        def act(o):
            nonlocal drift, last
            drift = 0.95 * drift + 0.31 * rng.normal(size=drift.shape)
            if manner == "smooth":
                return np.clip(0.7 * drift * space.high, space.low, space.high) if is_box else int(drift.argmax())
            if manner == "one-sided":  # mostly the last action, or the upper part of each range
                if is_box:
                    return rng.uniform(0.3 * space.low, space.high)
                return int(space.n - 1 if rng.random() < 0.4 else rng.integers(space.n))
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
