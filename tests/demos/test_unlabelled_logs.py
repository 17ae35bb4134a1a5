"""Envs without labels: recording, threshold atoms in logs and in `SpecReward`, and labels that come later."""

import math
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.wrappers import RecordDemos, SpecReward
from tests.conftest import FIXTURES, read_lines, write_log


class Reach(gym.Env):
    """A hand that moves on a plane. Like most envs, it fills its info only in steps."""

    def __init__(self):
        plane = gym.spaces.Box(-9, 9, (2,))
        self.observation_space = gym.spaces.Dict({"hand": plane, "goal": plane, "time": gym.spaces.Discrete(20)})
        self.action_space = gym.spaces.Box(-0.3, 0.3, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.hand, self.goal = self.np_random.uniform(-0.7, 0.7, (2, 2)).astype(np.float32)
        self.time = 0
        return self._observe(), {}

    def step(self, action):
        self.hand = self.hand + np.float32(action)
        self.time += 1
        gap = math.dist(self.hand, self.goal)
        info = {"is_success": np.bool_(gap < 0.4), "stats": {"gap size": gap}, "note": "text", "odd": math.nan}
        return self._observe(), 0.0, bool(abs(self.hand).max() > 1), False, info

    def _observe(self):
        return {"hand": self.hand.copy(), "goal": self.goal.copy(), "time": self.time}


REACH = "Reach-v0"
gym.register(REACH, entry_point=Reach, max_episode_steps=10)


def play(env, seed):
    """Play at random, and return each state's observation, info, reward and whether it is terminal."""
    rng = np.random.default_rng(seed)
    observation, info = env.reset(seed=seed)
    states = [(observation, info, 0, False)]
    is_over = False
    while not is_over:
        observation, reward, terminated, truncated, info = env.step(rng.uniform(-0.3, 0.3, 2).astype(np.float32))
        states.append((observation, info, reward, terminated))
        is_over = terminated or truncated
    return states


@pytest.fixture
def episodes():
    with RecordDemos(gym.make(REACH), "log.jsonl") as env:
        return [play(env, seed) for seed in range(16)]


def gaps(states):
    return [math.dist(obs["hand"], obs["goal"]) for obs, *_ in states]


@pytest.mark.parametrize(
    ("formula", "verdict"),
    [
        ("F(distance(hand, goal) < 0.4)", lambda states: min(gaps(states)) < 0.4),
        ("F info.is_success", lambda states: min(gaps(states)[1:]) < 0.4),
        ("G(info.stats.gap_size > 0.4)", lambda states: min(gaps(states)[1:]) > 0.4),
        ("G !terminated", lambda states: not states[-1][3]),
        ("F G(obs[3] > 0)", lambda states: states[-1][0]["hand"][1] > 0),
        ("F(time == 0 & hand[0] < 0 & !info.is_success)", lambda s: s[0][0]["hand"][0] < 0 and gaps(s)[1] >= 0.4),
    ],
)
def test_check_and_spec_reward_agree_with_the_env(episodes, formula, verdict):
    expected = [verdict(states) for states in episodes]
    assert len(set(expected)) == 2
    env = SpecReward(gym.make(REACH), formula, judge="end")
    with warnings.catch_warnings():
        warnings.simplefilter("error", mce.McespecWarning)
        assert mce.check(formula, "log.jsonl") == expected
        assert [play(env, seed)[-1][2] == 1 for seed in range(16)] == expected


def test_the_log_keeps_the_flags_and_numbers_of_info(episodes):
    record = read_lines("log.jsonl")[0]
    assert record["format_version"] == 4
    assert "labels" not in record
    assert record["info"] == {
        "is_success": [None, *(info["is_success"] for _, info, *_ in episodes[0][1:])],
        "stats": {"gap size": [None, *gaps(episodes[0])[1:]]},
    }


@pytest.mark.parametrize("env_id", [REACH, "Gone-v0"])
@pytest.mark.parametrize(
    "labels",
    [
        lambda env, obs, info: {"won": info.get("is_success", False)},
        lambda env, obs, *, info: {"won": info.get("stats", {}).get("gap size", 1) < 0.4},
        lambda env, obs, radius=0.4: {"won": obs["time"] > 0 and math.dist(obs["hand"], obs["goal"]) < radius},
    ],
)
def test_labels_are_added_later(episodes, env_id, labels):
    write_log("later.jsonl", *(record | {"env": env_id} for record in read_lines("log.jsonl")))
    mce.register_labels(env_id, labels)
    assert mce.check("F won", "later.jsonl") == [min(gaps(states)[1:]) < 0.4 for states in episodes]
    assert all(mce.check("G(Y true -> (won <-> info.is_success))", "later.jsonl"))


def test_stored_labels_are_kept_where_the_env_has_none(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("gym_mcespec.worlds.labelling._LABELLINGS", {})
        mce.register_labels(REACH, lambda env, obs: {"late": obs["time"] > 0})
        mce.record(REACH, "labelled.jsonl", episodes=2, policy="random")
    assert mce.check("F(late & time == 1)", "labelled.jsonl") == [True, True]
    mce.record(REACH, "bare.jsonl", episodes=1, policy="random")
    with pytest.raises(mce.McespecError, match=r"bare.jsonl, line 1: unknown atom 'late'.*no labels"):
        mce.check("F late", ["labelled.jsonl", "bare.jsonl"])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("F goal", "unknown atom 'goal', since .* has no labels"),
        ("F terminate", "Did you mean 'terminated'"),
        ("F(obs[5] > 0)", r"obs\[5\] is out of range: obs has 5 numbers"),
        ("F(norm(hands) > 0)", "no part 'hands'. Did you mean 'hand'"),
    ],
)
def test_misspelt_atoms_are_refused(episodes, formula, message):
    with pytest.raises(mce.McespecError, match=f"log.jsonl, line 1: .*{message}"):
        mce.check(formula, "log.jsonl")
    with pytest.raises(mce.McespecError, match=message):
        SpecReward(gym.make(REACH), formula).reset(seed=0)


