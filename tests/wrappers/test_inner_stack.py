"""Episode counters and reward wrappers work inside `SpecReward`, and the inner env still works without it."""

import copy
import pickle

import gymnasium as gym
import pytest
from gymnasium.envs.toy_text import FrozenLakeEnv
from gymnasium.wrappers import FlattenObservation, RecordEpisodeStatistics, TimeLimit, TransformReward

from gym_mcespec.wrappers import SpecReward
from tests.conftest import DOORKEY, WIN

DONE, PICK_UP = 6, 3
PATH_TO_LAKE_GOAL = [1, 1, 2, 1, 2, 2]


def last_info(env, actions, seed=1):
    env.reset(seed=seed)
    infos = [env.step(action)[4] for action in actions]
    return infos[-1]


def logged(counter):
    return list(zip(counter.return_queue, counter.length_queue))


def test_counters_at_any_depth_log_the_specs_episodes():
    inner = RecordEpisodeStatistics(gym.make(DOORKEY), stats_key="inner")
    outer = RecordEpisodeStatistics(TransformReward(inner, lambda reward: reward - 5))
    info = last_info(SpecReward(outer, "F has_key"), [DONE, PICK_UP])
    assert logged(inner) == logged(outer) == [(1.0, 2)]
    assert info["inner"]["r"] == info["episode"]["r"] == 1.0


def test_a_counter_logs_the_outer_of_two_spec_rewards_once():
    counter = RecordEpisodeStatistics(gym.make(DOORKEY))
    inner = SpecReward(counter, "F goal")
    last_info(SpecReward(inner, "F has_key", observation="unchanged"), [DONE, PICK_UP])
    assert logged(counter) == [(1.0, 2)]
    last_info(inner, WIN["actions"])
    assert logged(counter) == [(1.0, 2), (1.0, 7)]


def test_the_inner_env_still_works_by_itself():
    counter = RecordEpisodeStatistics(TransformReward(gym.make("FrozenLake-v1", is_slippery=False), lambda r: 2 * r))
    inner = FlattenObservation(counter)
    wrapper_names = [wrapper.name for wrapper in inner.spec.additional_wrappers]
    env = SpecReward(inner, "F goal")
    last_info(env, PATH_TO_LAKE_GOAL)
    last_info(inner, PATH_TO_LAKE_GOAL)
    assert logged(counter) == [(1.0, 6), (2.0, 6)]
    assert [wrapper.name for wrapper in env.spec.additional_wrappers] == [*wrapper_names, "SpecReward"]


def test_wrapping_an_env_again_inserts_nothing_more():
    inner = FlattenObservation(RecordEpisodeStatistics(TransformReward(gym.make("FrozenLake-v1"), abs)))
    assert str(SpecReward(inner, "F goal")) == str(SpecReward(inner, "F goal"))


class Teleport(gym.Wrapper):
    """Reads and sets the bare env's attributes through `self.env`, and charges for each step."""

    preserves_dynamics = True

    def reset(self, **options):
        _, info = self.env.reset(**options)
        self.env.s = 14
        return self.env.s, info

    def step(self, action):
        assert "step" not in vars(self.unwrapped)
        observation, reward, *rest = self.env.step(action)
        return observation, reward - 5, *rest


@pytest.mark.parametrize("duplicate", [lambda env: env, copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_users_wrapper_still_reaches_the_bare_env(duplicate):
    inner = RecordEpisodeStatistics(TimeLimit(Teleport(FrozenLakeEnv(is_slippery=False)), 9))
    info = last_info(duplicate(SpecReward(inner, "F goal")), [2])
    assert info["env_success"]
    assert info["episode"]["r"] == 1.0
