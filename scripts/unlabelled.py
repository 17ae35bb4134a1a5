"""Inference without labels: 20 episodes, no options, and the env's `info` withheld.

It needs Box2D, MuJoCo and gymnasium-robotics. Times are CPU seconds, and include reading the log.

python scripts/unlabelled.py tasks|aimless [--first-seed 7000] [--runs 2] [--only REGEX] [--logs FOLDER]
"""

import argparse
import itertools
import json
import re
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import _checkout  # noqa: F401
import gymnasium as gym
import numpy as np

import gym_mcespec as mce
from tests.support.labelled.agents import RECIPES, trained_player
from tests.support.labelled.games import GAMES, NOISY, Referee, faltering, make
from tests.support.labelled.tasks import TASKS, aimless, play

_PLAYERS = ("script", "ppo")
_MANNERS = ("uniform", "sticky", "smooth", "one-sided")
_MIN_AGREEMENT = 0.9


def _row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def _timed(log: Path) -> tuple[mce.Result, float]:
    start = time.process_time()
    result = mce.infer(log)
    _ = result.findings
    return result, time.process_time() - start


def _answer(result: mce.Result) -> str:
    if not result.task_evident:
        return "no task"
    heading = "best guess " if result.findings.headline else ""
    return f"{heading}`{result.best.spec}`, {result.best.posterior:.0%}"


def _player(name: str, kind: str, space: gym.Space, args: argparse.Namespace) -> Callable:
    if kind == "script":
        return GAMES[name].player
    if kind == "ppo":
        return trained_player(name, TASKS[name], args.agents)
    if kind == "faltering":
        return faltering(GAMES[name], space)
    return aimless(space, kind)


def _recorded(name: str, kind: str, seed: int, episodes: int, args: argparse.Namespace) -> tuple[Path, list[bool]]:
    """Return a log and the env's verdicts on it. Both are kept in the folder of logs."""
    log = Path(args.logs, f"{name} {kind} {seed} {episodes}.jsonl")
    verdicts = log.with_suffix(".verdicts")
    env = Referee(make(GAMES[name].env), GAMES[name].is_won)
    if not verdicts.exists():
        log.unlink(missing_ok=True)
        play(env, _player(name, kind, env.action_space, args), log, seed, episodes)
        verdicts.write_text(json.dumps(env.verdicts()))
    return log, json.loads(verdicts.read_text())


def tasks(args: argparse.Namespace) -> None:
    """The 60 unseen episodes are 15 of the same player, 35 of a faltering one, and 10 of an aimless one."""
    agreements: dict[str, list[float]] = {}
    for name in filter(re.compile(args.only).search, GAMES):
        players = [player for player in args.players if player == "script" or name in RECIPES]
        for player, seed in itertools.product(players, args.seeds):
            log, wins = _recorded(name, player, seed, 20, args)
            result, seconds = _timed(log)
            spec = result.best.spec if result.task_evident else mce.Spec("true")
            found, actual = [], []
            for kind, offset, episodes in ((player, 20, 15), ("faltering", 40, 35), ("smooth", 80, 10)):
                unseen, verdicts = _recorded(name, kind, seed + offset, episodes, args)
                found += mce.check(spec, unseen)
                actual += verdicts
            agreement = float(np.mean(np.equal(found, actual)))
            agreements.setdefault(name, []).append(agreement)
            unseen_cell = f"{agreement:.0%} of {sum(actual)} won and {len(actual) - sum(actual)} lost"
            _row(name, player, seed, f"{sum(wins)} won", _answer(result), unseen_cell, f"{seconds:.1f}")
    on_average = sum(np.mean(shares) >= _MIN_AGREEMENT for shares in agreements.values())
    always = sum(min(shares) >= _MIN_AGREEMENT for shares in agreements.values())
    print(f"{_MIN_AGREEMENT:.0%} agreement, of {len(agreements)} envs: {on_average} on average, {always} in every log")


def aimless_logs(args: argparse.Namespace) -> None:
    """Each env is played in four manners, as it is and with 40 numbers of noise."""
    totals = {"plain": Counter(), "noisy": Counter()}
    for name in filter(re.compile(args.only).search, GAMES):
        for how, manner, seed in itertools.product(totals, _MANNERS, args.seeds):
            env = make(NOISY, inner=GAMES[name].env) if how == "noisy" else make(GAMES[name].env)
            log = Path(args.logs, f"{name} {how} {manner} {seed}.jsonl")
            if not log.exists():
                play(Referee(env, None), aimless(env.action_space, manner), log, seed)
            result, seconds = _timed(log)
            totals[how].update(logs=1, no_task=not result.task_evident)
            _row(name, how, manner, seed, _answer(result), f"{seconds:.1f}")
    for how, total in totals.items():
        print(f"{how}: no task in {total['no_task']} of {total['logs']}")


if __name__ == "__main__":
    parts = {"tasks": tasks, "aimless": aimless_logs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--first-seed", type=int, default=7000)
    parser.add_argument("--runs", type=int, default=2)
    parser.add_argument("--only", default="", help="the envs whose names match")
    parser.add_argument("--players", nargs="+", choices=_PLAYERS, default=_PLAYERS)
    parser.add_argument("--agents", default=tempfile.gettempdir(), help="where the PPO players are kept")
    parser.add_argument("--logs", help="where the logs are kept for later runs")
    arguments = parser.parse_args()
    arguments.seeds = range(arguments.first_seed, arguments.first_seed + 100 * arguments.runs, 100)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        arguments.logs = arguments.logs or scratch
        parts[arguments.part](arguments)
