"""The experiments of Vazquez-Chanlatte and Seshia (CAV 2020), and cases whose values come from elsewhere.

The scores are the corrected ones, on which an independent dynamic programme and the authors' mended code agree.
"""

import subprocess
import sys

import pytest

import gym_mcespec as mce
from tests.conftest import DOORKEY, ROOT
from tests.support import paper
from tests.support.paper import CHANNEL

SPECS = list(paper.PUBLISHED)
DOORKEY_EPISODES = [
    {"env": DOORKEY, "seed": seed, "actions": list(actions)}
    for seed, actions in enumerate(
        [
            "10132051251522122",
            "3052212",
            "15233211221522122",
            "131121522122",
            "63152212",
            "11305221242",
            "112330021522122",
            "1231522312",
        ]
    )
]
LAVAGAP_EPISODES = [
    {
        "env": "MiniGrid-LavaGapS5-v0",
        "seed": seed,
        "wrappers": [{"name": "StochasticActionWrapper", "kwargs": {"prob": 0.9}}],
        "actions": list(pair.split("/")[0]),
        "executed": list(pair.split("/")[-1]),
    }
    for seed, pair in enumerate(
        [
            "101220522",
            "512002212/512502212",
            "122022",
            "152232022",
            "12222022/13262022",
            "1/2",
            "120202212/145202212",
            "126012022",
        ]
    )
]
CASES = {
    "match": (
        paper.RECHARGE_EPISODES,
        {"horizon": 9, "fit": "match"},
        SPECS,
        [0, -18.038987, 2.68164, 0, 7.633049, 1.595355, 12.089885, 27.121475],
    ),
    "fixed": (
        paper.RECHARGE_EPISODES,
        {"horizon": 9, "theta": 10},
        SPECS,
        [0, 3.503611, 16.90425, -9.667667, 35.190749, -6.201294, 7.029252, 26.272714],
    ),
    "ending": (
        paper.RECHARGE_EPISODES,
        {"horizon": 9, "theta": 10, "end_prob": 0.125},
        SPECS,
        [0, 3.366541, 18.141397, -9.586694, 33.875237, -6.177278, 11.83241, 27.189342],
    ),
    "likelihood": (paper.RECHARGE_EPISODES, {"horizon": 9}, SPECS[4:], [35.202884, 1.650265, 12.095284, 27.453205]),
    "ledge": (
        paper.LEDGE_EPISODE,
        {"horizon": 15, "competency": 0.9},
        list(paper.PUBLISHED_NON_CAUSAL),
        [2.111891, 0.575161, 5.198978],
    ),
    "channel": (
        CHANNEL,
        {"horizon": 15, "theta": 10, "end_prob": 1 / 32},
        SPECS[4:],
        [7.189503, 1.555587, 6.761454, 16.265287],
    ),
    "doorkey": (
        DOORKEY_EPISODES,
        {"horizon": 18, "theta": 20},
        ["F has_key", "F open_door", "F goal"],
        [10.660769, 41.84687, 104.070791],
    ),
    "doorkey by episode": (
        DOORKEY_EPISODES,
        {"theta": 20},
        ["F has_key", "F open_door", "F goal"],
        [13.503563, 50.484499, 131.524381],
    ),
    "lavagap": (LAVAGAP_EPISODES, {"horizon": 14, "theta": 20}, ["G !lava", "F goal"], [8.044948, 60.551741]),
    "lavagap by episode": (LAVAGAP_EPISODES, {"theta": 20}, ["G !lava", "F goal"], [5.561528, 69.079675]),
}


@pytest.mark.parametrize("engine", ["tabular", "bdd"])
@pytest.mark.parametrize("case", CASES)
def test_scores(case, engine):
    episodes, options, specs, expected = CASES[case]
    rows = paper.by_spec(mce.infer(episodes, specs, engine=engine, **options))
    assert [rows[text].relative_log_likelihood for text in specs] == pytest.approx(expected, abs=2e-6)


def test_node_counts_and_thetas():
    rows = paper.by_spec(mce.infer(paper.RECHARGE_EPISODES, SPECS, engine="bdd", horizon=9, fit="match"))
    assert [rows[text].nodes for text in SPECS] == [1, 1797, 1628, 850, 523, 1913, 1842, 577]
    assert [rows[text].theta for text in SPECS] == pytest.approx(
        [0, 100, 100, 0, 100, 2.10056, 4.650684, 8.918992], abs=2e-6
    )


def test_the_script_prints_the_non_causal_baseline(capfd):
    subprocess.run([sys.executable, ROOT / "scripts" / "reproduce_paper.py"], check=True)
    printed = capfd.readouterr().out
    for figures in ("-2.07  -2.83", "-2.29  -3.16", "-2.30  -3.17", "27.12"):
        assert figures in printed
