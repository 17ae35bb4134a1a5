"""Does `infer_by_task` find the groups of a mixed log, and leave the log of one player whole?

python scripts/mixtures.py mixed | single [--runs 20] [--first-seed 0] [--only WORD] [--verbose]

A mixed log has two or three players with 5 to 15 episodes each. Half of these logs are shuffled, and the others have
one player after another. The groups are right if they hold 90% of the episodes that do their own player's task.
`infer_time.py` measures what the check for several tasks adds to plain `infer`.
"""

import argparse
import itertools
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import _checkout  # noqa: F401
import numpy as np

import gym_mcespec as mce
from tests.support.labelled.random_tasks import BODIES, Plan
from tests.support.labelled.tasks import TASKS, make, play
from tests.support.mixtures import (
    AIMLESS,
    PATROL,
    Mixture,
    field_mixture,
    judge,
    mix,
    planner_mixture,
    shuffled,
    tile_log,
)
from tests.support.players import LEVELS, PLAYERS, imperfect_log
from tests.support.recovery import TILE_TASKS, aimless_log
from tests.support.seekers import room_log

TEACHERS = ("optimal", "noisy", "soft")
TILE_MIXTURES = [
    ("F recharge", "F dry"),
    ("F(dry & F recharge)", "F(recharge & F dry)"),
    ("F recharge", "F(dry & F recharge)"),
    ("F recharge & G !lava", "F dry & G !lava"),
    ("F recharge", "F dry", "F(water & F lava)"),
    ("F dry", "F(dry & F recharge)", "F(recharge & F dry)"),
    ("F dry & G !water", "F(dry & F recharge)"),
    ("F recharge", "F dry", "true"),
    ("F(dry & F recharge)", "true"),
]
# Each task of a scripted player in RandomTiles, with the tiles that it visits and those that it avoids.
TILE_ROUTES = {
    "F recharge": ("R", ""),
    "F dry": ("D", ""),
    "F(dry & F recharge)": ("DR", ""),
    "F(recharge & F dry)": ("RD", ""),
    "F dry & G !water": ("D", "W"),
    "F recharge & G !lava": ("R", "L"),
    "G F[0:3] dry & G F[0:3] recharge": ("DR" * 20, ""),
}
SCRIPTED_MIXTURES = [
    ("F recharge", "F dry"),
    ("F recharge", "G F[0:3] dry & G F[0:3] recharge"),
    ("F(dry & F recharge)", "F(recharge & F dry)"),
    ("F recharge & G !lava", "F dry & G !water"),
    ("F recharge", "F dry", "F(dry & F recharge)"),
]
DOORKEY_MIXTURES = [("F goal", "F has_key"), ("F goal", "F open_door"), ("F goal", "F open_door", "F has_key")]
FIELD_MIXTURES = [
    (Plan("F {a}", ("a",)), Plan("F {b}", ("b",))),
    (Plan("F({a} & F {b})", ("ab",)), Plan("F({b} & F {a})", ("ba",))),
    (Plan("F {a}", ("a",)), Plan("F({b} & F {a})", ("ba",))),
    (Plan("F {a}", ("a",)), Plan("F {b}", ("b",)), Plan("F {c}", ("c",))),
    (Plan("F {a}", ("a",)), PATROL),
    (Plan("F {a}", ("a",)), Plan("F({b} & F {c})", ("bc",))),
    (Plan("F {a}", ("a",)), AIMLESS),
]
FIELD_TASKS = [
    Plan("F {a}", ("a",)),
    Plan("F({a} | {b})", ("a", "b")),
    Plan("F({a} & F {b})", ("ab",)),
    Plan("F {a} & F {b}", ("ab", "ba")),
    PATROL,
]


def draw_sizes(n_groups: int, seed: int) -> list[int]:
    return np.random.default_rng([seed, 41]).choice([5, 8, 10, 15], n_groups).tolist()


def pick(options: Sequence[Any], seed: int, salt: int = 0) -> Any:
    return options[np.random.default_rng([seed, 43, salt]).integers(len(options))]


