"""Logs as people write them from real vector envs, beside what each env really did."""

import csv
import json
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

MODES = ("NEXT_STEP", "SAME_STEP", "DISABLED", "SB3")


class Witness(gym.Wrapper):
    """Keeps what `describe(env, observation)` says of each state of each episode."""

    def __init__(self, env, describe):
        super().__init__(env)
        self.describe = describe
        self.episodes = []

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        self.episodes.append([self.describe(self.unwrapped, observation)])
        return observation, info

    def step(self, action):
        outcome = self.env.step(action)
        self.episodes[-1].append(self.describe(self.unwrapped, outcome[0]))
        return outcome


class Played(NamedTuple):
    """What a training loop would log, as arrays by [step, env], and the real episodes that have a step."""

    arrays: dict
    episodes: list


def play(make_env, policy, describe, mode, num_envs, n_steps):
    """Run a policy in a vector env with one of the `MODES`."""
    witnesses = [Witness(make_env(), describe) for _ in range(num_envs)]
    makers = [lambda witness=witness: witness for witness in witnesses]
    if mode == "SB3":
        from stable_baselines3.common.vec_env import DummyVecEnv

        envs = DummyVecEnv(makers)
        envs.seed(0)
        obs = envs.reset()
    else:
        envs = gym.vector.SyncVectorEnv(makers, autoreset_mode=AutoresetMode[mode])
        obs, _ = envs.reset(seed=0)

    rows = []
    for _ in range(n_steps):
        action = np.array([policy(env_obs) for env_obs in obs])
        if mode == "SB3":
            next_obs, reward, done, infos = envs.step(action)
            truncated = np.array([info["TimeLimit.truncated"] for info in infos])
            terminated = done & ~truncated
            finals = [info.get("terminal_observation") for info in infos]
        else:
            next_obs, reward, terminated, truncated, info = envs.step(action)
            done = terminated | truncated
            finals = info.get("final_obs", [None] * num_envs)
        rows.append(
            {
                "obs": obs,
                "action": action,
                "reward": reward,
                "next_obs": next_obs,
                "final_obs": np.array([seen if final is None else final for final, seen in zip(finals, next_obs)]),
                "terminated": terminated,
                "truncated": truncated,
                "done": done,
                "seed": np.arange(num_envs),
            }
        )
        obs = next_obs
        if mode == "DISABLED" and done.any():
            obs, _ = envs.reset(options={"reset_mask": done})

    arrays = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    episodes = [episode for witness in witnesses for episode in witness.episodes if len(episode) > 1]
    return Played(arrays, episodes)


def write(played, columns, form):
    """Write a log with these columns, and return its path. With "env_index" among them, the rows name their env.

    The form is "npz", "csv", "jsonl", or "batches" for a JSON line for each step of all envs.
    """
    arrays = {key: played.arrays[key] for key in columns.split() if key != "env_index"}
    n_steps, num_envs = played.arrays["done"].shape
    path = f"log.{form}"
    if form == "npz":
        np.savez(path, **arrays)
        return path
    if "env_index" in columns:
        arrays["env_index"] = np.tile(np.arange(num_envs), (n_steps, 1))
    indices = range(n_steps) if form == "batches" else np.ndindex(n_steps, num_envs)
    rows = [{key: array[index].tolist() for key, array in arrays.items()} for index in indices]
    with open(path, "w", newline="") as file:
        if form == "csv":
            writer = csv.DictWriter(file, list(arrays))
            writer.writeheader()
            writer.writerows(rows)
        else:
            file.writelines(json.dumps(row) + "\n" for row in rows)
    return path
