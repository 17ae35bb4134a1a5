"""Whatever may fairly be passed as an env works, or is refused by name."""

import copy
import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
from minigrid import wrappers
from minigrid.envs import EmptyEnv

import gym_mcespec as mce
from gym_mcespec.worlds.making import copy_env
from gym_mcespec.wrappers import AigerDynamics, RecordDemos, SpecReward
from tests.conftest import read_lines

EMPTY = "MiniGrid-Empty-5x5-v0"
USES = {
    "record": lambda env: mce.record(env, "log.jsonl", policy="random", episodes=2, max_steps=3),
    "RecordDemos": lambda env: play(RecordDemos(env, "log.jsonl")),
    "SpecReward": lambda env: play(SpecReward(env, "F goal")),
    "AigerDynamics": lambda env: play(AigerDynamics(env)),
    "list_atoms": mce.list_atoms,
    "export": lambda env: mce.export(env, "world.aag"),
}


def play(env):
    env.reset(seed=0)
    env.step(1)
    env.close()


class Line(gym.Env):
    def __init__(self):
        self.action_space = gym.spaces.Discrete(2)
        self.observation_space = gym.spaces.Discrete(4)
        following = [(max(s - 1, 0), min(s + 1, 3)) for s in range(4)]
        self.moves = [[[(1.0, to, float(to == 3), to == 3)] for to in targets] for targets in following]
        self.P = self.table()

    def table(self):
        return self.moves

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.s = 0
        return 0, {}

    def step(self, action):
        _, self.s, reward, ended = self.moves[self.s][action][0]
        return self.s, reward, ended, False, {}


class EzLine(Line, gym.utils.EzPickle):
    def __init__(self):
        gym.utils.EzPickle.__init__(self)
        super().__init__()
        self.simulator = threading.Lock()


class EzRoom(EmptyEnv, gym.utils.EzPickle):
    def __init__(self):
        gym.utils.EzPickle.__init__(self)
        super().__init__(size=5)


