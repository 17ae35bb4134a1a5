"""A room whose goal may move, and players who each head for something in it. They know nothing of the models."""

import tempfile
from collections import deque
from pathlib import Path

import gymnasium as gym
import numpy as np
from minigrid.core.grid import Grid
from minigrid.core.world_object import Goal
from minigrid.envs import EmptyEnv

import gym_mcespec as mce
from gym_mcespec.wrappers import RecordDemos

ROOM = "Tests/Room-v0"
_AHEAD = ((1, 0), (0, 1), (-1, 0), (0, -1))


class RoomEnv(EmptyEnv):
    """The agent starts anywhere. The goal is in the cell `goal`, or else anywhere."""

    def __init__(self, goal=None, size=8, **kwargs):
        self.goal = goal
        super().__init__(size=size, agent_start_pos=None, max_steps=30, **kwargs)

    def _gen_grid(self, width, height):
        self.grid = Grid(width, height)
        self.grid.wall_rect(0, 0, width, height)
        if self.goal:
            self.put_obj(Goal(), *self.goal)
        self.goal_cell = tuple(self.goal or self.place_obj(Goal()))
        self.place_agent()
        self.mission = "get to the green goal square"


def _towards(env, cells, rng):
    """The first action of a random shortest path to one of the cells."""
    start = (*map(int, env.agent_pos), int(env.agent_dir))
    queue = deque([(start, None)])
    seen = {start}
    while True:
        (x, y, heading), first = queue.popleft()
        if (x, y) in cells:
            return first
        dx, dy = _AHEAD[heading]
        poses = [(x, y, (heading - 1) % 4), (x, y, (heading + 1) % 4), (x + dx, y + dy, heading)]
        for action in rng.permutation(3).tolist():
            pose = poses[action]
            if pose not in seen and 0 < pose[0] < env.width - 1 and 0 < pose[1] < env.height - 1:
                seen.add(pose)
                queue.append((pose, action if first is None else first))


def room_log(aim, seed, episodes=20, noise=0.05, stays=True, **kwargs):
    """The aim is "goal", a list of cells, a function from the start to those, or None for random moves.

    On arrival the player spins, or else stops.
    """
    if ROOM not in gym.registry:
        gym.register(ROOM, RoomEnv)
    rng = np.random.default_rng([seed, 13])
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.jsonl")
        with RecordDemos(gym.make(ROOM, **kwargs), log) as env:
            for episode in range(episodes):
                env.reset(seed=1000 * seed + episode)
                _play(env, aim, noise, stays, rng)
        return mce.read_logs(log)


def _play(env, aim, noise, stays, rng):
    room = env.unwrapped
    if callable(aim):
        aim = aim(*room.agent_pos)
    is_over = False
    while not is_over:
        if aim is None or rng.random() < noise:
            action = int(rng.choice(3, p=[0.2, 0.2, 0.6]))
        else:
            action = _towards(room, [room.goal_cell] if aim == "goal" else aim, rng)
        if action is None and not stays and room.step_count:
            return
        is_over = any(env.step(action or 0)[2:4])
