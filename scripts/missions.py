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
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.worlds.making import reset
from gym_mcespec.wrappers import SpecReward

ENVS = ["BabyAI-GoToLocal-v0", "BabyAI-PickupLoc-v0", "MiniGrid-Fetch-8x8-N3-v0", "BabyAI-PutNextLocal-v0"]
JUDGED_EPISODES = 300
FIRST_UNSEEN_SEED = 500_000
CLONING_EPOCHS = 300


def clone(demos: mce.Demos, spec: mce.Spec, env_id: str, path: Path) -> None:
    """Save a network that has learned the episodes by heart, from the same observations as the agent's."""
    env = SpecReward(gym.make(env_id), spec, judge="end")
    observations = []
    actions = []
    for trajectory in trajectories_of(demos):
        observation, _ = reset(env, trajectory.start.seed)
        for action in trajectory.actions:
            observations.append(observation)
            actions.append(action)
            observation = env.step(action)[0]
    model = make_model("ppo", lambda: SpecReward(gym.make(env_id), spec), 0)
    inputs = torch.as_tensor(np.array(observations))
    expert_actions = torch.as_tensor(actions)
    optimiser = torch.optim.Adam(model.policy.parameters(), lr=2e-3)
    for _ in range(CLONING_EPOCHS):
        optimiser.zero_grad()
        loss = -model.policy.get_distribution(inputs).log_prob(expert_actions).mean()
        loss.backward()
        optimiser.step()
    save_agent(model, path, {"spec": spec.to_dict()})


def win_rate(agent: Path, env_id: str) -> float:
    return mce.evaluate(agent, env_id, episodes=JUDGED_EPISODES, seed=FIRST_UNSEEN_SEED).env_success_rate


def measure_row(env_id: str, seed: int, steps: int, folder: Path) -> str:
    """Record, infer, train and clone in one env, and return its row of the table."""
    log = folder / "log.jsonl"
    trained = folder / "trained.zip"
    cloned = folder / "cloned.zip"
    mce.record(env_id, log, policy="bot" if "BabyAI" in env_id else "planner", seed=1000 * seed)
    demos = mce.read_logs(log)

    start = time.perf_counter()
    spec = mce.infer(demos, workers=1).best.spec
    inference_end = time.perf_counter()
    mce.train(spec, env_id, trained, seed=seed, steps=steps)
    seconds = f"{inference_end - start:.1f} | {time.perf_counter() - inference_end:.0f}"

    clone(demos, spec, env_id, cloned)
    return f"| {env_id} | `{spec}` | {seconds} | {win_rate(trained, env_id):.1%} | {win_rate(cloned, env_id):.1%} |"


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
            print(measure_row(name, args.seed, args.steps, Path(scratch)), flush=True)
