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
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.inference.problem import LayoutGroup, Problem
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
    """Time the sampled engine on random walks, which seldom reach the target and so keep their full length."""
    print("| episodes | steps each | seconds | peak MB |\n|---|---|---|---|")
    for episodes, steps in ((5, 50), (50, 50), (5, 500)):
        mce.record(MAZE, log, policy="random", episodes=episodes, max_steps=steps, overwrite=True)
        command = ["infer", str(log), "--spec", "F open_door", "--engine", "sampled", "--workers", "1"]
        run = run_bounded([sys.executable, "-m", "gym_mcespec", *command], 600, 4096)
        failure = run.err if run.code else ""
        print(f"| {episodes} | {steps} | {run.seconds:.1f} | {run.megabytes:.0f} |{failure}", flush=True)


def throughput(args: argparse.Namespace, log: Path) -> None:
    """Measure how many transitions a second are sampled, on one thread and on two."""
    mce.record(MAZE, log, policy="bot")
    groups = Problem(trajectories_of(mce.read_logs(log)), Settings()).groups
    sampling = Sampling(exact_states=0, level=2)

    def count_transitions(group: LayoutGroup) -> int:
        explorer = sampling.explore(group, depth=100, actions=None, max_states=10**7, spent=0, deadline=NO_DEADLINE)
        return len(explorer.graph().targets) if explorer else 0

    count_transitions(groups[0])  # This loads the kernels.
    for threads in (1, 2):
        with ThreadPoolExecutor(threads) as pool:
            start = time.perf_counter()
            total = sum(pool.map(count_transitions, groups))
        print(f"{threads} threads: {total / (time.perf_counter() - start):,.0f} transitions a second")


def planning(args: argparse.Namespace, log: Path) -> None:
    """Time the planner on each level, and list the slowest."""
    seconds = {}
    for env_id in args.ids or [name for name in all_ids() if name.startswith("MiniGrid") and "WFC" not in name]:
        start = time.perf_counter()
        try:
            count = mce.record(env_id, log, episodes=5, seed=100, overwrite=True)
            seconds[env_id] = (time.perf_counter() - start) / count
        except mce.McespecError as error:
            print(f"{env_id}: {error}")
    n_quick = sum(per_episode < 2 for per_episode in seconds.values())
    print(f"{n_quick} of {len(seconds)} under 2 s an episode. The slowest:")
    for env_id in sorted(seconds, key=seconds.__getitem__, reverse=True)[:8]:
        print(f"{env_id}: {seconds[env_id]:.1f}")


def training(args: argparse.Namespace, agent: Path) -> None:
    """Train an agent on each level's task, and report how often it wins the real game."""
    for env_id in args.ids or TASKS:
        start = time.perf_counter()
        mce.train(TASKS[env_id], env_id, agent, algorithm=args.algorithm)
        seconds = time.perf_counter() - start
        wins = mce.evaluate(agent, env_id).env_success_rate
        print(f"| {env_id} | {args.algorithm} | {seconds:.0f} | {wins:.0%} |", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (scaling, throughput, planning, training)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("ids", nargs="*", metavar="ID")
    parser.add_argument("--algorithm", default="ppo")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        parts[arguments.part](arguments, Path(folder, "file"))


if __name__ == "__main__":
    main()
