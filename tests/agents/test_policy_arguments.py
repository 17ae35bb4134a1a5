"""Whatever is passed as a policy or an env works, or is refused by name."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from minigrid.wrappers import DirectionObsWrapper, FlatObsWrapper
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import gym_mcespec as mce
from gym_mcespec.wrappers import SpecReward
from tests.conftest import read_lines

pytestmark = pytest.mark.slow
EMPTY, LAKE, PENDULUM = "MiniGrid-Empty-5x5-v0", "FrozenLake-v1", "Pendulum-v1"


@pytest.fixture(autouse=True)
def pendulum(own_atoms):
    mce.register_labels(PENDULUM, lambda env, observation: {"up": observation[0] > 0.9})


def actions(policy, env=EMPTY, episodes=1):
    mce.record(env, "log.jsonl", policy=policy, episodes=episodes, max_steps=2, overwrite=True)
    return [action for line in read_lines("log.jsonl") for action in line["actions"]]


@pytest.mark.parametrize(
    "value",
    [2.0, [2], np.array([[2]]), torch.tensor(2), (np.array(2), None), (torch.tensor([2]), -0.1, torch.ones(1))],
    ids=repr,
)
def test_forms_of_an_action(value):
    assert actions(lambda observation: value) == [2, 2]


def test_forms_of_a_continuous_action():
    for value in (0.5, (0.5,), torch.tensor([[0.5]], requires_grad=True), (np.array([0.5]), None)):
        assert actions(lambda observation, value=value: value, PENDULUM) == [[0.5]] * 2


@pytest.mark.parametrize(
    "value", [None, "forward", "2", 2.5, np.nan, np.inf, 10**30, (), [1, 2], {"a": None}, object()]
)
def test_what_is_no_action(value):
    with pytest.raises(mce.McespecError, match="no action of Discrete"):
        actions(lambda observation: value)


@pytest.mark.parametrize("policy", [None, 3, PPO, np.zeros(3), {0: 1}, [2, 2], lambda: 2, lambda observation: 1 / 0])
def test_what_is_no_policy(policy):
    with pytest.raises(mce.McespecError, match="policy"):
        actions(policy)
    with pytest.raises(mce.McespecError, match="policy"):
        mce.evaluate(policy, EMPTY, spec="F goal")


def test_torch_modules():
    torch.manual_seed(0)
    network, env = torch.nn.Linear(3, 1), gym.make(PENDULUM)
    expected = network(torch.as_tensor(env.reset(seed=0)[0])).item()
    assert actions(network, PENDULUM)[0] == pytest.approx([expected])
    with pytest.raises(mce.McespecError, match=r"Embedding returned.*argmax"):
        actions(torch.nn.Embedding(16, 4), LAKE)
    with pytest.raises(mce.McespecError, match="Linear fails"):
        actions(network)


def test_objects_with_predict_keep_their_memory_within_an_episode():
    class Counting:
        def predict(self, observation, state=None, episode_start=None):
            assert episode_start[0] == (state is None)
            return state or 0, (state or 0) + 1

    assert actions(Counting(), episodes=2) == actions(Counting().predict, episodes=2) == [0, 1, 0, 1]
    env = FlatObsWrapper(gym.make(EMPTY))
    assert len(actions(RecurrentPPO("MlpLstmPolicy", env).policy, env)) == 2


def test_a_model_is_not_shown_infinities():
    env = gym.wrappers.FilterObservation(
        DirectionObsWrapper(gym.make(EMPTY, agent_start_pos=(3, 1))), ["goal_direction"]
    )
    with pytest.raises(mce.McespecError, match="not finite"):
        actions(PPO("MlpPolicy", env := gym.wrappers.FlattenObservation(env)), env)


@pytest.mark.parametrize(
    "make",
    [lambda: gym.make_vec(LAKE, 2), lambda: make_vec_env(LAKE), lambda: None, lambda: gym.spec(LAKE), lambda: gym.make],
)
def test_what_is_no_single_env(make):
    for call in (
        lambda env: mce.train("F goal", env, "agent.zip"),
        lambda env: mce.evaluate(lambda observation: 0, env, spec="F goal"),
        lambda env: mce.record(env, "log.jsonl"),
    ):
        with pytest.raises(mce.McespecError, match="env"):
            call(make())


def test_an_env_under_spec_reward():
    env = SpecReward(gym.make(EMPTY), "F did_forward")
    assert mce.evaluate(lambda observation: 2, env, episodes=1).mean_steps == 1
    with pytest.raises(mce.McespecError, match="SpecReward already"):
        mce.train("F goal", env, "agent.zip")


def test_no_rate_of_wins_where_there_are_none():
    result = mce.evaluate(lambda observation: [0.0], PENDULUM, spec="F up", episodes=10)
    assert not result.env_has_wins
    assert "wins" not in str(result)
    assert "wins the real game in 0.0%" in str(mce.evaluate(lambda observation: 0, EMPTY, spec="F goal", episodes=1))


def test_train_takes_label_columns(cli):
    mce.register_labels("MountainCar-v0", lambda env, observation: {"left": observation[0] < -0.6})
    env, rows = gym.make("MountainCar-v0"), ["episode,obs_0,obs_1,action,left"]
    observation, _ = env.reset(seed=0)
    for _ in range(40):
        rows.append(f"0,{observation[0]},{observation[1]},0,{int(observation[0] < -0.6)}")
        observation = env.step(0)[0]
    Path("log.csv").write_text("\n".join(rows))
    arguments = ("train", "F left", "MountainCar-v0", "-o", "agent.zip", "--labels", "left", "--shaping", "none")
    assert "--logs" in cli(*arguments).err
    run = cli(*arguments, "--logs", "log.csv", "--steps", 8, "--algo", "a2c")
    assert run.code == 0, run.err
    assert "cold" not in run.err, run.err


def test_train_does_not_warn_of_its_default_shaping(cli):
    run = cli("train", "F facing_target", "BabyAI-GoToLocal-v0", "-o", "agent.zip", "--steps", 600)
    assert run.code == 0
    assert "warning" not in run.err