def line(name, **parts):
    """Register and make a variant of `Line` that has these attributes, and labels."""
    env_id = f"Test/{name}-v0"
    base = parts.pop("base", Line)
    gym.register(env_id, type(name, (base,), parts), max_episode_steps=9)
    mce.register_labels(env_id, lambda env, s: {"goal": s == 3})
    return gym.make(env_id, disable_env_checker=True)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: None, "NoneType"),
        (lambda: EmptyEnv, "the class EmptyEnv"),
        (lambda: lambda: gym.make(EMPTY), "function. Call it"),
        (lambda: gym.spec(EMPTY), "EnvSpec"),
        (lambda: gym.make_vec("FrozenLake-v1", 2), "VectorEnv. For a vector env"),
        (lambda: type("Old", (), {"step": Line.step, "reset": Line.reset})(), "Old. An env of another library"),
        (lambda: type("Bare", (gym.Env,), {})(), "Bare has no action_space"),
        (lambda: wrappers.NoDeath(gym.make("FrozenLake-v1"), ("hole",)), "NoDeath"),
        (lambda: wrappers.NoDeath(gym.make("MCESpec/Recharge-v0"), ("lava",)), "NoDeath"),
        (lambda: wrappers.NoDeath(gym.make("CartPole-v1"), ("lava",)), "NoDeath"),
        (lambda: wrappers.PositionBonus(gym.make("FrozenLake-v1")), "PositionBonus"),
        (lambda: wrappers.ActionBonus(gym.make("FrozenLake-v1")), "ActionBonus"),
        (lambda: wrappers.StochasticActionWrapper(gym.make("Pendulum-v1")), "StochasticActionWrapper"),
        (lambda: line("NoSeed", reset=lambda self: Line.reset(self)), "NoSeed's reset must take a `seed`"),
        (lambda: line("Named", table=lambda self: {"a": self.moves[0]}), "numbered state"),
        (lambda: line("Lost", reset=lambda self, **_: (0, {})), "attribute `s`"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Overriding environment")
def test_refusals_name_the_cause(make, name, use):
    with pytest.raises(mce.McespecError, match=name):
        USES[use](make())


@pytest.mark.parametrize("table", [Line.table, lambda self: None])
@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"reset": lambda self, **_: Line.reset(self)[0]}, "reset must return"),
        ({"step": lambda self, action: (*Line.step(self, action)[:3], {})}, "step must return five"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Overriding environment")
def test_envs_written_for_the_old_gym(parts, cause, table):
    with pytest.raises(mce.McespecError, match=f"Dated's {cause}"):
        USES["record"](line("Dated", table=table, **parts))


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("table", [lambda self: self.moves, lambda self: np.array(self.moves)])
@pytest.mark.parametrize("base", [Line, EzLine])
@pytest.mark.filterwarnings("ignore:.*Overriding environment", "error::gym_mcespec.McespecWarning")
def test_tables_of_any_form(use, table, base):
    env = line("AnyForm", base=base, table=table)
    USES[use](env)
    mce.record(env, "won.jsonl", episodes=1)
    assert read_lines("won.jsonl")[0]["actions"] == [1, 1, 1]
    assert mce.check("F goal", "won.jsonl") == [True]


def test_a_step_asks_the_labels_of_one_state_only():
    env = line("Counted")
    asked = []
    mce.register_labels("Test/Counted-v0", lambda env, s: asked.append(s) or {"goal": s == 3})
    env = SpecReward(env, "F goal")
    env.reset(seed=0)
    env.step(1)
    asked.clear()
    env.step(1)
    assert asked == [1]


def test_a_step_that_moves_the_labels_is_refused():
    env = line("Roaming", goal=3, step=lambda self, action: (setattr(self, "goal", 1), Line.step(self, action))[1])
    mce.register_labels("Test/Roaming-v0", lambda env, s: {"goal": s == env.goal})
    with pytest.raises(mce.McespecError, match="Roaming changes its grid, table or labels"):
        mce.record(env, "log.jsonl")


def test_an_array_of_bare_probabilities_is_no_table():
    mce.record(line("Tensor", table=lambda self: np.full((4, 2, 4), 0.25)), "log.jsonl", policy=lambda s: 1, episodes=1)
    assert read_lines("log.jsonl")[0]["labels"] == [[], [], [], ["goal"]]


def test_a_copy_of_an_ezpickle_env_keeps_its_id_state_and_settings():
    env = line("Copied", base=EzLine)
    env.reset(seed=0)
    env.step(1)
    env.unwrapped.moves[1][1] = [(1.0, 3, 1.0, True)]
    twin = copy_env(env)
    assert twin.spec.id == env.spec.id
    assert twin.unwrapped.simulator is not env.unwrapped.simulator
    assert twin.step(1)[2]
    assert env.unwrapped.s == 1


def test_an_ezpickle_minigrid():
    mce.record(EzRoom(), "log.jsonl", episodes=1)
    assert mce.check("F goal", "log.jsonl") == [True]


def test_an_env_that_cannot_be_copied_is_refused_by_name():
    env = line("Locked")
    env.unwrapped.lock = threading.Lock()
    with pytest.raises(mce.McespecError, match="cannot copy Locked"):
        mce.record(env, "log.jsonl")


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("env_id", [EMPTY, "FrozenLake-v1"])
@pytest.mark.filterwarnings("error::gym_mcespec.McespecWarning")
def test_wrappers_are_copied_in_mid_episode(env_id, duplicate):
    env = AigerDynamics(RecordDemos(gym.make(env_id), "log.jsonl"))
    play(env)
    env.reset(seed=0)
    env.step(0)
    twin = duplicate(env)
    assert twin.step(0)[1:4] == env.step(0)[1:4]
    assert twin.true_atoms == env.true_atoms


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("key", ["pose", "image", None])
def test_a_minigrid_env_with_observations_of_its_own(key, use):
    class Posed(EmptyEnv):
        def __init__(self):
            super().__init__(size=5)
            space = gym.spaces.Box(0, 5, (2,), np.int64)
            self.observation_space = gym.spaces.Dict({key: space}) if key else space

        def gen_obs(self):
            return {key: np.array(self.agent_pos)} if key else np.array(self.agent_pos)

    USES[use](Posed())
    env = SpecReward(Posed(), "F goal")
    assert env.reset(seed=0)[0] in env.observation_space
    assert [env.step(action)[1] for action in (2, 2, 1, 2, 2)] == [0, 0, 0, 0, 1]
