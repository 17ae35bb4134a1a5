"""The built-in demonstrators: the planner, the bot, random play and the keyboard."""

import copy
import os
import shutil
import subprocess
from collections import Counter, deque
from pathlib import Path

import gymnasium as gym
import pygame
import pytest

import gym_mcespec as mce
from gym_mcespec.demos.logs import trajectories_of
from tests.conftest import COMMAND, DOORKEY, WIN, read_lines
from tests.support.conformance import real_state


def fewest_steps_to_win(env_id, seed):
    start = gym.make(env_id).unwrapped
    start.reset(seed=seed)
    queue, seen = deque([(start, 1)]), set()
    while True:
        env, steps = queue.popleft()
        for action in range(7):
            twin = copy.deepcopy(env)
            _, reward, ended, _, _ = twin.step(action)
            if reward > 0:
                return steps
            if not ended and (key := str(real_state(twin))) not in seen:
                seen.add(key)
                queue.append((twin, steps + 1))


@pytest.mark.parametrize("env_id", [DOORKEY, "MiniGrid-LavaGapS6-v0", "MiniGrid-GoToDoor-5x5-v0"])
def test_the_planner_takes_a_shortest_path(env_id):
    mce.record(env_id, "log.jsonl", episodes=2)
    assert [len(e["actions"]) for e in read_lines("log.jsonl")] == [
        fewest_steps_to_win(env_id, seed) for seed in (0, 1)
    ]


def test_partial_exploration_plans_as_short_a_path(monkeypatch):
    mce.record("MiniGrid-DoorKey-8x8-v0", "whole.jsonl", episodes=3)
    monkeypatch.setattr("gym_mcespec.planning.planner.SMALL_WORLD", 100)
    monkeypatch.setattr("gym_mcespec.planning.distances._KEPT", {})
    mce.record("MiniGrid-DoorKey-8x8-v0", "part.jsonl", episodes=3)
    mce.record("MiniGrid-DoorKey-8x8-v0", "noisy.jsonl", episodes=3, noise=0.2)
    whole, part, noisy = (
        [len(e["actions"]) for e in read_lines(f"{name}.jsonl")] for name in ("whole", "part", "noisy")
    )
    assert whole == part
    assert sum(noisy) > sum(whole)
    assert all(mce.check("F goal", "noisy.jsonl"))


def test_every_shortest_path_is_equally_likely():
    mce.record("MCESpec/Tiles-v0", "log.jsonl", episodes=600, spec="F recharge", kwargs={"layout": ["@..", "..R"]})
    counts = Counter(tuple(episode["actions"]) for episode in read_lines("log.jsonl"))
    assert len(counts) == 3
    assert all(160 < count < 240 for count in counts.values())


def test_a_safety_spec_is_kept_to_the_time_limit():
    mce.record("MCESpec/Recharge-v0", "log.jsonl", episodes=10, spec="G !lava", kwargs={"slip": 0})
    assert all(mce.check("G !lava & X X X X X X X X X last", "log.jsonl"))


@pytest.mark.parametrize(
    ("env_id", "options"),
    [("FrozenLake-v1", {"noise": 0.2}), (DOORKEY, {"policy": "random"}), ("BabyAI-GoToObj-v0", {"policy": "bot"})],
)
def test_the_same_seed_gives_the_same_log(env_id, options):
    logs = []
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        mce.record(env_id, name, episodes=3, seed=seed, **options)
        logs.append(Path(name).read_bytes())
    assert logs[0] == logs[1] != logs[2]


def test_the_bot_does_the_mission_and_the_model_cannot_leak_it():
    mce.record("BabyAI-GoToRedBall-v0", "log.jsonl", policy="bot", episodes=3)
    assert all(mce.check("F facing_red_ball", "log.jsonl"))
    assert not any(trajectory.terminated for trajectory in trajectories_of(mce.read_logs("log.jsonl")))


def test_keyboard_events(monkeypatch):
    keys = [
        pygame.K_q,
        pygame.K_TAB,
        pygame.K_LEFT,
        pygame.K_SPACE,
        pygame.K_UP,
        pygame.K_UP,
        pygame.K_RIGHT,
        pygame.K_UP,
    ]
    pygame.display.init()
    pygame.display.set_mode((10, 10))
    for key in [*keys, pygame.K_LEFT, pygame.K_BACKSPACE, pygame.K_RIGHT, pygame.K_ESCAPE]:
        pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=key))
    assert mce.record(DOORKEY, "log.jsonl", policy="keyboard", seed=1) == 3
    assert [episode["actions"] for episode in read_lines("log.jsonl")] == [WIN["actions"], [0], [1]]


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("xvfb-run") and shutil.which("xdotool")), reason="needs xvfb-run and xdotool")
def test_keyboard_in_a_real_window():
    script = """timeout 90 "$@" 2>help & until grep -q escape help || ! kill -0 $!; do sleep 0.2; done; sleep 5
    xdotool mousemove 320 300 sleep 1 key --delay 100 Tab Left space Up Up Right Up; wait"""
    record = [*COMMAND, "record", DOORKEY, "-o", "log.jsonl", "--policy", "keyboard", "--seed", "1", "--episodes", "1"]
    environment = os.environ | {"SDL_VIDEODRIVER": "x11"}
    subprocess.run(
        ["xvfb-run", "-a", "-s", "-screen 0 700x800x24", "sh", "-c", script, "sh", *record],
        env=environment,
        timeout=120,
        check=True,
    )
    assert read_lines("log.jsonl")[0]["actions"] == WIN["actions"]
