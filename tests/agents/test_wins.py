"""`evaluate` reports the env's return, and counts only the wins that something states."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit, TransformReward

import gym_mcespec as mce
from gym_mcespec.wrappers import SpecReward


class Scripted(gym.Env):
    """Pays the given rewards and reports the given infos, whatever the actions. It ends after the last of them."""

    observation_space = gym.spaces.Box(0, 9, (1,))
    action_space = gym.spaces.Discrete(2)

    def __init__(self, rewards=(0, 0, 0), infos=None, terminates=True):
        self.rewards = rewards
        self.infos = infos or [{}] * len(rewards)
        self.terminates = terminates

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return np.float32([0]), {}

    def step(self, action):
        reward = self.rewards[self.time]
        info = dict(self.infos[self.time])
        self.time += 1
        is_last = self.time == len(self.rewards)
        return np.float32([self.time]), reward, is_last and self.terminates, is_last and not self.terminates, info


@pytest.fixture(autouse=True)
def labels(own_atoms):
    mce.register_labels(Scripted, lambda env, obs: {"first": obs[0] == 1, "third": obs[0] == 3, "never": False})


def evaluate(env, spec="G !never", policy=lambda observation: 0, **options):
    return mce.evaluate(policy, env, spec=spec, episodes=2, **options)


@pytest.mark.parametrize("terminates", [True, False])
@pytest.mark.parametrize("rewards", [(1, 1, 1), (1, -1, 1), (0, 0, 1), (-1, -1, -1), (-2, -2, 0)])
def test_rewards_give_a_return_and_no_win(rewards, terminates):
    result = evaluate(Scripted(rewards, terminates=terminates))
    assert not result.env_has_wins
    assert result.env_success_rate == 0
    assert result.env_mean_return == sum(rewards)
    assert "--win" in str(result)


def test_the_return_is_that_of_the_env_as_it_was_given():
    assert evaluate(TransformReward(Scripted((1, 2, 3)), lambda reward: 10 * reward)).env_mean_return == 60


@pytest.mark.parametrize("key", ["is_success", "success"])
@pytest.mark.parametrize(
    ("flags", "at_any_step", "at_last_step"),
    [
        ((False, True, False), 1, 0),
        ((0.0, 0.0, 1.0), 1, 1),
        ((None, True, None), 1, 0),
        ((None, None, False), 0, 0),
    ],
)
def test_a_success_flag_is_counted_both_ways(key, flags, at_any_step, at_last_step):
    result = evaluate(Scripted(infos=[{} if flag is None else {key: flag} for flag in flags]))
    assert result.env_has_wins
    assert result.env_success_rate == at_any_step
    assert result.env_final_success_rate == at_last_step
    assert ("At the last step" in str(result)) == (at_any_step != at_last_step)


def test_an_inner_specs_success_is_not_the_envs():
    result = evaluate(SpecReward(Scripted((2, 2, 2)), "F third"), spec="F third")
    assert result.satisfaction_rate == 1
    assert not result.env_has_wins
    assert result.env_mean_return == 6


@pytest.mark.parametrize(
    ("win", "rate"),
    [
        ("third", 1),
        ("first", 0),
        (lambda env, info: env.time == 3, 1),
        (lambda env, info: info["env_return"] > 6, 0),
        (lambda env, info: info["height"] == 5, 1),
    ],
)
def test_the_user_says_what_wins(win, rate):
    result = evaluate(Scripted((1, 2, 3), infos=[{}, {"success": True}, {"height": 5}]), win=win)
    assert result.env_has_wins
    assert result.env_success_rate == rate
    assert result.env_final_success_rate is None


@pytest.mark.parametrize(
    ("win", "message"),
    [
        ("thirdd", "unknown atom 'thirdd'"),
        ("F third", "name of one atom"),
        (lambda env, info: info["nothing"], "win function fails"),
        (lambda env, info: 0.5, "True or False"),
    ],
)
def test_a_wrong_win_is_refused(win, message):
    with pytest.raises(mce.McespecError, match=message):
        evaluate(Scripted(), win=win)


def test_an_atom_of_a_modelled_env_wins():
    room = "MiniGrid-Empty-5x5-v0"
    assert evaluate(room, "F did_forward", lambda observation: 2, win="did_forward").env_success_rate == 1
    assert evaluate(room, "F did_forward", lambda observation: 2, win="goal").env_success_rate == 0
    with pytest.raises(mce.McespecError, match="unknown atom"):
        evaluate(room, "F goal", win="gaol")


def test_gymnasiums_classic_games_have_known_rules():
    mce.register_labels(None, lambda env, observation: {"never": False})
    assert evaluate("MountainCar-v0", policy=lambda obs: 2 * int(obs[1] > 0)).env_success_rate == 1
    assert evaluate("MountainCar-v0").env_success_rate == 0
    assert evaluate("CartPole-v1", kwargs={"max_episode_steps": 3}).env_success_rate == 1
    falling = evaluate("CartPole-v1")
    assert falling.env_has_wins
    assert falling.env_success_rate == 0


def test_those_rules_do_not_hold_where_a_wrapper_ends_episodes():
    class Crash(gym.Wrapper):
        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            return observation, reward, True, truncated, info

    mce.register_labels("MountainCar-v0", lambda env, observation: {"never": False})
    assert not evaluate(Crash(gym.make("MountainCar-v0"))).env_has_wins


@pytest.mark.parametrize(("final_reward", "is_known"), [(-1, False), (0, False), (1, True)])
def test_a_tables_only_ending_wins_only_if_it_pays(final_reward, is_known):
    class Ledge(gym.Env):
        observation_space = gym.spaces.Discrete(2)
        action_space = gym.spaces.Discrete(2)

        def __init__(self):
            self.P = {0: {0: [(1.0, 1, final_reward, True)], 1: [(1.0, 0, 0, False)]}, 1: {0: [(1.0, 1, 0, True)]}}

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.s = 0
            return 0, {}

        def step(self, action):
            [(_, self.s, reward, terminated)] = self.P[self.s][action]
            return self.s, reward, terminated, False, {}

    mce.register_labels(Ledge, lambda env, state: {"over": state == 1})
    result = evaluate(TimeLimit(Ledge(), 5), "F over")
    assert result.env_has_wins == is_known
    assert result.env_success_rate == is_known


def test_eval_takes_an_atom_or_a_function(cli):
    Path("wins_of_car.py").write_text(
        "labels = lambda env, obs: {'flag': obs[0] >= 0.5, 'left': obs[0] < -0.9}\n"
        "player = lambda obs: 2 * int(obs[1] > 0)\n"
        "quick = lambda env, info: info['env_return'] > -5\n"
    )
    command = ["eval", "wins_of_car:player", "MountainCar-v0", "--labels", "wins_of_car:labels", "--spec", "F flag"]
    for win, rate in (("flag", 1), ("left", 0), ("wins_of_car:quick", 0)):
        result = cli(*command, "--episodes", 2, "--json", "--win", win).json()
        assert result["env_success_rate"] == rate
        assert result["env_mean_return"] == -result["mean_steps"]
