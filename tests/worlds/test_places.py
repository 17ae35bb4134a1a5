"""Place atoms, judged by where the real env says that the agent is."""

import warnings
from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.wrappers import RecordDemos, SpecReward

ENVS = ["MiniGrid-Empty-Random-6x6-v0", "MiniGrid-DoorKey-6x6-v0", "MCESpec/RandomTiles-v0"]
PLACES = {
    "at_1_2": lambda x, y: (x, y) == (1, 2),
    "inside_2_0_4_2": lambda x, y: 2 <= x <= 4 and y <= 2,
    "inside_1_3_900_900": lambda x, y: x >= 1 and y >= 3,
}


def walk(env, seed):
    """Return the cells and the rewards of a short random walk."""
    rng = np.random.default_rng(seed)
    env.reset(seed=seed)
    cells = [tuple(env.unwrapped.agent_pos)]
    rewards = []
    for _ in range(12):
        _, reward, terminated, truncated, _ = env.step(int(rng.integers(3)))
        cells.append(tuple(env.unwrapped.agent_pos))
        rewards.append(reward)
        if terminated or truncated:
            break
    return cells, rewards


@pytest.mark.parametrize("env_id", ENVS)
def test_check_reads_places_from_a_spec_file(env_id):
    with RecordDemos(gym.make(env_id), "log.jsonl") as env:
        walks = [walk(env, seed)[0] for seed in range(30)]
    demos = mce.read_logs("log.jsonl")
    seen = set()
    for name, holds in PLACES.items():
        mce.Spec(f"F {name}").save("spec.json")
        expected = [any(holds(*cell) for cell in cells) for cells in walks]
        with warnings.catch_warnings(action="error"):
            assert mce.check("spec.json", demos) == expected
        seen.update(expected)
    assert seen == {False, True}


@pytest.mark.parametrize("env_id", ENVS)
def test_spec_reward_pays_on_entering_a_place(env_id):
    holds = PLACES["inside_2_0_4_2"]
    env = SpecReward(gym.make(env_id), "F(!inside_2_0_4_2 & X inside_2_0_4_2)")
    n_paid = 0
    for seed in range(60):
        cells, rewards = walk(env, seed)
        assert rewards == [float(not holds(*before) and holds(*after)) for before, after in pairwise(cells)]
        n_paid += sum(rewards)
    assert n_paid or "DoorKey" in env_id  # there a wall is in the way


def test_the_planner_goes_to_a_place():
    mce.record(ENVS[0], "log.jsonl", spec="F at_4_1", episodes=3)
    assert mce.check("F G at_4_1", "log.jsonl") == [True] * 3
    assert mce.Spec("F at_4_1").english() == "Eventually stand in the cell (4, 1)."


def test_a_legend_keeps_a_name_that_looks_like_a_place():
    kwargs = {"layout": ["@.A"], "legend": {"A": "at_1_0"}}
    episode = {"env": "MCESpec/Tiles-v0", "kwargs": kwargs, "actions": ["right"]}
    assert mce.check("F at_1_0", episode) == [False]
    assert mce.check("F inside_1_0_1_0", episode) == [True]


@pytest.mark.parametrize(
    ("env_id", "name"), [("FrozenLake-v1", "at_1_1"), (ENVS[0], "inside_3_3_1_1"), (ENVS[0], "at_1")]
)
def test_what_is_no_place_is_an_unknown_atom(env_id, name):
    with pytest.raises(mce.McespecError, match="unknown atom"):
        SpecReward(gym.make(env_id), f"F {name}")
