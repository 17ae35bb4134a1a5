"""`train` takes ordinary envs as they are, spends its steps on training, and closes what it has opened."""

from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN

import gym_mcespec as mce
from gym_mcespec.wrappers import SpecReward

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::gym_mcespec.McespecWarning")]
CORRIDOR = "Test/Corridor-v0"
COUNTS = Counter()


class Corridor(gym.Env):
    """Cells 0 to 3, which the env draws as shades of grey. It truncates episodes by itself after `patience` steps."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 30}  # noqa: RUF012
    observation_space = gym.spaces.Box(0, 3, (1,))
    action_space = gym.spaces.Discrete(2)

    def __init__(self, render_mode=None, patience=8):
        self.render_mode = render_mode
        self.patience = patience
        COUNTS["open"] += 1

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = 0
        self.time = 0
        return np.float32([0]), {}

    def step(self, action):
        COUNTS["steps"] += 1
        self.x = np.clip(self.x + 2 * action - 1, 0, 3)
        self.time += 1
        return np.float32([self.x]), 0.0, False, self.time == self.patience, {}

    def render(self):
        return np.full((2, 2, 3), 80 * self.x, np.uint8) if self.render_mode else None

    def close(self):
        COUNTS["open"] -= 1


@pytest.fixture(autouse=True)
def corridor(own_atoms, monkeypatch):
    COUNTS.clear()
    monkeypatch.setitem(gym.registry, CORRIDOR, gym.envs.registration.EnvSpec(CORRIDOR, Corridor))
    mce.register_labels(Corridor, lambda env, observation: ["end"] if observation[0] == 3 else [])


def train(spec="F end", env=CORRIDOR, **options):
    return mce.train(spec, env, "agent.zip", **{"steps": 16, "algorithm": "a2c", "warm_start": False} | options)


def interrupt_at(last_step):
    def progress(steps, success_rate):
        if steps >= last_step:
            raise KeyboardInterrupt

    return progress


def test_every_env_is_closed_however_training_ends():
    mce.record(CORRIDOR, "log.jsonl", policy=lambda observation: 1, episodes=2)
    train(logs="log.jsonl")
    assert COUNTS["open"] == 0
    with pytest.raises(KeyboardInterrupt), pytest.warns(mce.McespecWarning, match="stopped early"):
        train(progress=interrupt_at(8))
    assert COUNTS["open"] == 0
    with pytest.raises(mce.McespecError, match="judge"):
        train(judge="never")
    assert COUNTS["open"] == 0


def test_an_interrupted_dqn_agent_explores_no_more_than_a_finished_one():
    with pytest.raises(KeyboardInterrupt), pytest.warns(mce.McespecWarning, match="agent so far"):
        train(algorithm="dqn", steps=100_000, progress=interrupt_at(1100))
    assert DQN.load("agent.zip").exploration_rate == pytest.approx(0.05)


def test_no_steps_are_spent_on_looking_for_atoms():
    steps_at_progress = []
    with pytest.warns(mce.McespecWarning, match="the atom ennd was not seen"):
        train("F ennd", progress=lambda *_: steps_at_progress.append(COUNTS["steps"]))
    assert steps_at_progress[0] == 8  # one in each of the learner's envs


def test_rendered_observations_are_trained_on_and_shown_again():
    env = gym.wrappers.AddRenderObservation(gym.make(CORRIDOR, render_mode="rgb_array"))
    for options in ({"env": env}, {"wrappers": ["AddRenderObservation"]}):
        model = train(**options)
        learners_env = model.get_env().envs[0]
        learners_env.reset()
        observation, *_ = learners_env.step(1)
        assert observation[:12].tolist() == [80] * 12
        assert env.unwrapped.x == 0
        assert mce.evaluate("agent.zip", CORRIDOR, episodes=1).episodes == 1
    assert mce.evaluate("agent.zip", env, episodes=1).episodes == 1


@pytest.mark.parametrize(
    ("spec", "actions", "reward"),
    [("G !end", [0] * 8, 1), ("F G end", [1] * 8, 1), ("F G end", [1] * 7 + [0], 0)],
)
def test_a_spec_about_the_end_waits_for_the_envs_own_truncation(spec, actions, reward):
    env = SpecReward(gym.make(CORRIDOR), spec)
    env.reset()
    assert [env.step(action)[1:3] for action in actions] == [(0, False)] * 7 + [(reward, True)]


def test_an_env_that_never_truncates_gets_a_warning():
    env = SpecReward(Corridor(patience=None), "G !end")
    env.reset()
    with pytest.warns(mce.McespecWarning, match="Add TimeLimit"):
        for _ in range(5000):
            env.step(0)
    with pytest.raises(mce.McespecError, match="Add TimeLimit"):
        mce.evaluate(lambda observation: 0, Corridor(patience=None), spec="G !end")
