"""train, eval and record keep earlier files and the work so far, however they stop."""

import os
import random
import signal
import sys
from pathlib import Path

import gymnasium as gym
import pytest
import torch
from stable_baselines3 import PPO

import gym_mcespec as mce
from tests.conftest import DOORKEY, FIXTURES, read_lines

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gym_mcespec.McespecWarning")]
LAKE, EMPTY = "FrozenLake-v1", "MiniGrid-Empty-5x5-v0"
EARLIER = (FIXTURES / "agent-v1.zip").read_bytes()


def stop_at(limit, error=KeyboardInterrupt):
    def progress(steps, share):
        if steps >= limit:
            raise error

    return progress


def files():
    return sorted(os.listdir())


def test_nothing_is_saved_before_anything_is_learned():
    with pytest.raises(KeyboardInterrupt), pytest.warns(mce.McespecWarning, match="no agent to save"):
        mce.train("F goal", LAKE, "agent.zip", progress=stop_at(0))
    assert not files()


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError, MemoryError])
def test_partial_agents_go_beside_an_earlier_one(error):
    Path("agent.zip").write_bytes(EARLIER)
    for name in ("agent.partial.zip", "agent.partial-2.zip"):
        with pytest.raises(error), pytest.warns(mce.McespecWarning, match=f"saved in {name}, and agent.zip is left"):
            mce.train("F goal", LAKE, "agent.zip", steps=2000, checkpoint_every=100, progress=stop_at(900, error))
    assert Path("agent.zip").read_bytes() == EARLIER
    assert PPO.load(name).num_timesteps > 300
    mce.train("F goal", LAKE, "agent.zip", steps=800, checkpoint_every=100)
    assert files() == ["agent.partial-2.zip", "agent.partial.zip", "agent.zip"]
    assert Path("agent.zip").read_bytes() != EARLIER


def test_a_network_that_diverges_does_not_replace_its_checkpoint(monkeypatch):
    def diverge(model):
        with torch.no_grad():
            next(model.policy.parameters()).fill_(torch.nan)

    monkeypatch.setattr(PPO, "train", diverge)
    with pytest.raises(mce.McespecError, match="diverged"), pytest.warns(mce.McespecWarning, match="last checkpoint"):
        mce.train("F goal", LAKE, "agent.zip", steps=1000, checkpoint_every=500)
    assert all(weights.isfinite().all() for weights in PPO.load("agent.zip").policy.parameters())


def run_and_signal(cli, arguments, at=None, number=signal.SIGINT):
    """Send a real signal at the run's so-manyth Python call, which unlike a time is the same moment on any machine."""
    calls = 0

    def count(frame, event, argument):
        nonlocal calls
        if calls or frame.f_code.co_name in ("record", "train", "evaluate"):
            calls += 1
            if calls == at:
                sys.settrace(None)
                os.kill(os.getpid(), number)

    sys.settrace(count)
    try:
        return cli(*arguments), calls
    finally:
        sys.settrace(None)


def signalled_runs(cli, arguments, prepare, times):
    cli(*arguments)  # imports and compiles
    prepare()
    _, total = run_and_signal(cli, arguments)
    rng = random.Random(0)
    for part in range(times):
        for name in files():
            os.remove(name)
        prepare()
        number, at = rng.choice([signal.SIGINT, signal.SIGTERM]), 1 + int(0.98 * total * (part + rng.random()) / times)
        run, _ = run_and_signal(cli, arguments, at, number)
        assert run.code == 128 + number
        assert "Traceback" not in run.err
        yield run


def test_train_signalled_at_random_moments(cli):
    arguments, kept = ("train", "F goal", LAKE, "-o", "agent.zip", "--steps", 400, "--checkpoint-every", 150), 0
    for run in signalled_runs(cli, (*arguments, "--algo", "a2c"), lambda: Path("agent.zip").write_bytes(EARLIER), 10):
        is_finished = Path("agent.zip").read_bytes() != EARLIER
        assert files() == ["agent.partial.zip"] * ("agent.partial.zip" in run.err) + ["agent.zip"]
        assert not is_finished or "stopped early" not in run.err
        kept += len(files()) - 1
        assert mce.evaluate(files()[0], LAKE, episodes=1).episodes == 1
    assert kept >= 3


@pytest.mark.parametrize("overwrite", [False, True])
def test_record_signalled_at_random_moments(overwrite, cli):
    mce.record(DOORKEY, "log.jsonl", episodes=2, seed=100)
    mce.record(DOORKEY, "whole.jsonl", episodes=6)
    earlier, whole, counts = Path("log.jsonl").read_text(), Path("whole.jsonl").read_text(), set()
    arguments = ("record", DOORKEY, "-o", "log.jsonl", "--episodes", 6, *["--overwrite"] * overwrite)
    for run in signalled_runs(cli, arguments, lambda: Path("log.jsonl").write_text(earlier), 12):
        text = "".join(Path(name).read_text() for name in files())
        assert text == whole or (text.startswith(earlier) and whole.startswith(text.removeprefix(earlier)))
        assert files() == ["log.jsonl"] + ["log.partial.jsonl"] * ("log.partial.jsonl" in run.err)
        counts.add(sum(len(read_lines(name)) for name in files()))
    assert len(counts) >= 3


def test_eval_signalled_at_random_moments(cli):
    arguments = ("eval", FIXTURES / "agent-v1.zip", LAKE, "--episodes", 30, "--gif", "agent.gif")
    told = 0
    for run in signalled_runs(cli, arguments, lambda: Path("agent.gif").write_text("earlier"), 5):
        assert files() == ["agent.gif"]
        assert Path("agent.gif").read_bytes()[:3] in (b"ear", b"GIF")
        told += "So far:\nThe agent satisfies its spec" in run.err
    assert told


def test_an_envs_own_error_is_one_line(cli, monkeypatch):
    from gymnasium.envs.toy_text import FrozenLakeEnv

    usual, steps = FrozenLakeEnv.step, iter(range(1500))
    monkeypatch.setattr(FrozenLakeEnv, "step", lambda *args: usual(*args) if next(steps, None) is not None else 1 / 0)
    run = cli("train", "F goal", LAKE, "-o", "agent.zip", "--steps", 2000)
    assert run.code == 2
    assert "ZeroDivisionError" in run.err
    assert "saved in agent.zip" in run.err


def test_eval_ends_without_a_time_limit():
    env = gym.make(EMPTY)
    for played, options, steps in ((gym.make("CliffWalking-v1"), {}, 1000), (env, {"max_steps": 7}, 7)):
        with pytest.warns(mce.McespecWarning, match=f"2 of 2 episodes had no verdict after {steps:,} steps"):
            result = mce.evaluate(lambda observation: 3, played, spec="F goal", episodes=2, **options)
        assert (result.mean_steps, result.satisfaction_rate) == (steps, 0)
