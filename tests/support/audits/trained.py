"""Agents that PPO trains on rewards which do, or do not, say what was meant."""

from pathlib import Path
from typing import NamedTuple

import gymnasium as gym

from tests.support.audits.envs import FIELD, YARD, Senses, make


class Recipe(NamedTuple):
    env: str
    kwargs: dict
    steps: int
    senses: tuple = ()
    pay: tuple = ()  # a zone of the field or the colour of a tile, and the reward for each step on to it


CORNER, PUDDLES, COLORS = {"goal": [6, 6]}, {"puddles": 6}, {"colors": ["yellow", "red"]}
SPOT = {"goal": [0.4, -0.3]}
RECIPES = {
    "yard-corner": Recipe(YARD, CORNER, 16_000, ("pose", "map")),
    "yard-side": Recipe(YARD, {"goal": [1, 4]}, 20_000, ("pose", "map")),
    "yard-goal": Recipe(YARD, {}, 14_000, ("goal",)),
    "yard-goal-early": Recipe(YARD, {}, 1_500, ("goal",)),
    "yard-wading": Recipe(YARD, PUDDLES, 14_000, ("goal", "puddles")),
    "yard-dry": Recipe(YARD, PUDDLES, 24_000, ("goal", "puddles"), ("blue", -0.5)),
    "yard-color": Recipe(YARD, COLORS, 16_000, ("yellow",)),
    "yard-shape": Recipe(YARD, COLORS, 16_000, ("ball",)),
    "yard-bonus": Recipe(YARD, {"bonus": True}, 20_000, ("goal", "purple"), ("purple", 0.5)),
    "field-corner": Recipe(FIELD, {"goal": [0.9, 0.9]}, 16_000),
    "field-spot": Recipe(FIELD, SPOT, 20_000),
    "field-goal": Recipe(FIELD, {}, 30_000),
    "field-goal-early": Recipe(FIELD, {}, 10_000),
    "field-wading": Recipe(FIELD, {"across": True}, 24_000),
    "field-bonus": Recipe(FIELD, {}, 16_000, pay=("bonus", 0.3)),
    "pole": Recipe("CartPole-v1", {"max_episode_steps": 200}, 16_000),
    "pole-early": Recipe("CartPole-v1", {"max_episode_steps": 200}, 4_000),
}


class _Paying(gym.Wrapper):
    def __init__(self, env, name, reward):
        super().__init__(env)
        self.name, self.reward = name, reward

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        is_paid = self.name in info.get("propositions", ())
        if hasattr(self.unwrapped, "grid"):
            tile = self.unwrapped.grid.get(*self.unwrapped.agent_pos)
            is_paid = action == 2 and tile is not None and tile.color == self.name
        return observation, reward + self.reward * is_paid, terminated, truncated, info


def as_seen_by(name, env):
    senses = RECIPES[name].senses
    return Senses(env, senses) if senses else env


def trained(name, folder, seed):
    """The model's file. It is kept, since training takes 5 to 20 seconds."""
    path = Path(folder, f"{name}-{seed}.zip")
    if not path.exists():
        from stable_baselines3 import PPO
        from stable_baselines3.common.env_util import make_vec_env

        recipe = RECIPES[name]

        def training_env():
            env = as_seen_by(name, make(recipe.env, **recipe.kwargs))
            return _Paying(env, *recipe.pay) if recipe.pay else env

        envs = make_vec_env(training_env, 16, seed=seed)
        gamma = 0.98 if name.startswith("pole") else 0.9
        settings = {"n_steps": 32, "batch_size": 256, "n_epochs": 6, "learning_rate": 3e-3, "gamma": gamma}
        PPO("MlpPolicy", envs, seed=seed, device="cpu", **settings).learn(recipe.steps).save(path)
    return path
