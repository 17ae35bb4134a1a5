"""Runs the whole job on MiniGrid and BabyAI levels, and judges each inferred spec by the env's own reward.

python scripts/census.py all
python scripts/census.py MiniGrid-Fetch-5x5-N2-v0 BabyAI-GoToObj-v0

A level that the results file holds with the same settings is not run again, so a stopped census resumes.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import _checkout  # noqa: F401

import gym_mcespec as mce
from gym_mcespec.base.errors import did_you_mean
from tests.support.census import tables
from tests.support.census.survey import Settings, infer_in_child, survey
from tests.support.conformance import all_ids

_COMPILE_SECONDS = 600


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    usual, known = Settings(), all_ids()
    parser.add_argument("ids", nargs="+", metavar="ID", help="env ids, or all")
    parser.add_argument(
        "--episodes", type=int, default=usual.episodes, help="wins to infer from, for each form of mission"
    )
    parser.add_argument("--first-seed", type=int, default=usual.first_seed, help="of the wins to infer from")
    parser.add_argument("--unseen", type=int, default=usual.unseen, help="seeds to judge on")
    parser.add_argument("--seconds", type=float, default=usual.seconds, help="the limit on inference")
    parser.add_argument("--megabytes", type=float, default=usual.megabytes, help="the limit on its memory")
    parser.add_argument(
        "--results", type=Path, default=Path("census-output/results.json"), help="logs and specs are kept beside it"
    )
    parser.add_argument("--redo", choices=("failed", "all"), help="run these again though the file holds them")
    args = parser.parse_args()
    args.ids = known if args.ids == ["all"] else list(dict.fromkeys(args.ids))
    for env_id in args.ids:
        if env_id not in known:
            parser.error(f"{env_id} is no MiniGrid or BabyAI id.{did_you_mean(env_id, known)}")
    if min(args.episodes, args.unseen, args.seconds, args.megabytes) <= 0:
        parser.error("counts and limits must be positive")
    return args


def compile_kernels() -> None:
    """The first inference after a change compiles kernels, which no level should be charged for."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.jsonl")
        mce.record("MiniGrid-DoorKey-5x5-v0", log, episodes=3)
        run = infer_in_child(log, Path(folder, "spec.json"), Settings(seconds=_COMPILE_SECONDS))
        if run.code != 0:
            sys.exit(f"inference does not work at all:\n{run.err}")


def main() -> None:
    args = parse_arguments()
    settings = Settings(args.episodes, args.unseen, args.seconds, args.megabytes, args.first_seed)
    args.results.parent.mkdir(parents=True, exist_ok=True)
    rows = tables.load(args.results)

    def is_settled(env_id: str) -> bool:
        if env_id not in rows or rows[env_id]["settings"] != settings._asdict():
            return False
        return args.redo is None or (args.redo == "failed" and rows[env_id]["outcome"] == "pass")

    waiting = [env_id for env_id in args.ids if not is_settled(env_id)]
    if waiting:
        compile_kernels()
    for number, env_id in enumerate(waiting, 1):
        rows[env_id] = survey(env_id, args.results.parent, settings)
        tables.save(args.results, rows)
        print(f"{number}/{len(waiting)} {env_id}: {rows[env_id]['outcome']}", file=sys.stderr, flush=True)
    asked = [rows[env_id] for env_id in args.ids]
    print(tables.by_level(asked), tables.by_family(asked), sep="\n\n")


if __name__ == "__main__":
    main()
