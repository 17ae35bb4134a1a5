"""How often does search recover a hidden task? Prints the tables of docs/benchmarks.md.

python scripts/recovery.py hidden [--seeds 3] [--first-seed 0] [--episodes 5 20 50]
python scripts/recovery.py stock | random | dfa
"""

import argparse
import statistics
import tempfile
import time
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import _checkout  # noqa: F401
import gymnasium as gym
import numpy as np
from minigrid.wrappers import FlatObsWrapper

import gym_mcespec as mce
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.search.patterns import BUILT_IN
from gym_mcespec.search.space import distinct_atoms
from gym_mcespec.worlds.making import make_env
from gym_mcespec.worlds.world import World
from tests.support.paper import CHANNEL, FULL_TASK
from tests.support.recovery import TRACE_LENGTH, agrees, demonstrate

TILE_TASKS = [
    "F recharge",
    "F recharge & G !lava",
    "F dry & G !water",
    "F recharge & G !lava & G !water",
    "F(dry | recharge) & G !lava",
    "F dry & F recharge",
    "F dry & F recharge & G !lava",
    "F(dry & F recharge)",
    "F(recharge & F dry) & G !lava",
    "F(dry & F(water & F recharge))",
    "F recharge & G(water -> (!recharge W dry))",
    FULL_TASK,
]
DOORKEY_TASKS = ["F has_key", "F open_door", "F goal", "F(goal & !has_key)", "F(open_door & F !open_door)"]
WORLDS = {
    "tiles, slip 0": ("MCESpec/RandomTiles-v0", {"slip": 0.0}, TILE_TASKS),
    "tiles, slip 1/32": ("MCESpec/RandomTiles-v0", {"slip": 1 / 32}, TILE_TASKS),
    "DoorKey-6x6": ("MiniGrid-DoorKey-6x6-v0", {}, DOORKEY_TASKS),
}
TEACHERS = ("optimal", "noisy", "soft")
STOCK = [
    ("MiniGrid-DoorKey-8x8-v0", "planner", "F goal"),
    ("MiniGrid-LavaCrossingS9N2-v0", "planner", "F goal"),
    ("MiniGrid-Unlock-v0", "planner", "F open_door"),
    ("MiniGrid-UnlockPickup-v0", "planner", "F has_box"),
    ("MiniGrid-KeyCorridorS3R2-v0", "planner", "F has_ball"),
    ("MiniGrid-RedBlueDoors-6x6-v0", "planner", "F(open_red_door & F open_blue_door)"),
    ("FrozenLake-v1", "planner", "F goal"),
    ("BabyAI-GoToRedBall-v0", "bot", "F facing_red_ball"),
    ("BabyAI-OpenRedBlueDoors-v0", "bot", "(!open_blue_door U open_red_door) & F open_blue_door"),
    ("MiniGrid-DoorKey-5x5-v0", "ppo", "F goal"),
]


def most_specific(demos: mce.Demos) -> mce.Spec:
    """The baseline: up to three patterns that every episode satisfies and random strings of atoms seldom do."""
    traces = Traces(demos._demos)
    atoms, length = distinct_atoms(traces.alphabet), round(statistics.mean(map(len, traces.words)))
    specs = [mce.Spec(str(pattern.formula(filling))) for pattern in BUILT_IN for filling in pattern.fillings(atoms)]
    monitors = {str(spec): monitor_of(spec, traces.alphabet) for spec in specs}
    held = {text: monitor for text, monitor in monitors.items() if traces.verdicts(monitor).all()}

    def chance(monitor: Any) -> float:
        value = monitor.accepting.astype(float)
        for _ in range(length):
            value = value[monitor.table].mean(1)
        return float(value[0])

    best = mce.Spec("true")
    for _ in range(3 if held else 0):
        so_far = monitor_of(best, traces.alphabet)
        text = min(held, key=lambda text: chance(so_far.product(held[text], np.logical_and)))
        best &= text
    return best


