"""Envs such as users write."""

import zlib

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from gym_mcespec.worlds.world import World
from tests.support.versions import TAXI as REAL_TAXI

GRID, CORNER, PUCK, POINT, COINS = (f"Tests/{name}-v0" for name in ("Grid", "Corner", "Puck", "Point", "Coins"))
LAKE, SLIPPERY_LAKE, TAXI, TILES = (f"Tests/Hidden{name}-v0" for name in ("Lake", "SlipperyLake", "Taxi", "Tiles"))


class GridEnv(gym.Env):
    """In the manner of Gymnasium's tutorial: an agent and a target, both drawn anew."""

    MOVES = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])

    def __init__(self, size=7):
        self.size, cell = size, spaces.Box(0, size - 1, (2,), int)
        self.observation_space, self.action_space = spaces.Dict(agent=cell, target=cell), spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        cells = self.np_random.choice(self.size**2, 2, replace=False)
        self.agent, self.target = np.stack(np.divmod(cells, self.size), 1)
        return {"agent": self.agent, "target": self.target}, {}

    def step(self, action):
        self.agent = np.clip(self.agent + self.MOVES[action], 0, self.size - 1)
        arrived = bool((self.agent == self.target).all())
        return {"agent": self.agent, "target": self.target}, float(arrived), arrived, False, {}


class CornerEnv(GridEnv):
    """The agent starts near one corner, and the target is the opposite one."""

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.agent, self.target = self.np_random.integers(3, size=2), np.full(2, self.size - 1)
        return {"agent": self.agent, "target": self.target}, {}


class PuckEnv(gym.Env):
    """A point with momentum in a square. It has no game of its own."""

    def __init__(self):
        self.observation_space = spaces.Box(-3.0, 3.0, (4,), np.float32)
        self.action_space = spaces.Box(-1.0, 1.0, (2,), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.speed = self.np_random.uniform((-2.2, -1.3), (-0.8, 1.3)), np.zeros(2)
        return self._observation(), {}

    def step(self, action):
        self.speed = 0.85 * self.speed + 0.3 * np.clip(action, -1, 1)
        self.place = np.clip(self.place + 0.1 * self.speed, (-2.5, -1.5), (2.5, 1.5))
        return self._observation(), 0.0, False, False, {}

    def _observation(self):
        return np.concatenate([self.place, self.speed], dtype=np.float32)


class PointEnv(PuckEnv):
    """The same without momentum, so the observation holds no velocity."""

    def __init__(self):
        super().__init__()
        self.observation_space = spaces.Box(-3.0, 3.0, (2,), np.float32)

    def step(self, action):
        self.place = np.clip(self.place + 0.1 * np.clip(action, -1, 1), (-2.5, -1.5), (2.5, 1.5))
        return self._observation(), 0.0, False, False, {}

    def _observation(self):
        return np.float32(self.place)


class CoinsEnv(gym.Env):
    """A grid with five coins and an exit. The observation has the agent, the exit and the coins, with -1 once taken."""

    SIZE = 9

    def __init__(self):
        self.observation_space = spaces.Box(-1, self.SIZE - 1, (7, 2), int)
        self.action_space = spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        cells = self.np_random.choice(self.SIZE**2, 7, replace=False)
        self.things = np.stack(np.divmod(cells, self.SIZE), 1)
        self.took_coin = False
        return self.things.copy(), {}

    def step(self, action):
        agent, way_out, coins = self.things[0], self.things[1], self.things[2:]
        agent[:] = np.clip(agent + GridEnv.MOVES[action], 0, self.SIZE - 1)
        taken = (coins == agent).all(1)
        coins[taken] = -1
        self.took_coin = bool(taken.any())
        return self.things.copy(), 0.0, bool((agent == way_out).all()), False, {}


class HiddenEnv(gym.Env):
    """A modelled env behind a face that shows neither its class nor its table. It reports its own atoms."""

    def __init__(self, inner, **kwargs):
        self._world = World(gym.make(inner, **kwargs).unwrapped)
        self.action_space, self._is_table = self._world.env.action_space, hasattr(self._world.env, "P")
        self.observation_space = (
            self._world.env.observation_space if self._is_table else spaces.MultiDiscrete([64, 64, 1 << 20])
        )

    def _seen(self, observation):
        if not self._is_table:  # the agent's cell, and a number for the map
            observation = np.array([*self._world.state()[:2], zlib.crc32(repr(self._world.layout).encode()) >> 12])
        return observation, {"propositions": self._world.atoms()}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._world.env.np_random = self.np_random
        observation, _ = self._world.env.reset()
        self._world.start()
        return self._seen(observation)

    def step(self, action):
        self._world.env.np_random = self.np_random
        observation, reward, terminated, truncated, _ = self._world.env.step(action)
        observation, info = self._seen(observation)
        return observation, reward, terminated, truncated, info


def register():
    for env_id, cls, steps, kwargs in [
        (GRID, GridEnv, 100, {}),
        (CORNER, CornerEnv, 40, {}),
        (PUCK, PuckEnv, 150, {}),
        (POINT, PointEnv, 200, {}),
        (COINS, CoinsEnv, 100, {}),
        (LAKE, HiddenEnv, 100, {"inner": "FrozenLake-v1", "map_name": "8x8", "is_slippery": False}),
        (SLIPPERY_LAKE, HiddenEnv, 100, {"inner": "FrozenLake-v1"}),
        (TAXI, HiddenEnv, 200, {"inner": REAL_TAXI}),
        (TILES, HiddenEnv, 100, {"inner": "MCESpec/RandomTiles-v0"}),
    ]:
        if env_id not in gym.registry:
            gym.register(env_id, cls, max_episode_steps=steps, kwargs=kwargs)
