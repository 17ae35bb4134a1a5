"""Logs of one env that look a little like a vector env's, and episodes whose fields are NumPy's."""

from pathlib import Path

import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.demos.logs import trajectories_of

pytestmark = pytest.mark.filterwarnings("error::gym_mcespec.McespecWarning")
ROOM = "MiniGrid-Empty-5x5-v0"
WIN = [2, 2, 1, 2, 2]
DOOR = "MiniGrid-DoorKey-5x5-v0"
DOOR_WIN = [3, 0, 5, 2, 2, 1, 2]  # with seed 1


def lengths(log, **arguments):
    return [len(trace) - 1 for trace in mce.read_logs(log, **arguments).traces()]


def table(header, rows):
    Path("log.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return "log.csv"


def marked(seed, episodes):
    rows = []
    for actions in episodes:
        rows += [(seed, action, int(step == len(actions))) for step, action in enumerate(actions, 1)]
    return table("seed,action,done", rows)


@pytest.mark.parametrize("count", [2, 3, 12])
@pytest.mark.parametrize("flags", [["dones"], ["terminations", "truncations"]])
def test_unfinished_trajectories_of_one_length_are_not_steps_of_many_envs(count, flags):
    episode = {"env": ROOM, "actions": [2, 2, 1]} | {key: [False] * 3 for key in flags}
    assert lengths([episode] * count) == [3] * count
    assert lengths([episode] * count + [{"env": ROOM, "actions": WIN, "dones": [0, 0, 0, 0, 1]}]) == [3] * count + [5]


def test_a_player_may_give_up_and_mark_that_as_done():
    assert lengths(marked(0, [WIN, *[[2, 2]] * 4]), env=ROOM) == [5, 2, 2, 2, 2]
    with pytest.warns(mce.McespecWarning, match="share a seed"):
        assert lengths(marked(1, [DOOR_WIN, [3, 0]]), env=DOOR) == [7, 2]
    with pytest.raises(mce.McespecError, match="go on where they are done"):
        mce.read_logs(marked(1, [DOOR_WIN, *[[3, 0]] * 4]), env=DOOR)


def test_a_worker_may_be_a_person_or_blank():
    assert lengths(table("episode,seed,action,worker", [(1, 0, 2, "")] * 2), env=ROOM) == [2]
    assert lengths([{"action": 2, "worker": None}] * 2, env=ROOM) == [2]
    rows = [(episode, 1, 0, step, "ann") for episode in (1, 2) for step in (0, 1)]
    with pytest.warns(mce.McespecWarning, match="share a seed"):
        assert lengths(table("episode,seed,action,truncated,worker_id", rows), env=DOOR) == [2, 2]


def test_round_trips_with_a_take_off_and_a_landing_lose_no_step():
    places = [[0, 0], [0, 1], [1, 1], [1, 1], [0, 1], [0, 0]]
    with pytest.warns(mce.McespecWarning, match="all are kept"):
        assert lengths([{"actions": [1, 0, 0, 0, 2], "observations": places, "labels": [[]] * 6}] * 3) == [5] * 3


def test_two_rewards_do_not_show_a_step_that_only_resets():
    episode = {"actions": [0, 0], "observations": [[5], [5]], "labels": [[], []]}
    with pytest.warns(mce.McespecWarning, match="lack their last observation"):
        assert lengths([episode | {"rewards": [1, 1]}, episode | {"rewards": [0, 1]}]) == [1, 1]


def test_flags_from_numpy():
    ended = np.arange(5) == 4
    assert lengths([{"env": ROOM, "seed": seed, "actions": WIN, "terminated": ended} for seed in (0, 1)]) == [5, 5]
    with pytest.raises(mce.McespecError, match="the log says otherwise"):
        mce.read_logs({"env": ROOM, "seed": 0, "actions": WIN, "terminated": np.zeros(5, bool)})
    demos = mce.read_logs([{"env": ROOM, "actions": [2], "truncated": flag} for flag in (np.True_, 1, np.False_)])
    assert [trajectory.truncated for trajectory in trajectories_of(demos)] == [True, True, False]


def test_a_lake_that_drew_its_own_map_needs_that_map():
    episode = {"env": "FrozenLake-v1", "kwargs": {"map_name": None, "is_slippery": False}, "seed": 0, "actions": [2, 1]}
    with pytest.raises(mce.McespecError, match="draws its map from no seed"):
        mce.read_logs(episode)
    assert mce.read_logs(episode, kwargs={"desc": ["SF", "HG"]}).traces()[0][-1] == {"goal"}
