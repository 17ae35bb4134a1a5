"""How the sampled engine scales, how quickly the planner plays every MiniGrid level, and what training reaches.

python scripts/large_worlds.py scaling | throughput | planning | training [ID ...] [--algorithm ppo]
"""

import argparse
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import _checkout  # noqa: F401

import gym_mcespec as mce
from gym_mcespec.base.deadline import NO_DEADLINE
from gym_mcespec.demos.logs import episodes_of
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.sampling import Sampling
from gym_mcespec.inference.settings import Settings
from tests.support.census.bounded import run_bounded
from tests.support.conformance import all_ids

MAZE = "BabyAI-GoTo-v0"
TASKS = {
    "MiniGrid-ObstructedMaze-2Dlhb-v1": "F has_blue_ball",
    "MiniGrid-KeyCorridorS4R3-v0": "F has_ball",
    MAZE: "F facing_target",
    "MiniGrid-FourRooms-v0": "F goal",
}


def scaling(args: argparse.Namespace, log: Path) -> None:
    """Random walks, which seldom reach the target, so that nearly all have their full length."""
    print("| episodes | steps each | seconds | peak MB |\n|---|---|---|---|")
    for episodes, steps in ((5, 50), (50, 50), (5, 500)):
        mce.record(MAZE, log, policy="random", episodes=episodes, max_steps=steps, overwrite=True)
        command = ["infer", str(log), "--spec", "F open_door", "--engine", "sampled", "--workers", "1"]
        run = run_bounded([sys.executable, "-m", "gym_mcespec", *command], 600, 4096)
        print(
            f"| {episodes} | {steps} | {run.seconds:.1f} | {run.megabytes:.0f} |{run.err if run.code else ''}",
            flush=True,
        )


def throughput(args: argparse.Namespace, log: Path) -> None:
    mce.record(MAZE, log, policy="bot")
    groups, sampling = Problem(episodes_of(mce.read_logs(log)), Settings()).groups, Sampling(0, level=2)

    def transitions(number: int) -> int:
        explorer = sampling.explore(groups[number], 100, None, 10**7, 0, NO_DEADLINE)
        return len(explorer.graph().targets) if explorer else 0

    transitions(0)
    for threads in (1, 2):
        with ThreadPoolExecutor(threads) as pool:
            start, total = time.perf_counter(), sum(pool.map(transitions, range(len(groups))))
        print(f"{threads} threads: {total / (time.perf_counter() - start):,.0f} transitions a second")


def planning(args: argparse.Namespace, log: Path) -> None:
    seconds = {}
    for env_id in args.ids or [name for name in all_ids() if name.startswith("MiniGrid") and "WFC" not in name]:
        start = time.perf_counter()
        try:
            count = mce.record(env_id, log, episodes=5, seed=100, overwrite=True)
            seconds[env_id] = (time.perf_counter() - start) / count
        except mce.McespecError as error:
            print(f"{env_id}: {error}")
    print(f"{sum(own < 2 for own in seconds.values())} of {len(seconds)} under 2 s an episode. The slowest:")
    for env_id in sorted(seconds, key=seconds.__getitem__, reverse=True)[:8]:
        print(f"{env_id}: {seconds[env_id]:.1f}")


def training(args: argparse.Namespace, agent: Path) -> None:
    for env_id in args.ids or TASKS:
        start = time.perf_counter()
        mce.train(TASKS[env_id], env_id, agent, algorithm=args.algorithm)
        seconds, wins = time.perf_counter() - start, mce.evaluate(agent, env_id).env_success_rate
        print(f"| {env_id} | {args.algorithm} | {seconds:.0f} | {wins:.0%} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scaling, throughput, planning, training)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("ids", nargs="*", metavar="ID")
    parser.add_argument("--algorithm", default="ppo")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        parts[arguments.part](arguments, Path(folder, "file"))
