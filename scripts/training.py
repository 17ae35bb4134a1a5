"""From recorded logs, through the inferred spec, to an agent judged on unseen seeds.

python scripts/training.py [--seeds 3] [--figure curves.png] [--match DoorKey]
python scripts/training.py --overhead
"""

import argparse
import json
import statistics
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import _checkout  # noqa: F401
import gymnasium as gym
import numpy as np
import torch

import gym_mcespec as mce
from gym_mcespec.agents import learners
from gym_mcespec.wrappers import RecordDemos, SpecReward
from tests.support.paper import FULL_TASK

DOORKEY, RECHARGE = "MiniGrid-DoorKey-8x8-v0", "MCESpec/Recharge-v0"
# Each env is trained in the first so many variants.
ENVS = {DOORKEY: 3, "MiniGrid-Unlock-v0": 1, "MiniGrid-LavaGapS7-v0": 1, "MiniGrid-RedBlueDoors-6x6-v0": 2, RECHARGE: 1}
VARIANTS: dict[str, dict[str, Any]] = {"default": {}, "no warm start": {"warm_start": False}, "env's own reward": {}}
STEPS, LONG_STEPS, EVERY = 100_000, 500_000, 10_000
EPISODES, FINAL_EPISODES, UNSEEN = 100, 300, 500_000


class OwnReward(gym.Wrapper):
    """The baseline: the same observations and learner, but MiniGrid's reward and time limit."""

    def __init__(self, env_id: str) -> None:
        self.inner = gym.wrappers.TransformReward(gym.make(env_id), self.keep)
        super().__init__(SpecReward(self.inner, "F goal"))

    def keep(self, reward: Any) -> float:
        self.reward = float(reward)
        return self.reward

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, over, _, info = self.env.step(action)
        return observation, self.reward, info["env_terminated"], over and not info["env_terminated"], info


def success_rate(model: Any, env_id: str, spec: mce.Spec, episodes: int) -> float:
    """Real wins; in the paper's world, which has no game, episodes that satisfy the paper's own task."""
    envs = [SpecReward(gym.make(env_id, **kwargs_for(env_id)), spec) for _ in range(episodes)]
    starts = [env.reset(seed=UNSEEN + i) for i, env in enumerate(envs)]
    playing, traces = ({i: start[0] for i, start in enumerate(starts)}, [[start[1]["atoms"]] for start in starts])
    wins = 0
    with torch.random.fork_rng():
        torch.manual_seed(0)
        while playing:
            for i, action in zip(list(playing), model.predict(np.array(list(playing.values())))[0]):
                playing[i], _, over, _, info = envs[i].step(action)
                traces[i].append(info["atoms"])
                if over:
                    wins += mce.Spec(FULL_TASK).accepts(traces[i]) if env_id == RECHARGE else info["env_success"]
                    del playing[i]
    return wins / episodes


def kwargs_for(env_id: str) -> dict[str, Any]:
    return {"max_steps": 20} if env_id == RECHARGE else {}


