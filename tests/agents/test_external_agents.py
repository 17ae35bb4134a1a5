"""Agents from elsewhere are shown what they were trained on, and SpecReward fits into users' own training."""

import random
from collections import OrderedDict
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
import yaml
from minigrid.wrappers import FlatObsWrapper, FullyObsWrapper, ImgObsWrapper, RGBImgPartialObsWrapper
from sb3_contrib import QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import gym_mcespec as mce
from gym_mcespec.wrappers import SpecReward
from tests.conftest import DOORKEY, FIXTURES, read_lines

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*the one usual view")]
EMPTY, GAP = "MiniGrid-Empty-5x5-v0", "MiniGrid-LavaGapS7-v0"


@pytest.fixture
def calls(monkeypatch):
    """What the models are asked, and by which class."""
    seen = []
    for cls in (PPO, RecurrentPPO, MaskablePPO, QRDQN, TRPO):

        def predict(self, observation, usual=cls.predict, **options):
            seen.append({"class": type(self), "observation": observation, **options})
            return usual(self, observation, **options)

        monkeypatch.setattr(cls, "predict", predict)
    return seen


def record(policy, env=EMPTY, **options):
    mce.record(env, "log.jsonl", policy=policy, episodes=1, max_steps=4, overwrite=True, **options)
    return read_lines("log.jsonl")[0]["actions"]


def shown_by(envs, actions):
    envs.seed(0)
    return [envs.reset()[0].copy(), *(envs.step([action])[0][0].copy() for action in actions[:-1])]


def test_two_views_that_fit_are_refused(calls):
    view = lambda env: gym.wrappers.FlattenObservation(ImgObsWrapper(FullyObsWrapper(env)))  # noqa: E731
    (model := PPO("MlpPolicy", view(gym.make(GAP)))).save("agent.zip")
    with pytest.raises(mce.McespecError, match="--wrapper FullyObsWrapper"):
        record("agent", GAP)
    for policy, wrappers in (("agent", ["FullyObsWrapper"]), (model, [])):
        calls.clear()
        record(policy, GAP, wrappers=wrappers)
        assert np.array_equal(calls[0]["observation"], view(gym.make(GAP)).reset(seed=0)[0])


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_an_off_policy_agent_needs_statistics_only_if_it_had_them(dtype):
    view = lambda env: gym.wrappers.DtypeObservation(FlatObsWrapper(env), dtype)  # noqa: E731
    for name, wrap in (("raw", lambda envs: envs), ("normalised", VecNormalize)):
        envs = wrap(make_vec_env(EMPTY, wrapper_class=view))
        (model := DQN("MlpPolicy", envs, buffer_size=50, seed=0)).learn(20)
        while np.array_equal(model._last_obs, model._last_original_obs):
            model.learn(4, reset_num_timesteps=False)
        model.save(name)
    assert len(record("raw.zip", view(gym.make(EMPTY)))) == 4
    with pytest.raises(mce.McespecError, match="--normalize"):
        record("normalised.zip", view(gym.make(EMPTY)))


@pytest.mark.parametrize("order", ["normalise", "stack", "normalise stack", "stack normalise"])
def test_statistics_and_stacks(order, calls):
    envs, options = make_vec_env(EMPTY, wrapper_class=FlatObsWrapper), {}
    for step in order.split():
        envs = VecNormalize(envs) if step == "normalise" else VecFrameStack(envs, 3)
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=16, n_epochs=1).learn(16)
    model.save("agent.zip")
    if statistics := model.get_vec_normalize_env():
        statistics.training, options = False, {"normalize": "stats.pkl"}
        statistics.save("stats.pkl")
        with pytest.raises(mce.McespecError, match="--normalize"):
            record("agent.zip")
    for policy, arguments in (("agent.zip", options), (model, {})):
        calls.clear()
        actions = record(policy, **arguments)
        assert np.allclose([call["observation"] for call in calls], shown_by(envs, actions))


def test_a_zoo_folder(calls):
    statistics = VecNormalize(make_vec_env(GAP, wrapper_class=lambda env: ImgObsWrapper(FullyObsWrapper(env))))
    PPO("MlpPolicy", envs := VecFrameStack(statistics, 2), n_steps=16, batch_size=16).learn(16).save(f"run/{GAP}.zip")
    Path("run/best_model.zip").touch()
    Path(settings := f"run/{GAP}").mkdir()
    statistics.training = False
    statistics.save(f"{settings}/vecnormalize.pkl")
    wrappers = ["minigrid.wrappers.FullyObsWrapper", "gym_minigrid.wrappers.ImgObsWrapper"]
    Path(settings, "config.yml").write_text(yaml.dump(OrderedDict(env_wrapper=wrappers, frame_stack=2, normalize=True)))
    Path(settings, "args.yml").write_text(yaml.dump(OrderedDict(algo="ppo", env=GAP, env_kwargs=None)))
    actions = record("run", GAP)
    assert np.allclose([call["observation"] for call in calls], shown_by(envs, actions))
    Path(settings, "config.yml").write_text("")
    with pytest.raises(mce.McespecError, match="the file is empty"):
        record("run", GAP)


@pytest.mark.parametrize("cls", [RecurrentPPO, MaskablePPO, QRDQN, TRPO])
@pytest.mark.filterwarnings("ignore:.*action_masks")
def test_contrib_agents(cls, calls):
    options = {"buffer_size": 10} if cls is QRDQN else {}
    cls("MlpLstmPolicy" if cls is RecurrentPPO else "MlpPolicy", FlatObsWrapper(gym.make(EMPTY)), **options).save(
        "a.zip"
    )
    mce.record(EMPTY, "log.jsonl", policy="a.zip", episodes=2, max_steps=3)
    assert {call["class"] for call in calls} == {cls}
    if cls is RecurrentPPO:
        assert [call["state"] is None for call in calls] == [True, False, False] * 2


