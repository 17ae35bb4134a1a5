"""Agents for continuous control are played as they were trained, and trained whatever the units of their actions."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import yaml
from sb3_contrib import TQC
from sb3_contrib.common.wrappers import TimeFeatureWrapper
from stable_baselines3 import PPO, SAC, TD3, HerReplayBuffer
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import gym_mcespec as mce
from gym_mcespec.wrappers import SpecReward
from tests.conftest import read_lines

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::gym_mcespec.McespecWarning")]
SLIDER = "Test/Slider-v0"


class Slider(gym.Env):
    """A slider that starts near `origin`. The lowest action moves it left by `speed`, and the highest right."""

    def __init__(self, origin=0.0, speed=0.2, bound=np.inf, dtype=np.float32, actions=(-1, 1), spread=1.0):
        self.origin = origin
        self.speed = speed
        self.spread = spread
        self.observation_space = gym.spaces.Box(-bound, bound, (1,), dtype)
        self.action_space = gym.spaces.Box(*actions, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.origin + self.spread * self.np_random.uniform(-1, 1)
        return self.observe(), {}

    def step(self, action):
        self.x += self.speed * np.interp(action[0], [self.action_space.low[0], self.action_space.high[0]], [-1, 1])
        return self.observe(), 0.0, False, False, {}

    def observe(self):
        return np.array([self.x], self.observation_space.dtype)


class GoalSlider(Slider):
    def __init__(self):
        super().__init__()
        keys = ("observation", "achieved_goal", "desired_goal")
        self.observation_space = gym.spaces.Dict(dict.fromkeys(keys, self.observation_space))

    def observe(self):
        position = np.float32([self.x])
        return {"observation": position, "achieved_goal": position, "desired_goal": np.float32([2])}

    def compute_reward(self, achieved, desired, info):
        return -np.abs(achieved - desired).sum(axis=-1)


@pytest.fixture(autouse=True)
def slider(own_atoms, monkeypatch):
    monkeypatch.setitem(gym.registry, SLIDER, gym.envs.registration.EnvSpec(SLIDER, Slider, max_episode_steps=30))
    mce.register_labels(Slider, lambda env, observation: {"goal": abs(env.x - 2) < 0.2})


def make(**kwargs):
    return gym.make(SLIDER, disable_env_checker=True, **kwargs)


def actions_of(policy, env=SLIDER, **options):
    mce.record(env, "log.jsonl", policy=policy, episodes=2, max_steps=6, overwrite=True, **options)
    return np.array([episode["actions"] for episode in read_lines("log.jsonl")])[..., 0]


@pytest.mark.parametrize("steps", [50, 60], ids=["in mid-episode", "at a reset"])
@pytest.mark.parametrize(
    "kwargs", [{"origin": 50}, {"origin": 50, "bound": 1}, {"origin": 50, "bound": 99}, {"dtype": np.float64}]
)
def test_an_off_policy_agent_is_doubted_only_if_it_was_normalised(kwargs, steps):
    TD3("MlpPolicy", make(**kwargs), buffer_size=99, seed=0).learn(steps).save("raw.zip")
    actions_of("raw.zip", kwargs=kwargs)

    envs = VecNormalize(DummyVecEnv([lambda: make(**kwargs)]))
    TD3("MlpPolicy", envs, buffer_size=99, seed=0).learn(steps).save("normalised.zip")
    with pytest.raises((mce.McespecError, mce.McespecWarning), match="VecNormalize"):
        actions_of("normalised.zip", kwargs=kwargs)
    actions_of("normalised.zip", kwargs=kwargs, normalize=envs)
    actions_of("normalised.zip", kwargs=kwargs, normalize=False)


def test_one_normalised_part_of_a_dict_is_noticed():
    def make_far():
        env = GoalSlider()
        env.origin = 50
        return gym.wrappers.TimeLimit(env, 30)

    envs = VecNormalize(DummyVecEnv([make_far]), norm_obs_keys=["observation"])
    SAC("MultiInputPolicy", envs, buffer_size=99, seed=0).learn(20).save("agent.zip")
    with pytest.warns(mce.McespecWarning, match="VecNormalize"):
        actions_of("agent.zip", make_far())


@pytest.mark.parametrize(
    ("algorithm", "options", "redraws"),
    [
        (PPO, {}, []),
        (PPO, {"sde_sample_freq": 2}, [2, 4]),
        (PPO, {"sde_sample_freq": 3, "n_steps": 4, "batch_size": 4}, [3, 4]),
        (SAC, {"buffer_size": 9}, [1, 2, 3, 4, 5]),
        (TQC, {"buffer_size": 9, "train_freq": (1, "episode"), "sde_sample_freq": 4}, [4]),
    ],
)
def test_state_dependent_noise_is_redrawn_as_in_training(algorithm, options, redraws):
    # The observation never changes, so an action changes just when the noise does.
    kwargs = {"origin": 1, "speed": 0, "spread": 0}
    model = algorithm("MlpPolicy", make(**kwargs), use_sde=True, policy_kwargs={"log_std_init": -3}, seed=0, **options)
    model.save("agent.zip")
    first, second = actions_of("agent.zip", kwargs=kwargs)
    assert [step for step in range(1, 6) if first[step] != first[step - 1]] == redraws
    assert first[0] != second[0]
    assert actions_of("agent.zip", kwargs=kwargs, seed=1)[0, 0] != first[0]
    first, second = actions_of(model.policy, kwargs=kwargs)
    assert first[0] != second[0]


def test_an_agent_that_was_trained_with_her_plays_from_its_file():
    env = gym.wrappers.TimeLimit(GoalSlider(), 30)
    options = {"replay_buffer_class": HerReplayBuffer, "replay_buffer_kwargs": {"n_sampled_goal": 2}}
    model = TD3("MultiInputPolicy", env, buffer_size=99, seed=0, **options)
    model.save("agent.zip")
    assert np.array_equal(actions_of("agent.zip", env), actions_of(model, env))


def test_her_is_refused_under_spec_reward():
    env = SpecReward(gym.wrappers.TimeLimit(GoalSlider(), 30), "F goal", observation="dict")
    model = SAC("MultiInputPolicy", env, replay_buffer_class=HerReplayBuffer, buffer_size=99, learning_starts=40)
    with pytest.raises(mce.McespecError, match="HER"):
        model.learn(50)
    assert not SpecReward(make(), "F goal").has_wrapper_attr("compute_reward")


@pytest.mark.parametrize(
    ("bounds", "algorithm"), [((200, 900), "ppo"), ((-0.001, 0.001), "a2c"), ((-500, 0), "recurrent-ppo")]
)
def test_cloning_does_not_depend_on_the_units_of_actions(bounds, algorithm):
    kwargs = {"actions": bounds}

    def player(observation):
        return np.interp(2 - observation, [-0.5, 0.5], bounds)

    mce.record(SLIDER, "log.jsonl", policy=player, episodes=10, kwargs=kwargs)
    model = mce.train("F goal", SLIDER, "agent.zip", steps=200, algorithm=algorithm, logs="log.jsonl", kwargs=kwargs)
    for agent in (model, "agent.zip"):
        assert mce.evaluate(agent, SLIDER, episodes=10, kwargs=kwargs).satisfaction_rate >= 0.9


def test_training_without_logs_is_the_same_in_any_units():
    actions = []
    for bounds in ((-1, 1), (0, 1000)):
        options = {"steps": 400, "algorithm": "a2c", "warm_start": False, "checkpoint_every": 100}
        mce.train("F goal", SLIDER, "agent.zip", kwargs={"actions": bounds}, **options)
        actions.append(np.interp(actions_of("agent.zip", kwargs={"actions": bounds}), bounds, [-1, 1]))
    assert np.allclose(*actions, atol=1e-3)


def write_zoo_run(env, wrappers, policy="MlpPolicy"):
    model = TD3(policy, env, buffer_size=9, seed=0)
    Path("run").mkdir()
    model.save("run/agent.zip")
    Path("run/config.yml").write_text(yaml.dump({"env_wrapper": wrappers}))
    Path("run/args.yml").write_text("algo: td3")
    return model


def test_a_zoo_agent_is_shown_its_time_feature():
    env = TimeFeatureWrapper(make())
    model = write_zoo_run(env, "sb3_contrib.common.wrappers.TimeFeatureWrapper")
    observation, _ = env.reset(seed=0)
    expected = []
    for _ in range(6):
        action, _ = model.predict(observation)
        expected.append(action[0])
        observation, *_ = env.step(action)
    plain_env = make()
    for options in ({}, {"wrappers": ["TimeFeatureWrapper"]}, {"env": plain_env}, {"env": env}):
        assert np.allclose(actions_of("run", **options)[0], expected)
    assert plain_env.observation_space.shape == (1,)


def test_labels_do_not_see_the_time_feature_in_a_dict():
    write_zoo_run(
        TimeFeatureWrapper(GoalSlider()), "sb3_contrib.common.wrappers.TimeFeatureWrapper", "MultiInputPolicy"
    )
    mce.register_labels(GoalSlider, lambda env, observation: {"timed": len(observation["observation"]) > 1})
    env = gym.wrappers.TimeLimit(GoalSlider(), 5)
    assert mce.evaluate("run", env, spec="G !timed", episodes=1).satisfaction_rate == 1


def test_the_advice_on_a_zoo_agents_own_wrapper_can_be_followed():
    class Doubled(gym.ObservationWrapper):
        def observation(self, observation):
            return 2 * observation

    write_zoo_run(Doubled(make()), ["mine.Doubled"])
    with pytest.raises(mce.McespecError, match=r"Doubled\. Pass the wrapped env"):
        actions_of("run")
    actions_of("run", Doubled(make()))
