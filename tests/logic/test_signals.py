"""Threshold atoms: their text, and their values against plain arithmetic."""

import math

import numpy as np
import pytest

from gym_mcespec import McespecError, Spec
from gym_mcespec.base.names import roles_in
from gym_mcespec.logic.parser import parse
from gym_mcespec.logic.readings import ObservationLayout, Readings
from gym_mcespec.logic.signal_parser import parse_threshold

LAYOUT = ObservationLayout(5, {"hand": range(2), "goal": range(2, 4), "angle": range(4, 5)})


@pytest.fixture(scope="module")
def readings():
    rng = np.random.default_rng(0)
    info = {"speed": rng.normal(size=200), "ok": rng.integers(-1, 2, 200).astype(float)}
    return Readings.of_episode(rng.normal(size=(200, 5)).round(1), LAYOUT, True, info)


@pytest.mark.parametrize(
    ("written", "printed"),
    [
        ("F G obs[0]>.980", "F G(obs[0] > 0.98)"),
        ("G !abs( obs[2:3] )>=2e-1", "G !(abs(obs[2]) >= 0.2)"),
        ("F(obs.angle<-1&goal)", "F(angle < -1 & goal)"),
        ("a<1 <-> b>-0.0->c", "(a < 1) <-> ((b > 0) -> c)"),
        ("obs.X > 1e-7 U obs.info.a==3", "(obs.X > 1e-07) U (obs.info.a == 3)"),
        ("F[0:5] distance([x,y],[1.0,2])<1", "F[0:5](distance([x, y], [1, 2]) < 1)"),
        ("F inside(obs[0:2],[0,0],[1,2]) & G!terminated", "F inside(obs[0:2], [0, 0], [1, 2]) & G !terminated"),
        ('F "norm(hand)<1" | F info.is_success', "F(norm(hand) < 1) | F info.is_success"),
    ],
)
def test_formulas_print_thresholds_in_one_way(written, printed):
    assert str(parse(written)) == printed
    assert parse(printed) == parse(written)
    for name in parse(written).atoms():
        assert name in ("goal", "c") or str(parse_threshold(name)) == name


@pytest.mark.parametrize(
    ("name", "margin"),
    [
        ("obs[1] > 0.5", lambda obs, info: obs[1] - 0.5),
        ("goal[1] <= 0.5", lambda obs, info: 0.5 - obs[3]),
        ("angle == 0.3", lambda obs, info: -abs(obs[4] - 0.3)),
        ("abs(angle) < 1", lambda obs, info: 1 - abs(obs[4])),
        ("norm([angle, hand]) >= 1.55", lambda obs, info: math.hypot(obs[4], obs[0], obs[1]) - 1.55),
        ("distance(hand, goal) < 1.55", lambda obs, info: 1.55 - math.dist(obs[:2], obs[2:4])),
        ("distance(obs[1:3], [1, 0]) < 1.55", lambda obs, info: 1.55 - math.dist(obs[1:3], [1, 0])),
        ("abs(info.speed) > 1", lambda obs, info: abs(info["speed"]) - 1),
        ("info.ok", lambda obs, info: 0.5 if info["ok"] else -0.5),
    ],
)
def test_truth_and_margin(readings, name, margin):
    infos = [{key: values[step] for key, values in readings.info.items()} for step in range(len(readings))]
    expected = np.array([margin(obs, info) for obs, info in zip(readings.observations, infos)])
    threshold = parse_threshold(name)
    assert threshold.margin(readings) == pytest.approx(expected)
    assert (threshold.holds(readings) == (expected >= 0 if "=" in name else expected > 0)).all()


def test_a_box_includes_its_edges():
    points = np.array([[0.5, 0.25], [1, 2], [4, 6], [-1, 1]])
    readings = Readings.of_episode(points, ObservationLayout(2), False, {})
    box = parse_threshold("inside(obs, [0, 0], [1, 2])")
    assert box.holds(readings).tolist() == [True, True, False, False]
    assert box.margin(readings).tolist() == [0.25, 0, -5, -1]


def test_missing_info_is_false_except_at_the_start():
    info = {"height": np.array([np.nan, 1, np.nan])}
    readings = Readings.of_episode(np.zeros((3, 1)), ObservationLayout(1), True, info)
    assert parse_threshold("info.height > 0").holds(readings).tolist() == [True, True, False]
    assert parse_threshold("info.height").holds(readings).tolist() == [True, True, False]
    assert parse_threshold("terminated").holds(readings).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("columns", "text"),
    [([4], "angle"), ([2, 3], "goal"), ([3], "goal[1]"), ([1, 2], "obs[1:3]"), ([4, 0], "[angle, hand[0]]")],
)
def test_columns_get_their_best_name(columns, text):
    assert str(LAYOUT.vector(columns)) == text
    assert LAYOUT.columns(LAYOUT.vector(columns)) == columns


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("F obs[0]", "column 3: obs.0. is a number"),
        ("F(obs[0] > high)", "column 12: expected a number"),
        ("F(obs[-1] > 0)", "column 7: an index is a whole number"),
        ("F(norm(obs[2:2]) > 0)", "range is empty"),
        ("F(obs[0] = 1)", "The comparisons are"),
        ("F(obs[0] > 1e999)", "too large"),
        ("F(0.5 < obs[0])", "one signal, a comparison and a number"),
        ("F(nrom(obs) > 1)", "Did you mean 'norm'"),
        ("F(__import__(os) > 1)", "unknown function"),
        ("F(distance(hand) > 1)", "distance is used as in"),
        ("F(terminated > 0)", "true or false"),
        ("F inside(obs, [1], [0])", "lowest corner"),
    ],
)
def test_malformed_thresholds(formula, message):
    with pytest.raises(McespecError, match=message):
        Spec(formula)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("obs[5] > 0", "out of range: obs has 5 numbers"),
        ("angel > 0", "Did you mean 'angle'"),
        ("hand > 0", "hand has 2 numbers"),
        ("distance(hand, angle) > 0", "hand has 2 numbers, and angle has 1"),
    ],
)
def test_thresholds_that_do_not_fit_the_observation(readings, name, message):
    with pytest.raises(McespecError, match=message):
        parse_threshold(name).holds(readings)


def test_a_threshold_has_no_roles():
    assert roles_in("info.on_target") == []
