"""`record --policy bot` where BabyAI's bot fails."""

import itertools
import warnings
from pathlib import Path

import pytest
from minigrid.utils import baby_ai_bot

import gym_mcespec as mce
from tests.conftest import read_lines

EASY = "BabyAI-GoToObj-v0"


def seeds_in(name):
    return [episode["seed"] for episode in read_lines(name)]


def test_a_level_that_it_cannot_play_is_an_error_with_the_seeds_and_the_cause(cli):
    run = cli("record", "BabyAI-KeyInBox-v0", "-o", "log.jsonl", "--policy", "bot", "--episodes", 3)
    assert run.code == 2
    assert "cannot play seed 0, 1, 2: it cannot find an object" in run.err
    assert "--spec" in run.err
    assert not Path("log.jsonl").exists() or read_lines("log.jsonl") == []


def test_a_layout_in_which_it_hangs_is_named_and_left_out(monkeypatch):
    replan = baby_ai_bot.GoNextToSubgoal.replan_before_action

    def hang_with_seed_4(subgoal):
        return None if subgoal.bot.mission.unwrapped.np_random_seed == 4 else replan(subgoal)

    monkeypatch.setattr(baby_ai_bot.GoNextToSubgoal, "replan_before_action", hang_with_seed_4)
    with pytest.warns(mce.McespecWarning, match="seed 4: it plans for ever.*2 of 3 episodes"):
        assert mce.record(EASY, "log.jsonl", policy="bot", seed=3, episodes=3) == 2
    assert seeds_in("log.jsonl") == [3, 5]
    assert all(mce.check("F facing_target", "log.jsonl"))


def test_a_lost_episode_is_named():
    with pytest.warns(mce.McespecWarning, match="failed the mission with seed 36,"):
        assert mce.record("BabyAI-PickupDistDebug-v0", "log.jsonl", policy="bot", seed=35, episodes=2) == 2


def test_running_out_of_steps_is_named():
    with pytest.warns(mce.McespecWarning, match="ran out of steps with seed 0,"):
        assert mce.record("BabyAI-UnlockPickup-v0", "log.jsonl", policy="bot", episodes=1, kwargs={"max_steps": 2}) == 1


@pytest.mark.parametrize(
    ("plan", "cause"),
    [
        (lambda subgoal: None, "plans for ever"),  # without a single search
        (lambda subgoal: subgoal.actions.left, "walks in circles"),
        (lambda subgoal: subgoal.bot.stack.clear(), "takes the mission for done"),
        (lambda subgoal: [][0], r"plan broke down \(IndexError"),
    ],
)
def test_each_way_of_getting_stuck_is_told_apart(monkeypatch, plan, cause):
    monkeypatch.setattr(baby_ai_bot.GoNextToSubgoal, "replan_before_action", plan)
    with pytest.raises(mce.McespecError, match=f"seed 0: .*{cause}"):
        mce.record(EASY, "log.jsonl", policy="bot", episodes=1)


def test_a_failure_in_its_constructor_costs_one_episode(monkeypatch):
    usual, calls = baby_ai_bot.BabyAIBot._process_instr, itertools.count()

    def fails_once(bot, instruction):
        assert next(calls) != 1
        usual(bot, instruction)

    monkeypatch.setattr(baby_ai_bot.BabyAIBot, "_process_instr", fails_once)
    with pytest.warns(mce.McespecWarning, match="cannot play seed 1: "):
        mce.record(EASY, "log.jsonl", policy="bot", episodes=3)
    assert seeds_in("log.jsonl") == [0, 2]


def test_episodes_that_noise_spoils_are_kept():
    with pytest.warns(mce.McespecWarning, match="recorded as far as it got: it gives up once a box"):
        assert mce.record("BabyAI-GoToLocalS5N2-v0", "log.jsonl", policy="bot", noise=1.0, episodes=40) == 40
    assert seeds_in("log.jsonl") == list(range(40))


@pytest.mark.parametrize("env_id", ["BabyAI-MiniBossLevel-v0", "BabyAI-BlockedUnlockPickup-v0"])
def test_sound_plans_are_not_cut_short(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error", mce.McespecWarning)
        assert mce.record(env_id, "log.jsonl", policy="bot", episodes=8) == 8
