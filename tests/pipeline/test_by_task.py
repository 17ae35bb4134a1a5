"""Logs of several players: `infer_by_task`, `infer --by task`, and what plain `infer` says of them."""

import pickle
import re
from pathlib import Path

import pytest

import gym_mcespec as mce
from tests.conftest import DOORKEY, WIN, read_lines, write_log
from tests.support.labelled.random_tasks import Plan
from tests.support.mixtures import (
    AIMLESS,
    PATROL,
    TILES,
    field_mixture,
    judge,
    mix,
    planner_mixture,
    shuffled,
    tile_log,
)
from tests.support.players import imperfect_log
from tests.support.recovery import aimless_log
from tests.support.seekers import room_log

pytestmark = pytest.mark.filterwarnings("ignore:.*episodes are added to it")

TO_A, TO_B = Plan("F {a}", ("a",)), Plan("F {b}", ("b",))


@pytest.fixture
def two_players():
    """Six episodes that reach the goal, and then four that stop with the key."""
    mce.record(DOORKEY, "log.jsonl", episodes=6)
    mce.record(DOORKEY, "log.jsonl", episodes=4, seed=50, spec="F has_key")
    return "log.jsonl"


@pytest.mark.parametrize(
    ("tasks", "sizes"),
    [
        (["F(dry & F recharge)", "F(recharge & F dry)"], [8, 8]),
        (["F recharge", "F dry", "F(water & F lava)"], [8, 8, 6]),
        (["F recharge", "F dry", "F lava", "F water"], [10, 10, 10, 10]),
        (["F recharge", "true"], [10, 8]),
    ],
)
def test_the_groups_of_a_tile_world_are_found(tasks, sizes):
    mixture = planner_mixture(tasks, sizes, 1)
    results = mce.infer_by_task(mixture.demos)
    assert judge(mixture, results) == (True, True)
    assert sorted(number for result in results for number in result.episode_numbers) == list(range(1, sum(sizes) + 1))


def test_the_episodes_may_come_in_any_order():
    mixture = shuffled(planner_mixture(["F(dry & F recharge)", "F(recharge & F dry)"], [10, 10], 2), 0)
    assert judge(mixture, mce.infer_by_task(mixture.demos)) == (True, True)


@pytest.mark.parametrize(("plans", "sizes"), [([TO_A, TO_B], [8, 8]), ([TO_A, PATROL], [15, 5])])
def test_the_groups_of_an_env_without_a_model_are_found(plans, sizes):
    mixture = field_mixture(plans, sizes, 0)
    assert [len(group.episodes) for group in mce.infer(mixture.demos).findings.groups] == sizes
    mixture = shuffled(mixture, 0)
    assert judge(mixture, mce.infer_by_task(mixture.demos)) == (True, True)


@pytest.mark.parametrize(
    "make_log",
    [
        lambda: planner_mixture(["F(dry | recharge)"], [20], 1, "noisy").demos,
        lambda: planner_mixture(["F dry & F recharge"], [20], 1).demos,
        lambda: field_mixture([Plan("F({a} | {b})", ("a", "b"))], [20], 1).demos,
        lambda: imperfect_log("MiniGrid-LavaCrossingS9N1-v0", "distracted", 0, 12),
        lambda: aimless_log("BabyAI-GoToObjS4-v0", {}, "repeating", 30, 1, 30),
        lambda: tile_log("R", 0, 20, avoided="LW", noise=0.4),
        lambda: field_mixture([TO_A], [20], 0, "walker", 0.6, roams=False, final="ah").demos,
    ],
    ids=[
        "either goal",
        "either order",
        "either zone",
        "distracted",
        "aimless but lucky",
        "breaks its rules",
        "falls into a pit",
    ],
)
def test_the_log_of_one_player_stays_whole(make_log):
    demos = make_log()
    (result,) = mce.infer_by_task(demos)
    assert result.episode_numbers == tuple(range(1, len(demos) + 1))
    assert not result.findings.groups


def test_five_players_who_loop_are_told_from_fifteen_who_finish():
    logs = [tile_log("R", 0, 15), tile_log("DW" * 20, 1, 5)]
    honest, looping = mce.infer_by_task(logs)
    assert (honest.best.spec, looping.episode_numbers) == (mce.Spec("F recharge"), (16, 17, 18, 19, 20))
    assert "G F[0:" in str(looping.best.spec)


