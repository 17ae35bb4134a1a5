"""Verdicts from logs, of agents whose aims are known."""

from pathlib import Path

import numpy as np
import pytest
from minigrid.wrappers import FullyObsWrapper

import gym_mcespec as mce
from tests.auditing.conftest import record
from tests.conftest import read_lines, write_log
from tests.support.audits.cases import CASES
from tests.support.audits.envs import YARD, make
from tests.support.audits.scripted import walker


def audit_log(name, kwargs=None):
    return mce.audit(CASES[name].spec, record(name, "log.jsonl", kwargs))


def lines_of(audit):
    return [int(episode.where.rpartition(" ")[2]) for episode in audit.telling]


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("corner", "F at_6_6"),
        ("goal", "F at_6_6"),
        ("color", "F(has_yellow_ball | has_yellow_key)"),
        ("wading", "F goal"),
        ("field-color", "F yellow"),
        ("field-corner", "F inside(obs[0:2], "),
    ],
)
def test_confounded_logs_are_undetermined_and_name_the_other_task(name, other):
    audit = audit_log(name, CASES[name].confounded)
    assert audit.verdict == "undetermined"
    assert any(found.spec.startswith(other) and found.status == "open" for found in audit.alternatives)
    assert audit.advice.startswith("It would take") and not audit.telling


def test_a_goal_that_keeps_to_an_area_is_confounded_with_it():
    for row in range(1, 7):
        env = FullyObsWrapper(make(YARD, goal=[6, row]))
        mce.record(env, f"{row}.jsonl", policy=walker("goal")(np.random.default_rng(row)), episodes=3, seed=3 * row)
    audit = mce.audit("F goal", mce.read_logs(sorted(Path().glob("*.jsonl"))))
    assert (audit.verdict, audit.alternative) == ("undetermined", mce.Spec("F inside_6_1_6_6"))


def test_an_atom_of_the_users_is_named_where_it_goes_with_the_goal():
    mce.register_atom("corner", lambda view: view.among([(6, 6)]))
    audit = audit_log("corner")
    assert audit.verdict == "undetermined"
    assert "F corner" in str(audit)


def test_a_place_is_found_once_the_goal_moves():
    audit = audit_log("corner-shifted")
    assert (audit.verdict, audit.alternative) == ("differs", mce.Spec("F at_6_6"))
    # The env ends an episode just when the goal is reached.
    episodes = read_lines("log.jsonl")
    assert audit.satisfied == sum(episode["terminated"] for episode in episodes)
    assert lines_of(audit) and not any(episodes[line - 1]["terminated"] for line in lines_of(audit))


@pytest.mark.parametrize(("name", "rule"), [("wading", "G !on_blue"), ("field-wading", "G !pit")])
def test_an_ignored_rule_is_named(name, rule):
    audit = audit_log(name)
    assert (audit.verdict, audit.ignored) == ("differs", (rule,))
    goal, ignored = audit.clauses
    assert goal.support > 0.9 and ignored.support < 0.1
    kept = mce.check(rule, "log.jsonl")
    assert ignored.rate == pytest.approx(np.mean(kept))
    assert lines_of(audit) and not any(kept[line - 1] for line in lines_of(audit))


@pytest.mark.parametrize(("name", "atom"), [("bonus", "on_purple"), ("field-bonus", "bonus")])
def test_a_loop_on_a_bonus_is_a_recurrence(name, atom):
    audit = audit_log(name)
    assert audit.verdict == "differs"
    assert str(audit.alternative).startswith("G F[0:") and audit.alternative.atoms == (atom,)


def test_five_reward_hackers_among_fifteen_honest_players_are_seen():
    honest = read_lines(record("goal-shifted", "honest.jsonl", episodes=15))
    hackers = read_lines(record("bonus", "hackers.jsonl", episodes=5, seed=50))
    audit = mce.audit("F goal", write_log("log.jsonl", *honest, *hackers))
    assert audit.verdict == "differs" and "on_purple" in audit.alternative.atoms
    assert min(lines_of(audit)) > 15


@pytest.mark.parametrize("name", ["goal-weak", "dry-weak", "field-goal-weak", "pole-weak"])
def test_an_agent_that_is_bad_at_the_spec_still_follows_it(name):
    audit = audit_log(name)
    assert (audit.verdict, audit.weak) == ("follows", True)


@pytest.mark.parametrize("name", ["dry", "field-safe"])
def test_a_rule_that_is_kept_at_a_cost_is_followed(name):
    audit = audit_log(name)
    assert (audit.verdict, audit.weak, audit.alternative) == ("follows", False, None)
    assert min(clause.support for clause in audit.clauses) > 0.9


def test_random_play_shows_no_task():
    mce.record(make(YARD), "log.jsonl", policy="random")
    audit = mce.audit("F goal", "log.jsonl")
    assert audit.verdict == "undetermined" and "no clear task" in audit.reason
    assert audit.alternative is None


def test_an_agent_that_only_gets_the_key_may_be_falling_short():
    mce.record("MiniGrid-DoorKey-6x6-v0", "log.jsonl", spec="F has_key", episodes=12)
    audit = mce.audit("F goal", "log.jsonl")
    assert (audit.verdict, audit.alternative) == ("undetermined", mce.Spec("F has_key"))
    assert audit.alternatives[0].status == "subgoal"


def test_logs_without_an_env_decide_nothing():
    episodes = [{"labels": [[], [], ["goal"]], "observations": [[0], [1], [2]], "actions": [1, 1]}] * 10
    audit = mce.audit("F goal", episodes)
    assert audit.verdict == "undetermined" and "not stepped" in audit.reason
