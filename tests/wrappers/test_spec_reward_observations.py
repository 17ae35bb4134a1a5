"""SpecReward shows what the agent could know, in forms that other libraries can store."""

import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from minigrid.wrappers import DirectionObsWrapper, FullyObsWrapper, ViewSizeWrapper

import gym_mcespec as mce
from gym_mcespec.wrappers import SpecReward
from tests.conftest import DOORKEY

MEMORY, EMPTY, CAR = "MiniGrid-MemoryS13-v0", "MiniGrid-Empty-5x5-v0", "MountainCar-v0"
LEFT, RIGHT, FORWARD = 0, 1, 2


class OtherCue(gym.Wrapper):
    """The same layout, but for the object that is to be remembered."""

    def reset(self, **options):
        self.env.reset(**options)
        level = self.unwrapped
        choices = [level.grid.get(level.width - 2, y) for y in (4, 8)]
        cue = level.grid.get(1, 5)
        level.grid.set(1, 5, next(type(choice)(choice.color) for choice in choices if choice.type != cue.type))
        return level.gen_obs(), {}


def seed_at(x):
    env = gym.make(MEMORY)
    return next(seed for seed in range(200) if env.reset(seed=seed) and env.unwrapped.agent_pos[0] == x)


def shown_under_both_cues(seed, actions, **options):
    envs = [SpecReward(wrap(gym.make(MEMORY)), "F facing_target", **options) for wrap in (gym.Wrapper, OtherCue)]
    return [[env.reset(seed=seed)[0], *(env.step(action)[0] for action in actions)] for env in envs]


@pytest.mark.parametrize("turn", [LEFT, RIGHT])
def test_neither_marks_nor_the_monitor_tell_of_an_unseen_cue(turn):
    first, second = shown_under_both_cues(seed_at(8), [FORWARD] * 3 + [turn, FORWARD], judge="end", shaping="model")
    assert np.array_equal(first, second)


def test_the_matching_object_is_marked_once_the_cue_has_been_seen():
    first, second = (
        shown[-1]["task"] for shown in shown_under_both_cues(seed_at(1), [FORWARD] * 9, observation="dict")
    )
    assert first[:49].sum() == second[:49].sum() == 1
    assert not np.array_equal(first, second)


def test_a_users_role_that_depends_on_something_unseen():
    def choices_if_cue_is_a_key(match, start):
        (cue,) = [thing for thing in start.things if thing.cell == (1, 5)]
        return [thing for thing in start.things if thing != cue and cue.kind == "key"]

    mce.register_role("the matching object", choices_if_cue_is_a_key)
    assert np.array_equal(*shown_under_both_cues(seed_at(8), [FORWARD] * 3))
    marks = [
        shown[-1]["task"][:49].sum() for shown in shown_under_both_cues(seed_at(1), [FORWARD] * 9, observation="dict")
    ]
    assert sorted(marks) == [0, 2]


def test_marks_follow_the_outermost_view():
    def task(env):
        return SpecReward(env, "F facing_target", observation="dict").reset(seed=3)[0]["task"]

    narrow, undone = (
        ViewSizeWrapper(wrap(gym.make("BabyAI-GoToLocal-v0")), 3) for wrap in (gym.Wrapper, FullyObsWrapper)
    )
    assert np.array_equal(task(narrow), task(undone))


def test_info_keeps_its_keys_and_shapes():
    env = SpecReward(gym.make(DOORKEY), "F(has_key & F goal)", counterfactuals=True)
    infos = [env.reset(seed=1)[1], *(env.step(action)[4] for action in (0, 0, 0, 0, 3, 0, 5, 2, 2, 1, 2))]
    assert len({len(info["atoms"]) for info in infos}) > 1
    assert len({len(info["counterfactuals"]) for info in infos}) > 1
    for info in (*infos, *pickle.loads(pickle.dumps(infos))):
        assert {key: np.shape(value) for key, value in info.items()} == dict.fromkeys(infos[-1], ())
    atoms, stored = infos[-1]["atoms"], np.empty(3, object)
    stored[[1]] = atoms
    assert "goal" in stored[1]
    assert atoms == ("goal", "has_key", "has_yellow_key", "open_door", "open_yellow_door")
    assert json.loads(json.dumps(atoms)) == list(atoms)


def test_a_number_that_is_not_finite_is_refused_by_name():
    env = SpecReward(DirectionObsWrapper(gym.make(EMPTY)), "F goal")
    env.reset(seed=0), env.step(FORWARD)
    with pytest.raises(mce.McespecError, match=r"goal_direction.*DirectionObsWrapper.*inf"):
        env.step(FORWARD)


@pytest.mark.parametrize("key", [None, 3, "a.b", "task", ("x", 1)])
def test_dict_observations_with_any_keys(key):
    env = gym.make("BabyAI-GoToLocal-v0")
    parts = spaces.Dict({"text": env.observation_space["mission"], "way": spaces.Discrete(4)})
    space = spaces.Dict([(key, parts), ("pixels", spaces.Box(0, 255, (2, 2, 3), np.uint8))])
    pixels = np.full((2, 2, 3), 200, np.uint8)

    class Renamed(gym.Wrapper):
        observation_space = space

        def reset(self, **options):
            observation, info = self.env.reset(**options)
            return {key: {"text": observation["mission"], "way": observation["direction"]}, "pixels": pixels}, info

    shown = SpecReward(Renamed(env), "F facing_target").reset(seed=3)[0]
    assert shown[:16].tolist() == [*np.eye(4)[env.unwrapped.agent_dir], *[200] * 12]


def test_the_envs_spec_fits_in_json_whatever_logs_are():
    mce.register_labels(CAR, lambda env, observation: {"left": observation[0] < -0.7})
    mce.record(CAR, "log.jsonl", policy=lambda observation: 2 * int(observation[1] > 0), episodes=2)
    from_file, from_memory = (
        SpecReward(gym.make(CAR), "F left", shaping="model", logs=logs)
        for logs in ([Path("log.jsonl")], mce.read_logs("log.jsonl"))
    )
    envs = [from_memory, gym.make(from_memory.spec), gym.make(EnvSpec.from_json(from_file.spec.to_json()))]
    assert len({env.reset(seed=0) and env.step(0)[1] for env in envs}) == 1
    with pytest.raises(mce.McespecError, match="only in memory"):
        gym.make(EnvSpec.from_json(from_memory.spec.to_json()))