def test_a_function_as_the_policy():
    def onwards(observation):
        return np.int64(1 if observation["image"][3, 5, 0] == 2 else 2)  # it turns at a wall

    assert record(onwards) == [2, 2, 1, 2]
    result = mce.evaluate(onwards, EMPTY, spec="F goal", episodes=2)
    assert (result.satisfaction_rate, result.env_success_rate, result.mean_steps) == (1, 1, 5)
    with pytest.raises(mce.McespecError, match="no action"):
        record(lambda observation: 9)


def test_eval_takes_a_spec_and_leaves_the_generators_alone(cli):
    PPO("MlpPolicy", SpecReward(gym.make(EMPTY), "F goal")).save("agent.zip")
    before = (random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist())
    runs = [cli("eval", "agent", EMPTY, "--spec", "F goal", "--episodes", 3, "--json").json() for _ in range(2)]
    assert runs[0] == runs[1]
    assert runs[0]["satisfaction_rate"] == runs[0]["env_success_rate"]
    assert before == (random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist())


def test_the_agent_file_remembers_its_view(calls):
    mce.train("F goal", GAP, "agent.zip", steps=8, warm_start=False, wrappers=["FullyObsWrapper"])
    record("agent.zip", GAP)
    assert np.array_equal(
        calls[0]["observation"], SpecReward(FullyObsWrapper(gym.make(GAP)), "F goal").reset(seed=0)[0]
    )
    with pytest.raises(mce.McespecError, match="trained on FullyObsWrapper"):
        record("agent.zip", GAP, wrappers=["ViewSizeWrapper"])


def test_version_2_agents_open():
    kwargs = {"map_name": None, "is_slippery": False}  # it knows only the map that its file names
    assert mce.evaluate(FIXTURES / "agent-v2.zip", "FrozenLake-v1", kwargs=kwargs, episodes=20).env_success_rate > 0.8


def test_a_monitor_inside_logs_the_specs_episodes():
    options = {"wrapper_class": SpecReward, "wrapper_kwargs": {"spec": "F has_key"}}
    envs = make_vec_env(DOORKEY, seed=1, monitor_dir=".", monitor_kwargs={"info_keywords": ("is_success",)}, **options)
    envs.reset()
    infos = [envs.step([action])[3][0] for action in (6, 3)]
    assert "episode" not in infos[0]
    assert (infos[1]["episode"]["r"], infos[1]["episode"]["l"]) == (1, 2)
    envs.close()
    reward, length, _, success = Path("0.monitor.csv").read_text().split()[-1].split(",")
    assert (reward, length, success) == ("1.0", "2", "True")


def test_a_dict_observation_keeps_the_image():
    env, plain = (RGBImgPartialObsWrapper(gym.make(DOORKEY)) for _ in range(2))
    env = SpecReward(env, "F(has_key & F goal)", observation="dict")
    env.reset(seed=1), plain.reset(seed=1)
    observation = env.step(3)[0]
    assert np.array_equal(observation["image"], plain.step(3)[0]["image"])
    assert observation["task"][1] == 1
    assert observation in env.observation_space
    PPO("MultiInputPolicy", env, n_steps=8, batch_size=8, n_epochs=1).learn(8)


class Gated(gym.Env):
    def __init__(self):
        forward, back, win = [(1.0, 1, 0, False)], [(1.0, 0, 0, False)], [(1.0, 2, 1, True)]
        self.P = {0: {0: forward}, 1: {0: back, 1: win}, 2: {0: [(1.0, 2, 0, True)]}}

    action_space, observation_space = gym.spaces.Discrete(2), gym.spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.s = 0
        return 0, {}

    def step(self, action):
        _, self.s, reward, terminated = self.P[self.s][int(action)][0]
        return self.s, reward, terminated, False, {}


@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "recurrent-ppo"])
def test_training_where_actions_are_taken_away(algorithm):
    mce.register_labels(Gated, lambda env, s: ["goal"] * (s == 2))
    env = gym.wrappers.TimeLimit(Gated(), 10)
    judged = SpecReward(env, "F goal")
    judged.reset()
    assert judged.action_masks().tolist() == [True, False]
    assert judged.step(1)[1:3] == (0, True)
    model = mce.train("F goal", env, "agent.zip", steps=2000, algorithm=algorithm)
    assert isinstance(model, MaskablePPO) == (algorithm == "ppo")
    assert mce.evaluate("agent.zip", env, episodes=5, deterministic=True).satisfaction_rate == 1


def test_training_after_rendering_and_on_a_missing_device():
    (env := gym.make(EMPTY, render_mode="human")).reset()
    assert mce.train("F goal", env, "agent.zip", steps=8).num_timesteps
    assert env.render_mode == "human"
    with pytest.raises(mce.McespecError, match="cuda:99"):
        mce.train("F goal", EMPTY, "agent.zip", device="cuda:99")


def test_a_live_model_is_not_played_under_other_wrappers():
    reversed_actions = gym.wrappers.TransformAction(gym.make(GAP), lambda action: 6 - action, None)
    for env, options, message in [
        (FlatObsWrapper(reversed_actions), {}, "ActionTable"),
        (ImgObsWrapper(FullyObsWrapper(gym.make(GAP))), {"wrappers": ["ImgObsWrapper"]}, "trained on FullyObs"),
    ]:
        with pytest.raises(mce.McespecError, match=message):
            record(model := PPO("MlpPolicy", env), GAP, **options)
        assert record(model, env)