def mixed_tiles(seed: int) -> Mixture:
    tasks = TILE_MIXTURES[seed % len(TILE_MIXTURES)]
    slip = pick([0.0, 1 / 32], seed, 1)
    return planner_mixture(tasks, draw_sizes(len(tasks), seed), seed, pick(TEACHERS[:2], seed), slip=slip)


def mixed_scripted(seed: int) -> Mixture:
    tasks = SCRIPTED_MIXTURES[seed % len(SCRIPTED_MIXTURES)]
    logs = []
    for index, (task, size) in enumerate(zip(tasks, draw_sizes(len(tasks), seed))):
        route, avoided = TILE_ROUTES[task]
        logs.append(tile_log(route, 3 * seed + index, size, avoided, pick([0.0, 0.1], seed)))
    return mix(logs, tasks)


def mixed_doorkey(seed: int) -> Mixture:
    tasks = DOORKEY_MIXTURES[seed % len(DOORKEY_MIXTURES)]
    sizes = draw_sizes(len(tasks), seed)
    return planner_mixture(tasks, sizes, seed, pick(TEACHERS[:2], seed), "MiniGrid-DoorKey-6x6-v0")


def mixed_room(seed: int) -> Mixture:
    """One player heads for the goal, and another for a cell that has no atom."""
    x, y = pick([(1, 1), (6, 1), (1, 6), (6, 6)], seed)
    n_goal, n_cell = draw_sizes(2, seed)
    logs = [room_log("goal", 2 * seed, n_goal), room_log([(x, y)], 2 * seed + 1, n_cell, stays=False)]
    return mix(logs, ["F goal", f"F at_{x}_{y}"])


def mixed_field(seed: int) -> Mixture:
    plans = FIELD_MIXTURES[seed % len(FIELD_MIXTURES)]
    noise = pick([0.1, 0.3], seed, 1)
    goals = [route for plan in plans for route in plan.routes]
    final = pick(["", "".join(goals)], seed, 2) if all(len(route) == 1 for route in goals) else ""
    return field_mixture(list(plans), draw_sizes(len(plans), seed), seed, pick(BODIES, seed), noise, final=final)


def single_tiles(seed: int) -> mce.Demos:
    task = TILE_TASKS[seed % len(TILE_TASKS)]
    return planner_mixture([task], [20], seed, pick(TEACHERS, seed), slip=pick([0.0, 1 / 32], seed, 1)).demos


def single_either(seed: int) -> mce.Demos:
    task = pick(["F(dry | recharge)", "F(dry | recharge) & G !lava", "F dry & F recharge"], seed, 1)
    return planner_mixture([task], [pick([12, 20, 40], seed, 2)], seed, pick(TEACHERS, seed)).demos


def single_clumsy(seed: int) -> mce.Demos:
    route, avoided = pick([("R", "L"), ("D", "W"), ("DR", "L"), ("R", "LW")], seed)
    return tile_log(route, seed, 20, avoided, pick([0.2, 0.4], seed, 1))


def single_imperfect(seed: int) -> mce.Demos:
    level, player = list(itertools.product(LEVELS, PLAYERS))[7 * seed % (len(LEVELS) * len(PLAYERS))]
    return imperfect_log(level, player, seed)


def single_aimless(seed: int) -> mce.Demos:
    env_id, steps = pick([("MCESpec/RandomTiles-v0", 40), ("MiniGrid-LavaGapS6-v0", 144), ("FrozenLake-v1", 100)], seed)
    return aimless_log(env_id, {}, pick(["subset", "skewed", "repeating", "tidy"], seed, 1), 20, seed, steps)


def single_field(seed: int) -> mce.Demos:
    plan = FIELD_TASKS[seed % len(FIELD_TASKS)]
    noise = pick([0.1, 0.3, 0.6], seed, 1)
    return field_mixture([plan], [20], seed, pick(BODIES, seed), noise, roams=pick([True, False], seed, 2)).demos


