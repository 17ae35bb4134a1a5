"""The off-policy learners, and the options that `train` passes on to any learner."""

import json
import sys
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import TQC
from stable_baselines3 import SAC, TD3, HerReplayBuffer
from stable_baselines3.common.callbacks import BaseCallback, CheckpointCallback
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import gym_mcespec as mce
from gym_mcespec.agents.config import TrainingConfig
from gym_mcespec.agents.training_run import TrainingRun
from gym_mcespec.wrappers import SpecReward
from tests.agents.test_continuous_control import Slider
from tests.conftest import read_lines

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::gym_mcespec.McespecWarning")]
ENV = "Test/UnlabelledSlider-v0"
STAY = "F G(distance(obs[0], [2]) < 0.3)"
BOUNDS = (10, 50)
SMALL = {"batch_size": 32, "policy_kwargs": {"net_arch": [32, 32]}}


class UnlabelledSlider(Slider):
    def __init__(self):
        super().__init__(actions=BOUNDS)


class StopAtOnce(BaseCallback):
    def _on_step(self):
        return False


@pytest.fixture(autouse=True)
def quick_slider(monkeypatch):
    env_spec = gym.envs.registration.EnvSpec(ENV, UnlabelledSlider, max_episode_steps=30)
    monkeypatch.setitem(gym.registry, ENV, env_spec)
    configure(monkeypatch)


def configure(monkeypatch, **changes):
    config = TrainingConfig(cloning_updates=300, anchor_episodes=8, **changes)
    monkeypatch.setattr(TrainingRun.__init__, "__defaults__", (config,))


def player(observation):
    return np.interp(2 - observation, [-0.4, 0.4], BOUNDS)


def train(spec=STAY, env=ENV, path="agent.zip", **options):
    return mce.train(spec, env, path, **{"algorithm": "sac", "steps": 8, "warm_start": False, **options})


def actions_at(model, positions):
    observations = np.zeros((len(positions), *model.observation_space.shape), np.float32)
    observations[:, 0] = positions
    observations[:, 1] = 1  # the monitor's first state
    return model.predict(observations, deterministic=True)[0][:, 0]


@pytest.mark.parametrize(
    ("algorithm", "algorithm_class", "kwargs"),
    [("sac", SAC, {}), ("sac", SAC, {"use_sde": True}), ("td3", TD3, {}), ("tqc", TQC, {})],
)
def test_a_clone_is_trained_saved_and_played(algorithm, algorithm_class, kwargs):
    mce.record(ENV, "log.jsonl", policy=player, episodes=10)
    options = {"algorithm": algorithm, "algorithm_kwargs": SMALL | kwargs}
    model = train(logs="log.jsonl", warm_start=True, steps=400, **options)
    for agent in (model, "agent.zip"):
        assert mce.evaluate(agent, ENV, episodes=5).satisfaction_rate == 1
    mce.record(ENV, "played.jsonl", policy="agent.zip", episodes=2)
    assert all(abs(episode["observations"][-1][0] - 2) < 0.3 for episode in read_lines("played.jsonl"))
    assert np.array_equal(actions_at(algorithm_class.load("agent.zip"), [0, 1, 2]), actions_at(model, [0, 1, 2]))


def test_sac_learns_to_get_there_and_stay_from_the_spec_alone():
    train(steps=3600, n_envs=4, algorithm_kwargs={**SMALL, "gamma": 0.9, "learning_rate": 3e-3})
    assert mce.evaluate("agent.zip", ENV, episodes=10, deterministic=True).satisfaction_rate >= 0.9
    with zipfile.ZipFile("agent.zip") as archive:
        assert json.loads(archive.read("mcespec.json"))["shaping"] == "margin"


@pytest.mark.parametrize(("anchor_weight", "keeps_to_the_logs"), [(TrainingConfig.anchor_weight, True), (0, False)])
def test_the_anchor_holds_a_clone_where_the_spec_asks_nothing_else(monkeypatch, anchor_weight, keeps_to_the_logs):
    configure(monkeypatch, anchor_weight=anchor_weight)
    mce.record(ENV, "log.jsonl", policy=player, episodes=10)
    kwargs = {**SMALL, "learning_rate": 3e-3}
    model = train("G(obs[0] < 99)", logs="log.jsonl", warm_start=True, steps=1000, algorithm_kwargs=kwargs)
    positions = np.array([0.5, 1.5, 1.9, 2.0])
    assert np.allclose(actions_at(model, positions), player(positions), atol=4) == keeps_to_the_logs


def test_a_clone_that_fails_is_free_to_improve():
    spec = "F G(obs[0] > 2)"
    mce.record(ENV, "log.jsonl", policy=lambda observation: [35.0], episodes=20)  # too slow from most starts
    options = {"logs": "log.jsonl", "warm_start": True, "algorithm_kwargs": {**SMALL, "learning_rate": 3e-3}}
    assert mce.evaluate(train(spec, callbacks=StopAtOnce(), **options), ENV, episodes=20).satisfaction_rate < 0.5
    assert mce.evaluate(train(spec, steps=2400, n_envs=4, **options), ENV, episodes=20).satisfaction_rate > 0.9


