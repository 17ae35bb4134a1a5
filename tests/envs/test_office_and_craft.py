"""Office and Craft, and thin walls."""

from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import gym_mcespec as mce
from gym_mcespec.envs.craft import CraftEnv
from gym_mcespec.envs.office import OfficeEnv
from gym_mcespec.wrappers import SpecReward
from tests.conftest import read_lines, write_log
from tests.support.long_tasks import steps_of, unseen_episodes

OFFICE = "MCESpec/Office-v0"
CRAFT = "MCESpec/Craft-v0"
TASKS = [(OFFICE, task) for task in OfficeEnv.tasks] + [(CRAFT, task) for task in CraftEnv.tasks]


@pytest.mark.parametrize(("env_id", "task"), [(OFFICE, "patrol"), (CRAFT, None)])
def test_they_pass_the_checker(env_id, task):
    env = gym.make(env_id, task=task, render_mode="rgb_array", tile_size=8).unwrapped
    check_env(env, skip_render_check=True)
    assert env.render().shape == (8 * env.height, 8 * env.width, 3)


def test_seeds_draw_maps_and_starts():
    def maps(env_id, **kwargs):
        env = gym.make(env_id, **kwargs)
        return [env.reset(seed=seed) and "".join(env.unwrapped.rows) for seed in (0, 1, 2, 0)]

    office = maps(OFFICE)
    craft = maps(CRAFT)
    theirs = maps(OFFICE, random_map=False)
    for drawn in (office, craft, theirs):
        assert len(set(drawn)) == 3
        assert drawn[0] == drawn[3]
    assert len({cells.replace("@", ".") for cells in theirs}) == 1
    assert Counter(office[0].replace(".", "")) == Counter("@ccmoABCDpppppp")
    assert len(office[0]) == 12 * 9
    assert sorted(Counter(craft[0].replace(".", "")).values()) == [1, 2, 2, 2, 2, 2, 5, 5, 5]


@pytest.mark.parametrize(("env_id", "task"), TASKS)
def test_the_reward_and_the_planners_formula_agree(env_id, task):
    env = gym.make(env_id, task=task)
    spec = mce.Spec(env.unwrapped.task_formula)
    episodes = list(unseen_episodes(env, steps_of(env, task), 12))
    assert [spec.accepts(trace) for trace, _ in episodes] == [reward == 1 for _, reward in episodes]
    assert {reward for _, reward in episodes} == {0, 1}
    assert spec == mce.Spec(steps_of(env, task).formula())


def test_the_planner_does_a_named_task_which_the_log_does_not_give_away():
    mce.record(OFFICE, "log.jsonl", episodes=5, kwargs={"task": "coffee_and_mail"})
    env = gym.make(OFFICE, task="coffee_and_mail")
    for record in read_lines("log.jsonl"):
        env.reset(seed=record["seed"])
        *earlier, last = (env.step(action)[1:3] for action in record["actions"])
        assert set(earlier) == {(0, False)}
        assert last == (1, True)
    without = write_log(
        "bare.jsonl", *(record | {"kwargs": {}, "terminated": False} for record in read_lines("log.jsonl"))
    )
    scores = [mce.infer(log, ["F office", "F(mail & F office)"]).to_dict()["specs"] for log in ("log.jsonl", without)]
    assert scores[0] == scores[1]


def test_a_plant_ends_the_episode_unpaid_but_only_under_a_task():
    for task in ("mail", None):
        env = gym.make(OFFICE, task=task, random_map=False)
        env.reset(seed=0)
        env.unwrapped.agent_pos = (3, 1)
        assert env.step(1)[1:3] == (0, task is not None)


