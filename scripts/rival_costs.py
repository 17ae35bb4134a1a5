"""Where the time of inference goes in envs without a model, and how time and memory grow with the logs.

python scripts/rival_costs.py shares|growth [--seed 1000] [--only REGEX]
"""

import argparse
import re
import tempfile
import time
import tracemalloc
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import _checkout  # noqa: F401
import gymnasium as gym
import numpy as np

import gym_mcespec as mce
from tests.support.labelled import envs
from tests.support.labelled.tasks import TASKS, make, play, steering, zone_labels

_TIMED_TASKS = ("MountainCar", "CartPole", "Pendulum", "LunarLander", "PointMaze, avoid", "Reacher", "Fetch", "Highway")


def _timed(function: Callable, seconds: Counter, name: str) -> Callable:
    """Wrap a function so that its time is added to `seconds[name]`."""

    def timed(*args: Any, **kwargs: Any) -> Any:
        start = time.perf_counter()
        result = function(*args, **kwargs)
        seconds[name] += time.perf_counter() - start
        return result

    return timed


def shares(args: argparse.Namespace, folder: Path) -> None:
    """Print the shares of the time that go to the env, to its labels and to us.

    The env's time is that of its bare `step` and `reset`. Gymnasium's wrappers count as ours.
    """
    for name in filter(re.compile(args.only).search, _TIMED_TASKS):
        task = TASKS[name]
        seconds = Counter()
        env = make(task)
        demos = mce.read_logs(play(env, task.player, folder / f"{name}.jsonl", args.seed))
        mce.infer(demos, env_steps=0)  # loads the kernels
        mce.register_labels(task.env, _timed(task.labels, seconds, "labels"))
        cls = type(env.unwrapped)
        with mock.patch.multiple(cls, step=_timed(cls.step, seconds, "env"), reset=_timed(cls.reset, seconds, "env")):
            start = time.perf_counter()
            steps = mce.infer(demos).to_dict()["model"]["env_steps"]
            total = time.perf_counter() - start
        parts = [seconds["env"], seconds["labels"], total - seconds["env"] - seconds["labels"]]
        percentages = " | ".join(f"{part / total:.0%}" for part in parts)
        print(f"| {name} | {steps:,} | {total:.1f} | {percentages} |", flush=True)


class _ScaledPuck(envs.PuckEnv):
    """The puck with shorter steps, and with further numbers of noise in its observation."""

    def __init__(self, slowness: int, width: int) -> None:
        super().__init__()
        self._slowness = slowness
        self._width = width
        self.observation_space = gym.spaces.Box(-9.0, 9.0, (width,), np.float32)

    def step(self, action: np.ndarray) -> tuple:
        self.speed += (0.3 * np.clip(action, -1, 1) - 0.15 * self.speed) / self._slowness
        self.place = np.clip(self.place + 0.1 * self.speed / self._slowness, (-2.5, -1.5), (2.5, 1.5))
        return self._observation(), 0.0, False, False, {}

    def _observation(self) -> np.ndarray:
        return np.concatenate([self.place, self.speed, self.np_random.random(self._width - 4)], dtype=np.float32)


def _labels_with(decoys: int) -> Callable:
    """Return the puck's labelling function, with further atoms for zones that do not matter."""
    centres = np.random.default_rng(0).uniform((-2.5, -1.5), (2.5, 1.5), (decoys, 2))

    def labels(env: gym.Env, observation: np.ndarray) -> list[str]:
        near = np.flatnonzero(np.square(centres - observation[:2]).sum(axis=1) < 0.3**2)
        return [*zone_labels(env, observation[:4]), *(f"decoy{number}" for number in near)]

    return labels


def growth(args: argparse.Namespace, folder: Path) -> None:
    """Print the time and memory for ten times the episodes, their length, the atoms or the observation's width."""
    gym.register("Scaled-v0", _ScaledPuck, max_episode_steps=10_000)
    base = {"episodes": 20, "length": 1, "atoms": 5, "width": 10}
    for name in ("base", "base", *base):  # the first run loads the kernels
        sizes = dict(base)
        if name in sizes:
            sizes[name] *= 10
        mce.register_labels("Scaled-v0", _labels_with(sizes["atoms"] - 5))
        env = gym.make("Scaled-v0", slowness=sizes["length"], width=sizes["width"])

        def demonstrator(rng: np.random.Generator) -> Callable:
            act = steering(["blue"], ["pit"])(rng)
            return lambda observation: act(observation[:4])

        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            demos = mce.read_logs(play(env, demonstrator, Path(scratch, "log.jsonl"), args.seed, sizes["episodes"]))
        start = time.perf_counter()
        best = mce.infer(demos).to_dict()["specs"][0]["spec"]
        seconds = time.perf_counter() - start
        tracemalloc.start()
        mce.infer(demos).to_dict()
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {name} | {seconds:.2f} | {megabytes:.0f} | `{best}` |", flush=True)


if __name__ == "__main__":
    parts = {"shares": shares, "growth": growth}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--only", default="", help="the envs whose names match")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        parts[arguments.part](arguments, Path(scratch))
