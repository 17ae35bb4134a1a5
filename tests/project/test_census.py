"""The census must pass right specs, and fail wrong ones that only decoys expose."""

import sys
from pathlib import Path

import gymnasium as gym
import pytest

import gym_mcespec as mce
from tests.support.census import tables
from tests.support.census.bounded import run_bounded
from tests.support.census.judge import FIRST_UNSEEN_SEED, Judge, Judgement, NoEpisodes, Tally, judge, trials, wins
from tests.support.census.needless import needless_clauses
from tests.support.census.players import Level
from tests.support.census.rows import Settings, judge_again, run_level
from tests.support.versions import installed_id


def pays(env_id, episode):
    env = gym.make(env_id)
    env.reset(seed=episode.seed)
    return [env.step(action)[1] for action in episode.actions][-1] > 0


@pytest.mark.parametrize(
    ("env_id", "right", "wrong"),
    [
        ("BabyAI-UnlockPickup-v0", "F has_box", "F has_box | F(last & has_key & !Y has_key)"),
        ("MiniGrid-RedBlueDoors-6x6-v0", "!open_blue_door U open_red_door & F open_blue_door", "F open_blue_door"),
    ],
)
def test_decoys_tell_a_right_spec_from_a_wrong_one(env_id, right, wrong):
    episodes = trials(Level(env_id), 5)
    assert all(episode.seed >= FIRST_UNSEEN_SEED for group in episodes.values() for episode in group)
    assert judge(right, env_id, episodes).passed
    judgement = judge(wrong, env_id, episodes)
    assert not judgement.passed
    assert judgement.by_trial["decoys"].agreed < judgement.by_trial["decoys"].total / 2
    assert judge(wrong, env_id, {kind: episodes[kind] for kind in ("wins", "cut short")}).passed


@pytest.mark.parametrize(
    "name",
    [
        "MiniGrid-Fetch-5x5-N2",
        "MiniGrid-GoToDoor-5x5",
        "MiniGrid-GoToObject-6x6-N2",
        "MiniGrid-PutNear-6x6-N2",
        "MiniGrid-MemoryS7",
        "MiniGrid-KeyCorridorS3R1",
        "BabyAI-GoToLocalS6N3",
        "BabyAI-OpenDoorLoc",
        "BabyAI-PutNextLocalS5N3",
        "BabyAI-GoToSeqS5R2",
        "BabyAI-PutNextS5N2Carrying",  # the bot cannot play this one
    ],
)
def test_each_kind_of_mission_has_wins_and_losing_decoys(name):
    env_id = installed_id(name)
    episodes = trials(Level(env_id), 3)
    assert all(episode.won == pays(env_id, episode) for group in episodes.values() for episode in group)
    assert [episode.won for episode in episodes["wins"]] == [True] * 3
    assert not all(episode.won for episode in episodes["decoys"])


def test_the_planner_stands_in_for_the_bot():
    episodes = wins(Level("BabyAI-KeyInBox-v0"), 2)
    assert [(episode.seed, pays("BabyAI-KeyInBox-v0", episode)) for episode in episodes] == [(0, True), (1, True)]


def test_a_level_that_nobody_can_win_says_why(monkeypatch):
    monkeypatch.setattr("tests.support.census.players._PLANNER_STATES", 10)
    with pytest.raises(NoEpisodes, match="too large to plan in"):
        wins(Level("MiniGrid-DoorKey-16x16-v0"), 1)


def test_won_and_lost_episodes_must_each_agree():
    assert Judgement(Tally(19, 20), Tally(95, 100), {}).passed
    assert not Judgement(Tally(18, 20), Tally(1000, 1000), {}).passed
    assert not Judgement(Tally(1000, 1000), Tally(18, 20), {}).passed
    assert not Judgement(Tally(20, 20), Tally(0, 0), {}).passed


def test_a_spec_that_check_refuses_agrees_with_nothing():
    env_id = "MiniGrid-Empty-5x5-v0"
    judgement = judge("F recharge", env_id, trials(Level(env_id), 1))
    assert (judgement.won.agreed, judgement.lost.agreed) == (0, 0)
    assert judgement.lost.total > 0


@pytest.mark.parametrize(("seconds", "megabytes", "exceeded"), [(0.1, 1000, "time"), (300, 50, "memory")])
def test_a_child_is_stopped_at_its_bounds(seconds, megabytes, exceeded):
    run = run_bounded([sys.executable, "-c", "import time; held = b'x' * 10**8; time.sleep(600)"], seconds, megabytes)
    assert run.exceeded == exceeded
    assert run.code != 0


@pytest.fixture(scope="module")
def red_then_blue():
    env_id = "MiniGrid-RedBlueDoors-6x6-v0"
    return Judge(env_id, trials(Level(env_id), 5))


@pytest.mark.parametrize(
    ("formula", "needless"),
    [
        ("F(open_red_door & F open_blue_door)", []),
        ("F(open_red_door & F open_blue_door) & G !lava", ["G !lava"]),
        ("F(open_red_door & F(facing_blue_door & F open_blue_door))", ["facing_blue_door"]),
        ("F(open_red_door & F open_blue_door) | F lava", ["F lava"]),
        ("!lava U (open_red_door & F open_blue_door)", ["!lava"]),
    ],
)
def test_a_clause_is_needless_if_the_env_agrees_as_often_without_it(red_then_blue, formula, needless):
    assert red_then_blue.compare(formula).passed
    assert needless_clauses(mce.Spec(formula), red_then_blue) == needless


@pytest.mark.slow
def test_a_row_from_end_to_end():
    env_id = "MiniGrid-Fetch-5x5-N2-v0"
    row = run_level(env_id, Path(), Settings(episodes=10, unseen=3, seconds=600))
    assert row["outcome"] == "pass"
    assert row["needless"] == []
    assert row["won"].total >= 3
    assert row["trials"]["decoys"].total > 0
    assert mce.check(f"{env_id}.spec.json", f"{env_id}.jsonl") == [True] * 10

    tables.save(Path("results.json"), {env_id: row})
    (saved,) = tables.load(Path("results.json")).values()
    assert tables.by_level([saved]) == tables.by_level([row])
    assert family_cells(saved)[:4] == ["MiniGrid fetch", "1", "1", "1"]

    (form,) = mce.Spec.load(f"{env_id}.spec.json").forms
    mce.Spec.by_form({form: "F has_target & G !lava"}).save(f"{env_id}.spec.json")
    padded = judge_again(saved, Path(), 3)
    assert padded["needless"] == [f'G !lava in "{form}"']
    assert family_cells(padded)[:4] == ["MiniGrid fetch", "1", "1", "0"]


def family_cells(row):
    line = tables.by_family([row]).splitlines()[2]
    return [cell.strip() for cell in line.strip("|").split("|")]
