"""Tables as people's tools spoil them."""

from pathlib import Path

import pytest

import gym_mcespec as mce
from gym_mcespec.demos.logs import trajectories_of
from tests.conftest import DOORKEY, write_log


def steps(key, *values):
    return write_log("log.jsonl", *({"env": DOORKEY, "seed": 1, "action": 0, key: value} for value in values))


@pytest.mark.parametrize("key", ["episode", "env_index"])
@pytest.mark.parametrize("value", [None, float("nan"), "n/a", ""])
def test_a_step_without_its_episode_or_env_starts_no_episode(key, value):
    with pytest.raises(mce.McespecError, match=f'row 2: "{key}" is .* Fill it in'):
        mce.read_logs(steps(key, 1, value, 1))


def test_an_episodes_number_in_several_spellings():
    demos = mce.read_logs(steps("episode", 1, 1.0, 2, "1"))
    assert [trajectory.n_steps for trajectory in trajectories_of(demos)] == [3, 1]


def test_named_parts_in_another_order_in_the_next_file():
    Path("a.csv").write_text("obs.x,obs.v,action,labels\n1,10,0,\n2,20,,goal\n")
    Path("b.csv").write_text("obs.v,obs.x,action,labels\n10,1,0,\n20,2,,goal\n")
    trajectories = trajectories_of(mce.read_logs(["a.csv", "b.csv"]))
    assert [trajectory.observed.features.tolist() for trajectory in trajectories] == [[[1, 10], [2, 20]]] * 2
    Path("b.csv").write_text("obs.y,obs.x,action,labels\n10,1,0,\n20,2,,goal\n")
    with pytest.raises(mce.McespecError, match=r"b\.csv.*the parts \['y', 'x'\]"):
        mce.read_logs(["a.csv", "b.csv"])


@pytest.mark.parametrize(
    ("text", "cause"), [("x,speed,action\n1,2,0\n2,3,1\n", "--names"), ('# run 3\n{"actions": [1]}\n', "# run 3")]
)
def test_the_cause_is_named(text, cause):
    Path("log").write_text(text)
    with pytest.raises(mce.McespecError, match=cause):
        mce.read_logs("log")


def test_a_header_alone_where_a_function_gives_the_labels():
    mce.register_labels(None, lambda env, obs: [])
    Path("log").write_text("obs,action,next_obs\n")
    with pytest.raises(mce.McespecError, match="no episodes"):
        mce.read_logs("log")


def test_a_table_in_a_markdown_fence():
    Path("log").write_text("```csv\nepisode,seed,step,action\n0,1,0,3\n0,1,1,0\n```\n")
    assert len(mce.read_logs("log", env=DOORKEY).traces()[0]) == 3


def test_a_mistyped_env_id_spoils_its_episode_and_does_not_split_it():
    Path("log").write_text(f"env,seed,action,done\n{DOORKEY},1,0,0\nDoorKey,1,0,0\n{DOORKEY},1,0,0\n")
    with pytest.raises(mce.McespecError, match="line 3: the env is 'DoorKey'"):
        mce.read_logs("log")


def test_an_unreadable_cell_spoils_only_its_own_episode():
    Path("log").write_text("episode,seed,action,reward\n1,1,0,oops\n2,1,0,0\n3,1,0,\n")
    with pytest.warns(mce.McespecWarning, match="line 2: cannot read 'oops'"):
        assert len(mce.read_logs("log", env=DOORKEY, skip_bad=True)) == 2