def test_walls_block_both_ways_in_the_env_and_in_its_model():
    kwargs = {"layout": ["@R", "W."], "walls": [[0, 0, "right"], [0, 0, "down"]]}
    for start, action in ((0, 0), 1), ((0, 0), 3), ((1, 0), 0), ((0, 1), 2):
        env = gym.make("MCESpec/Tiles-v0", **kwargs).unwrapped
        env.reset()
        env.agent_pos = start
        env.step(action)
        assert env.agent_pos == start
    # Reading a log checks each step of the env against the circuit.
    mce.record(OFFICE, "log.jsonl", policy="random", episodes=6, kwargs={"slip": 0.2})
    assert len(mce.read_logs("log.jsonl")) == 6
    with pytest.raises(mce.McespecError, match="no way"):
        mce.record("MCESpec/Tiles-v0", "shut.jsonl", spec="F recharge", episodes=1, kwargs=kwargs)


def test_walls_are_drawn():
    env = gym.make("MCESpec/Tiles-v0", layout=["@..", "..."], walls=[[1, 1, "right"]], render_mode="rgb_array")
    env.reset()
    bright = np.argwhere((env.render() > 200).all(2))
    assert np.abs(bright[:, 1] - 64).max() <= 2
    assert np.abs(bright[:, 0] - 48).max() <= 18


@pytest.mark.parametrize(
    ("env_id", "kwargs", "cause"),
    [
        (OFFICE, {"task": "tea"}, "one of coffee, mail"),
        (CRAFT, {"task": ["gem"]}, "one of plank"),
        (OFFICE, {"random_map": "no"}, "true or false"),
        ("MCESpec/Tiles-v0", {"walls": [[9, 0, "right"]]}, "a cell of the map"),
        ("MCESpec/Tiles-v0", {"walls": [[0, 0, "up"]]}, "right"),
        ("MCESpec/Tiles-v0", {"walls": 3}, "a list"),
    ],
)
def test_bad_arguments(env_id, kwargs, cause):
    with pytest.raises(mce.McespecError, match=cause):
        gym.make(env_id, **kwargs)


def test_without_a_task_the_planner_needs_a_spec_and_the_bot_never_plays():
    with pytest.raises(mce.McespecError, match="--spec"):
        mce.record(CRAFT, "log.jsonl")
    with pytest.raises(mce.McespecError, match="BabyAI"):
        mce.record(CRAFT, "log.jsonl", policy="bot", kwargs={"task": "gem"})


def walk(env, seed, route):
    """Follow the observation's signpost of that number until the spec's verdict."""
    observation, _ = env.reset(seed=seed)
    steps = 0
    over = False
    while not over:
        moves = observation[4 * (9 + route) :][:4]  # after the blocked moves, and those that step onto the eight kinds
        observation, reward, over, _, _ = env.step(moves.argmax())
        assert observation in env.observation_space
        steps += 1
    return reward, steps


def test_a_signpost_leads_straight_to_the_nearest_thing():
    env = SpecReward(gym.make(CRAFT), "F wood")
    for seed in range(5):
        shown = env.reset(seed=seed)[0][4 * 17]
        cells = np.array(list(map(list, env.unwrapped.rows)))
        distance = np.abs(np.argwhere(cells == "w") - np.argwhere(cells == "@")).sum(1).min()
        assert walk(env, seed, 0) == (1, distance)
        assert shown == pytest.approx(distance / 78)


def test_in_office_signposts_lead_through_doors_and_round_any_kind():
    mail = 1
    mail_round_coffee = 8 + 7
    mail_round_plants = 8 + 7 + 2
    env = SpecReward(gym.make(OFFICE), "F mail & G !plant")
    assert {walk(env, seed, mail_round_plants)[0] for seed in range(30)} == {1}
    assert {walk(env, seed, mail)[0] for seed in range(30)} == {0, 1}
    env = SpecReward(gym.make(OFFICE, random_map=False), "F mail & G !coffee")
    assert {walk(env, seed, mail_round_coffee)[0] for seed in range(30)} == {1}


@pytest.mark.parametrize(("env_id", "task"), [(OFFICE, "coffee"), (CRAFT, "gem")])
def test_the_observation_is_the_same_whatever_the_task(env_id, task):
    envs = [SpecReward(gym.make(env_id, task=name), "true") for name in (task, None)]
    assert np.array_equal(*(env.reset(seed=3)[0] for env in envs))
    for action in (0, 2, 1, 1, 3):
        assert np.array_equal(*(env.step(action)[0] for env in envs))
