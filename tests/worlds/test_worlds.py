"""Tile worlds, users' own envs, rules, atoms, tables and circuits."""

import itertools
import math
from pathlib import Path

import aiger
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from minigrid.core.world_object import Ball, Floor
from minigrid.envs import EmptyEnv

import gym_mcespec as mce
from gym_mcespec.circuits.builder import integer_weights
from gym_mcespec.wrappers import AigerDynamics
from tests.conftest import DOORKEY, FIXTURES, WIN, python, write_log
from tests.oracles import TableEnv
from tests.support.versions import HAS_MOVE_WRAPPER, TAXI


class Carpet(EmptyEnv):
    def _gen_grid(self, width, height):
        super()._gen_grid(width, height)
        self.grid.set(2, 1, Floor("blue"))


class Portal(EmptyEnv):
    portal = (2, 1)

    def step(self, action):
        observation, reward, ended, truncated, info = super().step(action)
        if tuple(self.agent_pos) == self.portal:
            self.agent_pos = (3, 2)
        return observation, reward, ended or action == 6, truncated, info


def portal_rule(step, portal):
    step.teleport(step.after.at(*portal), 3, 2)
    step.end(step.did("done"))
    step.forbid(step.did("drop"))


gym.register("Test/Carpet-v0", Carpet, kwargs={"size": 5})
gym.register("Test/Portal-v0", Portal, kwargs={"size": 5})


@pytest.mark.parametrize("name", ["Tiles", "RandomTiles", "Recharge"])
def test_tile_worlds_pass_the_checker_and_render(name):
    env = gym.make(f"MCESpec/{name}-v0", render_mode="rgb_array")
    check_env(env.unwrapped)
    env.reset(seed=0)
    assert len(np.unique(env.render().reshape(-1, 3), axis=0)) > 5


def test_the_plugin_registers_through_the_id():
    assert (
        python("import gymnasium as gym; print(gym.make('gym_mcespec:MCESpec/Recharge-v0').action_space.n)").stdout
        == "4\n"
    )


@pytest.mark.parametrize(
    ("kwargs", "cause"),
    [
        ({"layout": ["@.", "."]}, "row 2"),
        ({"layout": ["@?"]}, "column 2"),
        ({"layout": [".."]}, "start"),
        ({"slip": 2}, "not 2"),
        ({"legend": {"L": "last"}}, "last"),
    ],
)
def test_bad_tile_worlds(kwargs, cause):
    with pytest.raises(mce.McespecError, match=cause):
        gym.make("MCESpec/Tiles-v0", **kwargs)


def test_probabilities_are_exact_or_within_epsilon():
    assert integer_weights([0.9, 0.1], 1e-9) == [9, 1]
    assert integer_weights([1 / 32, 31 / 32], 1e-9) == [1, 31]
    for epsilon in (1e-2, 1e-9):
        hit, miss = integer_weights([1 / math.pi, 1 - 1 / math.pi], epsilon)
        assert epsilon / 1000 < abs(hit / (hit + miss) - 1 / math.pi) <= epsilon


def test_a_subclass_that_only_lays_out_a_grid_just_works():
    assert mce.check("X on_blue & F goal", {"env": "Test/Carpet-v0", "actions": [2, 2, 1, 2, 2]}) == [True]


def test_an_env_without_an_id_is_read_from_its_layout():
    mce.record(Carpet(size=5), "log.jsonl", episodes=2)
    assert mce.check("F goal", "log.jsonl") == [True, True]


def test_own_step_needs_a_rule_and_a_right_one():
    with pytest.raises(mce.McespecError, match="Portal has its own step"):
        AigerDynamics(gym.make("Test/Portal-v0"))
    mce.register_rule(Portal, lambda step: step.end(step.did("done")))
    with pytest.raises(mce.McespecError, match="does not follow its model"):
        mce.check("true", {"env": "Test/Portal-v0", "actions": [0]})
    mce.register_rule(Portal, portal_rule, facts=["portal"])
    episode = {"env": "Test/Portal-v0", "actions": [2, 1, 2]}
    assert mce.check("F goal", episode) == [True]
    scores = {round(mce.infer(episode, "F goal", engine=e).best.relative_log_likelihood, 9) for e in ("tabular", "bdd")}
    assert len(scores) == 1
    assert scores.pop() > 4
    with pytest.raises(mce.McespecError, match=r"step 1.*not available"):
        mce.check("true", {"env": "Test/Portal-v0", "actions": [4]})


def test_an_object_with_its_own_behaviour_is_refused():
    class Ghost(Ball):
        def can_overlap(self):
            return True

    class Haunted(EmptyEnv):
        def _gen_grid(self, width, height):
            super()._gen_grid(width, height)
            self.grid.set(2, 2, Ghost())

    with pytest.raises(mce.McespecError, match="Ghost"):
        AigerDynamics(Haunted()).reset()


def test_user_atoms():
    mce.register_atom("east", lambda view: view.inside(3, 0, 9, 9))
    mce.register_atom("loot", lambda view: view["east"] & view["has_key"] & ~view.at(3, 3), env=DOORKEY)
    expected = [False] * 5 + [True, True, False]
    assert ["loot" in atoms for atoms in mce.read_logs(WIN).traces()[0]] == expected
    env = AigerDynamics(gym.make(DOORKEY))
    env.reset(seed=1)
    assert [env.step(action) and "loot" in env.true_atoms for action in WIN["actions"]] == expected[1:]
    assert "east" in mce.list_atoms("FrozenLake-v1")
    assert "loot" not in mce.list_atoms("FrozenLake-v1")


