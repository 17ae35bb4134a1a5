"""Circuits do what the real envs do, step for step."""

import pytest

from gym_mcespec.worlds.minigrid import physics, rules
from tests.support.conformance import MAX_STANDARD_ERRORS, STOCHASTIC, STOCHASTIC_CASES, conform, worst_frequency
from tests.support.versions import HAS_MOVE_WRAPPER, NO_MOVE_WRAPPER, installed_id

ENDING = [
    "Empty-Random-5x5",
    "DoorKey-6x6",
    "LavaGapS6",
    "LavaCrossingS9N1",
    "SimpleCrossingS9N1",
    "DistShift1",
    "FourRooms",
    "MultiRoom-N2-S4",
    "Unlock",
    "UnlockPickup",
    "BlockedUnlockPickup",
    "KeyCorridorS3R2",
    "ObstructedMaze-1Dlhb",
    "Fetch-6x6-N2",
    "GoToDoor-5x5",
    "GoToObject-6x6-N2",
    "PutNear-6x6-N2",
    "RedBlueDoors-6x6",
    "MemoryS7",
    "Dynamic-Obstacles-6x6",
]
OTHERS = [
    "MiniGrid-LockedRoom-v0",
    "MiniGrid-Playground-v0",
    "MiniGrid-ObstructedMaze-Full-v1",
    "BabyAI-BossLevel-v0",
    "BabyAI-KeyInBox-v0",
]
NO_DEATH = {"name": "NoDeath", "kwargs": {"no_death_types": ["lava", "ball"]}}


@pytest.mark.parametrize("name", ENDING)
def test_families_to_the_end(name):
    assert conform(installed_id(f"MiniGrid-{name}"), seeds=6, steps=500)["ended"] > 0


@pytest.mark.parametrize("env_id", OTHERS)
def test_large_worlds_with_doors_opened(env_id):
    assert conform(env_id, seeds=1, steps=250)["with a door open"] > 0


@pytest.mark.parametrize(
    "env_id",
    [installed_id("BabyAI-PutNextS5N2Carrying"), "MiniGrid-WFC-MazeSimple-v0", "MiniGrid-Dynamic-Obstacles-16x16-v0"],
)
def test_unusual_starts(env_id):
    assert conform(env_id, seeds=1, steps=30)["steps"] > 1


@pytest.mark.parametrize(
    "wrappers",
    [
        [NO_DEATH],
        ["MoveActionWrapper"],
        [NO_DEATH, "MoveActionWrapper", STOCHASTIC],
        [STOCHASTIC, "MoveActionWrapper", NO_DEATH],
    ],
)
@pytest.mark.parametrize("name", ["LavaGapS5", "Dynamic-Obstacles-5x5", "DoorKey-5x5"])
def test_wrappers_in_any_order(name, wrappers):
    if "MoveActionWrapper" in wrappers and not HAS_MOVE_WRAPPER:
        pytest.skip(NO_MOVE_WRAPPER)
    assert conform(f"MiniGrid-{name}-v0", seeds=3, steps=60, wrappers=wrappers)["episodes"] == 6


@pytest.mark.parametrize("case", STOCHASTIC_CASES, ids=lambda case: case[0])
def test_probabilities_match_the_frequencies(case):
    assert worst_frequency(*case, samples=400) < MAX_STANDARD_ERRORS


def test_wrong_physics_would_be_noticed(monkeypatch):
    def act_with_drop_and_done_swapped(scene, action):
        left, right, forward, pickup, drop, toggle, done = action
        return physics.act(scene, [left, right, forward, pickup, done, toggle, drop])

    monkeypatch.setattr(rules, "act", act_with_drop_and_done_swapped)
    with pytest.raises(AssertionError, match="differ"):
        for size in (5, 6):
            conform(f"MiniGrid-DoorKey-{size}x{size}-v0", 2, 200)
