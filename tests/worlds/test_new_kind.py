"""A new kind of world is one class."""

from pathlib import Path

import gymnasium as gym
import pytest

import gym_mcespec as mce
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.words import equals, shift
from gym_mcespec.worlds import world
from gym_mcespec.worlds.action_signals import inner_action
from gym_mcespec.worlds.dynamics import Dynamics
from tests.conftest import read_lines

LIFT = "Lift-v0"
FLOORS = {"cellar": 0, "roof": 7}


class LiftEnv(gym.Env):
    """It starts between the cellar and the roof, and pays at the roof. Actions are down and up."""

    def __init__(self):
        self.action_space = gym.spaces.Discrete(2)
        self.observation_space = gym.spaces.Discrete(8)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.floor = int(self.np_random.integers(1, 5))
        return self.floor, {}

    def step(self, action):
        self.floor = self.floor + 1 if action else max(self.floor - 1, 0)
        arrived = self.floor == FLOORS["roof"]
        return self.floor, 1.0 if arrived else 0.0, arrived, False, {}


class LiftDynamics(Dynamics):
    name = "lift"
    trusted = False

    @classmethod
    def accepts(cls, env):
        return isinstance(env, LiftEnv)

    def read_layout(self):
        return {"kind": self.name}

    def state(self):
        return (self.env.floor,)

    def atoms(self):
        return frozenset(name for name, floor in FLOORS.items() if floor == self.env.floor)

    def vocabulary(self):
        return frozenset(FLOORS)

    def build_circuit(self, layout, wrapper_specs, env_id, epsilon):
        builder = Builder(2, epsilon)
        floor = builder.field("floor", 3)
        down, up = inner_action(builder, 2, wrapper_specs, "a lift")
        after = shift(floor, up, down & ~equals(floor, 0))
        arrives = equals(after, FLOORS["roof"])
        return builder.finish(after, arrives, arrives, {name: equals(floor, at) for name, at in FLOORS.items()})


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(gym.registry, LIFT, gym.envs.registration.EnvSpec(LIFT, LiftEnv, max_episode_steps=30))


def test_without_its_kind_the_env_is_refused():
    with pytest.raises(mce.McespecError, match="has no model"):
        mce.record(LIFT, "log.jsonl")


def test_it_records_infers_and_reports(monkeypatch):
    monkeypatch.setattr(world, "KINDS", [*world.KINDS, LiftDynamics])
    assert mce.record(LIFT, "log.jsonl", episodes=8) == 8
    assert {(episode["layout"]["kind"], *episode["states"][-1]) for episode in read_lines("log.jsonl")} == {("lift", 7)}
    assert "only ever takes one action" in " ".join(mce.infer("log.jsonl").findings.notes)
    result = mce.infer("log.jsonl", teacher="paper")
    assert result.best.spec == mce.Spec("F roof")
    assert "F roof" in str(result)
    result.write_report("report.html")
    assert "F roof" in Path("report.html").read_text(encoding="utf-8")
