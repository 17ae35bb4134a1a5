"""Steps until an agent finishes 90% of Office's and Craft's long tasks, on unseen maps, by the env's own reward.

python scripts/long_training.py [--seed 7] [--match gem] [--results long-training.jsonl]

Each row is saved when it ends, and a row that the file holds is not run again.
"""

import argparse
import contextlib
import functools
import json
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import _checkout  # noqa: F401
import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import DQN

import gym_mcespec as mce
from gym_mcespec.agents.agent_file import load_agent
from gym_mcespec.agents.global_state import isolated_generators
from gym_mcespec.agents.learners import ProgressCallback
from gym_mcespec.wrappers import SpecReward

TASKS = dict.fromkeys(("coffee", "mail", "coffee_and_mail", "patrol"), "MCESpec/Office-v0")
TASKS |= dict.fromkeys(("bed", "gold", "gem"), "MCESpec/Craft-v0")
BASELINE = "plain DQN"
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "DQN, no warm start": {"algorithm": "dqn"},
    BASELINE: {},
    "PPO, no warm start": {"warm_start": False},
}
STEPS = 100_000
CHECK_EVERY = 10_000
TARGET_RATE = 0.9
HOPELESS_RATE = 0.7  # a check gives up as soon as the rate so far is below this
EPISODES = 200
EPISODES_AT_ONCE = 20
FIRST_UNSEEN_SEED = 500_000


class ReachedError(Exception):
    """The target has been reached, so the run stops."""


def make_env(task: str) -> Any:
    return gym.make(TASKS[task], task=task)


@functools.cache
def infer_spec(task: str, seed: int) -> mce.Spec:
    """Infer a task's spec from 20 of the planner's episodes."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.jsonl")
        mce.record(TASKS[task], log, episodes=20, seed=1000 * seed, kwargs={"task": task})
        return mce.infer(log).best.spec


def count_wins(model: Any, envs: list[SpecReward], first_seed: int) -> int:
    """Play an episode in each env, with actions sampled as `mcespec eval` samples them."""
    playing = {env: env.reset(seed=first_seed + i)[0] for i, env in enumerate(envs)}
    wins = 0
    while playing:
        actions, _ = model.predict(np.array(list(playing.values())))
        for env, action in zip(list(playing), actions):
            playing[env], _, over, _, info = env.step(action)
            if over:
                wins += info["env_success"]
                del playing[env]
    return wins


def success_rate(model: Any, envs: list[SpecReward], first_seed: int, may_give_up: bool) -> float | None:
    """Return the share of wins, or None after giving up because the target is out of reach or far off."""
    wins = 0
    for played in range(EPISODES_AT_ONCE, EPISODES + 1, EPISODES_AT_ONCE):
        wins += count_wins(model, envs, first_seed + played - EPISODES_AT_ONCE)
        is_out_of_reach = wins + EPISODES - played < TARGET_RATE * EPISODES
        if may_give_up and (is_out_of_reach or wins < HOPELESS_RATE * played):
            return None
    return wins / EPISODES


def run(task: str, variant: str, seed: int) -> dict[str, Any]:
    """Train until a check reaches the target or the steps run out, and return the row of results."""
    # The baseline is paid as the env pays. It also sees the true task's monitor, without which no policy could do it.
    spec = mce.Spec(make_env(task).unwrapped.task_formula) if variant == BASELINE else infer_spec(task, seed)
    envs = [SpecReward(make_env(task), spec) for _ in range(EPISODES_AT_ONCE)]
    start = time.process_time()
    row: dict[str, Any] = {"task": task, "variant": variant, "seed": seed, "spec": str(spec)}

    def judge(model: Any, steps: int) -> None:
        """Measure the success rate, on seeds that no other check uses."""
        first_seed = FIRST_UNSEEN_SEED + 10_000 * seed + EPISODES * (steps // CHECK_EVERY)
        row.update(steps=steps, success=success_rate(model, envs, first_seed, may_give_up=steps < STEPS))
        if (row["success"] or 0) >= TARGET_RATE:
            raise ReachedError

    def judge_checkpoint(steps: int, _: float | None) -> None:
        if path.exists():
            with isolated_generators():
                judge(load_agent(path)[0], steps // CHECK_EVERY * CHECK_EVERY)
            path.unlink()

    def judge_baseline(steps: int, _: float) -> bool:
        if steps % CHECK_EVERY == 0:
            judge(baseline, steps)
        return True

    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(ReachedError):
        if variant == BASELINE:
            baseline = DQN(
                "MlpPolicy", SpecReward(make_env(task), spec), buffer_size=STEPS, seed=1_000_000 + 1000 * seed
            )
            baseline.learn(STEPS, ProgressCallback(judge_baseline))
        else:
            path = Path(folder, "agent.zip")
            options = {"steps": STEPS, "seed": seed, "checkpoint_every": CHECK_EVERY, **VARIANTS[variant]}
            model = mce.train(spec, TASKS[task], path, kwargs={"task": task}, progress=judge_checkpoint, **options)
            if row["steps"] < STEPS:
                judge(model, STEPS)
    return row | {"cpu_seconds": round(time.process_time() - start)}


def format_cell(row: dict[str, Any] | None) -> str:
    if row is None:
        return ""
    steps = f"{row['steps'] // 1000}k"
    return (
        f"{steps} ({row['success']:.1%})" if row["success"] >= TARGET_RATE else f"no: {row['success']:.1%} at {steps}"
    )


def main(seed: int, match: str, results: Path) -> None:
    torch.set_num_threads(1)
    warnings.filterwarnings("ignore", "training stopped early")
    lines = results.read_text().splitlines() if results.exists() else []
    saved = [json.loads(line) for line in lines]
    rows = {(row["task"], row["variant"]): row for row in saved if row["seed"] == seed}
    for variant in VARIANTS:
        for task in TASKS:
            if match in f"{task} {variant}" and (task, variant) not in rows:
                rows[task, variant] = run(task, variant, seed)
                line = json.dumps(rows[task, variant])
                print(line, flush=True)
                with results.open("a") as file:
                    print(line, file=file)
    print(f"| task | {' | '.join(VARIANTS)} |\n|{'---|' * (1 + len(VARIANTS))}")
    for task in TASKS:
        print(f"| {task} | {' | '.join(format_cell(rows.get((task, variant))) for variant in VARIANTS)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--match", default="", help='only rows whose "TASK VARIANT" contains this')
    parser.add_argument("--results", type=Path, default=Path("long-training.jsonl"))
    main(**vars(parser.parse_args()))
