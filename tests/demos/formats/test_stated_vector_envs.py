"""`autoreset` and `num_envs` are obeyed and checked, and a reading that rests on a guess names them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import gym_mcespec as mce
from tests.conftest import DOORKEY, WIN
from tests.demos.formats.test_vector_env_logs import assert_same, played_in, read
from tests.support.vector_logs import MODES, write

pytestmark = pytest.mark.filterwarnings("error::gym_mcespec.McespecWarning")
STATED = {"NEXT_STEP": "next-step", "SAME_STEP": "same-step", "DISABLED": "disabled", "SB3": "same-step"}
ALL_COLUMNS = "obs action reward next_obs terminated truncated"


def warnings_of(name, log, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read(name, log, **options)
    return [str(warning.message) for warning in caught if warning.category is mce.McespecWarning]


@pytest.mark.parametrize("name", ["lake", "pole"])
@pytest.mark.parametrize("form", ["csv", "jsonl", "npz", "batches"])
@pytest.mark.parametrize("mode", MODES)
def test_stated_values_give_the_real_episodes_without_a_warning(name, form, mode):
    played = played_in(name, mode, 3)
    columns = f"{ALL_COLUMNS} final_obs" if STATED[mode] == "same-step" else ALL_COLUMNS
    assert_same(read(name, write(played, columns, form), autoreset=STATED[mode], num_envs=3), played.episodes)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, "NextStep", "NEXT_STEP"])
def test_gymnasiums_own_names_of_a_mode(mode):
    played = played_in("pole", "NEXT_STEP", 1)
    assert_same(read("pole", write(played, ALL_COLUMNS, "csv"), autoreset=mode), played.episodes)


@pytest.mark.parametrize(
    "options", [{"autoreset": "next"}, {"autoreset": True}, {"num_envs": 0}, {"num_envs": 2.5}, {"num_envs": True}]
)
def test_a_value_that_means_nothing_is_refused_before_any_log_is_opened(options):
    with pytest.raises(mce.McespecError, match=f"{next(iter(options))} must be"):
        mce.read_logs("no such file", **options)


@pytest.mark.parametrize("name", ["dry", "pole"])
def test_rows_that_do_not_show_their_envs_are_told_apart(name):
    played = played_in(name, "NEXT_STEP", 3)
    found = read(name, write(played, "obs action done", "csv"), autoreset="next-step", num_envs=3)
    assert_same(found, played.episodes, may_lack_last=True)


def test_flat_arrays_with_one_more_observation_for_each_env():
    played = played_in("lake", "NEXT_STEP", 3)
    obs = np.concatenate([played.arrays["obs"][:1], played.arrays["next_obs"]])
    log = {"obs": obs.ravel(), "actions": played.arrays["action"].ravel(), "dones": played.arrays["done"].ravel()}
    assert_same(read("lake", log, autoreset="next-step", num_envs=3), played.episodes)


def test_a_replaced_observation_is_dropped_as_stated():
    played = played_in("dry", "SAME_STEP", 3)
    assert_same(read("dry", write(played, ALL_COLUMNS, "npz"), autoreset="same-step"), played.episodes)
    log = write(played_in("pole", "SAME_STEP", 3), ALL_COLUMNS, "npz")
    with pytest.warns(mce.McespecWarning, match="lack their last"), pytest.raises(mce.McespecError, match="final_obs"):
        read("pole", log, autoreset="same-step")


def test_more_envs_than_steps():
    played = played_in("pole", "NEXT_STEP", 6, n_steps=4)
    log = write(played, ALL_COLUMNS, "npz")
    with pytest.raises(mce.McespecError, match="num_envs=6"):
        read("pole", log)
    assert_same(read("pole", log, num_envs=6), played.episodes)
    assert_same(read("pole", write(played, ALL_COLUMNS, "batches"), num_envs=6), played.episodes)


def test_batches_in_which_no_episode_ends_are_a_guess():
    played = played_in("pole", "NEXT_STEP", 2, n_steps=5)
    log = write(played, ALL_COLUMNS, "batches")
    (warning,) = warnings_of("pole", log)
    assert "num_envs=2" in warning
    assert_same(read("pole", log, num_envs=2), played.episodes)


@pytest.mark.parametrize("name", ["lake", "pole"])
def test_each_guess_warns_once_and_names_its_option(name):
    about_envs, about_mode = warnings_of(name, write(played_in(name, "NEXT_STEP", 3), ALL_COLUMNS, "csv"))
    assert "--num-envs 3 (num_envs=3" in about_envs
    assert "--autoreset next-step (autoreset='next-step'" in about_mode
    assert ("guess" in about_mode) == (name == "pole")  # the lake's model proves the mode


def test_several_tables_in_one_file_warn_once():
    arrays = played_in("pole", "DISABLED", 3).arrays
    table = {key: np.concatenate(arrays[key]).tolist() for key in ("obs", "action", "next_obs", "done")}
    shorter = {key: values[:90] for key, values in table.items()}
    Path("log.jsonl").write_text(f"{json.dumps(table)}\n{json.dumps(shorter)}\n")
    (warning,) = warnings_of("pole", "log.jsonl")
    assert "num_envs=3" in warning


@pytest.mark.parametrize("name", ["lake", "pole"])
@pytest.mark.parametrize("form", ["csv", "jsonl", "npz"])
def test_a_plain_log_of_one_env_gets_no_warning(name, form):
    assert warnings_of(name, write(played_in(name, "DISABLED", 1), ALL_COLUMNS, form)) == []


@pytest.mark.parametrize("name", ["lake", "pole"])
@pytest.mark.parametrize(("columns", "form"), [("", "csv"), ("env_index", "jsonl"), ("", "npz"), ("", "batches")])
@pytest.mark.parametrize("num_envs", [1, 2, 6])
def test_a_wrong_number_of_envs_is_refused(name, columns, form, num_envs):
    log = write(played_in(name, "NEXT_STEP", 3), f"{ALL_COLUMNS} {columns}", form)
    with pytest.raises(mce.McespecError, match=f"num_envs={num_envs} .* does not fit"):
        read(name, log, num_envs=num_envs)


def test_rows_that_do_not_add_up_to_whole_steps_are_refused():
    with pytest.raises(mce.McespecError, match="180 rows"):
        read("dry", write(played_in("dry", "DISABLED", 3), "obs action done", "csv"), num_envs=7)


@pytest.mark.parametrize(
    ("name", "mode", "columns", "stated"),
    [
        ("dry", "NEXT_STEP", ALL_COLUMNS, "disabled"),
        ("dry", "NEXT_STEP", ALL_COLUMNS, "same-step"),
        ("dry", "SAME_STEP", ALL_COLUMNS, "disabled"),
        ("dry", "SAME_STEP", ALL_COLUMNS, "next-step"),
        ("room", "NEXT_STEP", "action done", "disabled"),
        ("room", "DISABLED", "action done", "next-step"),
        ("pole", "SAME_STEP", ALL_COLUMNS, "next-step"),
        ("pole", "DISABLED", "obs action next_obs done", "next-step"),
    ],
)
def test_a_mode_that_the_log_disproves_is_refused(name, mode, columns, stated):
    with pytest.raises(mce.McespecError, match=f"autoreset='{stated}' .* does not fit"):
        read(name, write(played_in(name, mode, 3), columns, "npz"), autoreset=stated)


def test_a_mode_that_only_a_guess_speaks_against_is_obeyed():
    played = played_in("pole", "NEXT_STEP", 3)
    with pytest.warns(mce.McespecWarning, match="as in the mode next-step"):
        found = read("pole", write(played, ALL_COLUMNS, "npz"), autoreset="disabled")
    assert sum(len(episode) - 1 for episode in found) == played.arrays["action"].size


def test_a_reset_that_does_not_show_is_settled_by_the_option():
    log = [{"actions": [1] * 4, "observations": [*range(at, at + 5)], "labels": [[]] * 5} for at in (0, 4, 8)]
    with pytest.warns(mce.McespecWarning, match="--autoreset"):
        mce.read_logs(log)
    assert [len(trace) for trace in mce.read_logs(log, autoreset="disabled").traces()] == [5, 5, 5]
    assert [len(trace) for trace in mce.read_logs(log, autoreset="next-step").traces()] == [5, 4, 4]
    with pytest.raises(mce.McespecError, match="env_index"):
        mce.read_logs(log, autoreset="next-step", num_envs=2)


def test_one_env_that_is_reset_with_the_same_seed_each_time():
    log = [WIN, *[{"env": DOORKEY, "seed": WIN["seed"], "actions": [3, 0], "dones": [0, 1]}] * 4]
    log[0] = WIN | {"terminated": True}
    with pytest.raises(mce.McespecError, match=r"--autoreset disabled.*--num-envs 1"):
        mce.read_logs(log)
    assert len(mce.read_logs(log, autoreset="disabled", num_envs=1)) == 5


@pytest.mark.parametrize("autoreset", ["next-step", "same-step"])
def test_episodes_from_the_recorder_or_with_their_own_seeds_are_left_alone(autoreset):
    mce.record("FrozenLake-v1", "recorded.jsonl", episodes=3)
    by_hand = [{"env": DOORKEY, "seed": seed, "actions": [0, 0], "truncated": True} for seed in range(3)]
    for log in ("recorded.jsonl", by_hand):
        assert mce.read_logs(log, autoreset=autoreset).traces() == mce.read_logs(log).traces()
