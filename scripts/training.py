"""From recorded logs, through the inferred spec, to an agent judged on unseen seeds.

python scripts/training.py [--seeds 3] [--figure curves.png] [--match DoorKey]
python scripts/training.py --overhead
"""

import argparse
import contextlib
import json
import statistics
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import _checkout  # noqa: F401
import gymnasium as gym
import numpy as np
import torch

import gym_mcespec as mce
from gym_mcespec.agents import learners
from gym_mcespec.wrappers import RecordDemos, SpecReward
from tests.support.paper import FULL_TASK

DOORKEY = "MiniGrid-DoorKey-8x8-v0"
RECHARGE = "MCESpec/Recharge-v0"
BASELINE = "env's own reward"
VARIANTS: dict[str, dict[str, Any]] = {"default": {}, "no warm start": {"warm_start": False}, BASELINE: {}}
VARIANTS_BY_ENV = {
    DOORKEY: ["default", "no warm start", BASELINE],
    "MiniGrid-Unlock-v0": ["default"],
    "MiniGrid-LavaGapS7-v0": ["default"],
    "MiniGrid-RedBlueDoors-6x6-v0": ["default", "no warm start"],
    RECHARGE: ["default"],
}
STEPS = 100_000
BASELINE_STEPS = 500_000
CHECK_EVERY = 10_000
TARGET_RATE = 0.95
QUICK_EPISODES = 10
EPISODES = 100
FINAL_EPISODES = 300
FIRST_UNSEEN_SEED = 500_000


class Point(NamedTuple):
    """One point of a learning curve. The seconds leave out the time spent on checks."""

    steps: float
    seconds: float
    success_rate: float


class TargetReachedError(Exception):
    """The baseline has reached the target, so its training stops."""


class EnvReward(gym.Wrapper):
    """The baseline has the same observations and learner, but MiniGrid's reward and time limit."""

    def __init__(self, env_id: str) -> None:
        inner = gym.wrappers.TransformReward(gym.make(env_id), self.keep_reward)
        super().__init__(SpecReward(inner, "F goal"))

    def keep_reward(self, reward: Any) -> float:
        self.reward = float(reward)
        return self.reward

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, is_over, _, info = self.env.step(action)
        terminated = info["env_terminated"]
        return observation, self.reward, terminated, is_over and not terminated, info


def kwargs_for(env_id: str) -> dict[str, Any]:
    return {"max_steps": 20} if env_id == RECHARGE else {}


def success_rate(model: Any, env_id: str, spec: mce.Spec, episodes: int) -> float:
    """Return the share of real wins. The paper's world has no game, so there the paper's own task counts."""
    envs = [SpecReward(gym.make(env_id, **kwargs_for(env_id)), spec) for _ in range(episodes)]
    observations = {}  # of the episodes that are still going on
    traces = []
    for index, env in enumerate(envs):
        observations[index], info = env.reset(seed=FIRST_UNSEEN_SEED + index)
        traces.append([info["atoms"]])
    wins = 0
    with torch.random.fork_rng():
        torch.manual_seed(0)
        while observations:
            actions, _ = model.predict(np.array(list(observations.values())))
            for index, action in zip(list(observations), actions):
                observations[index], _, is_over, _, info = envs[index].step(action)
                traces[index].append(info["atoms"])
                if is_over:
                    wins += mce.Spec(FULL_TASK).accepts(traces[index]) if env_id == RECHARGE else info["env_success"]
                    del observations[index]
    return wins / episodes


class LearningCurve:
    """Checks a model at regular steps of its training."""

    def __init__(self, env_id: str, spec: mce.Spec, stops_at_target: bool) -> None:
        self.model: Any = None
        self.points = [Point(0, 0.0, 0.0)]
        self._env_id = env_id
        self._spec = spec
        self._stops_at_target = stops_at_target
        self._make_model = learners.make_model
        self._start = time.perf_counter()
        self._checking_seconds = 0.0

    def make_model(self, *args: Any, **kwargs: Any) -> Any:
        """Make a model as `train` does, and keep it. `train` itself returns its model only at the end."""
        self.model = self._make_model(*args, **kwargs)
        return self.model

    def on_progress(self, steps: int, recent_rate: float | None) -> bool:
        is_warm_start = recent_rate is None
        if not is_warm_start and steps // CHECK_EVERY > self.points[-1].steps // CHECK_EVERY:
            self._check(steps)
        if self._stops_at_target and self.points[-1].success_rate >= TARGET_RATE:
            raise TargetReachedError
        return True

    def _check(self, steps: int) -> None:
        check_start = time.perf_counter()
        # A policy that seldom wins plays every episode to its limit, so a few episodes must do for it.
        rate = success_rate(self.model, self._env_id, self._spec, QUICK_EPISODES)
        if rate > 0.5:
            rate = success_rate(self.model, self._env_id, self._spec, EPISODES)
        self.points.append(Point(steps, check_start - self._start - self._checking_seconds, rate))
        self._checking_seconds += time.perf_counter() - check_start


def infer_spec(env_id: str, seed: int, log: Path) -> mce.Spec:
    if env_id == RECHARGE:
        # Its one layout has no shortest path through water, so the task is shown on other layouts.
        kwargs = {"slip": 1 / 32}
        mce.record("MCESpec/RandomTiles-v0", log, spec=FULL_TASK, episodes=50, seed=100 * seed, kwargs=kwargs)
    else:
        mce.record(env_id, log, seed=100 * seed)
    return mce.infer(log, workers=1).best.spec