def test_a_misspelt_key_of_info_is_noticed(episodes):
    with pytest.raises(mce.McespecError, match=r"no flag or number 'is_sucess'. Did you mean 'is_success'"):
        mce.check("F info.is_sucess", "log.jsonl")
    with pytest.warns(mce.McespecWarning, match="no info.is_sucess.*Did you mean 'is_success'"):
        play(SpecReward(gym.make(REACH), "F info.is_sucess"), 0)


def test_nan_in_a_live_observation_is_an_error():
    env = SpecReward(gym.make(REACH), "G !(hand[0] > 5)", observation="unchanged")
    env.reset(seed=0)
    with pytest.raises(mce.McespecError, match="holds NaN"):
        env.step(np.full(2, np.nan, np.float32))


def test_images_need_features():
    env = gym.make("CartPole-v1")
    env.unwrapped.observation_space = gym.spaces.Box(0, 255, (64, 64, 3), np.uint8)
    with pytest.raises(mce.McespecError, match=r"CartPole-v1's observations are images.*--features"):
        RecordDemos(env, "log.jsonl")


def test_an_env_with_a_model_has_no_thresholds():
    with pytest.raises(mce.McespecError, match="only in envs without a model"):
        mce.check("F(obs[0] > 1)", {"env": "MiniGrid-Empty-5x5-v0", "actions": [2]})
    with pytest.raises(mce.McespecError, match="only in envs without a model"):
        SpecReward(gym.make("FrozenLake-v1"), "F terminated")
    mce.register_names("FrozenLake-v1", ["cell"])
    with pytest.warns(mce.McespecWarning, match="names for them are not used"):
        RecordDemos(gym.make("FrozenLake-v1"), "log.jsonl")


def test_a_label_called_terminated_keeps_its_meaning():
    episode = {"observations": [[0], [1], [2]], "labels": [[], ["terminated"], []], "terminated": True}
    assert mce.check("F(terminated & obs[0] == 1)", episode | {"actions": [0, 0]}) == [True]


