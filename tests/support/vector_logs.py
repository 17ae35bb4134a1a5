"""Logs as people write them from vector envs, beside what each env really did."""

import csv
import json
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

MODES = ("NEXT_STEP", "SAME_STEP", "DISABLED", "SB3")


class Witness(gym.Wrapper):
    """Keeps what `see` says of each state of each episode."""

    def __init__(self, env, see):
        super().__init__(env)
        self.see, self.episodes = see, []

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        self.episodes.append([self.see(self.unwrapped, observation)])
        return observation, info

    def step(self, action):
        outcome = self.env.step(action)
        self.episodes[-1].append(self.see(self.unwrapped, outcome[0]))
        return outcome


class Played(NamedTuple):
    arrays: dict  # by [step, env]
    episodes: list  # those with a step


def play(make, policy, see, mode, envs, steps):
    witnesses = [Witness(make(), see) for _ in range(envs)]
    makers = [lambda own=own: own for own in witnesses]
    if mode == "SB3":
        from stable_baselines3.common.vec_env import DummyVecEnv

        vector = DummyVecEnv(makers)
        vector.seed(0)
        obs = vector.reset()
    else:
        vector = gym.vector.SyncVectorEnv(makers, autoreset_mode=AutoresetMode[mode])
        obs, _ = vector.reset(seed=0)
    rows = []
    for _ in range(steps):
        action = np.array([policy(own) for own in obs])
        if mode == "SB3":
            following, reward, done, infos = vector.step(action)
            cut = np.array([info["TimeLimit.truncated"] for info in infos])
            ended, finals = done & ~cut, [info.get("terminal_observation") for info in infos]
        else:
            following, reward, ended, cut, info = vector.step(action)
            finals = info.get("final_obs", [None] * envs)
        final = np.array([seen if own is None else own for own, seen in zip(finals, following)])
        row = {"obs": obs, "action": action, "reward": reward, "next_obs": following, "final_obs": final}
        rows.append(row | {"terminated": ended, "truncated": cut, "done": ended | cut, "seed": np.arange(envs)})
        obs = following
        if mode == "DISABLED" and (ended | cut).any():
            obs, _ = vector.reset(options={"reset_mask": ended | cut})
    episodes = [episode for own in witnesses for episode in own.episodes if len(episode) > 1]
    return Played({key: np.array([row[key] for row in rows]) for key in rows[0]}, episodes)


def write(played, columns, form):
    """Give `columns` an env_index to have the rows name their env."""
    arrays = {key: played.arrays[key] for key in columns.split() if key != "env_index"}
    steps, envs = played.arrays["done"].shape
    if form == "npz":
        np.savez("log.npz", **arrays)
        return "log.npz"
    if "env_index" in columns:
        arrays["env_index"] = np.tile(np.arange(envs), (steps, 1))
    places = range(steps) if form == "batches" else np.ndindex(steps, envs)
    rows = [{key: array[place].tolist() for key, array in arrays.items()} for place in places]
    with open(f"log.{form}", "w", newline="") as file:
        if form == "csv":
            csv.writer(file).writerows([list(arrays), *(row.values() for row in rows)])
        else:
            file.writelines(json.dumps(row) + "\n" for row in rows)
    return file.name