def run(job: tuple[str, str, int]) -> dict[str, Any]:
    """Infer a spec and train on it, for one env, variant and seed."""
    env_id, variant, seed = job
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        spec = infer_spec(env_id, seed, Path(folder, "log.jsonl"))
        curve = LearningCurve(env_id, spec, stops_at_target=variant == BASELINE)
        if variant == BASELINE:
            model = curve.make_model("ppo", lambda: EnvReward(env_id), 1_000_000 + 1000 * seed)
            with contextlib.suppress(TargetReachedError):
                model.learn(BASELINE_STEPS, learners.ProgressCallback(curve.on_progress))
        else:
            options = {"steps": STEPS, "seed": seed, "kwargs": kwargs_for(env_id), **VARIANTS[variant]}
            with mock.patch.object(learners, "make_model", curve.make_model):
                mce.train(spec, env_id, Path(folder, "agent.zip"), progress=curve.on_progress, **options)
    final = success_rate(curve.model, env_id, spec, FINAL_EPISODES)
    return {"env": env_id, "variant": variant, "seed": seed, "spec": str(spec), "curve": curve.points, "final": final}


def draw_curves(results: list[dict[str, Any]], path: str) -> None:
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(2, 3, figsize=(11, 6), sharey=True, layout="constrained")
    lines = {}
    for panel, env_id in zip(panels.flat, VARIANTS_BY_ENV):
        for result in results:
            if result["env"] != env_id:
                continue
            steps, _, rates = np.array(result["curve"][1:]).T
            color = f"C{list(VARIANTS).index(result['variant'])}"
            (lines[result["variant"]],) = panel.plot(steps / 1000, 100 * rates, color=color, alpha=0.8, linewidth=1.3)
        panel.set(title=env_id, xlabel="thousand env steps", xlim=(0, None), ylim=(-3, 103))
        panel.grid(alpha=0.3)
    for panel in panels[:, 0]:
        panel.set_ylabel("% success on unseen seeds")
    panels.flat[-1].axis("off")
    panels.flat[-1].legend(lines.values(), lines.keys(), loc="center", title="a line for each seed", frameon=False)
    figure.savefig(path, dpi=100)


def microseconds_per_step(env: gym.Env, actions: list[int]) -> float:
    env.reset(seed=0)
    start = time.perf_counter()
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()
    return (time.perf_counter() - start) / len(actions) * 1e6


def print_overhead() -> None:
    """Time random play with and without the wrappers, resets and writes included, as the best of 40 rounds."""
    actions = np.random.default_rng(0).integers(7, size=1280).tolist()
    for env_id in (DOORKEY, "MiniGrid-DoorKey-5x5-v0", "MiniGrid-LavaGapS7-v0"):
        bare = np.inf
        wrapped = np.inf
        with tempfile.TemporaryDirectory() as folder:
            bare_env = gym.make(env_id)
            recorder = RecordDemos(gym.make(env_id), Path(folder, "log.jsonl"))
            wrapped_env = SpecReward(recorder, "F goal", shaping="monitor")
            for _ in range(40):
                bare = min(bare, microseconds_per_step(bare_env, actions))
                wrapped = min(wrapped, microseconds_per_step(wrapped_env, actions))
        print(f"{env_id}: {bare:.1f} us a step, {wrapped:.1f} us with both wrappers: +{wrapped / bare - 1:.1%}")


def first_point_at_target(curve: list[Point]) -> Point:
    """Return the first point that reaches the target, or one at infinity if none does."""
    for point in curve:
        if point.success_rate >= TARGET_RATE:
            return point
    return Point(np.inf, np.inf, 0.0)


def print_table(cases: list[tuple[str, str]], results: list[dict[str, Any]]) -> None:
    print("| env | training | final success | steps to 95% | seconds to 95% |\n|---|---|---|---|---|")
    for env_id, variant in cases:
        runs = [result for result in results if result["env"] == env_id and result["variant"] == variant]
        if not runs:
            continue
        points = [first_point_at_target(result["curve"]) for result in runs]
        steps = ", ".join("never" if point.steps == np.inf else f"{point.steps / 1000:.0f}k" for point in points)
        seconds = statistics.median(point.seconds for point in points)
        finals = ", ".join(f"{result['final']:.1%}" for result in runs)
        print(f"| {env_id} | {variant} | {finals} | {steps} | {seconds:.0f} |")


def main(args: argparse.Namespace) -> None:
    cases = [(env_id, variant) for env_id, variants in VARIANTS_BY_ENV.items() for variant in variants]
    jobs = []
    for env_id, variant in cases:
        if args.match in f"{env_id} {variant}":
            jobs += [(env_id, variant, seed) for seed in range(args.seeds)]
    results = []
    with ProcessPoolExecutor(args.processes, max_tasks_per_child=1) as pool:
        for result in pool.map(run, jobs):
            print(json.dumps(result), flush=True)
            results.append(result)
    print_table(cases, results)
    if args.figure:
        draw_curves(results, args.figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--match", default="")
    parser.add_argument("--figure")
    parser.add_argument("--overhead", action="store_true")
    arguments = parser.parse_args()
    if arguments.overhead:
        print_overhead()
    else:
        main(arguments)