def test_a_group_may_have_no_task_in_an_env_without_a_model():
    mixture = field_mixture([TO_A, AIMLESS], [10, 8], 0)
    assert judge(mixture, mce.infer_by_task(mixture.demos)) == (True, True)


def test_each_group_gets_thresholds_of_its_own():
    mixture = shuffled(field_mixture([TO_A, TO_B], [12, 8], 1, labelled=False), 0)
    results = mce.infer_by_task(mixture.demos)
    assert len(results) == 2
    for owner, result in enumerate(results):
        assert {mixture.owners[number - 1] for number in result.episode_numbers} == {owner}
        assert mce.check(result.best.spec, mixture.demos) == [other == owner for other in mixture.owners]


def test_no_clause_is_invented_to_explain_two_players():
    mce.register_atom("corner", lambda view: view.at(6, 6))
    mce.register_atom("centre", lambda view: view.inside(3, 3, 4, 4))
    mixture = mix([room_log("goal", 0, 12), room_log([(6, 6)], 1, 12)], ["F goal", "F corner"])
    result = mce.infer(mixture.demos)
    assert not result.fits
    assert result.findings.clauses == ()
    assert "2 kinds of player" in str(result)
    assert not re.search("Task:|sure", result.text(verbose=True))
    assert len(pickle.loads(pickle.dumps(result)).findings.groups) == 2


def test_plain_infer_names_the_groups(cli, two_players):
    printed = cli("infer", two_players, "--json", "--report", "report.html").json()
    assert printed["groups"] == [
        {"spec": "F goal", "episodes": [1, 2, 3, 4, 5, 6]},
        {"spec": "F has_key", "episodes": [7, 8, 9, 10]},
    ]
    assert Path("report.html").read_text().count("group: <code>F has_key") == 4


def test_the_command_prints_and_saves_each_group(cli, two_players):
    run = cli("infer", two_players, "--by", "task", "-o", "spec.json", "--report", "report.html")
    assert "Group 1 of 2, 6 episodes: 1-6\nTask: F goal" in run.out
    assert "Group 2 of 2, 4 episodes: 7-10\n" in run.out
    assert [str(mce.Spec.load(f"spec-{number}.json")) for number in (1, 2)] == ["F goal", "F has_key"]
    assert re.findall(r"<figcaption><b>(\d+)", Path("report-2.html").read_text()) == ["7", "8", "9", "10"]

    tasks = cli("infer", two_players, "--by", "task", "--json").json()["tasks"]
    assert [task["episode_numbers"] for task in tasks] == [[1, 2, 3, 4, 5, 6], [7, 8, 9, 10]]


def test_given_specs_are_shared_out(two_players):
    results = mce.infer_by_task(two_players, iter(["F has_key", "F goal", "F open_door"]))
    assert [(str(result.best.spec), result.episodes) for result in results] == [("F goal", 6), ("F has_key", 4)]


def test_annotated_episodes_keep_their_numbers(two_players):
    write_log("annotated.jsonl", WIN | {"actions": [0], "does_task": False}, *read_lines(two_players))
    with pytest.warns(mce.McespecWarning, match="does not say which task"):
        results = mce.infer_by_task("annotated.jsonl")
    assert [result.episode_numbers for result in results] == [(2, 3, 4, 5, 6, 7), (8, 9, 10, 11)]


def test_a_spent_time_budget_leaves_the_whole_log(two_players):
    with pytest.warns(mce.McespecWarning, match="time budget ran out"):
        (result,) = mce.infer_by_task(two_players, time_budget=1e-6)
    assert result.episodes == 10


def test_one_episode_is_one_group():
    mce.record(TILES, "log.jsonl", episodes=1, spec="F dry")
    assert [result.episode_numbers for result in mce.infer_by_task("log.jsonl")] == [(1,)]


@pytest.mark.parametrize("option", [{"given": "F goal"}, {"search": "dfa"}, {"teacher": "paper"}, {"horizon": 9}])
def test_options_that_assume_one_task_are_refused(option):
    with pytest.raises(mce.McespecError, match="does not go with splitting"):
        mce.infer_by_task(WIN, **option)
