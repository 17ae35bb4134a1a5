"""`train` and `evaluate` from end to end, with each algorithm and each kind of agent file."""

import zipfile
from pathlib import Path

import gymnasium as gym
import pytest
import torch
from minigrid.wrappers import ImgObsWrapper
from PIL import Image
from stable_baselines3 import A2C, PPO

import gym_mcespec as mce
from gym_mcespec.agents.evaluation import wilson_interval
from tests.conftest import DOORKEY, FIXTURES, read_lines

pytestmark = pytest.mark.slow
CORRIDOR = {"layout": ["L@W.R"], "max_steps": 8}


def test_the_whole_job(cli):
    assert cli("record", DOORKEY, "-o", "log.jsonl").code == 0
    assert cli("infer", "log.jsonl", "-o", "spec.json").code == 0
    assert mce.Spec.load("spec.json") == mce.Spec("F goal")
    assert cli("train", "spec.json", DOORKEY, "-o", "agent.zip", "--steps", 20_000).code == 0
    rates = cli("eval", "agent.zip", DOORKEY, "--json", "--gif", "agent.gif").json()
    assert rates["env_success_rate"] == rates["satisfaction_rate"] >= 0.95
    assert Image.open("agent.gif").n_frames > 20
    assert cli("record", DOORKEY, "-o", "agent.jsonl", "--policy", "agent.zip", "--episodes", 5).code == 0
    assert sum(mce.check("F goal", "agent.jsonl")) >= 4
    assert PPO.load("agent.zip").num_timesteps > 0


@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "dqn"])
def test_each_algorithm_learns_from_a_cold_start(algorithm):
    mce.train(
        "F recharge & G !lava",
        "MCESpec/Tiles-v0",
        "agent.zip",
        steps=8000,
        algorithm=algorithm,
        warm_start=False,
        kwargs=CORRIDOR,
    )
    result = mce.evaluate("agent.zip", "MCESpec/Tiles-v0", kwargs=CORRIDOR, episodes=10, deterministic=True)
    assert (result.satisfaction_rate, result.env_success_rate) == (1, 0)


def test_the_same_seed_gives_the_same_agent():
    models = [mce.train("F goal", gym.make("FrozenLake-v1"), "agent.zip", steps=1200, seed=seed) for seed in (1, 1, 2)]
    first, again, other = (torch.nn.utils.parameters_to_vector(model.policy.parameters()) for model in models)
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


def test_checkpoints_and_ctrl_c():
    existed = []

    def interrupt(steps, share):
        existed.append(Path("agent.zip").exists())
        if steps > 1500:
            Path("agent.zip").unlink()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), pytest.warns(mce.McespecWarning, match="saved"):
        mce.train("F goal", DOORKEY, "agent.zip", warm_start=False, checkpoint_every=1000, progress=interrupt)
    assert not existed[0]
    assert existed[-1]
    assert mce.evaluate("agent.zip", DOORKEY, episodes=1).episodes == 1


def test_version_1_agents_open():
    assert (
        mce.evaluate(FIXTURES / "agent-v1.zip", "FrozenLake-v1", kwargs={"is_slippery": False}).env_success_rate > 0.9
    )
    with pytest.raises(mce.McespecError, match="does not fit"):
        mce.evaluate(FIXTURES / "agent-v1.zip", DOORKEY)


def test_recording_an_agent_that_we_did_not_train():
    A2C("MlpPolicy", ImgObsWrapper(gym.make(DOORKEY))).save("theirs.zip")
    mce.record(DOORKEY, "log.jsonl", policy="theirs.zip", episodes=1, max_steps=5)
    assert len(read_lines("log.jsonl")[0]["actions"]) == 5
    with pytest.raises(mce.McespecError, match="no spec"):
        mce.evaluate("theirs.zip", DOORKEY)


def test_files_that_are_no_agents():
    zipfile.ZipFile("empty.zip", "w").close()
    Path("text.zip").write_text("hello")
    for name in ("empty.zip", "text.zip", "missing.zip"):
        with pytest.raises(mce.McespecError, match=name):
            mce.evaluate(name, DOORKEY)


def test_wilson_interval():
    assert wilson_interval(81, 263) == pytest.approx((0.2553, 0.3662), abs=1e-4)
    assert wilson_interval(100, 100) == pytest.approx((0.963, 1), abs=1e-3)
