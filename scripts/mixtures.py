"""Does `infer_by_task` find the groups of a mixed log, and leave the log of one player whole?

python scripts/mixtures.py mixed | single | speed [--runs 20] [--first-seed 0] [--only WORD] [--verbose]
"""

import argparse
import itertools
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import _checkout  # noqa: F401
import numpy as np

import gym_mcespec as mce
from gym_mcespec.analysis.splits import find_split
from gym_mcespec.mixtures.config import MixtureConfig
from gym_mcespec.results.result import ranking_of
from tests.support.labelled.random_tasks import BODIES, Plan
from tests.support.mixtures import PATROL, Mixture, field_mixture, judge, mix, planner_mixture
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
DOORKEY_MIXTURES = [("F goal", "F has_key"), ("F goal", "F open_door"), ("F goal", "F open_door", "F has_key")]
FIELD_MIXTURES = [
    (Plan("F {a}", ("a",)), Plan("F {b}", ("b",))),
    (Plan("F({a} & F {b})", ("ab",)), Plan("F({b} & F {a})", ("ba",))),
    (Plan("F {a}", ("a",)), Plan("F({b} & F {a})", ("ba",))),
    (Plan("F {a}", ("a",)), Plan("F {b}", ("b",)), Plan("F {c}", ("c",))),
    (Plan("F {a}", ("a",)), PATROL),
    (Plan("F {a}", ("a",)), Plan("F({b} & F {c})", ("bc",))),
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


def pick(options: list | tuple, seed: int, salt: int = 0):
    return options[np.random.default_rng([seed, 43, salt]).integers(len(options))]


def mixed_tiles(seed: int) -> Mixture:
    tasks = TILE_MIXTURES[seed % len(TILE_MIXTURES)]
    slip = pick([0.0, 1 / 32], seed, 1)
    return planner_mixture(tasks, draw_sizes(len(tasks), seed), seed, pick(TEACHERS[:2], seed), slip=slip)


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
    return field_mixture(list(plans), draw_sizes(len(plans), seed), seed, pick(BODIES, seed), noise)


def single_tiles(seed: int) -> mce.Demos:
    task = TILE_TASKS[seed % len(TILE_TASKS)]
    return planner_mixture([task], [20], seed, pick(TEACHERS, seed), slip=pick([0.0, 1 / 32], seed, 1)).demos


def single_either(seed: int) -> mce.Demos:
    task = pick(["F(dry | recharge)", "F(dry | recharge) & G !lava", "F dry & F recharge"], seed, 1)
    return planner_mixture([task], [pick([12, 20, 40], seed, 2)], seed, pick(TEACHERS, seed)).demos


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


MIXED: dict[str, Callable[[int], Mixture]] = {
    "RandomTiles": mixed_tiles,
    "DoorKey-6x6": mixed_doorkey,
    "a room: goal or cell": mixed_room,
    "a field of zones, no model": mixed_field,
}
SINGLE: dict[str, Callable[[int], mce.Demos]] = {
    "RandomTiles": single_tiles,
    "RandomTiles, either goal or order": single_either,
    "imperfect players in MiniGrid": single_imperfect,
    "aimless walkers": single_aimless,
    "a field of zones, no model": single_field,
}


def chosen(families: dict, args: argparse.Namespace) -> dict:
    return {name: make for name, make in families.items() if args.only in name}


def seeds_of(args: argparse.Namespace) -> range:
    return range(args.first_seed, args.first_seed + args.runs)


def describe(whole: mce.Result, results: list[mce.Result]) -> str:
    split = find_split(ranking_of(whole), MixtureConfig())
    first = "none" if split is None else f"{split.log_odds:.1f} nats for {' / '.join(map(str, split.specs))}"
    groups = " / ".join(f"{result.episodes}: {result.best.spec}" for result in results)
    return f"whole: {whole.best.spec}; first split: {first}; groups: {groups}"


def mixed(args: argparse.Namespace) -> None:
    print("| mixtures in | logs | right groups | and right specs | plain `infer` says so | median CPU seconds |")
    print("|---|---|---|---|---|---|")
    for name, make in chosen(MIXED, args).items():
        rows = []
        seconds = []
        for seed in seeds_of(args):
            mixture = make(seed)
            start = time.process_time()
            results = mce.infer_by_task(mixture.demos, workers=1)
            seconds.append(time.process_time() - start)
            whole = mce.infer(mixture.demos, workers=1)
            rows.append((*judge(mixture, results), bool(whole.findings.groups)))
            if args.verbose or not rows[-1][1]:
                hidden = [f"{mixture.owners.count(index)}: {task}" for index, task in enumerate(mixture.tasks)]
                print(f"seed {seed} {rows[-1]}, {' / '.join(hidden)}; {describe(whole, results)}", flush=True)
        counts = " | ".join(str(sum(column)) for column in zip(*rows))
        print(f"| {name} | {len(rows)} | {counts} | {np.median(seconds):.1f} |", flush=True)


def single(args: argparse.Namespace) -> None:
    print("| one player in | logs | split by `infer_by_task` | plain `infer` says to split |\n|---|---|---|---|")
    for name, make in chosen(SINGLE, args).items():
        rows = []
        for seed in seeds_of(args):
            demos = make(seed)
            results = mce.infer_by_task(demos, workers=1)
            whole = results[0] if len(results) == 1 else mce.infer(demos, workers=1)
            rows.append((len(results) > 1, bool(whole.findings.groups)))
            if args.verbose or any(rows[-1]):
                print(f"seed {seed} {rows[-1]}, {describe(whole, results)}", flush=True)
        print(f"| {name} | {len(rows)} | {' | '.join(str(sum(column)) for column in zip(*rows))} |", flush=True)


def doorkey_log(seed: int) -> mce.Demos:
    with tempfile.TemporaryDirectory() as folder:
        mce.record("MiniGrid-DoorKey-5x5-v0", log := Path(folder, "log.jsonl"), seed=100 * seed)
        return mce.read_logs(log)


def speed(args: argparse.Namespace) -> None:
    """Time the check for several tasks, against all the rest of a plain `infer` with its findings."""
    print("| one player in | logs | CPU seconds without the check | the check adds | at most |\n|---|---|---|---|---|")
    str(mce.infer(single_tiles(0)))  # loads the kernels
    for name, make in chosen({"DoorKey-5x5": doorkey_log, **SINGLE}, args).items():
        times = []
        for seed in seeds_of(args):
            demos = make(seed)
            start = time.process_time()
            with mock.patch("gym_mcespec.analysis.findings.find_groups", return_value=()):
                result = mce.infer(demos, workers=1)
                str(result)
            middle = time.process_time()
            find_split(ranking_of(result), MixtureConfig())
            times.append((middle - start, time.process_time() - middle))
        rest, check = np.array(times).T
        print(
            f"| {name} | {len(rest)} | {rest.mean():.2f} | {check.sum() / rest.sum():.0%} | {max(check / rest):.0%} |"
        )


def main() -> None:
    parts = {"mixed": mixed, "single": single, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", default="", help="Run the rows whose names have this text.")
    parser.add_argument("--verbose", action="store_true", help="Describe every log, and not only the misses.")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    parts[args.part](args)


if __name__ == "__main__":
    main()
