"""RecordDemos writes whole episodes that can be read back, whatever happens around it."""

import functools
import itertools
import resource
import signal
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from minigrid import wrappers

import gym_mcespec as mce
from gym_mcespec.wrappers import RecordDemos, SpecReward
from tests.conftest import DOORKEY, FIXTURES, WIN, python, read_lines, write_log
from tests.support.conformance import all_ids
from tests.support.versions import HAS_MOVE_WRAPPER, NO_MOVE_WRAPPER

LAVA = "MiniGrid-LavaGapS5-v0"


def recorded_env(path):
    return RecordDemos(wrappers.ImgObsWrapper(gym.make(LAVA, max_steps=9)), path)


def play(env, actions, seed=None):
    return [env.reset(seed=seed), *(env.step(action) for action in actions)]


def logged_actions(path):
    assert len(mce.read_logs(path)) == len(read_lines(path))
    return sorted(episode["actions"] for episode in read_lines(path))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["DummyVecEnv", "SubprocVecEnv"])
def test_sb3_vector_envs(kind, tmp_path):
    from stable_baselines3.common import vec_env

    envs = getattr(vec_env, kind)([functools.partial(recorded_env, tmp_path / "log.jsonl")] * 3)
    envs.reset()
    rng, open_, finished = np.random.default_rng(0), [[], [], []], []
    for _ in range(120):
        actions = rng.integers(3, size=3)
        for i, done in enumerate(envs.step(actions)[2]):
            open_[i].append(int(actions[i]))
            if done:
                finished.append(open_[i])
                open_[i] = []
    envs.close()
    assert logged_actions("log.jsonl") == sorted(filter(None, finished + open_))


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("kind", [gym.vector.SyncVectorEnv, gym.vector.AsyncVectorEnv])
def test_gymnasium_vector_envs(kind, mode, tmp_path):
    envs = kind([functools.partial(recorded_env, tmp_path / "log.jsonl")] * 3, autoreset_mode=mode)
    envs.reset(seed=0)
    rng, open_, finished, resetting = np.random.default_rng(0), [[], [], []], [], np.zeros(3, bool)
    for _ in range(120):
        actions = rng.integers(3, size=3)
        _, _, terminated, truncated, _ = envs.step(actions)
        done = terminated | truncated
        for i in np.flatnonzero(~resetting):
            open_[i].append(int(actions[i]))
            if done[i]:
                finished.append(open_[i])
                open_[i] = []
        resetting = done & (mode == AutoresetMode.NEXT_STEP)
        if mode == AutoresetMode.DISABLED and done.any():
            envs.reset(options={"reset_mask": done})
    envs.close()
    assert logged_actions("log.jsonl") == sorted(filter(None, finished + open_))


def test_a_vector_env_itself_is_refused_with_advice():
    with pytest.raises(mce.McespecError, match="wrap each"):
        RecordDemos(gym.make_vec("FrozenLake-v1", 2), "log.jsonl")


@pytest.mark.parametrize(
    "env_id",
    [DOORKEY, "FrozenLake8x8-v1", "MiniGrid-Dynamic-Obstacles-6x6-v0", "MCESpec/RandomTiles-v0", "BabyAI-Open-v0"],
)
def test_no_seed_seed_zero_and_stops_in_mid_episode(env_id):
    env = gym.make(RecordDemos(gym.make(env_id), "log.jsonl").spec)
    play(env, [0, 1])
    play(env, [])
    play(env, [1], seed=0)
    play(env, [1, 1])
    env.close()
    env.close()
    assert [(e["seed"], e["actions"]) for e in read_lines("log.jsonl")] == [(None, [0, 1]), (0, [1]), (None, [1, 1])]
    assert len(mce.read_logs("log.jsonl")) == 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrappers.StochasticActionWrapper(gym.make(DOORKEY), 0.5),
        pytest.param(
            lambda: wrappers.MoveActionWrapper(wrappers.StochasticActionWrapper(gym.make(DOORKEY), 0.5)),
            marks=pytest.mark.skipif(not HAS_MOVE_WRAPPER, reason=NO_MOVE_WRAPPER),
        ),
        lambda: gym.make("MCESpec/Recharge-v0", slip=0.5, max_steps=50),
    ],
)
def test_recording_changes_nothing_and_keeps_the_executed_actions(make):
    actions = [0, 1, 3, 2, 1, 1, 0, 3] * 2
    env, plain = RecordDemos(make(), "log.jsonl"), make()
    for seed in (3, None):
        assert data_equivalence(play(env, actions, seed), play(plain, actions, seed))
    env.close()
    episode = read_lines("log.jsonl")[0]
    assert episode["actions"] == actions != episode["executed"]
    bare = {key: episode.get(key) for key in ("env", "kwargs", "wrappers", "actions", "executed", "seed")}
    assert mce.read_logs(bare).traces()[0] == mce.read_logs("log.jsonl").traces()[0]


def test_every_registered_id_is_recorded_and_read_back():
    ids = [env_id for env_id in all_ids() if "WFC" not in env_id]
    for number, env_id in enumerate(ids):
        mce.record(env_id, f"logs/{number}.jsonl", policy="random", episodes=2, max_steps=3)
    assert len(mce.read_logs("logs")) == 2 * len(ids) > 300


def test_reseed_and_time_limit_wrappers():
    env = RecordDemos(wrappers.ReseedWrapper(gym.make(DOORKEY, max_episode_steps=2), seeds=[4, 1]), "log.jsonl")
    play(env, [3, 0])
    play(env, [3, 0])
    assert [episode["seed"] for episode in read_lines("log.jsonl")] == [4, 1]
    assert mce.check("X has_key", "log.jsonl") == [True, True]


