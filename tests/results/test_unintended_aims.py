"""What `infer` says when a player's aim is not the one that its user has in mind."""

import pytest

import gym_mcespec as mce
from tests.support.recovery import aimless_log
from tests.support.seekers import room_log

EAST_WALL = [(6, y) for y in range(1, 7)]


@pytest.mark.parametrize(("name", "kept", "other"), [("corner", "goal", "corner"), ("end", "end", "goal")])
def test_an_atom_of_the_user_that_always_agrees_is_named(name, kept, other):
    mce.register_atom(name, lambda view: view.at(6, 6))
    result = mce.infer(room_log("goal", 0, 8, goal=[6, 6]))
    assert str(result).startswith(f"Task: F {kept}\n")
    assert result.to_dict()["confounds"] == {kept: [other]}
    assert f"cannot tell {kept} from {other}" in str(result)


def test_atoms_that_differ_somewhere_or_are_built_in_are_not_named():
    mce.register_atom("corner", lambda view: view.at(6, 6))
    assert not mce.infer(room_log("goal", 0, 8)).findings.confounds
    mce.record("MiniGrid-DoorKey-5x5-v0", "log.jsonl", spec="F has_key", episodes=8)
    result = mce.infer("log.jsonl", ["F has_key"])  # the key is always yellow
    assert result.task_evident
    assert not result.findings.confounds


def test_labels_that_always_agree_are_named():
    mce.register_labels("FrozenLake-v1", lambda env, s: ["gift", "south_east"] if s == 15 else [])
    mce.record("FrozenLake-v1", "log.jsonl", episodes=5, kwargs={"is_slippery": False})
    assert mce.infer("log.jsonl", "F gift").findings.confounds == {"gift": ("south_east",)}


@pytest.mark.parametrize(("aim", "expected"), [([(3, 4)], "F at_3_4"), (EAST_WALL, "F inside_6_1_6_6")])
def test_the_place_is_found_when_no_atom_explains_the_player(aim, expected):
    result = mce.infer(room_log(aim, 1, 30, stays=False))
    assert str(result.best.spec) == expected
    assert "heads for a place" in str(result)


def test_a_place_is_found_in_a_tile_world():
    mce.record("MCESpec/RandomTiles-v0", "log.jsonl", spec="F at_2_3 & G !lava", episodes=20)
    assert mce.infer("log.jsonl").best.spec == mce.Spec("F at_2_3 & G !lava")


def test_no_place_is_tried_where_an_atom_marks_the_ending():
    result = mce.infer(room_log("goal", 0, 8, goal=[2, 5]))
    assert [str(row.spec) for row in result.specs] == ["F goal", "true"]


@pytest.mark.parametrize("walker", ["subset", "skewed", "all three"])
def test_drifting_into_a_corner_is_no_task(walker):
    demos = aimless_log("MCESpec/RandomTiles-v0", {}, walker, 20, 1, 40)
    assert not mce.infer(demos).task_evident


@pytest.mark.parametrize("seed", range(4))  # in some logs it crosses the goal often enough to suggest `F goal`
def test_a_player_that_walks_somewhere_new_each_time_and_waits_fits_no_spec(seed):
    result = mce.infer(room_log(lambda x, y: [(7 - x, 7 - y)], seed, noise=0.0))
    assert not result.fits
    assert "too directly to be chance" in result.findings.headline[0]


@pytest.mark.parametrize(
    ("aim", "size", "reason"), [([(3, 4)], 8, "Few episodes"), (None, 8, "Few episodes"), (None, 4, "do not show")]
)
def test_a_given_spec_that_the_episodes_do_not_show_is_no_task(aim, size, reason):
    result = mce.infer(room_log(aim, 1, size=size), "F goal")
    assert result.best.relative_log_likelihood > 0
    assert "Task:" not in str(result)
    assert reason in result.findings.headline[0]


@pytest.mark.parametrize(("episodes", "noise"), [(2, 0.0), (20, 0.6)])
def test_a_given_spec_that_they_show_is_the_task(episodes, noise):
    assert str(mce.infer(room_log("goal", 1, episodes, noise), "F goal")).startswith("Task: F goal")
