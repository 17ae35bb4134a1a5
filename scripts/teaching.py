"""How often does `teach` recover a task within six episodes and three questions, and random layouts within six?

python scripts/teaching.py [--runs 24] [--first-seed 0] [--slip 0]
"""

import argparse
import itertools
import tempfile
import time
import warnings
from pathlib import Path

import _checkout  # noqa: F401
import numpy as np

import gym_mcespec as mce
from gym_mcespec.worlds.making import make_env
from gym_mcespec.worlds.world import World
from tests.support.recovery import TILE_TASKS, agrees, demonstrate, draw_task

ENV, EPISODES, QUESTIONS = "MCESpec/RandomTiles-v0", 6, 3


def run(world: World, task: mce.Spec, teacher: str, seed: int) -> tuple[bool, bool, bool, int, int, float]:
    times, first = [time.perf_counter()], 10_000 * (seed + 100)
    with tempfile.TemporaryDirectory() as folder:
        taught = mce.teach(
            world.env, Path(folder, "log.jsonl"), policy="planner", spec=task, noise=0.1 * (teacher == "noisy"),
            seed=first, episodes=EPISODES, questions=QUESTIONS, progress=lambda text: times.append(time.perf_counter()),
        )  # fmt: skip
    assert taught.result is not None
    if not (right := agrees(world, taught.result.best.spec, task)):
        print(f"missed{' and settled' * taught.settled}: {task} ({teacher}, {seed}) gave {taught.result!r}", flush=True)
    by_chance = agrees(world, mce.infer(demonstrate(world, task, teacher, EPISODES, 0, first)).best.spec, task)
    return right, by_chance, taught.settled, taught.episodes, taught.questions, max(np.diff(times)[1:], default=0.0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--slip", type=float, default=0.0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    tiles, seeds = World(make_env(ENV, {"slip": args.slip})), range(args.first_seed, args.first_seed + args.runs)
    sources = {
        "tile tasks": [mce.Spec(TILE_TASKS[seed % len(TILE_TASKS)]) for seed in seeds],
        "from the prior": [draw_task(tiles, np.random.default_rng([seed, 5])) for seed in seeds],
    }
    lines = [
        "| tasks | teacher | `teach` | random layouts | right when settled | episodes | questions | longest wait, s |"
    ]
    for (name, tasks), teacher in itertools.product(sources.items(), ("optimal", "noisy")):
        right, chance, settled, episodes, questions, waits = map(
            np.array, zip(*(run(tiles, task, teacher, seed) for task, seed in zip(tasks, seeds)))
        )
        cells = [f"{right.mean():.0%}", f"{chance.mean():.0%}", f"{right[settled].sum()} of {settled.sum()}"]
        cells += [f"{value:.1f}" for value in (episodes.mean(), questions.mean(), waits.max())]
        lines.append(f"| {name} | {teacher} | {' | '.join(cells)} |")
    print(lines[0], "|---" * 8 + "|", *lines[1:], sep="\n")
