"""Inference and training in envs that have labels and no model.

It needs Box2D, MuJoCo, gymnasium-robotics and highway-env.

python scripts/labelled.py tasks|aimless|calibration|hidden|training [--first-seed 1000] [--runs 2] [--only REGEX]
"""

import argparse
import itertools
import json
import re
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import _checkout  # noqa: F401
import numpy as np

import gym_mcespec as mce
from tests.support.labelled.agents import RECIPES, trained
from tests.support.labelled.hidden import HIDDEN, hidden_log
from tests.support.labelled.random_tasks import random_task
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


def _found(result: mce.Result) -> mce.Spec:
    return result.best.spec if result.task_evident else mce.Spec("true")


def _is_confident(result: mce.Result) -> bool:
    return result.task_evident and result.best.posterior >= 0.9


def _recorded(name: str, player: str, seed: int, args: argparse.Namespace, folder: Path) -> Path:
    task = TASKS[name]
    env, log = make(task), folder / f"{name} {player} {seed}.jsonl"
    if player == "script":
        return play(env, task.player, log, seed)
    model, statistics = trained(name, task, args.agents)
    mce.record(env, log, policy=model, normalize=statistics, seed=seed)
    return log


def tasks(args: argparse.Namespace, folder: Path) -> None:
    """The goal is found if the best spec implies it, and so is a constraint that comes on top of a goal."""
    totals = {"stepped": Counter(), "logs alone": Counter()}
    times = []
    for name in filter(re.compile(args.only).search, TASKS):
        task = TASKS[name]
        players = ["script"] if task.player else []
        if name in RECIPES:
            players.append("ppo")
        for player, seed in itertools.product(players, args.seeds):
            log, cells = _recorded(name, player, seed, args, folder), []
            for how, source in (("stepped", log), ("logs alone", _without_env(log))):
                result, seconds = _timed(source)
                found = _found(result)
                is_exact = task.is_exact(found)
                totals[how].update(logs=1, goal=task.has_goal(found), exact=is_exact)
                totals[how].update(confident_and_wrong=_is_confident(result) and not is_exact)
                if "G !pit" in task.specs[0]:
                    totals[how].update(constraints=1, constraints_found="G !pit" in str(found))
                if how == "stepped":
                    times.append(seconds)
                cells += [_answer(result) + ("" if is_exact else " (miss)"), f"{seconds:.1f}"]
            _row(name, player, seed, *cells)
    for how, total in totals.items():
        print(how, dict(total))
    print(f"median {np.median(times):.1f} s, slowest {max(times):.0f} s")


def aimless_logs(args: argparse.Namespace, folder: Path) -> None:
    total = Counter()
    for name in {TASKS[name].env: name for name in filter(re.compile(args.only).search, TASKS)}.values():
        for manner, seed in itertools.product(("uniform", "sticky", "smooth", "one-sided"), args.seeds):
            env = make(TASKS[name])
            log = play(env, aimless(env.action_space, manner), folder / f"{total['logs']}.jsonl", seed)
            (stepped, seconds), (alone, _) = _timed(log), _timed(_without_env(log))
            total.update(logs=1, stepped=not stepped.task_evident, alone=not alone.task_evident)
            _row(name, manner, seed, _answer(stepped), f"{seconds:.1f}", _answer(alone))
    print("no task:", dict(total))


def calibration(args: argparse.Namespace, folder: Path) -> None:
    """Each run is a hundred random tasks. Answers are grouped by the probability that they state."""
    stated, right = Counter(), Counter()
    for seed in range(args.first_seed, args.first_seed + 100 * args.runs):
        task, episodes = random_task(seed)
        result, seconds = _timed(play(make(task), task.player, folder / f"{seed}.jsonl", 100 * seed, episodes))
        is_exact = task.is_exact(_found(result))
        level = next(least for least in (0.9, 0.7, 0.5, 0.0) if result.best.posterior >= least)
        groups = ["all", f"from {level:.0%}" if result.task_evident else "no task"]
        if result.task_evident and not result.findings.headline:
            groups.append('headed "Task"')
        stated.update(groups)
        right.update(groups if is_exact else [])
        verdict = _answer(result) + ("" if is_exact else " (miss)")
        _row(seed, task.kwargs["body"], episodes, f"`{task.specs[0]}`", verdict, f"{seconds:.1f}")
    for group in sorted(stated):
        print(f"{group}: {right[group]} of {stated[group]} right")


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
    parts = {
        "tasks": tasks,
        "aimless": aimless_logs,
        "calibration": calibration,
        "hidden": hidden,
        "training": training,
    }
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
