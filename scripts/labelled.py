"""Inference and training in envs that have labels and no model. Needs Box2D, MuJoCo and gymnasium-robotics.

python scripts/labelled.py tasks|aimless|hidden|training [--first-seed 1000] [--runs 2] [--only REGEX]
"""

import argparse
import json
import re
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import _checkout  # noqa: F401

import gym_mcespec as mce
from tests.support.labelled.agents import RECIPES, trained
from tests.support.labelled.hidden import HIDDEN, hidden_log
from tests.support.labelled.tasks import TASKS, aimless, make, play

_TRAINED = ("CartPole", "MountainCar", "PointMaze, order")


def _timed(log: object) -> tuple[mce.Result, float]:
    start = time.perf_counter()
    result = mce.infer(log)
    _ = result.findings
    return result, time.perf_counter() - start


def _without_env(log: Path) -> list[dict]:
    return [json.loads(line) | {"env": None} for line in log.read_text().splitlines()]


def _row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def _answer(result: mce.Result) -> str:
    return f"`{result.best.spec}`, {result.best.posterior:.0%}" if result.task_evident else "no task"


def tasks(args: argparse.Namespace, folder: Path) -> None:
    """The goal is found if the best spec implies it."""
    totals = {"stepped": Counter(), "logs alone": Counter()}
    for name, task in TASKS.items():
        for player in ["script", *["ppo"] * (name in RECIPES)] if re.search(args.only, name) else ():
            for seed in args.seeds:
                env, log, cells = make(task), folder / f"{name} {player} {seed}.jsonl", []
                if player == "ppo":
                    model, statistics = trained(name, task, args.agents)
                    mce.record(env, log, policy=model, normalize=statistics, seed=seed)
                else:
                    play(env, task.player, log, seed)
                for total, source in zip(totals.values(), (log, _without_env(log))):
                    result, seconds = _timed(source)
                    found = result.best.spec if result.task_evident else mce.Spec("true")
                    is_exact = found in map(mce.Spec, task.specs)
                    is_sure = result.task_evident and result.best.posterior >= 0.9
                    has_goal = found & mce.Spec(task.goal) == found
                    total.update(logs=1, goal=has_goal, exact=is_exact, sure_and_wrong=is_sure and not is_exact)
                    total["slowest"] = max(total["slowest"], round(seconds))
                    cells += [_answer(result) + ("" if is_exact else " (miss)"), f"{seconds:.0f}"]
                _row(name, player, seed, *cells)
    for how, total in totals.items():
        print(how, dict(total))


def aimless_logs(args: argparse.Namespace, folder: Path) -> None:
    total = Counter()
    for name, task in {task.env: task for name, task in TASKS.items() if re.search(args.only, name)}.items():
        for manner in ("uniform", "sticky", "smooth"):
            for seed in args.seeds:
                env = make(task)
                log = play(env, aimless(env.action_space, manner), folder / f"{total['logs']}.jsonl", seed)
                (stepped, seconds), (alone, _) = _timed(log), _timed(_without_env(log))
                total.update(logs=1, stepped=not stepped.task_evident, alone=not alone.task_evident)
                _row(name, manner, seed, _answer(stepped), f"{seconds:.0f}", _answer(alone))
    print("no task:", dict(total))


def hidden(args: argparse.Namespace, folder: Path) -> None:
    for name in filter(re.compile(args.only).search, HIDDEN):
        total = Counter()
        for seed in args.seeds:
            real, log = hidden_log(name, seed, folder)
            known, stepped, alone = (mce.infer(source).best.spec for source in (real, log, _without_env(log)))
            total.update(logs=1, stepped=stepped == known, alone=alone == known)
            if stepped != known:
                print(f"seed {seed}: {stepped}, and with the model {known}")
        _row(name, *(f"{total[key]} of {total['logs']}" for key in ("stepped", "alone")))


def training(args: argparse.Namespace, folder: Path) -> None:
    """A win is the env's own. In the maze, which has no game of these zones, it is the true task."""
    for name in filter(re.compile(args.only).search, _TRAINED):
        for run, seed in enumerate(args.seeds):
            task, agent = TASKS[name], folder / "agent.zip"
            logs = mce.read_logs(play(make(task), task.player, folder / f"{name} {seed}.jsonl", seed))
            spec, start = mce.infer(logs).best.spec, time.perf_counter()
            mce.train(spec, task.env, agent, logs=logs, seed=run, kwargs=task.kwargs)
            seconds = time.perf_counter() - start
            judged = mce.evaluate(agent, task.env, spec=task.specs[0], kwargs=task.kwargs)
            wins = judged.satisfaction_rate if task.kwargs else judged.env_success_rate
            _row(name, f"`{spec}`", f"{seconds:.0f}", f"{wins:.0%}", f"{judged.mean_steps:.0f}")


if __name__ == "__main__":
    parts = {"tasks": tasks, "aimless": aimless_logs, "hidden": hidden, "training": training}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--runs", type=int, default=2)
    parser.add_argument("--only", default="", help="the envs whose names match")
    parser.add_argument("--agents", default=tempfile.gettempdir(), help="where the PPO players are kept")
    arguments = parser.parse_args()
    arguments.seeds = range(arguments.first_seed, arguments.first_seed + 100 * arguments.runs, 100)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        parts[arguments.part](arguments, Path(scratch))
