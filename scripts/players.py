"""How often does search find the task of an imperfect player?

python scripts/players.py levels | lakes [--runs 5] [--first-seed 0]
"""

import argparse
import functools
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import _checkout  # noqa: F401

import gym_mcespec as mce
from gym_mcespec.demos.logs import trajectories_of
from tests.support.players import LEVELS, PLAYERS, imperfect_log, lake_log
from tests.support.recovery import agrees

SUCCESS_RATES = (1.0, 0.95, 0.9, 0.8, 0.6, 1 / 3)
SURE = 0.9
TRACE_LENGTH = 14  # where objects can be moved, longer traces are too many to list
Maker = Callable[[int], mce.Demos]


class Outcome(NamedTuple):
    is_right: bool
    is_sure_and_wrong: bool
    seconds: float


def run(name: str, demos: mce.Demos, task: mce.Spec) -> Outcome:
    start = time.perf_counter()
    result = mce.infer(demos, workers=1)
    seconds = time.perf_counter() - start
    best = result.best
    world = trajectories_of(demos)[0].require_replay().world
    length = TRACE_LENGTH if "BabyAI" in name else 60
    is_right = result.task_evident and (best.spec == task or agrees(world, best.spec, task, length))
    if not is_right:
        print(f"missed {name}, with {sum(mce.check(task, demos))} wins: {result!r}", flush=True)
    return Outcome(is_right, not is_right and result.task_evident and best.posterior >= SURE, seconds)


def table(rows: Mapping[str, tuple[str, Mapping[str, Maker]]], seeds: Iterable[int]) -> None:
    """Each row has a task, and for each column a maker of logs."""
    lines, everything = [], []
    for name, (task, makers) in rows.items():
        cells = [
            [run(f"{name}, {column}, seed {seed}", make(seed), mce.Spec(task)) for seed in seeds]
            for column, make in makers.items()
        ]
        lines.append(f"| {name} | {' | '.join(str(sum(outcome.is_right for outcome in cell)) for cell in cells)} |")
        everything += [outcome for cell in cells for outcome in cell]
    print(f"| | {' | '.join(makers)} |", "|---" * (len(makers) + 1) + "|", *lines, sep="\n")
    right, wrong, seconds = map(sum, zip(*everything))
    print(f"Of {len(everything)} logs: {right} right, {wrong} wrong at {SURE:.0%} or more, {seconds:.0f} s in all")


def levels() -> dict[str, tuple[str, dict[str, Maker]]]:
    return {
        env_id: (task, {player: functools.partial(imperfect_log, env_id, player) for player in PLAYERS})
        for env_id, (task, _, _) in LEVELS.items()
    }


def lakes() -> dict[str, tuple[str, dict[str, Maker]]]:
    return {
        f"{size}, {player}": (
            "F goal",
            {f"{rate:.2f}": functools.partial(lake_log, size, rate, player) for rate in SUCCESS_RATES},
        )
        for size in ("4x4", "8x8")
        for player in ("planner", "Q-learner")
    }


if __name__ == "__main__":
    parts = {part.__name__: part for part in (levels, lakes)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    table(parts[args.part](), range(args.first_seed, args.first_seed + args.runs))
