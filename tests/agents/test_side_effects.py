"""Envs, networks and files as users have them: they are left as they were, and what differs gets a word."""

import os
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.envs.toy_text import FrozenLakeEnv
from gymnasium.wrappers import NormalizeObservation, RecordEpisodeStatistics, TimeLimit
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C

import gym_mcespec as mce
from gym_mcespec.wrappers import RecordDemos, SpecReward, one_hot
from tests.conftest import read_lines

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::gym_mcespec.McespecWarning")]
LAKE, POLE = "FrozenLake-v1", "CartPole-v1"


class Line(gym.Env):
    """Three steps to the right reach the goal, and one to the left of the start ends it."""

    observation_space, action_space = gym.spaces.Box(-1, 3, (1,)), gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = 0
        return np.float32([0]), {}

    def step(self, action):
        self.x += 2 * int(action) - 1
        return np.float32([self.x]), 0.0, self.x in (-1, 3), False, {"propositions": ["goal"]} if self.x == 3 else {}


class Repeat(gym.Wrapper):
    def __init__(self, env, times):
        super().__init__(env)
        self._times = times

    def step(self, action):
        for _ in range(self._times):
            if any((result := self.env.step(action))[2:4]):
                break
        return result


def train(env, spec="F goal", path="agent.zip", **options):
    return mce.train(spec, env, path, **{"steps": 8, "algorithm": "a2c", "warm_start": False} | options)


def test_a_recorder_inside_logs_only_the_episodes_that_were_asked_for():
    env = RecordDemos(TimeLimit(Line(), 9), "log.jsonl")
    SpecReward(env, "F goal")  # which tries whether the env has labels
    mce.evaluate(lambda _: 0, env, spec="F goal", episodes=2)  # which looks for the goal by random play
    assert [episode["actions"] for episode in read_lines("log.jsonl")] == [[0], [0]]
    env.reset(seed=0)
    env.step(0)
    assert len(read_lines("log.jsonl")) == 3


def test_an_envs_own_masks_are_kept():
    masked = ActionMasker(TimeLimit(Line(), 9), lambda _: np.array([False, True]))
    (judged := SpecReward(masked, "F goal")).reset()
    assert judged.action_masks().tolist() == [False, True]
    assert isinstance(train(masked, algorithm="ppo"), MaskablePPO)
    assert mce.evaluate("agent.zip", masked, episodes=20).mean_steps == 3
    (judged := SpecReward(ActionMasker(gym.make(LAKE), lambda _: [0, 1, 1, 0]), "F goal")).reset()
    assert judged.action_masks().tolist() == [False, True, True, False]


