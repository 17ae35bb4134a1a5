"""The sampled engine beside the exact one, on levels that both can hold.

python scripts/sampling.py [--runs 1] [--first-seed 0] [--match Blocked] [--episodes 20] [--finest 5] [--search]

It compares every listed spec. `--finest` stops refining at that level, as the cost of a large world would.
"""

import argparse
import statistics
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import _checkout  # noqa: F401

import gym_mcespec as mce
from gym_mcespec.inference.config import SamplingConfig
from gym_mcespec.inference.sampling import Sampling

SLIPS = {"wrappers": [{"name": "StochasticActionWrapper", "kwargs": {"prob": 0.9}}]}
# The level, how its log is recorded, and its task with one or two competing specs.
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
    """One spec's exact score, the gap from that to its sampled score, and the standard error that was stated."""

    spec: str
    exact: float
    gap: float
    error: float | None

    @property
    def is_missed(self) -> bool:
        """Whether the gap is more than three stated errors."""
        return self.error is not None and abs(self.gap) > 3 * self.error + 1e-9


def compare(demos: mce.Demos, specs: list[str] | None, teacher: str, seed: int) -> list[Comparison]:
    """Compare the two engines on some specs, or on those that a search lists."""
    options = {"teacher": teacher, "seed": seed, "workers": 1}
    sampled = mce.infer(demos, specs, engine="sampled", **options).specs
    exact = mce.infer(demos, [row.spec for row in sampled], engine="tabular", **options).specs
    exact_scores = {str(row.spec): row.relative_log_likelihood for row in exact}
    comparisons = []
    for row in sampled:
        exact_score = exact_scores[str(row.spec)]
        gap = row.relative_log_likelihood - exact_score
        comparisons.append(Comparison(str(row.spec), exact_score, gap, row.standard_error))
    return comparisons


def has_same_best(comparisons: list[Comparison]) -> bool:
    """Return whether the spec with the best sampled score also has the best exact one."""
    sampled_best = max(comparisons, key=lambda row: row.exact + row.gap)
    return sampled_best.exact > max(row.exact for row in comparisons) - 1e-6


def record(env_id: str, seed: int, options: dict[str, Any]) -> mce.Demos:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.jsonl")
        mce.record(env_id, log, seed=seed, **options)
        return mce.read_logs(log)


def print_rows(env_id: str, teacher: str, comparisons: list[Comparison]) -> None:
    for row in comparisons:
        error = "none" if row.error is None else f"{row.error:.2f}"
        verdict = "missed" if row.is_missed else ""
        cells = [env_id, teacher, row.spec, f"{row.exact:.2f}", f"{row.gap:.2f}", error, verdict]
        print(f"| {' | '.join(cells)} |", flush=True)


def print_summary(runs: list[list[Comparison]]) -> None:
    rows = [row for comparisons in runs for row in comparisons]
    errors = [row.error for row in rows if row.error is not None]
    n_within = len(errors) - sum(row.is_missed for row in rows)
    print(
        f"Of {len(rows)} scores, {len(errors)} have an error, and {n_within} of those are within three. "
        f"The median error is {statistics.median(errors):.2f} nats, the largest {max(errors):.1f}, "
        f"the largest gap {max(abs(row.gap) for row in rows):.1f}. "
        f"The same spec scores best in {sum(map(has_same_best, runs))} of {len(runs)} runs."
    )


def run_cases(args: argparse.Namespace) -> None:
    print("| level | teacher | spec | exact | gap | stated error | |\n" + "|---" * 7 + "|")
    runs = []
    for seed in range(args.first_seed, args.first_seed + args.runs):
        for env_id, options, specs in CASES:
            if args.match not in env_id:
                continue
            demos = record(env_id, 1000 * seed, {"episodes": args.episodes} | options)
            for teacher in ("paper", "habits"):
                try:
                    comparisons = compare(demos, None if args.search else specs, teacher, seed)
                except mce.TooLargeError:
                    print(f"| {env_id} | {teacher} | too large for the exact engine |")
                    continue
                runs.append(comparisons)
                print_rows(env_id, teacher, comparisons)
    print_summary(runs)


def main() -> None:
    n_levels = len(SamplingConfig().levels)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--match", default="")
    parser.add_argument("--episodes", type=int, default=20)
    parser.add_argument("--finest", type=int, default=n_levels - 1)
    parser.add_argument("--search", action="store_true", help="compare the specs that a search lists")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with mock.patch.object(Sampling, "n_levels", min(n_levels, args.finest + 1)):
        run_cases(args)


if __name__ == "__main__":
    main()