def run(job: tuple[str, str, int]) -> dict[str, Any]:
    env_id, variant, seed = job
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    slow = variant == "env's own reward"
    models, curve, judging = [], [(0, 0.0, 0.0)], 0.0
    make_model = learners.make_model
    learners.make_model = lambda *args, **more: (models.append(make_model(*args, **more)), models[-1])[1]

    def watch(steps: int, share: float | None) -> bool:
        nonlocal judging
        if share is not None and steps // EVERY > curve[-1][0] // EVERY:
            paused = time.perf_counter()
            # A policy that seldom wins plays every episode to its limit, so ten episodes must do for it.
            rate = success_rate(models[0], env_id, spec, 10)
            rate = success_rate(models[0], env_id, spec, EPISODES) if rate > 0.5 else rate
            curve.append((steps, paused - start - judging, rate))
            judging += time.perf_counter() - paused
        if slow and curve[-1][2] >= 0.95:
            raise StopIteration
        return True

    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.jsonl")
        if env_id == RECHARGE:  # its one layout has no shortest way through water, so the task is shown on others
            mce.record(
                "MCESpec/RandomTiles-v0", log, spec=FULL_TASK, episodes=50, seed=100 * seed, kwargs={"slip": 1 / 32}
            )
        else:
            mce.record(env_id, log, seed=100 * seed)
        spec, start = mce.infer(log, workers=1).best.spec, time.perf_counter()
        try:
            if variant == "env's own reward":
                learners.make_model("ppo", lambda: OwnReward(env_id), 1_000_000 + 1000 * seed).learn(
                    LONG_STEPS, learners.Watch(watch)
                )
            else:
                mce.train(
                    spec,
                    env_id,
                    Path(folder, "agent.zip"),
                    steps=STEPS,
                    seed=seed,
                    kwargs=kwargs_for(env_id),
                    progress=watch,
                    **VARIANTS[variant],
                )
        except StopIteration:
            pass
        finally:
            learners.make_model = make_model
    final = success_rate(models[0], env_id, spec, FINAL_EPISODES)
    return {"env": env_id, "variant": variant, "seed": seed, "spec": str(spec), "curve": curve, "final": final}


def draw(runs: list[dict[str, Any]], path: str) -> None:
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(2, 3, figsize=(11, 6), sharey=True, layout="constrained")
    lines = {}
    for panel, env_id in zip(panels.flat, ENVS):
        for result in (result for result in runs if result["env"] == env_id):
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


def overhead() -> None:
    """Random play, resets and writes included; the best of 40 interleaved rounds."""
    for env_id in (DOORKEY, "MiniGrid-DoorKey-5x5-v0", "MiniGrid-LavaGapS7-v0"):
        with tempfile.TemporaryDirectory() as folder:
            envs = [
                gym.make(env_id),
                SpecReward(RecordDemos(gym.make(env_id), Path(folder, "log.jsonl")), "F goal", shaping="monitor"),
            ]
            actions, times = (np.random.default_rng(0).integers(7, size=1280).tolist(), [list[float](), list[float]()])
            for _ in range(40):
                for env, own in zip(envs, times):
                    env.reset(seed=0)
                    start = time.perf_counter()
                    for action in actions:
                        if any(env.step(action)[2:4]):
                            env.reset()
                    own.append((time.perf_counter() - start) / len(actions) * 1e6)
        bare, wrapped = map(min, times)
        print(f"{env_id}: {bare:.1f} us a step, {wrapped:.1f} us with both wrappers: +{wrapped / bare - 1:.1%}")


def main(args: argparse.Namespace) -> None:
    cases = [(env, variant) for env in ENVS for variant in list(VARIANTS)[: ENVS[env]]]
    jobs = [(*case, seed) for case in cases if args.match in " ".join(case) for seed in range(args.seeds)]
    runs = []
    with ProcessPoolExecutor(args.processes, max_tasks_per_child=1) as pool:
        for result in pool.map(run, jobs):
            print(json.dumps(result), flush=True)
            runs.append(result)
    print("| env | training | final success | steps to 95% | seconds to 95% |\n|---|---|---|---|---|")
    for case in cases:
        if own := [result for result in runs if (result["env"], result["variant"]) == case]:
            reached = [
                next((point for point in result["curve"] if point[2] >= 0.95), (np.inf, np.inf)) for result in own
            ]
            steps = ", ".join("never" if point[0] == np.inf else f"{point[0] / 1000:.0f}k" for point in reached)
            seconds = statistics.median(point[1] for point in reached)
            finals = ", ".join(f"{result['final']:.1%}" for result in own)
            print(f"| {case[0]} | {case[1]} | {finals} | {steps} | {seconds:.0f} |")
    if args.figure:
        draw(runs, args.figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--match", default="")
    parser.add_argument("--figure")
    parser.add_argument("--overhead", action="store_true")
    arguments = parser.parse_args()
    overhead() if arguments.overhead else main(arguments)
