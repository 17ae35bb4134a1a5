"""Measure how often `teach` recovers a task within six episodes and three questions, against six random layouts.

python scripts/teaching.py [--runs 24] [--first-seed 0] [--slip 0]
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import _checkout  # noqa: F401
import numpy as np

import gym_mcespec as mce
from gym_mcespec.worlds.making import make_env
from gym_mcespec.worlds.world import World
from tests.support.recovery import TILE_TASKS, agrees, demonstrate, draw_task

ENV = "MCESpec/RandomTiles-v0"
MAX_EPISODES = 6
MAX_QUESTIONS = 3
NOISE = {"optimal": 0.0, "noisy": 0.1}


class Trial(NamedTuple):
    """How teaching one task went, and whether as many episodes in random layouts recover it."""

    is_right: bool
    is_baseline_right: bool
    is_settled: bool
    n_episodes: int
    n_questions: int
    longest_wait: float


def run_trial(world: World, task: mce.Spec, demonstrator: str, seed: int) -> Trial:
    """Have the planner teach a task, and print the result if it is wrong."""
    first_layout = 10_000 * (seed + 100)
    report_times = []
    with tempfile.TemporaryDirectory() as folder:
        taught = mce.teach(
            world.env,
            Path(folder, "log.jsonl"),
            policy="planner",
            spec=task,
            noise=NOISE[demonstrator],
            seed=first_layout,
            episodes=MAX_EPISODES,
            questions=MAX_QUESTIONS,
            progress=lambda text: report_times.append(time.perf_counter()),
        )
    assert taught.result is not None
    is_right = agrees(world, taught.result.best.spec, task)
    if not is_right:
        verdict = "missed and settled" if taught.settled else "missed"
        print(f"{verdict}: {task} ({demonstrator}, {seed}) gave {taught.result!r}", flush=True)
    baseline = mce.infer(demonstrate(world, task, demonstrator, MAX_EPISODES, 0, first_layout))
    return Trial(
        is_right=is_right,
        is_baseline_right=agrees(world, baseline.best.spec, task),
        is_settled=taught.settled,
        n_episodes=taught.episodes,
        n_questions=taught.questions,
        longest_wait=max(np.diff(report_times), default=0.0),
    )


def summarise(trials: list[Trial]) -> list[str]:
    """Return the numeric cells of a row of the table."""
    settled = [trial for trial in trials if trial.is_settled]
    return [
        f"{np.mean([trial.is_right for trial in trials]):.0%}",
        f"{np.mean([trial.is_baseline_right for trial in trials]):.0%}",
        f"{sum(trial.is_right for trial in settled)} of {len(settled)}",
        f"{np.mean([trial.n_episodes for trial in trials]):.1f}",
        f"{np.mean([trial.n_questions for trial in trials]):.1f}",
        f"{max(trial.longest_wait for trial in trials):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--slip", type=float, default=0.0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")

    world = World(make_env(ENV, {"slip": args.slip}))
    seeds = range(args.first_seed, args.first_seed + args.runs)
    task_sets = {
        "tile tasks": [mce.Spec(TILE_TASKS[seed % len(TILE_TASKS)]) for seed in seeds],
        "from the prior": [draw_task(world, np.random.default_rng([seed, 5])) for seed in seeds],
    }
    rows = []
    for name, tasks in task_sets.items():
        for demonstrator in NOISE:
            trials = [run_trial(world, task, demonstrator, seed) for task, seed in zip(tasks, seeds)]
            rows.append([name, demonstrator, *summarise(trials)])

    print(
        "| tasks | teacher | `teach` | random layouts | right when settled | episodes | questions | longest wait, s |"
    )
    print("|---" * 8 + "|")
    for row in rows:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