def test_a_released_log():
    assert mce.check("F(x > 0 & info.stats.gap_size < 0.6 & X terminated)", FIXTURES / "log-v4.jsonl") == [True, False]


@pytest.mark.parametrize(
    ("info", "message"),
    [
        ({"won": [None, True]}, '"info" has 2 entries for 3 states'),
        ({"won": [None, "yes", True]}, "step 1 of \"info\": 'won' must be a flag or a number"),
        (3, '"info" must be a list'),
    ],
)
def test_malformed_info_is_refused_only_in_our_own_logs(info, message):
    episode = {"observations": [[0.5], [1], [2]], "actions": [0, 0], "info": info}
    assert mce.check("F(obs[0] > 1)", episode) == [True]
    with pytest.raises(mce.McespecError, match=message):
        mce.read_logs(episode | {"format_version": 4})


ROWS = "1,0.0,0.5,1\n1,0.1,2.5,0\n1,0.3,0.9,\n2,0.0,0.5,1\n2,3.0,0.4,\n"


@pytest.mark.parametrize(
    ("titles", "options"),
    [
        ("obs.x,obs.speed", []),
        ("obs_0,obs_1", ["--names", "x,speed"]),
        ("x,speed", ["--names", "x,speed"]),
        ("x (m),speed", ["--names", "x (m),speed"]),
        ("X,Speed", ["--names", "x,speed"]),
    ],
)
def test_a_table_needs_no_env_or_labels(cli, titles, options):
    Path("log.csv").write_text(f"episode,{titles},action\n{ROWS}")
    assert cli("check", "F(speed > 2 & obs[0] < 1)", "log.csv", "--json", *options).json() == {
        "satisfied": [True, False]
    }


def test_a_table_with_titles_of_its_own_is_told_what_to_give():
    Path("log.csv").write_text(f"episode,x,y,action\n{ROWS}")
    with pytest.raises(mce.McespecError, match=r"log.csv, line 1: .*--env.*--names, among x, y"):
        mce.read_logs("log.csv")


@pytest.mark.parametrize(
    ("titles", "formula"),
    [
        ("obs.位置,obs.速度", "F(obs.速度 > 2 & obs.位置 < 1)"),
        ("obs.v+,obs.v_", "F(v_ > 2 & v__ < 1)"),
        ("obs.V,obs.v", "F(obs[1] > 2)"),
    ],
)
def test_any_titles_give_distinct_names(titles, formula):
    Path("log.csv").write_text(f"episode,{titles},action\n{ROWS}", encoding="utf-8")
    assert mce.check(formula, "log.csv") == [True, False]


def test_keys_that_are_spelt_alike_stay_apart():
    episode = {"observations": [{"x+": 0.5, "x-": 1.5}] * 2, "actions": [0], "infos": [{"a_b": 1, "a b": 2}]}
    assert mce.check("G(info.a_b == 1 & info.a_b_ == 2 & x_ < 1 & x__ > 1)", episode) == [True]


@pytest.mark.parametrize(
    "text",
    [
        "episode,obs,action,info.cost,info.note\n1,0.5,1,0,a\n1,1.5,1,3,b\n1,2.5,,,\n",
        "episode,obs,action,infos/cost\n1,0.5,1,0\n1,1.5,1,0\n1,2.5,,3\n",
        "obs,action,next_obs,done,info_cost\n0.5,1,1.5,0,0\n1.5,1,2.5,1,3\n",
        '{"obs": [0.5], "action": 1, "next_obs": [1.5], "done": false, "info": {"cost": 0}}\n'
        '{"obs": [1.5], "action": 1, "next_obs": [2.5], "done": true, "info": {"cost": 3, "path": [1, 2]}}\n',
    ],
)
def test_a_tables_info_belongs_to_the_state_that_returned_it(text):
    Path("log").write_text(text)
    assert mce.check("F(obs[0] == 2.5) & G(info.cost == 3 <-> obs[0] == 2.5)", "log") == [True]