def trial(job: tuple[str, str, str, int, bool, int]) -> tuple[bool, bool, float, str]:
    name, text, teacher, count, spoiled, seed = job
    warnings.simplefilter("ignore")
    world, task = World(make_env(*WORLDS[name][:2])), mce.Spec(text)
    first = 100_000 * (seed + 10) + 5000 * WORLDS[name][2].index(text)
    demos = demonstrate(world, task, teacher, count, count // 10 if spoiled else 0, first)
    start = time.perf_counter()
    found = mce.infer(demos, workers=1).best.spec
    seconds = time.perf_counter() - start
    return agrees(world, found, task), agrees(world, most_specific(demos), task), seconds, str(found)


def hidden(args: argparse.Namespace) -> None:
    columns = [(count, False) for count in args.episodes] + ([(20, True)] if 20 in args.episodes else [])
    jobs = [
        (name, task, teacher, count, spoiled, seed)
        for name, (_, _, tasks) in WORLDS.items()
        for teacher in TEACHERS
        for count, spoiled in columns
        for task in tasks
        for seed in range(args.first_seed, args.first_seed + args.seeds)
    ]
    cells = defaultdict(list)
    with ProcessPoolExecutor(args.processes) as pool:
        for job, outcome in zip(jobs, pool.map(trial, jobs)):
            cells[job[0], *job[2:5]].append(outcome)
            if not outcome[0] and job[3] >= 20:
                print(f"missed {job}: {outcome[3]}", flush=True)
    print(
        "| world | teacher | "
        + " | ".join(f"{n} episodes{', 2 random' if spoiled else ''}" for n, spoiled in columns)
        + " |"
    )
    print("|---" * (2 + len(columns)) + "|")
    for name in WORLDS:
        for teacher in TEACHERS:
            runs = [cells[name, teacher, *column] for column in columns]
            texts = [f"{np.mean([r[0] for r in run]):.0%} ({np.mean([r[1] for r in run]):.0%})" for run in runs]
            print(f"| {name} | {teacher} | {' | '.join(texts)} |")
    print(f"{len(jobs)} searches, median {np.median([r[2] for run in cells.values() for r in run]):.1f} s each")


def train_on_env_reward(env_id: str, path: Path) -> None:
    from gym_mcespec.agents.learners import make_model
    from gym_mcespec.agents.training import one_torch_thread

    with one_torch_thread():
        make_model("ppo", lambda: FlatObsWrapper(gym.make(env_id)), 0).learn(80_000).save(path)


def stock(args: argparse.Namespace) -> None:
    print("| env | teacher | found | agrees | seconds |\n|---|---|---|---|---|")
    for env_id, policy, task in STOCK:
        with tempfile.TemporaryDirectory() as folder:
            log, agent = Path(folder, "log.jsonl"), Path(folder, "agent.zip")
            if policy == "ppo":
                train_on_env_reward(env_id, agent)
            seed = 1000 * args.first_seed
            mce.record(env_id, log, policy=agent if policy == "ppo" else policy, seed=seed)
            start = time.perf_counter()
            result = mce.infer(log)
            str(result)
            seconds = time.perf_counter() - start
        same = agrees(
            World(make_env(env_id)), result.best.spec, mce.Spec(task), 14 if "GoTo" in env_id else TRACE_LENGTH
        )
        print(f"| {env_id} | {policy} | `{result.best.spec}` | {'yes' if same else 'no'} | {seconds:.1f} |", flush=True)


def random_run(job: tuple[str, dict[str, Any], int | None, int]) -> bool:
    env_id, kwargs, steps, seed = job
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        mce.record(
            env_id, log := Path(folder, "log.jsonl"), policy="random", seed=100 * seed, kwargs=kwargs, max_steps=steps
        )
        return not mce.infer(log, workers=1).task_evident


def random_logs(args: argparse.Namespace) -> None:
    cases = [
        ("MCESpec/RandomTiles-v0", {}, 20),
        ("MCESpec/RandomTiles-v0", {"slip": 1 / 32}, 20),
        ("MCESpec/Recharge-v0", {}, None),
        ("MiniGrid-Empty-5x5-v0", {}, None),
        ("MiniGrid-LavaGapS5-v0", {}, None),
        ("MiniGrid-LavaCrossingS9N1-v0", {}, None),
        ("MiniGrid-DoorKey-5x5-v0", {}, None),
        ("FrozenLake-v1", {}, None),
    ]
    print("| env | no task |\n|---|---|")
    with ProcessPoolExecutor(args.processes) as pool:
        for case in cases:
            outcomes = list(pool.map(random_run, [(*case, args.first_seed + seed) for seed in range(args.runs)]))
            print(f"| {case[0]} {case[1] or ''} | {sum(outcomes)} of {len(outcomes)} |", flush=True)


def dfa(args: argparse.Namespace) -> None:
    options: dict[str, Any] = {"horizon": 15, "end_prob": 1 / 32, "theta": 10}
    mce.infer(CHANNEL, "true", **options)  # compiles the kernels
    rows = []
    for seed in range(args.first_seed, args.first_seed + 10):
        start = time.perf_counter()
        best = mce.infer(CHANNEL, search="dfa", seed=seed, **options).best
        rows.append((time.perf_counter() - start, best.relative_log_likelihood, best.spec.n_states))
        print("seed {}: {:.1f} s, score {:.2f}, {} states".format(seed, *rows[-1]), flush=True)
    print("median: {:.1f} s, score {:.2f}, {:g} states".format(*np.median(rows, axis=0)))


if __name__ == "__main__":
    parts = {"hidden": hidden, "stock": stock, "random": random_logs, "dfa": dfa}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, nargs="+", default=[5, 20, 50])
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    parts[arguments.part](arguments)