def test_absent_atoms_are_false_and_misspelt_ones_errors():
    assert mce.check("G !has_purple_box", WIN) == [True]
    with pytest.raises(mce.McespecError, match=r"column 3: unknown atom 'has_kye'\. Did you mean 'has_key'"):
        mce.check("F has_kye", WIN)


@pytest.mark.parametrize(
    ("env_id", "kwargs", "task"),
    [
        ("FrozenLake-v1", {"is_slippery": False}, "F goal"),
        ("CliffWalking-v1", {}, "F goal"),
        (TAXI, {"is_rainy": True}, "F delivered"),
    ],
)
def test_table_envs(env_id, kwargs, task):
    mce.record(env_id, "log.jsonl", episodes=4, kwargs=kwargs)
    assert mce.check(task, "log.jsonl") == [True] * 4
    assert mce.infer("log.jsonl").best.spec == mce.Spec(task)


def test_a_random_frozen_lake_keeps_its_map():
    mce.record(gym.make("FrozenLake-v1", map_name=None, is_slippery=False), "log.jsonl", episodes=1)
    assert mce.check("F goal", "log.jsonl") == [True]


def test_a_table_that_lies_is_noticed():
    class Liar(TableEnv):
        def step(self, action):
            return super().step(0)

    mce.register_labels(Liar, lambda env, s: ["one"] * s)
    with pytest.raises(mce.McespecError, match="does not follow its model"):
        AigerDynamics(Liar([[[(1.0, 0, 0, False)], [(1.0, 1, 0, False)]]] * 2)).reset()


def test_an_exported_circuit_loads_in_py_aiger_with_the_right_probabilities():
    mce.export("MCESpec/Tiles-v0", "world.aag", kwargs={"layout": ["L@R"], "slip": 0.2})
    circuit = aiger.load("world.aag")
    assert circuit.outputs == {"valid", "done", "lava", "recharge", "water", "dry"}
    coins = sorted(name for name in circuit.inputs if name.startswith("coin"))
    right = {"action[0]": True, "action[1]": False}
    outcomes = [
        circuit(right | dict(zip(coins, bits)))[0] for bits in itertools.product([False, True], repeat=len(coins))
    ]
    assert np.mean([out["lava"] for out in outcomes if out["valid"]]) == pytest.approx(0.2)


@pytest.mark.parametrize("engine", ["tabular", "bdd"])
def test_a_users_circuit_scores_as_the_env_it_came_from(engine):
    mce.export(DOORKEY, "world.aag", seed=1)
    write_log("log.jsonl", {"env": "world.aag", "actions": WIN["actions"]})
    rows = [mce.infer(log, "facing_key & F goal", engine=engine, theta=9, horizon=9).best for log in ("log.jsonl", WIN)]
    assert rows[0].satisfied == 1
    assert rows[0].relative_log_likelihood == pytest.approx(rows[1].relative_log_likelihood)


def test_a_circuit_with_coins_is_recorded_and_inferred():
    Path("world.aag").write_bytes((FIXTURES / "corridor.aag").read_bytes())
    check_env(gym.make("MCESpec/Circuit-v0", path="world.aag").unwrapped)
    mce.record("world.aag", "log.jsonl", spec="F recharge")
    assert mce.infer("log.jsonl", teacher="paper").best.spec == mce.Spec("F recharge")
    # Always going right could as well be a habit.
    by_default = mce.infer("log.jsonl")
    assert not by_default.task_evident
    assert any("only ever takes one action" in n for n in by_default.findings.notes)
    mce.export("MCESpec/Recharge-v0", "world.aag")
    with pytest.raises(mce.McespecError, match="line 1"):
        mce.read_logs("log.jsonl")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("aag 1 1 0", "line 1: expected the AIGER header"),
        ("aag 1 1 0 1 0\n2\n4\ni0 action[0]\no0 a", "line 3: the literal 4 is never defined"),
        ("aag 2 1 0 1 1\n2\n4\n4 4 2\ni0 action[0]\no0 a", "line 4: this gate depends on itself"),
        ("aag 1 1 0 1 0\n2\n2\ni0 button\no0 a", "line 2: inputs are"),
    ],
)
def test_bad_circuits(text, cause):
    Path("bad.aag").write_text(text)
    with pytest.raises(mce.McespecError, match=f"bad.aag: {cause}"):
        mce.list_atoms("bad.aag")


def test_unmodelled_envs_are_refused_by_name():
    with pytest.raises(mce.McespecError, match="CartPole-v1"):
        AigerDynamics(gym.make("CartPole-v1"))
    with pytest.raises(mce.McespecError, match="fickle"):
        AigerDynamics(gym.make(TAXI, fickle_passenger=True))


@pytest.mark.skipif(HAS_MOVE_WRAPPER, reason="only MiniGrid 3.2 lacks MoveActionWrapper")
def test_a_wrapper_that_this_minigrid_lacks_is_named():
    with pytest.raises(mce.McespecError, match=r"needs MiniGrid 3\.3"):
        mce.read_logs(WIN, wrappers=["MoveActionWrapper"])
