"""Logs of the levels that MiniGrid 3.4 revised still open, and the models pay as the installed levels do."""

import warnings

import gymnasium as gym
import pytest

import gym_mcespec as mce
from gym_mcespec.worlds.world import World
from tests.conftest import FIXTURES
from tests.support import conformance
from tests.support.versions import installed_id


@pytest.mark.parametrize(
    ("level", "spec"),
    [("GoToObject-6x6-N2", "F(beside_target & did_done)"), ("PutNear-6x6-N2", "F target_near_target2")],
)
def test_a_log_from_minigrid_3_3_is_replayed_from_its_seeds(level, spec):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mce.McespecWarning)
        verdicts = mce.check(spec, FIXTURES / f"retired-{level}.jsonl")
    assert list(verdicts) == [True, True]
    messages = {str(warning.message) for warning in caught if warning.category is mce.McespecWarning}
    is_retired = f"MiniGrid-{level}-v0" not in gym.registry
    assert ["has retired" in message for message in messages] == ([True] if is_retired else [])


# With seed 0, PutNear's agent is at (3, 3) and faces north. The target is a box at (3, 1), and the key is at (1, 4).
TO_THE_BOX = [2]
BACK_TO_THE_START = [1, 1, 2, 1, 1]
PUT_THE_KEY_NEAR = [1, 1, 2, 1, 2, 3, 1, 2, 4]


@pytest.mark.parametrize("at_the_box", [[], [5]], ids=["the target stays", "the target is opened and vanishes"])
def test_the_model_wins_put_near_just_when_the_env_pays(monkeypatch, at_the_box):
    actions = [*TO_THE_BOX, *at_the_box, *BACK_TO_THE_START, *PUT_THE_KEY_NEAR]
    monkeypatch.setattr(conformance, "goal_directed_actions", lambda env, rng: iter(actions))
    world = World(gym.make(installed_id("MiniGrid-PutNear-6x6-N2")))
    counts = conformance.walk(world, seed=0, steps=len(actions), directed=True)
    assert counts["ended"] == 1
    assert counts["won"] == (not at_the_box or "MiniGrid-PutNear-6x6-N2-v0" in gym.registry)


def test_the_model_wins_go_to_object_just_when_the_env_pays():
    assert conformance.conform(installed_id("MiniGrid-GoToObject-6x6-N2"), seeds=150, steps=100)["won"] > 0
