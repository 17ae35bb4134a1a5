"""Runs the whole job on MiniGrid and BabyAI levels, and judges each inferred spec by the env's own reward.

python scripts/census.py all
python scripts/census.py MiniGrid-Fetch-5x5-N2-v0 BabyAI-GoToObj-v0

A level that the results file holds with the same settings is not run again, so a stopped census resumes.
With --judge-only, the specs that an earlier run saved beside the results file are only judged again.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import _checkout  # noqa: F401

import gym_mcespec as mce
from gym_mcespec.base.errors import did_you_mean, listing
from tests.support.census import tables
from tests.support.census.rows import Row, Settings, infer_in_child, judge_again, run_level
from tests.support.conformance import all_ids

_COMPILE_SECONDS = 600


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    defaults = Settings()
    known = all_ids()
    parser.add_argument("ids", nargs="+", metavar="ID", help="env ids, or all")
    parser.add_argument(
        "--episodes", type=int, default=defaults.episodes, help="wins to infer from, for each form of mission"
    )
    parser.add_argument("--first-seed", type=int, default=defaults.first_seed, help="of the wins to infer from")
    parser.add_argument("--unseen", type=int, default=defaults.unseen, help="seeds to judge on")
    parser.add_argument("--seconds", type=float, default=defaults.seconds, help="the limit on inference")
    parser.add_argument("--megabytes", type=float, default=defaults.megabytes, help="the limit on its memory")
    parser.add_argument(
        "--results", type=Path, default=Path("census-output/results.json"), help="logs and specs are kept beside it"
    )
    again = parser.add_mutually_exclusive_group()
    again.add_argument("--redo", choices=("failed", "all"), help="run these again though the file holds them")
    again.add_argument("--judge-only", action="store_true", help="judge the saved specs again, without inferring")
    args = parser.parse_args()
    args.ids = known if args.ids == ["all"] else list(dict.fromkeys(args.ids))
    for env_id in args.ids:
        if env_id not in known:
            parser.error(f"{env_id} is no MiniGrid or BabyAI id.{did_you_mean(env_id, known)}")
    if min(args.episodes, args.unseen, args.seconds, args.megabytes) <= 0:
        parser.error("counts and limits must be positive")
    if args.judge_only:
        saved = tables.load(args.results)
        missing = [env_id for env_id in args.ids if env_id not in saved]
        if missing:
            parser.error(f"{args.results} has no row for {listing(missing, 3)}")
    return args


def compile_kernels() -> None:
    """Infer once, since the first inference after a change compiles kernels, and no level should pay for that."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.jsonl")
        mce.record("MiniGrid-DoorKey-5x5-v0", log, episodes=3)
        run = infer_in_child(log, Path(folder, "spec.json"), Settings(seconds=_COMPILE_SECONDS))
        if run.code != 0:
            sys.exit(f"inference does not work at all:\n{run.err}")


def needs_run(row: Row | None, settings: Settings, redo: str | None) -> bool:
    """Return whether a level must be run, given the row that the results file holds for it."""
    if row is None or row["settings"] != settings._asdict():
        return True
    if redo == "failed":
        return row["outcome"] != "pass"
    return redo == "all"


def main() -> None:
    args = parse_arguments()
    settings = Settings(args.episodes, args.unseen, args.seconds, args.megabytes, args.first_seed)
    folder = args.results.parent
    folder.mkdir(parents=True, exist_ok=True)
    rows = tables.load(args.results)

    waiting = args.ids
    if not args.judge_only:
        waiting = [env_id for env_id in args.ids if needs_run(rows.get(env_id), settings, args.redo)]
        if waiting:
            compile_kernels()
    for number, env_id in enumerate(waiting, 1):
        if args.judge_only:
            rows[env_id] = judge_again(rows[env_id], folder, settings.unseen)
        else:
            rows[env_id] = run_level(env_id, folder, settings)
        tables.save(args.results, rows)
        print(f"{number}/{len(waiting)} {env_id}: {rows[env_id]['outcome']}", file=sys.stderr, flush=True)

    asked = [rows[env_id] for env_id in args.ids]
    print(tables.by_level(asked), tables.by_family(asked), sep="\n\n")


if __name__ == "__main__":
    main()
