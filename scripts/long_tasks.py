"""How often search finds a task of many steps, from 20 episodes and with no options.

python scripts/long_tasks.py standard [--noise 0.2] [--their-map]    the 14 tasks of Office and Craft
python scripts/long_tasks.py random [--noise 0.2] [--extras]         partial orders of four to eight steps
python scripts/long_tasks.py teach                                   such orders, from what `teach` asks for

A spec is right if it agrees with the task on 98% of 200 unseen episodes, most of which skip or reorder steps.
"""

import argparse
import statistics
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import _checkout  # noqa: F401
import gymnasium as gym
import numpy as np

import gym_mcespec as mce
from tests.support.long_tasks import StepsAndHazards, agreement, draw_task, field, steps_of

MIN_AGREEMENT = 0.98
SURE_POSTERIOR = 0.9


class Case(NamedTuple):
    """One task to find, with the env and the first seed of its episodes."""

    name: str
    env: str
    kwargs: dict[str, Any]
    steps: StepsAndHazards
    seed: int


class Outcome(NamedTuple):
    """How the search did on one case."""

    is_right: bool
    is_exact: bool
    is_sure: bool  # The best spec has 90% of the posterior, and no warning comes before it.
    seconds: float


def standard_cases(args: argparse.Namespace, seed: int) -> Iterator[Case]:
    worlds = {"Office": {"random_map": False}} if args.their_map else {"Office": {}, "Craft": {}}
    for world, kwargs in worlds.items():
        env_id = f"MCESpec/{world}-v0"
        env = gym.make(env_id)
        for number, task in enumerate(env.unwrapped.tasks):
            first = 1000 * seed + 50 * number
            yield Case(f"{world} {task}", env_id, kwargs | {"task": task}, steps_of(env, task), first)


def random_cases(args: argparse.Namespace, seed: int) -> Iterator[Case]:
    for count in range(4, 9):
        steps = draw_task(np.random.default_rng([seed, count]), count, args.extras)
        kwargs = field(args.size, args.each)
        yield Case(f"{count} steps", "MCESpec/RandomTiles-v0", kwargs, steps, 1000 * seed + 100 * count)


def run(case: Case, args: argparse.Namespace, log: Path) -> Outcome:
    """Record a case's episodes, infer a spec from them, and print its row of the table."""
    task = mce.Spec(case.steps.formula())
    effort = ""
    setup = {
        "kwargs": case.kwargs,
        "seed": case.seed,
        "noise": args.noise,
        "spec": None if "task" in case.kwargs else task,
    }
    if args.table == "teach":
        taught = mce.teach(case.env, log, policy="planner", episodes=args.episodes, questions=args.questions, **setup)
        effort = f" after {taught.episodes} episodes and {taught.questions} questions"
    else:
        mce.record(case.env, log, episodes=args.episodes, **setup)
    start = time.process_time()
    result = mce.infer(log, workers=1)
    findings = result.findings  # They are worked out on demand, and count towards the time.
    seconds = time.process_time() - start
    best = result.best
    share = agreement(best.spec, gym.make(case.env, **case.kwargs), case.steps)
    is_sure = best.posterior >= SURE_POSTERIOR and not findings.headline
    outcome = Outcome(share >= MIN_AGREEMENT, best.spec == task, is_sure, seconds)
    answer = "the task" if outcome.is_exact else f"`{best.spec}` for `{task}`".replace("|", "\\|")
    print(
        f"| {case.name} | {case.seed} | {share:.1%} | {best.posterior:.0%} | {seconds:.1f} | {answer}{effort} |",
        flush=True,
    )
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=["standard", "random", "teach"])
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=3, help="Each gives every standard task, or five random ones.")
    parser.add_argument("--episodes", type=int, default=20)
    parser.add_argument("--questions", type=int, default=3)
    parser.add_argument("--noise", type=float, default=0.0)
    parser.add_argument("--their-map", action="store_true", help="Office alone, with its things as in the paper.")
    parser.add_argument("--extras", action="store_true", help="Add a repeated step, an alternative or a hazard.")
    parser.add_argument("--size", type=int, default=12, help="The side of the random tasks' maps.")
    parser.add_argument("--each", type=int, default=2, help="Their tiles of each atom.")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = standard_cases if args.table == "standard" else random_cases
    outcomes = []
    print("| task | seed | agreement | posterior | seconds | answer |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        warm_up = Path(folder, "first.jsonl")
        mce.record("MCESpec/Office-v0", warm_up, episodes=3, kwargs={"task": "mail"})
        str(mce.infer(warm_up, workers=1))  # This loads the kernels.
        for seed in range(args.first_seed, args.first_seed + args.seeds):
            outcomes += [run(case, args, Path(folder, f"{case.name}-{seed}.jsonl")) for case in cases(args, seed)]
    print_summary(outcomes)


def print_summary(outcomes: list[Outcome]) -> None:
    n_right = sum(outcome.is_right for outcome in outcomes)
    n_exact = sum(outcome.is_exact for outcome in outcomes)
    n_wrong_and_sure = sum(outcome.is_sure and not outcome.is_right for outcome in outcomes)
    seconds = [outcome.seconds for outcome in outcomes]
    print(
        f"\n{n_right} of {len(outcomes)} right, {n_exact} exactly; "
        f"{n_wrong_and_sure} wrong and sure. "
        f"CPU seconds: median {statistics.median(seconds):.1f}, most {max(seconds):.1f}."
    )


if __name__ == "__main__":
    main()
