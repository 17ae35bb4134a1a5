"""Reading logs in their usual forms, and the errors that name what is wrong with them."""

import gzip
import io
import json
import pickle
import random
import sys
from itertools import islice
from pathlib import Path

import pytest

import gym_mcespec as mce
from gym_mcespec.base import limits
from gym_mcespec.demos.logs import trajectories_of
from tests.conftest import DOORKEY, FIXTURES, WIN, read_lines, write_log
from tests.support import fuzz

CSV = (FIXTURES / "steps.csv").read_text()
HEADER, *ROWS = CSV.splitlines()
EPISODES = [
    WIN,
    WIN | {"seed": 4, "actions": [6, 3, 1, 5, 2]},
    WIN | {"seed": 3, "actions": [1, 3, 1, 1, 2, 1, 5, 2, 2, 1, 2, 2]},
]
LINES = "".join(json.dumps(episode) + "\n" for episode in EPISODES)
NAMES = ["Left", "RIGHT", "forward", "PickUp", "drop", "Actions.toggle", " done"]
SAME = {
    "gz": gzip.compress(LINES.encode()),
    "array": json.dumps(EPISODES),
    "pretty array": json.dumps(EPISODES, indent=2).encode("utf-16"),
    "pretty objects": "\n".join(json.dumps(episode, indent=2) for episode in EPISODES),
    "bom, crlf, blank lines": ("\n" + LINES.replace("\n", "\r\n\r\n")).encode("utf-8-sig"),
    "names, unknown keys": "\n".join(
        json.dumps(e | {"actions": [NAMES[a] for a in e["actions"]], "states": "x"}) for e in EPISODES
    ),
    "csv": CSV,
    "csv gz": gzip.compress(CSV.encode("utf-8-sig")),
    "tsv, utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "semicolons, title, legacy page": ("sep=;\nLäufe, März;;\n\n" + CSV.replace(",", ";")).encode("cp1252"),
    "pandas": f",{HEADER}\n" + "\n".join(f"{i}," + row.replace(",", ".0,") for i, row in enumerate(ROWS)),
    "case, blank rows, crlf": HEADER.upper().replace(",", ", ") + "\r\n,,,,\r\n" + "\r\n\r\n".join(ROWS),
    "sorted by step": "\n".join([HEADER, *sorted(ROWS, key=lambda row: int(row.split(",")[2]))]),
    "full-width digits": CSV.replace("\n0,1,0", "\n\uff10,1,0"),
    "header again": "\n".join([HEADER, *ROWS[:7], HEADER, *ROWS[7:]]),
}


def save(content, name="log"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


@pytest.mark.parametrize("form", SAME)
def test_forms_give_the_clean_result(form):
    assert mce.read_logs(save(SAME[form])).traces() == mce.read_logs(EPISODES).traces()


def test_folders_several_logs_stdin_and_env(cli, monkeypatch):
    Path("runs/deep").mkdir(parents=True)
    save(CSV, "runs/a.csv"), save(SAME["gz"], "runs/deep/b.jsonl.gz"), save("hello", "runs/notes.txt")
    mce.Spec("true").save("runs/spec.json")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"episode,seed,action\nx,1,pickup\n")))
    run = cli("check", "F goal", "runs", "-", "--env", DOORKEY, "--json")
    assert run.json() == {"satisfied": [True, False, True] * 2 + [False]}
    assert "notes.txt" in run.err
    assert "spec.json" in run.err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"env": "MiniGrid-DorKey-5x5-v0"}, ": unknown env.*Did you mean 'MiniGrid-DoorKey-5x5-v0'"),
        ({"env": None}, ".*--env"),
        ({"actions": [3, 7]}, ", step 2: the action 7 is out of range"),
        ({"actions": [3, -1]}, ", step 2: the action -1 is out of range"),
        ({"actions": [3, 1.5]}, ", step 2"),
        ({"actions": [True]}, ", step 1"),
        ({"actions": ["forwrd"]}, ", step 1.*Did you mean 'forward'"),
        ({"actions": [*WIN["actions"], 0]}, ", step 8 comes after the episode ended at step 7"),
        ({"actions": [0] * 251}, ", step 251 comes after the episode ended at the time limit"),
        ({"seed": None}, ".*draws a new layout for each seed"),
        ({"seed": 1e18}, ".*exact whole number"),
        ({"executed": [3, 1, 5, 2, 2, 1, 2]}, ", step 2.*StochasticActionWrapper is missing"),
        ({"executed": [3]}, ".*1 entries"),
        ({"rewards": [0, 0, 1, 0, 0, 0, 0]}, ", step 3 does not replay: the reward is 0.*Likely cause"),
        ({"terminated": False}, ", step 7 does not replay: the episode ends"),
        (
            {"observations": {"direction": [1, 1, 3, 3, 3, 3, 3, 3]}},
            ", step 2 does not replay: the observation's direction",
        ),
        ({"wrappers": [{"name": "StickyAction"}]}, ".*'StickyAction' is not modelled"),
        ({"format_version": 3}, ".*format version 3"),
        ({"env": "FrozenLake-v1", "seed": None, "actions": [1]}, ".*has chance"),
        ({"kwargs": {"colour": 1}}, ".*colour"),
        ({"kwargs": {"size": 10**5}}, ".*limit of 256"),
        ({"env": "MiniGrid-Fetch-5x5-N2-v0", "kwargs": {"numObjs": 99}}, ".*do not fit"),
        ({"actions": [0] * 100_001}, ".*limit of 100,000 steps"),
    ],
)
def test_errors_name_the_line_and_the_step(change, cause):
    with pytest.raises(mce.McespecError, match=f"^log.jsonl, line 2{cause}"):
        mce.read_logs(write_log("log.jsonl", WIN, WIN | change))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no episodes"),
        (LINES + '{"env": oops}', "line 4, column 9: not valid JSON"),
        ('{"env": \n' + LINES, "line 1, column"),
        ("[" * 100_000, "nested too deeply"),
        (json.dumps(EPISODES, indent=1)[:-30], "line 38, column 2"),
        (SAME["gz"][:-12], "cannot read it"),
        (pickle.dumps(EPISODES), "a pickle"),
        ("just some words", "not a log"),
        ("\n".join([HEADER, *ROWS[:2], *ROWS[3:]]), "line 4: expected step 2, found step 3"),
        (CSV.replace("0,1,3,", "0,2,3,"), "line 5: the seed is 2, but was 1"),
        (CSV.replace("0,1,3,", ",1,3,"), 'line 5: the "episode" cell is empty'),
        (CSV.replace("0,1,3,", "#N/A,1,3,"), 'line 5: the "episode" cell is empty or an error'),
        ("\n".join([HEADER, *ROWS[1:]]), "line 2: expected step 0, found step 1"),
        (CSV.replace("0,1,3,2", "0,1,3,"), "line 5: cannot read '' as the \"action\""),
        (f"episode;seed;action;env\n0;1.000;0;{DOORKEY}", "exact whole number"),
        (f"episode,seed,action,env\n0,1.23457E+11,0,{DOORKEY}", "exact whole number"),
    ],
)
def test_broken_files(content, cause):
    with pytest.raises(mce.McespecError, match=f"^log.*{cause}"):
        mce.read_logs(save(content))