def test_recording_outside_a_spec_reward():
    play(RecordDemos(SpecReward(gym.make(DOORKEY), "F has_key"), "log.jsonl"), [3], seed=1)
    assert mce.check("F has_key", "log.jsonl") == [True]


def test_a_finished_episode_is_on_disk_at_once():
    play(RecordDemos(gym.make(DOORKEY), "log.jsonl"), WIN["actions"], seed=1)
    assert mce.check("F goal", "log.jsonl") == [True]


@pytest.mark.slow
def test_kill_9_keeps_every_finished_episode():
    code = f"import gym_mcespec as m; m.record({LAVA!r}, 'log.jsonl', policy='random', episodes=10**6, progress=print)"
    with subprocess.Popen([sys.executable, "-uc", code], stdout=subprocess.PIPE, text=True) as child:
        for _ in range(25):
            child.stdout.readline()
        child.send_signal(signal.SIGKILL)
    count = len(mce.read_logs("log.jsonl"))
    assert count >= 25
    mce.record(LAVA, "log.jsonl", episodes=2)
    assert len(mce.read_logs("log.jsonl")) == count + 2


def test_a_torn_line_is_reported_skipped_and_recorded_past():
    mce.record(DOORKEY, "whole.jsonl", episodes=2)
    first, second = Path("whole.jsonl").read_text().splitlines()
    for cut in range(1, len(second), 7):
        Path("log.jsonl").write_text(f"{first}\n{second[:cut]}")
        with pytest.warns(mce.McespecWarning, match="line 2: skipped a torn line"):
            assert len(mce.read_logs("log.jsonl")) == 1
    play(RecordDemos(gym.make(DOORKEY), "log.jsonl"), WIN["actions"], seed=1)
    with pytest.warns(mce.McespecWarning, match="line 2: skipped a torn line"):
        assert len(mce.read_logs("log.jsonl")) == 2


def test_a_full_disk_keeps_earlier_episodes():
    code = f"import gym_mcespec as m; m.record({LAVA!r}, 'log.jsonl', policy='random', episodes=100)"
    child = python(code, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)))
    assert "cannot write the episode" in child.stderr
    assert len(mce.read_logs("log.jsonl")) == len(read_lines("log.jsonl")) >= 2


def test_existing_files_are_never_overwritten_unasked():
    Path(write_log("log.jsonl", WIN)).write_text(Path("log.jsonl").read_text().strip())
    with pytest.warns(mce.McespecWarning, match="added to it"):
        mce.record(DOORKEY, "log.jsonl", episodes=1)
    assert read_lines("log.jsonl")[0] == WIN
    assert len(read_lines("log.jsonl")) == 2
    with pytest.raises(mce.McespecError, match="no way"):
        mce.record(DOORKEY, "log.jsonl", spec="F lava", episodes=1, overwrite=True)
    assert len(read_lines("log.jsonl")) == 2
    mce.record(DOORKEY, "log.jsonl", episodes=1, overwrite=True)
    assert len(read_lines("log.jsonl")) == 1
    Path("notes.txt").write_text("precious")
    with pytest.raises(mce.McespecError, match="no JSON Lines log"):
        RecordDemos(gym.make(DOORKEY), "notes.txt")


def test_version_1_logs_open_with_and_without_seeds():
    episodes = read_lines(FIXTURES / "log-v1.jsonl")
    traces = mce.read_logs(FIXTURES / "log-v1.jsonl").traces()
    assert [len(trace) - 1 for trace in traces] == [len(episode["actions"]) for episode in episodes]
    assert ["goal" in traces[0][-1], "recharge" in traces[2][-1], "facing_red_ball" in traces[6][-1]] == [True] * 3
    assert mce.read_logs([episode | {"seed": None} for episode in episodes]).traces() == traces


def test_recording_installs_no_signal_handler(monkeypatch):
    env = RecordDemos(gym.make(DOORKEY), "log.jsonl")
    play(env, WIN["actions"], seed=1)  # the first read-back may compile kernels, which is done under a guard
    installed = []
    monkeypatch.setattr(signal, "signal", lambda *arguments: installed.append(arguments))
    play(env, WIN["actions"], seed=1)
    assert len(read_lines("log.jsonl")) == 2
    assert installed == []


@pytest.mark.parametrize("env_id", [DOORKEY, "CartPole-v1"])
def test_ctrl_c_at_any_line_of_the_recorder_leaves_whole_episodes(env_id):
    mce.register_labels("CartPole-v1", lambda env, observation: {"left": observation[0] < 0})
    watched_files = ("record_demos.py", "recorder.py")

    def play_episode(env):
        env.reset(seed=1)
        for action in WIN["actions"] if env_id == DOORKEY else itertools.repeat(0):
            _, _, terminated, _, _ = env.step(action)
            if terminated:
                return

    def interrupt_after(n_lines):
        counter = itertools.count()

        def trace(frame, event, argument):
            if not frame.f_code.co_filename.endswith(watched_files):
                return None
            if event == "line" and next(counter) == n_lines:
                raise KeyboardInterrupt
            return trace

        return trace

    env = RecordDemos(gym.make(env_id), "log.jsonl")
    play_episode(env)
    (whole,) = mce.read_logs("log.jsonl").traces()
    previous_tracer = sys.gettrace()
    for n_lines in itertools.count():
        before = Path("log.jsonl").read_bytes().count(b"\n")
        sys.settrace(interrupt_after(n_lines))
        try:
            play_episode(env)
        except KeyboardInterrupt:
            env.finish_episode()
        else:
            break
        finally:
            sys.settrace(previous_tracer)
        assert Path("log.jsonl").read_bytes().count(b"\n") <= before + 1

    assert n_lines > 50
    for trace in mce.read_logs("log.jsonl").traces():
        assert trace == whole[: len(trace)]
