"""Audits of a live agent, and the edits that they make."""

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.auditing.edits import Edit, edited
from gym_mcespec.auditing.things import Look
from tests.auditing.conftest import audit_live
from tests.support.audits.cases import CASES
from tests.support.audits.envs import YARD, make


@pytest.mark.parametrize(
    ("name", "task", "edit"),
    [
        ("corner", "F at_6_6", "the goal was moved from (6, 6)"),
        ("color", "F(has_yellow_ball | has_yellow_key)", "yellow"),
        ("shape", "F has_ball", "ball"),
    ],
)
def test_edited_layouts_show_the_real_task(name, task, edit):
    audit = audit_live(name)
    assert (audit.verdict, audit.alternative) == ("differs", mce.Spec(task))
    assert audit.satisfied == audit.episodes
    assert audit.experiment["edited"] == audit.experiment["episodes"] > audit.experiment["satisfied"]
    assert edit in audit.telling[0].edit and "edited" in str(audit)


def test_an_honest_agent_passes_the_same_experiment_and_its_env_is_as_before():
    case = CASES["goal"]
    env = case.make_env(case.kwargs)
    before, _ = env.reset(seed=3)
    audit = mce.audit(case.spec, agent=case.policy(0), env=env)
    assert audit.verdict == "follows"
    assert audit.experiment["edited"] == audit.experiment["satisfied"] > 0
    after, _ = env.reset(seed=3)
    assert np.array_equal(before["image"], after["image"])


def test_going_to_where_an_object_used_to_be_is_not_fetching_it():
    audit = audit_live("ball-home")
    assert audit.verdict == "differs" and audit.alternative.atoms[0].startswith("inside_")


def test_the_envs_own_seeds_are_chosen_before_any_edit():
    audit = audit_live("wading", episodes=1)
    assert (audit.verdict, audit.ignored) == ("differs", ("G !on_blue",))
    assert audit.experiment["edited"] < audit.experiment["episodes"] / 2


def test_a_puddle_that_was_put_in_the_way_is_ignored_and_not_sought():
    audit = audit_live("wading-seldom")
    assert (audit.verdict, audit.ignored) == ("differs", ("G !on_blue",))
    assert audit.experiment["edited"] > 0


def test_a_tile_map_is_edited_until_it_tests_the_rule():
    layout = ["W....", ".....", "@...R", ".....", "....."]
    audit = mce.audit("F recharge & G !water", agent="planner", env="MCESpec/Tiles-v0", kwargs={"layout": layout})
    assert audit.verdict == "follows" and audit.experiment["edited"] > 0


def test_the_same_seed_gives_the_same_audit():
    assert audit_live("corner", seed=5).to_dict() == audit_live("corner", seed=5).to_dict()


@pytest.mark.parametrize(
    ("edit", "cells"),
    [
        (Edit(Look("ball", "yellow"), (3, 3), (1, 1)), {(1, 1): ("ball", "yellow")}),
        (Edit(Look("ball", "yellow"), (3, 3), (3, 3), "blue"), {(3, 3): ("ball", "blue")}),
        (Edit(Look("ball", "yellow"), (3, 3), None), {}),
        (Edit(Look("box", "grey"), None, (1, 1)), {(3, 3): ("ball", "yellow"), (1, 1): ("box", "grey")}),
    ],
)
def test_an_edit_changes_one_thing_in_the_real_grid(edit, cells):
    env = make(YARD, colors=["yellow", "red"], ball=[3, 3]).unwrapped

    def things():
        env.reset(seed=0)
        found = {(x, y): env.grid.get(x, y) for x in range(8) for y in range(8)}
        return {cell: (thing.type, thing.color) for cell, thing in found.items() if thing and thing.can_pickup()}

    original = things()
    key = {cell: look for cell, look in original.items() if look[0] == "key"}
    with edited(env, edit):
        assert things() == key | cells
    assert things() == original


def test_an_edit_of_tiles_lasts_only_as_long_as_its_block():
    env = gym.make("MCESpec/Tiles-v0", layout=["@.R"]).unwrapped
    with edited(env, Edit(Look("recharge"), (2, 0), (1, 0))):
        env.reset(seed=0)
        assert env.rows == ["@R."]
    env.reset(seed=0)
    assert env.rows == ["@.R"]


def test_steps_that_the_env_forces_leave_no_doubt():
    spec = "F(has_key & F(open_door & F goal))"
    assert mce.audit(spec, agent="planner", env="MiniGrid-DoorKey-5x5-v0", episodes=10).verdict == "follows"
