"""The sampled engine beside the exact one, on levels that both can hold.

python scripts/sampling.py [--runs 1] [--first-seed 0] [--match Blocked] [--episodes 20] [--finest 5] [--search]

It compares every listed spec. `--finest` stops refining at that level, as the cost of a large world would.
"""

import argparse
import statistics
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import _checkout  # noqa: F401

import gym_mcespec as mce
from gym_mcespec.inference.sampling import LEVELS
from gym_mcespec.pipeline import refining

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
    ("MiniGrid-Dynamic-Obstacles-Random-5x5-v0", {}, ["F goal", "F facing_ball"]),
    ("MiniGrid-Dynamic-Obstacles-5x5-v0", {"kwargs": {"n_obstacles": 3}, "episodes": 4}, ["F goal", "F facing_ball"]),
    ("BabyAI-PutNextLocalS6N4-v0", {"policy": "bot"}, ["F target_next_to_target2", "F has_target"]),
    ("BabyAI-GoToLocalS7N5-v0", {"policy": "bot", "noise": 0.2}, ["F facing_target", "F has_ball", "G !facing_key"]),
    ("MiniGrid-DoorKey-6x6-v0", SLIPS, ["F goal", "F open_door"]),
]


class Comparison(NamedTuple):
    """Of one spec's sampled score with its exact one."""

    spec: str
    exact: float
    gap: float
    error: float | None

    @property
    def is_missed(self) -> bool:
        return self.error is not None and abs(self.gap) > 3 * self.error + 1e-9


def compare(demos: mce.Demos, specs: list[str] | None, teacher: str, seed: int) -> tuple[list[Comparison], bool]:
    """Also whether the same spec has the best score. Without specs, those that a search lists are compared."""
    options = {"teacher": teacher, "seed": seed, "workers": 1}
    sampled = mce.infer(demos, specs, engine="sampled", **options).specs
    exact = mce.infer(demos, [row.spec for row in sampled], engine="tabular", **options).specs
    scores = {str(row.spec): row.relative_log_likelihood for row in exact}
    found = [
        Comparison(name := str(row.spec), scores[name], row.relative_log_likelihood - scores[name], row.standard_error)
        for row in sampled
    ]
    return found, max(found, key=lambda own: own.exact + own.gap).exact > max(scores.values()) - 1e-6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--match", default="")
    parser.add_argument("--episodes", type=int, default=20)
    parser.add_argument("--finest", type=int, default=len(LEVELS) - 1)
    parser.add_argument("--search", action="store_true", help="compare the specs that a search lists")
    args, table, same = parser.parse_args(), list[Comparison](), list[bool]()
    refining.LEVELS = LEVELS[: args.finest + 1]
    warnings.simplefilter("ignore")
    print("| level | teacher | spec | exact | gap | stated error | |\n" + "|---" * 7 + "|")
    for run in range(args.first_seed, args.first_seed + args.runs):
        for env_id, setup, specs in (case for case in CASES if args.match in case[0]):
            with tempfile.TemporaryDirectory() as folder:
                log = Path(folder, "log.jsonl")
                mce.record(env_id, log, seed=1000 * run, **({"episodes": args.episodes} | setup))
                demos = mce.read_logs(log)
            for teacher in ("paper", "habits"):
                try:
                    found, is_same = compare(demos, None if args.search else specs, teacher, run)
                except mce.TooLargeError:
                    print(f"| {env_id} | {teacher} | too large for the exact engine |")
                    continue
                table += found
                same.append(is_same)
                for own in found:
                    error = "none" if own.error is None else f"{own.error:.2f}"
                    cells = [env_id, teacher, own.spec, f"{own.exact:.2f}", f"{own.gap:.2f}", error]
                    print(f"| {' | '.join(cells)} | {'missed' * own.is_missed} |", flush=True)
    stated = [own for own in table if own.error is not None]
    print(
        f"Of {len(table)} scores, {len(stated)} have an error, and {sum(not own.is_missed for own in stated)} of those "
        f"are within three. The median error is {statistics.median(own.error for own in stated):.2f} nats, the "
        f"largest {max(own.error for own in stated):.1f}, the largest gap {max(abs(own.gap) for own in table):.1f}. "
        f"The same spec scores best in {sum(same)} of {len(same)} runs."
    )
