"""The commands' options, output and errors."""

import sys
from pathlib import Path

import pytest

import gym_mcespec as mce
from tests.conftest import DOORKEY, WIN, python, write_log


def test_json_has_the_documented_keys(cli):
    result = cli(
        "infer", write_log("log.jsonl", WIN), "--spec", "true", "--spec", " F(goal) ", "--engine", "bdd", "--json"
    ).json()
    keys = {
        "spec",
        "relative_log_likelihood",
        "log_prior",
        "posterior",
        "theta",
        "satisfied",
        "satisfaction_probability",
        "nodes",
    }
    assert result["episodes"] == 1
    assert all(keys <= row.keys() for row in result["specs"])
    assert [row["spec"] for row in result["specs"]] == [" F(goal) ", "true"]


def test_tolerance_sets_the_horizon(cli):
    args = ["infer", write_log("log.jsonl", WIN), "--spec", "F goal", "--end-prob", 0.25, "--json"]
    assert cli(*args, "--tolerance", 0.05).json() == cli(*args, "--horizon", 11).json() != cli(*args).json()


def test_a_custom_prior(cli):
    Path("beliefs.py").write_text("def dislike_goals(spec): return -100.0 * ('goal' in spec.atoms)")
    args = ["infer", write_log("log.jsonl", WIN), "--spec", "F goal", "--spec", "F has_key", "--json"]
    assert cli(*args, "--prior", "beliefs.py:dislike_goals").json()["specs"][0]["spec"] == "F has_key"


def test_the_number_of_envs_and_the_autoreset_mode_can_be_stated(cli):
    last = len(WIN["actions"]) - 1
    rows = [f"{WIN['seed']},{action},{step == last}" for step, action in enumerate(WIN["actions"]) for _ in range(2)]
    Path("steps.csv").write_text("\n".join(["seed,action,done", *rows]))
    args = ["check", "F goal", "steps.csv", "--env", DOORKEY, "--json"]
    assert cli(*args, "--num-envs", 2, "--autoreset", "same-step").json() == {"satisfied": [True, True]}


def test_atoms_and_export(cli):
    assert "has_yellow_key" in cli("atoms", DOORKEY).out
    assert cli("export", DOORKEY, "--seed", 2, "-o", "world.aag").code == 0
    assert cli("atoms", "world.aag", "--json").json()["atoms"] == sorted([*mce.list_atoms(DOORKEY), "lava"])


@pytest.mark.parametrize(
    "args",
    [
        "infer missing.jsonl",
        "infer log.jsonl --spec missing.json",
        "infer log.jsonl --spec F(",
        "infer log.jsonl --horizon soon",
        "infer log.jsonl --theta nan",
        "infer log.jsonl --theta 1 --fit match",
        "infer log.jsonl --end-prob 2",
        "infer log.jsonl --atoms gaol",
        "infer log.jsonl --engine abacus",
        "infer log.jsonl --spec true --search dfa",
        "infer log.jsonl -o log.jsonl",
        "infer log.jsonl --report log.jsonl/page.html",
        "infer log.jsonl --import no_such_module",
        "infer log.jsonl --autoreset sometimes",
        "check F(goal) log.jsonl --num-envs 0",
        "to-minari log.jsonl --id log-v0 --autoreset sometimes",
        f"train F(goal) {DOORKEY} -o agent.zip --num-envs 2",
        "record MCESpec/Recharge-v0 -o new.jsonl",
        "record BabyAI-GoToObj-v0 -o new.jsonl",
        f"record {DOORKEY} -o new.jsonl --policy bot",
        f"record {DOORKEY} -o new.jsonl --policy plannr",
        f"record {DOORKEY} -o new.jsonl --seed -1",
        f"record {DOORKEY} -o new.jsonl --kwarg size",
        "export CartPole-v1 -o world.aag",
    ],
)
def test_bad_input_exits_2_with_one_message(cli, args):
    before = Path(write_log("log.jsonl", WIN)).read_text()
    run = cli(*args.split())
    assert (run.code, run.out) == (2, "")
    assert run.err.startswith("error: ")
    assert run.err.count("error: ") == 1
    assert [path.name for path in Path().iterdir()] == ["log.jsonl"]
    assert Path("log.jsonl").read_text() == before


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    run = cli("train", "F goal", DOORKEY, "-o", "agent.zip")
    assert run.code == 2
    assert "'.[train]'" in run.err


def test_recording_and_inference_never_import_torch_and_keep_stdout_clean():
    child = python(
        "import sys, gym_mcespec as m; m.record('BabyAI-GoToObj-v0', 'a', policy='bot', episodes=2);"
        f"m.record({DOORKEY!r}, 'b', episodes=2); m.infer('b', engine='bdd').write_report('c');"
        "print('torch' in sys.modules)"
    )
    assert child.stdout == "False\n", child.stderr


@pytest.mark.slow
def test_the_suggested_next_command_runs(cli):
    env = "MiniGrid-LavaGapS5-v0"
    cli("record", env, "-o", "log.jsonl")
    advice = cli("infer", "log.jsonl", "-o", "spec.json").err.split("`")[1]
    assert cli(*advice.replace("ENV", env).split()[1:], "--steps", 64).code == 0
    assert Path("agent.zip").exists()


def test_a_file_whose_name_is_taken_is_not_passed_over_in_silence(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("json.py").write_text("raise SystemExit('never imported')")

    by_path = cli("atoms", "FrozenLake-v1", "--import", "json.py")
    assert by_path.code == 2
    assert "another module is already called json" in by_path.err

    by_name = cli("atoms", "FrozenLake-v1", "--import", "json")
    assert by_name.code == 0
    assert "json.py was not imported" in by_name.err


def test_two_files_of_one_name_are_both_imported(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for folder in ("first", "second"):
        Path(folder).mkdir()
        Path(folder, "twin.py").write_text(f"print('imported {folder}')")
    run = cli("atoms", "FrozenLake-v1", "--import", "first/twin.py", "--import", "second/twin.py")
    assert run.out.splitlines()[:2] == ["imported first", "imported second"]
