"""From 20 episodes with changing missions to one agent, beside the same network cloned from those episodes alone.

python scripts/missions.py [ID ...] [--seed 0] [--steps 100000]
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import _checkout  # noqa: F401
import gymnasium as gym
import numpy as np
import torch

import gym_mcespec as mce
from gym_mcespec.agents.agent_file import save_agent
from gym_mcespec.agents.learners import make_model
from gym_mcespec.demos.logs import episodes_of
from gym_mcespec.worlds.making import reset
from gym_mcespec.wrappers import SpecReward

ENVS = ["BabyAI-GoToLocal-v0", "BabyAI-PickupLoc-v0", "MiniGrid-Fetch-8x8-N3-v0", "BabyAI-PutNextLocal-v0"]
JUDGED, UNSEEN, CLONING_EPOCHS = 300, 500_000, 300


def clone(demos: mce.Demos, spec: mce.Spec, env_id: str, path: Path) -> None:
    """It gets the same observations, marks included, and learns the episodes by heart."""
    env, observations, actions = SpecReward(gym.make(env_id), spec, judge="end"), [], []
    for demo in episodes_of(demos):
        observation, _ = reset(env, demo.episode.seed)
        for action in demo.actions:
            observations.append(observation)
            actions.append(action)
            observation = env.step(action)[0]
    model = make_model("ppo", lambda: SpecReward(gym.make(env_id), spec), 0)
    inputs, labels = torch.as_tensor(np.array(observations)), torch.as_tensor(actions)
    optimiser = torch.optim.Adam(model.policy.parameters(), lr=2e-3)
    for _ in range(CLONING_EPOCHS):
        optimiser.zero_grad()
        (-model.policy.get_distribution(inputs).log_prob(labels).mean()).backward()
        optimiser.step()
    save_agent(model, path, {"spec": spec.to_dict()})


def row(env_id: str, seed: int, steps: int, folder: Path) -> str:
    log, trained, cloned = (folder / name for name in ("log.jsonl", "trained.zip", "cloned.zip"))
    mce.record(env_id, log, policy="bot" if "BabyAI" in env_id else "planner", seed=1000 * seed)
    demos, start = mce.read_logs(log), time.perf_counter()
    spec, inferred = mce.infer(demos, workers=1).best.spec, time.perf_counter()
    mce.train(spec, env_id, trained, seed=seed, steps=steps)
    seconds = f"{inferred - start:.1f} | {time.perf_counter() - inferred:.0f}"
    clone(demos, spec, env_id, cloned)
    wins = [mce.evaluate(agent, env_id, episodes=JUDGED, seed=UNSEEN).env_success_rate for agent in (trained, cloned)]
    return f"| {env_id} | `{spec}` | {seconds} | {wins[0]:.1%} | {wins[1]:.1%} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("ids", nargs="*", default=ENVS, metavar="ID")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=100_000)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    print("| env | spec | seconds to infer | to train | wins | wins of the clone |\n" + "|---" * 6 + "|")
    for name in args.ids:
        with tempfile.TemporaryDirectory() as scratch:
            print(row(name, args.seed, args.steps, Path(scratch)), flush=True)
