"""The sampled engine beside the exact one, on levels that both can hold.

python scripts/sampling.py [--runs 1] [--first-seed 0] [--match Blocked]
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import _checkout  # noqa: F401

import gym_mcespec as mce

SLIPS = {"wrappers": [{"name": "StochasticActionWrapper", "kwargs": {"prob": 0.9}}]}
# The level, how its log is recorded, and its task with a rival or two.
CASES = [
    ("MiniGrid-DoorKey-8x8-v0", {"noise": 0.2}, ["F goal", "F(goal & has_key)", "F open_door"]),
    ("MiniGrid-UnlockPickup-v0", {}, ["F has_box", "F facing_box"]),
    ("MiniGrid-BlockedUnlockPickup-v0", {}, ["F has_box", "F facing_box"]),
    ("MiniGrid-KeyCorridorS3R3-v0", {}, ["F has_ball", "F facing_ball"]),
    ("MiniGrid-ObstructedMaze-1Dlh-v0", {}, ["F has_blue_ball", "F open_door"]),
    ("MiniGrid-ObstructedMaze-1Dlhb-v0", {}, ["F has_blue_ball", "F has_ball"]),
    ("BabyAI-UnlockPickup-v0", {"policy": "bot"}, ["F has_box", "F open_door"]),
    ("BabyAI-GoToObjMazeS4-v0", {"policy": "bot"}, ["F facing_target", "F open_door"]),
    ("BabyAI-PutNextS4N1-v0", {"policy": "bot"}, ["F target_next_to_target2", "F has_target"]),
    ("BabyAI-PickupDist-v0", {"policy": "bot"}, ["F has_target", "F facing_target"]),
    ("MiniGrid-Dynamic-Obstacles-5x5-v0", {}, ["F goal", "G !facing_ball"]),
    ("MiniGrid-Dynamic-Obstacles-Random-5x5-v0", {}, ["F goal"]),
    ("MiniGrid-DoorKey-6x6-v0", SLIPS, ["F goal", "F open_door"]),
]


def rows(env_id: str, setup: dict, specs: list[str], seed: int) -> list[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        mce.record(env_id, log := Path(folder, "log.jsonl"), seed=1000 * seed, **setup)
        demos, found = mce.read_logs(log), []
    for teacher in ("paper", "habits"):
        results, seconds = [], []
        for engine in ("tabular", "sampled"):
            start = time.perf_counter()
            results.append(mce.infer(demos, specs, engine=engine, teacher=teacher, seed=seed, workers=1))
            seconds.append(f"{time.perf_counter() - start:.1f}")
        exact = results[0].best
        sampled = next(row for row in results[1].specs if row.spec == exact.spec)
        gap = sampled.relative_log_likelihood - exact.relative_log_likelihood
        numbers = [round(value, 2) for value in (exact.relative_log_likelihood, gap, sampled.standard_error)]
        found.append([env_id, teacher, *numbers, sampled is results[1].best, "; ".join(seconds)])
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--match", default="")
    args, table = parser.parse_args(), []
    warnings.simplefilter("ignore")
    print("| level | teacher | exact | gap | stated error | same best | seconds, exact; sampled |\n" + "|---" * 7 + "|")
    for run in range(args.first_seed, args.first_seed + args.runs):
        for case in (case for case in CASES if args.match in case[0]):
            try:
                table += (new := rows(*case, run))
            except mce.TooLargeError:
                new = [[case[0], "too large for the exact engine"]]
            print("\n".join(f"| {' | '.join(map(str, row))} |" for row in new), flush=True)
    close, covered = (
        sum(abs(row[3]) <= bound(row) for row in table) for bound in (lambda _: 2, lambda row: 3 * row[4])
    )
    print(
        f"Of {len(table)}: {close} within 2 nats, {covered} within three errors, {sum(r[5] for r in table)} same best"
    )