@pytest.mark.parametrize("content", [LINES, json.dumps([WIN | {"note": "x" * 500}]), CSV])
def test_the_limit_on_a_line(content, monkeypatch):
    monkeypatch.setattr(limits, "LINE_CHARS", 30)
    with pytest.raises(mce.TooLargeError, match="limit of 30"):
        mce.read_logs(save(content))


def test_an_array_longer_than_a_line_streams(monkeypatch):
    monkeypatch.setattr(limits, "LINE_CHARS", 150)
    assert len(mce.read_logs(save(json.dumps(EPISODES * 9)))) == 27


def test_a_recording_that_no_longer_replays():
    mce.record(DOORKEY, "log.jsonl", episodes=1, seed=1)
    (episode,) = read_lines("log.jsonl")
    altered = {"actions": [3, 1, *episode["actions"][2:]]}
    for change, cause in [
        (altered, "step 2 does not"),
        (altered | {"seed": None}, "step 2 does not"),
    ]:
        with pytest.raises(mce.McespecError, match=cause):
            mce.read_logs(episode | change)
    with pytest.warns(mce.McespecWarning, match="stored layouts"):
        assert mce.read_logs(episode | {"seed": 2}).traces() == mce.read_logs(episode).traces()


def test_fixed_layouts_need_no_seed():
    lake = {"env": "FrozenLake-v1", "actions": [1, 2], "observations": [0, 4, 5]}
    assert mce.check("F hole", lake) == [True]
    assert trajectories_of(mce.read_logs(lake))[0].terminated
    assert mce.check(
        "F goal", WIN | {"seed": None, "wrappers": [{"name": "ReseedWrapper", "kwargs": {"seeds": [1]}}]}
    ) == [True]


def test_skip_bad_counts_what_it_left_out(cli):
    save(LINES + "nonsense\n" + json.dumps(WIN | {"actions": [9]}) + "\n")
    run = cli("infer", "log", "--skip-bad", "--spec", "F goal", "--json")
    assert (run.json()["episodes"], run.json()["skipped"]) == (3, 2)
    assert "skipped 2 of 5" in run.err
    assert "line 4" in run.err
    assert "line 5" in run.err


def test_a_log_never_imports(cli, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    save(
        "import gymnasium as gym; open('ran', 'w').close(); gym.register('Mine-v0', 'minigrid.envs:EmptyEnv')",
        "my_envs.py",
    )
    for change in ({"env": "my_envs:Mine-v0"}, {"wrappers": [{"name": "my_envs:X", "entry_point": "my_envs:X"}]}):
        assert cli("check", "true", write_log("log.jsonl", WIN | change)).code == 2
    assert not Path("ran").exists()
    assert (
        cli("check", "true", write_log("log.jsonl", {"env": "Mine-v0", "actions": [0]}), "--import", "my_envs").code
        == 0
    )


@pytest.mark.parametrize("target", ["formula", "log", "table", "arrays", "spec", "circuit"])
def test_fuzzing_finds_only_our_errors(target, tmp_path):
    accepted = [fuzz.feed(target, data, tmp_path) for data in islice(fuzz.inputs(target, random.Random(0)), 300)]
    assert any(accepted)
    assert not all(accepted)
