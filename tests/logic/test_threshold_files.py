"""Threshold atoms and their names in spec files, in other tools' formats, and in English."""

import json
import re
from pathlib import Path

import pytest

from gym_mcespec import McespecError, McespecWarning, Spec
from tests.conftest import FIXTURES

FORMULA = "F(cos >= 0.9 & F(distance([cos, sin], [0, -1]) < 0.1 & p1)) & G !info.fell"
NAMES = {"cos": "obs[0]", "sin": "obs[1]"}


@pytest.fixture
def spec():
    return Spec(FORMULA, names=["cos", "sin", "spin"])


def test_a_spec_file_carries_the_names_that_it_uses(spec):
    assert spec.to_dict() == {"version": 3, "formula": FORMULA, "names": NAMES}
    assert (~spec | "F(obs[2] > 0)").to_dict()["names"] == NAMES
    assert Spec("F terminated").to_dict()["version"] == 3
    assert Spec("F goal", names=["cos"]).to_dict() == {"version": 1, "formula": "F goal"}


@pytest.mark.filterwarnings("ignore:unlike the spec")
@pytest.mark.parametrize("suffix", ["json", "hoa", "rm"])
def test_files_read_back(spec, suffix):
    dfa = spec & Spec.dfa(0, [1], [[0, "inside(obs[1:3], [0, 0], [1, 1]) & obs[0] == 1", 1]])
    for original in (spec, dfa):
        original.save(f"spec.{suffix}")
        assert Spec.load(f"spec.{suffix}").to_dict() == original.to_dict()


@pytest.mark.parametrize("name", ["spec-v3.json", "spec-v3.hoa", "machine-v3.rm"])
def test_released_files(name):
    assert Spec.load(FIXTURES / name).to_dict() == {
        "version": 3,
        "formula": "F(cos > 0.9 & abs(obs[2]) < 1) & G !terminated",
        "names": {"cos": "obs[0]"},
    }


def test_formats_of_single_words_list_their_definitions(spec):
    with pytest.warns(McespecWarning) as warned:
        text = spec.to_text("ltlf2dfa")
    definitions = dict(re.findall(r"(\w+) := (.*)", str(warned[0].message)))
    assert text == "F(p2 & F(p3 & p1)) & G !p4"
    assert Spec(re.sub(r"p[2-4]", lambda name: definitions[name[0]], text)) == spec
    assert all(f"{name} := {definition}" in spec.to_text("dot") for name, definition in definitions.items())
    assert definitions.items() >= NAMES.items()


def test_spot_gets_the_atoms_in_quotes():
    text = Spec("F(obs[0] > 1 & info.won)").to_text("spot")
    assert text == 'F("obs[0] > 1" & "info.won")'
    assert Spec(text) == Spec("F(obs[0] > 1 & info.won)")


def test_a_machines_events_may_be_thresholds():
    Path("m.rm").write_text("0\n[1]\n(0,0,'!a',0)\n(0,1,'a',1)\n")
    assert Spec.load("m.rm", events={"a": "obs[0]>.5"}) == Spec("X F(obs[0] > 0.5)")


def test_one_name_cannot_mean_two_things():
    first = Spec("F(x > 0)", names=["x", "y"])
    second = Spec("F(x > 0)", names=["y", "x"])
    assert first != second
    with pytest.raises(McespecError, match="'x' names different numbers"):
        first & second


@pytest.mark.parametrize("names", [["cos"], {"cos": 0}, {"cos": "obs[2:1]"}, {"cos": "sin"}])
def test_malformed_names(names):
    Path("spec.json").write_text(json.dumps({"formula": "F(cos > 0)", "names": names}))
    with pytest.raises(McespecError, match=r"spec.json: .*obs\[2\]"):
        Spec.load("spec.json")


@pytest.mark.parametrize(
    ("formula", "english"),
    [
        ("F G(obs[0] > 0.98)", "Eventually have obs[0] above 0.98, and stay that way to the end."),
        ("G(abs(angle) <= 0.2)", "Always keep the absolute value of angle at or below 0.2."),
        ("F(distance(hand, goal) < 0.05)", "Eventually have the distance from hand to goal below 0.05."),
        ("G !terminated & F info.won", "Never reach a terminal state; and eventually have info.won set."),
        ("G !inside(obs, [0, 0], [1, 2])", "Never have obs in the box from [0, 0] to [1, 2]."),
    ],
)
def test_english(formula, english):
    assert Spec(formula).english() == english
