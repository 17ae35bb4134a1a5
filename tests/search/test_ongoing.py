"""Search for tasks that go on, in modelled worlds."""

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce
from tests.support.labelled.tasks import without_bounds
from tests.support.ongoing import tile_log

MANY = {"density": {"amber": 0.4, "birch": 0.03, "cedar": 0.06}, "max_steps": 30}


@pytest.mark.parametrize("noise", [0.0, 0.15])
@pytest.mark.parametrize(
    ("route", "stays", "kwargs", "spec"),
    [
        ("AB" * 40, True, {}, "G F[0:3] amber & G F[0:3] birch"),
        ("A", True, MANY, "F G amber"),
        ("AAAB", False, {}, "F(amber & X F(amber & X F(amber & F birch)))"),
    ],
)
def test_patrols_stays_and_counts_are_found(route, stays, kwargs, spec, noise):
    log = tile_log(route, stays, noise, seed=500, **kwargs)
    best = mce.infer(log).best
    assert without_bounds(best.spec) == mce.Spec(spec)
    assert list(best.verdicts) == mce.check(best.spec, log)
    assert best.satisfied >= 16


def test_a_bound_that_the_episodes_break_scores_less():
    rows = mce.infer(
        tile_log("AB" * 40, True, 0.0, seed=0), ["G F[0:1] amber", "G F[0:30] amber"], teacher="habits"
    ).specs
    assert str(rows[0].spec) == "G F[0:30] amber"
    assert rows[0].posterior > 0.99


@pytest.mark.parametrize("teacher", ["habits", "paper"])
@pytest.mark.parametrize(("label", "spec"), [("safe", "G safe"), ("fallen", "G !fallen")])
def test_a_label_and_its_negation_give_the_same_answer(label, spec, teacher):
    kwargs = {"is_slippery": False}
    table = gym.make("FrozenLake-v1", **kwargs).unwrapped.P
    rng = np.random.default_rng(0)
    mce.register_labels("FrozenLake-v1", lambda env, s: {label: (env.desc.flat[s] == b"H") == (label == "fallen")})

    def careful(state):
        return int(rng.choice([action for action in range(4) if not table[state][action][0][3]]))

    mce.record("FrozenLake-v1", "log.jsonl", policy=careful, kwargs=kwargs, max_steps=40)
    assert mce.infer("log.jsonl", teacher=teacher).best.spec == mce.Spec(spec)
