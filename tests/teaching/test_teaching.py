"""`teach`, and episodes that are annotated with whether they do the task."""

import math
import os
import shutil
import subprocess

import pytest

import gym_mcespec as mce
from gym_mcespec import Spec
from tests.conftest import COMMAND, DOORKEY, FIXTURES, read_lines, write_log

TILES = "MCESpec/RandomTiles-v0"
CORRIDOR = {"env": "MCESpec/Tiles-v0", "kwargs": {"layout": ["@L..", "...R", "...L"]}}
AROUND = CORRIDOR | {"actions": ["down", "right", "right", "right"]}
ON_INTO_LAVA = CORRIDOR | {"actions": [*AROUND["actions"], "down"]}


@pytest.mark.parametrize("slip", [0, 1 / 32])
@pytest.mark.parametrize("task", ["F dry & G !water", "!lava U recharge"])
def test_a_task_is_settled_in_a_few_episodes(task, slip):
    lines = []
    taught = mce.teach(TILES, "log.jsonl", policy="planner", spec=task, kwargs={"slip": slip}, progress=lines.append)
    assert taught.settled
    assert taught.result.best.spec == Spec(task)
    assert taught.episodes <= 6
    assert mce.infer("log.jsonl").best.spec == Spec(task)
    assert Spec(task).english() in lines[-1]
    records = read_lines("log.jsonl")
    answers = [record for record in records if record.get("asked")]
    assert (len(records) - len(answers), len(answers)) == (taught.episodes, taught.questions)
    assert answers
    assert [record["does_task"] for record in answers] == mce.check(task, answers)


def test_the_choice_depends_on_the_log_alone():
    def seeds(task, name):
        mce.record(TILES, name, spec="F recharge & G !lava", episodes=2)
        mce.teach(TILES, name, policy="planner", spec=task, episodes=1, questions=0)
        return [record["seed"] for record in read_lines(name)]

    first = seeds("F recharge", "a.jsonl")
    second = seeds("F(water & F recharge)", "b.jsonl")
    assert first == second
    assert first[2] > 2


def test_a_constraint_without_evidence_is_put_to_the_test():
    mce.record(TILES, "log.jsonl", spec="F recharge", episodes=4, kwargs={"legend": {"R": "recharge"}})
    lines = []
    layouts = [record | {"seed": None, "kwargs": {}} for record in read_lines("log.jsonl")]
    options = {"policy": "planner", "spec": "F recharge & G !water", "progress": lines.append}
    taught = mce.teach(TILES, write_log("log.jsonl", *layouts), **options)
    supports = {clause.clause: clause.support for clause in taught.result.findings.clauses}
    assert "Not tested yet: dry, lava, water" in lines[0]
    assert min(supports.values()) > 0.9
    assert taught.result.best.spec in (Spec("F recharge & G !water"), Spec("!water U recharge"))


def test_stopping_keeps_the_episodes_and_unanswered_questions_are_not_stored():
    asked = []

    def stop(text):
        if len(asked) == 2:
            raise KeyboardInterrupt

    options = {"answer": lambda episode, text: asked.append(text), "progress": stop}
    taught = mce.teach(TILES, "log.jsonl", policy="planner", spec="F dry & G !lava", **options)
    assert not taught.settled
    assert taught.questions == 0
    assert "start" in asked[0]
    assert len(read_lines("log.jsonl")) == taught.episodes == taught.result.episodes


def test_other_demonstrators_and_the_command(cli):
    run = cli("teach", "BabyAI-GoToLocalS6N3-v0", "-o", "log.jsonl", "--policy", "bot", "--episodes", 12)
    assert run.code == 0
    assert "Task: F facing_target" in run.out
    assert "After 1 episode" in run.err
    assert "not of" in cli("teach", DOORKEY, "-o", "log.jsonl", "--policy", "planner").err


@pytest.mark.parametrize(("does_task", "task"), [(False, "F recharge & G !lava"), (True, "!lava U recharge")])
def test_an_annotation_settles_what_may_follow_success(does_task, task):
    mce.record(TILES, "log.jsonl", spec="F recharge & G !lava")
    result = mce.infer(["log.jsonl", ON_INTO_LAVA | {"does_task": does_task, "asked": True}])
    assert result.best.spec == Spec(task)
    assert result.episodes == 20
    assert "agrees with all" in str(result)


def test_an_annotation_may_be_wrong():
    mce.record(TILES, "log.jsonl", spec="F recharge & G !lava")
    result = mce.infer(["log.jsonl", AROUND | {"does_task": False}])
    assert result.best.spec.accepts([set(), {"recharge"}])
    assert "goes against these: episode 2" in str(result)


def test_annotations_weigh_given_specs_and_leave_their_scores():
    specs = ["F recharge & G !lava", "!lava U recharge"]
    plain = mce.infer(AROUND, specs)
    annotated = mce.infer([AROUND, ON_INTO_LAVA | {"does_task": False}], specs)
    assert annotated.best.relative_log_likelihood == plain.best.relative_log_likelihood
    assert annotated.best.log_prior - annotated.specs[1].log_prior == pytest.approx(math.log(0.98 / 0.02))
    with pytest.raises(mce.McespecError, match="Add one that shows it"):
        mce.infer(AROUND | {"does_task": False})
    with pytest.raises(mce.McespecError, match="true or false"):
        mce.infer(AROUND | {"does_task": "no"})


def test_version_2_logs_open():
    result = mce.infer(FIXTURES / "log-v2.jsonl", ["F dry & G !water", "!water U dry"])
    assert result.best.spec == Spec("F dry & G !water")
    assert result.best.posterior > 0.95


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("xvfb-run") and shutil.which("xdotool")), reason="needs xvfb-run and xdotool")
def test_a_question_in_a_real_window():
    mce.record(TILES, "log.jsonl", spec="F recharge & G !lava")
    script = """timeout 200 "$@" 2>said & until grep -q After said || ! kill -0 $!; do sleep 0.2; done
    while kill -0 $! 2>/dev/null; do xdotool mousemove 320 300 sleep 1 key n; done; wait"""
    teach = [*COMMAND, "teach", TILES, "-o", "log.jsonl", "--episodes", "0", "--questions", "1"]
    window = ["xvfb-run", "-a", "-s", "-screen 0 700x900x24", "sh", "-c", script, "sh"]
    subprocess.run([*window, *teach], env=os.environ | {"SDL_VIDEODRIVER": "x11"}, timeout=240, check=True)
    assert read_lines("log.jsonl")[-1]["does_task"] is False
    assert mce.infer("log.jsonl").best.posterior > 0.9


def test_annotations_bring_an_atom_that_no_demonstration_met():
    mce.record(TILES, "log.jsonl", spec="F dry", episodes=8, kwargs={"density": {"water": 0}})
    wet = [
        {"env": CORRIDOR["env"], "kwargs": {"layout": [row]}, "actions": [1] * 3} for row in ("@W.D", "@.WD", "@WWD")
    ]
    assert mce.infer(["log.jsonl", *(e | {"does_task": False} for e in wet)]).best.spec == Spec("F dry & G !water")


def test_an_answer_is_true_false_or_none():
    with pytest.raises(mce.McespecError, match="not 'n'"):
        mce.teach(TILES, "log.jsonl", policy="planner", spec="F dry & G !water", answer=lambda episode, text: "n")
    assert not any("does_task" in record for record in read_lines("log.jsonl"))
