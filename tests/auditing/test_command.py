"""`mcespec audit`: its exit codes, rows, JSON, report and errors."""

import json
import re
from pathlib import Path

import pytest

import gym_mcespec as mce
from tests.auditing.conftest import audit_live, record
from tests.conftest import DOORKEY, WIN, write_log
from tests.support.audits.cases import DRY


def test_each_verdict_has_its_exit_code_and_several_logs_take_the_worst(cli):
    logs = {
        record("dry", "dry.jsonl"): ("follows", 0),
        record("wading", "wet <b>.jsonl"): ("differs", 1),
        record("dry", "untested.jsonl", {}): ("undetermined", 3),
    }
    for log, (verdict, code) in logs.items():
        run = cli("audit", DRY, log)
        assert (run.code, run.out.splitlines()[0]) == (code, f"Verdict: {verdict}")

    run = cli("audit", DRY, *logs, "--json", "--report", "audit.html")
    found = json.loads(run.out)
    assert (run.code, found["name"], found["ignored"]) == (1, "wet <b>.jsonl", ["G !on_blue"])
    assert {row["name"]: row["verdict"] for row in found["rows"]} == {log: pair[0] for log, pair in logs.items()}
    supports = [row["clauses"][1]["support"] for row in found["rows"]]
    assert supports == pytest.approx([1, 0, 0.5], abs=0.1)

    page = Path("audit.html").read_text()
    assert "wet <b>" not in page and "wet &lt;b&gt;" in page
    plotted = re.findall(r'<g class="support"><polyline points="([^"]*)"', page)[1]
    heights = [float(point.split(",")[1]) for point in plotted.split()]
    assert heights == pytest.approx([100 - 100 * support for support in supports], abs=0.1)


def test_several_agents_get_a_row_each(cli):
    run = cli("audit", "F goal", "--agent", "random", "--agent", "planner", "--env", "MiniGrid-Empty-Random-5x5-v0")
    assert run.code == 3
    assert re.search(r"^random .* undetermined.*\nplanner +20/20 +follows$", run.out, re.MULTILINE)


def test_the_report_animates_the_telling_episode_in_its_edited_layout():
    audit = audit_live("corner")
    audit.write_report("audit.html")
    page = Path("audit.html").read_text()
    cells = re.search(r'type="translate" attributeName="transform" values="([^"]*)"', page)[1]
    assert "6.5 6.5" in cells.split(";")[1:]
    assert f"Edited: {audit.telling[0].edit}." in page


def test_the_report_draws_episodes_without_a_model():
    audit = audit_live("field-wading")
    audit.write_report("audit.html")
    assert Path("audit.html").read_text().count("</span>, ") == min(12, audit.episodes - audit.satisfied)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["F goal"], "there is nothing to audit"),
        (["true", "log.jsonl"], "says the same of every episode"),
        (["F gaol", "log.jsonl"], "goal"),
        (["F gaol", "--agent", "random", "--env", DOORKEY], "goal"),
        (["F goal", "log.jsonl", "missing.jsonl"], "missing.jsonl"),
        (["F goal", "--agent", "random"], "--agent needs --env"),
        (["F goal", "--agent", "random", "--env", DOORKEY, "--episodes", "0"], "episodes"),
        (["F goal", "log.jsonl", "--max-steps", "5"], "go with an agent"),
        (["F goal", "log.jsonl", "--episodes", "5"], "go with an agent"),
        (["F goal", "log.jsonl", "--report", "log.jsonl"], "is not written over"),
    ],
)
def test_bad_input_is_an_error_and_no_verdict(cli, arguments, message):
    write_log("log.jsonl", WIN)
    run = cli("audit", *arguments)
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_an_agent_that_raises_does_not_pass_for_a_verdict(cli, monkeypatch):
    Path("broken.py").write_text("def act(observation):\n    raise ValueError('no weights')\n")
    monkeypatch.syspath_prepend(".")
    run = cli("audit", "F goal", "--agent", "broken:act", "--env", DOORKEY)
    assert run.code == 2 and "no weights" in run.err


def test_one_episode_is_too_few_for_any_verdict():
    assert mce.audit("F goal", WIN).verdict == "undetermined"