@pytest.mark.parametrize(
    ("algorithm", "env", "spec", "shaping"),
    [
        ("td3", ENV, STAY, "margin"),
        ("sac", ENV, "F(obs[0] > 0.9)", "model"),
        ("dqn", "CartPole-v1", "G !terminated", "monitor"),
    ],
)
def test_the_replay_buffer_starts_with_what_the_wrapper_gives_for_the_logged_actions(algorithm, env, spec, shaping):
    mce.record(env, "log.jsonl", policy="random", episodes=6)
    with pytest.warns(mce.McespecWarning, match="episodes are added"):
        mce.record(env, "log.jsonl", policy="random", episodes=1, seed=6, max_steps=4)
    options = {"shaping": shaping, "logs": "log.jsonl"}
    kwargs = {"gamma": 0.8}
    model = train(spec, env, algorithm=algorithm, n_envs=3, algorithm_kwargs=kwargs, callbacks=StopAtOnce(), **options)

    live_env = SpecReward(gym.make(env), spec, gamma=0.8, reward="per-step", **options)
    expected = []
    for episode in read_lines("log.jsonl"):
        observation, _ = live_env.reset(seed=episode["seed"])
        for action in episode["actions"]:
            next_observation, reward, is_over, _, _ = live_env.step(action)
            stored_action = [action] if algorithm == "dqn" else np.interp(action, BOUNDS, [-1, 1])
            scaled_reward = reward * model.get_env().reward_scale
            expected.append([*observation, *stored_action, *next_observation, scaled_reward, is_over])
            observation = next_observation
            if is_over:
                break

    buffer = model.replay_buffer
    terminated = buffer.dones * (1 - buffer.timeouts)
    parts = [buffer.observations, buffer.actions, buffer.next_observations, buffer.rewards, terminated]
    table = np.dstack([part[: buffer.pos] for part in parts])
    assert np.allclose(np.concatenate(table.swapaxes(0, 1))[: len(expected)], expected, atol=1e-4)
    # An n-step return must not run on into another episode.
    goes_on = buffer.dones[: buffer.pos] == 0
    assert np.array_equal(
        buffer.next_observations[: buffer.pos][goes_on], buffer.observations[1 : buffer.pos + 1][goes_on]
    )


def test_the_command_passes_on_arguments_callbacks_and_the_tensorboard_folder(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("my_callbacks.py").write_text(
        "from stable_baselines3.common.callbacks import CheckpointCallback\n"
        "def checkpoints(): return CheckpointCallback(40, 'checkpoints')\n"
    )
    mce.record(ENV, "log.jsonl", policy=player, episodes=2)
    arguments = ["learning_rate=2e-5", 'train_freq=[4, "step"]', "action_noise=0.3"]
    arguments.append('policy_kwargs={"net_arch": [7], "activation_fn": "Tanh"}')
    flags = [word for argument in arguments for word in ("--algorithm-kwarg", argument)]
    flags += "--n-envs 2 --steps 160 --callback my_callbacks:checkpoints --tensorboard-log board".split()
    result = cli("train", STAY, ENV, "--algorithm", "td3", "--logs", "log.jsonl", "-o", "agent.zip", *flags)
    assert result.code == 0, result.err

    model = TD3.load("agent.zip")
    assert (model.learning_rate, model.n_envs, model.train_freq.frequency) == (2e-5, 2, 4)
    assert model.actor.mu[0].out_features == 7
    assert isinstance(model.actor.mu[1], torch.nn.Tanh)
    assert "0.3" in repr(model.action_noise)
    assert len(list(Path("checkpoints").iterdir())) == 2
    events = EventAccumulator("board/TD3_1").Reload()
    assert events.Scalars("rollout/ep_len_mean")[-1].value == 30
    assert events.Scalars("rollout/success_rate")[-1].value == 1


def test_a_callback_that_would_save_other_units_is_warned_of():
    with pytest.warns(mce.McespecWarning, match="CheckpointCallback gets a model whose actions are scaled"):
        train(algorithm="a2c", callbacks=[CheckpointCallback(999, "checkpoints")])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm_kwargs": {"learning_rat": 1}}, "Did you mean 'learning_rate'"),
        ({"algorithm_kwargs": {"seed": 1}}, "train sets the algorithm's seed"),
        ({"algorithm_kwargs": {"gamma": 2}}, "gamma must be a number from 0 to 1"),
        ({"algorithm_kwargs": {"policy_kwargs": "dict(net_arch=[8])"}}, "values are JSON"),
        ({"algorithm_kwargs": {"policy_kwargs": {"activation_fn": "relu"}}}, "Did you mean 'ReLU'"),
        ({"algorithm_kwargs": {"replay_buffer_class": HerReplayBuffer}}, "HER"),
        ({"algorithm_kwargs": {"replay_buffer_class": "HerReplayBuffer"}}, "HER"),
        ({"env": "CartPole-v1"}, "sac needs continuous actions"),
        ({"n_envs": 0}, "n_envs must be"),
        ({"reward": "dense"}, "reward must be one of"),
        ({"callbacks": [StopAtOnce]}, "must be an instance"),
        ({"tensorboard_log": __file__}, "cannot make a folder"),
    ],
)
def test_a_wrong_option_is_refused_before_anything_is_written(options, message):
    with pytest.raises(mce.McespecError, match=message):
        train(**options)
    assert not Path("agent.zip").exists()


def test_tensorboard_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    with pytest.raises(mce.McespecError, match="'tensorboard' extra"):
        train(tensorboard_log="board")


def test_a_fraction_is_refused_where_the_algorithm_counts():
    with pytest.raises(mce.McespecError, match="batch_size must be a whole number"):
        train(algorithm_kwargs={"batch_size": 0.5})
