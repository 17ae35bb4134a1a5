"""Envs without labels, each with a scripted player and a verdict that the logs do not show."""

from collections.abc import Callable
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from tests.support.labelled import envs, robots
from tests.support.labelled.tasks import TASKS, aimless, steering, zone_labels

NOISY = "Tests/Noisy-v0"
_CORRIDOR = np.array([(-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1)])  # the cells of the U maze


class Step(NamedTuple):
    observation: object
    reward: float
    terminated: bool
    truncated: bool
    info: dict


class Game(NamedTuple):
    env: str
    player: Callable
    is_won: Callable  # from an episode's steps
    mistakes: tuple = ()  # players who do nearly the right thing


class Referee(gym.Wrapper):
    """Withholds the env's `info`, and notes whether each episode was won."""

    def __init__(self, env, is_won):
        super().__init__(env)
        self._is_won, self._episodes = is_won, []

    def reset(self, *, seed=None, options=None):
        self._episodes.append([])
        observation, _ = self.env.reset(seed=seed, options=options)
        return observation, {}

    def step(self, action):
        step = Step(*self.env.step(action))
        self._episodes[-1].append(step)
        return tuple(step._replace(info={}))

    def verdicts(self):
        return [bool(self._is_won(steps)) for steps in self._episodes if steps]


class NoisyEnv(gym.Env):
    """Another env, whose flattened observation is followed by numbers that mean nothing. Half of them drift."""

    def __init__(self, inner, count=40):
        self._env, self._count = make(inner), count
        self.action_space = self._env.action_space
        size = spaces.flatdim(self._env.observation_space) + count
        self.observation_space = spaces.Box(-np.inf, np.inf, (size,), np.float32)
        self._memory = np.where(np.arange(count) % 2, 0.95, 0.0)

    def _seen(self, observation):
        self._noise = self._memory * self._noise + np.sqrt(1 - self._memory**2) * self.np_random.normal(
            size=self._count
        )
        flat = spaces.flatten(self._env.observation_space, observation)
        return np.concatenate([flat, self._noise], dtype=np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        observation, _ = self._env.reset(seed=int(self.np_random.integers(1 << 30)))
        self._noise = self.np_random.normal(size=self._count)
        return self._seen(observation), {}

    def step(self, action):
        observation, reward, terminated, truncated, _ = self._env.step(action)
        return self._seen(observation), reward, terminated, truncated, {}


def make(env_id, **kwargs):
    envs.register()
    if NOISY not in gym.registry:
        gym.register(NOISY, NoisyEnv)
    if env_id.startswith(("Fetch", "PointMaze")):
        import gymnasium_robotics

        gym.register_envs(gymnasium_robotics)
    return gym.make(env_id, **kwargs)


def _holding_up(rng):
    return lambda o: np.clip([o @ [0.3, 6, 0.6, 1] + rng.normal(0, 0.05)], -3, 3)


def _pointing(rng):
    return lambda o: np.clip([*(8 * (o["desired_goal"] - o["achieved_goal"]) + rng.normal(0, 0.03, 3)), 0], -1, 1)


def _through_the_maze(rng):
    def act(o):
        place, speed = np.split(o["observation"], 2)
        here, there = (np.linalg.norm(_CORRIDOR - point, axis=1).argmin() for point in (place, o["desired_goal"]))
        target = o["desired_goal"] if here == there else _CORRIDOR[here + np.sign(there - here)]
        return np.clip(5 * (target - place) - speed + rng.normal(0, 0.1, 2), -1, 1)

    return act


def _ends(steps):
    return steps[-1].terminated


def _lasts(steps):
    return not steps[-1].terminated


def _tours_the_zones(steps):
    zones = [name for step in steps for name in zone_labels(None, step.observation)]
    return "pit" not in zones and "red" in zones and "blue" in zones[zones.index("red") :]


_WRONG_TOURS = (
    steering(["red", "blue"]),
    steering(["blue"], ["pit"]),
    steering(["blue", "red"], ["pit"]),
    steering(["green", "blue"], ["pit"]),
    steering(["red", "grey"], ["pit"]),
)
# Pendulum and Reacher declare no success. They are won within 0.32 rad of upright and at rest, and within 2 cm.
GAMES = {
    "MountainCar": Game("MountainCar-v0", TASKS["MountainCar"].player, _ends),
    "MountainCarContinuous": Game("MountainCarContinuous-v0", TASKS["MountainCarContinuous"].player, _ends),
    "Acrobot": Game("Acrobot-v1", TASKS["Acrobot"].player, _ends),
    "CartPole": Game("CartPole-v1", TASKS["CartPole"].player, _lasts),
    "Pendulum": Game("Pendulum-v1", TASKS["Pendulum"].player, lambda steps: steps[-1].reward > -0.1),
    "LunarLander": Game("LunarLander-v3", TASKS["LunarLander"].player, lambda steps: steps[-1].reward == 100),
    "InvertedPendulum": Game("InvertedPendulum-v5", _holding_up, _lasts),
    "Reacher": Game("Reacher-v5", robots.reaching, lambda steps: steps[-1].info["reward_dist"] > -0.02),
    "FetchReach": Game("FetchReach-v4", _pointing, lambda steps: steps[-1].info["is_success"]),
    "FetchPickAndPlace": Game(robots.FETCH, robots.picking, lambda steps: steps[-1].info["is_success"]),
    "PointMaze": Game("PointMaze_UMaze-v3", _through_the_maze, lambda steps: steps[-1].info["success"]),
    "Zones": Game(envs.PUCK, steering(["red", "blue"], ["pit"]), _tours_the_zones, _WRONG_TOURS),
}


def faltering(game, space):
    """Each episode has one fault of a random size: shaking, a bias, drifting off, idling, or another aim."""
    drifting = aimless(space, "smooth")

    def player(rng):
        fault, size = rng.integers(6 if game.mistakes else 4), rng.random()
        if fault >= 4:
            return game.mistakes[rng.integers(len(game.mistakes))](rng)
        act, drift, steps = game.player(rng), drifting(rng), 0
        error, patience = drift(None), size * min(200, gym.spec(game.env).max_episode_steps)

        def faulty_act(o):
            nonlocal steps
            steps += 1
            action = act(o)
            if action is None:
                return None
            if fault == 2:
                return action if steps < patience else drift(o)
            if fault == 3:
                return action if steps < patience else 0 * action
            other = error if fault == 1 else drift(o)
            if isinstance(space, spaces.Discrete):
                return other if rng.random() < 0.6 * size else action
            return np.clip(action + size * other, space.low, space.high)

        return faulty_act

    return player
