"""Formulas that say less than they seem to get one warning, and keep their meaning."""

import itertools
import json
import re
import warnings
from pathlib import Path

import gymnasium as gym
import pytest

import gym_mcespec as mce
from gym_mcespec import Spec
from gym_mcespec.wrappers import SpecReward
from tests.conftest import DOORKEY, WIN, write_log

TRACES = [t for n in (1, 2, 3) for t in itertools.product([set(), {"a"}, {"b"}, {"a", "b"}], repeat=n)]


def said_by(work):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        work()
    return [str(one.message) for one in told if one.category is mce.McespecWarning]


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("H !lava", "`G !lava`"),
        ("O goal", "`F goal`"),
        ("F goal & !O lava", "`F goal & !F lava`"),
        ("H(dry -> O water)", "`G(dry -> O water)`"),
        ("!water S dry", "`F(last & (!water S dry))`"),
        ("Y goal", "`F(last & Y goal)`"),
        ("goal", "`F goal`"),
        ("F goal & !lava", "`G !lava`"),
        ("water -> F dry", "`water` depends on the episode's first state only"),
        ("F H !lava", "first state only"),
        ("F goal & G O has_key", "`G O has_key` depends"),
        ("F goal & G !goal", "no episode can satisfy"),
        ("G X dry", "WX"),
        ("F goal | G !goal", "every episode satisfies"),
        ("F goal & G(dry -> F dry)", "every episode satisfies `G(dry -> F dry)`"),
    ],
)
def test_the_warning_says_what_to_write(formula, advice):
    (message,) = said_by(lambda: Spec(formula))
    assert advice in message


@pytest.mark.filterwarnings("ignore::gym_mcespec.McespecWarning")
@pytest.mark.parametrize("past", ["H !a", "O a & H(b -> O a)", "!(a S b)", "H(a -> Y b) | O(a & b)", "Y a <-> O b"])
def test_the_advice_judges_the_whole_episode_and_the_formula_still_only_its_start(past):
    advice = re.findall("`(.*?)`", said_by(lambda: Spec(past))[0])[-1]
    assert not said_by(lambda: Spec(advice))
    assert Spec(advice) == Spec(f"F(last & ({past}))")
    spec = Spec(past)
    assert all(spec.accepts(trace) == spec.accepts(trace[:1]) for trace in TRACES)


@pytest.mark.parametrize(
    "formula", ["true", "false", "true & F a", "F(a & O b)", "G(a -> Y b)", "!a U b", "X a", "G(Y true | a)", "F G a"]
)
def test_sound_formulas_get_no_warning(formula):
    assert not said_by(lambda: Spec(formula))


@pytest.mark.parametrize(
    "use",
    [
        lambda text: mce.check(text, WIN),
        lambda text: mce.check("spec.json", WIN),
        lambda text: mce.check({"formula": text}, WIN),
        lambda text: mce.infer(WIN, [text, "F goal"]).to_dict(),
        lambda text: mce.infer(WIN, given=text).to_dict(),
        lambda text: mce.infer(WIN, patterns=[text]).to_dict(),
        lambda text: mce.record(DOORKEY, "log.jsonl", spec=f"F goal & {text}", episodes=2),
        lambda text: Spec.by_form({"get there": text}),
        lambda text: Spec("F goal") & text,
        lambda text: SpecReward(gym.make(DOORKEY), text).reset(seed=0),
    ],
)
def test_it_comes_once_wherever_a_formula_is_given(use):
    Path("spec.json").write_text(json.dumps({"formula": "H !has_key"}))
    assert sum("G !has_key" in message for message in said_by(lambda: use("H !has_key"))) == 1


def test_the_commands_warn_once(cli):
    for args in (["check", "O goal", write_log("log.jsonl", WIN)], ["convert", "O goal"]):
        run = cli(*args)
        assert run.code == 0
        assert run.err.count("`F goal`") == 1


@pytest.mark.parametrize("search", ["formulas", "dfa"])
def test_search_and_what_it_prints_get_no_warning(search):
    mce.record("MCESpec/RandomTiles-v0", "log.jsonl", spec="F recharge & G !lava", episodes=4)

    def search_and_read_back():
        for row in mce.infer("log.jsonl", search=search, top=30).specs:
            Spec.from_dict(row.spec.to_dict())

    assert not said_by(search_and_read_back)
