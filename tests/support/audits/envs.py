"""A MiniGrid yard and a field without a model. Their arguments say what is confounded with what."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from minigrid.core.grid import Grid
from minigrid.core.world_object import Ball, Floor, Goal, Key
from minigrid.envs import EmptyEnv

YARD, FIELD = "Tests/Yard-v0", "Tests/Field-v0"


class YardEnv(EmptyEnv):
    """A room with a goal, or with a ball and a key. It may have blue puddles and a purple bonus tile.

    `goal` is a cell, or else the goal lies anywhere. `colors` are those of the ball and the key, or "any".
    """

    def __init__(self, goal=None, puddles=0, bonus=False, colors=None, ball=None, size=8, max_steps=40, **kwargs):
        self.settings = goal, puddles, bonus, colors, ball
        super().__init__(size=size, agent_start_pos=None, max_steps=max_steps, agent_view_size=3, **kwargs)

    def _gen_grid(self, width, height):
        goal, puddles, bonus, colors, ball = self.settings
        self.grid = Grid(width, height)
        self.grid.wall_rect(0, 0, width, height)
        self.mission = "do the task"
        if colors:
            ball_color, key_color = self._rand_subset(["yellow", "red", "blue"], 2) if colors == "any" else colors
            self._put(Ball(ball_color), ball)
            self._put(Key(key_color), None)
        else:
            self._put(Goal(), goal)
        for color in ["blue"] * puddles + ["purple"] * bonus:
            self._put(Floor(color), None)
        self.place_agent()

    def _put(self, thing, cell):
        if cell:
            self.put_obj(thing, *cell)
        else:
            self.place_obj(thing)


class FetchYardEnv(YardEnv):
    """Picking anything up ends the episode, and the ball wins."""

    def step(self, action):
        observation, reward, terminated, truncated, info = super().step(action)
        if self.carrying:
            reward = self._reward() * (self.carrying.type == "ball")
        return observation, reward, terminated or bool(self.carrying), truncated, info


class FieldEnv(gym.Env):
    """A point that observes its own place and a goal's. A pit and a bonus zone have fixed places.

    With `colors`, it also observes a decoy, and which of the two is yellow. That is the "goal" or "any".
    """

    PIT, BONUS, RADIUS = np.array([0.0, 0.0]), np.array([-0.5, -0.6]), 0.2

    def __init__(self, goal=None, across=False, colors=None):
        self.settings = goal, across, colors
        self.observation_space = spaces.Box(-1.0, 1.0, (7 if colors else 4,), np.float32)
        self.action_space = spaces.Box(-1.0, 1.0, (2,), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        goal, across, colors = self.settings
        is_too_near = True
        while is_too_near:
            self.place, self.goal, self.decoy = self.np_random.uniform(-0.9, 0.9, (3, 2))
            if across:  # the pit lies between the start and the goal
                self.place, self.goal = np.array([-0.8, 0.6 * self.place[1]]), np.array([0.8, 0.6 * self.goal[1]])
            self.goal = self.goal if goal is None else np.array(goal)
            points = [self.place, self.goal, self.decoy]
            is_too_near = min(np.linalg.norm(points[index] - points[index - 1]) for index in range(3)) < 0.6
        self.is_goal_yellow = colors != "any" or self.np_random.random() < 0.5
        return self._observation(), {"propositions": self.labels()}

    def step(self, action):
        self.place = np.clip(self.place + 0.1 * np.clip(action, -1, 1), -1, 1)
        labels = self.labels()
        is_over = "goal" in labels or "decoy" in labels
        return self._observation(), float("goal" in labels), is_over, False, {"propositions": labels}

    def labels(self):
        zones = {"goal": self.goal, "pit": self.PIT, "bonus": self.BONUS}
        if self.settings[2]:
            zones = {"goal": self.goal, "decoy": self.decoy, "yellow": self.goal if self.is_goal_yellow else self.decoy}
        x, y = self.place.tolist()
        return [name for name, (a, b) in zones.items() if (x - a) ** 2 + (y - b) ** 2 < self.RADIUS**2]

    def _observation(self):
        extra = [*self.decoy, self.is_goal_yellow] if self.settings[2] else []
        return np.array([*self.place, *self.goal, *extra], np.float32)


class Senses(gym.ObservationWrapper):
    """What a learner sees of the yard. A small network learns from these within seconds.

    A sense is "pose"; "map", the goal's cell; "puddles", the cells around the agent; or a type or a colour, for which
    it gets the way to the nearest such thing, as seen from its pose.
    """

    def __init__(self, env, senses):
        super().__init__(env)
        self.senses = senses
        side = env.unwrapped.width
        sizes = {"pose": 2 * side + 4, "map": 2 * side, "puddles": 3}
        self.observation_space = spaces.Box(-2.0, 2.0, (sum(sizes.get(sense, 5) for sense in senses),), np.float32)

    def observation(self, _):
        yard = self.unwrapped
        things = [(index, thing) for index, thing in enumerate(yard.grid.grid) if thing and thing.type != "wall"]
        return np.array([number for sense in self.senses for number in self._sense(sense, things)], np.float32)

    def _sense(self, sense, things):
        yard = self.unwrapped
        (x, y), (dx, dy), side = yard.agent_pos, yard.dir_vec, yard.width
        if sense == "pose":
            return [*np.eye(side)[x], *np.eye(side)[y], *np.eye(4)[yard.agent_dir]]
        if sense == "puddles":
            around = [yard.grid.get(x + a, y + b) for a, b in [(dx, dy), (dy, -dx), (-dy, dx)]]
            return [bool(thing and thing.color == "blue") for thing in around]
        wanted = "goal" if sense == "map" else sense
        cells = [(index % side, index // side) for index, thing in things if wanted in (thing.type, thing.color)]
        a, b = min(cells, key=lambda cell: abs(cell[0] - x) + abs(cell[1] - y), default=(x, y))
        if sense == "map":
            return [*np.eye(side)[a], *np.eye(side)[b]]
        ahead, right = (a - x) * dx + (b - y) * dy, (b - y) * dx - (a - x) * dy
        return [np.sign(ahead), np.sign(right), ahead / side, right / side, 2.0 * ((ahead, right) == (1, 0))]


def make(env_id, **kwargs):
    if YARD not in gym.registry:
        import gym_mcespec as mce

        mce.register_rule(FetchYardEnv, lambda step: step.end(step.after.holding(), win=step.after["has_ball"]))
        gym.register(YARD, lambda **kwargs: (FetchYardEnv if kwargs.get("colors") else YardEnv)(**kwargs))
        gym.register(FIELD, FieldEnv, max_episode_steps=50)
    return gym.make(env_id, **kwargs)