def test_a_column_of_info_with_an_unreadable_number_is_not_judged():
    Path("log.csv").write_text('episode,obs,action,info.cost\n1,0.5,1,0\n1,1.5,1,"1,200.5"\n1,2.5,,\n')
    with pytest.warns(mce.McespecWarning, match="'info.cost' is left out, since '1,200.5'"):
        demos = mce.read_logs("log.csv")
    with pytest.raises(mce.McespecError, match="no flags or numbers"):
        mce.check("G !(info.cost > 100)", demos)


def test_a_comment_before_a_log_is_named():
    Path("log.jsonl").write_text("// run 3\n" + (FIXTURES / "log-v4.jsonl").read_text())
    with pytest.raises(mce.McespecError, match="JSON begins on line 2"):
        mce.read_logs("log.jsonl")


@pytest.mark.parametrize("has_next", [False, True])
def test_a_vector_envs_info_stays_with_its_states(has_next):
    envs = gym.make_vec(REACH, 2, vectorization_mode="sync")
    envs.action_space.seed(0)
    observation, _ = envs.reset(seed=0)
    steps = []
    for _ in range(28):
        actions = envs.action_space.sample()
        reached, _, terminated, truncated, _ = envs.step(actions)
        for index in range(2):
            step = {"env_index": index, "obs": observation["hand"][index].tolist(), "action": actions[index].tolist()}
            step |= {"terminated": bool(terminated[index]), "truncated": bool(truncated[index])}
            step |= {"next_obs": reached["hand"][index].tolist()} if has_next else {}
            steps.append(step | {"info": {"is_right": bool(reached["hand"][index, 0] > 0)}})
        observation = reached
    demos = mce.read_logs(write_log("log.jsonl", *steps), autoreset="next-step")
    verdicts = mce.check("X G(info.is_right <-> obs[0] > 0)", demos)
    assert len(verdicts) >= 6
    assert all(verdicts)


def test_a_logs_own_names_come_before_a_specs():
    Path("log.csv").write_text(f"episode,obs.speed,obs.x,action\n{ROWS}")
    assert mce.check(mce.Spec("F(speed > 2)", names=["x", "speed"]), "log.csv") == [False, True]


def test_names_go_from_the_recording_to_the_spec_file_and_on_to_a_live_env(cli, monkeypatch):
    assert cli("record", REACH, "--policy", "random", "--names", ",,x,y,", "-o", "log.jsonl", "--episodes", 4).code == 0
    monkeypatch.setattr("gym_mcespec.worlds.labelled.naming._NAMES", {})
    mce.infer("log.jsonl", ["F G(y > 0)"], env_steps=0).best.spec.save("spec.json")
    env = SpecReward(gym.make(REACH), "spec.json")
    verdicts = [play(env, seed)[-1][2] == 1 for seed in range(8)]
    assert verdicts == [play(gym.make(REACH), seed)[-1][0]["hand"][1] > 0 for seed in range(8)]
    assert len(set(verdicts)) == 2


def test_a_search_takes_thresholds_however_they_are_spaced(episodes):
    spaced = mce.infer("log.jsonl", atoms=["obs[2] > 0.5", "distance(hand, goal) < 0.4"], env_steps=0)
    packed = mce.infer("log.jsonl", atoms=["obs[2]>.50", "distance(hand,goal)<0.4"], env_steps=0)
    assert str(packed) == str(spaced)
    assert packed.to_dict()["specs"] == spaced.to_dict()["specs"]


def test_atoms_lists_the_signals(cli):
    signals = ["obs[0:5]", "goal[0:2]", "hand[0:2]", "time", "info.is_success", "info.stats.gap_size", "terminated"]
    assert cli("atoms", REACH, "--json").json() == {"atoms": [], "signals": signals}


def test_later_labels_see_what_a_wrapper_added_to_the_info():
    with RecordDemos(gym.wrappers.RecordEpisodeStatistics(gym.make(REACH)), "log.jsonl") as env:
        play(env, 0)
    mce.register_labels(REACH, lambda env, obs, info: {"over": "episode" in info})
    with pytest.warns(mce.McespecWarning, match="stored observations are labelled"):
        assert mce.check("G(over <-> last)", "log.jsonl") == [True]
