"""Users' own wrappers, objects and tweaks record into logs that read back as what happened."""

import copy
import json
import os
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from minigrid.core import constants
from minigrid.core.world_object import Floor, Key, WorldObj
from minigrid.envs import EmptyEnv, UnlockEnv
from minigrid.wrappers import PositionBonus, StochasticActionWrapper

import gym_mcespec as mce
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.wrappers import AigerDynamics, RecordDemos, SpecReward
from tests.conftest import DOORKEY, FIXTURES, WIN, python, read_lines, write_log

EMPTY = "MiniGrid-Empty-5x5-v0"
TO_GOAL = [2, 2, 1, 2, 2]


class Only(gym.ActionWrapper):
    def __init__(self, env, kept):
        super().__init__(env)
        self.kept = kept
        self.action_space = gym.spaces.Discrete(len(kept))

    def action(self, action):
        return self.kept[action]


class Narrowed(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(3)


def narrowed(env_id):
    env = gym.make(env_id).unwrapped
    env.action_space = gym.spaces.Discrete(3)
    return env


def play(env, actions, seed=0):
    env.reset(seed=seed)
    return [env.step(action) for action in actions]


@pytest.mark.parametrize(
    "make",
    [
        lambda: Only(gym.make(DOORKEY), [5, 2, 3, 1]),
        lambda: Only(StochasticActionWrapper(Only(gym.make(DOORKEY), [2, 1, 0, 3]), 0.7), [3, 0, 1]),
        lambda: Only(gym.make("MCESpec/RandomTiles-v0", slip=0.3), [3, 1, 2]),
        lambda: Only(gym.make("FrozenLake-v1"), [2, 1]),
        lambda: Only(gym.make("MCESpec/Circuit-v0", path=str(FIXTURES / "corridor.aag")), [1, 1, 0]),
        lambda: gym.wrappers.TransformAction(gym.make(DOORKEY), lambda action: 2 - action, gym.spaces.Discrete(3)),
        lambda: Narrowed(gym.make(DOORKEY)),
        lambda: narrowed(DOORKEY),
        lambda: narrowed("FrozenLake-v1"),
    ],
)
@pytest.mark.filterwarnings("ignore:some episodes")
def test_subsets_and_orders_of_actions(make):
    env = RecordDemos(AigerDynamics(make()), "log.jsonl")
    rng = np.random.default_rng(0)
    seen = []
    for seed in range(3):
        env.reset(seed=seed)
        seen.append([env.env.true_atoms])
        for _ in range(30):
            over = any(env.step(int(rng.choice(env.env._world.available_actions())))[2:4])
            seen[-1].append(env.env.true_atoms)
            if over:
                break
    env.close()
    demos = mce.read_logs("log.jsonl")
    assert demos.traces() == seen
    assert trajectories_of(demos)[0].n_actions == env.action_space.n


def test_the_planner_plays_through_an_action_table():
    mce.record(Only(gym.make(EMPTY), [2, 1]), "log.jsonl", episodes=1)
    assert read_lines("log.jsonl")[0]["actions"] == [0, 0, 1, 0, 0]
    assert mce.check("F(goal & did_forward)", "log.jsonl") == [True]


@pytest.mark.parametrize(
    "action",
    [
        lambda self, action: (action + (self.unwrapped.agent_dir or 0)) % 3,
        lambda self, action: action if np.random.random() < 0.999 else 0,
        lambda self, action: (self.kept.append(0), action)[1],
    ],
)
def test_action_wrappers_with_state_are_refused(action):
    with pytest.raises(mce.McespecError, match="Stateful may change what actions do"):
        RecordDemos(type("Stateful", (Only,), {"action": action})(gym.make(EMPTY), [0, 1, 2]), "log.jsonl")


def test_tuple_arguments():
    env = RecordDemos(gym.make(EMPTY, agent_start_pos=(3, 2), agent_start_dir=1), "log.jsonl")
    play(env, [2])
    env.close()
    assert mce.check("X goal", "log.jsonl") == [True]


def test_a_start_that_a_wrapper_changed():
    class Moved(gym.Wrapper):
        def reset(self, **options):
            result = self.env.reset(**options)
            self.unwrapped.agent_pos = (2, 3)
            return result

    play(RecordDemos(Moved(gym.make(EMPTY)), "log.jsonl"), [2])
    with pytest.warns(mce.McespecWarning, match="stored layouts"):
        assert mce.check("X goal", "log.jsonl") == [True]


def test_a_state_changed_after_reset_or_between_steps():
    env = RecordDemos(gym.make(EMPTY), "log.jsonl")
    env.reset(seed=0)
    env.unwrapped.grid.set(2, 1, Floor("blue"))
    env.step(2)
    env.unwrapped.agent_pos = (2, 3)
    with pytest.warns(mce.McespecWarning, match="new episode"):
        env.step(2)
    assert mce.read_logs("log.jsonl").traces() == [[set(), {"on_blue"}], [set(), {"goal"}]]


def test_a_released_log_whose_start_was_changed_after_reset():
    play(RecordDemos(gym.make(EMPTY), "log.jsonl"), TO_GOAL)
    stale = read_lines("log.jsonl")[0] | {"actions": [2, 2], "states": [[1, 1, 0], [2, 3, 0], [3, 3, 0]]}
    with pytest.warns(mce.McespecWarning, match="begin at step 2"):
        assert mce.check("X goal", stale) == [True]


def test_more_time_than_the_env_usually_has():
    env = RecordDemos(gym.make(EMPTY), "log.jsonl")
    env.unwrapped.max_steps = 400
    play(env, [0] * 120 + TO_GOAL)
    assert mce.check("F goal", "log.jsonl") == [True]


def test_a_missing_terminated_is_unknown():
    play(RecordDemos(gym.make(EMPTY), "log.jsonl"), TO_GOAL)
    record = {key: value for key, value in read_lines("log.jsonl")[0].items() if key not in ("terminated", "seed")}
    assert trajectories_of(mce.read_logs(record))[0].terminated


def test_copies_record_only_after_their_own_reset():
    env = RecordDemos(gym.make(EMPTY), "log.jsonl")
    play(env, TO_GOAL[:2])
    twin = copy.deepcopy(env)
    assert [twin.step(action) for action in TO_GOAL[2:]][-1][2]
    assert not Path("log.jsonl").exists()
    play(twin, [6, *TO_GOAL])
    env.close()
    assert [episode["actions"] for episode in read_lines("log.jsonl")] == [[6, *TO_GOAL], TO_GOAL[:2]]


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
@pytest.mark.filterwarnings("ignore:log.jsonl is left")
def test_overwriting_loses_no_finished_episode(error):
    def stop(line):
        if line.startswith("3 "):
            raise error

    write_log("log.jsonl", WIN)
    with pytest.raises(error):
        mce.record(EMPTY, "log.jsonl", overwrite=True, progress=stop)
    assert sorted(len(read_lines(name)) for name in os.listdir()) == [1, 3]


@pytest.mark.parametrize("as_released", [False, True])
def test_a_circuits_log_moves_with_its_circuit(as_released):
    Path("a/worlds").mkdir(parents=True)
    shutil.copy(FIXTURES / "corridor.aag", "a/worlds")
    mce.record("a/worlds/corridor.aag", "a/logs/log.jsonl", policy="random", episodes=1, max_steps=3)
    if as_released:
        kwargs = {"path": os.path.abspath("a/worlds/corridor.aag")}
        write_log("a/logs/log.jsonl", read_lines("a/logs/log.jsonl")[0] | {"kwargs": kwargs})
    os.rename("a", "b")
    assert len(mce.read_logs("b/logs/log.jsonl")) == 1
    os.rename("b/worlds/corridor.aag", "elsewhere.aag")
    with pytest.raises(mce.McespecError, match="--env"):
        mce.read_logs("b/logs/log.jsonl")
    assert len(mce.read_logs("b/logs/log.jsonl", env="elsewhere.aag")) == 1


class Walkable(WorldObj):
    def can_overlap(self):
        return True


@pytest.mark.parametrize(
    ("thing", "atom"),
    [
        (lambda: Walkable("floor", "blue"), "on_blue"),
        (lambda: Walkable("food", "red"), "food"),
        (lambda: Floor("orange"), "on_orange"),
        (lambda: Key("orange"), "has_orange_key"),
    ],
)
def test_objects_of_ones_own(thing, atom, monkeypatch):
    class Room(EmptyEnv):
        def _gen_grid(self, width, height):
            super()._gen_grid(width, height)
            self.put_obj(thing(), 2, 1)

    with monkeypatch.context() as patch:
        patch.setitem(constants.OBJECT_TO_IDX, "food", 11)
        patch.setitem(constants.COLOR_TO_IDX, "orange", 6)
        mce.record(Room(size=5), "log.jsonl", episodes=1, spec=f"F {atom}")
        (action,) = read_lines("log.jsonl")[0]["actions"]
        env = SpecReward(Room(size=5), f"F {atom}")
        observation, reward, *_ = play(env, [action])[0]
        assert reward == 1
        assert observation in env.observation_space
    assert mce.check(f"X {atom}", "log.jsonl") == [True]
    mce.infer("log.jsonl", f"F {atom}").write_report("report.html")


def test_a_step_that_only_changes_the_reward_keeps_its_familys_rule():
    class Costly(UnlockEnv):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            return observation, reward - 0.01, *rest

    with pytest.raises(mce.McespecError, match="preserves_dynamics = True"):
        mce.record(Costly(), "log.jsonl")
    Costly.preserves_dynamics = True
    mce.record(Costly(), "log.jsonl", episodes=1)
    assert read_lines("log.jsonl")[0]["terminated"]
    assert mce.check("F open_door", "log.jsonl") == [True]


def test_env_success_is_the_bare_envs():
    rewarded = SpecReward(PositionBonus(gym.make("MiniGrid-DistShift1-v0")), "F goal")
    assert not play(rewarded, [2, 2])[-1][4]["env_success"]
    penalised = gym.wrappers.TransformReward(gym.make("MiniGrid-Unlock-v0"), lambda reward: reward - 5)
    mce.record("MiniGrid-Unlock-v0", "log.jsonl", episodes=1)
    assert play(SpecReward(penalised, "F open_door"), read_lines("log.jsonl")[0]["actions"])[-1][4]["env_success"]
    lake = SpecReward(gym.make("FrozenLake-v1", is_slippery=False, reward_schedule=(-1, -100, -1)), "F goal")
    assert play(lake, [1, 1, 2, 1, 2, 2])[-1][4]["env_success"]
    assert not play(lake, [2, 1])[-1][4]["env_success"]


def test_a_random_lake_follows_the_seed():
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        mce.record("FrozenLake-v1", name, policy="random", episodes=1, seed=seed, kwargs={"map_name": None})
    a, b, c = (read_lines(name)[0]["layout"]["rows"] for name in "abc")
    assert a == b != c
    assert len(mce.read_logs(["a", "c"])) == 2


def test_a_result_pickles():
    mce.register_atom("east", lambda view: view.inside(3, 0, 4, 4))
    result = mce.infer([WIN] * 3, ["F goal", "F east"], teacher="habits")
    again = pickle.loads(pickle.dumps(result))
    assert str(again) == str(result)
    assert json.dumps(again.to_dict()) == json.dumps(result.to_dict())
    assert again.policy().probabilities().tolist() == result.policy().probabilities().tolist()
    again.write_report("report.html")


def test_kernels_compile_without_a_cache():
    code = "from gym_mcespec.base.compiling import njit\nprint(njit()(lambda x: x + 1)(1))"
    done = python(code)  # a function that has no file has no place for a cache either
    assert done.stdout.strip() == "2"
    assert "NUMBA_CACHE_DIR" in done.stderr


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("<> a && [] !b", "F a & G !b"),
        ("◇a ∧ □¬b → ○c", "F a & G !b -> X c"),
        ("F a and G not b or c", "F a & G !b | c"),
        ("True U 'a' <=> X[!] \"b\"", "true U a <-> X b"),
        ("a/\\b\\/c => False", "a & b | c -> false"),
        ("notable | order | Trueish", "(notable) | (order) | (Trueish)"),
    ],
)
def test_other_tools_spellings(theirs, ours):
    assert mce.Spec(theirs) == mce.Spec(ours)
    assert mce.Spec(theirs).atoms == mce.Spec(ours).atoms


def test_spots_weak_next_is_not_taken_for_ours():
    with pytest.raises(mce.McespecError, match="WX"):
        mce.Spec("X[!] a & X b")


def test_binary_aiger_and_constraints():
    # A latch that keeps `action[0] & action[1]`. The constraint takes away action 2.
    symbols = b"i0 action[0]\ni1 action[1]\no0 goal\n"
    Path("b.aig").write_bytes(b"aig 5 2 1 1 2 0 1\n8\n6\n11\n" + bytes([4, 2, 6, 1]) + symbols)
    Path("a.aag").write_bytes(b"aag 5 2 1 1 2 0 1\n2\n4\n6 8\n6\n11\n8 4 2\n10 4 3\n" + symbols)
    for name in ("a.aag", "b.aig"):
        assert mce.check("X X goal & !X goal", {"env": name, "seed": 0, "actions": [3, 0]}) == [True]
        assert gym.make("MCESpec/Circuit-v0", path=name).reset()[1]["action_mask"].tolist() == [1, 1, 0, 1]
    Path("j.aag").write_text("aag 1 1 0 0 0 0 0 1\n2\n1\n2\n")
    with pytest.raises(mce.McespecError, match="justice"):
        mce.list_atoms("j.aag")