def test_a_module_plays_in_eval_mode_and_is_left_as_it_was():
    class Net(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.norm, self.drop, self.frozen = torch.nn.BatchNorm1d(1), torch.nn.Dropout(0.9), torch.nn.ReLU().eval()

        def forward(self, x):
            return (self.drop(self.norm(x) + 1) > 0).long()[0]

    assert mce.evaluate(net := Net(), TimeLimit(Line(), 9), spec="F goal", episodes=5).satisfaction_rate == 1
    assert net.training
    assert net.norm.training
    assert not net.frozen.training
    assert net.norm.num_batches_tracked == 0


def test_playing_does_not_move_the_users_statistics():
    mce.register_labels(POLE, lambda env, observation: {"up": abs(observation[2]) < 0.2})
    env = NormalizeObservation(gym.make(POLE))
    A2C("MlpPolicy", env, seed=0).save("mine")
    env.obs_rms.count = 1e6
    mce.evaluate("mine", env, spec="G up", episodes=2)
    assert env.obs_rms.count == 1e6
    assert env.update_running_mean


def test_other_arguments_than_in_training_are_named():
    options = {"kwargs": {"is_slippery": False, "max_episode_steps": 30}}
    train(LAKE, **options)
    mce.evaluate("agent.zip", LAKE, episodes=1, **options)
    mce.evaluate("agent.zip", gym.make(LAKE, **options["kwargs"]), episodes=1)
    with pytest.warns(mce.McespecWarning, match="trained with is_slippery=false, max_episode_steps=30, unlike"):
        mce.evaluate("agent.zip", LAKE, episodes=1)
    train(LAKE)
    mce.evaluate("agent.zip", LAKE, episodes=1, **options)  # whoever gives them means them


def test_other_arguments_of_a_wrapper_are_named():
    train(Repeat(TimeLimit(Line(), 9), 2))
    mce.evaluate("agent.zip", Repeat(TimeLimit(Line(), 9), 2), episodes=1)
    with pytest.warns(mce.McespecWarning, match="trained with Repeat.times=2,"):
        mce.evaluate("agent.zip", Repeat(TimeLimit(Line(), 9), 3), episodes=1)


def test_a_task_that_is_sometimes_done_at_the_start_needs_no_time_limit():
    mce.register_labels("Blackjack-v1", lambda env, observation: {"high": observation[0] >= 19})
    env, hands = SpecReward(gym.make("Blackjack-v1"), "F high", observation="unchanged"), []
    for seed in range(30):
        hands.append(env.reset(seed=seed)[0][0])
        assert env.step(0)[1:3] == (hands[-1] >= 19, True)
    assert min(hands) < 19 <= max(hands)
    with pytest.raises(mce.McespecError, match="Add TimeLimit"):
        SpecReward(gym.make("Blackjack-v1"), "G !high").reset(seed=hands.index(min(hands)))


def test_progress_can_print_where_the_env_is_silenced(capsys):
    train("BabyAI-GoToRedBallNoDists-v0", "F facing_target", shaping="none", progress=lambda *_: print("mine"))
    assert set(capsys.readouterr().out.split()) == {"mine"}


def test_train_says_if_no_episode_satisfied_the_spec(cli):
    run = cli("train", "F lava", "MiniGrid-Empty-5x5-v0", "-o", os.devnull, "--steps", "8", "--algo", "a2c")
    assert run.code == 0
    assert "no recent episode satisfied the spec" in run.err


def test_an_env_that_cannot_be_drawn_is_refused_before_it_is_played():
    class Blank(Line):
        render_mode = "rgb_array"

        def render(self):
            return None

    env = RecordEpisodeStatistics(TimeLimit(Blank(), 9))
    with pytest.raises(mce.McespecError, match="cannot draw the env for a GIF"):
        mce.evaluate(lambda _: 1, env, spec="F goal", gif="a.gif")
    assert not env.episode_count
    assert not Path("a.gif").exists()


@pytest.mark.parametrize("inner", [lambda env: env, RecordEpisodeStatistics])
def test_an_env_in_the_old_style_is_refused_by_name(inner):
    class NoInfo(FrozenLakeEnv):
        def reset(self, *, seed=None, options=None):
            return super().reset(seed=seed)[0]

    class FourValues(FrozenLakeEnv):
        def step(self, action):
            return super().step(action)[:4]

    for env in (SpecReward(NoInfo(), "F goal"), RecordDemos(NoInfo(), "log.jsonl")):
        with pytest.raises(mce.McespecError, match="NoInfo's reset must return"):
            env.reset()
    with pytest.raises(gym.error.ResetNeeded):
        (env := SpecReward(inner(FourValues()), "F goal")).step(0)
    env.reset()
    with pytest.raises(mce.McespecError, match="FourValues's step must return five"):
        env.step(0)


class Mirrored(gym.Wrapper):
    """It changes observations without saying so."""

    is_broken = False

    def step(self, action):
        if Mirrored.is_broken:
            raise ConnectionError("the server is gone")
        observation, *rest = self.env.step(action)
        return 2 - observation, *rest


def test_a_wrapper_that_stops_training_is_still_kept_with_the_agent(monkeypatch):
    def progress(steps, share):
        monkeypatch.setattr(Mirrored, "is_broken", steps > 300)

    with pytest.warns(mce.McespecWarning, match="stopped early"), pytest.raises(ConnectionError):
        train(Mirrored(TimeLimit(Line(), 9)), steps=1000, progress=progress)
    monkeypatch.setattr(Mirrored, "is_broken", False)
    mce.evaluate("agent.zip", Mirrored(TimeLimit(Line(), 9)), episodes=1)
    with pytest.raises(mce.McespecError, match="trained under Mirrored"):
        mce.evaluate("agent.zip", TimeLimit(Line(), 9), episodes=1)


@pytest.mark.parametrize("change", [lambda image: image.astype(int) - 5000, lambda image: image / 10])
def test_an_image_that_is_not_what_its_space_says_is_refused(change):
    class Scaled(gym.Wrapper):
        preserves_dynamics = True

        def reset(self, **options):
            observation, info = self.env.reset(**options)
            return observation | {"image": change(observation["image"])}, info

    with pytest.raises(mce.McespecError, match="no network can be shown"):
        SpecReward(Scaled(gym.make("MiniGrid-Empty-5x5-v0")), "F goal").reset()


def test_cells_are_marked_alike_without_the_compiler():
    image = gym.make("MiniGrid-DoorKey-5x5-v0").reset(seed=0)[0]["image"]
    compiled, plain = np.zeros((2, 49 * sum(widths := one_hot.cell_widths())), np.float32)
    one_hot.mark_cells(*widths, compiled, 0, image)
    one_hot.mark_cells.__wrapped__(*widths, plain, 0, image)
    assert compiled.sum() == 3 * 49
    assert np.array_equal(compiled, plain)


def test_the_env_says_when_its_time_is_up():
    class Lasting(Line):
        max_steps = 5

        def step(self, action):
            self.x += 1
            return np.float32([0]), 0.0, False, self.x > self.max_steps, {"propositions": ["alive"]}

    result = mce.evaluate(lambda _: 0, Lasting(), spec="G alive", episodes=2)
    assert (result.satisfaction_rate, result.mean_steps) == (1, 6)


def test_episodes_that_the_agents_own_spec_cut_short_are_counted():
    train(empty := "MiniGrid-Empty-5x5-v0", "F did_left")
    mce.evaluate("agent.zip", empty, spec="F did_left", episodes=3)
    with pytest.warns(mce.McespecWarning, match="3 of 3 episodes ended at the verdict of the agent's own spec"):
        mce.evaluate("agent.zip", empty, spec="F goal", episodes=3)