def single_failing(seed: int) -> mce.Demos:
    """A player who often falls into a pit on its way, or a weak one in a control task."""
    if seed % 2:
        return field_mixture(
            FIELD_TASKS[:1], [20], seed, pick(BODIES, seed), 0.6, pick([True, False], seed), "ah"
        ).demos
    task = TASKS[pick(["CartPole, weak", "MountainCar, weak", "LunarLander, weak"], seed)]
    with tempfile.TemporaryDirectory() as folder:
        return mce.read_logs(play(make(task), task.player, Path(folder, "log.jsonl"), 100 * seed))


MIXED: dict[str, Callable[[int], Mixture]] = {
    "RandomTiles, planner": mixed_tiles,
    "RandomTiles, scripted": mixed_scripted,
    "DoorKey-6x6": mixed_doorkey,
    "a room: goal or cell": mixed_room,
    "a field of zones, no model": mixed_field,
}
SINGLE: dict[str, Callable[[int], mce.Demos]] = {
    "RandomTiles": single_tiles,
    "RandomTiles, either goal or order": single_either,
    "RandomTiles, clumsy": single_clumsy,
    "imperfect players in MiniGrid": single_imperfect,
    "aimless walkers": single_aimless,
    "a field of zones, no model": single_field,
    "players who often fail, no model": single_failing,
}


def describe(results: list[mce.Result]) -> str:
    return " / ".join(f"{result.episodes}: {result.best.spec}" for result in results)


def mixed(families: Sequence[str], seeds: range, verbose: bool) -> None:
    print("| mixtures in | logs | right groups | and right specs | plain `infer` says so | median CPU seconds |")
    print("|---|---|---|---|---|---|")
    by_order: dict[str, list[tuple]] = {"all in runs": [], "all shuffled": []}
    for name in families:
        rows = []
        for seed in seeds:
            order = pick(list(by_order), seed, 3)
            mixture = MIXED[name](seed)
            if order == "all shuffled":
                mixture = shuffled(mixture, seed)
            start = time.process_time()
            results = mce.infer_by_task(mixture.demos, workers=1)
            seconds = time.process_time() - start
            whole = results[0] if len(results) == 1 else mce.infer(mixture.demos, workers=1)
            has_groups, has_specs = judge(mixture, results)
            rows.append((has_groups, has_specs, bool(whole.findings.groups), seconds))
            by_order[order].append(rows[-1])
            if verbose or not has_specs:
                hidden = [f"{mixture.owners.count(index)}: {task}" for index, task in enumerate(mixture.tasks)]
                print(f"seed {seed}, {order}: {' / '.join(hidden)} gave {describe(results)}", flush=True)
        print_mixed_row(name, rows)
    for order, rows in by_order.items():
        if rows:
            print_mixed_row(order, rows)


def print_mixed_row(name: str, rows: Sequence[tuple]) -> None:
    *verdicts, seconds = zip(*rows)
    counts = " | ".join(str(sum(column)) for column in verdicts)
    print(f"| {name} | {len(rows)} | {counts} | {np.median(seconds):.1f} |", flush=True)


def single(families: Sequence[str], seeds: range, verbose: bool) -> None:
    print("| one player in | logs | split by `infer_by_task` | plain `infer` says to split |\n|---|---|---|---|")
    for name in families:
        rows = []
        for seed in seeds:
            demos = SINGLE[name](seed)
            results = mce.infer_by_task(demos, workers=1)
            whole = results[0] if len(results) == 1 else mce.infer(demos, workers=1)
            rows.append((len(results) > 1, bool(whole.findings.groups)))
            if verbose or any(rows[-1]):
                print(f"seed {seed}: {whole.best.spec}, {whole.findings.groups} gave {describe(results)}", flush=True)
        print(f"| {name} | {len(rows)} | {' | '.join(str(sum(column)) for column in zip(*rows))} |", flush=True)


def main() -> None:
    parts = {"mixed": (mixed, MIXED), "single": (single, SINGLE)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", default="", help="Run the rows whose names have this text.")
    parser.add_argument("--verbose", action="store_true", help="Describe every log, and not only the misses.")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    run, families = parts[args.part]
    seeds = range(args.first_seed, args.first_seed + args.runs)
    run([name for name in families if args.only in name], seeds, args.verbose)


if __name__ == "__main__":
    main()
