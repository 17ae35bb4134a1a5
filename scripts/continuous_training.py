"""From 20 episodes without labels to a trained agent, beside cloning alone. Nothing sees the env's reward or `info`.

It needs Box2D, MuJoCo and gymnasium-robotics. Times are CPU seconds.

python scripts/continuous_training.py [--first-seed 7000] [--runs 1] [--only REGEX] [--steps 100000] [--episodes 100]
"""

import argparse
import re
import tempfile
import time
from pathlib import Path
from typing import Any

import _checkout  # noqa: F401
import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

import gym_mcespec as mce
from gym_mcespec.wrappers import SpecReward
from tests.support.labelled.games import GAMES, Game, Referee, make
from tests.support.labelled.tasks import play

ALGORITHMS = {
    "CartPole": "ppo",
    "MountainCarContinuous": "sac",
    "Pendulum": "sac",
    "FetchReach": "sac",
    "PointMaze": "sac",
    "LunarLander": "ppo",
    "FetchPickAndPlace": "sac",
}
COLUMNS = ("env", "seed", "player", "inferred", "algorithm", "clone wins (satisfies)", "agent wins (satisfies)", "time")
UNSEEN_SEED_OFFSET = 500_000


class StopAfterCloning(BaseCallback):
    """Ends the training before its first update, which leaves the behavioural clone."""

    def _on_step(self) -> bool:
        return False


def describe_play(model: Any, spec: mce.Spec, game: Game, seeds: range) -> str:
    """Give the shares of episodes that are won and that satisfy the spec.

    Unlike `mcespec eval`, this plays on after the spec's verdict, since only the env's own ending shows a win.
    """
    referee = Referee(make(game.env), game.is_won)
    verdicts = []
    with SpecReward(referee, spec, judge="end") as env:
        for seed in seeds:
            observation, info = env.reset(seed=seed)
            is_over = False
            while not is_over:
                action, _ = model.predict(observation)
                observation, _, is_over, _, info = env.step(action)
            verdicts.append(info["is_success"])
    return f"{np.mean(referee.verdicts()):.0%} ({np.mean(verdicts):.0%})"


def measure(name: str, seed: int, args: argparse.Namespace, folder: Path) -> list[str]:
    """Record, infer, clone and train in one env, and return the cells of its row."""
    game = GAMES[name]
    referee = Referee(make(game.env), game.is_won)
    log = play(referee, game.player, folder / f"{name} {seed}.jsonl", seed)
    cells = [name, str(seed), f"{np.mean(referee.verdicts()):.0%}"]
    result = mce.infer(log)
    if not result.task_evident:
        return [*cells, "no task"]
    spec = result.best.spec

    agent = folder / "agent.zip"
    options: dict[str, Any] = {"algorithm": ALGORITHMS[name], "logs": log, "seed": seed, "steps": args.steps}
    unseen_seeds = range(UNSEEN_SEED_OFFSET + seed, UNSEEN_SEED_OFFSET + seed + args.episodes)
    clone = mce.train(spec, game.env, agent, callbacks=StopAfterCloning(), **options)
    start = time.process_time()
    trained = mce.train(spec, game.env, agent, **options)
    seconds = time.process_time() - start
    rates = []
    for model in (clone, trained):
        model.set_random_seed(seed)
        rates.append(describe_play(model, spec, game, unseen_seeds))
    return [*cells, f"`{spec}`", ALGORITHMS[name], *rates, f"{seconds:.0f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=7000)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--only", default="", help="the envs whose names match")
    parser.add_argument("--steps", type=int, default=100_000, help="the env steps of each training")
    parser.add_argument("--episodes", type=int, default=100, help="the unseen episodes that each agent plays")
    arguments = parser.parse_args()
    print(f"| {' | '.join(COLUMNS)} |")
    with tempfile.TemporaryDirectory() as scratch:
        for env_name in filter(re.compile(arguments.only).search, ALGORITHMS):
            for run in range(arguments.runs):
                row = measure(env_name, arguments.first_seed + 100 * run, arguments, Path(scratch))
                print(f"| {' | '.join(row)} |", flush=True)
